#include "support/simulated_etcd.hpp"

#include <algorithm>

#include "support/wrap.hpp"

namespace savi::test {
namespace {

using namespace etcd;

thread_local SimulatedEtcd* current_etcd = nullptr;
constexpr Duration round_trip = std::chrono::milliseconds(3);
constexpr WallTime wall_time_of_boot = std::chrono::sys_days(std::chrono::year(2030) / 1 / 1);

template <class Entries>
auto entries_in(Entries& entries, const KeyRange& range) {
    return std::ranges::subrange(entries.lower_bound(range.first), range.end.empty()
                                                                       ? entries.upper_bound(range.first)
                                                                       : entries.lower_bound(range.end));
}

}  // namespace

SimulatedEtcd::SimulatedEtcd() {
    current_etcd = this;
}

SimulatedEtcd::~SimulatedEtcd() {
    current_etcd = nullptr;
}

Page SimulatedEtcd::read(const Get& get) const {
    Page page;
    for (const auto& [key, entry] : entries_in(contents.entries, get.range)) {
        ++page.count;
        page.more = get.limit != 0 && page.count > get.limit;
        if (page.more || get.what == Get::What::count) continue;
        page.entries.push_back(entry);
        if (get.what == Get::What::keys) page.entries.back().value.clear();
    }
    return page;
}

Outcome SimulatedEtcd::transact(std::span<const Operation> operations, std::span<const Guard> guards) {
    auto& entries = contents.entries;
    const auto holds = [&](const Guard& guard) {
        const auto found = entries.find(guard.key);
        return guard.modified == (found != entries.end() ? found->second.modified : Revision::none);
    };
    Outcome outcome{Revision{contents.revision}, std::ranges::all_of(guards, holds)};
    if (!outcome.done) return outcome;
    const Revision next{contents.revision + 1};
    for (const auto& operation : operations) {
        auto& page = outcome.pages.emplace_back();
        if (const auto* get = std::get_if<Get>(&operation)) {
            page = read(*get);
        } else if (const auto* put = std::get_if<Put>(&operation)) {
            auto& entry = entries.try_emplace(put->key, Entry{put->key, "", next}).first->second;
            entry.value = put->value;
            entry.modified = outcome.revision = next;
            for (auto& [inbox, ids] : watches)
                if (put->key.starts_with(inbox)) ids.push_back(put->key.substr(inbox.size()));
        } else if (const auto gone = entries_in(entries, std::get<Erase>(operation).range); !gone.empty()) {
            entries.erase(gone.begin(), gone.end());
            outcome.revision = next;
        }
    }
    contents.revision = std::to_underlying(outcome.revision);
    return outcome;
}

SimulatedAgent::SimulatedAgent(SimulatedEtcd& store, const ClusterConfig& config, Tell tell)
    : store_(store),
      host_(config.host),
      keys_(config.prefix),
      client_(config, {}),
      writer_(client_, keys_, host_, ledger_, skipped_, std::move(tell)) {}

void SimulatedAgent::take(cluster::ToAgent message, Time now) {
    if (auto* removal = std::get_if<cluster::RemoveClaim>(&message);
        !ledger_.take(message, now) && removal != nullptr)
        removals_.push_back(std::move(removal->claim));
    busy_until_ = std::max(busy_until_, now + round_trip / 3);
}

void SimulatedAgent::connect(Time now) {
    const auto outcome = store_.transact(std::array<Operation, 3>{
        Get{keys_under(keys_.claims_of(host_))}, Put{keys_.alive(host_)}, Erase{keys_under(inbox_)}});
    std::vector<Stored> listed;
    for (const auto& entry : outcome.pages.front().entries) listed.push_back(read_claim(entry).value());
    ledger_.reset(std::move(listed), now);
    removals_.clear();
    store_.watches[inbox_] = {};
}

void SimulatedAgent::advance(Time now) {
    if (next_due() > now) return;
    busy_until_ = now + round_trip;
    if (!is_connected()) return connect(now);
    for (const auto& id : std::exchange(store_.watches.at(inbox_), {})) ledger_.poke(id, now);
    if (ledger_.next_due() <= now) writer_.do_jobs(now).value();
    for (const auto& claim : std::exchange(removals_, {})) writer_.remove(claim).value();
}

Time SimulatedAgent::next_due() const {
    if (!store_.reachable) return never;
    const auto watch = store_.watches.find(inbox_);
    const bool has_work = watch == store_.watches.end() || !watch->second.empty() || !removals_.empty();
    return has_work ? busy_until_ : std::max(busy_until_, ledger_.next_due());
}

// tests/CMakeLists.txt needs each symbol on the line of its macro.
// clang-format off
WRAP_AS(_ZN4savi4etcd6Client8transactB5cxx11ESt4spanIKSt7variantIJNS0_3GetENS0_3PutENS0_5EraseEEELm18446744073709551615EES2_IKNS0_5GuardELm18446744073709551615EE,
        transact, Result<Outcome>, Client* client, std::span<const Operation> operations, std::span<const Guard> guards) {
    if (current_etcd == nullptr) return real_transact(client, operations, guards);
    return current_etcd->transact(operations, guards);
}

WRAP_AS(_ZN4savi4etcd6Client3runB5cxx11ESt4spanIKSt7variantIJNS0_3GetENS0_3PutENS0_5EraseEEELm18446744073709551615EE,
        run, Result<std::vector<Page>>, Client* client, std::span<const Operation> operations) {
    if (current_etcd == nullptr) return real_run(client, operations);
    return current_etcd->transact(operations).pages;
}

WRAP_AS(_ZN4savi12to_wall_timeENSt6chrono10time_pointINS_9BootClockENS0_8durationIlSt5ratioILl1ELl1000000000EEEEEE,
        to_wall_time, WallTime, Time time) {
    return current_etcd != nullptr ? wall_time_of_boot + time.time_since_epoch() : real_to_wall_time(time);
}

WRAP_AS(_ZN4savi12to_boot_timeENSt6chrono10time_pointINS0_3_V212system_clockENS0_8durationIlSt5ratioILl1ELl1000000000EEEEEE,
        to_boot_time, Time, WallTime time) {
    return current_etcd != nullptr ? Time(time - wall_time_of_boot) : real_to_boot_time(time);
}
// clang-format on

}  // namespace savi::test

#include "managers/libvirt_carrier.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "api/protocol/json_fields.hpp"
#include "config/config.hpp"
#include "managers/run_program.hpp"
#include "util/text.hpp"

namespace savi::agent::libvirt {
namespace {

constexpr Duration event_interval = std::chrono::milliseconds(250);
/// A guest that churns addresses costs one call of virsh in this time.
constexpr Duration write_interval = std::chrono::seconds(1);
/// For what no event tells.
constexpr Duration carry_check_interval = std::chrono::seconds(30);
/// libvirt refuses for as long as a guest is being saved or migrated.
constexpr Duration failure_timeout = std::chrono::seconds(60);
constexpr std::chrono::seconds lifetime_rounding(5);
/// The XML is one argument of virsh, and an argument has at most 128 KiB.
constexpr std::size_t most_carried = 512;

std::vector<CarriedBinding> learned_of(const Json& guest) {
    std::vector<CarriedBinding> found;
    for (const auto& row : guest.at("bindings")) {
        const auto method = parse_method(api::text_in(row, "method"));
        const auto& nics = guest.at("nics");
        const auto nic = std::find_if(nics.begin(), nics.end(), [&](const Json& each) {
            return each.at("port") == row.at("port") && each.at("state") == "present";
        });
        if ((method != Method::dhcp && method != Method::slaac) || nic == nics.end() ||
            !leases::is_exported(api::text_in(row, "state")) || found.size() == most_carried)
            continue;
        leases::Entry entry{.prefix = Prefix::parse(api::text_in(row, "address")).value(),
                            .method = *method,
                            .macs = {MacAddress::parse(api::text_in(row, "mac")).value()},
                            .vlan = Vlan::parse(api::text(row.at("tag"), "0")).value()};
        if (method == Method::dhcp && row.at("lifetime").is_number())
            entry.expires = wall_second() + std::chrono::seconds(row.at("lifetime").get<std::int64_t>());
        found.push_back({MacAddress::parse(api::text_in(*nic, "mac")).value(), std::move(entry)});
    }
    return found;
}

bool is_same(const CarriedBinding& one, const CarriedBinding& other) {
    const auto key = [](const CarriedBinding& any) {
        return std::tie(any.nic, any.entry.prefix, any.entry.method, any.entry.macs, any.entry.vlan);
    };
    return key(one) == key(other) &&
           std::chrono::abs(one.entry.expires.value_or(WallSecond{}) -
                            other.entry.expires.value_or(WallSecond{})) <= lifetime_rounding;
}

}  // namespace

Carrier::Carrier(std::filesystem::path libvirt_directory, std::filesystem::path savid_socket)
    : libvirt_directory_(std::move(libvirt_directory)),
      savid_socket_(std::move(savid_socket)),
      thread_([this](const std::stop_token& stop) { run(stop); }) {}

void Carrier::set_running(Carried carried) {
    const std::scoped_lock lock(mutex_);
    running_ = std::move(carried);
    const auto has_stopped = [&](const auto& entry) { return !running_.contains(entry.first); };
    std::erase_if(due_, has_stopped);
    std::erase_if(failures_, has_stopped);
    // Not at once: what a guest has brought along must be bound first, or it would be erased.
    for (const auto& [id, bindings] : running_) due_.try_emplace(id, BootClock::now() + 2 * write_interval);
}

std::string Carrier::warning() const {
    const std::scoped_lock lock(mutex_);
    for (const auto& [id, failure] : failures_)
        if (BootClock::now() - failure.first > failure_timeout)
            return fmt::format("the leases of the guest {} will not follow it to another host: {}",
                               printable(id), failure.second);
    return {};
}

void Carrier::run(const std::stop_token& stop) {
    for (; !stop.stop_requested(); std::this_thread::sleep_for(write_interval))
        if (auto client = api::Client::connect(savid_socket_)) std::ignore = follow(*client, stop);
}

Result<> Carrier::follow(api::Client& client, const std::stop_token& stop) {
    api::Arguments request{{"command", "events"}};
    std::map<std::string, Time> rests_until;
    for (; !stop.stop_requested(); std::this_thread::sleep_for(event_interval)) {
        std::set<std::string> changed;
        const auto read = client.for_each_row(request, [&](const Json& event) {
            if (event.value("method", "manual") != "manual")
                changed.emplace(api::text_in(event, "guest_id", ""));
        });
        if (!read) return read;
        const auto now = BootClock::now();
        std::erase_if(rests_until, [&](const auto& entry) { return entry.second <= now; });
        std::vector<std::string> to_update;
        {
            const std::scoped_lock lock(mutex_);
            for (auto& [id, due] : due_) {
                // While it is within its first wait, it keeps that.
                if (changed.contains(id) && due > now + 2 * write_interval) due = now;
                if (due > now || rests_until.contains(id)) continue;
                due = now + carry_check_interval;
                to_update.push_back(id);
            }
        }
        for (const auto& id : to_update) {
            rests_until[id] = now + write_interval;
            update(client, id);
        }
    }
    return {};
}

void Carrier::update(api::Client& client, const std::string& id) {
    const auto guest = client.ask({{"command", "guest show"}, {"id", id}});
    // It has no NIC that savi guards, or has just gone. A broken connection shows at the next request.
    if (!guest) return;
    const auto wanted = learned_of(*guest);
    std::unique_lock lock(mutex_);
    const auto present = running_.find(id);
    if (present == running_.end() || std::ranges::is_permutation(present->second, wanted, is_same)) {
        failures_.erase(id);
        return;
    }
    lock.unlock();
    const auto written = write(id, wanted);
    lock.lock();
    if (written || !running_.contains(id)) {
        failures_.erase(id);
    } else {
        failures_.try_emplace(id, BootClock::now(), written.error());
        due_[id] = BootClock::now() + 5 * write_interval;
    }
}

Result<> Carrier::write(const std::string& id, const std::vector<CarriedBinding>& bindings) const {
    std::error_code ignored;
    auto socket = libvirt_directory_ / "virtqemud-sock";
    if (!std::filesystem::exists(socket, ignored)) socket.replace_filename("libvirt-sock");
    return run_program(
        {"virsh", "--connect", "qemu+unix:///system?socket=" + socket.string(), "metadata", "--domain", id,
         "--live", "--uri", learned_namespace, "--key", "savi", "--set", learned_xml(bindings)},
        std::chrono::seconds(3));
}

}  // namespace savi::agent::libvirt

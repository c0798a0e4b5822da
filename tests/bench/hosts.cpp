// Many hosts of a cluster, each the real agent with connections and threads of its own, and no savid.
// Usage: bench_hosts ENDPOINTS HOSTS BINDINGS. It answers each line of its input with one line of figures.
#include <fmt/format.h>
#include <sys/resource.h>

#include <iostream>

#include "etcd/agent.hpp"
#include "support/packets.hpp"
#include "util/text.hpp"

namespace {

using namespace savi;
using namespace savi::cluster;
using namespace savi::test;
using namespace std::chrono_literals;

constexpr uint32_t bindings_per_guest = 4;
constexpr Duration timeout = 10min;

double seconds_since(Time start) {
    return std::chrono::duration<double>(BootClock::now() - start).count();
}

Record mac_claim(uint32_t host, uint32_t guest) {
    Record record{.host = fmt::format("host{}", host),
                  .id = {.network = "lan", .port = fmt::format("vnet{}", guest)},
                  .link = "br0",
                  .guest = {fmt::format("4dea22b3-1d52-d8f3-2516-{:06x}{:06x}", host, guest),
                            fmt::format("vm-{}-{}", host, guest)},
                  .manager = Manager::libvirt,
                  .declared = true,
                  .created = to_moment(BootClock::now())};
    std::ranges::copy(Bytes{2, 0} + be16(host) + be16(guest), record.id.mac.octets.begin());
    return record;
}

/// Each guest has a lease of each family, a SLAAC address and a link-local one.
Record binding_claim(uint32_t host, uint32_t number) {
    const auto guest = number / bindings_per_guest;
    const auto kind = number % bindings_per_guest;
    auto record = mac_claim(host, guest);
    const std::array<std::string_view, 4> networks{"", "2001:db8:1::d:", "2001:db8:1::5:", "fe80::"};
    record.id.prefix = kind == 0 ? Prefix(IpAddress(Family::ipv4, be32(0x0a000000U | host << 10U | guest)))
                                 : prefix(fmt::format("{}{:x}:{:x}", networks.at(kind), host + 1, guest));
    record.id.method = kind < 2 ? Method::dhcp : Method::slaac;
    record.macs = {record.id.mac};
    record.rank = kind < 2 ? 2 : 3;
    if (kind >= 2) return record;
    record.lease = {ClientId{UINT64_MAX - number}, ClientId{UINT64_MAX - host}, ServerId{UINT64_MAX}};
    record.expires = record.held_until = record.created + 24h;
    return record;
}

class Hosts {
public:
    Hosts(std::string_view endpoints, uint32_t count, uint32_t bindings)
        : bindings_(bindings), guests_(bindings / bindings_per_guest), hosts_(count) {
        for (const auto each : split(endpoints, ",")) endpoints_.emplace_back(each);
        for (uint32_t number = 0; number < count; ++number) {
            auto& claims = hosts_[number].claims;
            for (uint32_t guest = 0; guest < guests_; ++guest) claims.push_back(mac_claim(number, guest));
            for (uint32_t row = 0; row < bindings; ++row) claims.push_back(binding_claim(number, row));
        }
    }
    Hosts(const Hosts&) = delete;
    Hosts& operator=(const Hosts&) = delete;
    ~Hosts() { stop(); }

    /// As when every savid starts at once.
    double start() {
        stop();
        const auto began = BootClock::now();
        for (auto& host : hosts_) {
            const auto& name = host.claims.front().host;
            host.report = {};
            host.agent = std::make_unique<etcd::Agent>(Setup{{endpoints_, name}, name},
                                                       std::bind_front(&Hosts::hear, this, std::ref(host)));
            for (const auto& claim : host.claims) host.agent->take(StateClaim{claim});
            host.agent->take(Complete{host.claims.size()});
        }
        wait_in_step();
        return seconds_since(began);
    }

    double wait_in_step() {
        return wait_for_all([](const Host& host) {
            return host.report.connected && host.report.behind == 0 &&
                   host.report.claims == host.claims.size();
        });
    }

    double wait_disconnected() {
        return wait_for_all([](const Host& host) { return !host.report.connected; });
    }

    /// From a claim on one host until the host that has the address has read that claim, in milliseconds.
    std::vector<double> contest(uint32_t count, uint32_t rate) {
        const auto began = BootClock::now();
        for (uint32_t turn = 0; turn < count; ++turn) {
            std::this_thread::sleep_for(began + turn * Duration(1s) / rate - BootClock::now());
            const auto owner = static_cast<uint32_t>(contests_++ % hosts_.size());
            const auto other = static_cast<uint32_t>((owner + 1) % hosts_.size());
            const auto row = static_cast<uint32_t>(contests_ / hosts_.size() % bindings_);
            auto claim = binding_claim(other, row);
            claim.id.prefix = binding_claim(owner, row).id.prefix;
            const std::scoped_lock lock(mutex_);
            contested_[*claim.id.prefix] = {BootClock::now(), &hosts_[other], id_text(claim.id)};
            hosts_[other].agent->take(StateClaim{claim});
        }
        wait_for_all([&](const Host&) { return contested_.empty(); });
        const std::scoped_lock lock(mutex_);
        return std::exchange(delays_, {});
    }

    /// Every host writes one claim after another. How many a second they write in all.
    double saturate(Duration span) {
        const auto began = BootClock::now();
        {
            const std::scoped_lock lock(mutex_);
            writing_until_ = began + span;
            writes_ = 0;
            for (auto& host : hosts_) rewrite(host);
        }
        wait_for_all([](const Host& host) { return !host.writing; });
        return static_cast<double>(writes_) / seconds_since(began);
    }

private:
    struct Host {
        std::vector<Record> claims;
        ClusterReport report;
        bool writing = false;
        std::unique_ptr<etcd::Agent> agent;
    };
    struct Contest {
        Time began;
        Host* challenger = nullptr;
        std::string id;
    };

    void stop() {
        for (auto& host : hosts_) host.agent.reset();
    }

    /// That of a MAC, since the agent tells when that is written.
    void rewrite(Host& host) {
        host.writing = BootClock::now() < writing_until_;
        if (!host.writing) return;
        auto& claim = host.claims.front();
        claim.copied = !claim.copied;
        host.agent->take(StateClaim{claim});
    }

    void hear(Host& host, FromAgent message) {
        const std::scoped_lock lock(mutex_);
        if (auto* report = std::get_if<ClusterReport>(&message)) host.report = std::move(*report);
        const auto* view = std::get_if<View>(&message);
        if (view == nullptr) return;
        const auto& id = view->own.record.id;
        if (id.is_mac() && host.writing) {
            ++writes_;
            rewrite(host);
        }
        const auto contest =
            id.prefix && !view->others.empty() ? contested_.find(*id.prefix) : contested_.end();
        if (contest == contested_.end() || contest->second.challenger == &host) return;
        delays_.push_back(1000 * seconds_since(contest->second.began));
        contest->second.challenger->agent->take(WithdrawClaim{contest->second.id});
        contested_.erase(contest);
    }

    double wait_for_all(const std::function<bool(const Host&)>& is_ready) {
        for (const auto began = BootClock::now();; std::this_thread::sleep_for(20ms)) {
            const std::scoped_lock lock(mutex_);
            const auto late = std::ranges::find_if_not(hosts_, is_ready);
            if (late == hosts_.end()) return seconds_since(began);
            if (BootClock::now() > began + timeout)
                throw std::runtime_error(late->claims.front().host + " is not ready: " + late->report.cause);
        }
    }

    std::vector<std::string> endpoints_;
    uint32_t bindings_;
    uint32_t guests_;
    std::mutex mutex_;
    std::map<Prefix, Contest> contested_;
    std::vector<double> delays_;
    size_t contests_ = 0;
    Time writing_until_;
    size_t writes_ = 0;
    std::vector<Host> hosts_;
};

}  // namespace

int main(int argc, char** argv) try {
    const std::vector<std::string> words(argv + 1, argv + argc);
    const auto number = [](std::string_view text) { return parse_number<uint32_t>(text).value(); };
    rlimit files{};
    getrlimit(RLIMIT_NOFILE, &files);
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);

    Hosts hosts(words.at(0), number(words.at(1)), number(words.at(2)));
    for (std::string line; std::getline(std::cin, line); std::cout.flush()) {
        const auto order = split(line, " ");
        std::vector<double> figures;
        if (order.at(0) == "contest")
            figures = hosts.contest(number(order.at(1)), number(order.at(2)));
        else if (order.at(0) == "saturate")
            figures = {hosts.saturate(std::chrono::seconds(number(order.at(1))))};
        else if (order.at(0) == "start")
            figures = {hosts.start()};
        else
            figures = {order.at(0) == "disconnected" ? hosts.wait_disconnected() : hosts.wait_in_step()};
        std::cout << fmt::format("{}\n", fmt::join(figures, " "));
    }
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "bench_hosts: %s\n", error.what());
    return 1;
}

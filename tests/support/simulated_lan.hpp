// Three hosts, their etcd, and the switch that joins their uplinks to a router, which is the DHCP server too.
#pragma once

#include "support/model_server.hpp"
#include "support/simulated_etcd.hpp"
#include "support/simulated_host.hpp"

namespace savi::test {

/// Where a guest is plugged in.
struct Place {
    std::size_t host = 0;
    IfIndex port = IfIndex::none;
    auto operator<=>(const Place&) const = default;
};

/// A frame, as far as a guest or the router reads it.
struct Heard {
    explicit Heard(const Bytes& bytes);

    MacAddress destination;
    MacAddress source;
    /// The source of the IP packet, or ARP's sender.
    IpAddress sender;
    /// The MAC to which ARP is answered, and otherwise the source.
    MacAddress reply_to;
    std::optional<NdMessage> nd;
    std::optional<DhcpMessage> dhcp;
    bool is_ping = false;
};

/// DAD, or an ARP probe.
Bytes conflict_check_frame(const MacAddress& from, const IpAddress& target);
/// The answer of the owner of `target` to a solicitation or a check.
Bytes answer_frame(const MacAddress& from, const IpAddress& target, const Heard& question);
/// The address that a solicitation or a check asks for.
std::optional<IpAddress> asked_in(const Heard& heard);

class SimulatedLan {
public:
    static constexpr std::size_t host_count = 3;
    const Neighbour router{mac(9), ip("192.0.2.1")};
    using OnFrame = std::function<void(Place, const Heard&)>;

    explicit SimulatedLan(const std::string& config);

    SimulatedHost& host(std::size_t number) { return *hosts_.at(number); }
    /// Whether the frame passes at once.
    bool send(Place from, const Bytes& frame) { return host(from.host).receive(from.port, frame); }
    void later(Duration delay, std::function<void()> action) {
        agenda_.emplace(now + delay, std::move(action));
    }
    void run(Duration span);

    Time now{1000s};
    SimulatedEtcd etcd;
    /// A frame has reached a guest's port, and a guest's frame has passed its host's checks.
    OnFrame on_heard;
    OnFrame on_passed;
    /// A message has reached the DHCP server, which has given that answer.
    std::function<void(const Heard&, const std::optional<DhcpMessage>&)> on_served;

private:
    /// The router is on the switch's port `host_count`.
    void switch_frame(std::size_t from, const Bytes& frame);
    void reach_router(const Heard& heard);

    std::vector<std::unique_ptr<SimulatedHost>> hosts_;
    std::multimap<Time, std::function<void()>> agenda_;
    ForwardingTable<std::size_t> forwarding_;
    ModelServer server_;
};

}  // namespace savi::test

// What is known of each link: its on-link prefixes (RFC 6620 section 3.2.1), and the addresses of its routers
// and of this host.
#pragma once

#include <ranges>

#include <variant>

#include "core/model/outbox.hpp"
#include "core/model/policy.hpp"
#include "util/expiring_map.hpp"

namespace savi {

struct HostAddress {
    IpAddress address;
    /// The interface with the address, or its lower device if that is a VLAN device.
    IfIndex bridge = IfIndex::none;
    auto operator<=>(const HostAddress&) const = default;
};

/// The prefix of an address on a bridge, or on one of its VLAN devices.
struct HostPrefix {
    IfIndex bridge = IfIndex::none;
    /// As the bridge device sees it.
    Vlan vlan;
    Prefix prefix;
    /// The host has made its IPv6 address from an advertisement, which may have been a guest's.
    bool autoconfigured = false;
    auto operator<=>(const HostPrefix&) const = default;
};

struct LinkFactsUses {
    const Policy& policy_;
    const Ports& ports_;
    Effects& effects_;
    Outbox& outbox_;
};

class LinkFacts : LinkFactsUses {
public:
    /// For each of prefixes, IPv6 routers and IPv4 routers.
    static constexpr std::size_t max_learned = 4096;
    static constexpr std::size_t most_from_guest = 16;

    explicit LinkFacts(const LinkFactsUses& uses) : LinkFactsUses(uses) {}

    void learn(const Link& link, const RouterAdvertisement& advertisement, Time seen);
    /// A guest's word never shortens the life of a prefix. Only that of a router makes it one of the subnets.
    void learn_from_guest(const Claim& claim, const Port& port, Duration lifetime, Time seen);
    /// Learns the subnet and routers of a DHCPv4 lease.
    void learn(const Link& link, const DhcpMessage& reply, Time seen);
    /// The prefixes to store, since hosts keep using one that is no longer advertised. A /32 is a router.
    [[nodiscard]] std::vector<LearnedPrefix> advertised() const;
    /// Each prefix takes effect when its bridge is adopted.
    void restore(std::vector<LearnedPrefix> prefixes, Time now);
    void adopt(const Port& bridge);
    void forget(IfIndex bridge);
    void set_host_addresses(std::set<HostAddress> addresses) { host_ = std::move(addresses); }
    void set_host_prefixes(std::set<HostPrefix> prefixes) { host_prefixes_ = std::move(prefixes); }
    void set_host_gateway(std::optional<HostAddress> gateway) { gateway_ = gateway; }
    /// Solicits routers after an off-link source on port `cause`. At most three a minute per link and port.
    void solicit(const Link& link, IfIndex cause, Time now);
    /// For when a path to the routers has just come up.
    void solicit_now(const Link& link, Time now);

    /// False for the network and broadcast addresses of an IPv4 subnet.
    [[nodiscard]] bool is_on_link(const Claim& claim) const;
    /// For an address that a server will confirm. In IPv4 only an [[on_link]] section can rule it out.
    [[nodiscard]] bool may_be_on_link(const Claim& claim) const;
    /// The link's prefixes, without those for which there is only the word of a guest that is no router.
    [[nodiscard]] std::vector<Prefix> subnets_of(const Link& link) const;
    [[nodiscard]] std::vector<Prefix> prefixes_on(const Link& link) const;
    /// Whether it is a global address that is on-link only because this port has said so.
    [[nodiscard]] bool is_own_invention(const Claim& claim, IfIndex port) const;
    [[nodiscard]] const auto& guest_prefixes() const { return guest_prefixes_.entries(); }
    [[nodiscard]] bool is_ipv4_router(const Claim& claim) const;
    [[nodiscard]] bool is_named_by_lease(const Claim& router) const {
        return ipv4_routers_.find(router) != nullptr;
    }
    [[nodiscard]] const std::set<HostPrefix>& host_prefixes() const { return host_prefixes_; }
    /// How long after its DAD a host on the link may still be unable to answer for the address.
    [[nodiscard]] Duration dad_time(const Link& link) const;
    /// Whether it is the address of a router or of this host, or one of the link's own IPv6 prefixes.
    [[nodiscard]] bool belongs_to_link(const Claim& claim) const;
    /// Those inside the claim's prefix for which that may be so.
    [[nodiscard]] std::vector<Prefix> link_prefixes_inside(const Claim& claim) const;
    /// Of the longest on-link IPv6 prefix that contains it, or 0.
    [[nodiscard]] std::uint8_t link_prefix_length(const Claim& claim) const;
    /// Of the largest IPv4 subnet that is known on the link.
    [[nodiscard]] std::optional<std::uint8_t> ipv4_subnet_length(const Link& link) const;
    [[nodiscard]] auto ipv6_routers() const { return routers_.entries() | std::views::keys; }
    /// In the IP version that has more.
    [[nodiscard]] std::size_t router_count() const {
        return std::max(routers_.entries().size(), ipv4_routers_.entries().size());
    }
    [[nodiscard]] const std::optional<HostAddress>& host_gateway() const { return gateway_; }
    /// The routers and prefixes that have been learned or have expired since the last call.
    std::vector<Claim> take_changes() { return std::exchange(changes_, {}); }
    [[nodiscard]] bool is_infrastructure(const Claim& claim) const;
    [[nodiscard]] const std::set<HostAddress>& host_addresses() const { return host_; }
    [[nodiscard]] const ExpiringMap<Claim, std::monostate>& prefixes() const { return prefixes_; }

    void advance(Time now);
    [[nodiscard]] Time next_due() const;

private:
    using Learned = ExpiringMap<Claim, std::monostate>;

    void remember(Learned& map, const Claim& claim, Time until);
    void add_host_prefixes(const Link& link, bool autoconfigured, std::vector<Prefix>& prefixes) const;
    [[nodiscard]] std::vector<Prefix> configured_on(const Link& link) const;

    ExpiringMap<Claim, std::monostate> prefixes_;
    ExpiringMap<std::pair<Claim, IfIndex>, std::monostate> guest_prefixes_;
    std::vector<LearnedPrefix> without_link_;
    Time next_store_;
    ExpiringMap<Claim, std::monostate> routers_;
    /// How many solicitations are left to send.
    ExpiringMap<Link, int> soliciting_;
    /// The times of the last minute's solicitations, by link and by port.
    ExpiringMap<Link, std::vector<Time>> solicited_on_;
    ExpiringMap<IfIndex, std::vector<Time>> solicited_for_;
    ExpiringMap<Link, Duration> retransmit_timers_;
    ExpiringMap<Claim, std::monostate> ipv4_routers_;
    std::vector<Claim> changes_;
    std::set<HostAddress> host_;
    std::set<HostPrefix> host_prefixes_;
    std::optional<HostAddress> gateway_;
};

}  // namespace savi

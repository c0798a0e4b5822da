// What is known of each link: its on-link prefixes (RFC 6620 section 3.2.1), and the addresses of its routers
// and of this host.
#pragma once

#include <variant>

#include "core/context.hpp"
#include "util/expiring_map.hpp"

namespace savi {

struct HostAddress {
    IpAddress address;
    /// The interface that has it, or the one beneath if that is a VLAN device.
    IfIndex segment = IfIndex::none;
    auto operator<=>(const HostAddress&) const = default;
};

/// The prefix of an address on a bridge, or on one of its VLAN devices.
struct HostPrefix {
    IfIndex segment = IfIndex::none;
    /// As the bridge device sees it.
    Vlan vlan;
    Prefix prefix;
    auto operator<=>(const HostPrefix&) const = default;
};

class LinkFacts {
public:
    static constexpr std::size_t max_learned = 4096;

    explicit LinkFacts(Context& context) : context_(context) {}

    void learn(const Link& link, const RouterAdvertisement& advertisement, Time seen);
    /// A DHCPv4 server's word that a lease is in this subnet, with these routers.
    void learn(const Link& link, const DhcpMessage& reply, Time seen);
    /// Hosts keep their addresses in a prefix that is no longer advertised, so the prefixes must outlive
    /// savid. A single IPv4 address among them is a router's.
    [[nodiscard]] std::vector<LearnedPrefix> advertised() const;
    /// Each counts from when its link is adopted.
    void restore(std::vector<LearnedPrefix> prefixes, Time now);
    void adopt(const Port& segment);
    void set_host_addresses(std::set<HostAddress> addresses) { host_ = std::move(addresses); }
    void set_host_prefixes(std::set<HostPrefix> prefixes) { host_prefixes_ = std::move(prefixes); }
    void set_host_gateway(std::optional<HostAddress> gateway) { gateway_ = gateway; }
    /// Asks the link's routers for their prefixes, because of an off-link source on a port. Neither a link
    /// nor a port gets more than three solicitations a minute.
    void solicit(const Link& link, IfIndex cause, Time now);
    /// For when a way to the routers has just opened.
    void solicit_now(const Link& link, Time now);

    /// The first and last address of an IPv4 subnet are not.
    [[nodiscard]] bool is_on_link(const Claim& claim) const;
    /// For an address that a server will vouch for. In IPv4 only an [[on_link]] section rules one out.
    [[nodiscard]] bool may_be_on_link(const Claim& claim) const;
    [[nodiscard]] bool is_ipv4_router(const Claim& claim) const;
    [[nodiscard]] const std::set<HostPrefix>& host_prefixes() const { return host_prefixes_; }
    /// How long after its DAD a host on the link may still be unable to answer for the address.
    [[nodiscard]] Duration dad_time(const Link& link) const;
    [[nodiscard]] bool is_infrastructure(const Claim& claim) const;
    [[nodiscard]] const std::set<HostAddress>& host_addresses() const { return host_; }
    [[nodiscard]] const ExpiringMap<Claim, std::monostate>& prefixes() const { return prefixes_; }

    void advance(Time now);
    [[nodiscard]] Time next_due() const;

private:
    [[nodiscard]] std::vector<Prefix> configured_on(const Link& link) const;

    Context& context_;
    ExpiringMap<Claim, std::monostate> prefixes_;
    std::vector<LearnedPrefix> without_link_;
    Time next_store_;
    ExpiringMap<Claim, std::monostate> routers_;
    /// How many solicitations are left to send.
    ExpiringMap<Link, int> soliciting_;
    /// When each link and each port has caused one in the last minute.
    ExpiringMap<Link, std::vector<Time>> solicited_on_;
    ExpiringMap<IfIndex, std::vector<Time>> solicited_for_;
    ExpiringMap<Link, Duration> retransmit_timers_;
    ExpiringMap<Claim, std::monostate> ipv4_routers_;
    std::set<HostAddress> host_;
    std::set<HostPrefix> host_prefixes_;
    std::optional<HostAddress> gateway_;
};

}  // namespace savi

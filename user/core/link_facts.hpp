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

class LinkFacts {
public:
    static constexpr std::size_t max_learned = 4096;

    explicit LinkFacts(Context& context) : context_(context) {}

    void learn(const Link& link, const RouterAdvertisement& advertisement, Time seen);
    /// Hosts keep their addresses in a prefix that is no longer advertised, so the prefixes must outlive
    /// savid.
    [[nodiscard]] std::vector<LearnedPrefix> advertised() const;
    /// Each counts from when its link is adopted.
    void restore(std::vector<LearnedPrefix> prefixes, Time now);
    void adopt(const Port& segment);
    void set_host_addresses(std::set<HostAddress> addresses) { host_ = std::move(addresses); }
    /// Asks the link's routers for their prefixes, because of an off-link source on a port. Neither a link
    /// nor a port gets more than three solicitations a minute.
    void solicit(const Link& link, IfIndex cause, Time now);
    /// For when a way to the routers has just opened.
    void solicit_now(const Link& link, Time now);

    /// Nothing advertises IPv4 prefixes, so on a link with none configured every IPv4 address is.
    [[nodiscard]] bool is_on_link(const Claim& claim) const;
    /// How long after its DAD a host on the link may still be unable to answer for the address.
    [[nodiscard]] Duration dad_time(const Link& link) const;
    [[nodiscard]] bool is_infrastructure(const Claim& claim) const;
    [[nodiscard]] const std::set<HostAddress>& host_addresses() const { return host_; }
    [[nodiscard]] const ExpiringMap<Claim, std::monostate>& prefixes() const { return prefixes_; }

    void advance(Time now);
    [[nodiscard]] Time next_due() const;

private:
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
    std::set<HostAddress> host_;
};

}  // namespace savi

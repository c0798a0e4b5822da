#include "core/link_facts.hpp"

#include <algorithm>

namespace savi {
namespace {

using namespace std::chrono_literals;

// RFC 4861 section 10
constexpr int max_rtr_solicitations = 3;
constexpr Duration rtr_solicitation_interval = 4s;
/// A guest that sends from off-link sources makes savid ask no more often than this.
constexpr Duration solicitation_pause = 60s;
constexpr Duration retrans_timer = 1s;
/// A router's own value counts up to this.
constexpr Duration longest_retrans_timer = 10s;
/// RFC 4862 section 5.5.3: no advertisement cuts the life of a host's address shorter than this.
constexpr Duration least_address_lifetime = 2h;
/// The longest gap between advertisements, for a router that offers no default route.
constexpr Duration least_router_lifetime = 1800s;
/// A subnet outlasts the lease that told of it, since its static hosts ask for none.
constexpr Duration least_subnet_lifetime = 7 * 24h;
constexpr Duration longest_subnet_lifetime = 365 * 24h;
/// How far the stored end of a prefix may be off, so that not every advertisement costs a write.
constexpr Duration store_interval = 10min;

void remember(ExpiringMap<Claim, std::monostate>& map, const Claim& claim, Time until) {
    if (map.find(claim) != nullptr || map.entries().size() < LinkFacts::max_learned)
        map.put(claim, {}, until);
}

/// RFC 3021: a subnet of two addresses has neither.
bool is_network_or_broadcast(const IpAddress& address, const Prefix& subnet) {
    if (address.family() != Family::ipv4 || subnet.length() > 30) return false;
    const std::uint32_t hosts = UINT32_MAX >> subnet.length();
    const auto host = Reader(address.bytes()).u32() & hosts;
    return host == 0 || host == hosts;
}

template <class Key>
bool may_solicit(const ExpiringMap<Key, std::vector<Time>>& sent, const Key& key, Time now) {
    const auto* times = sent.find(key);
    return times == nullptr || times->size() < max_rtr_solicitations ||
           times->front() + solicitation_pause <= now;
}

template <class Key>
void note_solicitation(ExpiringMap<Key, std::vector<Time>>& sent, const Key& key, Time now) {
    auto times = sent.find(key) != nullptr ? *sent.find(key) : std::vector<Time>{};
    times.push_back(now);
    if (times.size() > max_rtr_solicitations) times.erase(times.begin());
    sent.put(key, std::move(times), now + solicitation_pause);
}

}  // namespace

void LinkFacts::learn(const Link& link, const RouterAdvertisement& advertisement, Time seen) {
    for (const auto& address : advertisement.router_addresses)
        remember(routers_, {link, Prefix(address)},
                 seen + std::max(advertisement.router_lifetime, least_router_lifetime));
    for (const auto& option : advertisement.prefixes) {
        // Hosts also make addresses in a prefix that has the A flag without the L flag.
        if (!option.on_link && !option.autonomous) continue;
        const Claim claim{link, option.prefix};
        auto until = after(seen, option.valid_lifetime);
        const auto known = prefixes_.entries().find(claim);
        const auto before = known != prefixes_.entries().end() ? known->second.due : seen;
        if (option.autonomous) until = std::max(until, std::min(before, seen + least_address_lifetime));
        if ((before > seen) != (until > seen) || until < before - store_interval || seen >= next_store_) {
            context_.effects.prefixes_changed = true;
            next_store_ = seen + store_interval;
        }
        if (until <= seen)
            prefixes_.erase(claim);
        else
            remember(prefixes_, claim, until);
    }
    if (advertisement.retransmit_timer > retrans_timer && retransmit_timers_.entries().size() < max_learned)
        retransmit_timers_.put(link, std::min(advertisement.retransmit_timer, longest_retrans_timer),
                               seen + least_address_lifetime);
    soliciting_.erase(link);
}

void LinkFacts::learn(const Link& link, const DhcpMessage& reply, Time seen) {
    const auto until =
        seen + std::clamp(reply.leases.front().lifetime, least_subnet_lifetime, longest_subnet_lifetime);
    const auto extend = [&](ExpiringMap<Claim, std::monostate>& map, const Prefix& prefix) {
        const auto known = map.entries().find({link, prefix});
        if (known != map.entries().end() && known->second.due >= until - store_interval) return;
        remember(map, {link, prefix}, until);
        context_.effects.prefixes_changed |= map.find({link, prefix}) != nullptr;
    };
    if (reply.subnet) extend(prefixes_, *reply.subnet);
    for (const auto& router : reply.routers) extend(ipv4_routers_, Prefix(router));
}

std::vector<LearnedPrefix> LinkFacts::advertised() const {
    auto result = without_link_;
    for (const auto* map : {&prefixes_, &ipv4_routers_})
        for (const auto& [claim, entry] : map->entries())
            if (const Port* segment = context_.ports.find(claim.link.segment))
                result.push_back({segment->name, claim.link.vlan, claim.prefix, entry.due});
    return result;
}

void LinkFacts::restore(std::vector<LearnedPrefix> prefixes, Time now) {
    std::erase_if(prefixes, [&](const auto& entry) { return entry.expires <= now; });
    prefixes.resize(std::min(prefixes.size(), max_learned));
    without_link_ = std::move(prefixes);
}

void LinkFacts::adopt(const Port& segment) {
    const auto is_of_segment = [&](const LearnedPrefix& entry) { return entry.segment == segment.name; };
    for (const auto& entry : without_link_)
        if (is_of_segment(entry))
            remember(entry.prefix.family() == Family::ipv4 && entry.prefix.is_address() ? ipv4_routers_
                                                                                        : prefixes_,
                     {{segment.index, entry.vlan}, entry.prefix}, entry.expires);
    std::erase_if(without_link_, is_of_segment);
}

Duration LinkFacts::dad_time(const Link& link) const {
    const Duration* advertised = retransmit_timers_.find(link);
    return (advertised != nullptr ? *advertised : retrans_timer) * 5 / 4;  // timers run late
}

void LinkFacts::solicit(const Link& link, IfIndex cause, Time now) {
    const auto* earlier = solicited_on_.find(link);
    if ((earlier != nullptr && now < earlier->back() + rtr_solicitation_interval) ||
        soliciting_.find(link) != nullptr || !may_solicit(solicited_on_, link, now) ||
        !may_solicit(solicited_for_, cause, now))
        return;
    note_solicitation(solicited_for_, cause, now);
    soliciting_.put(link, 1, now);
}

void LinkFacts::solicit_now(const Link& link, Time now) {
    if (const auto snooping = context_.policy.snooping(); !snooping.self_assigned && !snooping.leasequery)
        return;
    soliciting_.put(link, max_rtr_solicitations, now);
}

std::vector<Prefix> LinkFacts::configured_on(const Link& link) const {
    std::vector<Prefix> result;
    const Port* segment = context_.ports.find(link.segment);
    for (const auto& entry : context_.policy.on_link)
        if (segment != nullptr && entry.segment == segment->name &&
            entry.vlan.value_or(link.vlan) == link.vlan)
            result.push_back(entry.prefix);
    return result;
}

bool LinkFacts::is_on_link(const Claim& claim) const {
    const auto& address = claim.prefix.address();
    if (address.masked(64) == IpAddress(Family::ipv6, std::array<std::uint8_t, 2>{0xfe, 0x80})) return true;
    auto prefixes = configured_on(claim.link);
    const auto& learned = prefixes_.entries();
    for (auto entry = learned.lower_bound({claim.link, {}});
         entry != learned.end() && entry->first.link == claim.link; ++entry)
        prefixes.push_back(entry->first.prefix);
    const Port* segment = context_.ports.find(claim.link.segment);
    for (auto own = host_prefixes_.lower_bound({claim.link.segment});
         segment != nullptr && own != host_prefixes_.end() && own->segment == segment->index; ++own)
        if (segment->link_of(own->vlan) == claim.link) prefixes.push_back(own->prefix);

    std::erase_if(prefixes, [&](const Prefix& prefix) { return !prefix.contains(claim.prefix); });
    // The shortest is the subnet. A longer one may only be a range within it.
    return !prefixes.empty() &&
           !is_network_or_broadcast(address, std::ranges::min(prefixes, {}, &Prefix::length));
}

bool LinkFacts::may_be_on_link(const Claim& claim) const {
    if (claim.prefix.family() == Family::ipv6) return is_on_link(claim);
    const auto prefixes = configured_on(claim.link);
    return std::ranges::count(prefixes, Family::ipv4, &Prefix::family) == 0 ||
           std::ranges::any_of(prefixes, [&](const Prefix& prefix) { return prefix.contains(claim.prefix); });
}

bool LinkFacts::is_ipv4_router(const Claim& claim) const {
    return ipv4_routers_.find(claim) != nullptr ||
           gateway_ == HostAddress{claim.prefix.address(), claim.link.segment};
}

bool LinkFacts::is_infrastructure(const Claim& claim) const {
    if (!claim.prefix.is_address()) return false;
    const auto& address = claim.prefix.address();
    if (routers_.entries().contains(claim) || host_.contains({address, claim.link.segment})) return true;
    // A global IPv6 address is this host's on every link. Private IPv4 ranges recur on unrelated ones.
    const auto elsewhere = host_.lower_bound({address, IfIndex::none});
    return address.family() == Family::ipv6 && !address.is_link_local() && elsewhere != host_.end() &&
           elsewhere->address == address;
}

void LinkFacts::advance(Time now) {
    prefixes_.erase_due(now);
    routers_.erase_due(now);
    ipv4_routers_.erase_due(now);
    solicited_on_.erase_due(now);
    solicited_for_.erase_due(now);
    retransmit_timers_.erase_due(now);
    while (const auto link = soliciting_.first_due(now)) {
        context_.ask_upstream(*link, router_solicitation(context_.own_mac(*link)));
        note_solicitation(solicited_on_, *link, now);
        if (const int left = *soliciting_.find(*link) - 1; left > 0)
            soliciting_.put(*link, left, now + rtr_solicitation_interval);
        else
            soliciting_.erase(*link);
    }
}

Time LinkFacts::next_due() const {
    return std::min({prefixes_.next_due(), routers_.next_due(), soliciting_.next_due()});
}

}  // namespace savi

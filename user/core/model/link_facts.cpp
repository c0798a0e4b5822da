#include "core/model/link_facts.hpp"

#include <algorithm>

namespace savi {
namespace {

using namespace std::chrono_literals;

// RFC 4861 section 10
constexpr int max_rtr_solicitations = 3;
constexpr Duration rtr_solicitation_interval = 4s;
/// Rate-limits the router solicitations that off-link sources trigger.
constexpr Duration solicitation_pause = 60s;
constexpr Duration retrans_timer = 1s;
/// Caps the value that a router advertises.
constexpr Duration longest_retrans_timer = 10s;
/// RFC 4862 section 5.5.3: no advertisement cuts the life of a host's address shorter than this.
constexpr Duration least_address_lifetime = 2h;
/// The longest gap between advertisements, for a router that offers no default route.
constexpr Duration least_router_lifetime = 1800s;
/// A subnet outlasts the lease it was learned from, since its static hosts request none.
constexpr Duration least_subnet_lifetime = 7 * 24h;
constexpr Duration longest_subnet_lifetime = 365 * 24h;
constexpr Duration longest_guest_prefix_lifetime = 24h;
/// How far the stored end of a prefix may be off, so that not every advertisement costs a write.
constexpr Duration store_interval = 10min;

/// RFC 3021: a /31 has no network or broadcast address.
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

void LinkFacts::remember(Learned& map, const Claim& claim, Time until) {
    const bool is_new = map.find(claim) == nullptr;
    if (is_new && map.entries().size() >= max_learned) return;
    map.put(claim, {}, until);
    if (is_new) changes_.push_back(claim);
}

void LinkFacts::learn(const Link& link, const RouterAdvertisement& advertisement, Time seen) {
    for (const auto& address : advertisement.router_addresses) {
        effects_.prefixes_changed |= routers_.find({link, Prefix(address)}) == nullptr || seen >= next_store_;
        remember(routers_, {link, Prefix(address)},
                 seen + std::max(advertisement.router_lifetime, least_router_lifetime));
    }
    for (const auto& option : advertisement.prefixes) {
        // Hosts also make addresses in a prefix that has the A flag without the L flag.
        if (!option.on_link && !option.autonomous) continue;
        const Claim claim{link, option.prefix};
        auto until = after(seen, option.valid_lifetime);
        const auto known = prefixes_.entries().find(claim);
        const auto before = known != prefixes_.entries().end() ? known->second.due : seen;
        if (option.autonomous) until = std::max(until, std::min(before, seen + least_address_lifetime));
        if ((before > seen) != (until > seen) || until < before - store_interval || seen >= next_store_)
            effects_.prefixes_changed = true;
        if (until > seen) {
            remember(prefixes_, claim, until);
        } else if (before > seen) {
            prefixes_.erase(claim);
            changes_.push_back(claim);
        }
    }
    if (effects_.prefixes_changed) next_store_ = seen + store_interval;
    if (advertisement.retransmit_timer > retrans_timer && retransmit_timers_.entries().size() < max_learned)
        retransmit_timers_.put(link, std::min(advertisement.retransmit_timer, longest_retrans_timer),
                               seen + least_address_lifetime);
    soliciting_.erase(link);
}

void LinkFacts::learn_from_guest(const Claim& claim, const Port& port, Duration lifetime, Time seen) {
    const std::pair key(claim, port.index);
    const auto& all = guest_prefixes_.entries();
    const auto known = all.find(key);
    const auto is_its = [&](const auto& entry) { return entry.first.second == port.index; };
    if (known == all.end() && (lifetime == Duration{} || all.size() >= max_learned ||
                               std::cmp_greater_equal(std::ranges::count_if(all, is_its), most_from_guest)))
        return;
    auto until = seen + std::min(lifetime, longest_guest_prefix_lifetime);
    if (known == all.end())
        changes_.push_back(claim);
    else
        until = std::max(until, known->second.due);
    guest_prefixes_.put(key, {}, until);
    const auto subnet = prefixes_.entries().find(claim);
    if (port.policy.router_advertisements != Adverts::all ||
        (subnet != prefixes_.entries().end() && subnet->second.due >= until - store_interval))
        return;
    remember(prefixes_, claim, until);
    effects_.prefixes_changed = true;
}

void LinkFacts::learn(const Link& link, const DhcpMessage& reply, Time seen) {
    const auto until =
        seen + std::clamp(reply.leases.front().lifetime, least_subnet_lifetime, longest_subnet_lifetime);
    const auto extend = [&](ExpiringMap<Claim, std::monostate>& map, const Prefix& prefix) {
        const auto known = map.entries().find({link, prefix});
        if (known != map.entries().end() && known->second.due >= until - store_interval) return;
        remember(map, {link, prefix}, until);
        effects_.prefixes_changed |= map.find({link, prefix}) != nullptr;
    };
    if (reply.subnet) extend(prefixes_, *reply.subnet);
    for (const auto& router : reply.routers) extend(ipv4_routers_, Prefix(router));
}

std::vector<LearnedPrefix> LinkFacts::advertised() const {
    auto result = without_link_;
    for (const auto* map : {&prefixes_, &ipv4_routers_, &routers_})
        for (const auto& [claim, entry] : map->entries())
            if (const Port* bridge = ports_.find(claim.link.bridge);
                bridge != nullptr && (map != &prefixes_ || !claim.prefix.is_address()))
                result.push_back({bridge->name, claim.link.vlan, claim.prefix, entry.due});
    return result;
}

void LinkFacts::restore(std::vector<LearnedPrefix> prefixes, Time now) {
    std::erase_if(prefixes, [&](const auto& entry) { return entry.expires <= now; });
    prefixes.resize(std::min(prefixes.size(), 3 * max_learned));
    without_link_ = std::move(prefixes);
}

void LinkFacts::adopt(const Port& bridge) {
    const auto is_of_bridge = [&](const LearnedPrefix& entry) { return entry.bridge == bridge.name; };
    for (const auto& entry : without_link_)
        if (is_of_bridge(entry))
            remember(!entry.prefix.is_address()
                         ? prefixes_
                         : (entry.prefix.family() == Family::ipv4 ? ipv4_routers_ : routers_),
                     {{bridge.index, entry.vlan}, entry.prefix}, entry.expires);
    std::erase_if(without_link_, is_of_bridge);
}

void LinkFacts::forget(IfIndex bridge) {
    for (auto* map : {&prefixes_, &routers_, &ipv4_routers_}) {
        const auto& entries = map->entries();
        for (auto next = entries.lower_bound({{bridge, {}}, {}});
             next != entries.end() && next->first.link.bridge == bridge;) {
            changes_.push_back(next++->first);
            map->erase(changes_.back());
        }
    }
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
    soliciting_.put(link, max_rtr_solicitations, now);
}

std::vector<Prefix> LinkFacts::configured_on(const Link& link) const {
    std::vector<Prefix> result;
    const Port* bridge = ports_.find(link.bridge);
    for (const auto& entry : policy_.on_link)
        if (bridge != nullptr && entry.bridge == bridge->name &&
            (bridge->is_on_one_link || entry.vlan.value_or(link.vlan) == link.vlan))
            result.push_back(entry.prefix);
    return result;
}

void LinkFacts::add_host_prefixes(const Link& link, bool autoconfigured,
                                  std::vector<Prefix>& prefixes) const {
    const Port* bridge = ports_.find(link.bridge);
    for (auto own = host_prefixes_.lower_bound({link.bridge});
         bridge != nullptr && own != host_prefixes_.end() && own->bridge == bridge->index; ++own)
        if (own->autoconfigured == autoconfigured && bridge->link_of(own->vlan) == link)
            prefixes.push_back(own->prefix);
}

std::vector<Prefix> LinkFacts::subnets_of(const Link& link) const {
    auto prefixes = configured_on(link);
    const auto& learned = prefixes_.entries();
    for (auto entry = learned.lower_bound({link, {}}); entry != learned.end() && entry->first.link == link;
         ++entry)
        prefixes.push_back(entry->first.prefix);
    add_host_prefixes(link, false, prefixes);
    return prefixes;
}

std::vector<Prefix> LinkFacts::prefixes_on(const Link& link) const {
    auto prefixes = subnets_of(link);
    add_host_prefixes(link, true, prefixes);
    const auto& all = guest_prefixes_.entries();
    for (auto entry = all.lower_bound({{link, {}}, {}});
         entry != all.end() && entry->first.first.link == link; ++entry)
        prefixes.push_back(entry->first.first.prefix);
    return prefixes;
}

bool LinkFacts::is_own_invention(const Claim& claim, IfIndex port) const {
    const auto& address = claim.prefix.address();
    const auto covers = [&](const Prefix& prefix) { return prefix.contains(claim.prefix); };
    const auto is_its = [&](const auto& entry) {
        return entry.first.second == port && entry.first.first.link == claim.link &&
               covers(entry.first.first.prefix);
    };
    return !address.is_private() && std::ranges::any_of(guest_prefixes_.entries(), is_its) &&
           std::ranges::none_of(subnets_of(claim.link), covers);
}

bool LinkFacts::is_on_link(const Claim& claim) const {
    const auto& address = claim.prefix.address();
    if (address.masked(64) == IpAddress(Family::ipv6, std::array<std::uint8_t, 2>{0xfe, 0x80})) return true;
    auto prefixes = prefixes_on(claim.link);
    std::erase_if(prefixes, [&](const Prefix& prefix) { return !prefix.contains(claim.prefix); });
    // The shortest prefix is the subnet. A longer one may be only a range within it.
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
           gateway_ == HostAddress{claim.prefix.address(), claim.link.bridge};
}

bool LinkFacts::is_infrastructure(const Claim& claim) const {
    if (!claim.prefix.is_address()) return false;
    const auto& address = claim.prefix.address();
    if (routers_.entries().contains(claim) || host_.contains({address, claim.link.bridge})) return true;
    // A global IPv6 address is this host's on every link. Private IPv4 ranges recur on unrelated ones.
    const auto elsewhere = host_.lower_bound({address, IfIndex::none});
    return address.family() == Family::ipv6 && !address.is_link_local() && elsewhere != host_.end() &&
           elsewhere->address == address;
}

bool LinkFacts::belongs_to_link(const Claim& claim) const {
    if (claim.prefix.is_address()) return is_infrastructure(claim) || is_ipv4_router(claim);
    return link_prefix_length(claim) == claim.prefix.length();
}

std::uint8_t LinkFacts::link_prefix_length(const Claim& claim) const {
    std::uint8_t longest = 0;
    if (claim.prefix.family() == Family::ipv4) return longest;
    for (const auto& prefix : prefixes_on(claim.link))
        if (prefix.contains(claim.prefix) && !prefix.is_address())
            longest = std::max(longest, prefix.length());
    return longest;
}

std::optional<std::uint8_t> LinkFacts::ipv4_subnet_length(const Link& link) const {
    std::optional<std::uint8_t> shortest;
    for (const auto& prefix : prefixes_on(link))
        if (prefix.family() == Family::ipv4 && !prefix.is_address())
            shortest = std::min(shortest.value_or(32), prefix.length());
    return shortest;
}

std::vector<Prefix> LinkFacts::link_prefixes_inside(const Claim& claim) const {
    auto found = prefixes_on(claim.link);
    for (const auto* routers : {&routers_.entries(), &ipv4_routers_.entries()})
        for (auto each = routers->lower_bound(claim);
             each != routers->end() && each->first.link == claim.link &&
             claim.prefix.contains(each->first.prefix);
             ++each)
            found.push_back(each->first.prefix);
    for (auto own = host_.lower_bound({claim.prefix.address()});
         own != host_.end() && claim.prefix.contains(Prefix(own->address)); ++own)
        found.emplace_back(own->address);
    if (gateway_) found.emplace_back(gateway_->address);
    std::erase_if(found, [&](const Prefix& prefix) { return !claim.prefix.contains(prefix); });
    return found;
}

void LinkFacts::advance(Time now) {
    for (auto* map : {&prefixes_, &routers_, &ipv4_routers_})
        while (const auto claim = map->first_due(now)) {
            map->erase(*claim);
            changes_.push_back(*claim);
        }
    while (const auto key = guest_prefixes_.first_due(now)) {
        guest_prefixes_.erase(*key);
        changes_.push_back(key->first);
    }
    solicited_on_.erase_due(now);
    solicited_for_.erase_due(now);
    retransmit_timers_.erase_due(now);
    while (const auto link = soliciting_.first_due(now)) {
        outbox_.ask_routers(*link, router_solicitation(ports_.own_mac(*link)));
        note_solicitation(solicited_on_, *link, now);
        if (const int left = *soliciting_.find(*link) - 1; left > 0)
            soliciting_.put(*link, left, now + rtr_solicitation_interval);
        else
            soliciting_.erase(*link);
    }
}

Time LinkFacts::next_due() const {
    return std::min(
        {prefixes_.next_due(), routers_.next_due(), guest_prefixes_.next_due(), soliciting_.next_due()});
}

}  // namespace savi

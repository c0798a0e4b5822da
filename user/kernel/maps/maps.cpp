#include "kernel/maps/maps.hpp"

#include <bpf/libbpf.h>
#include <bit>

#include <algorithm>
#include <ranges>

#include "kernel/maps/layout.hpp"
#include "kernel/maps/port_cache.hpp"

namespace savi {
namespace {

using Image = std::array<std::uint8_t, sizeof(savi_binding)>;
using ExclusionMap = BpfMap<savi_prefix_key, __u8>;
using ForwardingMap = BpfMap<savi_prefix_key, savi_forwarding_rule>;
using PortMap = BpfMap<IfIndex, savi_port>;
using StateMap = BpfMap<IfIndex, savi_port_state>;
using RequestMap = BpfMap<savi_request_key, savi_request>;
/// Only its keys may be used: a value is one savi_counter for each CPU.
using CounterMap = BpfMap<savi_counter_key, savi_counter>;

/// A lookup in the trie gives the longest match, which may be a shorter prefix. That is harmless here, since
/// only the flag is taken from it.
bool is_used(const std::optional<savi_binding>& entry, const savi_binding& by) {
    return entry && entry->used != 0 && std::ranges::equal(entry->macs[0].octets, by.macs[0].octets);
}

/// The entries that add up to one counter: written by the kernel or savid, for dropped or passed frames.
std::vector<savi_counter_key> entries_of(const CounterKey& key) {
    std::vector<savi_counter_key> entries;
    for (const __u8 by_savid : {0, 1}) {
        for (const __u8 passed : {0, 1}) {
            if (by_savid != 0 && !is_savi(key.reason)) continue;
            auto& entry = entries.emplace_back(layout::key(key));
            entry.by_savid = by_savid;
            entry.passed = passed;
        }
    }
    return entries;
}

/// All zero if there is no such entry.
std::vector<savi_counter> counters_at(int map, const savi_counter_key& key) {
    static const auto cpus = static_cast<std::size_t>(std::max(libbpf_num_possible_cpus(), 0));
    std::vector<savi_counter> per_cpu(cpus);
    if (cpus != 0) bpf_map_lookup_elem(map, &key, per_cpu.data());
    return per_cpu;
}

}  // namespace

template <class Use>
auto Maps::with_entry(const BindingKey& key, Use use) const {
    if (!key.prefix.is_address())
        return use(BpfMap<savi_prefix_key, savi_binding>(handle(MapName::prefixes)), layout::prefix_key(key));
    if (key.prefix.family() == Family::ipv4)
        return use(BpfMap<savi_key4, savi_binding>(handle(MapName::bindings4)), layout::key4(key));
    return use(BpfMap<savi_key6, savi_binding>(handle(MapName::bindings6)), layout::key6(key));
}

std::int64_t Maps::mac_grant(IfIndex port, std::int64_t quota) const {
    return StateMap(handle(MapName::port_states)).find(port).value_or(savi_port_state{}).macs_learned + quota;
}

Result<> Maps::put_port(const Port& port, Snooping snooping, bool hidden_tags, std::int64_t mac_quota) const {
    const PortMap ports(handle(MapName::ports));
    auto value = layout::value(port, snooping, hidden_tags);
    const auto old = ports.find(port.index);
    value.mac_grant = old ? old->mac_grant : mac_grant(port.index, mac_quota);
    // An existing state stays, so that a guest cannot refill its token buckets by making its link flap.
    const bool has_state =
        old || StateMap(handle(MapName::port_states)).put(port.index, {}, BPF_NOEXIST) || errno == EEXIST;
    if (has_state && ports.put(port.index, value)) {
        port_cache_->put_port(port.index, value);
        return {};
    }
    return Failure(errno == E2BIG ? "savi guards at most " + std::to_string(SAVI_MAX_PORTS) + " interfaces"
                                  : "cannot write to the port map: " + error_text());
}

void Maps::set_mac_quota(IfIndex port, std::int64_t quota) const {
    const PortMap ports(handle(MapName::ports));
    auto value = ports.find(port);
    if (!value) return;
    value->mac_grant = mac_grant(port, quota);
    std::ignore = ports.put(port, *value);
}

void Maps::stop_filtering(IfIndex port) const {
    port_cache_->erase_port(port);
    PortMap(handle(MapName::ports)).erase(port);
}

void Maps::erase_port(IfIndex port) const {
    stop_filtering(port);
    StateMap(handle(MapName::port_states)).erase(port);
    for (const auto scope :
         {SAVI_UDPLITE_IN, SAVI_UDPLITE_OUT, SAVI_UDPLITE_TRANSIT_IN, SAVI_UDPLITE_TRANSIT_OUT})
        BpfMap<savi_udplite_key, savi_udplite_counts>(handle(MapName::udplite_counts))
            .erase({std::to_underlying(port), scope});
    for (const auto family :
         {std::optional<Family>(), std::optional(Family::ipv4), std::optional(Family::ipv6)})
        for (const auto& reason : drop_reasons)
            for (const auto& entry : entries_of({port, family, reason.reason}))
                CounterMap(handle(MapName::counters)).erase(entry);
}

bool Maps::covers(const BindingKey& key) const {
    return with_entry(key, [](const auto& map, const auto& /*entry*/) { return map.is_readable(); });
}

Result<> Maps::put_binding(const Binding& binding, EtherType bridge_tags, bool has_exclusions) const {
    auto value = layout::value(binding, bridge_tags, has_exclusions);
    port_cache_->prepare_binding(binding.key, value);
    const bool written = with_entry(binding.key, [&](const auto& map, const auto& key) {
        const auto old = map.find(key);
        value.used = is_used(old, value);
        const bool unchanged = old && binding.key.prefix.is_address() &&
                               std::bit_cast<Image>(*old) == std::bit_cast<Image>(value);
        return unchanged || map.put(key, value);
    });
    if (!written) return Failure(error_text());
    port_cache_->put_binding(binding.key, value);
    return {};
}

void Maps::erase_binding(const BindingKey& key) const {
    port_cache_->erase_binding(key);
    with_entry(key, [](const auto& map, const auto& entry) { map.erase(entry); });
}

bool Maps::take_usage(const BindingKey& key) const {
    const bool in_cache = port_cache_->take_usage(key);
    return with_entry(key, [](const auto& map, const auto& entry) { return take_used_flag(map, entry); }) ||
           in_cache;
}

void Maps::scan_bindings(const std::function<void(const BindingKey&, const savi_binding&)>& visit) const {
    const auto convert = [&](const auto& entry, const savi_binding& value) {
        auto key = layout::binding_key(entry);
        key.method = layout::method(value);
        visit(key, value);
    };
    BpfMap<savi_key4, savi_binding>(handle(MapName::bindings4)).scan(convert);
    BpfMap<savi_key6, savi_binding>(handle(MapName::bindings6)).scan(convert);
    BpfMap<savi_prefix_key, savi_binding>(handle(MapName::prefixes)).scan(convert);
}

void Maps::put_exclusion(const Exclusion& exclusion) const {
    const auto& [port, vlan, prefix] = exclusion;
    if (ExclusionMap(handle(MapName::exclusions))
            .put(layout::prefix_key({prefix, Method::manual, vlan, port}), prefix.length()))
        refused_exclusions_.erase(exclusion);
    else
        refused_exclusions_.insert(exclusion);
}

void Maps::erase_exclusion(const Exclusion& exclusion) const {
    refused_exclusions_.erase(exclusion);
    const auto& [port, vlan, prefix] = exclusion;
    ExclusionMap(handle(MapName::exclusions)).erase(layout::prefix_key({prefix, Method::manual, vlan, port}));
}

std::vector<Exclusion> Maps::exclusions() const {
    std::vector<Exclusion> result;
    for (const auto& entry : ExclusionMap(handle(MapName::exclusions)).keys()) {
        const auto key = layout::binding_key(entry);
        result.push_back({key.port, key.vlan, key.prefix});
    }
    return result;
}

void Maps::change_forwarding(const std::map<Claim, std::optional<ForwardingRule>>& changes) const {
    const ForwardingMap map(handle(MapName::forwarding));
    const auto key_of = [](const Link& link, const Prefix& prefix) {
        return layout::prefix_key({prefix, Method::manual, link.vlan, link.bridge});
    };
    for (const auto& [claim, rule] : changes)
        if (!rule && claim.prefix.length() == 0) map.erase(key_of(claim.link, claim.prefix));
    // A link whose exceptions the kernel has no memory for is closed.
    std::set<Claim> incomplete;
    for (const auto& [claim, rule] : changes)
        if (rule && !rule->open && !map.put(key_of(claim.link, claim.prefix), layout::value(*rule)))
            incomplete.insert({claim.link, Prefix(claim.prefix.address(), 0)});
    for (const auto& [claim, rule] : changes)
        if (!rule)
            map.erase(key_of(claim.link, claim.prefix));
        else if (rule->open && !incomplete.contains(claim))
            std::ignore = map.put(key_of(claim.link, claim.prefix), layout::value(*rule));
    for (const auto& claim : incomplete) map.erase(key_of(claim.link, claim.prefix));
}

std::map<Claim, ForwardingRule> Maps::forwarding_rules() const {
    std::map<Claim, ForwardingRule> rules;
    const ForwardingMap map(handle(MapName::forwarding));
    for (const auto& entry : map.keys())
        if (const auto key = layout::binding_key(entry); const auto value = map.find(entry))
            rules[{{key.port, key.vlan}, key.prefix}] = layout::forwarding_rule(*value);
    return rules;
}

void Maps::expect_answers(const BindingKey& probed) const {
    std::ignore =
        BpfMap<savi_key6, __u32>(handle(MapName::probed)).put(layout::key6(probed), SAVI_ANSWERS_PER_PROBE);
}

void Maps::put_request(const PendingRequest& request) const {
    std::ignore = RequestMap(handle(MapName::requests)).put(layout::key(request), layout::value(request));
}

void Maps::erase_request(const PendingRequest& request) const {
    RequestMap(handle(MapName::requests)).erase(layout::key(request));
}

std::vector<PendingRequest> Maps::requests() const {
    std::vector<PendingRequest> result;
    RequestMap(handle(MapName::requests)).scan([&](const auto& key, const auto& value) {
        result.push_back(layout::request(key, value));
    });
    return result;
}

void Maps::set_host_addresses(const std::set<IpAddress>& addresses) const {
    const BpfMap<savi_host_key, __u8> map(handle(MapName::host_addresses));
    auto missing = addresses;
    for (const auto& key : map.keys())
        if (missing.erase({key.ip_version == SAVI_IPV4 ? Family::ipv4 : Family::ipv6, key.address.octets}) ==
            0)
            map.erase(key);
    for (const auto& address : missing)
        std::ignore = map.put({std::to_underlying(address.family()), layout::ip(address)}, 1);
}

void Maps::put_client(const ClientChange& change, const std::vector<IfIndex>& holders) const {
    const BpfMap<savi_client_key, IfIndex> clients(handle(MapName::clients));
    const auto key_of = [&](IfIndex port) {
        return savi_client_key{std::to_underlying(change.identity), std::to_underlying(port), 0};
    };
    for (const auto port : holders | std::views::drop(1)) std::ignore = clients.put(key_of(port), port);
    if (holders.empty() && !change.known)
        clients.erase(key_of(IfIndex::none));
    else
        std::ignore = clients.put(key_of(IfIndex::none), holders.empty() ? IfIndex::none : holders.front());
    if (change.port != IfIndex::none && std::ranges::count(holders, change.port) == 0)
        clients.erase(key_of(change.port));
}

void Maps::count_drop(const CounterKey& key, std::size_t length, bool passed) const {
    auto entry = layout::key(key);
    entry.by_savid = 1;
    entry.passed = passed;
    auto per_cpu = counters_at(handle(MapName::counters).fd, entry);
    if (per_cpu.empty()) return;
    ++per_cpu.front().packets;
    per_cpu.front().octets += length;
    bpf_map_update_elem(handle(MapName::counters).fd, &entry, per_cpu.data(), BPF_ANY);
}

std::vector<RefusedFrames> Maps::take_refusals() const {
    const BpfMap<savi_refusal_key, savi_refusal> map(handle(MapName::refusals));
    std::vector<savi_refusal_key> keys;
    map.scan([&](const savi_refusal_key& key, const savi_refusal&) { keys.push_back(key); });
    std::vector<RefusedFrames> taken;
    for (const auto& key : keys) {
        const auto entry = map.take(key);
        const auto reason = layout::reason(key.reason);
        if (!entry || !reason || entry->packets == 0) continue;
        const auto& source = key.is_overflow != 0 ? entry->source : key;
        const auto family = layout::family(key.family);
        taken.push_back(
            {.from = {IfIndex{key.ifindex}, layout::vlan(source.vlan), MacAddress::from(source.mac.octets)},
             .named = MacAddress::from(source.named_mac.octets),
             .reason = *reason,
             .address = family ? std::optional(IpAddress(*family, source.address.octets)) : std::nullopt,
             .count = entry->packets,
             .first = layout::time(entry->first_ns),
             .last = layout::time(entry->last_ns),
             .is_incomplete = entry->is_incomplete != 0,
             .is_overflow = key.is_overflow != 0});
    }
    std::ranges::sort(taken, {}, &RefusedFrames::first);
    return taken;
}

Count Maps::count_at(const savi_counter_key& key) const {
    Count total;
    for (const auto& counter : counters_at(handle(MapName::counters).fd, key))
        total += {counter.packets, counter.octets};
    if (key.passed != 0) return {total.packets, total.octets, total.packets, total.octets};
    if (const auto family = layout::family(key.family);
        family && key.reason == SAVI_UNBOUND_SOURCE && key.by_savid == 0)
        total += port_cache_->unbound_drops(IfIndex{key.ifindex}, *family);
    return total;
}

Count Maps::count(const CounterKey& key) const {
    Count total;
    for (const auto& entry : entries_of(key)) total += count_at(entry);
    return total;
}

std::map<CounterKey, Count> Maps::counts() const {
    std::map<CounterKey, Count> result;
    for (const auto& entry : CounterMap(handle(MapName::counters)).keys()) {
        const auto reason = layout::reason(entry.reason);
        if (!reason) continue;
        const CounterKey key{IfIndex{entry.ifindex}, layout::family(entry.family), *reason};
        result[key] += count_at(entry);
    }
    return result;
}

Losses Maps::losses() const {
    const auto lost = BpfMap<__u32, savi_losses>(handle(MapName::losses)).find(0).value_or(savi_losses{});
    return {.ring_full = lost.ring_full,
            .rate_limited = lost.rate_limited,
            .uncounted_drops = lost.uncounted_drops,
            .forces_chunks = lost.forces_chunks,
            .udplite_flows = lost.udplite_flows};
}

}  // namespace savi

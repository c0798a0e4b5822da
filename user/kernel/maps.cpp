#include "kernel/maps.hpp"

#include <bpf/libbpf.h>
#include <bit>

#include <algorithm>
#include <cstring>
#include <ranges>

#include "kernel/bpf_map.hpp"
#include "kernel/layout.hpp"
#include "kernel/port_summaries.hpp"

namespace savi {
namespace {

using Image = std::array<std::uint8_t, sizeof(savi_binding)>;
using PortMap = BpfMap<IfIndex, savi_port>;
using RequestMap = BpfMap<savi_request_key, savi_request>;
/// Only its keys may be used: a value is one savi_counter for each CPU.
using CounterMap = BpfMap<savi_counter_key, savi_counter>;

/// A lookup in the trie gives the longest match, which may be a shorter prefix. That is harmless here, since
/// only the flag is taken from it.
bool is_used(const std::optional<savi_binding>& entry, const savi_binding& by) {
    return entry && entry->used != 0 && std::ranges::equal(entry->macs[0].octets, by.macs[0].octets);
}

/// The entries that add up to one counter: by who has written them, and whether their frames passed.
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

Maps::Maps(const Programs& programs) : summaries_(&programs.summaries()) {
    for (std::size_t i = 0; i < fds_.size(); ++i) fds_.at(i) = programs.fd(static_cast<MapName>(i));
}

Maps::Maps(const Pins& pins) {
    for (std::size_t i = 0; i < fds_.size(); ++i) fds_.at(i) = pins.readable(static_cast<MapName>(i));
}

template <class Use>
auto Maps::with_entry(const BindingKey& key, Use use) const {
    if (!key.prefix.is_address())
        return use(BpfMap<savi_prefix_key, savi_binding>(fd(MapName::prefixes)), layout::prefix_key(key));
    if (key.prefix.family() == Family::ipv4)
        return use(BpfMap<savi_key4, savi_binding>(fd(MapName::bindings4)), layout::key4(key));
    return use(BpfMap<savi_key6, savi_binding>(fd(MapName::bindings6)), layout::key6(key));
}

Result<> Maps::put_port(const Port& port, Snooping snooping, bool hidden_tags, std::int64_t mac_room) const {
    const PortMap ports(fd(MapName::ports));
    auto value = layout::value(port, snooping, hidden_tags);
    const auto old = ports.find(port.index);
    value.mac_room = old ? old->mac_room : static_cast<__s32>(mac_room);
    // A guest must not win a fresh burst by making its link flap.
    if (old && old->interval_ns == value.interval_ns) {
        std::ranges::copy(old->due_ns, std::begin(value.due_ns));
        value.mac_due_ns = old->mac_due_ns;
        value.mac_notice_due_ns = old->mac_notice_due_ns;
    }
    if (ports.put(port.index, value)) {
        summaries_->put_port(port.index, value);
        return {};
    }
    return Failure(errno == E2BIG ? "savi guards at most " + std::to_string(SAVI_MAX_PORTS) + " interfaces"
                                  : "cannot write to the port map: " + error_text());
}

void Maps::set_mac_room(IfIndex port, std::int64_t room) const {
    const PortMap ports(fd(MapName::ports));
    auto value = ports.find(port);
    if (!value) return;
    value->mac_room = static_cast<__s32>(room);
    std::ignore = ports.put(port, *value);
}

void Maps::erase_port(IfIndex port) const {
    summaries_->erase_port(port);
    PortMap(fd(MapName::ports)).erase(port);
    for (const auto scope :
         {SAVI_UDPLITE_IN, SAVI_UDPLITE_OUT, SAVI_UDPLITE_TRANSIT_IN, SAVI_UDPLITE_TRANSIT_OUT})
        BpfMap<savi_udplite_key, savi_udplite_counts>(fd(MapName::udplite_counts))
            .erase({std::to_underlying(port), scope});
    for (const auto family :
         {std::optional<Family>(), std::optional(Family::ipv4), std::optional(Family::ipv6)})
        for (const auto& reason : drop_reasons)
            for (const auto& entry : entries_of({port, family, reason.reason}))
                CounterMap(fd(MapName::counters)).erase(entry);
}

std::map<std::string, IfIndex> Maps::port_names() const {
    std::map<std::string, IfIndex> result;
    // One by one, since the entries of an earlier layout are shorter.
    const PortMap ports(fd(MapName::ports));
    for (const auto index : ports.keys())
        if (const auto port = ports.find(index))
            result[std::string(std::begin(port->name), std::ranges::find(port->name, 0))] = index;
    return result;
}

Result<> Maps::put_binding(const Binding& binding, EtherType bridge_tags) const {
    auto value = layout::value(binding, bridge_tags);
    summaries_->prepare_binding(binding.key, value);
    const bool written = with_entry(binding.key, [&](const auto& map, const auto& key) {
        const auto old = map.find(key);
        value.used = is_used(old, value);
        const bool unchanged = old && binding.key.prefix.is_address() &&
                               std::bit_cast<Image>(*old) == std::bit_cast<Image>(value);
        return unchanged || map.put(key, value);
    });
    if (!written) return Failure(error_text());
    summaries_->put_binding(binding.key, value);
    return {};
}

void Maps::erase_binding(const BindingKey& key) const {
    summaries_->erase_binding(key);
    with_entry(key, [](const auto& map, const auto& entry) { map.erase(entry); });
}

bool Maps::take_usage(const BindingKey& key) const {
    const bool in_summary = summaries_->take_usage(key);
    return with_entry(key, [](const auto& map, const auto& entry) { return take_used_flag(map, entry); }) ||
           in_summary;
}

void Maps::scan_bindings(const std::function<void(const BindingKey&, const savi_binding&)>& visit) const {
    const auto convert = [&](const auto& entry, const savi_binding& value) {
        auto key = layout::binding_key(entry);
        key.method = layout::method(value);
        visit(key, value);
    };
    BpfMap<savi_key4, savi_binding>(fd(MapName::bindings4)).scan(convert);
    BpfMap<savi_key6, savi_binding>(fd(MapName::bindings6)).scan(convert);
    BpfMap<savi_prefix_key, savi_binding>(fd(MapName::prefixes)).scan(convert);
}

void Maps::put_request(const PendingRequest& request) const {
    std::ignore = RequestMap(fd(MapName::requests)).put(layout::key(request), layout::value(request));
}

void Maps::erase_request(const PendingRequest& request) const {
    RequestMap(fd(MapName::requests)).erase(layout::key(request));
}

std::vector<PendingRequest> Maps::requests() const {
    std::vector<PendingRequest> result;
    RequestMap(fd(MapName::requests)).for_each([&](const auto& key, const auto& value) {
        result.push_back(layout::request(key, value));
    });
    return result;
}

void Maps::set_host_addresses(const std::set<IpAddress>& addresses) const {
    const BpfMap<savi_host_key, __u8> map(fd(MapName::host_addresses));
    auto missing = addresses;
    for (const auto& key : map.keys())
        if (missing.erase({key.ip_version == SAVI_IPV4 ? Family::ipv4 : Family::ipv6, key.address.octets}) ==
            0)
            map.erase(key);
    for (const auto& address : missing)
        std::ignore = map.put({std::to_underlying(address.family()), layout::ip(address)}, 1);
}

void Maps::put_client(const ClientChange& change, const std::vector<IfIndex>& holders) const {
    const BpfMap<savi_client_key, IfIndex> clients(fd(MapName::clients));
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
    auto per_cpu = counters_at(fd(MapName::counters), entry);
    if (per_cpu.empty()) return;
    ++per_cpu.front().packets;
    per_cpu.front().octets += length;
    bpf_map_update_elem(fd(MapName::counters), &entry, per_cpu.data(), BPF_ANY);
}

Count Maps::count_at(const savi_counter_key& key) const {
    Count total;
    for (const auto& counter : counters_at(fd(MapName::counters), key))
        total += {counter.packets, counter.octets};
    if (key.passed != 0) return {total.packets, total.octets, total.packets, total.octets};
    if (const auto family = layout::family(key.family);
        family && key.reason == SAVI_UNBOUND_SOURCE && key.by_savid == 0)
        total += summaries_->unbound_drops(IfIndex{key.ifindex}, *family);
    return total;
}

Count Maps::count(const CounterKey& key) const {
    Count total;
    for (const auto& entry : entries_of(key)) total += count_at(entry);
    return total;
}

std::map<CounterKey, Count> Maps::counts() const {
    std::map<CounterKey, Count> result;
    for (const auto& entry : CounterMap(fd(MapName::counters)).keys()) {
        const auto reason = layout::reason(entry.reason);
        if (!reason) continue;
        const CounterKey key{IfIndex{entry.ifindex}, layout::family(entry.family), *reason};
        result[key] += count_at(entry);
    }
    return result;
}

Losses Maps::losses() const {
    const auto lost = BpfMap<__u32, savi_losses>(fd(MapName::losses)).find(0).value_or(savi_losses{});
    return {.ring_full = lost.ring_full,
            .rate_limited = lost.rate_limited,
            .uncounted_drops = lost.uncounted_drops,
            .forces_chunks = lost.forces_chunks,
            .udplite_flows = lost.udplite_flows};
}

}  // namespace savi

#include "kernel/port_summaries.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <atomic>
#include <cstring>

#include "kernel/bpf_map.hpp"
#include "kernel/layout.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

using PrefixIndex = BpfMap<savi_prefix_key, savi_binding>;

constexpr std::size_t summary_bytes = sizeof(savi_summary) * SAVI_MAX_PORTS;

/// The programs read it meanwhile, and must see the writes in their order.
template <class Field>
void publish(Field& field, std::type_identity_t<Field> value) {
    std::atomic_ref(field).store(value);
}

savi_summary_part& part_of(savi_summary& summary, Family family) {
    return family == Family::ipv4 ? summary.of_ipv4 : summary.of_ipv6;
}

bool binds_to(const savi_binding& value, const savi_mac& mac) {
    return value.valid != 0 &&
           std::ranges::any_of(
               std::span(value.macs).first(std::min<std::size_t>(value.mac_count, max_macs_per_binding)),
               [&](const savi_mac& each) { return std::ranges::equal(each.octets, mac.octets); });
}

bool has_addresses(const savi_summary& summary) {
    return std::ranges::any_of(summary.ipv4_bound, std::identity()) ||
           std::ranges::any_of(summary.ipv6_bound, std::identity());
}

/// Link-local addresses carry little, and would take the room of those that do.
bool may_be_summarised(const BindingKey& key) {
    return key.prefix.is_address() && !key.vlan.is_tagged() && !key.prefix.address().is_link_local();
}

}  // namespace

Result<std::shared_ptr<PortSummaries>> PortSummaries::open(const Descriptors& maps) {
    void* memory = mmap(nullptr, summary_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, maps.summaries, 0);
    if (memory == MAP_FAILED) return Failure("cannot map the summaries of the ports: " + error_text());
    std::shared_ptr<savi_summary> slots(static_cast<savi_summary*>(memory),
                                        [](savi_summary* first) { munmap(first, summary_bytes); });
    auto opened = std::make_shared<PortSummaries>(PortSummaries(slots, maps.prefix_index));
    for (auto& summary : std::span(slots.get(), SAVI_MAX_PORTS))
        if (summary.ifindex != 0) opened->check_earlier(summary, maps);
    for (const auto& key : opened->indexed_prefixes())
        ++opened->prefixes_[{key.port, key.prefix.family()}].count_by_length[key.prefix.length()];
    return opened;
}

void PortSummaries::check_earlier(savi_summary& summary, const Descriptors& maps) {
    const IfIndex port{summary.ifindex};
    if (!BpfMap<IfIndex, savi_port>(maps.ports).find(port)) return erase_port(port);
    publish(summary.link, 0);
    for (const auto family : families) {
        publish(part_of(summary, family).enforces, 0);
        publish_lengths(port, family);
        for (const auto& place : places_in(summary, family)) {
            const BindingKey key{.prefix = Prefix(IpAddress(family, place.address)), .port = port};
            const auto value = family == Family::ipv4
                                   ? BpfMap<savi_key4, savi_binding>(maps.bindings4).find(layout::key4(key))
                                   : BpfMap<savi_key6, savi_binding>(maps.bindings6).find(layout::key6(key));
            if (!value || !binds_to(*value, summary.mac)) publish(*place.bound, 0);
        }
    }
}

PortSummaries::Places PortSummaries::places_in(savi_summary& summary, Family family) {
    Places places;
    const auto add = [&](auto& addresses, std::span<__u8> bound, std::span<__u8> used) {
        for (auto& address : addresses) {
            places.all.at(places.count) = {address.octets, &bound[places.count], &used[places.count]};
            ++places.count;
        }
    };
    if (family == Family::ipv4)
        add(summary.ipv4, summary.ipv4_bound, summary.ipv4_used);
    else
        add(summary.ipv6, summary.ipv6_bound, summary.ipv6_used);
    return places;
}

savi_summary& PortSummaries::slot_of(IfIndex port) const {
    return std::span(slots_.get(), SAVI_MAX_PORTS)[std::to_underlying(port) % SAVI_MAX_PORTS];
}

savi_summary* PortSummaries::find(IfIndex port) const {
    auto& slot = slot_of(port);
    return slot.ifindex == std::to_underlying(port) ? &slot : nullptr;
}

savi_summary* PortSummaries::find_or_take(IfIndex port) {
    if (auto& slot = slot_of(port); slot.ifindex == 0) {
        slot = {};
        slot.of_ipv4.prefix_lengths = slot.of_ipv6.prefix_lengths = SAVI_SEARCH_TRIE;
        publish(slot.ifindex, std::to_underlying(port));
        for (const auto family : families) publish_lengths(port, family);
    }
    return find(port);
}

void PortSummaries::put_port(IfIndex port, const savi_port& value) {
    savi_summary* summary = find_or_take(port);
    if (summary == nullptr) return;
    const auto validates = [&](Family family) {
        return value.savi != 0 && (family == Family::ipv4 ? value.ipv4 : value.ipv6).validating != 0;
    };
    for (const auto family : families) {
        publish(part_of(*summary, family).enforces, validates(family) && value.monitor == 0);
        publish(part_of(*summary, family).quiet_until_ns, 0);
    }
    publish(summary->bridge_vlan, value.vlan_protocol != 0 ? value.pvid : 0);
    publish(summary->link, validates(Family::ipv4) && value.mac_role == SAVI_MACS_GUEST ? value.link : 0);
}

void PortSummaries::erase_port(IfIndex port) {
    if (savi_summary* summary = find(port)) publish(summary->ifindex, 0);
}

std::optional<PortSummaries::Place> PortSummaries::place_of(const BindingKey& key) const {
    savi_summary* summary = may_be_summarised(key) ? find(key.port) : nullptr;
    if (summary == nullptr) return std::nullopt;
    for (const auto& place : places_in(*summary, key.prefix.family()))
        if (*place.bound != 0 && std::ranges::equal(place.address, key.prefix.address().bytes()))
            return place;
    return std::nullopt;
}

void PortSummaries::prepare_binding(const BindingKey& key, const savi_binding& value) {
    if (const auto place = place_of(key); place && !binds_to(value, slot_of(key.port).mac))
        publish(*place->bound, 0);
}

void PortSummaries::put_address(const BindingKey& key, const savi_binding& value) {
    savi_summary* summary = may_be_summarised(key) ? find_or_take(key.port) : nullptr;
    if (summary == nullptr || place_of(key)) return;
    if (value.valid != 0 && !has_addresses(*summary)) {
        for (const auto family : families) publish(part_of(*summary, family).quiet_until_ns, 0);
        summary->mac = value.macs[0];
    }
    if (!binds_to(value, summary->mac)) return;
    for (const auto& place : places_in(*summary, key.prefix.family())) {
        if (*place.bound != 0) continue;
        std::ranges::copy(key.prefix.address().bytes(), place.address.begin());
        publish(*place.used, 0);
        return publish(*place.bound, 1);
    }
}

void PortSummaries::put_prefix(const BindingKey& key, savi_binding value) {
    const PrefixIndex index(index_);
    const auto entry = layout::prefix_key(key);
    const auto old = index.find(entry);
    if (old && binds_to(*old, value.macs[0])) value.used |= old->used;
    if (old && std::memcmp(&*old, &value, sizeof(value)) == 0) return;
    auto& prefixes = prefixes_[{key.port, key.prefix.family()}];
    if (!index.put(entry, value))
        prefixes.incomplete = true;
    else if (!old)
        ++prefixes.count_by_length[key.prefix.length()];
    publish_lengths(key.port, key.prefix.family());
}

void PortSummaries::put_binding(const BindingKey& key, const savi_binding& value) {
    if (key.prefix.is_address())
        put_address(key, value);
    else
        put_prefix(key, value);
}

void PortSummaries::erase_binding(const BindingKey& key) {
    if (const auto place = place_of(key)) publish(*place->bound, 0);
    const PrefixIndex index(index_);
    if (key.prefix.is_address() || !index.find(layout::prefix_key(key))) return;
    index.erase(layout::prefix_key(key));
    const std::pair owner(key.port, key.prefix.family());
    auto& [counts, incomplete] = prefixes_.at(owner);
    if (--counts.at(key.prefix.length()) == 0) counts.erase(key.prefix.length());
    if (counts.empty() && !incomplete) prefixes_.erase(owner);
    publish_lengths(key.port, key.prefix.family());
}

void PortSummaries::publish_lengths(IfIndex port, Family family) const {
    savi_summary* summary = find(port);
    if (summary == nullptr) return;
    __u32 lengths = index_is_used_ ? 0 : SAVI_SEARCH_TRIE;
    if (const auto found = prefixes_.find({port, family}); found != prefixes_.end() && index_is_used_) {
        const auto& [counts, incomplete] = found->second;
        for (auto each = counts.rbegin(); each != counts.rend(); ++each)
            lengths = lengths << 8U | (each->first + 1U);
        if (incomplete || counts.size() > sizeof(lengths)) lengths = SAVI_SEARCH_TRIE;
    }
    publish(part_of(*summary, family).prefix_lengths, lengths);
}

void PortSummaries::use_index() {
    index_is_used_ = true;
    for (const auto& summary : std::span(slots_.get(), SAVI_MAX_PORTS))
        for (const auto family : families)
            if (summary.ifindex != 0) publish_lengths(IfIndex{summary.ifindex}, family);
}

std::vector<BindingKey> PortSummaries::indexed_prefixes() const {
    std::vector<BindingKey> keys;
    PrefixIndex(index_).scan(
        [&](const auto& key, const auto& /*value*/) { keys.push_back(layout::binding_key(key)); });
    return keys;
}

bool PortSummaries::take_usage(const BindingKey& key) {
    if (const auto place = place_of(key)) return std::atomic_ref(*place->used).exchange(0) != 0;
    return !key.prefix.is_address() && take_used_flag(PrefixIndex(index_), layout::prefix_key(key));
}

Count PortSummaries::unbound_drops(IfIndex port, Family family) const {
    savi_summary* summary = find(port);
    if (summary == nullptr) return {};
    auto& dropped = part_of(*summary, family).unbound;
    return {std::atomic_ref(dropped.packets).load(), std::atomic_ref(dropped.octets).load()};
}

}  // namespace savi

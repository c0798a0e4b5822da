#include "kernel/maps/port_cache.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <atomic>
#include <cstring>

#include "kernel/maps/layout.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

constexpr std::size_t cache_bytes = sizeof(savi_port_cache) * SAVI_MAX_PORTS;

/// The programs read concurrently, and must see the writes in order.
template <class Field>
void publish(Field& field, std::type_identity_t<Field> value) {
    std::atomic_ref(field).store(value);
}

savi_family_cache& part_of(savi_port_cache& cache, Family family) {
    return family == Family::ipv4 ? cache.of_ipv4 : cache.of_ipv6;
}

/// A cached address also passes ARP, so one on standby is left out.
bool binds_to(const savi_binding& value, const savi_mac& mac) {
    return value.valid != 0 && value.standby == 0 &&
           std::ranges::any_of(
               std::span(value.macs).first(std::min<std::size_t>(value.mac_count, max_macs_per_binding)),
               [&](const savi_mac& each) { return std::ranges::equal(each.octets, mac.octets); });
}

bool has_addresses(const savi_port_cache& cache) {
    return std::ranges::any_of(cache.ipv4_bound, std::identity()) ||
           std::ranges::any_of(cache.ipv6_bound, std::identity());
}

/// Link-local addresses carry little traffic, so the few places are kept for others.
bool is_cacheable(const BindingKey& key) {
    return key.prefix.is_address() && !key.vlan.is_tagged() && !key.prefix.address().is_link_local();
}

}  // namespace

Result<std::shared_ptr<PortCache>> PortCache::open(const Programs& programs, const std::set<IfIndex>& ports) {
    void* memory =
        mmap(nullptr, cache_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, programs.fd(MapName::port_cache), 0);
    if (memory == MAP_FAILED) return Failure("cannot map the port cache: " + error_text());
    std::shared_ptr<savi_port_cache> slots(static_cast<savi_port_cache*>(memory),
                                           [](savi_port_cache* first) { munmap(first, cache_bytes); });
    auto opened = std::make_shared<PortCache>(PortCache(slots, programs.map(MapName::prefix_index)));
    for (const auto port : ports)
        if (const auto blocked = opened->slot_of(port).blocked; blocked != 0)
            opened->blocked_[port] = blocked;
    for (auto& cache : std::span(slots.get(), SAVI_MAX_PORTS)) {
        if (cache.blocked != 0) opened->publish_blocked(cache);
        if (ports.contains(IfIndex{cache.ifindex}))
            opened->check_earlier(cache, programs);
        else if (cache.ifindex != 0)
            publish(cache.ifindex, 0);
    }
    for (const auto& key : opened->indexed_prefixes())
        ++opened->prefixes_[{key.port, key.prefix.family()}].count_by_length[key.prefix.length()];
    return opened;
}

void PortCache::check_earlier(savi_port_cache& cache, const Programs& programs) {
    const IfIndex port{cache.ifindex};
    const BpfMap<savi_key4, savi_binding> bindings4(programs.map(MapName::bindings4));
    const BpfMap<savi_key6, savi_binding> bindings6(programs.map(MapName::bindings6));
    publish(cache.link, 0);
    for (const auto family : families) {
        publish(part_of(cache, family).enforces, 0);
        publish_lengths(port, family);
        for (const auto& place : places_in(cache, family)) {
            const BindingKey key{.prefix = Prefix(IpAddress(family, place.address)), .port = port};
            const auto value = family == Family::ipv4 ? bindings4.find(layout::key4(key))
                                                      : bindings6.find(layout::key6(key));
            if (!value || !binds_to(*value, cache.mac)) publish(*place.bound, 0);
        }
    }
}

PortCache::Places PortCache::places_in(savi_port_cache& cache, Family family) {
    Places places;
    const auto add = [&](auto& addresses, std::span<__u8> bound, std::span<__u8> used) {
        for (auto& address : addresses) {
            places.all.at(places.count) = {address.octets, &bound[places.count], &used[places.count]};
            ++places.count;
        }
    };
    if (family == Family::ipv4)
        add(cache.ipv4, cache.ipv4_bound, cache.ipv4_used);
    else
        add(cache.ipv6, cache.ipv6_bound, cache.ipv6_used);
    return places;
}

savi_port_cache& PortCache::slot_of(IfIndex port) const {
    return std::span(slots_.get(), SAVI_MAX_PORTS)[std::to_underlying(port) % SAVI_MAX_PORTS];
}

savi_port_cache* PortCache::find(IfIndex port) const {
    auto& slot = slot_of(port);
    return slot.ifindex == std::to_underlying(port) ? &slot : nullptr;
}

savi_port_cache* PortCache::find_or_take(IfIndex port) {
    if (auto& slot = slot_of(port); slot.ifindex == 0) {
        slot = {.blocked = slot.blocked};
        slot.of_ipv4.prefix_lengths = slot.of_ipv6.prefix_lengths = SAVI_SEARCH_TRIE;
        publish(slot.ifindex, std::to_underlying(port));
        for (const auto family : families) publish_lengths(port, family);
    }
    return find(port);
}

void PortCache::publish_blocked(savi_port_cache& slot) const {
    __u8 blocked = 0;
    for (const auto& [port, versions] : blocked_)
        if (&slot_of(port) == &slot) blocked |= versions;
    publish(slot.blocked, blocked);
}

void PortCache::put_port(IfIndex port, const savi_port& value) {
    const bool blocks_ipv4 = value.quarantine != 0 || value.block_ipv4 != 0;
    const bool blocks_ipv6 = value.quarantine != 0 || value.block_ipv6 != 0;
    const bool was_blocked = blocked_.erase(port) != 0;
    if (blocks_ipv4 || blocks_ipv6)
        blocked_[port] = (blocks_ipv4 ? SAVI_IPV4_BLOCKED : 0) | (blocks_ipv6 ? SAVI_IPV6_BLOCKED : 0);
    if (was_blocked || blocked_.contains(port)) publish_blocked(slot_of(port));
    savi_port_cache* cache = find_or_take(port);
    if (cache == nullptr) return;
    const auto validates = [&](Family family) {
        return value.savi != 0 && (family == Family::ipv4 ? value.ipv4 : value.ipv6).validating != 0;
    };
    for (const auto family : families) {
        publish(part_of(*cache, family).enforces, validates(family) && value.mode == SAVI_ENFORCE);
        publish(part_of(*cache, family).forwards, validates(family) && value.forwarding != 0);
        publish(part_of(*cache, family).quiet_until_ns, 0);
    }
    publish(cache->bridge_vlan, value.vlan_protocol != 0 ? value.pvid : 0);
    publish(cache->link,
            validates(Family::ipv4) && !blocks_ipv4 && value.mac_role == SAVI_MACS_GUEST ? value.link : 0);
}

void PortCache::erase_port(IfIndex port) {
    if (blocked_.erase(port) != 0) publish_blocked(slot_of(port));
    if (savi_port_cache* cache = find(port)) publish(cache->ifindex, 0);
}

std::optional<PortCache::Place> PortCache::place_of(const BindingKey& key) const {
    savi_port_cache* cache = is_cacheable(key) ? find(key.port) : nullptr;
    if (cache == nullptr) return std::nullopt;
    for (const auto& place : places_in(*cache, key.prefix.family()))
        if (*place.bound != 0 && std::ranges::equal(place.address, key.prefix.address().bytes()))
            return place;
    return std::nullopt;
}

void PortCache::prepare_binding(const BindingKey& key, const savi_binding& value) {
    if (const auto place = place_of(key); place && !binds_to(value, slot_of(key.port).mac))
        publish(*place->bound, 0);
}

void PortCache::put_address(const BindingKey& key, const savi_binding& value) {
    savi_port_cache* cache = is_cacheable(key) ? find_or_take(key.port) : nullptr;
    if (cache == nullptr || place_of(key)) return;
    if (value.valid != 0 && !has_addresses(*cache)) {
        for (const auto family : families) publish(part_of(*cache, family).quiet_until_ns, 0);
        cache->mac = value.macs[0];
    }
    if (!binds_to(value, cache->mac)) return;
    for (const auto& place : places_in(*cache, key.prefix.family())) {
        if (*place.bound != 0) continue;
        std::ranges::copy(key.prefix.address().bytes(), place.address.begin());
        publish(*place.used, 0);
        return publish(*place.bound, 1);
    }
}

void PortCache::put_prefix(const BindingKey& key, savi_binding value) {
    const auto entry = layout::prefix_key(key);
    const auto old = index_.find(entry);
    if (old && binds_to(*old, value.macs[0])) value.used |= old->used;
    if (old && std::memcmp(&*old, &value, sizeof(value)) == 0) return;
    auto& prefixes = prefixes_[{key.port, key.prefix.family()}];
    if (!index_.put(entry, value))
        prefixes.incomplete = true;
    else if (!old)
        ++prefixes.count_by_length[key.prefix.length()];
    publish_lengths(key.port, key.prefix.family());
}

void PortCache::put_binding(const BindingKey& key, const savi_binding& value) {
    if (key.prefix.is_address())
        put_address(key, value);
    else
        put_prefix(key, value);
}

void PortCache::erase_binding(const BindingKey& key) {
    if (const auto place = place_of(key)) publish(*place->bound, 0);
    if (key.prefix.is_address() || !index_.find(layout::prefix_key(key))) return;
    index_.erase(layout::prefix_key(key));
    const std::pair owner(key.port, key.prefix.family());
    auto& [counts, incomplete] = prefixes_.at(owner);
    if (--counts.at(key.prefix.length()) == 0) counts.erase(key.prefix.length());
    if (counts.empty() && !incomplete) prefixes_.erase(owner);
    publish_lengths(key.port, key.prefix.family());
}

void PortCache::publish_lengths(IfIndex port, Family family) const {
    savi_port_cache* cache = find(port);
    if (cache == nullptr) return;
    __u32 lengths = index_is_used_ ? 0 : SAVI_SEARCH_TRIE;
    if (const auto found = prefixes_.find({port, family}); found != prefixes_.end() && index_is_used_) {
        const auto& [counts, incomplete] = found->second;
        for (auto each = counts.rbegin(); each != counts.rend(); ++each)
            lengths = lengths << 8U | (each->first + 1U);
        if (incomplete || counts.size() > sizeof(lengths)) lengths = SAVI_SEARCH_TRIE;
    }
    publish(part_of(*cache, family).prefix_lengths, lengths);
}

void PortCache::use_index() {
    index_is_used_ = true;
    for (const auto& cache : std::span(slots_.get(), SAVI_MAX_PORTS))
        for (const auto family : families)
            if (cache.ifindex != 0) publish_lengths(IfIndex{cache.ifindex}, family);
}

std::vector<BindingKey> PortCache::indexed_prefixes() const {
    std::vector<BindingKey> keys;
    index_.scan([&](const auto& key, const auto& /*value*/) { keys.push_back(layout::binding_key(key)); });
    return keys;
}

bool PortCache::take_usage(const BindingKey& key) {
    if (const auto place = place_of(key)) return std::atomic_ref(*place->used).exchange(0) != 0;
    return !key.prefix.is_address() && take_used_flag(index_, layout::prefix_key(key));
}

Count PortCache::unbound_drops(IfIndex port, Family family) const {
    savi_port_cache* cache = find(port);
    if (cache == nullptr) return {};
    auto& dropped = part_of(*cache, family).unbound;
    return {std::atomic_ref(dropped.packets).load(), std::atomic_ref(dropped.octets).load()};
}

}  // namespace savi

// Writes the port cache and the prefix index, which duplicate the other maps for the fast path.
#pragma once

#include <map>
#include <memory>
#include <span>

#include "core/model/binding.hpp"
#include "core/model/counters.hpp"
#include "kernel/maps/programs.hpp"
#include "savi_types.h"

namespace savi {

/// Reads and clears a binding's `used` flag. If the write fails it stays set, which favours the owner.
template <class Key>
bool take_used_flag(const BpfMap<Key, savi_binding>& map, const Key& key) {
    auto value = map.find(key);
    if (!value || value->used == 0) return false;
    value->used = 0;
    std::ignore = map.put(key, *value);
    return true;
}

class PortCache {
public:
    /// Keeps an earlier savid's entries only for its `ports`, and only where the binding maps agree.
    static Result<std::shared_ptr<PortCache>> open(const Programs& programs, const std::set<IfIndex>& ports);

    void put_port(IfIndex port, const savi_port& value);
    void erase_port(IfIndex port);
    /// Call before the binding maps change, so that a kill never leaves the cache more permissive than they
    /// are.
    void prepare_binding(const BindingKey& key, const savi_binding& value);
    /// Call for each prepared binding, once it is in the binding maps.
    void put_binding(const BindingKey& key, const savi_binding& value);
    void erase_binding(const BindingKey& key);
    /// Until this call the datapath searches the trie. Every prefix must have been put by then.
    void use_index();
    [[nodiscard]] std::vector<BindingKey> indexed_prefixes() const;

    /// Whether the owner has sent from the binding since the last call.
    [[nodiscard]] bool take_usage(const BindingKey& key);
    /// Drops of unbound sources that are counted here, and not in the map of counters.
    [[nodiscard]] Count unbound_drops(IfIndex port, Family family) const;

private:
    /// A cached address.
    struct Place {
        std::span<__u8> address;
        __u8* bound = nullptr;
        __u8* used = nullptr;
    };
    struct Places {
        std::array<Place, std::max(SAVI_CACHED_IPV4, SAVI_CACHED_IPV6)> all;
        std::size_t count = 0;

        [[nodiscard]] auto begin() const { return all.begin(); }
        [[nodiscard]] auto end() const { return all.begin() + count; }
    };
    struct Prefixes {
        std::map<std::uint8_t, std::size_t, std::greater<>> count_by_length;
        /// A write to the index failed, so the trie must be searched.
        bool incomplete = false;
    };

    PortCache(std::shared_ptr<savi_port_cache> slots, MapHandle index)
        : slots_(std::move(slots)), index_(index) {}

    static Places places_in(savi_port_cache& cache, Family family);
    [[nodiscard]] savi_port_cache& slot_of(IfIndex port) const;
    /// Null if the port has no slot.
    [[nodiscard]] savi_port_cache* find(IfIndex port) const;
    savi_port_cache* find_or_take(IfIndex port);
    [[nodiscard]] std::optional<Place> place_of(const BindingKey& key) const;
    void put_address(const BindingKey& key, const savi_binding& value);
    void put_prefix(const BindingKey& key, savi_binding value);
    void publish_lengths(IfIndex port, Family family) const;
    void publish_blocked(savi_port_cache& slot) const;
    void check_earlier(savi_port_cache& cache, const Programs& programs);

    std::shared_ptr<savi_port_cache> slots_;
    BpfMap<savi_prefix_key, savi_binding> index_;
    /// The bits of savi_blocked, for each port that has any.
    std::map<IfIndex, __u8> blocked_;
    bool index_is_used_ = false;
    std::map<std::pair<IfIndex, Family>, Prefixes> prefixes_;
};

}  // namespace savi

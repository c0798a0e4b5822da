// Keeps the ports' summaries and the index of prefixes, which repeat the other maps for speed.
#pragma once

#include <map>
#include <memory>
#include <span>

#include "core/binding.hpp"
#include "core/counters.hpp"
#include "kernel/bpf_map.hpp"
#include "savi_types.h"

namespace savi {

/// Reads and clears the flag of a binding's entry. One that stays set errs on the owner's side.
template <class Key>
bool take_used_flag(const BpfMap<Key, savi_binding>& map, const Key& key) {
    auto value = map.find(key);
    if (!value || value->used == 0) return false;
    value->used = 0;
    std::ignore = map.put(key, *value);
    return true;
}

class PortSummaries {
public:
    struct Descriptors {
        int summaries = -1;
        int prefix_index = -1;
        int ports = -1;
        int bindings4 = -1;
        int bindings6 = -1;
    };

    /// Of what an earlier savid has left, it keeps what the other maps bear out. An even earlier one may have
    /// changed those alone.
    static Result<std::shared_ptr<PortSummaries>> open(const Descriptors& maps);

    void put_port(IfIndex port, const savi_port& value);
    void erase_port(IfIndex port);
    /// Before the other maps change, so that a savid which is killed leaves nothing that they forbid.
    void prepare_binding(const BindingKey& key, const savi_binding& value);
    /// For each entry that was prepared, once the other maps have taken it.
    void put_binding(const BindingKey& key, const savi_binding& value);
    void erase_binding(const BindingKey& key);
    /// Until this call the datapath searches the trie. Every prefix must have been put by then.
    void use_index();
    [[nodiscard]] std::vector<BindingKey> indexed_prefixes() const;

    /// Whether the owner has sent from the binding since the last call.
    [[nodiscard]] bool take_usage(const BindingKey& key);
    /// The frames from unbound sources that the map of counters lacks.
    [[nodiscard]] Count unbound_drops(IfIndex port, Family family) const;

private:
    /// An address in a summary.
    struct Place {
        std::span<__u8> address;
        __u8* bound = nullptr;
        __u8* used = nullptr;
    };
    struct Places {
        std::array<Place, std::max(SAVI_SUMMARY_IPV4, SAVI_SUMMARY_IPV6)> all;
        std::size_t count = 0;

        [[nodiscard]] auto begin() const { return all.begin(); }
        [[nodiscard]] auto end() const { return all.begin() + count; }
    };
    struct Prefixes {
        std::map<std::uint8_t, std::size_t, std::greater<>> count_by_length;
        /// The index has not taken one of them.
        bool incomplete = false;
    };

    PortSummaries(std::shared_ptr<savi_summary> slots, int index) : slots_(std::move(slots)), index_(index) {}

    static Places places_in(savi_summary& summary, Family family);
    [[nodiscard]] savi_summary& slot_of(IfIndex port) const;
    /// Null if the port has none.
    [[nodiscard]] savi_summary* find(IfIndex port) const;
    savi_summary* find_or_take(IfIndex port);
    [[nodiscard]] std::optional<Place> place_of(const BindingKey& key) const;
    void put_address(const BindingKey& key, const savi_binding& value);
    void put_prefix(const BindingKey& key, savi_binding value);
    void publish_lengths(IfIndex port, Family family) const;
    void check_earlier(savi_summary& summary, const Descriptors& maps);

    std::shared_ptr<savi_summary> slots_;
    int index_;
    bool index_is_used_ = false;
    std::map<std::pair<IfIndex, Family>, Prefixes> prefixes_;
};

}  // namespace savi

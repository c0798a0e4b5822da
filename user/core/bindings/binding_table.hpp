// The table that all methods share (RFC 8074 section 4), with its indexes. Storage only.
#pragma once

#include <functional>
#include <map>
#include <ranges>
#include <set>
#include <vector>

#include "core/model/binding.hpp"

namespace savi {

class BindingTable {
public:
    /// Must be true for a leading run of the keys in their order, and false for the rest.
    using IsBefore = std::function<bool(const BindingKey&)>;

    BindingTable() = default;
    BindingTable(const BindingTable&) = delete;
    BindingTable& operator=(const BindingTable&) = delete;

    void put(Binding binding);
    void erase(const BindingKey& key);

    [[nodiscard]] const Binding* find(const BindingKey& key) const;
    /// The first row for which `is_before` is false, in O(log n).
    [[nodiscard]] const Binding* first_from(const IsBefore& is_before) const;
    [[nodiscard]] const Binding* first_in_force_from(const IsBefore& is_before) const;
    /// The rows for exactly this address or prefix.
    [[nodiscard]] std::vector<const Binding*> at(const Claim& claim) const;
    /// The rows for shorter prefixes that contain the claim.
    [[nodiscard]] std::vector<const Binding*> covering(const Claim& claim) const;
    /// The rows for addresses and longer prefixes inside the claim.
    [[nodiscard]] std::vector<const Binding*> inside(const Claim& claim) const;
    [[nodiscard]] std::vector<const Binding*> on_link(const Link& link) const;
    /// Those that have rows.
    [[nodiscard]] std::vector<Link> links() const;
    [[nodiscard]] std::vector<const Binding*> on_any_link(const Prefix& prefix) const;
    [[nodiscard]] std::vector<const Binding*> on_port(IfIndex port) const;
    [[nodiscard]] std::vector<const Binding*> rows_of(const Subscriber& subscriber) const;
    /// The port's manual rows for exactly this address or prefix, in any VLAN.
    [[nodiscard]] std::vector<const Binding*> manual_on_port(IfIndex port, const Prefix& prefix) const;
    /// The rows in force for the address or a prefix that contains it, the longest first.
    [[nodiscard]] std::vector<const Binding*> owners_of(const Claim& claim) const;
    [[nodiscard]] bool is_bound_to(const Anchor& anchor, const Claim& claim) const;
    /// The links on which a row has a shorter prefix that contains this one.
    [[nodiscard]] std::set<Link> links_covering(const Prefix& prefix) const;
    [[nodiscard]] auto prefix_lengths() const { return prefix_lengths_ | std::views::keys; }

    /// True if that is a change.
    bool set_excluded(const Exclusion& exclusion, bool excluded);
    [[nodiscard]] const std::set<Exclusion>& exclusions() const { return exclusions_; }
    /// At most so many of those that lie inside the prefix, on its port and VLAN.
    [[nodiscard]] std::vector<Prefix> exclusions_inside(const Exclusion& outer,
                                                        std::size_t most = SIZE_MAX) const;

    /// The ports that hold a lease under this identity.
    [[nodiscard]] std::vector<IfIndex> ports_of(ClientId identity) const;
    /// Up to `most` of the client's leases on the port, with maybe_released leases last.
    [[nodiscard]] std::vector<const Binding*> leases_of(ClientId identity, IfIndex port,
                                                        std::size_t most) const;
    /// The row that the datapath holds for the key's port, VLAN and prefix, whatever its method.
    [[nodiscard]] const Binding* enforced(BindingKey key) const;
    [[nodiscard]] bool is_enforced(const Binding& row) const;

    /// The counts exclude pending rows, which have their own limits.
    [[nodiscard]] std::size_t count() const { return count_; }
    [[nodiscard]] std::size_t file_count() const { return file_count_; }
    [[nodiscard]] std::size_t count(IfIndex port, Family family) const;
    [[nodiscard]] std::size_t manual_count(IfIndex port, Family family) const;
    struct Tally {
        std::size_t all = 0;
        std::size_t manual = 0;
        std::size_t stored_manual = 0;
    };
    [[nodiscard]] Tally tally_of(const Subscriber& subscriber, Family family) const;
    /// The count that max_bindings limits: the port's, or on a trunk that of its fullest subscriber.
    [[nodiscard]] std::size_t highest_count(const Port& port, Family family) const;
    /// Whether the port has a manual row that neither the file nor a declaration states.
    [[nodiscard]] bool has_stored_manual(IfIndex port) const;
    /// The port's lowest manual row for a single address.
    [[nodiscard]] const Binding* first_manual(IfIndex port) const;

    [[nodiscard]] const Binding* first_to_expire() const;

    template <class Visit>
    void for_each(Visit visit) const {
        for (const auto& row : rows_) visit(row);
    }

    /// Visits the rows after `key`, or all rows, until the visitor returns false.
    template <class Visit>
    void for_each_after(const std::optional<BindingKey>& key, const Visit& visit) const {
        for (auto row = key ? rows_.upper_bound(*key) : rows_.begin(); row != rows_.end() && visit(*row);)
            ++row;
    }

private:
    struct ByKey {
        using is_transparent = void;
        bool operator()(const Binding& a, const Binding& b) const { return a.key < b.key; }
        bool operator()(const Binding& a, const BindingKey& b) const { return a.key < b; }
        bool operator()(const BindingKey& a, const Binding& b) const { return a < b.key; }
        bool operator()(const Binding& a, const IsBefore& is_before) const { return is_before(a.key); }
        bool operator()(const Binding* a, const Binding* b) const { return a->key < b->key; }
        bool operator()(const Binding* a, const IsBefore& is_before) const { return is_before(a->key); }
    };
    struct ByClaim {
        using is_transparent = void;
        bool operator()(const Binding* a, const Binding* b) const;
        bool operator()(const Binding* a, const Claim& b) const {
            return std::is_lt(order_of(*a, b.link, b.prefix));
        }
        /// Compares claims without copying them.
        [[gnu::flatten]] static std::strong_ordering order_of(const Binding& row, const Link& link,
                                                              const Prefix& prefix) {
            return row.link != link ? row.link <=> link : row.key.prefix <=> prefix;
        }
    };
    struct ByExpiry {
        bool operator()(const Binding* a, const Binding* b) const;
    };
    struct ByClient {
        ClientId identity;
        IfIndex port;
        bool maybe_released = false;
        const Binding* row = nullptr;
        auto operator<=>(const ByClient&) const = default;
    };
    struct ByVlan {
        using is_transparent = void;
        using Place = std::pair<IfIndex, Vlan>;
        static Place place_of(const Binding* row) { return {row->key.port, row->key.vlan}; }
        bool operator()(const Binding* a, const Binding* b) const {
            return place_of(a) != place_of(b) ? place_of(a) < place_of(b) : a->key < b->key;
        }
        bool operator()(const Binding* a, const Place& b) const { return place_of(a) < b; }
    };

    void tally(const Binding& row, Transition transition);

    std::set<Binding, ByKey> rows_;
    std::set<const Binding*, ByKey> in_force_;
    std::set<const Binding*, ByClaim> by_claim_;
    std::set<const Binding*, ByExpiry> by_expiry_;
    std::set<ByClient> by_client_;
    /// Only the rows that have a tag.
    std::set<const Binding*, ByVlan> by_vlan_;
    std::map<std::pair<IfIndex, Family>, Tally> tallies_;
    std::map<std::uint8_t, std::size_t> prefix_lengths_;
    std::set<Exclusion> exclusions_;
    std::size_t count_ = 0;
    std::size_t file_count_ = 0;
};

}  // namespace savi

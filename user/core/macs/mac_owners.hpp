// Keeps the datapath's MAC maps in step with the bindings, declarations and quotas. A binding hit skips the
// MAC lookup, so a binding in force must name only MACs that its port may use.
#pragma once

#include "core/bindings/arbiter.hpp"
#include "core/macs/lost_macs.hpp"

namespace savi {

struct MacOwnersUses {
    const DatapathQueries& datapath_;
    const Ports& ports_;
    const BindingTable& table_;
    const GuestTable& guests_;
    MacTable& macs_;
    StaleMacs& stale_;
    const Blocks& blocks_;
    Effects& effects_;
    Arbiter& arbiter_;
    LostMacs& lost_macs_;
};

class MacOwners : MacOwnersUses {
public:
    /// As in a bridge, an unbound MAC ages out after this much silence.
    static constexpr Duration ageing_time = std::chrono::minutes(5);
    /// A full port evicts only MACs silent for this long, which limits how fast a guest can fill the FDB.
    static constexpr Duration least_silence = std::chrono::minutes(1);
    /// Without max_macs, a port's quota of unbound MACs is its max_bindings, but at least this.
    static constexpr std::uint32_t least_unbound = 16;
    /// On all ports. The kernel's map has that much room beside the MACs of the bindings.
    static constexpr std::size_t most_unbound = 65536;

    enum class Reservation : std::uint8_t { none, host, guest, macvtap };
    enum class Origin : std::uint8_t { datapath, forwarding_table };

    explicit MacOwners(const MacOwnersUses& uses) : MacOwnersUses(uses) {}

    void on_port(const Port* before, const Port& port);
    /// Call after the port's bindings are removed, but before the port is.
    void on_port_removed(const Port& port);
    /// The datapath has given the port a free MAC, or passed a static MAC that another port holds.
    void on_seen(const MacKey& key, const Port& port);
    /// Takes over a MAC that was learned without savid.
    void adopt(const MacKey& key, IfIndex port, Origin origin);

    /// Whether the MAC is declared for the port's guest, or named by one of its manual bindings.
    [[nodiscard]] bool is_static_mac(const MacKey& key, IfIndex port) const;
    [[nodiscard]] Contender contender(const MacKey& key, const Port& port) const;
    /// Copies of the port's rows in force that name the MAC.
    [[nodiscard]] std::vector<Binding> rows_of(const MacKey& key, IfIndex port) const;
    [[nodiscard]] Reservation reservation_of(const MacKey& key) const;
    /// max_macs, or without that the most MACs with no binding.
    [[nodiscard]] static std::uint32_t limit_of(const Port& port);
    /// The same for each subscriber of a trunk, which the datapath counts by itself.
    [[nodiscard]] static std::uint32_t limit_of_subscriber(const Port& port);
    /// How many more MACs the port may learn. Negative after a limit has been lowered.
    [[nodiscard]] std::int64_t quota(const Port& port) const;
    [[nodiscard]] const std::map<FixedMac, FixedMacUse>& fixed() const { return fixed_; }

    /// With no port, the MAC becomes free.
    void give(const MacKey& key, IfIndex port);
    /// Takes the MAC from the port, with the bindings that were learned for it.
    void evict(const MacKey& key, IfIndex port, Time now);

    /// Applies the stale entries. Returns the ports with learned bindings for another port's MAC.
    std::vector<MacTable::Key> update(Time now);
    void suspend_trimming() { overfull_.emplace(); }
    void resume_trimming() { stale_.ports.merge(std::exchange(overfull_, {}).value()); }

    void advance(Time now);
    [[nodiscard]] Time next_due() const { return sweeps_.next_due(); }

private:
    /// Whether half the quota of unbound MACs is used. They then age faster, before a newcomer is refused.
    [[nodiscard]] bool is_crowded(const Port& port) const;
    void touch_all(const Port& port);
    void touch_declared_on(const Port& bridge);
    void choose_holder(const MacKey& key, std::vector<MacTable::Key>& rivals, Time now);
    void update_fixed(const MacAddress& mac);
    void trim(const Port& port, Time now);
    void update_quota(const Port& port, Time now);

    /// The MACs of this host's bridges and their members.
    std::multiset<FixedMac> own_;
    /// Each macvtap, with the MAC that it shares with its guest.
    std::set<FixedMac> macvtaps_;
    std::map<FixedMac, FixedMacUse> fixed_;
    /// What is left of the quota last written to the datapath.
    std::map<IfIndex, std::int64_t> quota_left_;
    ExpiringMap<IfIndex, std::monostate> sweeps_;
    /// The ports whose limit has been lowered since they were last trimmed.
    std::set<IfIndex> lowered_;
    /// Set while trimming is suspended: the ports that have too many MACs.
    std::optional<std::set<IfIndex>> overfull_;
};

}  // namespace savi

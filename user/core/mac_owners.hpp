// Keeps the datapath's view of the MACs in step with the bindings, the declarations and the limits. Its rule
// is that a binding in force names only MACs which its port may use, since the datapath then checks no
// further.
#pragma once

#include "core/arbiter.hpp"

namespace savi {

class MacOwners {
public:
    /// Like a bridge, it forgets a MAC that has no binding and has been silent for this long.
    static constexpr Duration ageing_time = std::chrono::minutes(5);
    /// At a port's limit, only a MAC that has been silent for this long makes room. That bounds how fast a
    /// guest can fill the forwarding tables.
    static constexpr Duration least_silence = std::chrono::minutes(1);
    /// Without max_macs, a port may have as many MACs with no binding as it may have bindings, or else these.
    static constexpr std::uint32_t least_unbound = 16;

    enum class Reservation : std::uint8_t { none, host, guest };
    enum class Origin : std::uint8_t { datapath, forwarding_table };

    MacOwners(Context& context, Arbiter& arbiter) : context_(context), arbiter_(arbiter) {}

    void on_port(const Port* before, const Port& port);
    /// While the port is still in the model, and after its bindings have gone.
    void on_port_removed(const Port& port);
    /// The datapath has given the port a free MAC, or the MAC is there by right though another port holds it.
    void on_seen(const MacKey& key, const Port& port);
    /// One that savid has not seen come.
    void adopt(const MacKey& key, IfIndex port, Origin origin);

    /// Whether it is declared for the port's guest, or named by one of its manual bindings.
    [[nodiscard]] bool is_entitled(const MacKey& key, IfIndex port) const;
    [[nodiscard]] Reservation reservation_of(const MacKey& key) const;
    /// How many more MACs the port may learn. It is negative after a limit has been lowered.
    [[nodiscard]] std::int64_t room(const Port& port) const;
    [[nodiscard]] const std::map<FixedMac, FixedMacUse>& fixed() const { return fixed_; }

    /// With no port, the MAC becomes free.
    void give(const MacKey& key, IfIndex port);
    /// Takes the MAC from the port, with the bindings that were learned for it.
    void evict(const MacKey& key, IfIndex port, Time now);

    /// Follows what has changed. Returns the ports that have learned bindings for a MAC that another one
    /// holds.
    std::vector<MacTable::Key> update(Time now);
    void advance(Time now);
    [[nodiscard]] Time next_due() const { return sweeps_.next_due(); }

private:
    /// Half of its room for MACs with no binding is used. It then makes room before a newcomer is refused.
    [[nodiscard]] bool is_crowded(const Port& port) const;
    void touch_all(const Port& port);
    void touch_declared_on(const Port& segment);
    void choose_holder(const MacKey& key, std::vector<MacTable::Key>& rivals, Time now);
    void update_fixed(const MacAddress& mac);
    void trim(const Port& port, Time now);
    void update_room(const Port& port, Time now);

    Context& context_;
    Arbiter& arbiter_;
    /// Those of this host's bridges and their members.
    std::multiset<FixedMac> own_;
    std::map<FixedMac, FixedMacUse> fixed_;
    /// What is left of the room that the datapath was last given.
    std::map<IfIndex, std::int64_t> room_left_;
    ExpiringMap<IfIndex, std::monostate> sweeps_;
};

}  // namespace savi

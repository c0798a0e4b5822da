// Which guest port has which source MAC, with the indexes. Storage only.
#pragma once

#include "core/model/port.hpp"
#include "util/time.hpp"

namespace savi {

/// An entry of a bridge's forwarding table. A bridge that does not filter VLANs has one for all of them.
struct MacKey {
    MacAddress mac;
    VlanId vlan = VlanId::none;
    IfIndex bridge = IfIndex::none;
    auto operator<=>(const MacKey&) const = default;
};

inline MacKey mac_key(const Port& port, Vlan seen, const MacAddress& mac) {
    return {mac, port.vlans ? port.wire_of(seen).vlan.outer : VlanId::none, port.bridge};
}

/// What ties a MAC to a port.
struct MacUse {
    /// The bindings in force that name the MAC.
    std::uint32_t bindings = 0;
    /// How many of those bindings are manual.
    std::uint32_t manual : 30 = 0;
    /// The datapath gives the MAC to this port. True for at most one port.
    bool held : 1 = false;
    /// A static MAC: declared for the port's guest, or named by a manual binding.
    bool fixed : 1 = false;

    [[nodiscard]] bool is_empty() const { return bindings == 0 && !held; }
    bool operator==(const MacUse&) const = default;
};

class MacTable {
public:
    using Key = std::pair<MacKey, IfIndex>;

    struct Tally {
        std::size_t all = 0;
        std::size_t fixed = 0;
        /// MACs that are neither static nor bound.
        std::size_t unbound = 0;
    };

    /// An empty use removes the entry.
    void put(const Key& key, MacUse use);
    [[nodiscard]] MacUse find(const Key& key) const;
    [[nodiscard]] IfIndex holder(const MacKey& key) const;
    [[nodiscard]] std::vector<IfIndex> ports_of(const MacKey& key) const;
    /// In every VLAN and on every link.
    [[nodiscard]] std::vector<Key> uses_of(const MacAddress& mac) const;
    [[nodiscard]] std::vector<MacKey> unbound_on(IfIndex port) const;
    [[nodiscard]] Tally tally(IfIndex port) const;
    [[nodiscard]] std::size_t unbound_count() const { return unbound_count_; }
    [[nodiscard]] const std::map<Key, MacUse>& all() const { return uses_; }

private:
    std::map<Key, MacUse> uses_;
    /// Bound MACs need no index: the port's bindings list them.
    std::set<std::pair<IfIndex, MacKey>> unbound_;
    std::map<IfIndex, Tally> tallies_;
    std::size_t unbound_count_ = 0;
};

/// What has changed since MacOwners last brought the datapath up to date.
struct StaleMacs {
    std::set<MacTable::Key> uses;
    /// The MACs whose declarations have changed.
    std::set<MacAddress> declarations;
    std::set<IfIndex> ports;
};

/// What the datapath knows of a MAC on a guest port.
struct MacHolder {
    IfIndex port = IfIndex::none;
    /// Not updated by plain data from a bound source.
    Time seen = Time::min();
};

/// What the datapath knows of a MAC behind an upstream port, or on this host.
struct UpstreamHost {
    IfIndex port = IfIndex::none;
    Time seen = Time::min();
    /// When it last acted as a router or a DHCP server.
    Time served = Time::min();
    std::vector<IpAddress> addresses;
    /// The VLAN of those addresses, as the port sees it.
    Vlan vlan;
};

}  // namespace savi

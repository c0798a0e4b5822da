// Follows the interfaces and addresses of this network namespace.
#pragma once

#include <map>
#include <memory>
#include <set>

#include "core/model/link_facts.hpp"
#include "kernel/netlink/ovs_port.hpp"

struct nlmsghdr;

namespace savi {

namespace netlink {
class Socket;
}

enum class Mtu : std::uint32_t {};
enum class NamespaceId : std::int32_t {};

struct Interface {
    IfIndex index = IfIndex::none;
    std::string name;
    std::vector<std::string> altnames;
    /// "veth", "bridge" and so on. Empty for a NIC.
    std::string kind;
    IfIndex master = IfIndex::none;
    /// The parent of a VLAN device.
    IfIndex lower = IfIndex::none;
    VlanId vlan_id = VlanId::none;
    /// Of a macvtap or macvlan, if that is in this namespace.
    IfIndex parent = IfIndex::none;
    /// A veth's peer, and the peer's netnsid if it is in another namespace.
    IfIndex peer = IfIndex::none;
    std::optional<NamespaceId> peer_namespace;
    MacAddress mac;
    Mtu mtu{};
    bool ethernet = false;
    /// Loopback frames have an Ethernet header too.
    bool loopback = false;
    bool running = false;
    std::uint32_t carrier_ups = 0;
    bool promiscuous = false;
    bool blocked = false;
    bool filters_vlans = false;
    /// A tap with a virtio header.
    bool has_vnet_header = false;
    VlanId default_pvid = VlanId::none;
    VlanMembership vlans;
    bool is_in_ovs_datapath = false;
    std::optional<OvsPort> ovs;
    /// The device of that port's bridge, if it exists.
    IfIndex ovs_bridge = IfIndex::none;

    [[nodiscard]] bool is_bridge() const { return kind == "bridge"; }
    [[nodiscard]] bool is_ovs_bridge() const { return ovs && ovs->bridge == name; }
    /// The Linux or Open vSwitch bridge that it is a member of, or any other master.
    [[nodiscard]] IfIndex switch_index() const { return ovs && !is_ovs_bridge() ? ovs_bridge : master; }
    [[nodiscard]] bool is_macvtap() const { return kind == "macvtap"; }
    /// The kinds of interface that managers put on a bridge for their guests.
    [[nodiscard]] bool is_tap_or_veth() const { return kind == "tun" || kind == "veth"; }
    bool operator==(const Interface&) const = default;
};

struct InterfaceChanges {
    /// Interfaces that were added, removed or changed, or whose tc filters changed.
    std::set<IfIndex> interfaces;
    /// Those of them that are new, though an earlier interface may have had their index.
    std::set<IfIndex> created;
    bool addresses = false;
    bool overrun = false;
    /// A bridge's default PVID changed. The kernel sends no notification for the affected ports.
    bool default_pvid = false;
};

class Interfaces {
public:
    /// Queries each expected interface by ifindex if the dump omits it.
    static Result<Interfaces> open(const std::set<IfIndex>& expected = {});
    /// A fixed set, for tests. It cannot be polled.
    static Interfaces of(std::map<IfIndex, Interface> all);
    /// Readable when poll has work.
    [[nodiscard]] int fd() const;
    /// Applies pending notifications. After an overrun, it dumps everything again.
    InterfaceChanges poll();
    /// Polls, and repeats the dumps that were incomplete.
    InterfaceChanges refresh();
    /// Unset if savi does not follow Open vSwitch.
    InterfaceChanges set_ovs_ports(std::optional<OvsPorts> ports);
    [[nodiscard]] const OvsPorts& ovs_ports() const { return state_.ovs; }
    /// The last dump may have missed an interface or its VLANs. Notifications are still applied.
    [[nodiscard]] bool links_are_stale() const { return stale_links_; }
    [[nodiscard]] bool is_stale() const { return stale_links_ || stale_addresses_; }

    [[nodiscard]] const std::map<IfIndex, Interface>& all() const { return state_.interfaces; }
    [[nodiscard]] const Interface* find(IfIndex index) const;
    [[nodiscard]] const Interface* find(std::string_view name) const;
    [[nodiscard]] std::vector<const Interface*> macvtaps_of(IfIndex parent) const;
    /// Whether the veth's peer belongs to this host: it has an address here, or is in Open vSwitch.
    [[nodiscard]] bool leads_to_host(const Interface& veth) const;
    /// The interface of the link that this host is on by the given one, and the host's tag there.
    [[nodiscard]] Link link_behind(const Interface& interface) const;
    [[nodiscard]] std::set<HostAddress> host_addresses() const;
    [[nodiscard]] std::set<HostPrefix> bridge_prefixes() const;

private:
    struct State {
        std::map<IfIndex, Interface> interfaces;
        /// Each address with its interface and subnet, and whether it is autoconfigured.
        std::set<std::tuple<IfIndex, IpAddress, Prefix, bool>> addresses;

        /// Each macvtap, behind its parent.
        std::set<std::pair<IfIndex, IfIndex>> macvtaps;
        OvsPorts ovs;
        std::map<std::string, IfIndex> ovs_bridges;

        /// Gives the interface what the database says of it. True if that has changed.
        bool join_ovs(Interface& interface) const;
        void join_all_ovs(InterfaceChanges& changes);
        /// For an interface that has come, changed or gone: updates the indexes, and notes whom else that
        /// changes.
        void follow_relatives(IfIndex index, const Interface& before, InterfaceChanges& changes);
        void apply(const nlmsghdr& message, InterfaceChanges& changes);
        void apply_link(const nlmsghdr& message, InterfaceChanges& changes);
        void apply_address(const nlmsghdr& message, InterfaceChanges& changes);
        /// Null unless the interface is a veth with both ends in this namespace.
        [[nodiscard]] const Interface* local_peer(IfIndex index) const;
    };

    std::expected<void, int> read_links(InterfaceChanges& changes);
    std::expected<void, int> read_bridge_ports(InterfaceChanges& changes);
    std::expected<void, int> read_addresses(InterfaceChanges& changes);
    std::expected<void, int> read_link(IfIndex index, InterfaceChanges& changes);
    Result<> read_stale(InterfaceChanges& changes);

    std::shared_ptr<netlink::Socket> events_;
    State state_;
    bool stale_links_ = true;
    bool stale_addresses_ = true;
};

}  // namespace savi

// Follows the interfaces and addresses of this network namespace.
#pragma once

#include <map>
#include <memory>
#include <set>

#include "core/model/link_facts.hpp"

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

    [[nodiscard]] bool is_bridge() const { return kind == "bridge"; }
    /// The kinds of interface that managers create for guests.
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
    static Interfaces of(std::map<IfIndex, Interface> all) {
        Interfaces fixed;
        fixed.state_.interfaces = std::move(all);
        fixed.stale_links_ = fixed.stale_addresses_ = false;
        return fixed;
    }
    /// Readable when poll has work.
    [[nodiscard]] int fd() const;
    /// Applies pending notifications. After an overrun, it dumps everything again.
    InterfaceChanges poll();
    /// Polls, and repeats the dumps that were incomplete.
    InterfaceChanges refresh();
    /// The last dump may have missed an interface or its VLANs. Notifications are still applied.
    [[nodiscard]] bool links_are_stale() const { return stale_links_; }
    [[nodiscard]] bool is_stale() const { return stale_links_ || stale_addresses_; }

    [[nodiscard]] const std::map<IfIndex, Interface>& all() const { return state_.interfaces; }
    [[nodiscard]] const Interface* find(IfIndex index) const;
    [[nodiscard]] const Interface* find(std::string_view name) const;
    /// Whether the veth's peer belongs to this host: it has an address here, or is in Open vSwitch.
    [[nodiscard]] bool leads_to_host(const Interface& veth) const;
    [[nodiscard]] std::set<HostAddress> host_addresses() const;
    [[nodiscard]] std::set<HostPrefix> bridge_prefixes() const;

private:
    struct State {
        std::map<IfIndex, Interface> interfaces;
        /// Each address with its interface and subnet, and whether it is autoconfigured.
        std::set<std::tuple<IfIndex, IpAddress, Prefix, bool>> addresses;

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

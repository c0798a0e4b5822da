// Follows the interfaces and addresses of this network namespace.
#pragma once

#include <map>
#include <memory>
#include <set>

#include "core/link_facts.hpp"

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
    /// "veth", "bridge" and so on. Empty for a NIC.
    std::string kind;
    IfIndex master = IfIndex::none;
    /// Beneath a VLAN device.
    IfIndex lower = IfIndex::none;
    VlanId vlan_id = VlanId::none;
    /// The other end of a veth, and the ID of its namespace if that is another.
    IfIndex peer = IfIndex::none;
    std::optional<NamespaceId> peer_namespace;
    MacAddress mac;
    Mtu mtu{};
    bool ethernet = false;
    /// Its frames have an Ethernet header too.
    bool loopback = false;
    bool running = false;
    std::uint32_t carrier_ups = 0;
    bool promiscuous = false;
    bool blocked = false;
    bool filters_vlans = false;
    VlanId default_pvid = VlanId::none;
    VlanMembership vlans;

    [[nodiscard]] bool is_bridge() const { return kind == "bridge"; }
    /// The kinds that managers make for their guests.
    [[nodiscard]] bool is_tap_or_veth() const { return kind == "tun" || kind == "veth"; }
    bool operator==(const Interface&) const = default;
};

struct InterfaceChanges {
    /// Came, went, changed, or had a filter changed.
    std::set<IfIndex> interfaces;
    bool addresses = false;
    bool overrun = false;
    /// The kernel tells of this for the bridge, but not for each port that it affects.
    bool default_pvid = false;
};

class Interfaces {
public:
    /// Makes sure of the expected ones, even if a dump leaves them out.
    static Result<Interfaces> open(const std::set<IfIndex>& expected = {});
    /// Readable when poll has work.
    [[nodiscard]] int fd() const;
    /// Takes in what the kernel has announced. If some of that was lost, it reads everything anew.
    InterfaceChanges poll();
    /// Reads again what is stale.
    InterfaceChanges refresh();
    /// An interface may be missing, or the VLANs of one. What the kernel announces is still followed.
    [[nodiscard]] bool links_are_stale() const { return stale_links_; }
    [[nodiscard]] bool is_stale() const { return stale_links_ || stale_addresses_; }

    [[nodiscard]] const std::map<IfIndex, Interface>& all() const { return state_.interfaces; }
    [[nodiscard]] const Interface* find(IfIndex index) const;
    [[nodiscard]] const Interface* find(std::string_view name) const;
    /// A veth whose other end is this host's own: it has an address here, or is in Open vSwitch.
    [[nodiscard]] bool leads_to_host(const Interface& veth) const;
    [[nodiscard]] std::set<HostAddress> host_addresses() const;
    [[nodiscard]] std::set<HostPrefix> bridge_prefixes() const;

private:
    struct State {
        std::map<IfIndex, Interface> interfaces;
        /// Each with the prefix of its subnet.
        std::set<std::tuple<IfIndex, IpAddress, Prefix>> addresses;

        void apply(const nlmsghdr& message, InterfaceChanges& changes);
        void apply_link(const nlmsghdr& message, InterfaceChanges& changes);
        void apply_address(const nlmsghdr& message, InterfaceChanges& changes);
        /// Null unless it is a veth with both ends here.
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

// Ports, links and anchors.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "core/model/manager.hpp"
#include "core/model/port_policy.hpp"
#include "core/model/source.hpp"
#include "core/model/wiring.hpp"

namespace savi {

/// Where an address must be unique: one VLAN of a bridge or of a routed port. On a bridge with a trunk of
/// subscribers, all VLANs are one link.
struct Link {
    IfIndex bridge = IfIndex::none;
    Vlan vlan;
    auto operator<=>(const Link&) const = default;
};

/// Who may use an address. The VLAN is as the port sees it, so its PVID counts as untagged.
struct Anchor {
    IfIndex port = IfIndex::none;
    Vlan vlan;
    MacAddress mac;

    /// Whether both are behind one port, in one VLAN.
    [[nodiscard]] bool is_beside(const Anchor& other) const {
        return port == other.port && vlan == other.vlan;
    }
    auto operator<=>(const Anchor&) const = default;
};

/// What has limits of its own: a port, or one VLAN of a trunk of subscribers.
struct Subscriber {
    IfIndex port = IfIndex::none;
    /// Unset for the whole port.
    std::optional<Vlan> vlan;

    [[nodiscard]] bool has(Vlan seen) const { return vlan.value_or(seen) == seen; }
    auto operator<=>(const Subscriber&) const = default;
};

enum class Role : std::uint8_t {
    member,  ///< of a guarded bridge, or a macvtap or its parent
    routed,
    bridge,   ///< the bridge device, which stands for this host
    watched,  ///< no source validation, only PortPolicy::checks
};
std::string_view to_string(Role role);

struct VlanRange {
    VlanId first = VlanId::none;
    VlanId last = VlanId::none;
    /// The bridge takes the tag off frames that leave by the port.
    bool untagged = false;
    bool operator==(const VlanRange&) const = default;
};

/// The VLANs of a port on a bridge that filters them.
struct VlanMembership {
    VlanId pvid = VlanId::none;
    std::vector<VlanRange> ranges;
    bool service_tags = false;  ///< the bridge uses 802.1ad
    bool operator==(const VlanMembership&) const = default;
};

/// What the kernel says of an interface, and its place in the topology.
struct PortFacts {
    IfIndex index = IfIndex::none;
    std::string name;
    std::vector<std::string> altnames;
    Role role = Role::member;
    Wiring wiring;
    /// A routed or watched port is its own bridge, and so is the parent of macvtaps.
    IfIndex bridge = IfIndex::none;
    std::string bridge_name;
    /// Of a routed port, if it is in one.
    IfIndex vrf = IfIndex::none;
    /// On a bridge or routed port, the source MAC of the frames that savid sends there.
    MacAddress mac;
    /// Has carrier, and is not blocked by the spanning tree.
    bool up = true;
    /// The kernel announces a short flap as one change, which only this count shows.
    std::uint32_t carrier_ups = 0;
    std::optional<VlanMembership> vlans;
    /// Its bridge has a trunk of subscribers, so all VLANs are one link.
    bool is_on_one_link = false;
    /// A tap, veth or macvtap, which a manager makes for one guest, and whose name it may give to the next.
    bool is_guest_device = false;
    /// A veth whose other end is this host's.
    bool leads_to_host = false;
    /// A tap with a virtio header, as hypervisors open it. A VPN's has none.
    bool is_vm_tap = false;
    /// The missing uplink whose place this port has taken, if any.
    std::string replaces;
    /// The MAC that the manager gave the guest, if the interface shows it. libvirt's taps hide the first
    /// octet, which is zero here.
    std::optional<MacAddress> peer_mac;
    /// peer_mac was read before the guest could change it.
    bool peer_mac_is_certain = false;

    /// Whether it is a port in the sense of SAVI, with attributes and bindings.
    [[nodiscard]] bool has_anchors() const { return role == Role::member || role == Role::routed; }
    [[nodiscard]] bool has_peer(const MacAddress& guest) const;
    /// Whether it is the name of the port, or one of its altnames.
    [[nodiscard]] bool is_called(std::string_view other) const;
    /// Unset unless its bridge filters VLANs.
    [[nodiscard]] std::optional<bool> has_service_tags() const {
        return vlans ? std::optional(vlans->service_tags) : std::nullopt;
    }
    [[nodiscard]] VlanId pvid() const { return vlans ? vlans->pvid : VlanId::none; }
    [[nodiscard]] Link link_of(Vlan seen) const;
    /// The bridge's VLAN that frames with these tags travel in. It is their link, unless is_on_one_link.
    [[nodiscard]] Link wire_of(Vlan seen) const;
    /// The reverse of wire_of.
    [[nodiscard]] Vlan seen_as(Vlan of_link) const;
    /// The tags with which the link's frames leave by the port. They may differ from the ingress tags.
    [[nodiscard]] Vlan egress_tags(Vlan of_link) const;
    [[nodiscard]] bool carries(const Link& link) const;
    bool operator==(const PortFacts&) const = default;
};

/// Whether they are equal, apart from the first octet if libvirt's tap hides that in either.
bool may_be_one_mac(const MacAddress& one, const MacAddress& other);

/// Who is on a port.
struct AttachedGuest {
    /// The declared guest that has the port to itself, or empty.
    std::string id;
    /// Only the guest's own frames identify it, so settings that would loosen the filter do not apply yet.
    bool unverified = false;
    /// What was given to the port's name was made for another guest, or the guest has yet to show who it is.
    PerOrigin<bool> withheld;
    /// While anything is withheld: the MAC that the guest has shown, if any.
    std::optional<MacAddress> mac;
    std::string name;
    Manager manager = Manager::none;
    /// It has a binding as a member of a VRRP group.
    bool vrrp = false;
    /// The links of its other NICs.
    std::vector<Link> other_links;
    /// Another port name under which the guest with this MAC was put in quarantine, or empty.
    std::string quarantined_as;

    [[nodiscard]] bool is_awaited() const { return (withheld.file || withheld.runtime) && !mac; }
    /// Whether a manual binding on its port is withheld. One that names the guest's own MAC is not.
    [[nodiscard]] bool lacks(Source source, const std::vector<MacAddress>& macs) const;
    bool operator==(const AttachedGuest&) const = default;
};

/// Computed in this order: the facts, then the guest on it, then the policy for both.
struct Port : PortFacts {
    AttachedGuest guest;
    PortPolicy policy;

    /// The attribute of RFC 7513 section 4.2.5: a source of this IP version needs a binding.
    [[nodiscard]] bool validates(Family family) const { return policy[family].validating; }
    /// The port is on the perimeter for either IP version, so savi guards its source MACs.
    [[nodiscard]] bool is_guest_facing() const {
        return has_anchors() && (validates(Family::ipv4) || validates(Family::ipv6));
    }
    /// The port leads into the perimeter. savid probes there for hosts that it has no bindings for.
    [[nodiscard]] bool is_upstream(Family family) const { return !validates(family); }
    [[nodiscard]] bool has_subscribers() const {
        return has_anchors() && policy.subscribers == Subscribers::vlan;
    }
    [[nodiscard]] Subscriber subscriber(Vlan seen) const {
        return {index, has_subscribers() ? std::optional(seen) : std::nullopt};
    }
    /// On a trunk of subscribers, max_macs is for each of them, and the port has none.
    [[nodiscard]] std::uint32_t max_macs_of_port() const { return has_subscribers() ? 0 : policy.max_macs; }
    /// Its name for a log line, with that of its guest.
    [[nodiscard]] std::string described() const;
    [[nodiscard]] bool is_monitored() const { return policy.mode == Mode::monitor; }
    /// Whether any check runs on the port. A bridge device usually has none.
    [[nodiscard]] bool is_checked() const { return has_anchors() || policy.checks.any(); }
    /// By bindings, or by the rules of a tunnel.
    [[nodiscard]] bool checks_sources() const { return is_guest_facing() || policy.checks.map_e; }
    /// False for a trusted port, on which savi only listens.
    [[nodiscard]] bool drops_frames() const {
        return policy.checks.any() || policy.quarantine ||
               (has_anchors() && !(policy.ipv4.trust && policy.ipv6.trust));
    }
    bool operator==(const Port&) const = default;
};

/// The old and the new name of each port.
using Renames = std::vector<std::pair<std::string, std::string>>;

class Ports {
public:
    void put(const Port& port);
    void erase(IfIndex index);
    [[nodiscard]] const Port* find(IfIndex index) const;
    [[nodiscard]] const Port* find(std::string_view name) const;
    [[nodiscard]] const std::map<IfIndex, Port>& all() const { return ports_; }
    /// The source MAC of savid's frames on the link.
    [[nodiscard]] MacAddress own_mac(const Link& link) const;
    /// Whether the anchor's port is still there, and on that link.
    [[nodiscard]] bool is_present(const Anchor& anchor, const Link& link) const;
    /// Unset if the bridge itself would discard the anchor's frames.
    [[nodiscard]] std::optional<Link> link_of(const Anchor& anchor) const;
    /// The VLAN in which to send to the link on the anchor's behalf.
    [[nodiscard]] Link wire_of(const Anchor& anchor, const Link& link) const;
    [[nodiscard]] Subscriber subscriber_of(const Anchor& anchor) const;
    /// The upstream members of a link that are up.
    [[nodiscard]] std::vector<const Port*> upstream(const Link& link, Family family) const;
    /// The ports with `forwarding`, and those with `router_advertisements`.
    [[nodiscard]] const std::set<IfIndex>& forwarders() const { return forwarders_; }
    [[nodiscard]] const std::set<IfIndex>& advertisers() const { return advertisers_; }
    /// Whether an address must be unique across both. The routed ports of one routing table share a space.
    [[nodiscard]] bool share_addresses(const Link& one, const Link& other) const;

private:
    std::map<IfIndex, Port> ports_;
    std::map<std::string, IfIndex, std::less<>> names_;
    std::set<IfIndex> upstream_;
    std::set<IfIndex> forwarders_;
    std::set<IfIndex> advertisers_;
};

}  // namespace savi

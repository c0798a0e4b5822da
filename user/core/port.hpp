// Ports, links and anchors.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "net/address.hpp"

namespace savi {

/// Where an address must be unique: one VLAN of a bridge or of a routed port.
struct Link {
    IfIndex segment = IfIndex::none;
    Vlan vlan;
    auto operator<=>(const Link&) const = default;
};

/// Who may use an address. The VLAN is as the port sees it, so its PVID counts as untagged.
struct Anchor {
    IfIndex port = IfIndex::none;
    Vlan vlan;
    MacAddress mac;
    auto operator<=>(const Anchor&) const = default;
};

/// RFC 7513 section 4.2, and the limit of section 11.5.
struct Attributes {
    bool trust = false;
    bool dhcp_trust = false;
    bool dhcp_snooping = false;
    bool data_snooping = false;
    bool validating = false;
    std::uint32_t max_bindings = 0;
    bool operator==(const Attributes&) const = default;
};

enum class Role : std::uint8_t {
    member,  ///< of a guarded bridge
    routed,
    bridge,   ///< the bridge device, which stands for this host
    watched,  ///< not for its sources, but only by the checks below
};
std::string_view to_string(Role role);

/// What runs on an interface besides SAVI.
struct Checks {
    bool map_e = false;
    /// It is a customer edge, which may learn its rules by DHCPv6.
    bool map_e_dhcp = false;
    bool udplite = false;
    /// No other watched interface sees the same datagrams of this host.
    bool udplite_for_host = false;
    bool forces = false;

    [[nodiscard]] bool any() const { return map_e || udplite || forces; }
    /// As `port list` shows them.
    [[nodiscard]] std::vector<std::string_view> names() const;
    bool operator==(const Checks&) const = default;
};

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

/// The declared guest that has a port to itself.
struct Tenant {
    std::string guest;
    /// Only the guest's own frames say that it is the one. Settings that would loosen the filter then wait.
    bool presumed = false;
    bool operator==(const Tenant&) const = default;
};

struct Port {
    IfIndex index = IfIndex::none;
    std::string name;
    Role role = Role::member;
    IfIndex segment = IfIndex::none;
    std::string segment_name;
    /// That of a bridge or routed port is the source of the frames that savid sends on its links.
    MacAddress mac;
    /// Has carrier, and is not blocked by the spanning tree.
    bool up = true;
    /// The kernel announces a short flap as one change, which only this count shows.
    std::uint32_t carrier_ups = 0;
    std::optional<VlanMembership> vlans;
    PerFamily<Attributes> attributes;
    bool monitor = false;
    /// Messages a second, of each kind, that savid learns from.
    std::uint32_t rate_limit = 0;
    bool mac_guard = false;
    /// Zero for no limit of its own.
    std::uint32_t max_macs = 0;
    bool block_bpdu = false;

    /// A tap or veth, which a manager makes for one guest, and whose name it may give to the next.
    bool is_guest_device = false;
    /// The MAC that its manager has given the guest, where the interface shows that. Of libvirt's taps the
    /// first octet is unknown, and zero here.
    std::optional<MacAddress> peer_mac;
    /// The guest has had no time to change that.
    bool peer_mac_is_certain = false;
    Tenant tenant;
    /// A manager may yet declare its guest.
    bool awaits_manager = false;
    /// The file or savictl has settings for this very name.
    bool has_own_settings = false;

    Checks checks;

    /// Whether it is a port in the sense of SAVI, with attributes and bindings.
    [[nodiscard]] bool has_anchors() const { return role == Role::member || role == Role::routed; }
    /// Whether anything is checked on it. On a bridge device that is the exception.
    [[nodiscard]] bool is_checked() const { return has_anchors() || checks.any(); }
    [[nodiscard]] bool validates() const {
        return has_anchors() && (attributes.ipv4.validating || attributes.ipv6.validating);
    }
    /// By bindings, or by the rules of a tunnel.
    [[nodiscard]] bool checks_sources() const { return validates() || checks.map_e; }
    /// Not so a trusted port, on which savi only listens.
    [[nodiscard]] bool drops_frames() const {
        return checks.any() || (has_anchors() && !(attributes.ipv4.trust && attributes.ipv6.trust));
    }
    [[nodiscard]] bool has_peer(const MacAddress& guest) const;
    /// Unset unless its bridge filters VLANs.
    [[nodiscard]] std::optional<bool> has_service_tags() const {
        return vlans ? std::optional(vlans->service_tags) : std::nullopt;
    }
    [[nodiscard]] VlanId pvid() const { return vlans ? vlans->pvid : VlanId::none; }
    [[nodiscard]] Link link_of(Vlan seen) const;
    /// The reverse of link_of.
    [[nodiscard]] Vlan seen_as(Vlan of_link) const;
    /// The tags with which the link's frames leave by the port. It need not be those with which they come in.
    [[nodiscard]] Vlan egress_tags(Vlan of_link) const;
    [[nodiscard]] bool carries(const Link& link) const;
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
    /// The members of a link that lead into the perimeter: those that do not validate.
    [[nodiscard]] std::vector<const Port*> non_validating(const Link& link, Family family) const;

private:
    std::map<IfIndex, Port> ports_;
    std::map<std::string, IfIndex, std::less<>> names_;
    std::set<IfIndex> non_validating_;
};

}  // namespace savi

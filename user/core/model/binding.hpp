// A binding: the right of an anchor to an address or prefix.
#pragma once

#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "core/model/port.hpp"
#include "core/model/source.hpp"
#include "net/dhcp.hpp"

namespace savi {

/// Numbered as in SAVI-MIB.
enum class Method : std::uint8_t { manual = 1, slaac, dhcp, send };
/// RFC 8074 section 6.2: of several rows for one address on one port, the first in this order counts.
inline constexpr std::array methods_by_precedence{Method::manual, Method::dhcp, Method::send, Method::slaac};
std::string_view to_string(Method method);
/// For users, first-come IPv4 is "arp". SAVI-MIB has no number of its own for it.
std::string_view name_of(Method method, Family family);
/// Takes either name of first-come binding.
std::optional<Method> parse_method(std::string_view name);

/// Numbered as in SAVI-MIB.
enum class State : std::uint8_t {
    no_bind = 1,
    init_bind = 2,
    bound = 3,
    detection = 4,
    recovery = 5,
    verify = 6,
    tentative = 7,
    valid = 8,
    testing_tp_lt = 9,
    testing_vp = 10,
    testing_vp1 = 11,  ///< TESTING_VP'
    tentative_nud = 12,
    tentative_dad = 13,
};
std::string_view to_string(State state);

/// Whether a manual binding is meant to be in force. Numbered as in RFC 2579.
enum class RowStatus : std::uint8_t { active = 1, not_in_service = 2, not_ready = 3 };

inline constexpr std::size_t max_macs_per_binding = 4;
/// The MACs that a binding allows, where none stands for any.
using AllowedMacs = std::vector<MacAddress>;

struct BindingKey {
    Prefix prefix;
    Method method = Method::manual;
    Vlan vlan;  ///< as the port sees it
    IfIndex port = IfIndex::none;

    bool operator==(const BindingKey&) const = default;
    /// Addresses before prefixes, and each in the order of its MIB table.
    std::strong_ordering operator<=>(const BindingKey& other) const {
        if (group() != other.group()) return group() <=> other.group();
        const auto order = prefix <=> other.prefix;
        return std::is_neq(order) ? order : vlan <=> other.vlan;
    }

    /// The fields that sort before the address, packed into one number.
    [[nodiscard]] std::uint64_t group() const {
        return (prefix.is_address() ? 0 : std::uint64_t{1} << 48U) |
               std::uint64_t{std::to_underlying(prefix.family())} << 40U |
               std::uint64_t{std::to_underlying(method)} << 32U | std::to_underlying(port);
    }
};

/// How a DHCP server identifies a lease, and how certain the lease is.
struct LeaseTerms {
    /// From chaddr or the DUID. Unknown for a lease that savid has not seen granted or confirmed.
    ClientId hardware = ClientId::none;
    /// From the DHCPv4 client identifier, or the DHCPv6 association.
    ClientId identifier = ClientId::none;
    ServerId server = ServerId::none;
    /// The server may have ended the lease. If it reassigns the address, the holder is not probed.
    bool maybe_released = false;
    /// No server has given a lifetime, so the lease lasts while its holder answers.
    bool open_ended = false;
    CircuitId circuit;
    bool operator==(const LeaseTerms&) const = default;
};

struct Binding {
    BindingKey key;
    Link link;
    /// One, or two in a lease whose holder changed its MAC. A manual binding may have more, or none for any.
    std::vector<MacAddress> macs;
    State state = State::no_bind;
    RowStatus service = RowStatus::active;
    Source source = Source::snooping;
    TransactionId transaction{};
    Time created;
    Time expires = never;
    LeaseTerms lease;
    /// The host is known not to be a proxy or anycast host, which may delay answers.
    bool answers_promptly = false;
    /// An earlier guest has the same declared address and answers ARP and ND for it. This one may only send.
    bool standby = false;

    /// Zero for any.
    [[nodiscard]] MacAddress mac() const { return macs.empty() ? MacAddress{} : macs.front(); }
    [[nodiscard]] Anchor anchor() const { return {key.port, key.vlan, mac()}; }
    /// The bridge's VLAN that its frames travel in, also where all VLANs are one link.
    [[nodiscard]] Vlan wire_vlan() const { return link.vlan.is_tagged() ? link.vlan : key.vlan; }
    [[nodiscard]] bool names_mac(const MacAddress& mac) const;
    [[nodiscard]] bool is_anchored_at(const Anchor& anchor) const;
    /// Whether the binding's traffic passes.
    [[nodiscard]] bool in_force() const;
    /// Whether the row only shows an exchange under way. It then uses no quota and has no map entry.
    [[nodiscard]] bool is_pending() const;
    bool operator==(const Binding&) const = default;
};

/// For stored bindings that predate the source field.
constexpr Source default_source(Method method) {
    return method == Method::manual ? Source::savictl : Source::snooping;
}

/// RFC 5798 section 7.3
bool is_virtual_router(const MacAddress& mac);
/// Whether it is a self-assigned address that the host has made for itself, and so is no floating address.
bool is_autoconfigured(const Binding& binding);

/// Whether a row belongs in the store.
bool is_durable(const Binding& binding);

enum class Transition : std::uint8_t { added, removed };

/// A binding of a learned method, in NO_BIND.
Binding make_binding(const Prefix& prefix, Method method, const Anchor& anchor, const Link& link, Time now);

/// The identities by which a server finds the lease, or `none` where missing.
std::array<ClientId, 2> identities_of(const Binding& binding);
/// Whether a server may treat both as one client's leases. True if either identity is unknown.
bool may_be_one_client(const Binding& one, const Binding& other);

/// A binding that names its port and link, since indexes do not outlive an interface.
struct NamedBinding {
    std::string port;
    std::string bridge;
    Binding binding;
    /// When the port or host disappeared, if savid saw it.
    Time absent_since = never;
    /// The declared NIC it was learned from, or zero. The binding then returns with the NIC, not the port.
    MacAddress nic;
    /// Its port is there, but the table was full.
    bool awaits_room = false;
};

/// An address or prefix on a link: what anchors compete for.
struct Claim {
    Link link;
    Prefix prefix;
    auto operator<=>(const Claim&) const = default;
};

/// An address or a longer prefix that a port's prefix bindings do not cover, since it is another's.
struct Exclusion {
    IfIndex port = IfIndex::none;
    Vlan vlan;
    Prefix prefix;

    auto operator<=>(const Exclusion&) const = default;
};

inline Claim claim_of(const Binding& binding) {
    return {binding.link, binding.key.prefix};
}

}  // namespace savi

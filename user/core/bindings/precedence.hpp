// Decides who keeps an address, prefix or MAC that two parties claim, on one host or between hosts. Admission
// runs first, and a probe follows if the verdict asks for one.
#pragma once

#include "core/model/binding.hpp"
#include "core/model/guest.hpp"

namespace savi {

/// The holder's verdict. The challenger's is the mirror image.
enum class Verdict : std::uint8_t {
    shared,
    wins,
    loses,
    wins_if_alive,         ///< wins if its own guest answers a probe
    wins_if_rival_silent,  ///< wins unless the rival's guest answers
};

Verdict mirror(Verdict verdict);

enum class DisputeScope : std::uint8_t { host, cluster };

/// One side of a dispute. The strings must outlive it.
struct Contender {
    /// Unset in a claim to a MAC.
    std::optional<Binding> binding;
    /// The method's rank. The lower wins.
    std::uint8_t rank = 0;
    std::string_view guest;
    Manager manager = Manager::none;
    /// The MAC belongs to a NIC declared for `guest`.
    bool declared = false;
    /// The port or the guest is absent.
    bool absent = false;
    /// Belongs to this host, or is declared for a local guest other than the challenger.
    bool reserved = false;
    /// Its host knows only the first version of these rules. The other host then applies that too.
    bool first_rules = false;

    // Of a binding:
    /// An absent lease still holds its address, or a present lease has not expired at the server.
    bool unexpired = false;
    /// No server granted this lease: it is known only from a DHCPv6 Confirm.
    bool confirmed_only = false;
    /// The port's link is down, so the guest cannot answer a probe.
    bool link_down = false;
    /// Its guest has stopped, and the manager's pool has given the declared address out again.
    bool reassigned = false;
    /// Its port has share_addresses off.
    bool exclusive = false;
    /// It is a binding of a stopped guest, which like any manual binding may be shared.
    bool guest_binding = false;
    /// Of the link's own prefix that contains it. A shorter prefix that is bound does not include that one.
    std::uint8_t link_prefix_length = 0;

    // Of a MAC:
    std::string_view port;
    /// The MAC is declared for the port's guest, or named by a manual binding there.
    bool static_mac = false;
    /// The port has mac_guard off.
    bool unguarded = false;
    /// The port has not sent from the MAC yet, as on the target of a migration.
    bool idle = false;
    /// The port shows that the guest was given another MAC.
    bool mac_mismatch = false;
    /// The MAC is the own one of a tap or veth that lost it while its guest was silent.
    bool regains = false;
    /// A holder has acted as a router or DHCP server. A challenger is trusted to be one.
    bool serves = false;
    /// The MAC has just sent a frame, and has no address to probe.
    bool active_unbound = false;
    /// A VRRP virtual MAC, where the operator has bound an address to both ports.
    bool floats = false;
};

/// On one host the holder is the claim in the table. In a cluster it is the older claim, so both hosts
/// compute the same verdict. Both claims are to MACs, or to overlapping prefixes.
Verdict precedence(const Contender& holder, const Contender& challenger);

Contender declaration_of(const Guest& guest, const Prefix& prefix);

/// Whether they have the same port and VLAN, and a MAC in common.
bool share_anchor(const Binding& one, const Binding& other);
/// Both declare the NIC for one guest. The operator and a manager may know it by different IDs.
bool is_same_guest(const Contender& one, const Contender& other);
/// The operator has declared the NIC for a port of that name, so the claim may come from the migrated guest.
bool may_be_declared_guest(const Contender& claim, const Contender& declaration);

}  // namespace savi

// SAVI-MIX (RFC 8074): decides whether a proposed binding may enter the table. Read-only.
#pragma once

#include "core/bindings/blocks.hpp"
#include "core/bindings/dormant_bindings.hpp"
#include "core/bindings/former_owners.hpp"
#include "core/bindings/precedence.hpp"
#include "core/model/link_facts.hpp"

namespace savi {

enum class Refusal : std::uint8_t {
    none,
    method_off,
    infrastructure,
    reserved,
    declared,   ///< for another guest
    not_given,  ///< the port has first_come off
    wrong_mac,  ///< the port was just refused the MAC
    outranked,
    held,       ///< for a host that is absent
    elsewhere,  ///< a guest of another host has it
    port_full,
    table_full,
};

constexpr bool is_over_quota(Refusal refusal) {
    return refusal == Refusal::port_full || refusal == Refusal::table_full;
}

struct AdmissionUses {
    const Policy& policy_;
    const Ports& ports_;
    const BindingTable& table_;
    const GuestTable& guests_;
    const LinkFacts& facts_;
    const Blocks& blocks_;
    DormantBindings& dormant_;
};

class Admission : protected AdmissionUses {
public:
    /// RFC 6620 section 4.1: the quota guaranteed to every port.
    static constexpr std::size_t reserved_per_port = 4;

    explicit Admission(const AdmissionUses& uses) : AdmissionUses(uses) {}

    /// Judges a learned binding. A rival that must be probed is no refusal: each method sends its own probes.
    [[nodiscard]] Refusal judge(const Binding& candidate) const;
    /// The same for an address that no server granted: it must not be in another's prefix, or held.
    [[nodiscard]] Refusal judge_self_assigned(const Binding& candidate) const;
    /// The checks that a policy change can make an existing binding fail.
    [[nodiscard]] Refusal judge_policy(const Binding& binding) const;
    /// Whether the port and the table can take `more` bindings.
    [[nodiscard]] Refusal check_quota(const Binding& like, std::size_t more) const;
    /// The other guest, if any, for which the binding's address is declared.
    [[nodiscard]] GuestNic declared_owner(const Binding& binding) const;
    /// Whether the binding's address or a MAC of it is blocked in favour of another host's guest.
    [[nodiscard]] bool is_owned_elsewhere(const Binding& binding) const;
    /// Counts the table's rows, and the manual and declared rows of absent ports.
    [[nodiscard]] std::size_t capacity_used() const;
    /// The room that is kept for the port, and for all ports, so that each can have `reserved_per_port`
    /// bindings.
    [[nodiscard]] std::size_t promise_to(const Port& port) const;
    [[nodiscard]] std::size_t promised_room() const;

    [[nodiscard]] Contender contender(const Binding& binding) const;
    [[nodiscard]] Contender contender(const NamedBinding& dormant, Time now) const;
    /// The verdict for the holder.
    [[nodiscard]] Verdict verdict(const Binding& holder, const Binding& challenger) const {
        return precedence(contender(holder), contender(challenger));
    }

    /// Proven CGAs. For a while after a binding ends, only the key's holder can claim its address.
    FormerOwners proven_cgas;

private:
    /// Whether first_come lets the guest give itself the address.
    [[nodiscard]] bool may_choose(const Binding& binding) const;
    [[nodiscard]] bool is_preferred(const Binding& binding) const;
    [[nodiscard]] bool table_has_capacity(IfIndex port, std::size_t more) const;
};

}  // namespace savi

// SAVI-MIX (RFC 8074): decides whether a binding that a method proposes may enter the table.
#pragma once

#include "core/dormant_bindings.hpp"
#include "core/former_owners.hpp"
#include "core/link_facts.hpp"

namespace savi {

enum class Refusal : std::uint8_t {
    none,
    method_off,
    infrastructure,
    reserved,
    declared,   ///< for another guest
    wrong_mac,  ///< its port has just been refused the MAC
    outranked,
    held,       ///< for a host that is absent
    elsewhere,  ///< a guest of another host has it
    port_full,
    table_full,
};

constexpr bool lacks_room(Refusal refusal) {
    return refusal == Refusal::port_full || refusal == Refusal::table_full;
}

class Arbiter {
public:
    /// RFC 6620 section 4.1: the room that every port has, whatever the others do.
    static constexpr std::size_t reserved_per_port = 4;

    Arbiter(Context& context, const LinkFacts& facts, DormantBindings& dormant)
        : context_(context), facts_(facts), dormant_(dormant) {}

    /// Judges a learned binding. A rival of the same method is no reason to refuse: each method settles
    /// those.
    [[nodiscard]] Refusal judge(const Binding& candidate) const;
    /// The same, for an address that only the host itself vouches for. It must not lie in another's prefix,
    /// or be held for another.
    [[nodiscard]] Refusal judge_self_assigned(const Binding& candidate) const;
    /// The part of the judgement that a change of policy can turn against a binding already made.
    [[nodiscard]] Refusal judge_policy(const Binding& binding) const;
    /// Whether the port, and the table, can take so many more bindings.
    [[nodiscard]] Refusal judge_room(IfIndex port, Family family, std::size_t more) const;
    /// The guest for which the binding's address is declared, if that is another one.
    [[nodiscard]] GuestNic declared_owner(const Binding& binding) const;
    void report(Refusal refusal, const Binding& candidate);

    /// Puts a learned binding in force, and removes those that it beats.
    void install(const Binding& binding);
    void remove(const Binding& binding);
    /// Puts in force those manual bindings of the claim that should be, and takes the others out of force.
    void resolve_manual(const Claim& claim);
    /// Takes a learned row out of force because its host has gone. A lease stays dormant.
    void retire(const Binding& binding, Time now);

    /// The CGAs that have been proven, which only the key can claim for a while after their bindings end.
    FormerOwners& proven_cgas() { return proven_cgas_; }
    [[nodiscard]] const FormerOwners& proven_cgas() const { return proven_cgas_; }
    /// Whatever its rivals on this host.
    [[nodiscard]] bool may_be_in_force(const Binding& manual) const;

private:
    /// By rank, then a verified CGA first (section 6.1.2.1), and then by age.
    [[nodiscard]] bool beats(const Binding& one, const Binding& other) const;
    /// Removes the self-assigned addresses that a new prefix binding beats.
    void clear_inside(const Binding& prefix);
    [[nodiscard]] bool is_preferred(const Binding& binding) const;
    [[nodiscard]] bool table_has_room(IfIndex port, std::size_t more) const;

    Context& context_;
    const LinkFacts& facts_;
    DormantBindings& dormant_;
    FormerOwners proven_cgas_;
};

}  // namespace savi

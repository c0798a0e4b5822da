// The only path by which a binding comes into force or leaves it.
#pragma once

#include "core/bindings/admission.hpp"

namespace savi {

class Arbiter : public Admission {
public:
    Arbiter(const AdmissionUses& uses, BindingLog& log, Outbox& outbox)
        : Admission(uses), log_(log), outbox_(outbox) {}

    /// Puts a learned binding in force, and removes those that it displaces.
    void install(const Binding& binding);
    /// Adds or replaces a manual binding. It is in force unless a rival has precedence.
    void install_manual(Binding binding);
    /// Restores a stored or dormant row on the port, unless its address is taken. True on success.
    bool readmit(NamedBinding& row, const Port& port, Time now);
    void remove(const Binding& binding);
    /// Removes a learned row because its host has gone. A lease stays dormant.
    void retire(const Binding& binding, Time now);
    /// Removes a learned row until its declared guest returns.
    void park(const Binding& binding, const MacAddress& nic, Time now);
    /// Makes the rows of a port dormant. Returns their claims, for resolve_manual once the port has gone.
    std::vector<Claim> vacate(IfIndex port, Time now);
    /// Removes the learned rows that the policy now refuses, and resolves the manual rows again.
    void review(const std::vector<const Binding*>& rows);
    /// Decides which of the claim's manual bindings are in force.
    void resolve_manual(const Claim& claim);
    /// Removes a row without resolving its rivals: for a pending row, or if the caller resolves next.
    void discard(const BindingKey& key) { log_.erase(key); }

    /// For a method's own change of state, lifetime or terms. A row that would come into force is installed.
    void update(const Binding& binding);
    /// Readmits the dormant rows that had found the table full, as far as there is room.
    void admit_waiting(Time now);
    /// Notes that the server may have ended the lease.
    void mark_maybe_released(const BindingKey& key);
    /// The time of the last event, by which displaced leases are dated.
    void set_time(Time now) { now_ = now; }
    [[nodiscard]] Time time() const { return now_; }

    void report(Refusal refusal, const Binding& candidate);

private:
    void make_dormant(const Binding& binding, Time now);
    void displace(const BindingKey& key);
    /// Removes the self-assigned addresses that a new prefix binding displaces.
    void clear_inside(const Binding& prefix);
    /// Ignores rivals on this host.
    [[nodiscard]] bool may_be_in_force(const Binding& manual) const;

    BindingLog& log_;
    Outbox& outbox_;
    Time now_;
};

}  // namespace savi

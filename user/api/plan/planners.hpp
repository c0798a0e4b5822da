// The parts of make_plan that check a declared NIC, a manager's statement and a source's bindings.
#pragma once

#include "api/plan/changes.hpp"
#include "api/plan/quota.hpp"

namespace savi {

/// Returns the guest with the NIC declared. `present` is the guest before that, with no NICs if it is new.
Result<Guest> plan_nic(Guest present, const DeclareNic& change, const Settings& settings, const Model& model,
                       Quota& quota);

/// Adds to the plan what must change for savid to agree with the manager.
void plan_manager_statement(const ManagerStatement& statement, const Settings& settings, const Model& model,
                            Quota& quota, Plan& plan);
/// A statement that withdraws every guest and bridge of the manager.
ManagerStatement withdrawal_of(Manager manager, const Settings& settings, const Model& model);

/// Adds to the plan the difference between the source's bindings and the table, and a result for each entry.
void plan_statement(const StateBindings& statement, const Model& model, Quota& quota, Time now, Plan& plan);

/// The operator gives something to a port whose run-time settings and bindings were made for an earlier
/// guest. Those are then removed, since a name has one user. `added` is the binding that is given, if any.
void plan_takeover(const Port& port, const Settings& settings, const Model& model, Plan& plan,
                   const Binding* added = nullptr);

}  // namespace savi

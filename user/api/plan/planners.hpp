// The parts of make_plan that check a declared NIC, a manager's statement and a source's bindings.
#pragma once

#include "api/plan/changes.hpp"
#include "api/plan/quota.hpp"

namespace savi {

/// Returns the guest with the NIC declared. `present` is the guest before that, with no NICs if it is new.
Result<Guest> plan_nic(Guest present, const DeclareNic& change, const Settings& settings, const Model& model,
                       Quota& quota);

/// The plan's entry for a key. It starts as the stored override, or empty after a reset.
template <class Map>
typename Map::mapped_type& planned_entry(Map& planned, const Map& stored, const typename Map::key_type& key,
                                         bool reset = false) {
    const auto [entry, is_new] = planned.try_emplace(key);
    if (is_new && stored.contains(key)) entry->second = stored.at(key);
    if (reset) entry->second = {};
    return entry->second;
}

/// Plans the changes to what a guest has beside its declaration.
struct GuestTermsPlanner {
    const Settings& settings;
    const Model& model;
    Time now;
    Plan& plan;

    Result<> set(const Guest& guest, const SetGuestSettings& change);
    Result<> put_binding(const Guest& guest, const PutGuestBinding& change, Quota& quota);
    void delete_bindings(const DeleteGuestBindings& change);
    void follow(const Guest& guest, const FollowTerms& change);

private:
    GuestExtras& extras_of(const std::string& id);
    void stamp(WallMilli& changed) const;
    [[nodiscard]] Result<const Nic*> choose_nic(const Guest& guest, const PutGuestBinding& change) const;
    [[nodiscard]] bool may_follow(const Guest& guest, const Nic& nic, const GuestBinding& binding) const;
    void follow_settings(const Guest& guest, const GuestTerms& terms, GuestExtras& extras);
};

/// Lifts a quarantine that was set for the port's name, or for an earlier one of its guest.
void plan_end_of_quarantine(const Port& port, const Settings& settings, Plan& plan);
/// Plans the removal of a guest's settings and bindings.
void plan_forgetting(const std::string& guest, const Settings& settings, Plan& plan);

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

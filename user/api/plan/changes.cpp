#include "api/plan/changes.hpp"

#include <fmt/core.h>

#include <ranges>

#include "api/plan/planners.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

using Checked = std::expected<void, Rejection>;

Checked reject(std::string message, Rejection::Kind kind = Rejection::Kind::inconsistent) {
    return std::unexpected(Rejection{kind, std::move(message)});
}

/// Rejects a change that turns on a setting which a trusted port cannot have.
Checked check_trust(const std::string& name, const PortLayer& values,
                    const std::function<bool(Family)>& is_trusted) {
    for (const auto family : families)
        for (const auto setting : excluded_by_trust)
            if (is_trusted(family) && values.get(setting, family) == SettingValue::on)
                return reject(printable(name) + ": " + trust_conflict(setting, family));
    return {};
}

/// Checks each change against the state that the earlier changes would produce.
class Planner {
public:
    Planner(const Settings& settings, const Model& model, Time now)
        : settings_(settings), model_(model), now_(now) {}

    Checked operator()(SetPort change) {
        if (const auto known = settings_.config.check_profile(change.values.profile); !known)
            return reject(known.error());
        const Port* port = model_.ports().find(change.port);
        const bool was_set = settings_.overrides.ports.contains(change.port);
        if (port == nullptr ? !(was_set && change.reset && change.values == PortLayer{})
                            : !port->is_checked())
            return reject(in_quotes(change.port) + " is not a port that savid guards");

        if (port != nullptr)
            if (auto moved = move_quarantine(*port, change); !moved) return moved;
        if (change.hand_over)
            for (const auto kind : PortUsers::kinds) plan.handed_over.emplace(kind, change.port);
        else if (port != nullptr && gives_privilege(*port, change.values))
            plan_takeover(*port, settings_, model_, plan);
        planned_entry(plan.overrides.ports, settings_.overrides.ports, change.port, change.reset)
            .merge(change.values);
        if (port == nullptr) return {};
        const auto is_mode = [](const auto& each) { return each.first.first == PortSetting::mode; };
        if (!port->has_anchors() &&
            !(change.values.profile.empty() && std::ranges::all_of(change.values.values(), is_mode)))
            return reject(printable(change.port) +
                          " is not guarded for its sources, so only its mode can be set");

        const auto result = policy_of(*port);
        return check_trust(change.port, change.values, [&](Family family) { return result[family].trust; });
    }

    Checked operator()(const SetGuestSettings& change) {
        if (change.known_to != Manager::none)
            plan.overrides.idle_guests[change.guest] = change.known_to;
        else if (guest(change.guest).nics.empty())
            return reject(in_quotes(change.guest) + " is not a declared guest");
        if (const auto set = terms_.set(guest(change.guest), change); !set) return reject(set.error());
        return check_trust(change.guest, change.values, [&](Family family) {
            return plan.overrides.guests.at(change.guest).get(PortSetting::trust, family) == SettingValue::on;
        });
    }

    Checked operator()(const SetMode& change) {
        auto& choice = planned_entry(plan.overrides.modes, settings_.overrides.modes, change.guest);
        choice.trial_ends = change.trial ? now_ + *change.trial : never;
        if (change.trial) return {};
        if (change.guest.empty()) {
            choice.mode = change.mode != settings_.config.mode() ? std::optional(change.mode) : std::nullopt;
            return {};
        }
        SetGuestSettings own{.guest = change.guest};
        own.values.set(PortSetting::mode, std::nullopt, to_value(change.mode == Mode::monitor));
        return (*this)(own);
    }

    Checked operator()(const PutGuestBinding& change) {
        for (const auto& id : change.guests) {
            if (guest(id).nics.empty()) return reject(in_quotes(id) + " is not a declared guest");
            if (const auto put = terms_.put_binding(guest(id), change, quota_); !put)
                return reject(put.error());
        }
        return {};
    }

    Checked operator()(const DeleteGuestBindings& change) {
        terms_.delete_bindings(change);
        return {};
    }

    Checked operator()(const FollowTerms& change) {
        if (const auto present = guest(change.guest); !present.nics.empty()) terms_.follow(present, change);
        return {};
    }

    Checked operator()(const DeclareNic& change) {
        if (auto own = check_unmanaged(change.guest); !own) return own;
        auto planned = plan_nic(guest(change.guest), change, settings_, model_, quota_);
        if (!planned) return reject(planned.error());
        plan.guests.push_back(*std::move(planned));
        return {};
    }

    Checked operator()(const DeleteGuest& change) {
        if (auto own = check_unmanaged(change.guest); !own) return own;
        auto rest = guest(change.guest);
        if (std::erase_if(rest.nics,
                          [&](const Nic& nic) { return change.mac.value_or(nic.mac) == nic.mac; }) == 0)
            return reject(rest.nics.empty() ? in_quotes(change.guest) + " is not a declared guest"
                                            : in_quotes(change.guest) + " has no NIC with that MAC");
        if (rest.nics.empty()) plan_forgetting(change.guest, settings_, plan);
        plan.guests.push_back(std::move(rest));
        return {};
    }

    Checked operator()(const SetMethod& change) {
        if (!is_available(change.family, change.method) && change.values.enabled.value_or(false))
            return reject(fmt::format("there is no method {} for {}", to_string(change.method),
                                      to_string(change.family)));
        auto& values = planned_entry(plan.overrides.methods, settings_.overrides.methods,
                                     {change.family, change.method}, change.reset);
        if (change.values.enabled) values.enabled = change.values.enabled;
        if (change.values.rank) values.rank = change.values.rank;
        return {};
    }

    Checked operator()(const PutBinding& change) {
        const auto& key = change.binding.key;
        const Port* port = model_.ports().find(key.port);
        if (port == nullptr || !port->has_anchors())
            return reject("the port is not one whose sources savid guards");
        if (auto changeable = check_changeable(key, change.binding.source); !changeable) return changeable;
        auto placed = change.binding;
        placed.link = port->link_of(key.vlan);
        if (const auto declared = model_.admission().declared_owner(placed))
            return reject(fmt::format("{} is declared for the guest {}", to_string(key.prefix),
                                      in_quotes(declared.guest->label.shown())));
        if (model_.table().find(key) == nullptr)
            if (auto quota = take_quota(*port, key, change.binding.source); !quota) return quota;
        if (port->guest.lacks(change.binding.source, change.binding.macs))
            plan_takeover(*port, settings_, model_, plan, &change.binding);
        plan.manual.push_back(change.binding);
        return {};
    }

    Checked operator()(const DeleteBinding& change) {
        if (auto changeable = check_changeable(change.key, change.by); !changeable) return changeable;
        plan.deletions.push_back(change.key);
        return {};
    }

    Checked operator()(const DeleteDormant& change) {
        plan.dormant_deletions.push_back(change.key);
        return {};
    }

    Checked operator()(const StateBindings& change) {
        const auto earlier = plan.manual.size();
        plan_statement(change, model_, quota_, now_, plan);
        for (const auto& row : std::span(plan.manual).subspan(earlier))
            if (const Port& port = model_.ports().all().at(row.key.port);
                row.source != Source::file && port.guest.lacks(row.source, row.macs))
                plan_takeover(port, settings_, model_, plan, &row);
        return {};
    }

    Checked operator()(const ManagerStatement& change) {
        plan_manager_statement(change, settings_, model_, quota_, plan);
        return {};
    }

    Plan plan;

private:
    /// A quarantine is meant for the guest, which may get another port at its next start.
    Checked move_quarantine(const Port& port, SetPort& change) {
        const auto value = change.values.get(PortSetting::quarantine, Family::ipv4);
        if (value == SettingValue::off) plan_end_of_quarantine(port, settings_, plan);
        if (!value || port.guest.id.empty()) return {};
        SetGuestSettings for_guest{.guest = port.guest.id};
        for_guest.values.set(PortSetting::quarantine, std::nullopt, *value);
        for (const auto family : families) change.values.erase({PortSetting::quarantine, family});
        return (*this)(for_guest);
    }

    [[nodiscard]] bool gives_privilege(const Port& port, const PortLayer& values) const {
        if (!port.guest.withheld.runtime) return false;
        if (!values.profile.empty() || values.get(PortSetting::quarantine, Family::ipv4) == SettingValue::on)
            return true;
        const auto present = settings_.resolve(port);
        return std::ranges::any_of(values.values(), [&](const auto& each) {
            const auto& [setting, family] = each.first;
            return is_privilege(setting, each.second, present.value(setting, family));
        });
    }

    /// The port's settings after the changes so far.
    [[nodiscard]] PortPolicy policy_of(const Port& port) const {
        const auto planned = plan.overrides.ports.find(port.name);
        if (planned == plan.overrides.ports.end()) return settings_.resolve(port).policy();
        Overrides overrides{.ports = {*planned}, .managed_bridges = settings_.overrides.managed_bridges};
        if (const auto set = settings_.overrides.guests.find(port.guest.id);
            set != settings_.overrides.guests.end())
            overrides.guests.insert(*set);
        overrides.guest_extras[port.guest.id] = settings_.overrides.extras_of(port.guest.id);
        auto guest = port.guest;
        guest.withheld.file &= !plan.handed_over.contains({PortNote::Kind::file_user, port.name});
        guest.withheld.runtime &= !plan.handed_over.contains({PortNote::Kind::runtime_user, port.name});
        return ResolvedPort(settings_.config, overrides, port, guest).policy();
    }

    [[nodiscard]] Checked check_unmanaged(const std::string& id) const {
        const auto present = guest(id);
        if (present.manager == Manager::none) return {};
        return reject(fmt::format("the guest {} is declared by {}: change it there",
                                  in_quotes(present.label.shown()), to_string(present.manager)));
    }

    /// The guest after the changes so far.
    [[nodiscard]] Guest guest(const std::string& id) const {
        for (const auto& planned : plan.guests | std::views::reverse)
            if (planned.label.id == id) return planned;
        const Guest* declared = model_.guests().find(id);
        return declared != nullptr ? *declared : Guest{.label = {.id = id}};
    }

    [[nodiscard]] Checked check_changeable(const BindingKey& key, Source by) const {
        const Binding* row = model_.table().find(key);
        if (row == nullptr || !outranks(row->source, by)) return {};
        const auto& owner = info_of(row->source);
        return reject(fmt::format("{} is bound by {}: {}", to_string(key.prefix), owner.description,
                                  owner.how_to_change));
    }

    Checked take_quota(const Port& port, const BindingKey& key, Source source) {
        const auto limit = policy_of(port)[key.prefix.family()].max_bindings;
        // For SNMP, learned bindings count too: SAVI-MIB's limit covers all of a port's bindings.
        const auto tally = model_.table().tally_of(port.subscriber(key.vlan), key.prefix.family());
        const auto learned = source == Source::snmp ? tally.all - tally.manual : 0;
        const auto taken = quota_.take(port, key, limit, learned);
        return taken ? Checked() : reject(taken.error(), Rejection::Kind::over_quota);
    }

    const Settings& settings_;
    const Model& model_;
    Time now_;
    Quota quota_{model_};
    GuestTermsPlanner terms_{settings_, model_, now_, plan};
};

/// Writes the values into the target, and returns the previous ones.
template <class Map>
Map overwrite(Map& target, const Map& values) {
    Map before;
    for (const auto& [key, value] : values) {
        before[key] = std::exchange(target[key], value);
        if (value == typename Map::mapped_type{}) target.erase(key);
    }
    return before;
}

/// Returns the previous state of each guest that changes: this one, and those whose ports it takes.
std::vector<Guest> declare(const Guest& guest, Administration& admin, Time now) {
    const Guest* known = admin.guests().find(guest.label.id);
    std::vector<Guest> before{known != nullptr ? *known : Guest{.label = guest.label}};
    for (const auto& nic : guest.nics)
        for (const auto& other : admin.guests().for_port(nic.port))
            if (other.guest != known) before.push_back(*other.guest);
    admin.declare(guest, now);
    std::erase_if(before, [&](const Guest& earlier) {
        const Guest* after = admin.guests().find(earlier.label.id);
        return after != nullptr && *after == earlier;
    });
    return before;
}

/// Once an absent port has no run-time settings or bindings left, whoever comes next starts afresh.
void forget_users_of_nothing(const Plan& plan, const Settings& settings, Administration& admin) {
    if (plan.overrides.ports.empty() && plan.dormant_deletions.empty()) return;
    std::set<std::string> names;
    for (const auto& [name, layer] : plan.overrides.ports) names.insert(name);
    for (const auto& [name, key] : plan.dormant_deletions) names.insert(name);
    for (const auto& name : names)
        if (admin.ports().find(name) == nullptr && !settings.overrides.ports.contains(name) &&
            !admin.dormant().has_manual(name))
            admin.hand_over(PortNote::Kind::runtime_user, name);
}

}  // namespace

std::expected<Plan, Rejection> make_plan(const std::vector<Change>& changes, const Settings& settings,
                                         const Model& model, Time now) {
    Planner planner(settings, model, now);
    for (std::size_t i = 0; i < changes.size(); ++i) {
        auto checked = std::visit(planner, changes[i]);
        if (checked) continue;
        checked.error().index = i;
        return std::unexpected(std::move(checked.error()));
    }
    return std::move(planner.plan);
}

Plan apply_plan(const Plan& plan, Settings& settings, Administration& admin,
                const std::function<void()>& refresh_ports, Time now) {
    Plan undo{.is_undo = true};
    const auto first_effect = admin.log().size();
    undo.overrides.ports = overwrite(settings.overrides.ports, plan.overrides.ports);
    undo.overrides.guests = overwrite(settings.overrides.guests, plan.overrides.guests);
    undo.overrides.guest_extras = overwrite(settings.overrides.guest_extras, plan.overrides.guest_extras);
    undo.overrides.methods = overwrite(settings.overrides.methods, plan.overrides.methods);
    undo.overrides.managed_bridges =
        overwrite(settings.overrides.managed_bridges, plan.overrides.managed_bridges);
    undo.overrides.idle_guests = overwrite(settings.overrides.idle_guests, plan.overrides.idle_guests);
    undo.overrides.modes = overwrite(settings.overrides.modes, plan.overrides.modes);
    if (!plan.overrides.methods.empty()) admin.set_policy(settings.policy());
    if (plan.overrides != Overrides{}) refresh_ports();
    for (const auto& guest : plan.guests) {
        const auto before = declare(guest, admin, now);
        undo.guests.insert(undo.guests.begin(), before.begin(), before.end());
    }
    for (const auto& [id, extras] : plan.overrides.guest_extras)
        if (extras.bindings != undo.overrides.guest_extras.at(id).bindings)
            admin.set_guest_bindings(id, extras.bindings, now);
    for (const auto& key : plan.dormant_deletions) admin.remove_dormant(key);
    const auto may_change = [&](const BindingKey& key) {
        const Binding* present = plan.is_undo ? admin.table().find(key) : nullptr;
        return present == nullptr || present->source != Source::file;
    };
    for (const auto& key : plan.deletions)
        if (may_change(key)) admin.remove(key);
    for (const auto& binding : plan.manual) {
        if (admin.ports().find(binding.key.port) == nullptr || !may_change(binding.key)) continue;
        if (const Binding* before = admin.table().find(binding.key))
            undo.manual.push_back(*before);
        else
            undo.deletions.push_back(binding.key);
        admin.put_manual(binding);
    }
    for (const auto& row : plan.stated) {
        if (row.binding.key.port != IfIndex::none)
            undo.deletions.push_back(row.binding.key);
        else
            undo.dormant_deletions.emplace_back(row.port, row.binding.key);
        if (const auto& dormant = admin.dormant().rows().entries();
            dormant.contains({row.port, row.binding.key}))
            undo.restorations.push_back(dormant.at({row.port, row.binding.key}).value);
        // A row that names only its port may come into force there.
        auto live = row.binding.key;
        if (const Port* port = admin.ports().find(row.port); port != nullptr && live.port == IfIndex::none)
            live.port = port->index;
        if (live != row.binding.key && admin.table().find(live) == nullptr) undo.deletions.push_back(live);
        admin.restore(row, now);
    }
    for (const auto& row : plan.restorations) admin.restore(row, now);
    for (const auto& [kind, name] : plan.handed_over) {
        if (const PortNote* note = admin.notes().find(kind, name)) undo.handed_back.push_back(*note);
        admin.hand_over(kind, name);
    }
    for (const auto& note : plan.handed_back) {
        if (const PortNote* replaced = admin.notes().find(note.kind, note.port))
            undo.handed_back.push_back(*replaced);
        admin.hand_back(note);
    }
    forget_users_of_nothing(plan, settings, admin);

    // This includes the learned bindings that the changes have displaced.
    for (const auto& effect : store_changes_in(admin.log().subspan(first_effect)))
        if (effect.erased) undo.restorations.push_back(effect.row);
    undo.removed.note(admin.log().subspan(first_effect), admin);
    return undo;
}

Result<> check_reload(const Config& config, const Settings& settings, const Model& model) {
    if (config.instance != settings.config.instance || config.policy.capacity != model.policy().capacity)
        return Failure(
            "socket, read_group, state_dir, pin_dir, capacity, tcx, [snmp] and [metrics] change only with a "
            "restart of savid, during which filtering goes on");
    const auto others =
        model.capacity_used() - std::max(model.policy().file_bindings, model.table().file_count());
    if (others + config.binding_count() > config.policy.capacity)
        return Failure(fmt::format("the file's {} bindings and the {} others are more than daemon.capacity",
                                   config.binding_count(), others));
    return {};
}

}  // namespace savi

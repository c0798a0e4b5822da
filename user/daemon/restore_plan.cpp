#include "daemon/restore_plan.hpp"

#include <fmt/core.h>

#include "util/text.hpp"

namespace savi {
namespace {

/// The entries that make `present` like `wanted`, where an empty one deletes.
template <class Map>
Map differences(const Map& present, Map wanted) {
    for (const auto& [key, value] : present)
        if (wanted[key] == value) wanted.erase(key);
    return wanted;
}

/// Proxmox gives a deleted guest's ID to the next.
bool may_be_another_now(const Guest& stored, const Model& model) {
    const auto is_still_its = [&](const Nic& nic) {
        const auto declared = model.guests().find(nic.mac);
        return declared && declared.guest->label.id == stored.label.id;
    };
    const Guest* present = model.guests().find(stored.label.id);
    return (present != nullptr && present->manager != stored.manager) ||
           (stored.manager == Manager::proxmox && std::ranges::none_of(stored.nics, is_still_its));
}

Overrides restored_overrides(const StoredState& state, const Overrides& present, const Model& model, Time now,
                             std::vector<std::string>& notes) {
    auto backup = state.overrides;
    for (const auto& guest : state.guests) {
        const auto& id = guest.label.id;
        if (!may_be_another_now(guest, model)) continue;
        if (backup.guests.erase(id) + backup.guest_extras.erase(id) != 0)
            notes.push_back(fmt::format(
                "the settings and bindings of {} are left out, since its ID may be another guest's now",
                in_quotes(guest.label.shown())));
        if (present.guests.contains(id)) backup.guests[id] = present.guests.at(id);
        if (present.guest_extras.contains(id)) backup.guest_extras[id] = present.guest_extras.at(id);
    }
    // A trial is not taken up again, and what a manager asks for is not the operator's.
    backup.modes = {{"", {.mode = backup.modes[""].mode}}};
    if (!backup.modes[""].mode) backup.modes.clear();
    for (auto& [id, extras] : backup.guest_extras) extras.asked_profile.clear();
    for (const auto& [id, extras] : present.guest_extras)
        backup.guest_extras[id].asked_profile = extras.asked_profile;
    Overrides changes{.ports = differences(present.ports, backup.ports),
                      .guests = differences(present.guests, backup.guests),
                      .guest_extras = differences(present.guest_extras, backup.guest_extras),
                      .methods = differences(present.methods, backup.methods),
                      .modes = differences(present.modes, backup.modes)};
    // In a cluster the later change wins, and a guest that has left may have been changed elsewhere.
    for (auto& [id, extras] : changes.guest_extras)
        if (const Guest* guest = model.guests().find(id);
            extras != GuestExtras{} && guest != nullptr && std::ranges::any_of(guest->nics, &Nic::is_present))
            extras.settings_changed = extras.bindings_changed =
                std::chrono::floor<WallMilli::duration>(to_wall_time(now));
    return changes;
}

void plan_restored_guests(const std::vector<Guest>& backup, const Model& model, Plan& plan) {
    std::map<MacAddress, std::string> wanted;
    for (const auto& guest : backup)
        for (const auto& nic : guest.nics)
            if (guest.manager == Manager::none) wanted[nic.mac] = guest.label.id;
    // First each NIC leaves a guest that did not have it.
    for (auto guest : model.guests().all() | std::views::values)
        if (guest.manager == Manager::none && std::erase_if(guest.nics, [&](const Nic& nic) {
                                                  return !wanted.contains(nic.mac) ||
                                                         wanted.at(nic.mac) != guest.label.id;
                                              }) != 0)
            plan.guests.push_back(std::move(guest));

    auto serial = model.guests().next_serial();
    for (auto guest : backup) {
        const Guest* known = model.guests().find(guest.label.id);
        if (guest.manager != Manager::none || (known != nullptr && known->manager != Manager::none)) continue;
        std::erase_if(guest.nics, [&](const Nic& nic) {
            const auto declared = model.guests().find(nic.mac);
            return declared && declared.guest->manager != Manager::none;
        });
        for (auto& nic : guest.nics) {
            if (const auto declared = model.guests().find(nic.mac); declared && declared.guest == known) {
                const auto stored = std::exchange(nic, *declared.nic);
                nic.addresses = stored.addresses;
                if (!nic.is_present()) nic.port = stored.port;
                if (std::exchange(nic.vlan, stored.vlan) == stored.vlan) continue;
                nic.link_vlan = stored.link_vlan;
                if (nic.is_present()) nic.presence = Presence::pending;
                nic.index = IfIndex::none;
                continue;
            }
            nic.serial = serial++;
            // The name may be another guest's by now.
            if (const Port* port = model.ports().find(nic.port);
                port != nullptr &&
                (port->peer_mac ? port->has_peer(nic.mac)
                                : model.macs().holder(mac_key(*port, nic.vlan, nic.mac)) == port->index))
                nic.presence = Presence::pending;
        }
        if (known != nullptr ? guest != *known : !guest.nics.empty()) plan.guests.push_back(std::move(guest));
    }
}

bool is_known_here(const NamedBinding& row, const Model& model) {
    const auto& prefix = row.binding.key.prefix;
    const auto is_live = [&](const Binding* other) {
        return other->in_force() && model.ports().all().at(other->key.port).bridge_name == row.bridge;
    };
    const auto is_dormant = [&](const NamedBinding* other) {
        return other->binding.key.prefix == prefix && other->bridge == row.bridge;
    };
    return std::ranges::any_of(model.table().on_any_link(prefix), is_live) ||
           std::ranges::any_of(model.dormant().covering(prefix), is_dormant);
}

/// Whether a server or a manager has given the address to another guest since.
bool is_given_away(const NamedBinding& row, const Model& model) {
    return std::ranges::any_of(model.table().on_any_link(row.binding.key.prefix), [&](const Binding* other) {
        const Port& port = model.ports().all().at(other->key.port);
        const auto declared = model.guests().find(other->mac());
        return other->in_force() && port.bridge_name == row.bridge && port.name != row.port &&
               (other->key.method != Method::manual ||
                (declared && declared.guest->manager != Manager::none && other->source == Source::guest));
    });
}

void plan_restored_bindings(const std::deque<NamedBinding>& backup, const Model& model, Time now, Plan& plan,
                            std::vector<std::string>& notes) {
    std::map<DormantBindings::Key, const NamedBinding*> manual;
    for (const auto& row : backup) {
        if (row.binding.expires <= now) continue;
        if (row.binding.key.method != Method::manual) {
            if (!is_known_here(row, model)) plan.stated.push_back(row);
        } else if (!is_given_away(row, model)) {
            manual[{row.port, row.binding.key}] = &row;
        } else {
            notes.push_back(fmt::format("{} on {} is left out, since another guest has it now",
                                        to_string(row.binding.key.prefix), printable(row.port)));
        }
    }
    const auto must_go = [&](const std::string& port, const Binding& row) {
        auto key = row.key;
        key.port = IfIndex::none;
        if (key.method != Method::manual) return false;
        if (row.source == Source::file) manual.erase({port, key});
        if (!is_durable(row)) return false;
        const auto wanted = manual.find({port, key});
        const auto terms = [](const Binding& each) {
            return std::tuple(each.macs, each.service, each.expires == never);
        };
        if (wanted == manual.end() || terms(wanted->second->binding) != terms(row)) return true;
        manual.erase(wanted);
        return false;
    };
    model.table().for_each([&](const Binding& row) {
        if (must_go(model.ports().all().at(row.key.port).name, row)) plan.deletions.push_back(row.key);
    });
    for (const auto& [key, entry] : model.dormant().rows().entries())
        if (must_go(key.first, entry.value.binding)) plan.dormant_deletions.push_back(key);
    for (const auto& [key, row] : manual) plan.stated.push_back(*row);
}

}  // namespace

Result<Plan> plan_restore(const StoredState& backup, const Settings& settings, const Model& model, Time now,
                          std::vector<std::string>& notes) {
    Plan plan{.overrides = restored_overrides(backup, settings.overrides, model, now, notes)};
    plan_restored_guests(backup.guests, model, plan);
    plan_restored_bindings(backup.bindings, model, now, plan, notes);
    for (const auto& note : backup.notes)
        if (const PortNote* present = model.notes().find(note.kind, note.port);
            note.kind == PortNote::Kind::runtime_user && (present == nullptr || present->macs != note.macs))
            plan.handed_back.push_back(note);
    const auto needed =
        model.capacity_used() - plan.deletions.size() +
        static_cast<std::size_t>(std::ranges::count(
            plan.stated, Method::manual, [](const NamedBinding& row) { return row.binding.key.method; }));
    if (needed > model.policy().capacity)
        return Failure(
            fmt::format("with the backup there are {} bindings, but daemon.capacity is {}: raise it", needed,
                        model.policy().capacity));
    return plan;
}

}  // namespace savi

#include "daemon/restore_plan.hpp"

#include <fmt/core.h>

namespace savi {
namespace {

/// The entries that make `present` like `wanted`, where an empty one deletes.
template <class Map>
Map differences(const Map& present, Map wanted) {
    for (const auto& [key, value] : present)
        if (wanted[key] == value) wanted.erase(key);
    return wanted;
}

Overrides restored_overrides(Overrides backup, const Overrides& present, Time now) {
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
    // In a cluster the later change wins.
    for (auto& [id, extras] : changes.guest_extras)
        if (extras != GuestExtras{})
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

void plan_restored_bindings(const std::deque<NamedBinding>& backup, const Model& model, Time now,
                            Plan& plan) {
    std::map<DormantBindings::Key, const NamedBinding*> manual;
    for (const auto& row : backup) {
        if (row.binding.expires <= now) continue;
        if (row.binding.key.method == Method::manual)
            manual[{row.port, row.binding.key}] = &row;
        else if (!is_known_here(row, model))
            plan.stated.push_back(row);
    }
    const auto must_go = [&](const std::string& port, const Binding& row) {
        auto key = row.key;
        key.port = IfIndex::none;
        if (key.method != Method::manual) return false;
        const auto wanted = manual.find({port, key});
        if (!is_durable(row) || (wanted != manual.end() && wanted->second->binding.macs == row.macs)) {
            manual.erase({port, key});
            return false;
        }
        return true;
    };
    model.table().for_each([&](const Binding& row) {
        if (must_go(model.ports().all().at(row.key.port).name, row)) plan.deletions.push_back(row.key);
    });
    for (const auto& [key, entry] : model.dormant().rows().entries())
        if (must_go(key.first, entry.value.binding)) plan.dormant_deletions.push_back(key);
    for (const auto& [key, row] : manual) plan.stated.push_back(*row);
}

}  // namespace

Result<Plan> plan_restore(const StoredState& backup, const Settings& settings, const Model& model, Time now) {
    Plan plan{.overrides = restored_overrides(backup.overrides, settings.overrides, now)};
    plan_restored_guests(backup.guests, model, plan);
    plan_restored_bindings(backup.bindings, model, now, plan);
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

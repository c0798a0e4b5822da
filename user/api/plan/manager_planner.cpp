// Plans a manager's statement.
#include <fmt/format.h>

#include <algorithm>

#include "api/plan/planners.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

using Place = StatedNic::Place;

class ManagerPlanner {
public:
    ManagerPlanner(Manager manager, const Settings& settings, const Model& model, Quota& quota, Plan& plan)
        : manager_(manager), settings_(settings), model_(model), quota_(quota), plan_(plan) {}

    void remove(const std::string& id) {
        const bool was_idle = is_own(settings_.overrides.idle_guests, id);
        if (was_idle) plan_.overrides.idle_guests[id] = Manager::none;
        auto guest = current(id);
        if (guest.nics.empty() ? !was_idle : guest.manager != manager_) return;
        plan_forgetting(id, settings_, plan_);
        guest.nics.clear();
        put(guest);
    }

    void state(const StatedGuest& stated) {
        const auto before = current(stated.label.id);
        Guest guest{stated.label, {}, manager_};
        if (guest.label.name.empty()) guest.label.name = before.label.name;
        if (trimmed(guest.label.id).empty() || guest.label.id.size() > max_guest_text_bytes)
            return complain(guest, fmt::format("an ID has 1 to {} bytes", max_guest_text_bytes));
        if (guest.label.name.size() > max_guest_text_bytes) guest.label.name.clear();
        if (!before.nics.empty() && before.manager != manager_)
            return complain(guest, "a guest with its ID is declared by " + declarer_of(before));
        if (std::ranges::any_of(stated.nics, std::bind_front(&ManagerPlanner::may_be_forged, this))) return;

        if (const auto& id = guest.label.id;
            stated.profile && !stated.nics.empty() &&
            *stated.profile != settings_.overrides.extras_of(id).asked_profile)
            planned_entry(plan_.overrides.guest_extras, settings_.overrides.guest_extras, id).asked_profile =
                *stated.profile;
        for (const auto& each : stated.nics) {
            const auto earlier = std::ranges::find(before.nics, each.mac, &Nic::mac);
            if (auto nic = plan_nic(guest, each, earlier != before.nics.end() ? &*earlier : nullptr))
                guest.nics.push_back(*std::move(nic));
            else
                complain(guest, nic.error());
        }
        put(guest);
    }

    void set_bridge(const std::string& name, Manager owner) {
        const auto& bridges = settings_.overrides.managed_bridges;
        if (owner == Manager::none ? is_own(bridges, name) : !bridges.contains(name))
            plan_.overrides.managed_bridges[name] = owner;
    }

private:
    static std::string declarer_of(const Guest& guest) {
        return guest.manager == Manager::none ? "'savictl guest set'" : std::string(to_string(guest.manager));
    }

    [[nodiscard]] bool is_own(const Managed& managed, const std::string& name) const {
        const auto found = managed.find(name);
        return found != managed.end() && found->second == manager_;
    }

    void complain(const Guest& guest, std::string_view cause) {
        plan_.problems.push_back(
            {guest.label.id, fmt::format("the guest {}: {}", in_quotes(guest.label.shown()), cause)});
    }

    /// The guest after the changes so far.
    [[nodiscard]] Guest current(const std::string& id) const {
        if (const auto planned = changed_.find(id); planned != changed_.end()) return planned->second;
        const Guest* declared = model_.guests().find(id);
        return declared != nullptr ? *declared : Guest{.label = {.id = id}};
    }

    void put(const Guest& guest) {
        const auto& id = guest.label.id;
        const auto before = current(id);
        const auto planned = plan_.overrides.guest_extras.find(id);
        const bool keeps_anything =
            planned != plan_.overrides.guest_extras.end()
                ? planned->second != GuestExtras{}
                : settings_.overrides.has_guest(id) && !plan_.overrides.guests.contains(id);
        if (guest.nics.empty() && keeps_anything && !settings_.overrides.idle_guests.contains(id))
            plan_.overrides.idle_guests[id] = guest.manager;
        if (guest == before || (guest.nics.empty() && before.nics.empty())) return;
        for (const auto& nic : guest.nics) planned_macs_[nic.mac] = id;
        changed_[id] = guest;
        plan_.guests.push_back(guest);
    }

    [[nodiscard]] bool may_be_forged(const StatedNic& stated) const {
        const Port* port = stated.place == Place::inspected ? model_.ports().find(stated.port) : nullptr;
        return port != nullptr && model_.new_ports().has_had_guest(port->index);
    }

    /// Cloned guests share a MAC, and managers reuse MACs. The running guest gets it.
    Result<> take_mac(const Guest& guest, const MacAddress& mac, bool runs) {
        const auto planned = planned_macs_.find(mac);
        const auto declared = model_.guests().find(mac);
        if (planned == planned_macs_.end() && !declared) return {};
        auto other = current(planned != planned_macs_.end() ? planned->second : declared.guest->label.id);
        const auto theirs = std::ranges::find(other.nics, mac, &Nic::mac);
        if (other.label.id == guest.label.id || theirs == other.nics.end()) return {};
        const bool is_in_use = theirs->is_present() || (theirs->presence == Presence::pending &&
                                                        model_.ports().find(theirs->port) != nullptr);
        const Contender holder{.guest = other.label.id,
                               .manager = other.manager,
                               .declared = true,
                               .absent = !is_in_use,
                               .static_mac = true};
        const Contender challenger{
            .guest = guest.label.id, .manager = manager_, .declared = true, .static_mac = true};
        // A host has one declaration for a MAC, so one that may be shared goes to the guest that runs.
        if (!runs || other.manager == Manager::none || precedence(holder, challenger) == Verdict::wins)
            return Failure(fmt::format("its MAC {} is declared for the guest {} by {}", to_string(mac),
                                       in_quotes(other.label.shown()), declarer_of(other)));
        other.nics.erase(theirs);
        put(other);
        return {};
    }

    /// The manager has reassigned the address before reporting that its previous guest is gone.
    void take_address(const Guest& guest, const Nic& nic, const Prefix& prefix) {
        for (const auto& [holder, theirs] : model_.guests().with(prefix)) {
            auto earlier = declaration_of(*holder, prefix);
            earlier.reassigned = holder->manager == manager_ && !theirs->is_present();
            if (!theirs->may_be_on(nic.bridge, nic.link_vlan) ||
                precedence(earlier, declaration_of(guest, prefix)) != Verdict::loses)
                continue;
            auto other = current(holder->label.id);
            for (auto& each : other.nics)
                if (each.mac == theirs->mac) std::erase(each.addresses, prefix);
            put(other);
        }
    }

    [[nodiscard]] const Port* port_with_mac(const StatedNic& stated, const Guest& guest) const {
        const Port* found = nullptr;
        for (const auto& [index, port] : model_.ports().all()) {
            if (port.bridge_name != stated.bridge || !port.has_peer(stated.mac) ||
                (!port.guest.id.empty() && port.guest.id != guest.label.id))
                continue;
            if (port.peer_mac_is_certain) return &port;
            if (stated.place == Place::unknown && std::exchange(found, &port) != nullptr) return nullptr;
        }
        return found;
    }

    /// The NIC's port, or empty. A name whose ifindex differs from the stated one does not count.
    [[nodiscard]] std::string port_of(const StatedNic& stated, const Guest& guest) const {
        if (stated.place == Place::stopped) return {};
        if (stated.place < Place::named) {
            const Port* port = port_with_mac(stated, guest);
            return port != nullptr ? port->name : "";
        }
        const Port* port = model_.ports().find(stated.port);
        return port == nullptr || stated.index == IfIndex::none || stated.index == port->index ? stated.port
                                                                                               : "";
    }

    void place(Nic& nic, const StatedNic& stated, const std::string& port) const {
        if (nic.is_present() && (port.empty() || port == nic.port)) {
            if (!port.empty()) nic.unverified = false;
            return;
        }
        nic.presence = port.empty() ? Presence::stopped : Presence::pending;
        nic.expected = port.empty() && stated.place != Place::stopped;
        if (!port.empty()) {
            nic.port = port;
            nic.index = IfIndex::none;
            nic.unverified = false;
        }
        if (stated.bridge.empty() || (nic.bridge == stated.bridge && !stated.link_vlan.is_tagged())) return;
        const Port* bridge = model_.ports().find(stated.bridge);
        nic.bridge = stated.bridge;
        nic.link_vlan = bridge != nullptr ? bridge->link_of(stated.link_vlan).vlan : stated.link_vlan;
    }

    Result<Nic> plan_nic(const Guest& guest, const StatedNic& stated, const Nic* earlier) {
        if (stated.mac.is_zero() || stated.mac.is_multicast())
            return Failure(to_string(stated.mac) + " is no host's MAC");
        if (std::ranges::count(guest.nics, stated.mac, &Nic::mac) != 0)
            return Failure("two of its NICs have the MAC " + to_string(stated.mac));
        if (guest.nics.size() == max_nics_per_guest)
            return Failure(fmt::format("a guest has at most {} NICs", max_nics_per_guest));
        if (earlier == nullptr && model_.guests().nics().size() + new_nics_ >= max_nics)
            return Failure(fmt::format("savid takes at most {} NICs", max_nics));
        const auto port = port_of(stated, guest);
        const bool is_only_expected = stated.place == Place::named && stated.index == IfIndex::none;
        const bool runs = stated.place != Place::stopped && !is_only_expected;
        if (auto taken = take_mac(guest, stated.mac, runs); !taken) return Failure(taken.error());

        auto nic = earlier != nullptr
                       ? *earlier
                       : Nic{.mac = stated.mac, .serial = model_.guests().next_serial() + new_nics_++};
        place(nic, stated, port);
        auto reserved = std::exchange(nic.addresses, {}).size();
        for (const auto& prefix : std::set(stated.addresses.begin(), stated.addresses.end())) {
            auto allowed = check_address(nic, prefix);
            if (allowed && nic.addresses.size() == reserved) {
                allowed = quota_.take_for_guest(reserved);
                if (allowed) ++reserved;
            }
            if (!allowed) {
                complain(guest, allowed.error());
                continue;
            }
            if (runs) take_address(guest, nic, prefix);
            nic.addresses.push_back(prefix);
        }
        return nic;
    }

    [[nodiscard]] Result<> check_address(const Nic& nic, const Prefix& prefix) const {
        if (nic.addresses.size() == max_addresses_per_nic)
            return Failure(fmt::format("a NIC has at most {} addresses", max_addresses_per_nic));
        const Port* bridge = model_.ports().find(nic.bridge);
        if (bridge != nullptr && model_.facts().is_infrastructure({{bridge->index, nic.link_vlan}, prefix}))
            return Failure(to_string(prefix) + " belongs to a router or to this host");
        return {};
    }

    Manager manager_;
    const Settings& settings_;
    const Model& model_;
    Quota& quota_;
    Plan& plan_;
    std::map<std::string, Guest> changed_;
    std::map<MacAddress, std::string> planned_macs_;
    std::size_t new_nics_ = 0;
};

}  // namespace

void plan_manager_statement(const ManagerStatement& statement, const Settings& settings, const Model& model,
                            Quota& quota, Plan& plan) {
    ManagerPlanner planner(statement.manager, settings, model, quota, plan);
    for (const auto& id : statement.gone_guests) planner.remove(id);
    for (const auto& guest : statement.guests) planner.state(guest);
    for (const auto& guest : statement.guests)
        if (const auto& id = guest.label.id; guest.nics.empty() &&
                                             std::ranges::count(statement.audited, id) != 0 &&
                                             !settings.overrides.idle_guests.contains(id))
            plan.overrides.idle_guests[id] = statement.manager;
    for (const auto& name : statement.gone_bridges) planner.set_bridge(name, Manager::none);
    for (const auto& name : statement.bridges) planner.set_bridge(name, statement.manager);
}

ManagerStatement withdrawal_of(Manager manager, const Settings& settings, const Model& model) {
    ManagerStatement all{.manager = manager};
    for (const auto& [id, guest] : model.guests().all())
        if (guest.manager == manager) all.gone_guests.push_back(id);
    for (const auto& [id, owner] : settings.overrides.idle_guests)
        if (owner == manager && model.guests().find(id) == nullptr) all.gone_guests.push_back(id);
    for (const auto& [name, owner] : settings.overrides.managed_bridges)
        if (owner == manager) all.gone_bridges.push_back(name);
    return all;
}

}  // namespace savi

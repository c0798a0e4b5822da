// Plans changes to a guest's settings and bindings, by the operator or from another host.
#include <fmt/core.h>

#include <algorithm>
#include <ranges>

#include "api/plan/planners.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

bool is_same_address(const GuestBinding& one, const GuestBinding& other) {
    return one.prefix == other.prefix && one.vlan == other.vlan &&
           (one.nic == other.nic || (!one.bridge.empty() && one.bridge == other.bridge));
}

/// Another guest for which the address is declared on the NIC's link.
GuestNic declared_for_other(const Model& model, const Nic& nic, const Prefix& prefix,
                            std::span<const std::string> members) {
    for (const auto& other : model.guests().with(prefix))
        if (std::ranges::count(members, other.guest->label.id) == 0 &&
            std::ranges::count(nic.addresses, prefix) == 0 &&
            (nic.bridge.empty() || other.nic->may_be_on(nic.bridge, nic.link_vlan)))
            return other;
    return {};
}

bool has_quarantine(const Config& config) {
    const auto sets_it = [](const auto& section) {
        return section.layer.get(PortSetting::quarantine, Family::ipv4) == SettingValue::on;
    };
    return std::ranges::any_of(config.ports, sets_it) || std::ranges::any_of(config.guests, sets_it) ||
           std::ranges::any_of(config.profiles | std::views::values, sets_it);
}

}  // namespace

void plan_forgetting(const std::string& guest, const Settings& settings, Plan& plan) {
    if (settings.overrides.guests.contains(guest)) plan.overrides.guests[guest] = {};
    if (settings.overrides.guest_extras.contains(guest)) plan.overrides.guest_extras[guest] = {};
}

GuestExtras& GuestTermsPlanner::extras_of(const std::string& id) {
    return planned_entry(plan.overrides.guest_extras, settings.overrides.guest_extras, id);
}

void GuestTermsPlanner::stamp(WallMilli& changed) const {
    changed = std::max(changed + WallMilli::duration(1),
                       std::chrono::floor<WallMilli::duration>(to_wall_time(now)));
}

/// What the operator sets replaces what has followed the guest here.
Result<> GuestTermsPlanner::set(const Guest& guest, const SetGuestSettings& change) {
    if (auto known = settings.config.check_profile(change.values.profile); !known) return known;
    const auto quarantine = change.values.get(PortSetting::quarantine, Family::ipv4);
    for (const auto& nic : guest.nics) {
        const Port* port = nic.is_present() ? model.ports().find(nic.index) : nullptr;
        if (port != nullptr && quarantine == SettingValue::on &&
            model.guests().attached_to(port->index).id.empty())
            return Failure(
                fmt::format("the guest {} shares {} with another, and a quarantine cuts off a whole port",
                            in_quotes(guest.label.shown()), printable(port->name)));
        if (port != nullptr && quarantine == SettingValue::off) plan_end_of_quarantine(*port, settings, plan);
    }
    auto& layer = planned_entry(plan.overrides.guests, settings.overrides.guests, change.guest, change.reset);
    layer.merge(change.values);
    // A quarantine that has ended leaves no setting behind, unless the file would bring it back.
    if (quarantine == SettingValue::off && !has_quarantine(settings.config))
        for (const auto family : families) layer.erase({PortSetting::quarantine, family});
    auto& extras = extras_of(change.guest);
    if (change.reset) extras.restrictions = {};
    if (change.reset || !change.values.profile.empty()) extras.profiles.clear();
    for (const auto& [key, value] : change.values.values()) extras.restrictions.erase(key);
    stamp(extras.settings_changed);
    if (layer == PortLayer{} && !settings.config.cluster) extras.settings_changed = {};
    return {};
}

Result<const Nic*> GuestTermsPlanner::choose_nic(const Guest& guest, const PutGuestBinding& change) const {
    const auto& binding = change.binding;
    const std::array<std::function<bool(const Nic&)>, 4> preferences{
        [&](const Nic& nic) { return change.port.empty() || nic.port == change.port; },
        [&](const Nic& nic) { return std::ranges::count(binding.macs, nic.mac) != 0; },
        [&](const Nic& nic) {
            return std::ranges::count(nic.addresses, binding.prefix) != 0 ||
                   nic.bound().contains(binding.prefix);
        },
        [&](const Nic& nic) {
            const Port* bridge = model.ports().find(nic.bridge);
            return bridge != nullptr && !binding.prefix.address().is_link_local() &&
                   model.facts().is_on_link(
                       {{bridge->index, binding.vlan.is_tagged() ? binding.vlan : nic.link_vlan},
                        binding.prefix});
        }};
    if (std::ranges::none_of(guest.nics, preferences.front()))
        return Failure(fmt::format("the guest {} has no NIC on {}", in_quotes(guest.label.shown()),
                                   in_quotes(change.port)));
    std::vector<const Nic*> left;
    left.reserve(guest.nics.size());
    for (const auto& nic : guest.nics) left.push_back(&nic);
    for (const auto& fits : preferences)
        if (const auto misfits = [&](const Nic* nic) { return !fits(*nic); };
            !std::ranges::all_of(left, misfits))
            std::erase_if(left, misfits);
    const auto is_beside_first = [&](const Nic* nic) {
        return nic == left.front() || (!nic->bridge.empty() && nic->bridge == left.front()->bridge &&
                                       nic->link_vlan == left.front()->link_vlan);
    };
    if (std::ranges::all_of(left, is_beside_first)) return left.front();
    return Failure(fmt::format("the guest {} has NICs on several links: choose one with --mac or --port",
                               in_quotes(guest.label.shown())));
}

Result<> GuestTermsPlanner::put_binding(const Guest& guest, const PutGuestBinding& change, Quota& quota) {
    const auto chosen = choose_nic(guest, change);
    if (!chosen) return Failure(chosen.error());
    const Nic& nic = **chosen;
    auto binding = change.binding;
    binding.nic = nic.mac;
    binding.bridge = nic.bridge;
    if (!binding.vlan.is_tagged()) binding.vlan = nic.vlan;
    // One command may name a NIC of each guest, and none of them gets another's MAC.
    std::erase_if(binding.macs, [&](const MacAddress& mac) {
        const auto declared = model.guests().find(mac);
        return declared && declared.guest->label.id != guest.label.id &&
               std::ranges::count(change.guests, declared.guest->label.id) != 0;
    });
    if (binding.macs == std::vector{nic.mac}) binding.macs.clear();
    if (binding.macs_on(nic.mac).size() > max_macs_per_binding)
        return Failure(
            fmt::format("a binding has at most {} MACs, with the virtual ones", max_macs_per_binding));
    if (const auto other = declared_for_other(model, nic, binding.prefix, change.guests))
        return Failure(fmt::format("{} is declared for the guest {}", to_string(binding.prefix),
                                   in_quotes(other.guest->label.shown())));

    auto& extras = extras_of(guest.label.id);
    if (std::erase_if(extras.bindings, std::bind_front(is_same_address, binding)) == 0)
        for (std::size_t count = 0; count < binding.prefixes().size(); ++count)
            if (auto taken = quota.take_for_guest(nic.addresses.size() + extras.bindings.size()); !taken)
                return taken;
    if (extras.bindings.size() == max_bindings_per_guest)
        return Failure(fmt::format("a guest has at most {} bindings of its own: bind a prefix instead",
                                   max_bindings_per_guest));
    extras.bindings.push_back(std::move(binding));
    stamp(extras.bindings_changed);
    return {};
}

void GuestTermsPlanner::delete_bindings(const DeleteGuestBindings& change) {
    auto& extras = extras_of(change.guest);
    for (const auto& binding : change.bindings) std::erase(extras.bindings, binding);
    stamp(extras.bindings_changed);
    if (extras.bindings.empty() && !settings.config.cluster) extras.bindings_changed = {};
}

/// Another host cannot give its guest what belongs to this host or to one of its other guests.
bool GuestTermsPlanner::may_follow(const Guest& guest, const Nic& nic, const GuestBinding& binding) const {
    const auto is_anothers = [&](const MacAddress& mac) {
        const auto declared = model.guests().find(mac);
        return declared ? declared.guest->label.id != guest.label.id
                        : std::ranges::any_of(model.macs().uses_of(mac),
                                              [&](const auto& use) { return use.second != nic.index; });
    };
    const Port* bridge = model.ports().find(nic.bridge);
    return std::ranges::none_of(binding.macs, is_anothers) &&
           !declared_for_other(model, nic, binding.prefix, {&guest.label.id, 1}) &&
           (bridge == nullptr ||
            !model.facts().is_infrastructure({{bridge->index, nic.link_vlan}, binding.prefix}));
}

/// Only what this host would not give the guest anyway is kept, so that a change of the file can lift it.
void GuestTermsPlanner::follow_settings(const Guest& guest, const GuestTerms& terms, GuestExtras& extras) {
    const auto& id = guest.label.id;
    Overrides own;
    if (const auto set = settings.overrides.guests.find(id); set != settings.overrides.guests.end())
        own.guests.insert(*set);
    const AttachedGuest attached{.id = id, .name = guest.label.name, .manager = guest.manager};
    const auto own_terms = [&] {
        own.guest_extras[id] = extras;
        GuestTerms found;
        ResolvedPort::of_guest(settings.config, own, nullptr, attached).add_to(found);
        return found;
    };
    extras.restrictions = {};
    extras.profiles.clear();
    // A restriction that was lifted after the guest had left must not wait here for its return.
    if (terms.settings_changed > extras.settings_changed && own.guests.contains(id) &&
        std::ranges::none_of(guest.nics, &Nic::is_present)) {
        auto& layer = own.guests.at(id);
        const auto held = own_terms();
        for (const auto& [key, value] : held.restrictions.values())
            if (terms.restrictions.get(key.first, key.second) != value) layer.erase(key);
        if (layer != settings.overrides.guests.at(id)) plan.overrides.guests[id] = layer;
    }
    const auto profiles = own_terms().profiles;
    for (const auto& name : terms.profiles)
        if (std::ranges::count(profiles, name) == 0) extras.profiles.push_back(name);
    const auto given = own_terms().restrictions;
    for (const auto& [key, value] : terms.restrictions.values())
        if (given.get(key.first, key.second) != value) extras.restrictions.set(key.first, key.second, value);
    extras.settings_changed = terms.settings_changed;
}

void GuestTermsPlanner::follow(const Guest& guest, const FollowTerms& change) {
    const auto& terms = change.terms;
    const auto& before = settings.overrides.extras_of(change.guest);
    auto extras = before;
    const auto is_newer = [&](WallMilli theirs, WallMilli own) {
        return theirs > own || (theirs == own && change.runs_there);
    };
    if (is_newer(terms.settings_changed, extras.settings_changed)) follow_settings(guest, terms, extras);
    if (terms.bindings_changed > extras.bindings_changed) {
        extras.bindings.clear();
        extras.bindings_changed = terms.bindings_changed;
    }
    // A guest's NICs may be declared here one by one.
    for (auto binding :
         terms.bindings_changed == extras.bindings_changed ? terms.bindings : std::vector<GuestBinding>()) {
        const auto nic = std::ranges::find(guest.nics, binding.nic, &Nic::mac);
        if (nic == guest.nics.end()) continue;
        binding.bridge = nic->bridge;
        if (extras.bindings.size() < max_bindings_per_guest && may_follow(guest, *nic, binding) &&
            std::ranges::none_of(extras.bindings, std::bind_front(is_same_address, binding)))
            extras.bindings.push_back(std::move(binding));
    }
    if (extras != before) plan.overrides.guest_extras[change.guest] = std::move(extras);
}

}  // namespace savi

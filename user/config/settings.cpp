#include "config/settings.hpp"

#include <algorithm>

namespace savi {
namespace {

/// Screening costs a search of the port's leases, and a guest that may have more than by default is no
/// ordinary one.
LeaseLimit lease_limit_of(const Port& port, const ResolvedPort& resolved, Family family) {
    if (!(port.is_guest_device || port.has_subscribers()) || !port.validates(family) ||
        port.policy[family].dhcp_trust)
        return LeaseLimit::none;
    if (resolved.origin(PortSetting::max_bindings, family) == Origin::built_in)
        return LeaseLimit::share_of_subnet;
    return resolved.value(PortSetting::max_bindings, family) <= info_of(PortSetting::max_bindings).by_default
               ? LeaseLimit::max_bindings
               : LeaseLimit::none;
}

bool has_manager(const Config& config, const Overrides& overrides) {
    return !overrides.managed_bridges.empty() ||
           std::ranges::any_of(config.manager_sections, [](const auto& section) {
               return section.second.enabled && section.first != Manager::leases;
           });
}

}  // namespace

Port Settings::make_port(const PortFacts& facts, AttachedGuest guest, Checks checks) const {
    const auto resolved = resolve(facts, guest);
    auto policy = resolved.policy();
    policy.checks = checks;
    policy.is_named = names_port(facts.name);
    Port port{facts, std::move(guest), policy};
    port.policy.awaits_manager = has_manager(config, overrides) && port.is_guest_device &&
                                 port.is_guest_facing() && port.guest.id.empty();
    for (const auto family : families)
        port.policy.lease_limit[family] = lease_limit_of(port, resolved, family);
    return port;
}

PerOrigin<bool> Settings::names_port(const std::string& name) const {
    const auto trusts = [&](const BridgeRule& bridge) {
        return std::ranges::count(bridge.trusted, name) != 0;
    };
    const auto sets = [&](const PortRule& rule) { return rule.pattern == name && rule.layer != PortLayer{}; };
    return {.file = config.bindings.contains(name) || std::ranges::any_of(config.ports, sets) ||
                    std::ranges::any_of(config.bridges, trusts),
            .runtime = overrides.ports.contains(name)};
}

GuestTerms Settings::terms_of(const Guest& guest, const Ports& ports) const {
    const auto& extras = overrides.extras_of(guest.label.id);
    GuestTerms terms{.settings_changed = extras.settings_changed,
                     .bindings_changed = extras.bindings_changed};
    resolve(guest).add_to(terms);
    for (const auto& nic : guest.nics)
        if (const Port* port = nic.is_present() ? ports.find(nic.index) : nullptr;
            port != nullptr && port->guest.id == guest.label.id)
            ResolvedPort::of_guest(config, overrides, port, port->guest).add_to(terms);
    // Hosts have their own names for a bridge, and know a NIC by its present MAC.
    for (const auto& nic : guest.nics)
        for (auto binding : nic.bindings) {
            binding.nic = nic.mac;
            binding.bridge.clear();
            terms.bindings.push_back(std::move(binding));
        }
    return terms;
}

bool Settings::guards_bridge(const std::string& name) const {
    return config.find_bridge(name) != nullptr || is_guarded_for_manager(config, overrides, name);
}

Policy Settings::policy() const {
    Policy result = config.policy;
    for (const auto& [key, set] : overrides.methods) {
        auto& method = result.methods.at(key.first, key.second);
        method = {set.enabled.value_or(method.enabled), set.rank.value_or(method.rank)};
    }
    return result;
}

}  // namespace savi

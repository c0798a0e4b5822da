#include "core/bindings/binding_log.hpp"

namespace savi {

LoggedBinding BindingLog::named(const Binding& binding) const {
    const Port& port = ports_.all().at(binding.key.port);
    const auto sender = guests_.sender(port, binding.mac());
    const auto nic = sender && binding.key.method != Method::manual ? sender.nic->mac : MacAddress{};
    return {{port.name, port.bridge_name, binding, never, nic}, sender ? sender.guest->label : GuestLabel{}};
}

void BindingLog::put(const Binding& binding) {
    const Binding* old = table_.find(binding.key);
    const bool logged = old != nullptr || !is_starting;
    BindingChange change;
    if (old != nullptr && !old->is_pending()) change.before = named(*old);
    if (logged && !binding.is_pending()) change.after = named(binding);
    if (change.before || change.after) add(std::move(change));
    if (old == nullptr || old->in_force() != binding.in_force() || old->macs != binding.macs) {
        if (old != nullptr) count_macs(*old, Transition::removed);
        count_macs(binding, Transition::added);
        if (logged && binding.in_force()) held_.reconsider(claim_of(binding));
    }
    if (old == nullptr || identities_of(*old) != identities_of(binding) || old->macs != binding.macs) {
        if (old != nullptr) count_identities(*old, Transition::removed);
        count_identities(binding, Transition::added);
    }
    table_.put(binding);
}

void BindingLog::erase(BindingKey key, const NamedBinding* dormant) {
    const Binding* old = table_.find(key);
    if (old == nullptr) return;
    if (!old->is_pending())
        add({named(*old),
             dormant != nullptr ? std::optional(LoggedBinding{*dormant, {}, true}) : std::nullopt});
    count_macs(*old, Transition::removed);
    count_identities(*old, Transition::removed);
    table_.erase(key);
}

void BindingLog::add(const Port& port, EventKind kind) {
    if (port.is_checked()) effects_.log.emplace_back(PortEvent{port.name, port.bridge_name, port.role, kind});
}

void BindingLog::count_macs(const Binding& binding, Transition transition) {
    if (!binding.in_force()) return;
    const bool manual = binding.key.method == Method::manual;
    const int step = transition == Transition::added ? 1 : -1;
    if (manual) stale_.ports.insert(binding.key.port);
    for (const auto& mac : binding.macs) {
        const MacTable::Key key(mac_key(ports_.all().at(binding.key.port), binding.key.vlan, mac),
                                binding.key.port);
        auto use = macs_.find(key);
        use.bindings += step;
        use.manual += manual ? step : 0;
        macs_.put(key, use);
        stale_.uses.insert(key);
    }
}

/// The datapath must know under which identities and MACs each port has a lease.
void BindingLog::count_identities(const Binding& binding, Transition transition) {
    const auto identities = identities_of(binding);
    for (const auto identity : identities)
        if (identity != ClientId::none) effects_.clients.push_back({identity, binding.key.port});
    if (identities.front() == ClientId::none) return;
    for (const auto& mac : binding.macs) {
        const auto other = identity_of(mac);
        if (other == identities.front()) continue;
        if (transition == Transition::removed)
            second_macs_.erase(second_macs_.find(other));
        else
            second_macs_.insert(other);
        effects_.clients.push_back({other});
    }
}

}  // namespace savi

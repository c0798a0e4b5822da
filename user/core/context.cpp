#include "core/context.hpp"

#include <algorithm>

namespace savi {

bool is_durable(const Binding& binding) {
    return info_of(binding.source).stored && (binding.key.method == Method::manual || binding.in_force());
}

void Context::put(const Binding& binding) {
    const Binding* old = table.find(binding.key);
    if (is_starting && old == nullptr) {
        note_macs(binding, Transition::added);
        note_identities(binding, Transition::added);
        return table.put(binding);
    }
    if (is_durable(binding))
        effects.stored.push_back({.row = named(binding)});
    else if (old != nullptr && is_durable(*old))
        effects.stored.push_back({.row = named(*old), .erased = true});
    if (!binding.is_pending()) effects.changed.push_back(binding.key);
    if (old == nullptr || old->in_force() != binding.in_force() || old->macs != binding.macs) {
        if (old != nullptr) note_event(*old, EventKind::removed);
        if (old != nullptr) note_macs(*old, Transition::removed);
        note_event(binding, EventKind::added);
        note_macs(binding, Transition::added);
        if (binding.in_force()) decided.push_back(claim_of(binding));
    } else if (old->source != binding.source ||
               (old->expires != binding.expires &&
                (binding.key.method == Method::dhcp || binding.key.method == Method::manual))) {
        note_event(binding, EventKind::updated);
    }
    if (old == nullptr || identities_of(*old) != identities_of(binding) || old->macs != binding.macs) {
        if (old != nullptr) note_identities(*old, Transition::removed);
        note_identities(binding, Transition::added);
    }
    table.put(binding);
}

void Context::erase(BindingKey key) {
    const Binding* old = table.find(key);
    if (old == nullptr) return;
    if (is_durable(*old)) effects.stored.push_back({.row = named(*old), .erased = true});
    if (!old->is_pending()) effects.changed.push_back(key);
    note_event(*old, EventKind::removed);
    note_macs(*old, Transition::removed);
    note_identities(*old, Transition::removed);
    table.erase(key);
}

void Context::doubt(BindingKey key) {
    const Binding* row = table.find(key);
    if (row == nullptr || row->lease.doubted) return;
    Binding changed = *row;
    changed.lease.doubted = true;
    put(changed);
}

void Context::note_event(const Binding& binding, EventKind kind) {
    if (!binding.in_force()) return;
    for (auto& snapshot : snapshots_of(binding, ports.all().at(binding.key.port), guests))
        effects.events.emplace_back(BindingEvent{std::move(snapshot), kind, binding.source, binding.expires});
}

void Context::note_event(const Port& port, EventKind kind) {
    if (port.is_checked())
        effects.events.emplace_back(PortEvent{port.name, port.segment_name, port.role, kind});
}

void Context::note_macs(const Binding& binding, Transition transition) {
    if (!binding.in_force()) return;
    const bool manual = binding.key.method == Method::manual;
    if (manual) changed_ports.insert(binding.key.port);
    for (const auto& mac : binding.macs) {
        const MacTable::Key key(mac_key(ports.all().at(binding.key.port), binding.key.vlan, mac),
                                binding.key.port);
        auto use = macs.find(key);
        if (transition == Transition::added) {
            ++use.bindings;
            use.manual += manual ? 1 : 0;
        } else {
            --use.bindings;
            use.manual -= manual ? 1 : 0;
        }
        macs.put(key, use);
        changed_macs.insert(key);
    }
}

void Context::note_identities(const Binding& binding, Transition transition) {
    const auto identities = identities_of(binding);
    for (const auto identity : identities)
        if (identity != ClientId::none) effects.clients.push_back({identity, binding.key.port});
    for (const auto& mac : binding.macs) {
        if (identities.front() == ClientId::none) break;
        const auto other = identity_of(mac);
        if (other == identities.front()) continue;
        if (transition == Transition::removed)
            other_macs.erase(other_macs.find(other));
        else
            other_macs.insert(other);
        effects.clients.push_back({other});
    }
}

std::size_t Context::room_taken() const {
    return table.count() - table.file_count() + std::max(table.file_count(), policy.file_bindings) +
           dormant_manual + guests.absent_addresses();
}

NamedBinding Context::named(const Binding& binding) const {
    const Port& port = ports.all().at(binding.key.port);
    const auto owner = binding.key.method == Method::manual ? GuestNic{} : guests.sender(port, binding.mac());
    return {.port = port.name,
            .segment = port.segment_name,
            .binding = binding,
            .nic = owner ? owner.nic->mac : MacAddress{}};
}

const MethodPolicy& Context::policy_of(const BindingKey& key) const {
    return policy.methods.at(key.prefix.family(), key.method);
}

std::vector<Binding> Context::rows_of(const MacKey& key, IfIndex port) const {
    std::vector<Binding> result;
    if (macs.find({key, port}).bindings == 0) return result;
    for (const Binding* row : table.on_port(port))
        if (row->in_force() && row->names_mac(key.mac) &&
            mac_key(ports.all().at(port), row->key.vlan, key.mac) == key)
            result.push_back(*row);
    return result;
}

bool Context::is_owned_elsewhere(const Binding& binding) const {
    const auto port = binding.key.port;
    const auto is_lost = [&](Method method) {
        return addresses_elsewhere.contains({claim_of(binding), port, method}) &&
               policy.methods.at(binding.key.prefix.family(), method).rank <= policy_of(binding.key).rank;
    };
    return (!addresses_elsewhere.empty() && std::ranges::any_of(methods_by_precedence, is_lost)) ||
           (!macs_elsewhere.empty() && std::ranges::any_of(binding.macs, [&](const MacAddress& mac) {
               return macs_elsewhere.contains({mac_key(ports.all().at(port), binding.key.vlan, mac), port});
           }));
}

MacAddress Context::own_mac(const Link& link) const {
    const Port* segment = ports.find(link.segment);
    return segment != nullptr ? segment->mac : MacAddress{};
}

bool Context::is_present(const Anchor& anchor, const Link& link) const {
    const Port* port = ports.find(anchor.port);
    return port != nullptr && port->has_anchors() && port->link_of(anchor.vlan) == link;
}

void Context::send_by(const Port& port, const Link& link, const Frame& frame, TagTypes types) {
    const auto tags = port.egress_tags(link.vlan);
    const auto direction = port.role == Role::bridge ? Direction::to_host : Direction::out;
    const auto send = [&](bool service) {
        effects.transmissions.push_back({port.index, tags, frame, direction,
                                         service ? EtherType::service_vlan : EtherType::customer_vlan});
    };
    const bool service =
        port.vlans ? port.vlans->service_tags && tags == link.vlan : tags.inner != VlanId::none;
    send(service);
    if (types == TagTypes::both && !port.vlans && tags.is_tagged()) send(!service);
}

void Context::send_upstream(const Link& link, const Frame& frame, TagTypes types) {
    for (const Port* port :
         ports.non_validating(link, frame.type == EtherType::ipv6 ? Family::ipv6 : Family::ipv4))
        send_by(*port, link, frame, types);
}

void Context::ask_upstream(const Link& link, const Frame& frame, TagTypes types) {
    send_upstream(link, frame, types);
    const Port* host = ports.find(link.segment);
    if (host == nullptr || !host->carries(link)) return;
    const auto first = effects.transmissions.size();
    send_by(*host, link, frame, types);
    for (auto& sent : std::span(effects.transmissions).subspan(first)) sent.direction = Direction::to_host;
}

void Context::send_to(const Anchor& anchor, Frame frame) {
    const Port* port = ports.find(anchor.port);
    frame.destination = anchor.mac;
    if (port != nullptr) send_by(*port, port->link_of(anchor.vlan), frame, TagTypes::both);
}

void Context::send_for(const HeldFrame& original, Frame frame, Direction direction) {
    if (original.passed) return;
    effects.transmissions.push_back(
        {original.from.port, original.from.vlan, std::move(frame), direction, original.outer_tag});
}

void Context::deliver(HeldFrame held, Direction direction) {
    if (!held.passed) effects.delivered.push_back({std::move(held), direction});
}

void Context::drop(HeldFrame held) {
    effects.dropped.push_back(std::move(held));
}

void Context::notify(AlertType type, const Binding& about, std::string_view cause) {
    effects.alerts.push_back({type, about.anchor(), about.key.prefix, cause});
}

}  // namespace savi

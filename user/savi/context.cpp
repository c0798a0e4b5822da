#include "savi/context.hpp"

namespace savi {

bool is_durable(const Binding& binding) {
    return binding.key.method == Method::manual ? !binding.from_file : binding.in_force();
}

void Context::put(const Binding& binding) {
    const Binding* old = table.find(binding.key);
    if (is_durable(binding))
        effects.stored.push_back({named(binding), false});
    else if (old != nullptr && is_durable(*old))
        effects.stored.push_back({named(*old), true});
    if (!binding.is_pending()) effects.changed.push_back(binding.key);
    if (old == nullptr || old->in_force() != binding.in_force() || old->macs != binding.macs) {
        if (old != nullptr) note_holding(*old, true);
        note_holding(binding, false);
    }
    table.put(binding);
}

void Context::erase(BindingKey key) {
    const Binding* old = table.find(key);
    if (old == nullptr) return;
    if (is_durable(*old)) effects.stored.push_back({named(*old), true});
    if (!old->is_pending()) effects.changed.push_back(key);
    note_holding(*old, true);
    table.erase(key);
}

void Context::note_holding(const Binding& binding, bool ended) {
    if (!binding.in_force()) return;
    for (auto& holding : holdings_of(binding, ports.all().at(binding.key.port)))
        effects.holdings.push_back({std::move(holding), ended});
}

std::size_t Context::room_taken() const {
    return table.count() - table.file_count() + std::max(table.file_count(), policy.file_bindings) +
           parked_manual;
}

NamedBinding Context::named(const Binding& binding) const {
    const Port& port = ports.all().at(binding.key.port);
    return {port.name, port.segment_name, binding};
}

const MethodPolicy& Context::policy_of(const BindingKey& key) const {
    return policy.methods.at(key.prefix.family(), key.method);
}

MacAddress Context::own_mac(const Link& link) const {
    const Port* segment = ports.find(link.segment);
    return segment != nullptr ? segment->mac : MacAddress{};
}

void Context::send_inward(const Link& link, const Frame& frame) {
    for (const Port* port : ports.inward(link, frame.type == EtherType::ipv6 ? Family::ipv6 : Family::ipv4))
        effects.transmissions.push_back({port->index, port->seen_as(link.vlan), frame, false});
}

void Context::ask_inward(const Link& link, const Frame& frame) {
    send_inward(link, frame);
    if (const Port* host = ports.find(link.segment); host != nullptr && host->carries(link))
        effects.transmissions.push_back({host->index, host->seen_as(link.vlan), frame, true});
}

void Context::await_owner(const Binding& binding, Time now) {
    found_used.erase_due(now);
    if (take_usage(binding)) found_used.put(binding.key, now, now + 4 * policy.timing.tent_lt);
}

bool Context::has_answered(const Binding& binding, Time since, Time now) {
    await_owner(binding, now);
    const Time* found = found_used.find(binding.key);
    return found != nullptr && *found > since;
}

void Context::send_to(const Anchor& anchor, Frame frame) {
    frame.destination = anchor.mac;
    effects.transmissions.push_back({anchor.port, anchor.vlan, std::move(frame), false});
}

void Context::notify(Trouble trouble, const Binding& about, std::string_view cause) {
    effects.notices.push_back({trouble, about.anchor(), about.key.prefix, cause});
}

}  // namespace savi

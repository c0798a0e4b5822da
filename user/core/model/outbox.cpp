#include "core/model/outbox.hpp"

namespace savi {

void Outbox::send_by(const Port& port, const Link& link, const Frame& frame, TagTypes types) {
    if (port.policy.quarantine) return;
    const auto tags = port.egress_tags(link.vlan);
    const auto direction = port.role == Role::bridge ? Direction::to_host : Direction::out;
    const auto send = [&](bool service) {
        effects_.transmissions.push_back({port.index, tags, frame, direction,
                                          service ? EtherType::service_vlan : EtherType::customer_vlan});
    };
    const bool service =
        port.vlans ? port.vlans->service_tags && tags == link.vlan : tags.inner != VlanId::none;
    send(service);
    if (types == TagTypes::both && !port.vlans && tags.is_tagged()) send(!service);
}

void Outbox::send_upstream(const Link& link, const Frame& frame, TagTypes types) {
    for (const Port* port :
         ports_.upstream(link, frame.type == EtherType::ipv6 ? Family::ipv6 : Family::ipv4))
        send_by(*port, link, frame, types);
}

void Outbox::ask_upstream(const Link& link, const Frame& frame, TagTypes types) {
    send_upstream(link, frame, types);
    const Port* host = ports_.find(link.bridge);
    // What enters the parent of macvtaps would reach all of their guests.
    if (host == nullptr || host->role == Role::member || !host->carries(link)) return;
    const auto first = effects_.transmissions.size();
    send_by(*host, link, frame, types);
    for (auto& sent : std::span(effects_.transmissions).subspan(first)) sent.direction = Direction::to_host;
}

void Outbox::ask_routers(const Link& link, const Frame& frame) {
    ask_upstream(link, frame);
    for (const auto index : ports_.advertisers())
        if (const Port& port = ports_.all().at(index); port.up && port.carries(link))
            send_by(port, link, frame);
}

void Outbox::send_to(const Anchor& anchor, Frame frame) {
    const Port* port = ports_.find(anchor.port);
    frame.destination = anchor.mac;
    if (port != nullptr) send_by(*port, port->wire_of(anchor.vlan), frame, TagTypes::both);
}

void Outbox::send_for(const HeldFrame& original, Frame frame, Direction direction) {
    if (original.passed) return;
    effects_.transmissions.push_back(
        {original.from.port, original.from.vlan, std::move(frame), direction, original.outer_tag});
}

void Outbox::deliver(HeldFrame held, Direction direction) {
    if (!held.passed) effects_.delivered.push_back({std::move(held), direction});
}

}  // namespace savi

#include "core/macs/lost_macs.hpp"

namespace savi {

void LostMacs::on_silence(const MacAddress& mac, IfIndex index) {
    const Port* port = ports_.find(index);
    if (port == nullptr || !port->is_guest_device || is_virtual_router(mac) ||
        !(port->peer_mac ? port->has_peer(mac) : port_users_.first_mac(index) == mac))
        return;
    erase(port->name);
    notes_.put({.kind = PortNote::Kind::lost_mac, .port = port->name, .macs = {mac}, .index = index});
    ports_by_mac_.emplace(mac, port->name);
}

void LostMacs::on_new_holder(const MacAddress& mac, IfIndex index) {
    const Port* port = ports_.find(index);
    if (port == nullptr || !port->is_guest_device) return;
    // After a restart, a veth shows only the MAC that its guest has chosen by then.
    if (port->peer_mac_is_certain && !port->is_vm_tap && !port->has_peer(mac))
        notes_.put(
            {.kind = PortNote::Kind::own_mac, .port = port->name, .macs = {*port->peer_mac}, .index = index});
    if (ports_by_mac_.empty() || is_borrowed(mac, *port) ||
        !may_be_one_mac(port_users_.shown_mac(*port).value_or(mac), mac))
        return;
    for (auto each = ports_by_mac_.lower_bound({mac, {}}); each != ports_by_mac_.end() && each->first == mac;)
        if (const auto name = (each++)->second; name != port->name) erase(name);
}

bool LostMacs::is_borrowed(const MacAddress& mac, const Port& port) const {
    if (port.peer_mac_is_certain) return !port.has_peer(mac);
    const PortNote* note = notes_.find(PortNote::Kind::own_mac, port.name);
    return note != nullptr && note->index == port.index && note->macs != std::vector{mac};
}

void LostMacs::forget(const Port& port) {
    erase(port.name);
    notes_.erase(PortNote::Kind::own_mac, port.name);
}

void LostMacs::erase(const std::string& port) {
    if (const PortNote* note = notes_.find(PortNote::Kind::lost_mac, port))
        ports_by_mac_.erase({note->macs.at(0), port});
    notes_.erase(PortNote::Kind::lost_mac, port);
}

bool LostMacs::regains(const MacAddress& mac, const Port& port) const {
    const PortNote* note = notes_.find(PortNote::Kind::lost_mac, port.name);
    return note != nullptr && note->index == port.index && note->macs.at(0) == mac;
}

}  // namespace savi

#include "core/macs/lost_macs.hpp"

namespace savi {

void LostMacs::on_silence(const MacAddress& mac, IfIndex index) {
    const Port* port = ports_.find(index);
    if (port == nullptr || !port->is_guest_device || is_virtual_router(mac) ||
        !(port->has_peer(mac) || port_users_.first_mac(index) == mac))
        return;
    erase(port->name);
    notes_.put({.kind = PortNote::Kind::lost_mac, .port = port->name, .macs = {mac}, .index = index});
    ports_by_mac_.emplace(mac, port->name);
}

void LostMacs::on_new_holder(const MacAddress& mac, IfIndex index) {
    const Port* port = ports_by_mac_.empty() ? nullptr : ports_.find(index);
    if (port == nullptr || !port->is_guest_device ||
        !may_be_one_mac(port_users_.shown_mac(*port).value_or(mac), mac))
        return;
    for (auto each = ports_by_mac_.lower_bound({mac, {}}); each != ports_by_mac_.end() && each->first == mac;)
        if (const auto name = (each++)->second; name != port->name) erase(name);
}

void LostMacs::forget(const Port& port) {
    erase(port.name);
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

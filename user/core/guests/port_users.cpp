#include "core/guests/port_users.hpp"

#include <algorithm>

namespace savi {
namespace {

/// The MAC of libvirt's tap does not show the first octet of the guest's.
bool may_be_one(const MacAddress& one, const MacAddress& other) {
    const bool unknown = one.octets.front() == 0 || other.octets.front() == 0;
    return std::ranges::equal(ByteView(one.octets).subspan(unknown ? 1 : 0),
                              ByteView(other.octets).subspan(unknown ? 1 : 0));
}

}  // namespace

void PortUsers::on_mac(const Port& port, const MacAddress& mac) {
    if (!port.is_guest_device) return;
    const auto user = users_.find(port.name);
    if (user != users_.end() && may_be_one(user->second.mac, mac))
        first_macs_[port.index] = mac;
    else if (!first_macs_.emplace(port.index, mac).second)
        return;
    stale_.ports.insert(port.index);
}

void PortUsers::on_port_removed(IfIndex port) {
    first_macs_.erase(port);
    successors_.erase(port);
}

void PortUsers::put(const PortUser& user) {
    const auto known = users_.find(user.port);
    if (known == users_.end() ? user.mac.is_zero() : known->second == user) return;
    effects_.port_users.push_back(user);
    if (user.mac.is_zero())
        users_.erase(known);
    else
        users_.insert_or_assign(user.port, user);
}

void PortUsers::confirm(const std::string& name) {
    put({.port = name});
    if (const Port* port = ports_.find(name)) stale_.ports.insert(port->index);
}

bool PortUsers::has_own_state(const Port& port) const {
    if (port.policy.has_own_settings) return true;
    if (table_.manual_count(port.index, Family::ipv4) + table_.manual_count(port.index, Family::ipv6) == 0)
        return false;
    return guests_.on_port(port.index).empty() ||
           std::ranges::any_of(table_.on_port(port.index), [](const Binding* row) {
               return row->key.method == Method::manual && row->source != Source::guest;
           });
}

std::optional<PortUser> PortUsers::present_user(const Port& port) const {
    if (const auto declared = guests_.sender(port, {}))
        return PortUser{port.name, declared.guest->label, declared.nic->mac, port.index};
    if (port.peer_mac) return PortUser{port.name, {}, *port.peer_mac, port.index};
    const auto first = first_macs_.find(port.index);
    if (first == first_macs_.end()) return std::nullopt;
    return PortUser{port.name, {}, first->second, port.index};
}

bool PortUsers::is_same(const PortUser& earlier, const PortUser& present) const {
    if (!earlier.guest.id.empty() && !present.guest.id.empty()) return earlier.guest.id == present.guest.id;
    if (earlier.index == present.index || may_be_one(earlier.mac, present.mac)) return true;
    // A manual binding's MAC belongs to the port from the start, so is never reported as new.
    return std::ranges::any_of(macs_.uses_of(earlier.mac), [&](const MacTable::Key& use) {
        const auto holder = datapath_.mac_holder(use.first).value_or(MacHolder{});
        return present.guest.id.empty() && holder.port == present.index && holder.seen != Time::min();
    });
}

void PortUsers::update(const Port& port) {
    successors_.erase(port.index);
    if (!port.is_guest_device || !port.has_anchors() || !has_own_state(port)) return put({.port = port.name});
    auto present = present_user(port);
    if (!present) return;
    const auto earlier = users_.find(port.name);
    if (earlier != users_.end() && !is_same(earlier->second, *present)) {
        successors_.emplace(port.index, Successor{earlier->second, *std::move(present)});
        return;
    }
    // Keep the label, to tell the next guest declared on this interface from the last.
    if (earlier != users_.end() && present->guest.id.empty()) present->guest = earlier->second.guest;
    put(*present);
}

}  // namespace savi

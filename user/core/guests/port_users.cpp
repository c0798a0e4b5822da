#include "core/guests/port_users.hpp"

#include <algorithm>

namespace savi {
namespace {

bool has_mac(const PortNote& note, const MacAddress& mac) {
    return std::ranges::any_of(note.macs, std::bind_front(may_be_one_mac, mac));
}

bool may_pass_to_stranger(const PortFacts& port) {
    return port.is_guest_device && port.has_anchors() && !port.leads_to_host;
}

}  // namespace

std::optional<MacAddress> PortUsers::first_mac(IfIndex port) const {
    const auto seen = seen_.find(port);
    return seen != seen_.end() ? std::optional(seen->second.front()) : std::nullopt;
}

std::optional<MacAddress> PortUsers::shown_mac(const PortFacts& port) const {
    if (const auto declared = guests_.on_port(port.index); !declared.empty())
        return declared.front().nic->mac;
    return port.peer_mac ? port.peer_mac : first_mac(port.index);
}

bool PortUsers::is_user(const PortNote& note, const PortFacts& port) const {
    if (note.macs.empty()) return true;
    const auto shown = shown_mac(port);
    const bool shows_its_mac = shown && has_mac(note, *shown);
    if (const auto declared = guests_.attached_to(port.index); !declared.id.empty() && !note.guest.id.empty())
        return declared.id == note.guest.id || shows_its_mac;
    // A running guest can change its MAC, but not that of libvirt's tap.
    if (port.peer_mac && port.peer_mac->octets.front() == 0 && port.peer_mac_is_certain) return shows_its_mac;
    return note.index == port.index || (note.stranger != port.index && shows_its_mac);
}

AttachedGuest PortUsers::guest_on(const PortFacts& port) const {
    auto guest = guests_.attached_to(port.index);
    if (const Guest* declared = guests_.find(guest.id))
        for (const auto& nic : declared->nics)
            if (const Port* other =
                    nic.is_present() && nic.index != port.index ? ports_.find(nic.index) : nullptr)
                guest.other_links.push_back(other->link_of(nic.vlan));
    const auto is_withheld = [&](PortNote::Kind kind) {
        const PortNote* note = may_pass_to_stranger(port) ? notes_.find(kind, port.name) : nullptr;
        return note != nullptr && !is_user(*note, port);
    };
    guest.withheld = {is_withheld(PortNote::Kind::file_user), is_withheld(PortNote::Kind::runtime_user)};
    if (guest.withheld != PerOrigin<bool>{}) guest.mac = shown_mac(port);
    return guest;
}

void PortUsers::on_mac(const Port& port, const MacAddress& mac, Order order) {
    if (!port.is_guest_device) return;
    auto& seen = seen_[port.index];
    if (std::ranges::count(seen, mac) != 0) return;
    const auto is_expected = [&](PortNote::Kind kind) {
        const PortNote* note = notes_.find(kind, port.name);
        return note != nullptr && has_mac(*note, mac);
    };
    const bool goes_first = order == Order::unknown && std::ranges::any_of(kinds, is_expected);
    if (seen.size() >= most_macs && !goes_first) return;
    seen.insert(goes_first ? seen.begin() : seen.end(), mac);
    stale_.ports.insert(port.index);
    if (port.guest.withheld != PerOrigin<bool>{}) changed_.insert(port.index);
}

void PortUsers::on_rename(const std::string& from, const std::string& to) {
    const PortNote* note = notes_.find(PortNote::Kind::runtime_user, from);
    if (note == nullptr || from == to) return;
    auto moved = *note;
    moved.port = to;
    notes_.erase(moved.kind, from);
    hand_back(moved);
}

void PortUsers::touch(const std::string& name) {
    const Port* port = ports_.find(name);
    if (port == nullptr) return;
    stale_.ports.insert(port->index);
    changed_.insert(port->index);
}

void PortUsers::hand_over(PortNote::Kind kind, const std::string& name) {
    notes_.erase(kind, name);
    touch(name);
}

void PortUsers::hand_back(const PortNote& note) {
    notes_.put(note);
    touch(note.port);
}

bool PortUsers::was_given_anything(PortNote::Kind kind, const Port& port) const {
    if (kind == PortNote::Kind::file_user) return port.policy.is_named.file;
    return port.policy.is_named.runtime || table_.has_stored_manual(port.index);
}

void PortUsers::record(PortNote::Kind kind, const Port& port) {
    const PortNote* earlier = notes_.find(kind, port.name);
    auto note = earlier != nullptr ? *earlier : PortNote{.kind = kind, .port = port.name};
    const auto shown = shown_mac(port);
    if (earlier != nullptr && !is_user(note, port)) {
        if (shown) note.stranger = port.index;
        return notes_.put(note);
    }
    if (earlier != nullptr && note.macs.empty()) return;
    const auto add = [&](const MacAddress& mac) {
        if (note.macs.size() < most_macs && !has_mac(note, mac)) note.macs.push_back(mac);
    };
    if (shown) add(*shown);
    // Keep the label of a guest that is no longer declared, to tell it from the next on this interface.
    if (const auto declared = guests_.sender(port, {})) note.guest = declared.guest->label;
    const auto seen = seen_.find(port.index);
    if (!port.peer_mac && note.guest.id.empty()) {
        if (seen != seen_.end()) std::ranges::for_each(seen->second, add);
        // The MAC of a manual binding is the port's from the start, so the datapath never reports it.
        if (const Binding* manual = note.macs.empty() ? table_.first_manual(port.index) : nullptr)
            std::ranges::for_each(manual->macs, add);
    }
    if (note.macs.empty()) return;
    const bool leads_to_network = !port.peer_mac && !port.is_vm_tap && note.guest.id.empty() &&
                                  port.is_upstream(Family::ipv4) && seen != seen_.end() &&
                                  seen->second.size() > 1;
    if (leads_to_network) note.macs.clear();
    note.index = port.index;
    note.stranger = IfIndex::none;
    notes_.put(note);
}

void PortUsers::update(const Port& port) {
    for (const auto kind : kinds) {
        if (!was_given_anything(kind, port))
            notes_.erase(kind, port.name);
        else if (may_pass_to_stranger(port))
            record(kind, port);
    }
    if (port.guest.withheld != PerOrigin<bool>{} && guest_on(port) != port.guest) changed_.insert(port.index);
}

}  // namespace savi

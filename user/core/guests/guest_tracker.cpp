#include "core/guests/guest_tracker.hpp"

#include <algorithm>

#include "core/guests/guest_bindings.hpp"

namespace savi {
namespace {

/// Copies, since each change of a guest moves its NICs.
std::vector<MacAddress> macs_of(const std::vector<GuestNic>& nics) {
    std::vector<MacAddress> result;
    result.reserve(nics.size());
    for (const auto& each : nics) result.push_back(each.nic->mac);
    return result;
}

void date_addresses(Nic& nic, Time now) {
    std::erase_if(nic.declared_at,
                  [&](const auto& each) { return std::ranges::count(nic.addresses, each.first) == 0; });
    for (const auto& prefix : nic.addresses)
        if (!nic.declared_at.contains(prefix)) nic.declared_at[prefix] = to_wall_time(now);
}

const Nic* nic_of(const Guest& guest, const MacAddress& mac) {
    const auto found = std::ranges::find(guest.nics, mac, &Nic::mac);
    return found == guest.nics.end() ? nullptr : &*found;
}

}  // namespace

/// Bindings on the guest's ports may change guest, which their events and stored rows must show.
void GuestTracker::put(Guest guest) {
    std::set<IfIndex> ports;
    for (const Guest* version : {guests_.find(guest.label.id), &std::as_const(guest)}) {
        if (version == nullptr) continue;
        for (const auto& nic : version->nics) {
            stale_.declarations.insert(nic.mac);
            if (nic.is_present()) ports.insert(nic.index);
        }
    }
    std::vector<LoggedBinding> before;
    for (const auto port : ports)
        for (const Binding* row : table_.on_port(port)) before.push_back(log_.named(*row));
    effects_.guests.insert(guest.label.id);
    guests_.put(std::move(guest));
    for (auto& earlier : before)
        if (auto later = log_.named(earlier.binding);
            later.nic != earlier.nic || later.guest != earlier.guest)
            log_.add({std::move(earlier), std::move(later), true});
    for (const auto index : ports)
        if (const Port* port = ports_.find(index))
            set_bound_rows(*port, guests_, table_, arbiter_, arbiter_.time());
    changed_ports_.insert(ports.begin(), ports.end());
    stale_.ports.merge(ports);
}

template <class Edit>
void GuestTracker::edit(const MacAddress& mac, Edit change) {
    const Guest& present = *guests_.find(mac).guest;
    Guest guest = present;
    change(*std::ranges::find(guest.nics, mac, &Nic::mac));
    if (guest != present) put(std::move(guest));
}

void GuestTracker::restore(Guest guest, const Renames& renames, Time now) {
    for (auto& nic : guest.nics) {
        date_addresses(nic, now);
        if (nic.is_present()) nic.presence = Presence::stopped;
        const auto renamed = std::ranges::find(renames, nic.port, &Renames::value_type::first);
        if (renamed != renames.end() && nic.index != IfIndex::none) nic.port = renamed->second;
    }
    put(std::move(guest));
}

void GuestTracker::declare(Guest guest, Time now) {
    arbiter_.set_time(now);
    const Guest* known = guests_.find(guest.label.id);
    const Guest before = known != nullptr ? *known : Guest{};
    for (auto& nic : guest.nics) date_addresses(nic, now);
    for (auto& nic : guest.nics)
        if (const Nic* earlier = nic_of(before, nic.mac);
            nic.is_present() && (earlier == nullptr || !earlier->is_present() || earlier->index != nic.index))
            nic.presence = Presence::stopped;  // as when a change is undone
    for (const auto& nic : before.nics)
        if (const Nic* next = nic_of(guest, nic.mac);
            next != nullptr && nic.is_present() && !next->is_present())
            stop(nic.mac, now);
    auto removed = before.nics;
    std::erase_if(removed, [&](const Nic& nic) { return nic_of(guest, nic.mac) != nullptr; });
    if (!removed.empty()) send_addresses_home(*guests_.find(guest.label.id), now);
    for (const auto& nic : removed) forget(nic, now);
    put(guest);
    // A guest that was second in line for an address gets it now.
    for (const auto& nic : before.nics)
        for (const auto& prefix : nic.addresses)
            for (const auto& other : guests_.with(prefix))
                if (other.guest->label.id != guest.label.id && other.nic->is_present())
                    restate(other.nic->index, now);

    for (const auto& nic : guest.nics) {
        const Port* port = ports_.find(nic.port);
        if (nic.presence == Presence::pending)
            for (const auto& other : macs_of(guests_.for_port(nic.port)))
                if (nic_of(guest, other) == nullptr)
                    edit(other, [](Nic& earlier) {
                        if (earlier.is_present()) return;
                        earlier.presence = Presence::stopped;
                        earlier.index = IfIndex::none;
                    });
        const auto declared = guests_.find(nic.mac);
        set_declared_rows(declared, nic.is_present() ? port : nullptr, now);
        if (nic.is_present()) continue;
        if (port != nullptr && is_back_on(declared, *port))
            attach(nic.mac, *port, proof_of(nic, *port), now);
        else
            park(declared, declared.guest, now);
    }
}

void GuestTracker::set_bindings(const std::string& id, std::vector<GuestBinding> bindings, Time now) {
    arbiter_.set_time(now);
    guests_.set_bindings(id, std::move(bindings));
    if (guests_.find(id) == nullptr) return;
    put(*guests_.find(id));
    for (const auto& nic : guests_.find(id)->nics)
        if (nic.is_present()) restate(nic.index, now);
}

void GuestTracker::send_addresses_home(const Guest& guest, Time now) {
    for (const auto& nic : guest.nics)
        set_declared_rows({&guest, &nic}, nic.is_present() ? ports_.find(nic.index) : nullptr, now);
}

void GuestTracker::forget(const Nic& nic, Time now) {
    set_declared_rows(guests_.find(nic.mac), nullptr, now);
    for (const NamedBinding* row : dormant_.rows_of(nic.mac)) dormant_.discard({row->port, row->binding.key});
    // If the guest runs on undeclared, its dormant leases wake as it uses them.
    if (nic.is_present())
        for (const auto& row : learned_rows(nic, nullptr)) arbiter_.retire(row, now);
}

bool GuestTracker::has_other_guest(const Port& port, const Guest& guest) const {
    return port.is_guest_device &&
           std::ranges::any_of(guests_.on_port(port.index),
                               [&](const GuestNic& other) { return other.guest != &guest; });
}

bool GuestTracker::is_back_on(const GuestNic& declared, const Port& port) const {
    const Nic& nic = *declared.nic;
    if (!port.has_anchors() || nic.is_present()) return false;
    if (nic.presence == Presence::pending || nic.index == port.index || !port.is_guest_device) return true;
    return port.has_peer(nic.mac) && nic.stranger != port.index && !has_other_guest(port, *declared.guest);
}

GuestTracker::Proof GuestTracker::proof_of(const Nic& nic, const Port& port) {
    if (nic.presence == Presence::pending || !port.is_guest_device ||
        (port.has_peer(nic.mac) && port.peer_mac_is_certain))
        return Proof::declared;
    return nic.index == port.index && !nic.unverified ? Proof::declared : Proof::own_frames;
}

void GuestTracker::on_port(const Port& port, Time now) {
    for (const auto& mac : macs_of(guests_.on_port(port.index))) {
        if (guests_.find(mac).nic->unverified && port.peer_mac && !port.has_peer(mac)) {
            stop(mac, now);
            continue;
        }
        edit(mac, [&](Nic& nic) {
            nic.port = port.name;
            nic.bridge = port.bridge_name;
            nic.unverified &= !(port.has_peer(mac) && port.peer_mac_is_certain);
        });
    }
    for (const auto& mac : macs_of(guests_.for_port(port.name)))
        if (const auto declared = guests_.find(mac); is_back_on(declared, port)) {
            attach(mac, port, proof_of(*declared.nic, port), now);
        }
    // A manager may declare a container before its veth has a name, or the MAC by which to find it.
    if (const auto declared = guests_.find(port.peer_mac.value_or(MacAddress{}));
        declared && (declared.nic->expected || declared.nic->presence == Presence::pending) &&
        declared.guest->manager != Manager::none && port.peer_mac_is_certain && port.has_anchors() &&
        declared.nic->bridge == port.bridge_name && !has_other_guest(port, *declared.guest))
        attach(declared.nic->mac, port, Proof::declared, now);
    if (port.peer_mac && port.has_anchors()) note_stranger(port);
    const auto returned = returned_.find(port.index);
    if (returned == returned_.end() || !port.peer_mac) return;
    if (std::ranges::any_of(returned->second, std::bind_front(&Port::has_peer, &port)))
        returned_.erase(returned);
    else
        evict_returned(port.index, *port.peer_mac, now);
}

/// Stored, since the stranger may take the guest's MAC before savid next starts.
void GuestTracker::note_stranger(const Port& port) {
    for (const auto& mac : macs_of(guests_.for_port(port.name)))
        edit(mac, [&](Nic& nic) {
            if (nic.presence == Presence::stopped) nic.stranger = port.index;
        });
}

void GuestTracker::on_port_removed(const Port& port, Time now) {
    returned_.erase(port.index);
    for (const auto& mac : macs_of(guests_.on_port(port.index))) {
        edit(mac, [](Nic& nic) { nic.presence = Presence::stopped; });
        // A bond in the guest may have moved its other NICs' addresses to this port.
        for (const auto& nic : guests_.find(mac).guest->nics)
            if (nic.is_present() && nic.index != port.index) restate(nic.index, now);
    }
}

void GuestTracker::forget_index(IfIndex index, const std::string& name) {
    for (const auto& mac : macs_of(guests_.for_port(name)))
        edit(mac, [&](Nic& nic) {
            if (nic.index == index && !nic.is_present()) nic.index = IfIndex::none;
        });
}

void GuestTracker::backdate(const MacAddress& mac, const Prefix& prefix, WallTime declared) {
    if (const auto found = guests_.find(mac); found && found.nic->declared_at.contains(prefix))
        edit(mac, [&](Nic& nic) { nic.declared_at[prefix] = std::min(nic.declared_at[prefix], declared); });
}

void GuestTracker::restate_sharers(IfIndex port, Time now) {
    for (const auto& declared : guests_.on_port(port))
        for (const auto& prefix : declared.nic->addresses)
            for (const auto& other : guests_.with(prefix))
                if (other.guest != declared.guest && other.nic->is_present()) restate(other.nic->index, now);
    restate(port, now);
}

void GuestTracker::restate(IfIndex port, Time now) {
    if (const Port* found = guests_.on_port(port).empty() ? nullptr : ports_.find(port))
        set_bound_rows(*found, guests_, table_, arbiter_, now);
    for (const auto& declared : guests_.on_port(port)) set_declared_rows(declared, ports_.find(port), now);
}

void GuestTracker::attach(MacAddress mac, const Port& port, Proof proof, Time now) {
    if (port.is_guest_device) {
        const auto id = guests_.find(mac).guest->label.id;
        for (const auto& other : macs_of(guests_.on_port(port.index)))
            if (guests_.find(other).guest->label.id != id) stop(other, now);
        evict_returned(port.index, mac, now);
    }
    edit(mac, [&](Nic& nic) {
        nic.presence = Presence::present;
        nic.expected = false;
        nic.port = port.name;
        nic.index = port.index;
        nic.stranger = IfIndex::none;
        nic.unverified = proof == Proof::own_frames;
        nic.bridge = port.bridge_name;
        nic.link_vlan = port.link_of(nic.vlan).vlan;
    });
    const auto declared = guests_.find(mac);
    park(declared, declared.guest, now);
    set_declared_rows(declared, &port, now);

    std::vector<NamedBinding> rows;
    for (const NamedBinding* row : dormant_.rows_of(mac))
        if (const auto link = port.link_of(row->binding.key.vlan); dormant_.is_on(*row, link))
            rows.push_back(*row);
    for (auto& row : rows) {
        if (!dormant_.discard({row.port, row.binding.key})) continue;
        row.port = port.name;
        row.bridge = port.bridge_name;
        arbiter_.readmit(row, port, now);
    }
}

void GuestTracker::stop(MacAddress mac, Time now) {
    const auto declared = guests_.find(mac);
    send_addresses_home(*declared.guest, now);
    set_declared_rows(declared, nullptr, now);
    park(declared, nullptr, now);
    edit(mac, [](Nic& nic) {
        nic.presence = Presence::stopped;
        nic.index = IfIndex::none;
        nic.unverified = false;
    });
}

std::vector<Binding> GuestTracker::learned_rows(const Nic& nic, const Guest* except) const {
    std::set<IfIndex> ports;
    if (nic.is_present()) ports.insert(nic.index);
    for (const auto& [key, port] : macs_.uses_of(nic.mac))
        if (nic.bridge.empty() || nic.bridge == ports_.all().at(port).bridge_name) ports.insert(port);
    std::vector<Binding> result;
    for (const auto port : ports) {
        if (except != nullptr && guests_.is_on(*except, port)) continue;
        for (const Binding* row : table_.on_port(port))
            if (row->key.method != Method::manual && row->in_force() &&
                (row->mac() == nic.mac || log_.named(*row).nic == nic.mac))
                result.push_back(*row);
    }
    return result;
}

void GuestTracker::park(const GuestNic& declared, const Guest* except, Time now) {
    for (const auto& row : learned_rows(*declared.nic, except)) arbiter_.park(row, declared.nic->mac, now);
}

bool GuestTracker::keeps_out(const GuestNic& older, const GuestNic& newer, const Prefix& prefix) const {
    const auto side = [&](const GuestNic& declared) {
        auto contender = declaration_of(*declared.guest, prefix);
        const Port* port = declared.nic->is_present() ? ports_.find(declared.nic->index) : nullptr;
        contender.exclusive = port != nullptr && !port->policy.share_addresses;
        return contender;
    };
    return precedence(side(older), side(newer)) == Verdict::wins;
}

GuestNic GuestTracker::older_owner(const GuestNic& declared, const Prefix& prefix) const {
    for (const auto& other : guests_.with(prefix))
        if (other.nic->serial < declared.nic->serial && !other.nic->bridge.empty() &&
            other.nic->may_be_on(declared.nic->bridge, declared.nic->link_vlan) &&
            keeps_out(other, declared, prefix))
            return other;
    return {};
}

/// A null port removes the rows.
void GuestTracker::set_declared_rows(const GuestNic& declared, const Port* port, Time now) {
    const Nic& nic = *declared.nic;
    std::set<BindingKey> wanted;
    for (const auto& prefix : port != nullptr ? nic.addresses : std::vector<Prefix>())
        if (!older_owner(declared, prefix))
            wanted.insert({prefix, Method::manual, port->seen_as(nic.vlan), port->index});

    std::set<BindingKey> unwanted;
    for (const auto& each : declared.guest->nics)
        for (const Binding* row :
             each.is_present() ? table_.on_port(each.index) : std::vector<const Binding*>())
            if (row->source == Source::guest && row->mac() == nic.mac && !wanted.contains(row->key))
                unwanted.insert(row->key);
    for (const auto& key : unwanted) arbiter_.remove(*table_.find(key));

    for (const auto& key : wanted) {
        const Binding* present = table_.find(key);
        if (present != nullptr && !outranks(Source::guest, present->source)) continue;
        const Claim claim{port->link_of(key.vlan), key.prefix};
        for (const Binding* newer : table_.at(claim))
            if (const auto other = guests_.find(newer->mac());
                newer->source == Source::guest && (!other || keeps_out(declared, other, key.prefix)))
                arbiter_.discard(newer->key);
        auto row = make_binding(key.prefix, Method::manual, {key.port, key.vlan, nic.mac}, claim.link, now);
        row.source = Source::guest;
        arbiter_.install_manual(std::move(row));
    }
}

void GuestTracker::readmit_by_name(NamedBinding row, const Port& port, Time now) {
    if (arbiter_.readmit(row, port, now) && row.binding.key.method != Method::manual && !row.bridge.empty() &&
        port.is_guest_device)
        returned_[port.index].insert(row.binding.macs.begin(), row.binding.macs.end());
}

void GuestTracker::recheck_ports(Time now) {
    for (const auto index : std::exchange(to_recheck_, {}))
        if (const Port* port = ports_.find(index)) on_port(*port, now);
}

void GuestTracker::evict_returned(IfIndex port, const MacAddress& newcomer, Time now) {
    const auto returned = returned_.extract(port);
    if (!returned || returned.mapped().contains(newcomer)) return;
    std::vector<Binding> rows;
    for (const Binding* row : table_.on_port(port))
        if (row->key.method != Method::manual && returned.mapped().contains(row->mac())) rows.push_back(*row);
    const auto key_of = [&](const Binding& row) {
        return mac_key(ports_.all().at(port), row.key.vlan, row.mac());
    };
    const auto has_been_used = [&](const Binding& row) {
        const auto holder = datapath_.mac_holder(key_of(row)).value_or(MacHolder{});
        return (holder.port == port && holder.seen != Time::min()) || prober_.has_sent(row, Time::min(), now);
    };
    if (std::ranges::any_of(rows, has_been_used)) return;
    for (const auto& row : rows) arbiter_.retire(row, now);
    for (const auto& row : rows) mac_owners_.evict(key_of(row), port, now);
}

void GuestTracker::on_mac(const Port& port, const MacAddress& mac, Time now) {
    const auto declared = guests_.find(mac);
    if (declared && port.has_anchors() && declared.nic->presence == Presence::stopped &&
        declared.nic->port == port.name && !port.peer_mac && declared.nic->stranger != port.index &&
        !has_other_guest(port, *declared.guest))
        return attach(mac, port, Proof::own_frames, now);
    if (port.is_guest_device && (!declared || declared.nic->port != port.name)) note_stranger(port);
    evict_returned(port.index, mac, now);
}

bool GuestTracker::on_claim(const Anchor& from, const Claim& claim, Time now) {
    const auto declared = guests_.find(from.mac);
    if (!declared || !guests_.is_on(*declared.guest, from.port)) return false;
    const Port& port = ports_.all().at(from.port);
    const auto covers = [&](const Prefix& prefix) { return prefix.contains(claim.prefix); };
    if (port.link_of(declared.nic->vlan) != claim.link ||
        !declared.nic->may_be_on(port.bridge_name, claim.link.vlan) ||
        std::ranges::none_of(declared.nic->addresses, covers))
        return false;
    set_declared_rows(declared, &port, now);
    return table_.is_bound_to(from, claim);
}

}  // namespace savi

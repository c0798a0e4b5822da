#include "core/guest_tracker.hpp"

#include <algorithm>

namespace savi {
namespace {

/// Copies, since each change of a guest moves its NICs.
std::vector<MacAddress> macs_of(const std::vector<GuestNic>& nics) {
    std::vector<MacAddress> result;
    result.reserve(nics.size());
    for (const auto& each : nics) result.push_back(each.nic->mac);
    return result;
}

const Nic* nic_of(const Guest& guest, const MacAddress& mac) {
    const auto found = std::ranges::find(guest.nics, mac, &Nic::mac);
    return found == guest.nics.end() ? nullptr : &*found;
}

}  // namespace

/// The bindings on its ports may get another guest, which their events and their stored rows must show.
void GuestTracker::put(Guest guest) {
    std::set<IfIndex> ports;
    for (const Guest* version : {context_.guests.find(guest.label.id), &std::as_const(guest)}) {
        if (version == nullptr) continue;
        for (const auto& nic : version->nics) {
            context_.redeclared_macs.insert(nic.mac);
            if (nic.is_present()) ports.insert(nic.index);
        }
    }
    const auto snapshots = [&](const Binding& row) {
        return snapshots_of(row, context_.ports.all().at(row.key.port), context_.guests);
    };
    std::vector<std::tuple<const Binding*, std::vector<BindingSnapshot>, MacAddress>> before;
    for (const auto port : ports)
        for (const Binding* row : context_.table.on_port(port))
            before.emplace_back(row, snapshots(*row), context_.named(*row).nic);

    context_.effects.guests.insert(guest.label.id);
    context_.guests.put(std::move(guest));
    for (auto& [row, earlier, nic] : before) {
        if (auto named = context_.named(*row); named.nic != nic && is_durable(*row))
            context_.effects.stored.push_back({.row = std::move(named)});
        if (earlier == snapshots(*row)) continue;
        for (auto& snapshot : earlier)
            context_.effects.events.emplace_back(
                BindingEvent{std::move(snapshot), EventKind::removed, row->source});
        context_.note_event(*row, EventKind::added);
    }
    new_tenants_.insert(ports.begin(), ports.end());
    context_.changed_ports.merge(ports);
}

template <class Edit>
void GuestTracker::edit(const MacAddress& mac, Edit change) {
    const Guest& present = *context_.guests.find(mac).guest;
    Guest guest = present;
    change(*std::ranges::find(guest.nics, mac, &Nic::mac));
    if (guest != present) put(std::move(guest));
}

void GuestTracker::restore(Guest guest, const Renames& renames) {
    for (auto& nic : guest.nics) {
        if (nic.is_present()) nic.presence = Presence::stopped;
        const auto renamed = std::ranges::find(renames, nic.port, &Renames::value_type::first);
        if (renamed != renames.end() && nic.index != IfIndex::none) nic.port = renamed->second;
    }
    put(std::move(guest));
}

void GuestTracker::declare(Guest guest, Time now) {
    const Guest* known = context_.guests.find(guest.label.id);
    const Guest before = known != nullptr ? *known : Guest{};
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
    if (!removed.empty()) send_addresses_home(*context_.guests.find(guest.label.id));
    for (const auto& nic : removed) forget(nic, now);
    put(guest);
    // A guest that was second to an address gets it now.
    for (const auto& nic : before.nics)
        for (const auto& prefix : nic.addresses)
            for (const auto& other : context_.guests.with(prefix))
                if (other.guest->label.id != guest.label.id && other.nic->is_present())
                    restate(other.nic->index);

    for (const auto& nic : guest.nics) {
        const Port* port = context_.ports.find(nic.port);
        if (nic.presence == Presence::awaited)
            for (const auto& other : macs_of(context_.guests.for_port(nic.port)))
                if (nic_of(guest, other) == nullptr)
                    edit(other, [](Nic& earlier) {
                        if (earlier.is_present()) return;
                        earlier.presence = Presence::stopped;
                        earlier.index = IfIndex::none;
                    });
        const auto declared = context_.guests.find(nic.mac);
        set_declared_rows(declared, nic.is_present() ? port : nullptr);
        if (nic.is_present()) continue;
        if (port != nullptr && is_back_on(declared, *port))
            attach(nic.mac, *port, proof_of(nic, *port), now);
        else
            park(learned_rows(*declared.nic, declared.guest), nic.mac, now);
    }
}

void GuestTracker::send_addresses_home(const Guest& guest) {
    for (const auto& nic : guest.nics)
        set_declared_rows({&guest, &nic}, nic.is_present() ? context_.ports.find(nic.index) : nullptr);
}

void GuestTracker::forget(const Nic& nic, Time now) {
    set_declared_rows(context_.guests.find(nic.mac), nullptr);
    for (const NamedBinding* row : dormant_.rows_of(nic.mac)) dormant_.discard({row->port, row->binding.key});
    // If it runs on undeclared, its leases wake as it uses them.
    if (nic.is_present())
        for (const auto& row : learned_rows(nic, nullptr)) arbiter_.retire(row, now);
}

bool GuestTracker::has_other_guest(const Port& port, const Guest& guest) const {
    return port.is_guest_device &&
           std::ranges::any_of(context_.guests.on_port(port.index),
                               [&](const GuestNic& other) { return other.guest != &guest; });
}

bool GuestTracker::is_back_on(const GuestNic& declared, const Port& port) const {
    const Nic& nic = *declared.nic;
    if (!port.has_anchors() || nic.is_present()) return false;
    if (nic.presence == Presence::awaited || nic.index == port.index || !port.is_guest_device) return true;
    return port.has_peer(nic.mac) && nic.stranger != port.index && !has_other_guest(port, *declared.guest);
}

GuestTracker::Proof GuestTracker::proof_of(const Nic& nic, const Port& port) {
    if (nic.presence == Presence::awaited || !port.is_guest_device ||
        (port.has_peer(nic.mac) && port.peer_mac_is_certain))
        return Proof::declared;
    return nic.index == port.index && !nic.presumed ? Proof::declared : Proof::own_frames;
}

void GuestTracker::on_port(const Port& port, Time now) {
    for (const auto& mac : macs_of(context_.guests.on_port(port.index))) {
        if (context_.guests.find(mac).nic->presumed && port.peer_mac && !port.has_peer(mac)) {
            stop(mac, now);
            continue;
        }
        edit(mac, [&](Nic& nic) {
            nic.port = port.name;
            nic.segment = port.segment_name;
            nic.presumed &= !(port.has_peer(mac) && port.peer_mac_is_certain);
        });
    }
    for (const auto& mac : macs_of(context_.guests.for_port(port.name)))
        if (const auto declared = context_.guests.find(mac); is_back_on(declared, port)) {
            attach(mac, port, proof_of(*declared.nic, port), now);
        }
    // A manager may tell of a container before its veth has a name, or the MAC by which to find it.
    if (const auto declared = context_.guests.find(port.peer_mac.value_or(MacAddress{}));
        declared && declared.guest->manager != Manager::none && !declared.nic->is_present() &&
        port.peer_mac_is_certain && port.has_anchors() && declared.nic->segment == port.segment_name &&
        !has_other_guest(port, *declared.guest))
        attach(declared.nic->mac, port, Proof::declared, now);
    if (port.peer_mac && port.has_anchors()) note_stranger(port);
    const auto returned = returned_.find(port.index);
    if (returned == returned_.end() || !port.peer_mac) return;
    if (std::ranges::any_of(returned->second, std::bind_front(&Port::has_peer, &port)))
        returned_.erase(returned);
    else
        evict_returned(port.index, *port.peer_mac, now);
}

/// It is stored, since the stranger may take the guest's MAC before savid next starts.
void GuestTracker::note_stranger(const Port& port) {
    for (const auto& mac : macs_of(context_.guests.for_port(port.name)))
        edit(mac, [&](Nic& nic) {
            if (nic.presence == Presence::stopped) nic.stranger = port.index;
        });
}

void GuestTracker::on_port_removed(const Port& port) {
    returned_.erase(port.index);
    for (const auto& mac : macs_of(context_.guests.on_port(port.index))) {
        edit(mac, [](Nic& nic) { nic.presence = Presence::stopped; });
        // Its bond may have brought the addresses of the others here.
        for (const auto& nic : context_.guests.find(mac).guest->nics)
            if (nic.is_present() && nic.index != port.index) restate(nic.index);
    }
}

void GuestTracker::restate(IfIndex port) {
    for (const auto& declared : context_.guests.on_port(port))
        set_declared_rows(declared, context_.ports.find(port));
}

void GuestTracker::attach(MacAddress mac, const Port& port, Proof proof, Time now) {
    if (port.is_guest_device) {
        const auto id = context_.guests.find(mac).guest->label.id;
        for (const auto& other : macs_of(context_.guests.on_port(port.index)))
            if (context_.guests.find(other).guest->label.id != id) stop(other, now);
        evict_returned(port.index, mac, now);
    }
    edit(mac, [&](Nic& nic) {
        nic.presence = Presence::present;
        nic.port = port.name;
        nic.index = port.index;
        nic.stranger = IfIndex::none;
        nic.presumed = proof == Proof::own_frames;
        nic.segment = port.segment_name;
        nic.link_vlan = port.link_of(nic.vlan).vlan;
    });
    const auto declared = context_.guests.find(mac);
    park(learned_rows(*declared.nic, declared.guest), mac, now);
    set_declared_rows(declared, &port);

    std::vector<NamedBinding> rows;
    for (const NamedBinding* row : dormant_.rows_of(mac))
        if (const auto link = port.link_of(row->binding.key.vlan); dormant_.is_on(*row, link))
            rows.push_back(*row);
    for (auto& row : rows) {
        if (!dormant_.discard({row.port, row.binding.key})) continue;
        row.port = port.name;
        row.segment = port.segment_name;
        readmit_(std::move(row), port);
    }
}

void GuestTracker::stop(MacAddress mac, Time now) {
    const auto declared = context_.guests.find(mac);
    send_addresses_home(*declared.guest);
    set_declared_rows(declared, nullptr);
    park(learned_rows(*declared.nic, nullptr), mac, now);
    edit(mac, [](Nic& nic) {
        nic.presence = Presence::stopped;
        nic.index = IfIndex::none;
        nic.presumed = false;
    });
}

std::vector<Binding> GuestTracker::learned_rows(const Nic& nic, const Guest* except) const {
    std::set<IfIndex> ports;
    if (nic.is_present()) ports.insert(nic.index);
    for (const auto& [key, port] : context_.macs.uses_of(nic.mac))
        if (nic.segment.empty() || nic.segment == context_.ports.all().at(port).segment_name)
            ports.insert(port);
    std::vector<Binding> result;
    for (const auto port : ports) {
        if (except != nullptr && context_.guests.is_on(*except, port)) continue;
        for (const Binding* row : context_.table.on_port(port))
            if (row->key.method != Method::manual && row->in_force() &&
                (row->mac() == nic.mac || context_.named(*row).nic == nic.mac))
                result.push_back(*row);
    }
    return result;
}

void GuestTracker::park(const std::vector<Binding>& rows, const MacAddress& nic, Time now) {
    for (const auto& row : rows) {
        auto parked = context_.named(row);
        arbiter_.remove(row);
        parked.nic = nic;
        parked.absent_since = now;
        prepare_for_absence(parked.binding, now);
        context_.effects.stored.push_back({.row = parked});
        dormant_.add(std::move(parked));
    }
}

GuestNic GuestTracker::senior_owner(const GuestNic& declared, const Prefix& prefix) const {
    for (const auto& other : context_.guests.with(prefix))
        if (other.guest != declared.guest && other.nic->serial < declared.nic->serial &&
            !other.guest->may_share_with(*declared.guest) && !other.nic->segment.empty() &&
            other.nic->may_be_on(declared.nic->segment, declared.nic->link_vlan))
            return other;
    return {};
}

/// With no port they go.
void GuestTracker::set_declared_rows(const GuestNic& declared, const Port* port) {
    const Nic& nic = *declared.nic;
    std::set<BindingKey> wanted;
    for (const auto& prefix : port != nullptr ? nic.addresses : std::vector<Prefix>())
        if (!senior_owner(declared, prefix))
            wanted.insert({prefix, Method::manual, port->seen_as(nic.vlan), port->index});

    std::set<BindingKey> unwanted;
    for (const auto& each : declared.guest->nics)
        for (const Binding* row :
             each.is_present() ? context_.table.on_port(each.index) : std::vector<const Binding*>())
            if (row->source == Source::guest && row->mac() == nic.mac && !wanted.contains(row->key))
                unwanted.insert(row->key);
    for (const auto& key : unwanted) arbiter_.remove(*context_.table.find(key));

    for (const auto& key : wanted) {
        const Binding* present = context_.table.find(key);
        if (present != nullptr && !outranks(Source::guest, present->source)) continue;
        const Claim claim{port->link_of(key.vlan), key.prefix};
        for (const Binding* junior : context_.table.at(claim))
            if (const Guest* other = context_.guests.find(junior->mac()).guest;
                junior->source == Source::guest && other != declared.guest &&
                (other == nullptr || !other->may_share_with(*declared.guest)))
                context_.erase(junior->key);
        auto row =
            make_binding(key.prefix, Method::manual, {key.port, key.vlan, nic.mac}, claim.link, context_.now);
        row.source = Source::guest;
        context_.put(row);
        arbiter_.resolve_manual(claim);
    }
}

void GuestTracker::note_returned(const Binding& row) {
    if (context_.ports.all().at(row.key.port).is_guest_device)
        returned_[row.key.port].insert(row.macs.begin(), row.macs.end());
}

void GuestTracker::evict_returned(IfIndex port, const MacAddress& newcomer, Time now) {
    const auto returned = returned_.extract(port);
    if (!returned || returned.mapped().contains(newcomer)) return;
    std::vector<Binding> rows;
    for (const Binding* row : context_.table.on_port(port))
        if (row->key.method != Method::manual && returned.mapped().contains(row->mac())) rows.push_back(*row);
    const auto key_of = [&](const Binding& row) {
        return mac_key(context_.ports.all().at(port), row.key.vlan, row.mac());
    };
    const auto has_been_used = [&](const Binding& row) {
        const auto holder = context_.datapath.mac_holder(key_of(row)).value_or(MacHolder{});
        return (holder.port == port && holder.seen != Time::min()) || prober_.has_sent(row, Time::min(), now);
    };
    if (std::ranges::any_of(rows, has_been_used)) return;
    for (const auto& row : rows) arbiter_.retire(row, now);
    for (const auto& row : rows) macs_.evict(key_of(row), port, now);
}

void GuestTracker::on_mac(const Port& port, const MacAddress& mac, Time now) {
    const auto declared = context_.guests.find(mac);
    if (declared && port.has_anchors() && declared.nic->presence == Presence::stopped &&
        declared.nic->port == port.name && !port.peer_mac && declared.nic->stranger != port.index &&
        !has_other_guest(port, *declared.guest))
        return attach(mac, port, Proof::own_frames, now);
    if (port.is_guest_device && (!declared || declared.nic->port != port.name)) note_stranger(port);
    evict_returned(port.index, mac, now);
}

bool GuestTracker::on_claim(const Anchor& from, const Claim& claim) {
    const auto declared = context_.guests.find(from.mac);
    if (!declared || !context_.guests.is_on(*declared.guest, from.port)) return false;
    const Port& port = context_.ports.all().at(from.port);
    const auto covers = [&](const Prefix& prefix) { return prefix.contains(claim.prefix); };
    if (port.link_of(declared.nic->vlan) != claim.link ||
        !declared.nic->may_be_on(port.segment_name, claim.link.vlan) ||
        std::ranges::none_of(declared.nic->addresses, covers))
        return false;
    set_declared_rows(declared, &port);
    return context_.table.is_bound_to(from, claim);
}

}  // namespace savi

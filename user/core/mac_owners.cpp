#include "core/mac_owners.hpp"

#include <algorithm>

namespace savi {
namespace {

constexpr Duration crowded_sweep_interval = std::chrono::seconds(15);

bool is_bridged(const Port& port) {
    return port.role == Role::member || port.role == Role::bridge;
}

}  // namespace

void MacOwners::on_port(const Port* before, const Port& port) {
    if (before == nullptr || before->mac != port.mac || before->role != port.role) {
        if (before != nullptr && is_bridged(*before)) own_.erase(own_.find({before->mac, before->segment}));
        if (before != nullptr) context_.redeclared_macs.insert(before->mac);
        if (is_bridged(port)) own_.insert({port.mac, port.segment});
        context_.redeclared_macs.insert(port.mac);
    }
    if (before != nullptr && (before->validates() != port.validates() || before->mac_guard != port.mac_guard))
        touch_all(port);
    if (before == nullptr || before->name != port.name) touch_declared_on(port);
    if (before == nullptr || before->attributes != port.attributes || before->max_macs != port.max_macs)
        room_left_.erase(port.index);
    context_.changed_ports.insert(port.index);
}

void MacOwners::on_port_removed(const Port& port) {
    for (const auto& key : context_.macs.unbound_on(port.index)) give(key, IfIndex::none);
    if (is_bridged(port)) own_.erase(own_.find({port.mac, port.segment}));
    context_.redeclared_macs.insert(port.mac);
    touch_declared_on(port);
    room_left_.erase(port.index);
    sweeps_.erase(port.index);
}

void MacOwners::touch_all(const Port& port) {
    for (const auto& key : context_.macs.unbound_on(port.index))
        context_.changed_macs.emplace(key, port.index);
    for (const Binding* row : context_.table.on_port(port.index))
        for (const auto& mac : row->macs)
            context_.changed_macs.emplace(mac_key(port, row->key.vlan, mac), port.index);
}

void MacOwners::touch_declared_on(const Port& segment) {
    if (segment.role == Role::routed)
        for (const auto& [guest, nic] : context_.guests.for_port(segment.name))
            context_.redeclared_macs.insert(nic->mac);
    if (segment.role != Role::bridge) return;
    for (const auto& [mac, declared] : context_.guests.nics()) context_.redeclared_macs.insert(mac);
}

bool MacOwners::is_entitled(const MacKey& key, IfIndex port) const {
    if (context_.macs_elsewhere.contains({key, port})) return false;
    const auto declared = context_.guests.find(key.mac);
    return context_.macs.find({key, port}).manual != 0 ||
           (declared && context_.guests.is_on(*declared.guest, port));
}

MacOwners::Reservation MacOwners::reservation_of(const MacKey& key) const {
    if (own_.contains({key.mac, key.segment})) return Reservation::host;
    const auto declared = context_.guests.find(key.mac);
    if (!declared) return Reservation::none;
    const Port* segment = context_.ports.find(key.segment);
    return declared.nic->segment.empty() || (segment != nullptr && segment->name == declared.nic->segment)
               ? Reservation::guest
               : Reservation::none;
}

std::int64_t MacOwners::room(const Port& port) const {
    const auto tally = context_.macs.tally(port.index);
    if (port.max_macs == 0)
        return std::max(
                   {port.attributes.ipv4.max_bindings, port.attributes.ipv6.max_bindings, least_unbound}) -
               static_cast<std::int64_t>(tally.unbound);
    // A declared MAC takes its room before it is used.
    const auto fixed = std::max(tally.fixed, context_.guests.on_port(port.index).size());
    return port.max_macs - static_cast<std::int64_t>(tally.all - tally.fixed + fixed);
}

bool MacOwners::is_crowded(const Port& port) const {
    return port.max_macs == 0 && std::cmp_less_equal(room(port), context_.macs.tally(port.index).unbound);
}

void MacOwners::give(const MacKey& key, IfIndex port) {
    const auto set_held = [&](IfIndex on, bool held) {
        if (on == IfIndex::none) return;
        auto use = context_.macs.find({key, on});
        use.held = held;
        context_.macs.put({key, on}, use);
        context_.changed_macs.emplace(key, on);
    };
    set_held(context_.macs.holder(key), false);
    set_held(port, true);
    context_.effects.macs.push_back({key, port});
}

void MacOwners::evict(const MacKey& key, IfIndex port, Time now) {
    for (auto& row : context_.rows_of(key, port)) {
        if (row.key.method == Method::manual) continue;
        if (row.macs.size() == 1) {
            arbiter_.retire(row, now);
            continue;
        }
        row.lease.hardware = identities_of(row).front();
        std::erase(row.macs, key.mac);
        context_.put(row);
    }
    if (context_.macs.holder(key) == port) give(key, IfIndex::none);
}

void MacOwners::on_seen(const MacKey& key, const Port& port) {
    const auto holder = context_.macs.holder(key);
    if (holder == port.index) return;
    if (const auto left = room_left_.find(port.index); left != room_left_.end()) --left->second;
    // savid may have given it to another port since, and the port may have been on another link.
    if (const auto mapped = context_.datapath.mac_holder(key); mapped && mapped->port == port.index)
        adopt(key, port.index, Origin::datapath);
    else if (!mapped && port.role == Role::member)
        context_.effects.macs.push_back(
            {{key.mac, VlanId::none, port.index}, IfIndex::none});  // as a routed port
}

void MacOwners::adopt(const MacKey& key, IfIndex index, Origin origin) {
    const Port* port = context_.ports.find(index);
    const auto holder = context_.macs.holder(key);
    if (holder == index || (holder != IfIndex::none && origin == Origin::forwarding_table)) return;
    const bool fits = port != nullptr && port->validates() && port->segment == key.segment &&
                      (port->vlans || key.vlan == VlanId::none) &&
                      (room(*port) > 0 || !context_.macs.find({key, index}).is_empty());
    if (fits) give(key, index);
    // The datapath has it so already, or is to forget it.
    if (origin == Origin::datapath && fits) context_.effects.macs.pop_back();
    if (origin == Origin::datapath && !fits) context_.effects.macs.push_back({key, holder});
    context_.changed_ports.insert(index);
}

void MacOwners::choose_holder(const MacKey& key, std::vector<MacTable::Key>& rivals, Time now) {
    const bool reserved = reservation_of(key) != Reservation::none;
    auto ports = context_.macs.ports_of(key);
    for (const auto index : ports) {
        const Port& port = context_.ports.all().at(index);
        auto use = context_.macs.find({key, index});
        if (use.fixed != is_entitled(key, index)) {
            use.fixed = !use.fixed;
            context_.macs.put({key, index}, use);
            context_.changed_ports.insert(index);
        }
        if (use.held && !port.validates()) give(key, IfIndex::none);
        if (reserved && !use.fixed && port.validates() && port.mac_guard) evict(key, index, now);
    }
    std::erase_if(ports, [&](IfIndex index) {
        return context_.macs.find({key, index}).bindings == 0 || !context_.ports.all().at(index).validates();
    });
    if (ports.empty()) return;
    // A manual binding keeps its MAC only against a guest that is alive, so it takes it from nobody here.
    const auto holder = context_.macs.holder(key);
    const auto has_learned = [&](IfIndex index) {
        const auto use = context_.macs.find({key, index});
        return holder == IfIndex::none || use.bindings > use.manual;
    };
    if (const auto next = std::ranges::find_if(ports, has_learned);
        next != ports.end() && std::ranges::count(ports, holder) == 0)
        give(key, *next);
    for (const auto index : ports)
        if (const auto use = context_.macs.find({key, index});
            !use.held && !use.fixed && context_.ports.all().at(index).mac_guard)
            rivals.emplace_back(key, index);
}

void MacOwners::update_fixed(const MacAddress& mac) {
    std::map<FixedMac, FixedMacUse> wanted;
    for (auto own = own_.lower_bound({mac}); own != own_.end() && own->mac == mac;
         own = own_.upper_bound(*own))
        wanted[*own].reserved = true;
    for (const auto& key : context_.macs.uses_of(mac))
        if (const auto use = context_.macs.find(key); use.manual != 0 && !use.held)
            wanted[{mac, key.second}].allowed = true;
    if (const auto [guest, nic] = context_.guests.find(mac); nic != nullptr) {
        if (nic->segment.empty()) wanted[{mac}].reserved = true;
        if (const Port* segment = context_.ports.find(nic->segment))
            wanted[{mac, segment->index}].reserved = true;
        for (const auto& each : guest->nics)
            if (each.is_present()) wanted[{mac, each.index}].allowed = true;
    }
    for (auto lost = context_.macs_elsewhere.lower_bound({{mac}, IfIndex::none});
         lost != context_.macs_elsewhere.end() && lost->first.first.mac == mac; ++lost) {
        wanted[{mac, lost->first.first.segment}].reserved = true;
        wanted.erase({mac, lost->first.second});
    }
    context_.effects.touched_macs.push_back(mac);
    for (auto old = fixed_.lower_bound({mac}); old != fixed_.end() && old->first.mac == mac;) {
        if (wanted.contains(old->first)) {
            ++old;
            continue;
        }
        context_.effects.fixed_macs.emplace_back(old->first, FixedMacUse{});
        old = fixed_.erase(old);
    }
    for (const auto& [place, use] : wanted)
        if (std::exchange(fixed_[place], use) != use) context_.effects.fixed_macs.emplace_back(place, use);
}

/// Those with no binding go first, and then those whose first binding is the newest.
void MacOwners::trim(const Port& port, Time now) {
    if (context_.overfull_in_reload) return void(context_.overfull_in_reload->insert(port.index));
    std::map<MacKey, Time> since;
    for (const auto& key : context_.macs.unbound_on(port.index)) since.emplace(key, never);
    for (const Binding* row :
         port.max_macs != 0 ? context_.table.on_port(port.index) : std::vector<const Binding*>())
        for (const auto& mac : row->macs) {
            auto& first = since.try_emplace(mac_key(port, row->key.vlan, mac), row->created).first->second;
            first = std::min(first, row->created);
        }
    std::vector<std::pair<MacKey, Time>> order(since.begin(), since.end());
    std::ranges::sort(order, std::greater(), &std::pair<MacKey, Time>::second);
    for (const auto& [key, time] : order)
        if (room(port) < 0 && !is_entitled(key, port.index)) evict(key, port.index, now);
}

/// To tell the datapath costs two system calls, so more room is given only once half is used.
void MacOwners::update_room(const Port& port, Time now) {
    const auto actual = room(port);
    const auto [left, is_new] = room_left_.try_emplace(port.index, actual);
    if (is_new || actual < left->second || (actual != left->second && left->second <= actual / 2)) {
        left->second = actual;
        context_.effects.mac_room.push_back(port.index);
    }
    if (context_.macs.tally(port.index).unbound == 0) return;
    const auto due = now + (is_crowded(port) ? crowded_sweep_interval : ageing_time);
    if (const auto sweep = sweeps_.entries().find(port.index);
        sweep == sweeps_.entries().end() || due < sweep->second.due)
        sweeps_.put(port.index, {}, due);
}

std::vector<MacTable::Key> MacOwners::update(Time now) {
    std::vector<MacTable::Key> rivals;
    std::set<IfIndex> checked;
    const auto has_work = [&] { return !context_.changed_macs.empty() || !context_.redeclared_macs.empty(); };
    do {
        auto macs = std::exchange(context_.redeclared_macs, {});
        for (const auto& mac : macs)
            for (const auto& key : context_.macs.uses_of(mac)) context_.changed_macs.insert(key);
        while (!context_.changed_macs.empty()) {
            const auto [key, port] = context_.changed_macs.extract(context_.changed_macs.begin()).value();
            context_.changed_ports.insert(port);
            choose_holder(key, rivals, now);
            update_fixed(key.mac);
        }
        for (const auto& mac : macs) update_fixed(mac);
        for (const auto index : std::set(context_.changed_ports))
            if (const Port* port = context_.ports.find(index);
                port != nullptr && port->validates() && room(*port) < 0 && checked.insert(index).second)
                trim(*port, now);
    } while (has_work());
    for (const auto index : context_.changed_ports)
        if (const Port* port = context_.ports.find(index); port != nullptr && port->validates())
            update_room(*port, now);
    return rivals;
}

void MacOwners::advance(Time now) {
    while (const auto port = sweeps_.first_due(now)) {
        sweeps_.erase(*port);
        context_.changed_ports.insert(*port);
        const auto silence = is_crowded(context_.ports.all().at(*port)) ? least_silence : ageing_time;
        for (const auto& key : context_.macs.unbound_on(*port))
            if (context_.datapath.mac_holder(key).value_or(MacHolder{}).seen < now - silence)
                give(key, IfIndex::none);
    }
}

}  // namespace savi

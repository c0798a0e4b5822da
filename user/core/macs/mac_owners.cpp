#include "core/macs/mac_owners.hpp"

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
        if (before != nullptr && is_bridged(*before)) own_.erase(own_.find({before->mac, before->bridge}));
        if (before != nullptr) stale_.declarations.insert(before->mac);
        if (is_bridged(port)) own_.insert({port.mac, port.bridge});
        if (before != nullptr) macvtaps_.erase({before->mac, before->index});
        if (port.wiring.is_macvtap) macvtaps_.insert({port.mac, port.index});
        stale_.declarations.insert(port.mac);
    }
    if (before != nullptr && (before->is_guest_facing() != port.is_guest_facing() ||
                              before->policy.mac_guard != port.policy.mac_guard))
        touch_all(port);
    if (before == nullptr || before->name != port.name) touch_declared_on(port);
    if (before == nullptr || before->policy.attributes() != port.policy.attributes() ||
        limit_of(*before) != limit_of(port) || before->policy.max_macs != port.policy.max_macs)
        quota_left_.erase(port.index);
    if (before != nullptr && limit_of(port) < limit_of(*before)) lowered_.insert(port.index);
    stale_.ports.insert(port.index);
}

void MacOwners::on_port_removed(const Port& port) {
    for (const auto& key : macs_.unbound_on(port.index)) give(key, IfIndex::none);
    if (is_bridged(port)) own_.erase(own_.find({port.mac, port.bridge}));
    macvtaps_.erase({port.mac, port.index});
    stale_.declarations.insert(port.mac);
    touch_declared_on(port);
    quota_left_.erase(port.index);
    sweeps_.erase(port.index);
    lowered_.erase(port.index);
    lost_macs_.forget(port);
}

void MacOwners::touch_all(const Port& port) {
    for (const auto& key : macs_.unbound_on(port.index)) stale_.uses.emplace(key, port.index);
    for (const Binding* row : table_.on_port(port.index))
        for (const auto& mac : row->macs) stale_.uses.emplace(mac_key(port, row->key.vlan, mac), port.index);
}

void MacOwners::touch_declared_on(const Port& bridge) {
    if (bridge.role == Role::routed)
        for (const auto& [guest, nic] : guests_.for_port(bridge.name)) stale_.declarations.insert(nic->mac);
    if (!is_bridged(bridge) || bridge.bridge != bridge.index) return;
    for (const auto& [mac, declared] : guests_.nics()) stale_.declarations.insert(mac);
}

bool MacOwners::is_static_mac(const MacKey& key, IfIndex port) const {
    if (blocks_.macs_elsewhere.contains({key, port})) return false;
    const auto declared = guests_.find(key.mac);
    return macs_.find({key, port}).manual != 0 || macvtaps_.contains({key.mac, port}) ||
           (declared && guests_.is_on(*declared.guest, port));
}

Contender MacOwners::contender(const MacKey& key, const Port& port) const {
    return {.static_mac = is_static_mac(key, port.index), .unguarded = !port.policy.mac_guard};
}

MacOwners::Reservation MacOwners::reservation_of(const MacKey& key) const {
    if (own_.contains({key.mac, key.bridge})) {
        const auto macvtap = macvtaps_.lower_bound({key.mac});
        return macvtap != macvtaps_.end() && macvtap->mac == key.mac ? Reservation::macvtap
                                                                     : Reservation::host;
    }
    const auto declared = guests_.find(key.mac);
    if (!declared) return Reservation::none;
    const Port* bridge = ports_.find(key.bridge);
    return declared.nic->bridge.empty() || (bridge != nullptr && bridge->name == declared.nic->bridge)
               ? Reservation::guest
               : Reservation::none;
}

std::uint32_t MacOwners::limit_of(const Port& port) {
    return port.has_subscribers() ? most_unbound : limit_of_subscriber(port);
}

std::uint32_t MacOwners::limit_of_subscriber(const Port& port) {
    const auto& policy = port.policy;
    return policy.max_macs != 0
               ? policy.max_macs
               : std::max({policy.ipv4.max_bindings, policy.ipv6.max_bindings, least_unbound});
}

std::int64_t MacOwners::quota(const Port& port) const {
    const auto tally = macs_.tally(port.index);
    // A declared MAC takes its quota before it is used.
    const auto fixed = port.max_macs_of_port() == 0
                           ? 0
                           : std::max({tally.fixed, guests_.on_port(port.index).size(),
                                       std::size_t{port.wiring.is_macvtap}});
    const auto left = limit_of(port) - static_cast<std::int64_t>(port.max_macs_of_port() == 0
                                                                     ? tally.unbound
                                                                     : tally.all - tally.fixed + fixed);
    // Whatever its limit, a port gets only half of the room that the others leave in the kernel's map.
    const auto of_others = std::min(macs_.unbound_count() - tally.unbound, most_unbound);
    const auto share = std::max<std::size_t>((most_unbound - of_others) / 2, least_unbound);
    const auto in_map = blocks_.saturated.contains(port.index) ? 0 : share - std::min(share, tally.unbound);
    return std::min(left, static_cast<std::int64_t>(in_map));
}

bool MacOwners::is_crowded(const Port& port) const {
    return port.max_macs_of_port() == 0 && std::cmp_less_equal(quota(port), macs_.tally(port.index).unbound);
}

void MacOwners::give(const MacKey& key, IfIndex port) {
    const auto set_held = [&](IfIndex on, bool held) {
        if (on == IfIndex::none) return;
        auto use = macs_.find({key, on});
        use.held = held;
        macs_.put({key, on}, use);
        stale_.uses.emplace(key, on);
    };
    set_held(macs_.holder(key), false);
    set_held(port, true);
    effects_.macs.push_back({key, port});
    lost_macs_.on_new_holder(key.mac, port);
}

void MacOwners::evict(const MacKey& key, IfIndex port, Time now) {
    for (auto& row : rows_of(key, port)) {
        if (row.key.method == Method::manual) continue;
        if (row.macs.size() == 1) {
            arbiter_.retire(row, now);
            continue;
        }
        row.lease.hardware = identities_of(row).front();
        std::erase(row.macs, key.mac);
        arbiter_.update(row);
    }
    if (macs_.holder(key) == port) give(key, IfIndex::none);
}

void MacOwners::on_seen(const MacKey& key, const Port& port) {
    const auto holder = macs_.holder(key);
    if (holder == port.index) return;
    if (const auto left = quota_left_.find(port.index); left != quota_left_.end()) --left->second;
    // savid may have reassigned the MAC since, or the port may have been on another link.
    if (const auto mapped = datapath_.mac_holder(key); mapped && mapped->port == port.index)
        adopt(key, port.index, Origin::datapath);
    else if (!mapped && port.role == Role::member)
        effects_.macs.push_back({{key.mac, VlanId::none, port.index}, IfIndex::none});  // as a routed port
}

void MacOwners::adopt(const MacKey& key, IfIndex index, Origin origin) {
    const Port* port = ports_.find(index);
    const auto holder = macs_.holder(key);
    if (holder == index || (holder != IfIndex::none && origin == Origin::forwarding_table)) return;
    const bool fits = port != nullptr && port->is_guest_facing() && port->bridge == key.bridge &&
                      (port->vlans || key.vlan == VlanId::none) &&
                      (quota(*port) > 0 || !macs_.find({key, index}).is_empty());
    if (fits) give(key, index);
    // The map already has an entry that fits. Any other entry must be reverted.
    if (origin == Origin::datapath && fits) effects_.macs.pop_back();
    if (origin == Origin::datapath && !fits) effects_.macs.push_back({key, holder});
    stale_.ports.insert(index);
}

void MacOwners::choose_holder(const MacKey& key, std::vector<MacTable::Key>& rivals, Time now) {
    const bool reserved = reservation_of(key) != Reservation::none;
    auto ports = macs_.ports_of(key);
    for (const auto index : ports) {
        const Port& port = ports_.all().at(index);
        auto use = macs_.find({key, index});
        if (use.fixed != is_static_mac(key, index)) {
            use.fixed = !use.fixed;
            macs_.put({key, index}, use);
            stale_.ports.insert(index);
        }
        if (use.held && !port.is_guest_facing()) give(key, IfIndex::none);
        if (reserved && port.is_guest_facing() &&
            precedence({.reserved = true}, contender(key, port)) == Verdict::wins)
            evict(key, index, now);
    }
    std::erase_if(ports, [&](IfIndex index) {
        return macs_.find({key, index}).bindings == 0 || !ports_.all().at(index).is_guest_facing();
    });
    if (ports.empty()) return;
    // A manual binding only defends its MAC while its guest is alive, so it displaces no holder here.
    const auto holder = macs_.holder(key);
    const auto has_learned = [&](IfIndex index) {
        const auto use = macs_.find({key, index});
        return holder == IfIndex::none || use.bindings > use.manual;
    };
    if (const auto next = std::ranges::find_if(ports, has_learned);
        next != ports.end() && std::ranges::count(ports, holder) == 0)
        give(key, *next);
    for (const auto index : ports)
        if (const auto use = macs_.find({key, index});
            !use.held && !use.fixed && ports_.all().at(index).policy.mac_guard)
            rivals.emplace_back(key, index);
}

void MacOwners::update_fixed(const MacAddress& mac) {
    std::map<FixedMac, FixedMacUse> wanted;
    for (auto own = own_.lower_bound({mac}); own != own_.end() && own->mac == mac;
         own = own_.upper_bound(*own))
        wanted[*own].reserved = true;
    for (auto macvtap = macvtaps_.lower_bound({mac}); macvtap != macvtaps_.end() && macvtap->mac == mac;
         ++macvtap)
        wanted[*macvtap].allowed = true;
    for (const auto& key : macs_.uses_of(mac))
        if (const auto use = macs_.find(key); use.manual != 0 && !use.held)
            wanted[{mac, key.second}].allowed = true;
    if (const auto [guest, nic] = guests_.find(mac); nic != nullptr) {
        if (nic->bridge.empty()) wanted[{mac}].reserved = true;
        if (const Port* bridge = ports_.find(nic->bridge)) wanted[{mac, bridge->index}].reserved = true;
        for (const auto& each : guest->nics)
            if (each.is_present()) wanted[{mac, each.index}].allowed = true;
    }
    for (auto lost = blocks_.macs_elsewhere.lower_bound({{mac}, IfIndex::none});
         lost != blocks_.macs_elsewhere.end() && lost->first.first.mac == mac; ++lost) {
        wanted[{mac, lost->first.first.bridge}].reserved = true;
        wanted.erase({mac, lost->first.second});
    }
    effects_.touched_macs.push_back(mac);
    for (auto old = fixed_.lower_bound({mac}); old != fixed_.end() && old->first.mac == mac;) {
        if (wanted.contains(old->first)) {
            ++old;
            continue;
        }
        effects_.fixed_macs.emplace_back(old->first, FixedMacUse{});
        old = fixed_.erase(old);
    }
    for (const auto& [place, use] : wanted)
        if (std::exchange(fixed_[place], use) != use) effects_.fixed_macs.emplace_back(place, use);
}

/// Evicts unbound MACs first, then the MACs whose first binding is the newest.
void MacOwners::trim(const Port& port, Time now) {
    if (overfull_) return void(overfull_->insert(port.index));
    // MACs whose bindings have ended stay until they are silent, or a guest could cycle through MACs that
    // way.
    if (lowered_.erase(port.index) == 0 && port.max_macs_of_port() == 0) return;
    std::map<MacKey, Time> since;
    for (const auto& key : macs_.unbound_on(port.index)) since.emplace(key, never);
    for (const Binding* row :
         port.max_macs_of_port() != 0 ? table_.on_port(port.index) : std::vector<const Binding*>())
        for (const auto& mac : row->macs) {
            auto& first = since.try_emplace(mac_key(port, row->key.vlan, mac), row->created).first->second;
            first = std::min(first, row->created);
        }
    std::vector<std::pair<MacKey, Time>> order(since.begin(), since.end());
    std::ranges::sort(order, std::greater(), &std::pair<MacKey, Time>::second);
    for (const auto& [key, time] : order)
        if (quota(port) < 0 && !is_static_mac(key, port.index)) evict(key, port.index, now);
}

/// An update costs two system calls, so the datapath's quota is refilled only once half is used.
void MacOwners::update_quota(const Port& port, Time now) {
    const auto actual = quota(port);
    const auto [left, is_new] = quota_left_.try_emplace(port.index, actual);
    if (is_new || actual < left->second || (actual != left->second && left->second <= actual / 2)) {
        left->second = actual;
        effects_.mac_quota.push_back(port.index);
    }
    if (macs_.tally(port.index).unbound == 0) return;
    const auto due = now + (is_crowded(port) ? crowded_sweep_interval : ageing_time);
    if (const auto sweep = sweeps_.entries().find(port.index);
        sweep == sweeps_.entries().end() || due < sweep->second.due)
        sweeps_.put(port.index, {}, due);
}

std::vector<MacTable::Key> MacOwners::update(Time now) {
    std::vector<MacTable::Key> rivals;
    std::set<IfIndex> checked;
    const auto has_work = [&] { return !stale_.uses.empty() || !stale_.declarations.empty(); };
    do {
        auto macs = std::exchange(stale_.declarations, {});
        for (const auto& mac : macs)
            for (const auto& key : macs_.uses_of(mac)) stale_.uses.insert(key);
        while (!stale_.uses.empty()) {
            const auto [key, port] = stale_.uses.extract(stale_.uses.begin()).value();
            stale_.ports.insert(port);
            choose_holder(key, rivals, now);
            update_fixed(key.mac);
        }
        for (const auto& mac : macs) update_fixed(mac);
        for (const auto index : std::set(stale_.ports))
            if (const Port* port = ports_.find(index); port != nullptr && port->is_guest_facing() &&
                                                       quota(*port) < 0 && checked.insert(index).second)
                trim(*port, now);
    } while (has_work());
    for (const auto index : stale_.ports)
        if (const Port* port = ports_.find(index); port != nullptr && port->is_guest_facing())
            update_quota(*port, now);
    return rivals;
}

void MacOwners::advance(Time now) {
    while (const auto port = sweeps_.first_due(now)) {
        sweeps_.erase(*port);
        stale_.ports.insert(*port);
        if (ports_.all().at(*port).policy.quarantine) continue;
        const auto silence = is_crowded(ports_.all().at(*port)) ? least_silence : ageing_time;
        for (const auto& key : macs_.unbound_on(*port))
            if (datapath_.mac_holder(key).value_or(MacHolder{}).seen < now - silence) {
                lost_macs_.on_silence(key.mac, *port);
                give(key, IfIndex::none);
            }
    }
}

std::vector<Binding> MacOwners::rows_of(const MacKey& key, IfIndex port) const {
    std::vector<Binding> result;
    if (macs_.find({key, port}).bindings == 0) return result;
    for (const Binding* row : table_.on_port(port))
        if (row->in_force() && row->names_mac(key.mac) &&
            mac_key(ports_.all().at(port), row->key.vlan, key.mac) == key)
            result.push_back(*row);
    return result;
}

}  // namespace savi

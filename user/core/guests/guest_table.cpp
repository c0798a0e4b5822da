#include "core/guests/guest_table.hpp"

#include <algorithm>

namespace savi {
namespace {

void deal_out(const std::vector<GuestBinding>& bindings, std::vector<Nic>& nics) {
    for (const auto& binding : bindings) {
        auto nic = std::ranges::find(nics, binding.nic, &Nic::mac);
        if (nic == nics.end()) nic = std::ranges::find(nics, binding.bridge, &Nic::bridge);
        if (nic != nics.end()) nic->bindings.push_back(binding);
    }
}

}  // namespace

void GuestTable::set_bindings(const std::string& id, std::vector<GuestBinding> bindings) {
    if (bindings.empty())
        bindings_.erase(id);
    else
        bindings_[id] = std::move(bindings);
}

void GuestTable::put(Guest guest) {
    if (const auto old = guests_.find(guest.label.id); old != guests_.end()) {
        take_from_indexes(old->second);
        guests_.erase(old);
    }
    if (guest.nics.empty()) return;
    const auto id = guest.label.id;
    for (auto& nic : guest.nics) nic.bindings.clear();
    if (const auto own = bindings_.find(id); own != bindings_.end()) deal_out(own->second, guest.nics);
    add_to_indexes(guests_.emplace(id, std::move(guest)).first->second);
}

void GuestTable::add_to_indexes(const Guest& guest) {
    for (const auto& nic : guest.nics) {
        by_mac_[nic.mac] = {&guest, &nic};
        if (!nic.port.empty()) by_port_.emplace(nic.port, nic.mac);
        last_serial_ = std::max(last_serial_, nic.serial);
        if (nic.is_present())
            by_index_.emplace(nic.index, nic.mac);
        else
            absent_addresses_ += nic.addresses.size() + nic.bound().size();
        for (const auto& prefix : nic.bound()) {
            by_binding_.emplace(prefix, nic.mac);
            if (!prefix.is_address()) ++prefix_lengths_[prefix.length()];
        }
        for (const auto& prefix : nic.addresses) {
            by_prefix_.emplace(prefix, nic.mac);
            if (!prefix.is_address()) ++prefix_lengths_[prefix.length()];
        }
    }
}

void GuestTable::take_from_indexes(const Guest& guest) {
    for (const auto& nic : guest.nics) {
        by_mac_.erase(nic.mac);
        by_port_.erase({nic.port, nic.mac});
        by_index_.erase({nic.index, nic.mac});
        if (!nic.is_present()) absent_addresses_ -= nic.addresses.size() + nic.bound().size();
        const auto take = [&](Index<Prefix>& index, const Prefix& prefix) {
            index.erase({prefix, nic.mac});
            if (!prefix.is_address() && --prefix_lengths_[prefix.length()] == 0)
                prefix_lengths_.erase(prefix.length());
        };
        for (const auto& prefix : nic.addresses) take(by_prefix_, prefix);
        for (const auto& prefix : nic.bound()) take(by_binding_, prefix);
    }
}

template <class Key>
std::vector<GuestNic> GuestTable::look_up(const Index<Key>& index, const Key& key) const {
    std::vector<GuestNic> result;
    for (auto entry = index.lower_bound({key, {}}); entry != index.end() && entry->first == key; ++entry)
        result.push_back(by_mac_.at(entry->second));
    return result;
}

const Guest* GuestTable::find(std::string_view id) const {
    const auto found = guests_.find(id);
    return found == guests_.end() ? nullptr : &found->second;
}

GuestNic GuestTable::find(const MacAddress& mac) const {
    const auto found = by_mac_.find(mac);
    return found == by_mac_.end() ? GuestNic{} : found->second;
}

std::vector<GuestNic> GuestTable::on_port(IfIndex port) const {
    return look_up(by_index_, port);
}

std::vector<GuestNic> GuestTable::for_port(const std::string& name) const {
    return look_up(by_port_, name);
}

std::vector<GuestNic> GuestTable::with(const Prefix& prefix) const {
    return look_up(by_prefix_, prefix);
}

std::vector<GuestNic> GuestTable::bound_to(const Prefix& prefix) const {
    return look_up(by_binding_, prefix);
}

std::vector<GuestNic> GuestTable::holders_of(const Prefix& prefix) const {
    auto holders = with(prefix);
    std::ranges::copy(bound_to(prefix), std::back_inserter(holders));
    return holders;
}

std::vector<Prefix> GuestTable::covering(const Prefix& prefix) const {
    std::vector<Prefix> result;
    for (const auto& [length, count] : prefix_lengths_) {
        if (length >= prefix.length()) break;
        if (const Prefix wider(prefix.address(), length); !holders_of(wider).empty()) result.push_back(wider);
    }
    return result;
}

std::vector<Prefix> GuestTable::inside(const Prefix& prefix) const {
    std::vector<Prefix> result;
    for (const auto* index : {&by_prefix_, &by_binding_})
        for (auto each = index->lower_bound({prefix, {}});
             each != index->end() && prefix.contains(each->first); ++each)
            result.push_back(each->first);
    return result;
}

bool GuestTable::is_on(const Guest& guest, IfIndex port) const {
    return std::ranges::any_of(guest.nics,
                               [&](const Nic& nic) { return by_index_.contains({port, nic.mac}); });
}

GuestNic GuestTable::sender(const Port& port, const MacAddress& mac) const {
    if (const auto own = find(mac); own && is_on(*own.guest, port.index)) return own;
    const auto first = by_index_.lower_bound({port.index, {}});
    if (!port.is_guest_device || first == by_index_.end() || first->first != port.index) return {};
    return by_mac_.at(first->second);
}

GuestLabel GuestTable::label_of(const Port& port, const MacAddress& mac) const {
    const auto found = sender(port, mac);
    return found ? found.guest->label : GuestLabel{};
}

AttachedGuest GuestTable::attached_to(IfIndex port) const {
    AttachedGuest attached;
    for (const auto& [guest, nic] : on_port(port)) {
        if (!attached.id.empty() && attached.id != guest->label.id) return {};
        const auto is_in_group = [](const Nic& each) {
            return std::ranges::any_of(each.bindings,
                                       [](const auto& one) { return one.vrrp != VrrpId::none; });
        };
        attached = {.id = guest->label.id,
                    .unverified = attached.unverified || nic->unverified,
                    .name = guest->label.name,
                    .manager = guest->manager,
                    .vrrp = std::ranges::any_of(guest->nics, is_in_group)};
    }
    return attached;
}

}  // namespace savi

#include "core/bindings/dormant_bindings.hpp"

#include <algorithm>

namespace savi {
namespace {

bool is_dormant_lease(const NamedBinding& row) {
    return row.binding.key.method == Method::dhcp && row.absent_since != never;
}

BindingKey lowest_key() {
    return {Prefix(IpAddress()), Method::manual, {}, IfIndex::none};
}

MacAddress nic_or_mac(const NamedBinding& row) {
    return row.nic.is_zero() ? row.binding.mac() : row.nic;
}

template <class Index, class Key, class Value>
void set_member(Index& index, const Key& key, const Value& value, bool member) {
    auto& values = index[key];
    if (member)
        values.insert(value);
    else
        values.erase(value);
    if (values.empty()) index.erase(key);
}

}  // namespace

bool fits(const NamedBinding& row, const Port& port) {
    const auto& binding = row.binding;
    // The bridge may have gained or lost its trunk of subscribers since.
    const bool is_in_its_vlan = binding.wire_vlan() == port.wire_of(binding.key.vlan).vlan ||
                                binding.link.vlan == port.link_of(binding.key.vlan).vlan;
    return port.has_anchors() && (binding.key.method == Method::manual || row.bridge.empty() ||
                                  (row.bridge == port.bridge_name && is_in_its_vlan));
}

void prepare_for_absence(NamedBinding& row, Time now) {
    constexpr Duration timeout = std::chrono::days(7);
    if (row.binding.lease.open_ended) row.binding.expires = now + timeout;
    if (!row.nic.is_zero() && is_autoconfigured(row.binding)) row.binding.expires = never;
}

bool DormantBindings::is_reserved(const NamedBinding& row) const {
    return (row.binding.key.method == Method::dhcp || is_autoconfigured(row.binding)) &&
           guests_.find(row.nic);
}

Time DormantBindings::held_until(const NamedBinding& row) const {
    return is_reserved(row) ? row.binding.expires : after(row.absent_since, policy_.timing.offlink_delay);
}

void DormantBindings::add(NamedBinding row) {
    row.binding.key.port = IfIndex::none;
    const Key key(row.port, row.binding.key);
    erase(key);
    if (is_dormant_lease(row) && dormant_lease_count_ >= policy_.capacity) {
        const auto most = leases_by_port_.find(ports_by_leases_.rbegin()->second);
        discard({most->first, most->second.begin()->second});
    }
    const auto due = std::min(is_dormant_lease(row) ? never : held_until(row), row.binding.expires);
    index(rows_.put(key, std::move(row), due), Transition::added);
}

void DormantBindings::store(NamedBinding row) {
    log_.add_dormant(row);
    add(std::move(row));
}

void DormantBindings::index(const NamedBinding& row, Transition transition) {
    const auto& binding = row.binding;
    const bool added = transition == Transition::added;
    const auto step = [added](std::size_t& number) { return added ? ++number : --number; };
    if (binding.key.method == Method::manual) step(manual_count_);
    set_member(by_prefix_, binding.key.prefix, &row, added);
    if (step(prefix_lengths_[binding.key.prefix.length()]) == 0)
        prefix_lengths_.erase(binding.key.prefix.length());
    if (is_dormant_lease(row)) {
        step(dormant_lease_count_);
        const auto earlier = leases_by_port_[row.port].size();
        ports_by_leases_.erase({earlier, row.port});
        if (const auto count = added ? earlier + 1 : earlier - 1; count != 0)
            ports_by_leases_.emplace(count, row.port);
        set_member(leases_by_port_, row.port, std::pair(row.absent_since, binding.key), added);
    }
    if (binding.key.method != Method::manual) set_member(by_nic_, nic_or_mac(row), &row, added);
    if (binding.key.method != Method::dhcp) return;
    for (const auto& mac : binding.macs) {
        set_member(by_client_, identity_of(mac), &row, added);
        effects_.clients.push_back({identity_of(mac)});
    }
}

void DormantBindings::erase(const Key& key) {
    if (const NamedBinding* row = rows_.find(key)) index(*row, Transition::removed);
    awaiting_room_.erase(key);
    rows_.erase(key);
}

void DormantBindings::await_room(NamedBinding row, const Port& port) {
    if (row.port != port.name) log_.remove_dormant(row);
    row.port = port.name;
    row.bridge = port.bridge_name;
    row.absent_since = never;
    row.awaits_room = true;
    row.binding.key.port = IfIndex::none;
    Key key(row.port, row.binding.key);
    store(std::move(row));
    awaiting_room_[std::move(key)] = port.index;
}

std::optional<NamedBinding> DormantBindings::take_next_for_room() {
    const auto next = awaiting_room_.extract(awaiting_room_.begin());
    const Port* port = ports_.find(next.mapped());
    auto row = *rows_.find(next.key());
    if (port == nullptr || port->name != row.port || !fits(row, *port)) return std::nullopt;
    erase(next.key());
    return row;
}

bool DormantBindings::is_kept_from(const NamedBinding& row, const Port& port) const {
    // A row that is not the declared guest's belongs to an earlier user of the port name.
    return follows_guest(row) ||
           (row.binding.key.method != Method::manual && !row.bridge.empty() && guests_.sender(port, {}));
}

void DormantBindings::add_without_port(NamedBinding row, Time now) {
    if (row.binding.key.method == Method::dhcp && row.absent_since == never) row.absent_since = now;
    store(std::move(row));
}

std::vector<NamedBinding> DormantBindings::take(const Port& port, Time now) {
    const auto& all = rows_.entries();
    std::vector<NamedBinding> result;
    std::vector<NamedBinding> kept;
    for (auto entry = all.lower_bound({port.name, lowest_key()});
         entry != all.end() && entry->first.first == port.name;) {
        const auto& [key, dormant] = *entry++;
        if (!fits(dormant.value, port) || held_until(dormant.value) <= now) continue;
        if (!is_kept_from(dormant.value, port)) {
            result.push_back(dormant.value);
            erase(Key(key));
        } else if (key.second.method == Method::dhcp && dormant.value.absent_since == never) {
            kept.push_back(dormant.value);
        }
    }
    for (auto& row : kept) add_without_port(std::move(row), now);
    return result;
}

std::vector<const NamedBinding*> DormantBindings::covering(const Prefix& prefix) const {
    std::vector<const NamedBinding*> result;
    for (const auto& [length, count] : prefix_lengths_) {
        if (length > prefix.length()) break;
        if (const auto found = by_prefix_.find(Prefix(prefix.address(), length)); found != by_prefix_.end())
            result.insert(result.begin(), found->second.begin(), found->second.end());
    }
    return result;
}

bool DormantBindings::is_on(const NamedBinding& row, const Link& link) const {
    const Port* bridge = ports_.find(link.bridge);
    if (bridge == nullptr) return false;
    // An imported row names no link. A routed port is its own link, and its guest returns on a new one.
    const bool routed =
        row.bridge == row.port && bridge->role == Role::routed && row.binding.key.method == Method::dhcp;
    return (row.bridge.empty() && row.binding.key.method == Method::dhcp) ||
           ((row.bridge == bridge->name || routed) && row.binding.link.vlan == link.vlan);
}

std::vector<const NamedBinding*> DormantBindings::covering(const Claim& claim) const {
    auto result = covering(claim.prefix);
    std::erase_if(result, [&](const NamedBinding* row) {
        return row->binding.key.method == Method::manual || !is_on(*row, claim.link);
    });
    return result;
}

std::vector<const NamedBinding*> DormantBindings::leases_of(ClientId identity) const {
    const auto found = by_client_.find(identity);
    if (found == by_client_.end()) return {};
    return {found->second.begin(), found->second.end()};
}

std::vector<const NamedBinding*> DormantBindings::rows_of(const MacAddress& nic) const {
    const auto found = by_nic_.find(nic);
    if (found == by_nic_.end()) return {};
    return {found->second.begin(), found->second.end()};
}

bool DormantBindings::follows_guest(const NamedBinding& row) const {
    return row.binding.key.method != Method::manual && guests_.find(nic_or_mac(row));
}

std::vector<const NamedBinding*> DormantBindings::last_on(const std::string& port) const {
    std::vector<const NamedBinding*> result;
    const auto& all = rows_.entries();
    for (auto entry = all.lower_bound({port, lowest_key()}); entry != all.end() && entry->first.first == port;
         ++entry)
        result.push_back(&entry->second.value);
    return result;
}

bool DormantBindings::has_manual(const std::string& port) const {
    const auto& all = rows_.entries();
    for (auto entry = all.lower_bound({port, lowest_key()}); entry != all.end() && entry->first.first == port;
         ++entry)
        if (entry->first.second.method == Method::manual) return true;
    return false;
}

bool DormantBindings::discard(const Key& key) {
    const NamedBinding* row = rows_.find(key);
    if (row == nullptr) return false;
    // The port may have learned the same address anew, and the store has one row for both.
    auto live = key.second;
    if (const Port* port = ports_.find(key.first)) live.port = port->index;
    const Binding* twin = table_.find(live);
    if (twin == nullptr || !is_durable(*twin)) log_.remove_dormant(*row);
    erase(key);
    return true;
}

void DormantBindings::discard_twin(const Binding& live) {
    if (rows_.entries().empty() || live.key.method == Method::manual || !is_durable(live)) return;
    Key key(ports_.all().at(live.key.port).name, live.key);
    key.second.port = IfIndex::none;
    erase(key);
}

void DormantBindings::discard_leases(const Claim& claim, const MacAddress& holder) {
    for (const NamedBinding* row : covering(claim))
        if (row->binding.key.method == Method::dhcp && row->binding.key.prefix == claim.prefix &&
            (!row->bridge.empty() || row->binding.names_mac(holder)))
            discard({row->port, row->binding.key});
}

void DormantBindings::advance(Time now) {
    while (const auto key = rows_.first_due(now)) discard(*key);
}

}  // namespace savi

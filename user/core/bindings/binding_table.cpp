#include "core/bindings/binding_table.hpp"

#include <algorithm>
#include <tuple>

#include "net/bytes.hpp"

namespace savi {

bool BindingTable::ByClaim::operator()(const Binding* a, const Binding* b) const {
    const auto order = order_of(*a, b->link, b->key.prefix);
    return std::is_neq(order) ? std::is_lt(order) : a->key < b->key;
}

bool BindingTable::ByExpiry::operator()(const Binding* a, const Binding* b) const {
    return a->expires != b->expires ? a->expires < b->expires : a->key < b->key;
}

void BindingTable::put(Binding binding) {
    auto place =
        rows_.empty() || rows_.rbegin()->key < binding.key ? rows_.end() : rows_.lower_bound(binding.key);
    if (place != rows_.end() && place->key == binding.key) erase((place++)->key);
    const Binding& row = *rows_.insert(place, std::move(binding));
    // The hints cost nothing, and spare the search where rows come in order.
    by_claim_.insert(by_claim_.end(), &row);
    if (row.in_force()) in_force_.insert(in_force_.end(), &row);
    if (row.key.vlan.is_tagged()) by_vlan_.insert(&row);
    if (row.expires != never) by_expiry_.insert(by_expiry_.end(), &row);
    for (const auto identity : identities_of(row))
        if (identity != ClientId::none)
            by_client_.insert({identity, row.key.port, row.lease.maybe_released, &row});
    tally(row, Transition::added);
}

void BindingTable::erase(const BindingKey& key) {
    const auto found = rows_.find(key);
    if (found == rows_.end()) return;
    tally(*found, Transition::removed);
    by_claim_.erase(&*found);
    in_force_.erase(&*found);
    by_expiry_.erase(&*found);
    if (key.vlan.is_tagged()) by_vlan_.erase(&*found);
    for (const auto identity : identities_of(*found))
        if (identity != ClientId::none)
            by_client_.erase({identity, found->key.port, found->lease.maybe_released, &*found});
    rows_.erase(found);
}

void BindingTable::tally(const Binding& row, Transition transition) {
    if (row.is_pending()) return;
    const bool added = transition == Transition::added;
    const auto step = [added](std::size_t& number) { return added ? ++number : --number; };
    const auto& prefix = row.key.prefix;
    const std::pair owner(row.key.port, prefix.family());
    step(count_);
    if (row.source == Source::file) step(file_count_);
    if (row.key.method == Method::manual) step(tallies_[owner].manual);
    if (row.key.method == Method::manual && info_of(row.source).stored) step(tallies_[owner].stored_manual);
    if (step(tallies_[owner].all) == 0) tallies_.erase(owner);
    if (!prefix.is_address() && step(prefix_lengths_[prefix.length()]) == 0)
        prefix_lengths_.erase(prefix.length());
}

const Binding* BindingTable::find(const BindingKey& key) const {
    if (rows_.empty() || rows_.rbegin()->key < key) return nullptr;
    const auto found = rows_.find(key);
    return found == rows_.end() ? nullptr : &*found;
}

const Binding* BindingTable::first_from(const IsBefore& is_before) const {
    const auto found = rows_.lower_bound(is_before);
    return found == rows_.end() ? nullptr : &*found;
}

const Binding* BindingTable::first_in_force_from(const IsBefore& is_before) const {
    const auto found = in_force_.lower_bound(is_before);
    return found == in_force_.end() ? nullptr : *found;
}

std::vector<const Binding*> BindingTable::at(const Claim& claim) const {
    std::vector<const Binding*> result;
    for (auto row = by_claim_.lower_bound(claim); row != by_claim_.end() && claim_of(**row) == claim; ++row)
        result.push_back(*row);
    return result;
}

std::vector<const Binding*> BindingTable::covering(const Claim& claim) const {
    std::vector<const Binding*> result;
    for (const auto& [length, rows] : prefix_lengths_) {
        if (length >= claim.prefix.length()) break;
        for (const Binding* row : at({claim.link, Prefix(claim.prefix.address(), length)}))
            result.push_back(row);
    }
    return result;
}

std::vector<const Binding*> BindingTable::inside(const Claim& claim) const {
    std::vector<const Binding*> result;
    for (auto row = by_claim_.lower_bound(claim);
         row != by_claim_.end() && (*row)->link == claim.link && claim.prefix.contains((*row)->key.prefix);
         ++row)
        if ((*row)->key.prefix != claim.prefix) result.push_back(*row);
    return result;
}

std::vector<const Binding*> BindingTable::on_link(const Link& link) const {
    std::vector<const Binding*> result;
    for (auto row = by_claim_.lower_bound(Claim{link, {}}); row != by_claim_.end() && (*row)->link == link;
         ++row)
        result.push_back(*row);
    return result;
}

std::vector<Link> BindingTable::links() const {
    const Bytes ones(16, 0xff);
    const Prefix above_all(IpAddress(Family::ipv6, ones));  // a multicast address, which no row has
    std::vector<Link> result;
    for (auto row = by_claim_.begin(); row != by_claim_.end();
         row = by_claim_.lower_bound(Claim{(*row)->link, above_all}))
        result.push_back((*row)->link);
    return result;
}

std::vector<const Binding*> BindingTable::on_any_link(const Prefix& prefix) const {
    std::vector<const Binding*> result;
    for (const auto& link : links())
        for (const Binding* found : at({link, prefix})) result.push_back(found);
    return result;
}

std::vector<const Binding*> BindingTable::manual_on_port(IfIndex port, const Prefix& prefix) const {
    const BindingKey first{prefix, Method::manual, {}, port};
    std::vector<const Binding*> result;
    for (auto row = rows_.lower_bound(first);
         row != rows_.end() && row->key.group() == first.group() && row->key.prefix == prefix; ++row)
        result.push_back(&*row);
    return result;
}

std::vector<const Binding*> BindingTable::on_port(IfIndex port) const {
    std::vector<const Binding*> result;
    for (const auto family : families) {
        const IpAddress lowest(family, {});
        for (const auto& prefix : {Prefix(lowest), Prefix(lowest, 0)}) {
            for (const auto method : methods_by_precedence) {
                const auto in_run = [&](const BindingKey& key) {
                    return key.port == port && key.method == method && key.prefix.family() == family &&
                           key.prefix.is_address() == prefix.is_address();
                };
                for (auto row = rows_.lower_bound(BindingKey{prefix, method, {}, port});
                     row != rows_.end() && in_run(row->key); ++row)
                    result.push_back(&*row);
            }
        }
    }
    return result;
}

std::vector<const Binding*> BindingTable::rows_of(const Subscriber& subscriber) const {
    std::vector<const Binding*> rows;
    if (!subscriber.vlan || !subscriber.vlan->is_tagged()) {
        rows = on_port(subscriber.port);
        std::erase_if(rows, [&](const Binding* row) { return !subscriber.has(row->key.vlan); });
        return rows;
    }
    const ByVlan::Place place(subscriber.port, *subscriber.vlan);
    for (auto row = by_vlan_.lower_bound(place); row != by_vlan_.end() && ByVlan::place_of(*row) == place;
         ++row)
        rows.push_back(*row);
    return rows;
}

std::vector<const Binding*> BindingTable::owners_of(const Claim& claim) const {
    auto rows = at(claim);
    const auto wider = covering(claim);
    rows.insert(rows.end(), wider.rbegin(), wider.rend());
    std::erase_if(rows, [](const Binding* row) { return !row->in_force(); });
    return rows;
}

bool BindingTable::is_bound_to(const Anchor& anchor, const Claim& claim) const {
    const auto rows = owners_of(claim);
    const auto own =
        std::ranges::find_if(rows, [&](const Binding* row) { return row->is_anchored_at(anchor); });
    if (own == rows.end()) return false;
    for (auto length = claim.prefix.length(); !exclusions_.empty() && length > (*own)->key.prefix.length();
         --length)
        if (exclusions_.contains({anchor.port, anchor.vlan, Prefix(claim.prefix.address(), length)}))
            return false;
    return true;
}

std::set<Link> BindingTable::links_covering(const Prefix& prefix) const {
    std::set<Link> links;
    for (const auto& [length, rows] : prefix_lengths_) {
        if (length >= prefix.length()) break;
        for (const Binding* row : on_any_link(Prefix(prefix.address(), length))) links.insert(row->link);
    }
    return links;
}

bool BindingTable::set_excluded(const Exclusion& exclusion, bool excluded) {
    return excluded ? exclusions_.insert(exclusion).second : exclusions_.erase(exclusion) != 0;
}

std::vector<Prefix> BindingTable::exclusions_inside(const Exclusion& outer, std::size_t most) const {
    std::vector<Prefix> result;
    for (auto each = exclusions_.upper_bound(outer);
         each != exclusions_.end() && each->port == outer.port && each->vlan == outer.vlan &&
         outer.prefix.contains(each->prefix) && result.size() < most;
         ++each)
        result.push_back(each->prefix);
    return result;
}

std::vector<IfIndex> BindingTable::ports_of(ClientId identity) const {
    std::vector<IfIndex> result;
    for (auto entry = by_client_.lower_bound({.identity = identity, .port = IfIndex::none});
         entry != by_client_.end() && entry->identity == identity;
         entry = by_client_.lower_bound(
             {.identity = identity, .port = IfIndex{std::to_underlying(entry->port) + 1}}))
        result.push_back(entry->port);
    return result;
}

std::vector<const Binding*> BindingTable::leases_of(ClientId identity, IfIndex port, std::size_t most) const {
    std::vector<const Binding*> result;
    for (auto entry = by_client_.lower_bound({.identity = identity, .port = port});
         entry != by_client_.end() && entry->identity == identity && entry->port == port &&
         result.size() < most;
         ++entry)
        result.push_back(entry->row);
    return result;
}

const Binding* BindingTable::enforced(BindingKey key) const {
    for (const auto method : methods_by_precedence) {
        if (method == Method::manual && manual_count(key.port, key.prefix.family()) == 0) continue;
        key.method = method;
        const Binding* row = find(key);
        if (row != nullptr && (row->in_force() || row->state == State::tentative)) return row;
    }
    return nullptr;
}

bool BindingTable::is_enforced(const Binding& row) const {
    const auto& key = row.key;
    const bool has_precedence =
        key.method == Method::manual ||
        (key.method == Method::dhcp && manual_count(key.port, key.prefix.family()) == 0);
    return (has_precedence && row.in_force()) || enforced(key) == &row;
}

std::size_t BindingTable::count(IfIndex port, Family family) const {
    const auto found = tallies_.find({port, family});
    return found == tallies_.end() ? 0 : found->second.all;
}

std::size_t BindingTable::manual_count(IfIndex port, Family family) const {
    const auto found = tallies_.find({port, family});
    return found == tallies_.end() ? 0 : found->second.manual;
}

BindingTable::Tally BindingTable::tally_of(const Subscriber& subscriber, Family family) const {
    if (!subscriber.vlan) return {count(subscriber.port, family), manual_count(subscriber.port, family)};
    Tally tally;
    for (const Binding* row : rows_of(subscriber)) {
        if (row->is_pending() || row->key.prefix.family() != family) continue;
        ++tally.all;
        if (row->key.method == Method::manual) ++tally.manual;
    }
    return tally;
}

std::size_t BindingTable::highest_count(const Port& port, Family family) const {
    if (!port.has_subscribers()) return count(port.index, family);
    std::map<Vlan, std::size_t> counts;
    std::size_t highest = 0;
    for (const Binding* row : on_port(port.index))
        if (!row->is_pending() && row->key.prefix.family() == family)
            highest = std::max(highest, ++counts[row->key.vlan]);
    return highest;
}

bool BindingTable::has_stored_manual(IfIndex port) const {
    return std::ranges::any_of(families, [&](Family family) {
        const auto found = tallies_.find({port, family});
        return found != tallies_.end() && found->second.stored_manual != 0;
    });
}

const Binding* BindingTable::first_manual(IfIndex port) const {
    for (const auto family : families) {
        const BindingKey lowest{Prefix(IpAddress(family, {})), Method::manual, {}, port};
        if (const auto row = rows_.lower_bound(lowest);
            row != rows_.end() && row->key.group() == lowest.group())
            return &*row;
    }
    return nullptr;
}

const Binding* BindingTable::first_to_expire() const {
    return by_expiry_.empty() ? nullptr : *by_expiry_.begin();
}

}  // namespace savi

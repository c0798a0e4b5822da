#include "cluster/arrivals.hpp"

#include <algorithm>

#include "cluster/disputes.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace savi::cluster {
namespace {

/// Time before a guest that answered on another host is probed again.
constexpr Duration answer_memory = std::chrono::seconds(5);

/// A MAC is easily spoofed, so manual and SEND bindings follow only a declared guest.
bool may_follow(const Record& row, const Record& own) {
    if (row.id.method == Method::dhcp || row.id.method == Method::slaac) return true;
    if (!own.declared || row.source == Source::file || row.for_guest) return false;
    return row.source != Source::guest || (row.manager == Manager::none && own.manager != Manager::none);
}

/// A guest in quarantine runs without having sent a frame.
bool runs(const Record& claim) {
    return !claim.id.absent &&
           (!claim.idle || claim.terms.restrictions.get(PortSetting::quarantine, Family::ipv4).has_value());
}

}  // namespace

void Arrivals::take(const OwnClaim& own, const View& view, Time now) {
    const auto& id = own.record.id;
    if (view.others.empty() && !arrivals_.contains(key_of(id))) return;
    Arrival& arrival = arrivals_[key_of(id)];
    arrival.view = view;
    if (arrival.guest != Elsewhere::asked) arrival.waiting.clear();
    auto earlier = std::exchange(arrival.seen, {});
    for (const auto& [row, created, modified, alive] : view.others) {
        if (row.id.is_mac()) continue;
        const std::pair key(row.host, row.id);
        if (const auto seen = earlier.find(key); seen != earlier.end() && seen->second == modified)
            arrival.seen.insert(*seen);
        else
            arrival.waiting[key] = row;
    }
    follow(own, now);
}

bool Arrivals::has_left_other_hosts(Arrival& arrival, const OwnClaim& own, Time now) {
    const auto& others = arrival.view.others;
    const auto present =
        std::ranges::find_if(others, [](const Stored& other) { return !other.record.id.absent; });
    if (own.record.declared || present == others.end()) return true;
    const auto is_thief = [&](const Stored& other) {
        return other.record.mac_mismatch && other.record.rules >= 2;
    };
    if (own.record.regains && std::ranges::any_of(others, is_thief)) return true;
    if (arrival.guest == Elsewhere::asked) return false;
    if (arrival.guest != Elsewhere::unknown && now < arrival.asked + answer_memory)
        return arrival.guest == Elsewhere::silent;

    arrival.guest = Elsewhere::asked;
    arrival.asked = now;
    const auto done = [this, id = own.record.id](bool answered, Time /*now*/) {
        const auto found = arrivals_.find(key_of(id));
        if (found == arrivals_.end()) return;
        found->second.guest = answered ? Elsewhere::answers : Elsewhere::silent;
        on_cleared_(id.mac);
    };
    ask_for_guest(other_hosts_, own, arrival.view, {.host = present->record.host, .id = own.record.id}, done,
                  now);
    return false;
}

void Arrivals::follow(const OwnClaim& own, Time now) {
    const auto& id = own.record.id;
    const auto found = arrivals_.find(key_of(id));
    if (found == arrivals_.end()) return;
    Arrival& arrival = found->second;
    const auto& others = arrival.view.others;
    const bool may_be_declared = std::ranges::any_of(others, [&](const Stored& other) {
        return other.record.id.is_mac() &&
               may_be_declared_guest(contender_of(own.record), contender_of(other.record));
    });
    if (own.record.declared) {
        follow_terms(arrival, own.record);
        follow_declaration(arrival, own.record);
    }
    if (id.absent || (arrival.waiting.empty() && !may_be_declared) ||
        !has_left_other_hosts(arrival, own, now))
        return;
    // The MAC may still be contested on this host.
    if (model_.macs().holder(own.mac_key()) != own.port &&
        !model_.mac_owners().is_static_mac(own.mac_key(), own.port))
        return;
    if (may_be_declared) follow_declaration(arrival, own.record);

    std::vector<Record> rows;
    for (auto& [key, row] : std::exchange(arrival.waiting, {})) rows.push_back(std::move(row));
    std::erase_if(rows, [&](const Record& row) { return !may_follow(row, own.record); });
    for (const auto& row : rows) adopt(row, own, now);
    for (const auto& [row, created, modified, alive] : others)
        if (!row.id.is_mac() && may_follow(row, own.record)) arrival.seen[{row.host, row.id}] = modified;
}

void Arrivals::adopt(const Record& row, const OwnClaim& own, Time now) {
    const Port* port = model_.ports().find(own.port);
    auto binding = binding_of(row);
    binding.link.bridge = own.link.bridge;
    if (port == nullptr || port->bridge != own.link.bridge || !port->carries(binding.link)) return;
    binding.key.port = port->index;
    binding.key.vlan = port->seen_as(binding.link.vlan);
    if (!own.record.declared && savi::mac_key(*port, binding.key.vlan, own.record.id.mac) != own.mac_key())
        return;
    // The binding's other MACs may belong to other guests on this host.
    if (binding.mac() != own.record.id.mac) binding.lease.hardware = identities_of(binding).front();
    binding.macs = {own.record.id.mac};
    if (row.id.method == Method::manual) binding.source = Source::cluster;
    if (other_hosts_.adopt(std::move(binding), now)) ++followed_;
}

/// Without a later change by an operator, the host on which the guest has been running is right.
void Arrivals::follow_terms(Arrival& arrival, const Record& own) {
    for (const auto& [other, created, modified, alive] : arrival.view.others) {
        if (!other.id.is_mac() || other.rules < 2 || !is_same_guest(contender_of(own), contender_of(other)))
            continue;
        const auto& terms = other.terms;
        const bool runs_there = runs(other) && (!runs(own) || created < arrival.view.own.created);
        const bool is_newer = terms.settings_changed > own.terms.settings_changed ||
                              terms.bindings_changed > own.terms.bindings_changed;
        const bool lacks_binding = terms.bindings_changed == own.terms.bindings_changed &&
                                   terms.bindings.size() > own.terms.bindings.size();
        if ((is_newer || lacks_binding || (runs_there && terms != own.terms)) &&
            std::exchange(arrival.terms_seen[other.host], modified) != modified)
            changes_.push_back({FollowTerms{own.guest.id, terms, runs_there}});
    }
}

void Arrivals::follow_declaration(Arrival& arrival, const Record& own) {
    const bool was_emptied =
        std::exchange(arrival.has_addresses, !own.addresses.empty()) && own.addresses.empty();
    arrival.has_declaration |= arrival.has_addresses;
    // A migration that is tried again, or that brings the guest back, declares it again with no addresses.
    const auto runs_there = [](const Stored& other) {
        return other.record.id.is_mac() && runs(other.record);
    };
    if (was_emptied && (own.idle || own.id.absent) &&
        (was_copied(own.id.mac) || std::ranges::any_of(arrival.view.others, runs_there)))
        arrival.has_declaration = false;
    for (const auto& [other, created, modified, alive] : arrival.view.others) {
        if (!other.id.is_mac() || !other.is_declared_by_operator()) continue;
        const bool same = own.is_declared_by_operator() && own.guest.id == other.guest.id;
        if (!arrival.has_declaration && (may_be_declared_guest(contender_of(own), contender_of(other)) ||
                                         (same && !other.addresses.empty()))) {
            log::info("cluster: the guest {} is declared on {} as it was on the host {}",
                      printable(other.guest.shown()), printable(own.id.port), printable(other.host));
            changes_.push_back(
                {DeclareNic{other.guest.id, own.guest.name.empty() ? other.guest.name : own.guest.name,
                            own.id.mac, own.id.port, own.declared ? own.tag : other.tag, other.addresses},
                 FollowTerms{other.guest.id, other.terms, !own.declared}});
            arrival.has_declaration = true;
            copied_.insert(own.id.mac);
            return;
        }
        // The declaration has moved with the guest, so that there is one to change or to delete.
        const Nic* nic = model_.guests().find(own.id.mac).nic;
        if (same && alive && other.copied && !other.id.absent && !other.idle &&
            other.addresses == own.addresses && nic != nullptr && nic->presence == Presence::stopped)
            return changes_.push_back({DeleteGuest{own.guest.id, own.id.mac}});
    }
}

void Arrivals::forget(const MacAddress& mac) {
    copied_.erase(mac);
    for (auto each = arrivals_.lower_bound({mac}); each != arrivals_.end() && each->first.mac == mac;)
        each = arrivals_.erase(each);
}

bool Arrivals::is_busy(const MacAddress& mac) const {
    for (auto each = arrivals_.lower_bound({mac}); each != arrivals_.end() && each->first.mac == mac; ++each)
        if (const auto& arrival = each->second;
            arrival.guest == Elsewhere::asked ||
            (!arrival.waiting.empty() && !model_.mac_guard().claimants_of(mac).empty()))
            return true;
    return false;
}

}  // namespace savi::cluster

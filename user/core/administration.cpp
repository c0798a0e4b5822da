#include "core/administration.hpp"
#include <algorithm>

namespace savi {

void Administration::set_policy(Policy policy) {
    parts_.policy.file_bindings = policy.file_bindings;  // this alone needs no review
    if (policy == parts_.policy) return;
    if (policy.on_link != parts_.policy.on_link || policy.methods != parts_.policy.methods)
        parts_.exclusions.rebuild_later();
    parts_.forwarding.review_links();
    const auto earlier = std::exchange(parts_.policy, std::move(policy));
    const auto& next = parts_.policy;
    std::vector<const Binding*> rows;
    if (earlier.methods != next.methods || earlier.on_link != next.on_link) {
        table().for_each([&](const Binding& row) { rows.push_back(&row); });
        return parts_.arbiter.review(rows);
    }
    std::vector<Preference> changed;
    std::ranges::set_symmetric_difference(earlier.preferences.all(), next.preferences.all(),
                                          std::back_inserter(changed));
    for (const auto& link : table().links())
        for (const auto& entry : changed) {
            std::ranges::copy(table().at({link, entry.prefix}), std::back_inserter(rows));
            if (!entry.prefix.is_address())
                std::ranges::copy(table().inside({link, entry.prefix}), std::back_inserter(rows));
        }
    parts_.arbiter.review(rows);
}

/// Makes a change to a guest, and then reviews who else may use what it had and what it has.
template <class Change>
void Administration::change_guest(const std::string& id, Change change) {
    std::set<Prefix> addresses;
    const auto collect = [&] {
        const Guest* guest = guests().find(id);
        const auto nics = guest != nullptr ? std::span(guest->nics) : std::span<const Nic>();
        for (const auto& nic : nics) {
            addresses.insert(nic.addresses.begin(), nic.addresses.end());
            addresses.merge(nic.bound());
        }
        return nics;
    };
    collect();
    change();
    const auto nics = collect();
    for (const auto& prefix : addresses) {
        parts_.exclusions.refresh_on_every_link(prefix);
        parts_.forwarding.refresh(prefix);
        if (prefix.address().is_link_local() && !policy().snooping().self_assigned)
            parts_.exclusions.rebuild_later();
    }
    // While a NIC's link is unknown, its addresses refuse new claims but evict no binding.
    for (const auto& nic : nics) {
        if (nic.bridge.empty()) continue;
        for (const auto& prefix : nic.addresses) parts_.arbiter.review(table().on_any_link(prefix));
        for (const auto& prefix : nic.bound()) parts_.arbiter.review(table().on_any_link(prefix));
    }
}

void Administration::declare(Guest guest, Time now) {
    change_guest(std::string(guest.label.id), [&] { parts_.guest_tracker.declare(std::move(guest), now); });
}

void Administration::set_guest_bindings(const std::string& id, std::vector<GuestBinding> bindings, Time now) {
    std::vector<Claim> had;
    if (const Guest* guest = guests().find(id))
        for (const auto& nic : guest->nics)
            for (const Binding* row :
                 nic.is_present() ? table().on_port(nic.index) : std::vector<const Binding*>())
                if (row->source == Source::guest_binding) had.push_back(claim_of(*row));
    change_guest(id, [&] { parts_.guest_tracker.set_bindings(id, std::move(bindings), now); });
    for (const auto& claim : had) return_displaced(claim);
}

void Administration::remove(const BindingKey& key) {
    const Binding* row = table().find(key);
    if (row == nullptr) return;
    const auto claim = claim_of(*row);
    const bool is_manual = key.method == Method::manual;  // the key may be the row's own
    parts_.arbiter.remove(*row);
    if (is_manual) return_displaced(claim);
}

/// If its port no longer has the guest's MAC, the lease wakes with the guest's next frame.
void Administration::return_displaced(const Claim& claim) {
    for (const NamedBinding* lease : dormant().covering(claim)) {
        const auto& binding = lease->binding;
        const Port* port = ports().find(lease->port);
        if (port == nullptr || binding.key.method != Method::dhcp || binding.key.prefix != claim.prefix ||
            !fits(*lease, *port) || std::ranges::any_of(table().at(claim), &Binding::in_force) ||
            dormant().is_reserved(*lease) ||
            macs().holder(mac_key(*port, binding.key.vlan, binding.mac())) != port->index)
            continue;
        auto row = binding;
        row.key.port = port->index;
        row.link = claim.link;
        row.state = State::bound;
        if (admission().judge_policy(row) == Refusal::none) return parts_.arbiter.install(row);
    }
}

void Administration::restore(NamedBinding row, Time now) {
    // Schema version 1 does not mark a lease that is known only from a Confirm, but gives it this lifetime.
    if (auto& binding = row.binding;
        binding.key.method == Method::dhcp && binding.lease == LeaseTerms{} &&
        binding.key.prefix.family() == Family::ipv6 &&
        binding.expires == binding.created + policy().timing.dhcp_default_lease &&
        binding.transaction != TransactionId{})
        binding.lease.open_ended = true;
    // A row with an ifindex belongs to that port. Other rows go by port name or declared guest.
    bool by_name = row.binding.key.port == IfIndex::none;
    const Port* port = ports().find(row.port);
    if (by_name && dormant().follows_guest(row)) {
        const Nic& nic = *guests().find(row.nic.is_zero() ? row.binding.mac() : row.nic).nic;
        port = nic.is_present() ? ports().find(nic.index) : nullptr;
        by_name = false;
    } else if (by_name && port != nullptr && row.binding.key.method != Method::manual &&
               guests().sender(*port, {})) {
        port = nullptr;
    }
    if (port != nullptr && fits(row, *port) && now < dormant().held_until(row)) {
        if (!by_name) return void(parts_.arbiter.readmit(row, *port, now));
        parts_.guest_tracker.readmit_by_name(std::move(row), *port, now);
        return parts_.guest_tracker.recheck_later(port->index);
    }
    if (row.absent_since == never) prepare_for_absence(row, now);
    if (port == nullptr && ports().find(row.port) != nullptr)
        return parts_.dormant.add_without_port(std::move(row), now);
    parts_.dormant.store(std::move(row));
}

void Administration::restore(const std::vector<PortNote>& notes, const Renames& renames) {
    for (const auto& note : notes) {
        const bool is_lost_mac = note.kind == PortNote::Kind::lost_mac;
        if ((is_lost_mac || note.kind == PortNote::Kind::own_mac) &&
            (note.index == IfIndex::none || note.macs.empty()))
            continue;
        parts_.notes.restore(note);
        if (is_lost_mac) parts_.lost_macs.restore(note);
    }
    for (const auto& [from, to] : renames) parts_.port_users.on_rename(from, to);
}

void Administration::restore(const PendingRequest& request) {
    if (const auto link = ports().link_of(request.anchor))
        parts_.transactions.restore(request, *link);
    else
        parts_.effects.requests.push_back({.request = request, .erased = true});
}

}  // namespace savi

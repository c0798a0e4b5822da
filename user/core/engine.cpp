#include "core/engine.hpp"

#include <algorithm>

namespace savi {

Engine::Engine(Policy policy, DatapathQueries datapath, Time now) {
    context_.now = now;
    context_.policy = std::move(policy);
    context_.datapath = std::move(datapath);
}

void Engine::set_policy(Policy policy) {
    context_.policy.file_bindings = policy.file_bindings;  // which refuses no row that is there
    if (policy == context_.policy) return;
    context_.policy = std::move(policy);
    std::vector<const Binding*> rows;
    context_.table.for_each([&](const Binding& row) { rows.push_back(&row); });
    review(rows);
}

/// Removes the learned rows that would now be refused, and decides anew which manual ones are in force.
void Engine::review(const std::vector<const Binding*>& rows) {
    std::vector<BindingKey> refused;
    std::vector<Claim> contested;
    for (const Binding* row : rows) {
        const bool manual = row->key.method == Method::manual;
        if (!manual && arbiter_.judge_policy(*row) == Refusal::none) continue;
        if (!manual) refused.push_back(row->key);
        contested.push_back(claim_of(*row));
    }
    for (const auto& key : refused) context_.erase(key);
    for (const auto& claim : contested) arbiter_.resolve_manual(claim);
}

void Engine::put_port(const Port& port, Time now) {
    context_.now = now;
    const Port* known = context_.ports.find(port.index);
    const auto how = known != nullptr ? Return::known : Return::by_name;
    if (known != nullptr && (known->segment != port.segment || known->pvid() != port.pvid() ||
                             known->has_service_tags() != port.has_service_tags() ||
                             known->has_anchors() != port.has_anchors())) {
        remove_port(port.index, now);
        known = nullptr;
    }
    const auto old = known != nullptr ? std::optional(*known) : std::nullopt;
    const bool renamed = old && (old->name != port.name || old->segment_name != port.segment_name);
    const auto note_bindings = [&](EventKind kind) {
        for (const Binding* row : context_.table.on_port(port.index)) {
            if (is_durable(*row))
                context_.effects.stored.push_back(
                    {.row = context_.named(*row), .erased = kind == EventKind::removed});
            context_.note_event(*row, kind);
        }
    };
    const bool is_another = !old || renamed || old->is_checked() != port.is_checked();
    if (renamed) note_bindings(EventKind::removed);
    if (old && is_another) context_.note_event(*old, EventKind::removed);
    context_.ports.put(port);
    if (is_another) context_.note_event(port, EventKind::added);
    if (renamed) {
        note_bindings(EventKind::added);
        for (const Binding* row : context_.table.on_port(port.index)) dormant_.discard_twin(*row);
    }
    if (port.segment == port.index) facts_.adopt(port);
    if (renamed || (old && old->attributes != port.attributes)) review(context_.table.on_port(port.index));
    if (old && old->up != port.up) data_.on_link_change(port, now);
    // RFC 4862 section 5.4.2: a host waits up to a second before its DAD.
    const bool came_up = port.up && old && (!old->up || old->carrier_ups != port.carrier_ups);
    if (came_up)
        prober_.note_port_up(port.index, now + std::chrono::seconds(1) + facts_.dad_time(port.link_of({})),
                             now);
    if (came_up) mac_guard_.on_port_up(port.index, now);
    if (new_ports_.on_port(old ? &*old : nullptr, port, now)) held_.reconsider(port.index);
    mac_owners_.on_port(old ? &*old : nullptr, port);
    // First, so that a declared guest keeps out what has waited for the name, and again for what has come
    // back.
    guests_.on_port(port, now);
    for (auto& row : dormant_.take(port, now)) readmit(std::move(row), port, how);
    guests_.on_port(port, now);

    const auto leads_to_routers = [](const Port& any) {
        return any.up && any.role != Role::watched && (any.role != Role::member || any.attributes.ipv6.trust);
    };
    if (leads_to_routers(port) && !(old && leads_to_routers(*old))) facts_.solicit_now(port.link_of({}), now);
}

void Engine::remove_port(IfIndex index, Time now) {
    if (context_.ports.find(index) == nullptr) return;
    dhcp_.transactions().forget_port(index);
    std::vector<Claim> vacated;
    for (const Binding* row : context_.table.on_port(index)) {
        const auto key = row->key;
        // RFC 7513 section 11.3: a guest that restarts or is resumed comes back on a new interface.
        if (is_durable(*row)) {
            auto absent = context_.named(*row);
            if (key.method != Method::manual) absent.absent_since = now;
            prepare_for_absence(absent.binding, now);
            if (key.method == Method::dhcp) context_.effects.stored.push_back({.row = absent});
            dormant_.add(std::move(absent));
        }
        context_.note_identities(*row, Transition::removed);
        context_.note_macs(*row, Transition::removed);
        vacated.push_back(claim_of(*row));
        context_.effects.changed.push_back(key);
        context_.note_event(*row, EventKind::removed);
        context_.table.erase(key);
    }
    const Port& port = context_.ports.all().at(index);
    guests_.on_port_removed(port);
    users_.on_port_removed(index);
    new_ports_.on_port_removed(index);
    mac_owners_.on_port_removed(port);
    context_.note_event(port, EventKind::removed);
    context_.ports.erase(index);
    for (const auto& claim : vacated) arbiter_.resolve_manual(claim);
}

void Engine::set_host_addresses(std::set<HostAddress> addresses) {
    std::vector<IpAddress> added;
    for (const auto& entry : addresses)
        if (!facts_.host_addresses().contains(entry)) added.push_back(entry.address);
    facts_.set_host_addresses(std::move(addresses));
    for (const auto& address : added) review(context_.table.on_any_link(Prefix(address)));
}

void Engine::set_host_gateway(const std::optional<HostAddress>& gateway) {
    facts_.set_host_gateway(gateway);
    if (gateway) review(context_.table.on_any_link(Prefix(gateway->address)));
}

void Engine::declare(Guest guest, Time now) {
    context_.now = now;
    const auto id = guest.label.id;
    guests_.declare(std::move(guest), now);
    const Guest* declared = context_.guests.find(id);
    if (declared == nullptr) return;
    // On a link that is not known yet, an address is only kept from new claims.
    for (const auto& nic : declared->nics)
        for (const auto& prefix : nic.addresses)
            if (!nic.segment.empty()) review(context_.table.on_any_link(prefix));
}

void Engine::put_manual(Binding binding) {
    binding.link = context_.ports.all().at(binding.key.port).link_of(binding.key.vlan);
    // With no rival it is in force at once, which spares the table a second change.
    const bool is_alone = binding.key.prefix.is_address() && context_.table.at(claim_of(binding)).empty();
    binding.state = is_alone && arbiter_.may_be_in_force(binding) ? State::bound : State::no_bind;
    context_.put(binding);
    if (!is_alone) arbiter_.resolve_manual(claim_of(binding));
}

void Engine::remove(const BindingKey& key) {
    if (const Binding* row = context_.table.find(key)) arbiter_.remove(*row);
}

void Engine::restore(NamedBinding row, Time now) {
    // Schema version 1 does not mark what is known only from a Confirm, but gives it exactly this long.
    if (auto& binding = row.binding;
        binding.key.method == Method::dhcp && binding.lease == LeaseTerms{} &&
        binding.key.prefix.family() == Family::ipv6 &&
        binding.expires == binding.created + context_.policy.timing.dhcp_default_lease &&
        binding.transaction != TransactionId{})
        binding.lease.open_ended = true;
    // A row that names its interface is known to be there. Any other has only a name, or its declared guest.
    const bool is_placed = row.binding.key.port != IfIndex::none;
    const Port* port = context_.ports.find(row.port);
    auto how = is_placed ? Return::known : Return::by_name;
    if (!is_placed && dormant_.follows_guest(row)) {
        const Nic& nic = *context_.guests.find(row.nic.is_zero() ? row.binding.mac() : row.nic).nic;
        port = nic.is_present() ? context_.ports.find(nic.index) : nullptr;
        how = Return::known;
    } else if (!is_placed && port != nullptr && row.binding.key.method != Method::manual &&
               context_.guests.sender(*port, {})) {
        port = nullptr;
    }
    if (port != nullptr && fits(row, *port) && now < dormant_.held_until(row)) {
        readmit(std::move(row), *port, how);
        if (how == Return::by_name) context_.returned_on.insert(port->index);
        return;
    }
    if (row.absent_since == never) prepare_for_absence(row.binding, now);
    if (port == nullptr && context_.ports.find(row.port) != nullptr)
        return dormant_.add_without_port(std::move(row), now);
    context_.effects.stored.push_back({.row = row});
    dormant_.add(std::move(row));
}

void Engine::readmit(NamedBinding row, const Port& port, Return how) {
    auto& binding = row.binding;
    const auto link = port.link_of(binding.key.vlan);
    binding.key.port = port.index;
    binding.link = link;

    bool admitted = false;
    if (binding.key.method == Method::manual) {
        if (port.seen_as(binding.key.vlan) != binding.key.vlan) {  // its VLAN has become the PVID
            context_.effects.stored.push_back({.row = row, .erased = true});
            binding.key.vlan = {};
        }
        admitted = context_.table.find(binding.key) == nullptr;
        if (admitted) put_manual(binding);
    } else {
        binding.state = binding.key.method == Method::dhcp ? State::bound : State::valid;
        if (binding.lease.open_ended && row.absent_since != never)
            binding.expires = context_.now + context_.policy.timing.dhcp_default_lease;
        // A limit that was lowered takes nothing away, after a restart as little as before it.
        const auto refusal = arbiter_.judge(binding);
        const bool full = lacks_room(refusal);
        const bool allowed =
            refusal == Refusal::none || (full && context_.table.count() < context_.policy.capacity);
        admitted = allowed && std::ranges::none_of(context_.table.at(claim_of(binding)), [](auto* other) {
                       return other->key.method != Method::manual && other->in_force();
                   });
        if (admitted) arbiter_.install(binding);
        if (admitted && how == Return::by_name && !row.segment.empty()) guests_.note_returned(binding);
        if (!admitted && row.segment.empty())
            context_.notify(AlertType::collision, binding,
                            "it was imported, but is taken or not allowed by now");
    }

    if (admitted) return;
    if (const Binding* present = context_.table.find(binding.key);
        present == nullptr || !is_durable(*present))
        context_.effects.stored.push_back({.row = std::move(row), .erased = true});
}

void Engine::restore(const PendingRequest& request) {
    if (const auto link = link_of(request.anchor))
        dhcp_.transactions().restore(request, *link);
    else
        context_.effects.requests.push_back({.request = request, .erased = true});
}

Effects Engine::take_effects(Time now) {
    context_.now = now;
    for (const auto index : std::exchange(context_.returned_on, {}))
        if (const Port* port = context_.ports.find(index)) guests_.on_port(*port, now);
    for (auto rivals = mac_owners_.update(now); !rivals.empty();) {
        for (const auto& [key, port] : std::exchange(rivals, {})) mac_guard_.on_rival(key, port, now);
        if (!context_.changed_macs.empty()) rivals = mac_owners_.update(now);
    }
    for (const auto index : std::exchange(context_.changed_ports, {}))
        if (const Port* port = context_.ports.find(index)) users_.update(*port);
    held_.review();
    auto& clients = context_.effects.clients;
    if (std::exchange(context_.is_starting, false)) {
        std::ranges::sort(clients);
        clients.erase(std::unique(clients.begin(), clients.end()), clients.end());
    }
    for (auto& change : clients)
        change.known = dormant_.has_lease(change.identity) || context_.other_macs.contains(change.identity);
    cut_off_.note_bindings(context_.effects.changed);
    return std::exchange(context_.effects, {});
}

void Engine::advance(Time now) {
    context_.now = now;
    facts_.advance(now);
    mac_owners_.advance(now);
    mac_guard_.advance(now);
    while (const auto port = new_ports_.take_due(now)) held_.reconsider(*port);
    evidence_.advance(now);
    dormant_.advance(now);
    prober_.advance(now);
    room_.advance(now);
    contests_.advance(now);
    dhcp_.advance(now);
    repair_.advance(now);
    groups_.advance(now);
    data_.advance(now);
    checks_.advance(now);
    send_.advance(now);
    arbiter_.proven_cgas().advance(now);
    for (const Binding* row = nullptr;
         (row = context_.table.first_to_expire()) != nullptr && row->expires <= now;) {
        if (row->key.method == Method::slaac)
            first_come_.expire(*row, now);
        else if (row->key.method == Method::send)
            send_.expire(*row, now);
        else if (row->key.method == Method::dhcp)
            dhcp_.expire(*row, now);
        else
            arbiter_.remove(*row);
    }
}

Time Engine::next_due() const {
    const Binding* row = context_.table.first_to_expire();
    return std::min({row != nullptr ? row->expires : never, facts_.next_due(), dhcp_.next_due(),
                     groups_.next_due(), prober_.next_due(), contests_.next_due(), repair_.next_due(),
                     arbiter_.proven_cgas().next_due(), data_.next_due(), send_.next_due(),
                     dormant_.rows().next_due(), mac_owners_.next_due(), new_ports_.next_due()});
}

}  // namespace savi

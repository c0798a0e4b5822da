#include "core/bindings/arbiter.hpp"

#include <algorithm>

namespace savi {
namespace {

/// Copies, since changing the table moves its rows.
std::vector<Binding> copies(const std::vector<const Binding*>& rows) {
    std::vector<Binding> result;
    result.reserve(rows.size());
    for (const Binding* row : rows) result.push_back(*row);
    return result;
}

}  // namespace

void Arbiter::install(const Binding& binding) {
    const auto rows = copies(table_.at(claim_of(binding)));
    log_.put(binding);
    // This also removes the host's own first-come row, which must not outlive a lease (RFC 8074 section 6.2).
    for (const auto& row : rows)
        if (row.key != binding.key && row.key.method != Method::manual && !row.is_pending())
            log_.erase(row.key);
    dormant_.discard_twin(binding);
    if (binding.key.method == Method::dhcp) dormant_.discard_leases(claim_of(binding), binding.mac());
    if (!rows.empty()) resolve_manual(claim_of(binding));
    clear_inside(binding);
}

void Arbiter::install_manual(Binding binding) {
    binding.link = ports_.all().at(binding.key.port).link_of(binding.key.vlan);
    // With no rival the binding is in force at once, which saves a second write.
    const bool is_alone = binding.key.prefix.is_address() && table_.at(claim_of(binding)).empty();
    binding.state = is_alone && may_be_in_force(binding) ? State::bound : State::no_bind;
    log_.put(binding);
    if (!is_alone) resolve_manual(claim_of(binding));
}

bool Arbiter::readmit(NamedBinding& row, const Port& port, Time now) {
    auto& binding = row.binding;
    row.awaits_room = false;
    binding.key.port = port.index;
    binding.link = port.link_of(binding.key.vlan);
    bool admitted = false;
    if (binding.key.method == Method::manual) {
        if (port.seen_as(binding.key.vlan) != binding.key.vlan) {  // its VLAN has become the PVID
            log_.remove_dormant(row);
            binding.key.vlan = {};
        }
        admitted = table_.find(binding.key) == nullptr;
        if (admitted) install_manual(binding);
    } else {
        binding.state = binding.key.method == Method::dhcp ? State::bound : State::valid;
        if (binding.lease.open_ended && row.absent_since != never)
            binding.expires = now + policy_.timing.dhcp_default_lease;
        if (is_autoconfigured(binding) && binding.expires == never)
            binding.expires = after(now, policy_.timing.default_lt);
        // Lowering max_bindings removes no binding, so it must not stop a dormant row from returning.
        const auto refusal = judge(binding);
        if (is_over_quota(refusal) && capacity_used() >= policy_.capacity) {
            dormant_.await_room(row, port);
            return false;
        }
        admitted = (refusal == Refusal::none || is_over_quota(refusal)) &&
                   std::ranges::none_of(table_.at(claim_of(binding)), [](const Binding* other) {
                       return other->key.method != Method::manual && other->in_force();
                   });
        if (admitted)
            install(binding);
        else if (row.bridge.empty())
            outbox_.notify(AlertType::collision, binding,
                           "it was imported, but is taken or not allowed by now");
    }
    if (const Binding* present = admitted ? nullptr : table_.find(binding.key);
        !admitted && (present == nullptr || !is_durable(*present)))
        log_.remove_dormant(row);
    return admitted;
}

void Arbiter::admit_waiting(Time now) {
    while (dormant_.awaiting_room() != 0 && capacity_used() < policy_.capacity)
        if (auto row = dormant_.take_next_for_room()) readmit(*row, *ports_.find(row->port), now);
}

void Arbiter::clear_inside(const Binding& prefix) {
    if (prefix.key.prefix.is_address() || !prefix.in_force()) return;
    for (const auto& row : copies(table_.inside(claim_of(prefix))))
        if (verdict(row, prefix) == Verdict::loses) remove(row);
}

void Arbiter::remove(const Binding& binding) {
    const auto claim = claim_of(binding);
    log_.erase(binding.key);
    resolve_manual(claim);
}

void Arbiter::retire(const Binding& binding, Time now) {
    const auto claim = claim_of(binding);
    make_dormant(binding, now);
    resolve_manual(claim);
}

void Arbiter::make_dormant(const Binding& binding, Time now) {
    NamedBinding row = log_.named(binding).row();
    log_.erase(binding.key);
    if (row.binding.key.method != Method::dhcp || !row.binding.in_force()) return;
    row.nic = {};
    row.absent_since = now - policy_.timing.offlink_delay;  // so the lease blocks no other host
    prepare_for_absence(row, now);
    dormant_.store(std::move(row));
}

/// The operator may have made a slip, and the server still honours a lease. So that stays dormant, and can
/// return.
void Arbiter::displace(const BindingKey& key) {
    if (const Binding* row = table_.find(key)) make_dormant(*row, now_);
}

void Arbiter::park(const Binding& binding, const MacAddress& nic, Time now) {
    NamedBinding row = log_.named(binding).row();
    remove(binding);
    row.nic = nic;
    row.absent_since = now;
    prepare_for_absence(row, now);
    dormant_.store(std::move(row));
}

/// RFC 7513 section 11.3: a guest that restarts or is resumed comes back on a new interface.
std::vector<Claim> Arbiter::vacate(IfIndex port, Time now) {
    std::vector<Claim> vacated;
    for (const Binding* row : table_.on_port(port)) {
        vacated.push_back(claim_of(*row));
        if (!is_durable(*row)) {
            log_.erase(row->key);
            continue;
        }
        NamedBinding absent = log_.named(*row).row();
        if (row->key.method != Method::manual) absent.absent_since = now;
        prepare_for_absence(absent, now);
        log_.erase(row->key, &absent);
        dormant_.add(std::move(absent));
    }
    return vacated;
}

void Arbiter::review(const std::vector<const Binding*>& rows) {
    std::vector<BindingKey> refused;
    std::vector<Claim> contested;
    for (const Binding* row : rows) {
        const bool manual = row->key.method == Method::manual;
        if (!manual && judge_policy(*row) == Refusal::none) continue;
        if (!manual) refused.push_back(row->key);
        contested.push_back(claim_of(*row));
    }
    for (const auto& key : refused) displace(key);
    for (const auto& claim : contested) resolve_manual(claim);
}

bool Arbiter::may_be_in_force(const Binding& manual) const {
    return manual.service == RowStatus::active && policy_.of(manual.key).enabled &&
           !is_owned_elsewhere(manual) &&
           !ports_.all().at(manual.key.port).guest.lacks(manual.source, manual.macs);
}

void Arbiter::resolve_manual(const Claim& claim) {
    const auto is_manual = [](const Binding* row) { return row->key.method == Method::manual; };
    const auto present = table_.at(claim);
    if (std::ranges::none_of(present, is_manual)) return;
    auto rows = copies(present);
    // A guest on one of the manual anchors is no rival to the other anchors: the address floats.
    const auto is_rival = [&](const Binding& row) {
        return !is_manual(&row) && row.in_force() && std::ranges::none_of(rows, [&](const Binding& other) {
            return is_manual(&other) && other.service == RowStatus::active && share_anchor(row, other);
        });
    };
    for (auto& manual : rows) {
        if (!is_manual(&manual)) continue;
        const auto wins = [&](const Binding& row) {
            return is_rival(row) && verdict(manual, row) == Verdict::loses;
        };
        const bool in_force = may_be_in_force(manual) && std::ranges::none_of(rows, wins);
        if (in_force != manual.in_force()) {
            manual.state = in_force ? State::bound : State::no_bind;
            log_.put(manual);
            clear_inside(manual);
        }
        for (const auto& row : rows) {
            if (!in_force || !is_rival(row) || table_.find(row.key) == nullptr) continue;
            if (row.key.method == Method::dhcp)
                outbox_.notify(AlertType::collision, row, "a manual binding has displaced its lease");
            displace(row.key);
        }
    }
}

void Arbiter::update(const Binding& binding) {
    const Binding* old = table_.find(binding.key);
    if (binding.in_force() && (old == nullptr || !old->in_force())) return install(binding);
    log_.put(binding);
}

void Arbiter::mark_maybe_released(const BindingKey& key) {
    const Binding* row = table_.find(key);
    if (row == nullptr || row->lease.maybe_released) return;
    Binding changed = *row;
    changed.lease.maybe_released = true;
    log_.put(changed);
}

void Arbiter::report(Refusal refusal, const Binding& candidate) {
    const auto rivalry = candidate.key.method == Method::dhcp ? AlertType::collision : AlertType::spoofing;
    switch (refusal) {
        case Refusal::none:
        case Refusal::wrong_mac:
        case Refusal::method_off: return;
        case Refusal::declared: return outbox_.notify(rivalry, candidate, "it is declared for another guest");
        case Refusal::not_given:
            return outbox_.notify(AlertType::spoofing, candidate,
                                  "it was not given to the guest, and first_come is off");
        case Refusal::infrastructure:
            return outbox_.notify(rivalry, candidate, "it belongs to a router or to this host");
        case Refusal::reserved: return outbox_.notify(rivalry, candidate, "a preference reserves it");
        case Refusal::outranked: return outbox_.notify(rivalry, candidate, "it is bound to another host");
        case Refusal::held: return outbox_.notify(rivalry, candidate, "it is held for a host that is absent");
        case Refusal::elsewhere: return outbox_.notify(rivalry, candidate, "a guest of another host has it");
        case Refusal::port_full:
            return outbox_.notify(AlertType::port_full, candidate, "the port has reached max_bindings");
        case Refusal::table_full:
            return outbox_.notify(AlertType::table_full, candidate, "the table has reached its capacity");
    }
}

}  // namespace savi

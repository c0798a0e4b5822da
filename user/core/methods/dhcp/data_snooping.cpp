#include "core/methods/dhcp/data_snooping.hpp"

#include <algorithm>

#include "net/random.hpp"

namespace savi {

std::vector<IpAddress> DataSnooping::servers(Family family) const {
    auto result = policy_.lease_servers;
    std::erase_if(result, [&](const IpAddress& server) { return server.family() != family; });
    return result;
}

bool DataSnooping::may_start(const Binding& row) const {
    return table_.find(row.key) == nullptr && prober_.find(claim_of(row), Purpose::recovery) == nullptr &&
           arbiter_.judge(row) == Refusal::none;
}

DataSnooping::Process* DataSnooping::find(const BindingKey& key) {
    Process* process = processes_.find(key);
    const Binding* shown = table_.find(key);
    if (process != nullptr && shown != nullptr && *shown == process->row) return process;
    processes_.erase(key);
    return nullptr;
}

bool DataSnooping::on_unmatched(const Anchor& from, const Claim& claim, Time now) {
    const auto& address = claim.prefix.address();
    const auto family = address.family();
    if (!is_in_charge(from.port, family) || !address.is_assignable() || address.is_link_local()) return false;
    auto row = make_binding(claim.prefix, Method::dhcp, from, claim.link, now);
    if (const Binding* known = table_.find(row.key); known != nullptr && known->is_anchored_at(from))
        return known->state != State::init_bind;
    // An off-link IPv6 source may lie in a delegated prefix, so it is checked after the leasequery.
    if (family == Family::ipv4 && !facts_.may_be_on_link(claim)) return false;
    resting_.erase_due(now);
    if (resting_.find({from.port, family}) != nullptr || !may_start(row)) return false;

    resting_.put({from.port, family}, {}, now + policy_.timing.data_snooping_interval);
    const auto bytes = random_bytes(4);
    row.transaction = TransactionId{family == Family::ipv4 ? Reader(bytes).u32() : Reader(bytes).u24()};
    start(row, std::nullopt, now);
    return true;
}

void DataSnooping::start(const Binding& row, std::optional<Findings> findings, Time now) {
    enter(processes_.put(row.key, {.row = row, .findings = std::move(findings)}, now), State::detection, now);
}

/// Section 7.5. A rival behind a validating port of this device is probed when the lease is proposed.
void DataSnooping::enter(Process& process, State state, Time now) {
    const auto& row = process.row;
    process.row.state = state;
    arbiter_.update(row);
    if (state == State::recovery) {
        for (const auto& server : servers(row.key.prefix.family())) process.pending.insert(server);
        return query(process, now);
    }
    if (prober_.find(claim_of(row), Purpose::recovery) != nullptr)
        return end(row.key);  // another port is probing the address
    processes_.reschedule(row.key, never);
    ProbeRequest request{.claim = claim_of(row),
                         .purpose = Purpose::recovery,
                         .counts_traffic = false,
                         .claimant = row.anchor()};
    if (state == State::detection) {
        request.upstream = {row.key.prefix.address()};
        request.awaits_proxies = true;
        prober_.ask(std::move(request), std::bind_front(&DataSnooping::on_detection, this, row.key), now);
    } else {
        request.owners = {row};
        prober_.ask(std::move(request), std::bind_front(&DataSnooping::on_verification, this, row.key), now);
    }
}

void DataSnooping::query(Process& process, Time now) {
    const auto& row = process.row;
    for (const auto& server : process.pending)
        effects_.queries.push_back(
            {server, row.key.prefix.address(), row.transaction, ports_.own_mac(row.link)});
    processes_.reschedule(row.key, now + policy_.timing.max_leasequery_delay);
}

/// EVE_ENTRY_EXPIRE in RECOVERY
void DataSnooping::time_out(Process& process, Time now) {
    for (const auto& server : process.pending)
        troubles_[server] =
            "did not answer: it must allow leasequery, and its answers must enter by a trusted port";
    if (!std::exchange(process.repeated, true)) return query(process, now);
    end(process.row.key, "no server has vouched for it");
}

/// EVE_DATA_CONFLICT, or EVE_ENTRY_EXPIRE in DETECTION
void DataSnooping::on_detection(const BindingKey& key, const Answer& answer, Time now) {
    Process* process = find(key);
    if (process == nullptr) return;
    if (answer.came()) return end(key, "a host behind a trusted port has it");
    enter(*process, process->findings ? State::verify : State::recovery, now);
}

void DataSnooping::on_lease_answer(const IpAddress& server, const LeaseAnswer& answer, Time now) {
    const auto& entries = processes_.entries();
    const auto asked = std::ranges::find_if(entries, [&](const auto& entry) {
        const Process& process = entry.second.value;
        return process.row.transaction == answer.transaction && process.pending.contains(server);
    });
    if (asked == entries.end()) return;
    Process& process = *processes_.find(asked->first);
    const Binding* shown = table_.find(process.row.key);
    if (shown == nullptr || *shown != process.row) return;
    if (server.family() == Family::ipv6 && answer.requestor != ports_.own_mac(process.row.link)) return;

    process.pending.erase(server);
    troubles_.erase(server);
    if (answer.refused) troubles_[server] = "refuses to answer queries from this host";
    const auto holds = [&](const Lease& lease) { return lease.prefix.contains(process.row.key.prefix); };
    if (std::ranges::any_of(answer.leases, holds)) return accept(process, answer, now);
    if (process.pending.empty() && !process.findings) end(process.row.key, "no server has a lease for it");
}

void DataSnooping::accept(Process& process, const LeaseAnswer& answer, Time now) {
    if (process.findings && process.findings->age <= answer.age) return;  // RFC 4388 section 6.8
    const Binding trigger = process.row;
    std::vector<Binding> addresses;
    std::vector<Binding> prefixes;
    for (const auto& lease : std::span(answer.leases).first(std::min(answer.leases.size(), max_leases))) {
        auto row = make_binding(lease.prefix, Method::dhcp, trigger.anchor(), trigger.link, now);
        row.expires = after(after(now, lease.lifetime), policy_.timing.max_dhcp_response_time);
        if (!lease.prefix.is_address())
            prefixes.push_back(row);
        else if (facts_.may_be_on_link(claim_of(row)))
            addresses.push_back(row);
    }

    // A DUID may come from any interface's MAC, so a match identifies the host but a mismatch proves nothing.
    const auto is_address = [](const Lease& lease) { return lease.prefix.is_address(); };
    bool vouched = std::ranges::none_of(answer.leases, is_address) && answer.client_mac == trigger.mac();
    const auto hardware = trigger.key.prefix.family() == Family::ipv4 ? answer.client_mac : std::nullopt;
    bool leased = false;
    for (auto& row : addresses) {
        Findings findings{std::exchange(row.expires, never), hardware, answer.age, prefixes};
        const Binding* known = table_.find(row.key);
        if (row.key == trigger.key) {
            leased = true;
            process.findings = std::move(findings);
            if (trigger.state == State::recovery) enter(process, State::verify, now);
        } else if (may_start(row)) {
            start(row, std::move(findings), now);
        } else if (known != nullptr && known->in_force() && known->is_anchored_at(row.anchor())) {
            vouched = true;
        }
    }
    if (leased || process.findings) return;

    end(trigger.key, vouched || !addresses.empty() ? "" : "nothing shows that its lease is this host's");
    if (vouched)
        for (const auto& prefix : prefixes) contests_.propose(prefix, LeaseContests::Proof::granted, now);
}

/// EVE_DATA_VERIFY, or EVE_DATA_EXPIRE
void DataSnooping::on_verification(const BindingKey& key, const Answer& answer, Time now) {
    const Process* process = find(key);
    if (process == nullptr) return;
    const auto from = process->row.anchor();
    const auto claim = claim_of(process->row);
    if (!answer.came() || process->findings->hardware.value_or(from.mac) != from.mac)
        return end(key, "the client that has its lease does not answer there");
    const Findings findings = *process->findings;
    auto lease = make_binding(claim.prefix, Method::dhcp, from, claim.link, now);
    lease.expires = findings.expires;
    end(key);
    if (lease.expires <= now) return;
    contests_.propose(lease, LeaseContests::Proof::granted, now);
    if (findings.prefixes.empty() || adopt_if_bound(key, findings.prefixes, now)) return;
    contested_.put(key, findings.prefixes, now + policy_.timing.tent_lt);
}

bool DataSnooping::adopt_if_bound(const BindingKey& address, const std::vector<Binding>& prefixes, Time now) {
    const Binding* row = table_.find(address);
    if (row == nullptr || !row->in_force() || !row->is_anchored_at(prefixes.front().anchor()) ||
        row->link != prefixes.front().link)
        return false;
    for (const auto& prefix : prefixes) contests_.propose(prefix, LeaseContests::Proof::granted, now);
    return true;
}

bool DataSnooping::is_busy_with(const Anchor& anchor) const {
    return std::ranges::any_of(table_.on_port(anchor.port), [&](const Binding* row) {
        return row->is_anchored_at(anchor) && processes_.entries().contains(row->key);
    });
}

void DataSnooping::end(BindingKey key, std::string_view offence) {
    const Process* process = find(key);
    if (process == nullptr) return;
    if (!offence.empty()) outbox_.notify(AlertType::spoofing, process->row, offence);
    arbiter_.discard(key);
    processes_.erase(key);
}

void DataSnooping::on_link_change(const Port& port, Time now) {
    if (port.up)
        off_link_.erase(port.index);
    else if (off_link_.find(port.index) == nullptr)
        off_link_.put(port.index, {}, now + policy_.timing.offlink_delay);
}

/// Ends only leases that leasequery can recover: a host that resumes may send no DHCP.
void DataSnooping::end_leases_of(IfIndex index) {
    const Port* port = ports_.find(index);
    if (port == nullptr || port->up) return;
    const auto recovers = [&](Family family) {
        return port->policy[family].data_snooping &&
               !std::ranges::all_of(servers(family),
                                    [&](const IpAddress& server) { return troubles_.contains(server); });
    };
    std::vector<BindingKey> keys;
    for (const Binding* row : table_.on_port(index))
        if (row->key.method == Method::dhcp && row->in_force() && row->key.prefix.is_address() &&
            recovers(row->key.prefix.family()))
            keys.push_back(row->key);
    for (const auto& key : keys) arbiter_.remove(*table_.find(key));
}

void DataSnooping::advance(Time now) {
    resting_.erase_due(now);
    while (const auto key = contested_.first_due(now)) {
        const auto& prefixes = *contested_.find(*key);
        if (!adopt_if_bound(*key, prefixes, now) &&
            contests_.candidate({prefixes.front().link, key->prefix}) != nullptr)
            contested_.reschedule(*key, now + policy_.timing.t_wait);
        else
            contested_.erase(*key);
    }
    while (const auto port = off_link_.first_due(now)) {
        off_link_.erase(*port);
        end_leases_of(*port);
    }
    while (const auto key = processes_.first_due(now))
        if (Process* process = find(*key)) time_out(*process, now);
}

Time DataSnooping::next_due() const {
    return std::min(
        {processes_.next_due(), resting_.next_due(), off_link_.next_due(), contested_.next_due()});
}

}  // namespace savi

#include "core/probe/prober.hpp"

#include <algorithm>

#include "net/random.hpp"

namespace savi {
namespace {

using namespace std::chrono_literals;

constexpr int probes_per_round = 2;
/// Limits how long a host that keeps configuring addresses can delay a probe.
constexpr int further_rounds = 2;
constexpr Duration rest_after_answer = 100ms;
/// How long notes on a host outlive their time, for the probes that have yet to read them.
constexpr Duration memory = 2s;
/// Must match bpf/probes.h.
constexpr std::array<std::uint8_t, 4> dummy_address{192, 0, 0, 8};
constexpr std::array<std::uint8_t, 10> probe_prefix{0xfe, 0x80, 0, 0, 0, 0, 0, 0, 0x5a, 0x71};

template <class Key>
void extend(ExpiringMap<Key, Time>& times, const Key& key, Time until) {
    if (const Time* noted = times.find(key); noted == nullptr || *noted < until)
        times.put(key, until, until + memory);
}

template <class Key>
Time noted_in(const ExpiringMap<Key, Time>& times, const Key& key) {
    const Time* noted = times.find(key);
    return noted != nullptr ? *noted : Time::min();
}

}  // namespace

void sort_for_probing(std::span<Binding> rows) {
    std::ranges::sort(rows, std::greater(), [](const Binding& row) {
        return std::pair(row.key.prefix.address().is_link_local(), row.created);
    });
}

Prober::Prober(const ProberUses& uses)
    : ProberUses(uses),
      addresses_{{Family::ipv4, dummy_address},
                 {Family::ipv6, Writer().bytes(probe_prefix).bytes(random_bytes(6)).done()}} {}

bool Prober::is_probe_address(const IpAddress& address) {
    return address.family() == Family::ipv4
               ? std::ranges::equal(address.bytes(), dummy_address)
               : std::ranges::equal(address.bytes().first(probe_prefix.size()), probe_prefix);
}

Duration Prober::wait(const ProbeRequest& request) const {
    const auto& timing = policy_.timing;
    return request.awaits_proxies ? std::max(timing.tent_lt, timing.proxy_wait) : timing.tent_lt;
}

std::vector<Binding> Prober::witnesses_of(const Binding& row) const {
    return row.key.prefix.is_address() ? std::vector{row} : rows_of_host(row);
}

/// The row itself, then the addresses most likely to answer: link-local, then newest.
std::vector<Binding> Prober::rows_of_host(const Binding& row) const {
    std::vector<Binding> rows{row};
    for (const Binding* other : table_.rows_of(ports_.subscriber_of(row.anchor())))
        if (other->key != row.key && other->in_force() && other->is_anchored_at(row.anchor()))
            rows.push_back(*other);
    sort_for_probing(std::span(rows).subspan(1));
    return rows;
}

std::vector<Claim> Prober::topics_of(const ProbeRequest& request) const {
    std::vector<Claim> topics;
    topics.reserve(request.owners.size() + request.upstream.size());
    for (const auto& row : request.owners)
        topics.push_back({row.link, row.key.prefix.is_address() ? row.key.prefix : Prefix(addresses_.ipv6)});
    for (const auto& asked : request.upstream) topics.push_back({request.claim.link, Prefix(asked)});
    return topics;
}

void Prober::ask(ProbeRequest request, OnAnswer done, Time now) {
    const Key key(request.claim, request.purpose);
    cancel(key.first, key.second);
    Time start = now;
    resting_.erase_due(now);
    for (const auto& topic : topics_of(request)) listeners_.emplace(topic, key);
    for (const auto& row : request.owners)
        if (const auto rest = resting_.entries().find({claim_of(row), row.key.port});
            rest != resting_.entries().end())
            start = std::max(start, rest->second.due);
    if (request.counts_traffic)
        for (const auto& row : request.owners) has_sent(row, now, now);  // old traffic is no answer
    const auto deadline = start + wait(request);
    Run& run = runs_.put(
        key,
        {std::move(request), std::move(done), now, start, now, deadline, probes_per_round, further_rounds},
        start);
    if (start > now) return;
    probe(run, now);
    runs_.reschedule(key, run.next_probe);
}

void Prober::cancel(const Claim& claim, Purpose purpose) {
    const Key key(claim, purpose);
    const Run* run = runs_.find(key);
    if (run == nullptr) return;
    for (const auto& topic : topics_of(run->request)) listeners_.erase({topic, key});
    held_.reconsider(key.first);
    runs_.erase(key);
}

const ProbeRequest* Prober::find(const Claim& claim, Purpose purpose) const {
    const Run* run = runs_.find({claim, purpose});
    return run != nullptr ? &run->request : nullptr;
}

void Prober::note_configuring(const Anchor& anchor, Time until) {
    extend(configuring_, anchor, until);
}

void Prober::note_upstream_check(const Claim& claim, const MacAddress& checker, Time until) {
    extend(configuring_upstream_, claim, until);
    extend(checkers_upstream_, checker, until);
}

void Prober::note_upstream_claim(const Claim& claim, Time until, Time now) {
    claimed_upstream_.erase_due(now);
    claimed_upstream_.put(
        claim, Time(claimed_upstream_.find(claim) != nullptr ? *claimed_upstream_.find(claim) : now), until);
}

bool Prober::was_claimed_upstream_before(const Claim& claim, Time time) const {
    const Time* began = claimed_upstream_.find(claim);
    return began != nullptr && *began < time;
}

/// No probe can name an IPv4 prefix, so a host that has nothing else counts as alive while its link is up.
bool Prober::cannot_be_asked(const ProbeRequest& request) const {
    return !request.owners.empty() && std::ranges::all_of(request.owners, [&](const Binding& row) {
        const Port* port = ports_.find(row.key.port);
        return row.key.prefix.family() == Family::ipv4 && !row.key.prefix.is_address() && port != nullptr &&
               port->up;
    });
}

void Prober::note_port_up(IfIndex port, Time until, Time now) {
    ports_up_.put(port, {now, until}, until + memory);
}

bool Prober::was_answered_upstream(const Claim& claim) const {
    return answered_upstream_.find(claim) != nullptr;
}

/// A host checks its IPv6 addresses anew when its link comes up.
Time Prober::ready_at(const Binding& row) const {
    const PortUp* up = ports_up_.find(row.key.port);
    const bool checks_anew = row.key.prefix.family() == Family::ipv6;
    Time ready = checks_anew && up != nullptr && row.created < up->since ? up->ready : Time::min();
    for (const auto& mac : row.macs)
        ready = std::max(ready, noted_in(configuring_, {row.key.port, row.key.vlan, mac}));
    return ready;
}

Time Prober::ready_at(const ProbeRequest& request) const {
    Time ready = Time::min();
    for (const auto& row : request.owners) ready = std::max(ready, ready_at(row));
    // When one MAC is probed, only its own DAD delays the probe. Another savid's probes look like DAD.
    const auto latest = request.upstream_mac ? noted_in(checkers_upstream_, *request.upstream_mac) : never;
    for (const auto& asked : request.upstream)
        ready = std::max(
            ready, std::min(latest, noted_in(configuring_upstream_, {request.claim.link, Prefix(asked)})));
    return ready;
}

/// Whether a host with another MAC may be checking an address behind the row's port.
bool Prober::has_other_host(const Binding& row, const ProbeRequest& request) const {
    const auto subscriber = ports_.subscriber_of(row.anchor());
    if (request.claimant && ports_.subscriber_of(*request.claimant) == subscriber &&
        *request.claimant != row.anchor())
        return true;
    const auto& hosts = configuring_.entries();
    for (auto host = hosts.lower_bound({row.key.port, {}, {}});
         host != hosts.end() && host->first.port == row.key.port; ++host)
        if (host->first != row.anchor() && subscriber.has(host->first.vlan)) return true;
    return false;
}

bool Prober::has_sent(const Binding& row, Time since, Time now) {
    if (datapath_.take_usage(row))
        found_used_.put(row.key, now, now + wait({.awaits_proxies = true}) + memory);
    const Time* found = found_used_.find(row.key);
    return found != nullptr && *found > since;
}

/// The first probe is unicast to the owner's MAC, which proxies answer at once. The second is multicast on
/// its port, in case the MAC has changed.
void Prober::probe_owner(const Binding& row, const ProbeRequest& request, bool first) {
    const Port* port = ports_.find(row.key.port);
    const auto& asked = row.key.prefix.address();
    const bool prefix = !row.key.prefix.is_address();
    if (port == nullptr || (prefix && asked.family() == Family::ipv4)) return;
    if (!prefix) effects_.probed.push_back(row.key);
    const Neighbour self{ports_.own_mac(row.link), addresses_[asked.family()]};
    const auto frame = prefix ? all_nodes_echo(self) : neighbour_solicitation(self, asked);
    if (!first || row.macs.empty())
        return outbox_.send_by(*port, ports_.wire_of(row.anchor(), row.link), frame, TagTypes::both);
    outbox_.send_to(row.anchor(), frame);
    // Linux with a reverse path filter and no default route answers only an ARP probe. One that names the
    // owner's own MAC is no conflict for it (RFC 5227 section 2.1.1).
    if (asked.family() == Family::ipv4 && !has_other_host(row, request))
        outbox_.send_to(row.anchor(), arp_probe(self.mac, row.mac(), asked));
}

void Prober::probe(Run& run, Time now) {
    const auto& request = run.request;
    const auto& link = request.claim.link;
    const auto wire = ports_.wire_of(
        request.upstream_place.value_or(
            request.claimant.value_or(request.owners.empty() ? Anchor{} : request.owners.front().anchor())),
        link);
    const auto& timing = policy_.timing;
    const bool first = run.probes_left-- == probes_per_round;
    for (const auto& row : std::span(request.owners).first(std::min(request.owners.size(), most_probed)))
        probe_owner(row, request, first);
    for (const auto& asked : request.upstream) {
        for (const Port* port : ports_.upstream(wire, asked.family()))
            effects_.probed.push_back(
                {.prefix = Prefix(asked), .vlan = port->seen_as(wire.vlan), .port = port->index});
        const Neighbour self{ports_.own_mac(link), addresses_[asked.family()]};
        outbox_.ask_upstream(wire, neighbour_solicitation(self, asked), TagTypes::both);
        if (!first && asked.family() == Family::ipv4 &&
            configuring_upstream_.find({link, Prefix(asked)}) == nullptr)
            outbox_.ask_upstream(wire, arp_probe(self.mac, self.mac, asked), TagTypes::both);
    }
    run.last_probe = now;
    run.next_probe = now + timing.t_wait;
    run.deadline = std::max(run.deadline, now + timing.tent_lt - (first ? Duration{} : timing.t_wait));
}

void Prober::step(const Key& key, Time now) {
    Run& run = *runs_.find(key);
    const auto has_answered = [&](const Binding& row) { return has_sent(row, run.started, now); };
    // A guest in quarantine cannot answer, and keeps what it has. An address that it shares fails over.
    const auto is_in_quarantine = [&](const Binding& row) {
        const Port* port = ports_.find(row.key.port);
        return port != nullptr && port->policy.quarantine && key.second != Purpose::shared_address;
    };
    if (std::ranges::any_of(run.request.owners, is_in_quarantine) ||
        (run.request.counts_traffic && std::ranges::any_of(run.request.owners, has_answered)))
        return conclude(key, {Answer::From::owner}, now);
    if (run.probes_left > 0) probe(run, now);
    if (const auto ready = ready_at(run.request);
        run.probes_left == 0 && run.rounds_left > 0 && ready > run.last_probe) {
        --run.rounds_left;
        run.probes_left = probes_per_round;
        run.next_probe = std::max(ready, now);
    }
    if (run.probes_left == 0 && run.deadline <= now)
        return conclude(key, {cannot_be_asked(run.request) ? Answer::From::owner : Answer::From::nobody},
                        now);
    runs_.reschedule(key, run.probes_left > 0 ? run.next_probe : run.deadline);
}

void Prober::conclude(const Key& key, const Answer& answer, Time now) {
    const auto done = std::move(runs_.find(key)->done);
    cancel(key.first, key.second);
    done(answer, now);
}

/// `accepts` returns a run's answer, if any.
template <class Accepts>
void Prober::conclude_those(const Claim& topic, Accepts accepts, Time now) {
    std::vector<Key> keys;
    for (auto each = listeners_.lower_bound({topic, {}}); each != listeners_.end() && each->first == topic;
         ++each)
        keys.push_back(each->second);
    for (const auto& key : keys)
        if (const Run* run = runs_.find(key))
            if (const Answer answer = accepts(*run); answer.came()) conclude(key, answer, now);
}

void Prober::on_guest_answer(const Anchor& from, const Link& link, const NeighbourAdvertisement& answer,
                             Time now) {
    const Claim topic{link, Prefix(answer.target)};
    const auto accepts = [&](const Run& run) -> Answer {
        const auto& claimant = run.request.claimant;
        // Against a rival on another port, the owner may answer from a MAC that it has only just taken.
        const auto is_sender = [&](const Binding& row) {
            return claim_of(row) == topic &&
                   (row.is_anchored_at(from) ||
                    (row.anchor().is_beside(from) && claimant && !claimant->is_beside(from)));
        };
        if (std::ranges::none_of(run.request.owners, is_sender)) return {};
        resting_.put({topic, from.port}, {}, now + rest_after_answer);
        const bool is_no_proxy = answer.overrides || answer.target.family() == Family::ipv4;
        return {Answer::From::owner, is_no_proxy && now - run.started < policy_.timing.tent_lt, from};
    };
    conclude_those(topic, accepts, now);
}

/// DAD does not show that the address is in use, so it is no reason to object to another host's DAD.
void Prober::on_owner_check(const Anchor& from, const Claim& claim, Time now) {
    const auto accepts = [&](const Run& run) -> Answer {
        const auto is_sender = [&](const Binding& row) {
            return claim_of(row) == claim && row.is_anchored_at(from);
        };
        const bool counts = run.request.counts_traffic && std::ranges::any_of(run.request.owners, is_sender);
        return {counts ? Answer::From::owner : Answer::From::nobody};
    };
    conclude_those(claim, accepts, now);
}

void Prober::on_upstream_answer(const Anchor& from, const Link& link, const NeighbourAdvertisement& answer,
                                const IpAddress& to, Time now) {
    const Claim topic{link, Prefix(answer.target)};
    const auto owner = answer.named.value_or(from.mac);
    const auto accepts = [&](const Run& run) -> Answer {
        const auto& request = run.request;
        if (request.upstream_mac.value_or(owner) != owner ||
            std::ranges::count(request.upstream, answer.target) == 0 ||
            (request.needs_reply && to != addresses_[to.family()] && !to.is_unspecified()))
            return {};
        answered_upstream_.put(request.claim, {}, now + memory);
        return {.from = Answer::From::upstream, .sender = {from.port, from.vlan, owner}};
    };
    conclude_those(topic, accepts, now);
}

void Prober::on_solicitation(const Anchor& from, const Link& link, const IpAddress& source, Time now) {
    outbox_.send_to(from,
                    neighbour_advertisement({ports_.own_mac(link), addresses_.ipv6}, {from.mac, source}));
    const auto accepts = [&](const Run& run) -> Answer {
        const auto is_sender = [&](const Binding& row) {
            return !row.key.prefix.is_address() && row.is_anchored_at(from);
        };
        return {std::ranges::any_of(run.request.owners, is_sender) ? Answer::From::owner
                                                                   : Answer::From::nobody};
    };
    conclude_those({link, Prefix(addresses_.ipv6)}, accepts, now);
}

void Prober::advance(Time now) {
    while (const auto key = runs_.first_due(now)) step(*key, now);
    found_used_.erase_due(now);
    configuring_.erase_due(now);
    configuring_upstream_.erase_due(now);
    checkers_upstream_.erase_due(now);
    claimed_upstream_.erase_due(now);
    ports_up_.erase_due(now);
    answered_upstream_.erase_due(now);
}

Time Prober::next_due() const {
    return std::min({runs_.next_due(), configuring_.next_sweep(), configuring_upstream_.next_sweep(),
                     answered_upstream_.next_sweep()});
}

}  // namespace savi

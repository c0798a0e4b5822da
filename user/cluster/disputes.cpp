#include "cluster/disputes.hpp"

#include <algorithm>

#include "util/log.hpp"
#include "util/text.hpp"

namespace savi::cluster {
namespace {

/// Minimum gap between probes for one rival. Below block_time, so an answer renews the block in time.
constexpr Duration probe_rest = std::chrono::seconds(4);
constexpr Duration log_interval = std::chrono::seconds(5);
constexpr int log_burst = 20;

std::string describe(const Record& claim) {
    return fmt::format("{} on {}{}", claim.id.subject(), printable(claim.id.port),
                       claim.guest.id.empty() ? "" : " (guest " + printable(claim.guest.shown()) + ")");
}

bool may_be_lost(Verdict verdict) {
    return verdict == Verdict::loses || verdict == Verdict::wins_if_rival_silent;
}

/// A static claim stays until the operator removes it, unless its guest has moved here.
bool may_be_removed(const Record& rival, const Record& own) {
    return !rival.is_stated() ||
           (share_mac(own, rival) && is_same_guest(contender_of(own), contender_of(rival)));
}

/// A prefix cannot be probed, so a dead host's claim to one lasts until it expires or its guest moves.
bool stands_unasked(const Record& rival, const Record& own) {
    return rival.id.prefix && !rival.id.prefix->is_address() && !rival.id.absent && !share_mac(own, rival);
}

}  // namespace

void ask_for_guest(OtherHosts& other_hosts, const OwnClaim& own, const View& view, const Record& rival,
                   OtherHosts::OnAnswer done, Time now) {
    std::vector<IpAddress> addresses;
    auto link = own.link;
    for (const auto& [other, created, modified, alive] : view.others) {
        if (other.host != rival.host || !other.id.prefix || !other.id.prefix->is_address() ||
            (!rival.id.is_mac() && other.id != rival.id))
            continue;
        if (addresses.empty()) link.vlan = other.id.vlan;
        if (link.vlan == other.id.vlan) addresses.push_back(other.id.prefix->address());
    }
    other_hosts.ask_upstream(link, std::move(addresses),
                             rival.id.mac.is_zero() ? std::nullopt : std::optional(rival.id.mac),
                             std::move(done), now);
}

void Disputes::take(const OwnClaim& own, const View& view, Time now) {
    const auto id = own.record.id;
    const bool blocked = blocks_.find(id) != nullptr;
    exclude_inner_claims(own, view, now);
    find_first_sharer(own, view, now);
    if (view.others.empty()) {
        open_.erase(id);
        return reinstate(id, now);
    }
    Dispute& dispute = open_[id];
    dispute.own = own;
    dispute.view = view;
    std::erase_if(dispute.beaten, [&](Revision rival) {
        return std::ranges::count(view.others, rival, &Stored::created) == 0;
    });

    bool may_lose = false;
    for (const auto& rival : view.others) {
        if (!overlap(id, rival.record.id)) continue;
        const auto verdict = judge(view.own, rival, to_moment(now));
        may_lose |= may_be_lost(verdict);
        const bool was_defended =
            view.own.created != Revision::none && rival.record.defended >= view.own.created;
        if (!rival.alive && stands_unasked(rival.record, own.record)) {
            if (may_be_lost(verdict)) return lose(own, rival.record, now);
        } else if (!rival.alive) {
            // The rival's host may be gone for good, so its claim counts only while its guest answers.
            if (!id.absent && (verdict != Verdict::shared || share_mac(own.record, rival.record)))
                ask_upstream(dispute, rival, now);
        } else if (verdict == Verdict::loses || (verdict == Verdict::wins_if_rival_silent && was_defended)) {
            return lose(own, rival.record, now);
        } else if (verdict == Verdict::wins_if_rival_silent) {
            ask_upstream(dispute, rival, now);
        } else if (verdict == Verdict::wins_if_alive && !blocked &&
                   rival.created > view.own.record.defended) {
            ask_owner(dispute, rival, now);
        } else if (verdict == Verdict::wins && !blocked && !rival.record.id.absent) {
            win(dispute, rival, now);
        }
    }
    if (!may_lose) reinstate(id, now);
}

/// The most specific owner wins, also on another host.
void Disputes::exclude_inner_claims(const OwnClaim& own, const View& view, Time now) {
    const auto& id = own.record.id;
    if (id.is_mac() || id.absent || id.prefix->is_address()) return;
    std::vector<Prefix> inside;
    for (const auto& rival : view.others)
        if (const auto& other = rival.record;
            overlap(id, other.id) && other.id.prefix->length() > id.prefix->length() &&
            !share_mac(own.record, other) && (!other.id.absent || other.source == Source::guest) &&
            judge(view.own, rival, to_moment(now)) == Verdict::shared)
            inside.push_back(*other.id.prefix);
    other_hosts_.set_owners_inside(own.binding_key(), own.link, inside);
}

/// Of the guests that a manager has given one address, the first answers ARP and ND, on whichever host.
void Disputes::find_first_sharer(const OwnClaim& own, const View& view, Time now) {
    const auto& record = own.record;
    if (record.source != Source::guest || record.id.absent || !record.id.prefix->is_address()) return;
    const Record* first = &record;
    for (const auto& rival : view.others)
        if (const auto& other = rival.record;
            other.source == Source::guest && !other.id.absent && other.id.prefix == record.id.prefix &&
            overlap(record.id, other.id) && other.guest.id != record.guest.id && !share_mac(record, other) &&
            std::tie(other.created, other.host) < std::tie(first->created, first->host) &&
            judge(view.own, rival, to_moment(now)) == Verdict::shared)
            first = &other;
    other_hosts_.set_first_elsewhere(own.binding_key(),
                                     first == &record ? std::nullopt
                                                      : std::optional<SharedAddresses::Elsewhere>(
                                                            {first->host, first->guest, first->id.mac}));
}

void Disputes::forget(const ClaimId& id) {
    const auto dispute = open_.extract(id);
    if (!dispute) return;
    exclude_inner_claims(dispute.mapped().own, {}, {});
    find_first_sharer(dispute.mapped().own, {}, {});
}

bool Disputes::may_probe(const ClaimId& id, const Stored& rival, Time now) {
    probed_.erase_due(now);
    if (probed_.find({id, rival.created}) != nullptr) return false;
    probed_.put({id, rival.created}, {}, now + probe_rest);
    return true;
}

OtherHosts::OnAnswer Disputes::then(const ClaimId& id, const Stored& rival, Step step) {
    return [this, id, step, asked = rival](bool answered, Time now) {
        const auto dispute = open_.find(id);
        if (dispute == open_.end()) return;
        const auto& others = dispute->second.view.others;
        const auto still = std::ranges::find_if(others, [&](const Stored& other) {
            return other.created == asked.created && other.record.id == asked.record.id;
        });
        if (still != others.end()) (this->*step)(dispute->second, *still, answered, now);
        // The rival may have probed the guest too, and withdrawn before this answer came.
        else if (answered && step == &Disputes::on_owner_answer)
            win(dispute->second, asked, now);
    };
}

void Disputes::ask_owner(const Dispute& dispute, const Stored& rival, Time now) {
    const auto& own = dispute.own;
    if (!may_probe(own.record.id, rival, now)) return;
    auto done = then(own.record.id, rival, &Disputes::on_owner_answer);
    if (own.record.id.is_mac())
        other_hosts_.ask_owner(own.mac_key(), own.port, std::move(done), now);
    else
        other_hosts_.ask_owner(own.binding_key(), std::move(done), now);
}

void Disputes::on_owner_answer(Dispute& dispute, const Stored& rival, bool answered, Time now) {
    const auto& own = dispute.own;
    if (answered) {
        send_(DefendClaim{id_text(own.record.id), rival.created});
        return win(dispute, rival, now);
    }
    if (judge(dispute.view.own, rival, to_moment(now)) != Verdict::wins_if_alive) return;
    // A MAC that is silent here and active on the other host is a migration, not a conflict.
    if (own.record.id.is_mac()) return other_hosts_.give_up(own.mac_key(), own.port, now);
    note_loss(own.record, rival.record.host, now);
    other_hosts_.give_up(own.binding_key());
}

void Disputes::ask_upstream(const Dispute& dispute, const Stored& rival, Time now) {
    const auto& id = dispute.own.record.id;
    if (may_probe(id, rival, now))
        ask_for_guest(other_hosts_, dispute.own, dispute.view, rival.record,
                      then(id, rival, &Disputes::on_upstream_answer), now);
}

void Disputes::on_upstream_answer(Dispute& dispute, const Stored& rival, bool answered, Time now) {
    const auto verdict = judge(dispute.view.own, rival, to_moment(now));
    if (answered) {
        if (may_be_lost(verdict)) lose(dispute.own, rival.record, now);
    } else if (!rival.alive) {
        if (may_be_removed(rival.record, dispute.own.record)) send_(RemoveClaim{rival});
        const auto still_stands = [&](const Stored& other) {
            return (other.alive || other.record.is_stated()) && other.created != rival.created &&
                   may_be_lost(judge(dispute.view.own, other, to_moment(now)));
        };
        if (verdict == Verdict::shared) return;
        if (std::ranges::any_of(dispute.view.others, still_stands))
            return;  // the block expires unless that rival renews it
        reinstate(dispute.own.record.id, now);
    }
}

void Disputes::win(Dispute& dispute, const Stored& rival, Time now) {
    if (!dispute.beaten.insert(rival.created).second) return;
    ++won_;
    if (may_log(now))
        log::warning("cluster: {} is kept, against {} of the host {}", describe(dispute.own.record),
                     printable(rival.record.id.port), printable(rival.record.host));
}

void Disputes::note_loss(const Record& own, const std::string& winner, Time now) {
    ++lost_;
    send_(Conflict{own, winner});
    if (may_log(now))
        log::warning("cluster: {} is lost to a guest of the host {}", describe(own), printable(winner));
}

void Disputes::lose(OwnClaim own, const Record& winner, Time now) {
    const auto id = own.record.id;
    if (id.absent && own.record.source != Source::guest)
        return other_hosts_.forget({id.port, own.binding_key()});
    const bool is_learned = !own.record.is_stated();
    if (const Block* block = blocks_.find(id)) {
        if (!is_learned || now < block->since + longest_block) blocks_.reschedule(id, now + block_time);
        return;
    }
    note_loss(own.record, winner.host, now);
    if (id.is_mac())
        other_hosts_.block(own.mac_key(), own.port, winner.host, now);
    else
        other_hosts_.block(own.claim(), own.port, id.method, winner.host);
    blocked_ports_.insert(own.port);
    note_saturation(own.port);
    blocks_.put(id, {std::move(own), winner.host, now, winner.is_stated() || winner.id.absent},
                now + block_time);
    on_change_(id);
}

void Disputes::note_saturation(IfIndex port) {
    other_hosts_.set_saturated(port, blocked_ports_.count(port) >= most_blocks_per_port);
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): the caller's may be the key that is erased
void Disputes::unblock(ClaimId id) {
    const Block* block = blocks_.find(id);
    if (block == nullptr) return;
    const auto& own = block->claim;
    if (id.is_mac())
        other_hosts_.unblock(own.mac_key(), own.port);
    else
        other_hosts_.unblock(own.claim(), own.port, id.method);
    blocked_ports_.erase(blocked_ports_.find(own.port));
    note_saturation(own.port);
    blocks_.erase(id);
    on_change_(id);
}

/// Restores a lease lost to a manual binding: the server still honours it, and the rival may have been a
/// stale record from an etcd backup.
void Disputes::reinstate(const ClaimId& id, Time now) {
    const Block* block = blocks_.find(id);
    if (block == nullptr) return;
    const auto [lost, winner, since, lease_may_return] = *block;
    unblock(id);
    if (!lease_may_return || lost.record.id.method != Method::dhcp) return;
    auto lease = binding_of(lost.record);
    lease.key = lost.binding_key();
    lease.link = lost.link;
    other_hosts_.adopt(std::move(lease), now);
}

bool Disputes::may_log(Time now) {
    if (log_due_ > now + log_burst * log_interval) return false;
    log_due_ = std::max(log_due_, now) + log_interval;
    return true;
}

void Disputes::advance(Time now) {
    while (const auto id = blocks_.first_due(now)) unblock(*id);
}

void Disputes::end_all() {
    while (!open_.empty()) forget(ClaimId(open_.begin()->first));
    while (const auto id = blocks_.first_due(never)) unblock(*id);
}

}  // namespace savi::cluster

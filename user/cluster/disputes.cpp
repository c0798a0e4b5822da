#include "cluster/disputes.hpp"

#include <algorithm>

#include "util/log.hpp"
#include "util/text.hpp"

namespace savi::cluster {
namespace {

/// Between two probes about one rival. Less than a block lasts, so that an answer renews it in time.
constexpr Duration probe_rest = std::chrono::seconds(4);
constexpr Duration log_interval = std::chrono::seconds(5);
constexpr int log_burst = 20;

std::string describe(const Record& claim) {
    return fmt::format("{} on {}{}", claim.id.subject(), printable(claim.id.port),
                       claim.guest.id.empty() ? "" : " (guest " + printable(claim.guest.shown()) + ")");
}

bool may_be_lost(Verdict verdict) {
    return verdict == Verdict::loses || verdict == Verdict::challenger;
}

/// The operator's word stands until the operator takes it back, unless its guest is here now.
bool may_be_removed(const Record& rival, const Record& own) {
    return !rival.is_stated() || (share_mac(own, rival) && is_same_guest(own, rival));
}

/// Nobody answers for a prefix, so that of a host which is down lasts until it expires or its guest moves.
bool stands_unasked(const Record& rival, const Record& own) {
    return rival.id.prefix && !rival.id.prefix->is_address() && !rival.id.absent && !share_mac(own, rival);
}

}  // namespace

void ask_for_guest(OtherHosts& model, const OwnClaim& own, const View& view, const Record& rival,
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
    model.ask_upstream(link, std::move(addresses),
                       rival.id.mac.is_zero() ? std::nullopt : std::optional(rival.id.mac), std::move(done),
                       now);
}

void Disputes::take(const OwnClaim& own, const View& view, Time now) {
    const auto id = own.record.id;
    const bool blocked = blocks_.find(id) != nullptr;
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
            // Its host may be gone for good, so it counts only while its guest answers.
            if (!id.absent && (verdict != Verdict::shared || share_mac(own.record, rival.record)))
                ask_upstream(dispute, rival, now);
        } else if (verdict == Verdict::loses || (verdict == Verdict::challenger && was_defended)) {
            return lose(own, rival.record, now);
        } else if (verdict == Verdict::challenger) {
            ask_upstream(dispute, rival, now);
        } else if (verdict == Verdict::owner && !blocked && rival.created > view.own.record.defended) {
            ask_owner(dispute, rival, now);
        } else if (verdict == Verdict::wins && !blocked && !rival.record.id.absent) {
            win(dispute, rival, now);
        }
    }
    if (!may_lose) reinstate(id, now);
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
        // A rival that has asked the guest itself may have gone before the answer came.
        else if (answered && step == &Disputes::on_owner_answer)
            win(dispute->second, asked, now);
    };
}

void Disputes::ask_owner(const Dispute& dispute, const Stored& rival, Time now) {
    const auto& own = dispute.own;
    if (!may_probe(own.record.id, rival, now)) return;
    auto done = then(own.record.id, rival, &Disputes::on_owner_answer);
    if (own.record.id.is_mac())
        model_.ask_owner(own.mac_key(), own.port, std::move(done), now);
    else
        model_.ask_owner(own.binding_key(), std::move(done), now);
}

void Disputes::on_owner_answer(Dispute& dispute, const Stored& rival, bool answered, Time now) {
    const auto& own = dispute.own;
    if (answered) {
        send_(DefendClaim{id_text(own.record.id), rival.created});
        return win(dispute, rival, now);
    }
    if (judge(dispute.view.own, rival, to_moment(now)) != Verdict::owner) return;
    // A MAC that has gone silent here and is heard there is a guest that has moved, and no conflict.
    if (own.record.id.is_mac()) return model_.give_up(own.mac_key(), own.port, now);
    note_loss(own.record, rival.record.host, now);
    model_.give_up(own.binding_key(), now);
}

void Disputes::ask_upstream(const Dispute& dispute, const Stored& rival, Time now) {
    const auto& id = dispute.own.record.id;
    if (may_probe(id, rival, now))
        ask_for_guest(model_, dispute.own, dispute.view, rival.record,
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
            return;  // the block ends unless that renews it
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
    if (id.absent && own.record.source != Source::guest) return model_.forget({id.port, own.binding_key()});
    const bool is_learned = !own.record.is_stated();
    if (const Block* block = blocks_.find(id)) {
        if (!is_learned || now < block->since + longest_block) blocks_.reschedule(id, now + block_time);
        return;
    }
    note_loss(own.record, winner.host, now);
    if (id.is_mac())
        model_.block(own.mac_key(), own.port, winner.host, now);
    else
        model_.block(own.claim(), own.port, id.method, winner.host, now);
    const bool has_room = !is_learned || blocked_ports_.count(own.port) < most_blocks_per_port;
    blocked_ports_.insert(own.port);
    blocks_.put(id, {std::move(own), winner.host, now, winner.is_stated()},
                has_room ? now + block_time : now);
    on_change_(id);
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): the caller's may be the key that is erased
void Disputes::unblock(ClaimId id, Time now) {
    const Block* block = blocks_.find(id);
    if (block == nullptr) return;
    const auto& own = block->claim;
    if (id.is_mac())
        model_.unblock(own.mac_key(), own.port, now);
    else
        model_.unblock(own.claim(), own.port, id.method, now);
    blocked_ports_.erase(blocked_ports_.find(own.port));
    blocks_.erase(id);
    on_change_(id);
}

/// The server knows nothing of a manual binding, so its lease still holds. And the rival may have been only
/// an old record from a backup of etcd.
void Disputes::reinstate(const ClaimId& id, Time now) {
    const Block* block = blocks_.find(id);
    if (block == nullptr) return;
    const auto [lost, winner, since, winner_is_stated] = *block;
    unblock(id, now);
    if (!winner_is_stated || lost.record.id.method != Method::dhcp) return;
    auto lease = binding_of(lost.record);
    lease.key = lost.binding_key();
    lease.link = lost.link;
    model_.adopt(std::move(lease), now);
}

bool Disputes::may_log(Time now) {
    if (log_due_ > now + log_burst * log_interval) return false;
    log_due_ = std::max(log_due_, now) + log_interval;
    return true;
}

void Disputes::advance(Time now) {
    while (const auto id = blocks_.first_due(now)) unblock(*id, now);
}

void Disputes::end_all(Time now) {
    open_.clear();
    while (const auto id = blocks_.first_due(never)) unblock(*id, now);
}

}  // namespace savi::cluster

#include "etcd/claim_writer.hpp"

#include <algorithm>

namespace savi::etcd {
namespace {

/// A binding whose port has gone, and the claim to its MAC of the host that its guest may have moved to.
bool may_follow(const cluster::ClaimId& binding, const cluster::ClaimId& other) {
    return binding.absent && !binding.is_mac() && other.is_mac() && !other.absent && other.mac == binding.mac;
}

/// A declared guest brings its bindings of every VLAN, before it has sent in any.
bool concerns(const cluster::ClaimId& other, const Record& own) {
    if (!own.id.is_mac()) return overlap(own.id, other) || may_follow(own.id, other);
    return share_mac_table(own.id, other) || (own.declared && !other.is_mac());
}

}  // namespace

Result<std::map<Keys::Tail, Stored>> fetch_claims(Client& client, const Keys& keys,
                                                  const std::set<Keys::Tail>& wanted,
                                                  SkippedRecords& skipped) {
    std::vector<Operation> gets;
    std::set<std::string> hosts;
    for (const auto& tail : wanted) {
        gets.emplace_back(Get{{keys.claim(tail)}});
        hosts.insert(tail.host);
    }
    for (const auto& host : hosts) gets.emplace_back(Get{{keys.alive(host)}, Get::What::keys});
    const auto pages = client.run(gets);
    if (!pages) return Failure(pages.error());

    std::set<std::string> living;
    for (const auto& page : std::span(*pages).subspan(wanted.size()))
        for (const auto& entry : page.entries) living.insert(entry.key);
    std::map<Keys::Tail, Stored> claims;
    for (const auto& page : std::span(*pages).first(wanted.size())) {
        if (page.entries.empty()) continue;
        auto claim = read_claim(page.entries.front());
        if (!claim) {
            skipped.note(claim.error());
            continue;
        }
        claim->alive = living.contains(keys.alive(claim->record.host));
        claims.emplace(Keys::tail_of(claim->record), *claim);
    }
    return claims;
}

std::vector<Operation> erasure_of(const Keys& keys, const Record& record) {
    std::vector<Operation> erasures{Erase{{keys.claim(Keys::tail_of(record))}}};
    for (auto& key : keys.indexes_of(record)) erasures.emplace_back(Erase{{std::move(key)}});
    return erasures;
}

std::vector<Operation> ClaimWriter::changes_for(const Ledger::Job& job) const {
    std::vector<Operation> changes;
    if (job.changes && !job.after) changes = erasure_of(keys_, *job.before);
    if (job.changes && job.after) {
        changes.emplace_back(Put{keys_.claim({host_, job.id}), record_document(*job.after).dump()});
        const auto before = job.before ? keys_.indexes_of(*job.before) : std::vector<std::string>();
        const auto after = keys_.indexes_of(*job.after);
        for (const auto& key : before)
            if (std::ranges::count(after, key) == 0) changes.emplace_back(Erase{{key}});
        for (const auto& key : after)
            if (std::ranges::count(before, key) == 0) changes.emplace_back(Put{key});
    }
    if (job.was_poked) changes.emplace_back(Erase{{keys_.inbox(host_) + job.id}});
    return changes;
}

Result<> ClaimWriter::do_jobs(Time now) {
    std::vector<Operation> operations;
    std::vector<Step> steps;
    const auto fits = [&](const Ledger::Job& job) {
        auto more = changes_for(job);
        Step step{job, operations.size() + more.size()};
        if (job.checked) std::ranges::move(keys_.rivals_of(job.checked->id), std::back_inserter(more));
        if (job.changes && job.after && job.after->id.absent && !job.after->id.is_mac())
            more.emplace_back(Get{keys_under(keys_.of_mac(job.after->id.mac)), Get::What::keys});
        step.end_of_rivals = operations.size() + more.size();
        if (job.is_audit && job.after) more.emplace_back(Get{{keys_.claim({host_, job.id})}});
        if (operations.size() + more.size() > most_operations) return false;
        std::ranges::move(more, std::back_inserter(operations));
        steps.push_back(std::move(step));
        return true;
    };
    while (ledger_.take_job(fits, now)) {
    }
    const auto outcome = operations.empty() ? Outcome{} : client_.transact(operations);
    if (!outcome) return Failure(outcome.error());

    std::vector<Operation> repairs;
    for (auto& step : steps) {
        step.own = ledger_.finish(step.job, outcome->revision, BootClock::now());
        if (!step.own) continue;
        if (auto found = find_others(step, outcome->pages); !found) return found;
        if (!step.job.after || step.first_read == step.end_of_rivals) continue;
        const auto indexes = keys_.indexes_of(*step.job.after);
        if (const auto& page = outcome->pages.at(step.first_read);
            !page.more && std::ranges::count(page.entries, indexes.front(), &Entry::key) == 0)
            for (const auto& key : indexes) repairs.emplace_back(Put{key});
    }
    if (auto repaired = client_.run(repairs); !repaired) return without_value(repaired);
    return tell_of_rivals(steps);
}

Result<> ClaimWriter::find_others(Step& step, const std::vector<Page>& pages) const {
    if (step.job.is_audit && step.job.after) {
        const auto& entries = pages.at(step.end_of_rivals).entries;
        if (const auto read = entries.empty() ? Result<Stored>() : read_claim(entries.front()); !read)
            skipped_.note(read.error());
        if (entries.empty() || entries.front().modified != step.own->modified)
            return Failure("something else has changed this host's claims in etcd");
    }
    for (const auto& page : std::span(pages).subspan(step.first_read, step.end_of_rivals - step.first_read))
        for (const auto& entry : page.entries) {
            auto tail = Keys::tail_of(entry.key);
            if (tail.host == host_) continue;
            // One that cannot be read is fetched too, so that its record is reported.
            if (const auto id = cluster::parse_id(tail.id); !id || concerns(*id, step.own->record))
                step.others.insert(std::move(tail));
        }
    return {};
}

Result<> ClaimWriter::tell_of_rivals(const std::vector<Step>& steps) {
    std::set<Keys::Tail> wanted;
    for (const auto& step : steps) wanted.insert(step.others.begin(), step.others.end());
    const auto claims = fetch_claims(client_, keys_, wanted, skipped_);
    if (!claims) return Failure(claims.error());

    const auto now = BootClock::now();
    std::set<std::string> pokes;
    for (const auto& step : steps) {
        if (!step.own) continue;
        const auto& own = step.own->record.id;
        cluster::View view{*step.own};
        for (const auto& tail : step.others)
            if (const auto other = claims->find(tail);
                other != claims->end() && other->second.record.expires > cluster::to_moment(now) &&
                (!own.is_mac() || other->second.record.names_mac(own.mac)))
                view.others.push_back(other->second);
        const bool is_awaited = ledger_.is_awaited(step.job.id);
        auto to_poke = ledger_.note_rivals(step.job.id, view.others, now);
        if (step.job.was_poked) to_poke.clear();
        for (const auto& other : step.job.changes ? view.others : to_poke)
            if (step.job.after && other.alive &&
                (overlap(own, other.record.id) || may_follow(own, other.record.id)))
                pokes.insert(keys_.inbox(other.record.host) + id_text(other.record.id));
        if (is_awaited || !view.others.empty()) tell_(std::move(view));
    }
    std::vector<Operation> puts;
    puts.reserve(pokes.size());
    for (const auto& key : pokes) puts.emplace_back(Put{key});
    return without_value(client_.run(puts));
}

Result<> ClaimWriter::remove(const Stored& claim) {
    const auto tail = Keys::tail_of(claim.record);
    auto erasures = erasure_of(keys_, claim.record);
    erasures.emplace_back(Erase{{keys_.inbox(tail.host) + tail.id}});
    return without_value(client_.transact(
        erasures, std::array{Guard{keys_.claim(tail), claim.modified}, Guard{keys_.alive(tail.host)}}));
}

}  // namespace savi::etcd

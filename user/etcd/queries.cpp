#include "etcd/queries.hpp"

#include <fmt/core.h>

#include "api/status/views.hpp"
#include "etcd/survey.hpp"
#include "etcd/syncer.hpp"
#include "util/text.hpp"
#include "util/time_text.hpp"

namespace savi::etcd {
namespace {

constexpr std::size_t claims_per_answer = 250;
constexpr std::size_t most_shown_conflicts = 32;
constexpr Duration query_timeout = std::chrono::seconds(2);
constexpr Duration time_for_all_endpoints = std::chrono::seconds(5);

bool is_listed(const Record& record, const ClusterQuery& query) {
    return !record.id.is_mac() && (query.all || !record.id.absent) &&
           record.expires > cluster::to_moment(BootClock::now());
}

Json row_of(const Record& record) {
    auto row = api::row_view(binding_of(record), record.id.port, record.link, record.guest);
    if (record.id.absent)
        row["state"] = cluster::to_moment(BootClock::now()) < record.held_until ? "port_absent" : "dormant";
    row["host"] = printable(record.host);
    row["network"] = printable(record.id.network);
    return row;
}

/// A cursor is text in JSON, and a key need not be.
Json page_of(Json rows, const std::string& last_key) {
    return {{"rows", std::move(rows)},
            {"next", last_key.empty() ? Json(nullptr) : Json(cluster::escaped(last_key))}};
}

std::string start_of(const ClusterQuery& query) {
    return cluster::unescaped(query.after).value_or("") + '\0';
}

std::size_t count_at(const Document& object, const std::string& key) {
    const auto& value = member(object, key);
    return value.is_number_unsigned() ? value.get<std::size_t>() : 0;
}

/// The record of a host, or of its status. Null if it cannot be read.
Document read_host_record(const Entry& entry, SkippedRecords& skipped) {
    auto document = parse_document(entry.value).value_or(Document());
    const auto version = count_at(document, "version");
    if (version == cluster::record_version) return document;
    skipped.note(fmt::format("the record {} is skipped: {}", in_quotes(entry.key),
                             version == 0 ? "it is damaged" : "it is of a later version"));
    return nullptr;
}

}  // namespace

Result<std::string> Queries::answer(const ClusterQuery& query) try {
    client_.set_timeout(query_timeout);
    const auto deadline = BootClock::now() + time_for_all_endpoints;
    for (std::size_t tried = 1;; ++tried) {
        const auto answer = ask(query);
        if (answer) return answer->dump(-1, ' ', false, Json::error_handler_t::replace);
        client_.use_endpoint(++endpoint_);
        if (tried >= endpoints_ || BootClock::now() > deadline)
            return Failure("etcd cannot be asked: " + answer.error());
    }
} catch (const Refused& refused) {
    return api::dump({{"error", refused.cause}, {"code", to_string(refused.code)}}, -1);
}

Result<Json> Queries::ask(const ClusterQuery& query) {
    switch (query.kind) {
        case ClusterQuery::Kind::status: return status();
        case ClusterQuery::Kind::forget: return forget(query.subject, query.all);
        case ClusterQuery::Kind::off_link: return off_link(query);
        case ClusterQuery::Kind::survey: return ask_every_host(client_, keys_, query.subject, stop_);
        case ClusterQuery::Kind::bindings: break;
    }
    return query.subject.empty() ? all_bindings(query) : bindings_of(query);
}

Result<Json> Queries::status() {
    const auto known = client_.list(keys_under(keys_.hosts()));
    if (!known) return Failure(known.error());
    const auto living = client_.list(keys_under(keys_.living()));
    if (!living) return Failure(living.error());
    if (const auto looked = look_for_later_layout(client_, keys_, skipped_); !looked)
        return Failure(looked.error());

    std::map<std::string, Json> hosts;
    const auto host_of = [&](const Entry& entry) -> Json& {
        const auto name =
            printable(cluster::unescaped(Keys::tail_of(entry.key).id).value_or(Keys::tail_of(entry.key).id));
        return hosts
            .try_emplace(name, Json{{"host", name},
                                    {"state", "down"},
                                    {"version", nullptr},
                                    {"behind", nullptr},
                                    {"throttled", nullptr}})
            .first->second;
    };
    for (const auto& entry : *known)
        host_of(entry)["version"] = printable(text_at(read_host_record(entry, skipped_), "savid"));
    std::multimap<std::size_t, Json> conflicts;
    for (const auto& entry : *living) {
        const auto status = read_host_record(entry, skipped_);
        auto& host = host_of(entry);
        host["behind"] = count_at(status, "behind");
        host["throttled"] = count_at(status, "throttled");
        host["state"] = status.is_null()                                ? "unknown"
                        : host["behind"] == 0 && host["throttled"] == 0 ? "in_step"
                                                                        : "behind";
        for (const auto& conflict : member(status, "conflicts")) {
            const auto time = std::min<std::size_t>(count_at(conflict, "time"), UINT32_MAX);
            Json view{{"time", utc_text(WallSecond(std::chrono::seconds(time)))}, {"loser", host["host"]}};
            for (const char* key : {"subject", "network", "port", "winner"})
                view[key] = printable(text_at(conflict, key));
            conflicts.emplace(time, std::move(view));
            if (conflicts.size() > most_shown_conflicts) conflicts.erase(conflicts.begin());
        }
    }
    ClusterReport report;
    skipped_.add_to(report);
    Json answer{{"hosts", Json::array()}, {"conflicts", Json::array()}, {"warnings", report.warnings}};
    for (auto& [name, host] : hosts) answer["hosts"].push_back(std::move(host));
    for (auto& [time, conflict] : conflicts) answer["conflicts"].push_back(std::move(conflict));
    return Result<Json>(std::in_place, std::move(answer));
}

Result<Json> Queries::all_bindings(const ClusterQuery& query) {
    auto range = keys_under(keys_.claims());
    range.first = std::max(range.first, start_of(query));
    const auto pages =
        client_.run(std::array<Operation, 1>{Get{range, Get::What::values, claims_per_answer}});
    if (!pages) return Failure(pages.error());
    const auto& page = pages->front();
    Json rows = Json::array();
    for (const auto& entry : page.entries)
        if (const auto claim = read_claim(entry); !claim)
            skipped_.note(claim.error());
        else if (is_listed(claim->record, query))
            rows.push_back(row_of(claim->record));
    return Result<Json>(
        std::in_place,
        page_of(std::move(rows), page.more && !page.entries.empty() ? page.entries.back().key : ""));
}

/// The ID of a container may look like a MAC, and a guest may have any name.
Result<std::vector<KeyRange>> Queries::indexes_for(const std::string& subject) {
    const auto prefix = Prefix::parse(subject);
    auto ranges = prefix ? keys_.around(*prefix) : std::vector<KeyRange>();
    if (const auto mac = MacAddress::parse(subject)) ranges.push_back(keys_under(keys_.of_mac(*mac)));
    ranges.push_back(keys_under(keys_.of_guest(subject)));
    const auto of_guest = client_.list(ranges.back());
    if (!of_guest) return Failure(of_guest.error());
    std::set<MacAddress> macs;
    for (const auto& entry : *of_guest)
        if (const auto id = cluster::parse_id(Keys::tail_of(entry.key).id);
            id && id->is_mac() && macs.insert(id->mac).second)
            ranges.push_back(keys_under(keys_.of_mac(id->mac)));
    return ranges;
}

Result<Json> Queries::bindings_of(const ClusterQuery& query) {
    const auto ranges = indexes_for(query.subject);
    if (!ranges) return Failure(ranges.error());
    std::vector<Operation> gets;
    for (const auto& [first, end] : *ranges)
        if (const auto start = std::max(first, start_of(query)); start < end)
            gets.emplace_back(Get{{start, end}, Get::What::keys, claims_per_answer + 1});
    const auto pages = client_.run(gets);
    if (!pages) return Failure(pages.error());
    std::set<std::string> keys;
    for (const auto& page : *pages)
        for (const auto& entry : page.entries) keys.insert(entry.key);
    const bool more = keys.size() > claims_per_answer;
    if (more) keys.erase(std::next(keys.begin(), claims_per_answer), keys.end());
    std::set<Keys::Tail> tails;
    for (const auto& key : keys) tails.insert(Keys::tail_of(key));
    const auto claims = fetch_claims(client_, keys_, tails, skipped_);
    if (!claims) return Failure(claims.error());

    const auto prefix = Prefix::parse(query.subject);
    const auto mac = MacAddress::parse(query.subject);
    Json rows = Json::array();
    for (const auto& [tail, claim] : *claims)
        if (const auto& record = claim.record;
            is_listed(record, query) &&
            (record.guest.is(query.subject) || (mac && record.names_mac(*mac)) ||
             (prefix && (prefix->contains(*record.id.prefix) || record.id.prefix->contains(*prefix)))))
            rows.push_back(row_of(record));
    return Result<Json>(std::in_place, page_of(std::move(rows), more ? *keys.rbegin() : ""));
}

Result<Json> Queries::off_link(const ClusterQuery& query) {
    constexpr std::size_t most_keys = 50'000;
    std::vector<Prefix> skipped{Prefix::parse("fe80::/10").value()};
    std::map<std::pair<std::string, std::string>, std::set<Prefix>> found;
    for (const auto& words : query.links) {
        found[{words.at(0), words.at(1)}];
        for (const auto& subnet : std::span(words).subspan(2))
            skipped.push_back(Prefix::parse(subnet).value());
    }
    std::size_t count = 0;
    for (auto range : keys_.outside(std::move(skipped))) {
        for (bool more = true; more && count < most_keys;) {
            const auto pages =
                client_.run(std::array<Operation, 1>{Get{range, Get::What::keys, 4 * claims_per_answer}});
            if (!pages) return Failure(pages.error());
            for (const auto& entry : pages->front().entries) {
                ++count;
                range.first = entry.key + '\0';
                const auto tail = Keys::tail_of(entry.key);
                const auto id = cluster::parse_id(tail.id);
                if (!id || !id->prefix || tail.host == host_) continue;
                if (const auto link = found.find(
                        {cluster::escaped(id->network), id->vlan.is_tagged() ? to_string(id->vlan) : "0"});
                    link != found.end())
                    link->second.insert(*id->prefix);
            }
            more = pages->front().more && !pages->front().entries.empty();
        }
    }
    Json answer{{"complete", count < most_keys}, {"links", Json::array()}};
    for (const auto& words : query.links) {
        auto& list = answer["links"].emplace_back(Json::array());
        for (const auto& prefix : found.at({words.at(0), words.at(1)})) list.push_back(to_string(prefix));
    }
    return Result<Json>(std::in_place, std::move(answer));
}

Result<Json> Queries::forget(const std::string& host, bool if_exists) {
    const auto entries = client_.list(keys_under(keys_.claims_of(host)));
    if (!entries) return Failure(entries.error());
    const auto known = client_.run(std::array<Operation, 1>{Get{{keys_.host(host)}}});
    if (!known) return Failure(known.error());
    if (entries->empty() && known->front().entries.empty() && !if_exists)
        throw Refused{"the cluster has no host " + in_quotes(host), api::ErrorCode::not_found};

    std::vector<Operation> erasures;
    for (const auto& entry : *entries)
        if (const auto claim = read_claim(entry))
            std::ranges::move(erasure_of(keys_, claim->record), std::back_inserter(erasures));
    for (auto range :
         {keys_under(keys_.claims_of(host)), keys_under(keys_.inbox(host)), KeyRange{keys_.host(host)}})
        erasures.emplace_back(Erase{std::move(range)});
    for (std::span<const Operation> left = erasures; !left.empty();) {
        const auto count = std::min(left.size(), most_operations);
        const auto outcome = client_.transact(left.first(count), std::array{Guard{keys_.alive(host)}});
        if (!outcome) return Failure(outcome.error());
        if (!outcome->done)
            throw Refused{
                fmt::format("the host {} is alive. It counts as down {} s after its savid has stopped",
                            in_quotes(host), Syncer::lease_time.count()),
                api::ErrorCode::conflict};
        left = left.subspan(count);
    }
    return Result<Json>(std::in_place, Json{{"host", printable(host)}, {"claims", entries->size()}});
}

}  // namespace savi::etcd

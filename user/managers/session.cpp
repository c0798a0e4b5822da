#include "managers/session.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "api/protocol/import_entry.hpp"
#include "util/text.hpp"

namespace savi::agent {
namespace {

constexpr std::size_t room_in_request = api::max_request_bytes - 512;

/// Spreads the elements of a request's arrays over several requests, in their order.
class Batches {
public:
    explicit Batches(Json head) : head_(std::move(head)) {}

    /// False if it would not even fit alone.
    bool add(const char* key, Json element) {
        const auto size = api::dump(element, -1).size() + 1;
        if (size > room_in_request) return false;
        if (all_.empty() || bytes_ + size > room_in_request) {
            all_.push_back(head_);
            bytes_ = 0;
        }
        bytes_ += size;
        all_.back()[key].push_back(std::move(element));
        return true;
    }
    [[nodiscard]] const std::vector<Json>& all() const { return all_; }

private:
    Json head_;
    std::vector<Json> all_;
    std::size_t bytes_ = 0;
};

PortState::Kind kind_of(const Json& state) {
    if (state == "guarded") return PortState::Kind::guarded;
    if (state == "exempt") return PortState::Kind::exempt;
    return state == "not_covered" ? PortState::Kind::not_covered : PortState::Kind::failed;
}

/// As many as fit in half of a request, and then the number of the rest.
Json unguarded_view(std::span<const UnguardedNic> nics) {
    Json list = Json::array();
    std::size_t bytes = 0;
    for (const auto& each : nics) {
        Json nic{
            {"id", printable(each.guest.id)}, {"name", printable(each.guest.name)}, {"cause", each.cause}};
        bytes += api::dump(nic, -1).size() + 1;
        if (bytes > room_in_request / 2) break;
        list.push_back(std::move(nic));
    }
    if (const auto rest = nics.size() - list.size(); rest > 0)
        list.push_back(
            {{"id", ""}, {"cause", fmt::format("{} more NICs are of kinds that savi cannot guard", rest)}});
    return list;
}

}  // namespace

std::vector<std::string> Declared::further_bridges(const Interfaces& interfaces) const {
    std::set<std::string_view> ports;
    for (const auto& [id, names] : guests) ports.insert(names.begin(), names.end());
    std::map<IfIndex, bool> is_known;
    for (const auto& [index, port] : interfaces.all())
        if (port.is_tap_or_veth())
            is_known.try_emplace(port.master, true).first->second &= ports.contains(port.name);
    std::vector<std::string> found;
    for (const auto& [index, whole] : is_known)
        if (const Interface* bridge = interfaces.find(index);
            whole && bridge != nullptr && bridge->is_bridge() && !bridges.contains(bridge->name))
            found.push_back(bridge->name);
    return found;
}

Result<Session> Session::open(Manager manager, const std::filesystem::path& socket,
                              std::chrono::seconds timeout) {
    auto client = api::Client::connect(socket, timeout);
    if (!client) return Failure(client.error().cause);
    return Session(manager, *std::move(client));
}

Result<StatementResult> Session::state(const ManagerStatement& statement) {
    StatementResult result;
    Batches batches({{"command", "manager state"}, {"manager", to_string(manager_)}});
    for (const auto& id : statement.gone_guests)
        if (is_utf8(id)) batches.add("gone_guests", id);
    for (auto guest : statement.guests) {
        // Its ID still tells the guest from all others.
        if (!is_utf8(guest.label.name) || guest.label.name.size() > max_guest_text_bytes)
            guest.label.name.clear();
        if (!is_utf8(guest.label.id))
            result.problems.push_back(
                {guest.label.id, "the ID " + in_quotes(guest.label.id) + " is not valid UTF-8"});
        else if (!batches.add("guests", api::stated_guest_view(guest)))
            result.problems.push_back(
                {guest.label.id, fmt::format("the guest {} takes more than the {} bytes of a request",
                                             in_quotes(guest.label.shown()), api::max_request_bytes)});
    }
    for (const auto& name : statement.gone_bridges) batches.add("gone_bridges", name);
    for (const auto& name : statement.bridges) batches.add("bridges", name);
    for (const auto& request : batches.all()) {
        const auto answer = client_.ask_json(request);
        if (!answer) return Failure(answer.error());
        for (const auto& problem : answer->at("problems"))
            result.problems.push_back(
                {problem.at("guest").get<std::string>(), problem.at("message").get<std::string>()});
        for (const auto& port : answer->at("ports"))
            result.ports.push_back(
                {port.at("port").get<std::string>(), kind_of(port.at("state")), port.value("cause", "")});
    }
    return result;
}

Result<Declared> Session::declared() {
    Declared known;
    api::Arguments request{{"command", "manager list"}, {"manager", std::string(to_string(manager_))}};
    const auto listed = client_.for_each_row(request, [&](const Json& row) {
        if (row.contains("bridge"))
            known.bridges.insert(row.at("bridge").get<std::string>());
        else
            known.guests[row.at("guest").get<std::string>()] =
                row.at("ports").get<std::vector<std::string>>();
    });
    if (!listed) return Failure(listed.error());
    return known;
}

Result<std::vector<std::string>> Session::import(std::span<const leases::Entry> entries, bool from_server) {
    Batches batches(Json{{"command", "binding import"}});
    std::vector<Prefix> sent;
    for (const auto& entry : entries) {
        api::ImportEntry stated{.prefix = entry.prefix,
                                .port = entry.port,
                                .macs = entry.macs,
                                .method = entry.method,
                                .vlan = entry.vlan.value_or(Vlan{}),
                                .from_server = from_server,
                                .moves = !from_server};
        if (entry.expires)
            stated.lifetime = std::min(*entry.expires - wall_second(), std::chrono::seconds(UINT32_MAX));
        if (stated.lifetime && stated.lifetime->count() <= 0) continue;
        batches.add("bindings", Json::parse(api::import_entry_text(stated)));
        sent.push_back(entry.prefix);
    }
    std::vector<std::string> refusals;
    auto prefix = sent.begin();
    for (const auto& request : batches.all()) {
        const auto results = client_.ask_json(request);
        if (!results) return Failure(results.error());
        for (const auto& each : *results) {
            if (parse_outcome(each.at("outcome").get<std::string>()) >= EntryResult::Outcome::conflict)
                refusals.push_back(
                    fmt::format("{} was not bound: {}", to_string(*prefix), api::text(each.at("note"))));
            ++prefix;
        }
    }
    return refusals;
}

Result<std::size_t> Session::report(bool answers, std::vector<std::string> warnings,
                                    std::span<const UnguardedNic> unguarded) {
    constexpr std::size_t most_warnings = 10;
    constexpr std::size_t longest_warning = 500;
    if (const auto count = warnings.size(); count > most_warnings) {
        warnings.resize(most_warnings);
        warnings.push_back(fmt::format("and {} more warnings", count - most_warnings));
    }
    for (auto& warning : warnings) warning.resize(std::min(warning.size(), longest_warning));
    Json request{{"command", "manager report"},
                 {"manager", to_string(manager_)},
                 {"answers", answers ? "true" : "false"},
                 {"warnings", warnings}};
    if (!unguarded.empty()) request["unguarded"] = unguarded_view(unguarded);
    const auto answer = client_.ask_json(request);
    if (!answer) return Failure(answer.error());
    return answer->at("nics").get<std::size_t>();
}

}  // namespace savi::agent

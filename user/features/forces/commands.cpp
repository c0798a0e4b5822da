// savictl forces
#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "api/request.hpp"
#include "features/forces/feature.hpp"
#include "util/text.hpp"

namespace savi::forces {
namespace {

Json seconds_since(std::optional<Time> time) {
    if (!time) return nullptr;
    return std::chrono::duration_cast<std::chrono::seconds>(BootClock::now() - *time).count();
}

void list_associations(const api::Request& request) {
    Json rows = Json::array();
    for (const auto& [ids, entry] : request.feature<Forces>().tracker().associations()) {
        const auto& association = entry.value;
        rows.push_back({{"ce", to_string(ids.ce)},
                        {"fe", to_string(ids.fe)},
                        {"version", std::to_underlying(association.version)},
                        {"up_for", seconds_since(association.up)},
                        {"discontinuity_ago", seconds_since(association.discontinuity)},
                        {"silent_for", seconds_since(association.last_message)},
                        {"heartbeats_sent", association.heartbeats_sent},
                        {"heartbeats_received", association.heartbeats_received},
                        {"operational_sent", association.operational_sent},
                        {"operational_received", association.operational_received}});
    }
    request.answer(std::move(rows));
}

api::Listing association_listing() {
    const auto cells = [](const Json& row) {
        auto result = api::fields(row, {"ce", "fe", "version", "heartbeats_sent", "heartbeats_received",
                                        "operational_sent", "operational_received"});
        result.push_back(row.at("up_for").is_null() ? "(adopted)" : api::duration(row.at("up_for")));
        return result;
    };
    return {{"CE", "FE", "VERSION", "HB SENT", "HB RECEIVED", "OPER SENT", "OPER RECEIVED", "UP FOR"},
            cells,
            "No associations."};
}

}  // namespace

std::vector<api::Command> Forces::commands() {
    return {{.name = "forces", .help = "ForCES"},
            {.name = "forces associations",
             .help = "List the associations that are up",
             .serve = list_associations,
             .listing = association_listing()}};
}

}  // namespace savi::forces

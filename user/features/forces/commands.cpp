// savictl forces
#include <nlohmann/json.hpp>

#include "api/commands/request.hpp"
#include "features/forces/feature.hpp"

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

}  // namespace

std::vector<api::Command> Forces::commands() {
    return {{"forces", "ForCES"},
            {"forces associations", "List the associations that are up", {}, list_associations}};
}

}  // namespace savi::forces

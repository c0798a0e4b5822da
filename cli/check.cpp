// savictl check
#include <nlohmann/json.hpp>

#include "commands.hpp"
#include "features/config.hpp"

namespace savi::cli {

Result<Exit> check_file(const Invocation& invocation) {
    const auto config = valid(load_config(invocation.value("file")));
    Json answer{
        {"valid", true}, {"bridges", Json::array()}, {"ports", Json::array()}, {"bindings", Json::array()}};
    for (const auto& bridge : config.bridges)
        answer["bridges"].push_back({{"name", bridge.name}, {"trusted", bridge.trusted}});
    for (const auto& port : config.ports) answer["ports"].push_back(port.pattern);
    for (const auto& [port, rows] : config.bindings) {
        for (const auto& [key, binding] : rows) {
            Json macs = Json::array();
            for (const auto& mac : binding.macs) macs.push_back(to_string(mac));
            answer["bindings"].push_back(
                {{"address", to_string(key.prefix)}, {"port", port}, {"macs", macs}});
        }
    }
    for (const auto& feature : config.features) feature->describe(answer);
    answer["warnings"] = config.warnings;
    return invocation.show(answer);
}

}  // namespace savi::cli

#include "features/all.hpp"

#include "features/forces/feature.hpp"
#include "features/map_e/feature.hpp"
#include "features/udplite/feature.hpp"

namespace savi {

Features make_features(const FeatureContext& context) {
    return {std::make_shared<map_e::MapE>(context), std::make_shared<udplite::UdpLite>(context),
            std::make_shared<forces::Forces>(context)};
}

api::CommandTable all_commands() {
    static const auto table = [] {
        auto commands = api::own_commands();
        for (const auto rows : {map_e::MapE::commands, udplite::UdpLite::commands, forces::Forces::commands})
            for (auto& command : rows()) {
                command.only_reads = true;  // a feature is set up by the file alone
                commands.push_back(std::move(command));
            }
        return commands;
    }();
    return table;
}

}  // namespace savi

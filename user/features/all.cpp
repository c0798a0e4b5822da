#include "features/all.hpp"

#include "features/forces/feature.hpp"
#include "features/map_e/feature.hpp"
#include "features/udplite/feature.hpp"
#include "util/files.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

struct FeatureEntry {
    std::shared_ptr<FeatureConfig> (*make_config)();
    std::shared_ptr<Feature> (*make)(const FeatureContext&);
    std::vector<api::Command> (*commands)();
};

template <class Kind>
constexpr FeatureEntry entry_of() {
    return {[]() -> std::shared_ptr<FeatureConfig> { return std::make_shared<typename Kind::Settings>(); },
            [](const FeatureContext& context) -> std::shared_ptr<Feature> {
                return std::make_shared<Kind>(context);
            },
            Kind::commands};
}

constexpr std::array feature_table{entry_of<map_e::MapE>(), entry_of<udplite::UdpLite>(),
                                   entry_of<forces::Forces>()};

}  // namespace

Result<Config> parse_config(std::string_view content, const std::string& file_name) {
    FeatureConfigs configs;
    for (const auto& entry : feature_table) configs.push_back(entry.make_config());
    return parse_config(content, file_name, std::move(configs));
}

Result<Config> load_config(const std::filesystem::path& file) {
    const auto content = read_file(file, max_config_mebibytes);
    if (!content) return Failure(content.error());
    return parse_config(*content, printable(file.string()));
}

Features make_features(const FeatureContext& context) {
    Features features;
    for (const auto& entry : feature_table) features.push_back(entry.make(context));
    return features;
}

api::CommandTable all_commands() {
    static const auto table = [] {
        auto commands = api::own_commands();
        for (const auto& entry : feature_table)
            std::ranges::move(entry.commands(), std::back_inserter(commands));
        return commands;
    }();
    return table;
}

}  // namespace savi

// The [[map_e]] sections of the file.
#pragma once

#include "config/config.hpp"
#include "features/map_e/domain.hpp"

namespace savi::map_e {

struct Sections : FeatureConfig {
    struct Section {
        std::string pattern;
        std::shared_ptr<const Domain> domain;
    };

    std::vector<Section> all;

    /// The domain of the first section that matches, if any.
    [[nodiscard]] std::shared_ptr<const Domain> find(const std::string& interface) const;

    void read(TomlSection& top) override;
    void add_checks(const std::string& interface, Checks& checks) const override;
    void describe(nlohmann::ordered_json& summary) const override;
};

}  // namespace savi::map_e

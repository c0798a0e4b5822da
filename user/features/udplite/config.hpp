// The [udplite] section of the file.
#pragma once

#include "config/config.hpp"
#include "features/udplite/model.hpp"

namespace savi::udplite {

struct Sections : FeatureConfig {
    static constexpr std::size_t max_minimums = 4096;

    std::vector<std::string> interfaces;
    /// By destination port.
    std::map<PortNumber, Coverage> minimum;

    void read(TomlSection& top) override;
    void add_checks(const std::string& interface, Checks& checks) const override;
};

}  // namespace savi::udplite

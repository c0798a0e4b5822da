// The [forces] section of the file.
#pragma once

#include "config/config.hpp"
#include "features/forces/tracker.hpp"

namespace savi::forces {

struct Sections : FeatureConfig {
    std::vector<std::string> interfaces;
    Options options;

    void read(TomlSection& top) override;
    void add_checks(const std::string& interface, Checks& checks) const override;
};

}  // namespace savi::forces

// The [forces] section of the file.
#pragma once

#include "config/config.hpp"

namespace savi::forces {

enum class Notifications : std::uint8_t { none, plain, stats };

struct Options {
    std::size_t max_associations = 1024;
    Duration silence = std::chrono::seconds(300);
    Notifications notifications = Notifications::plain;
    bool operator==(const Options&) const = default;
};

struct Sections : FeatureConfig {
    std::vector<std::string> interfaces;
    Options options;

    void read(TomlSection& top) override;
    void add_checks(const std::string& interface, Checks& checks) const override;
};

}  // namespace savi::forces

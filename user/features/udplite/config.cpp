#include "features/udplite/config.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "config/config_sections.hpp"

namespace savi::udplite {
namespace {

Result<Coverage> parse_coverage(std::string_view text) {
    const auto word = lower_case(trimmed(text));
    if (word == "full" || word == "0") return Coverage::full;
    const auto octets = number<Coverage>(8, UINT16_MAX)(text);
    return octets ? octets : Failure(octets.error() + ", or 'full'");
}

void read_section(TomlSection& section, Sections& config) {
    read_names(section, "interfaces", config.interfaces);
    section.tables("minimum", [&](TomlSection& entry) {
        PortNumber port{};
        Coverage least{};
        entry.need("port", port, number<PortNumber>(1, UINT16_MAX));
        entry.need("coverage", least, parse_coverage);
        if (!config.minimum.try_emplace(port, least).second && !entry.has_faults())
            entry.fault("port", "it has a minimum already");
    });
    if (config.minimum.size() > Sections::max_minimums)
        section.fault("minimum", fmt::format("more than {} ports", Sections::max_minimums));
}

}  // namespace

void Sections::read(TomlSection& top) {
    top.table("udplite", [this](TomlSection& section) { read_section(section, *this); });
}

void Sections::add_checks(const std::string& interface, Checks& checks) const {
    checks.udplite = checks.udplite_for_host = matches_any(interfaces, interface);
}

}  // namespace savi::udplite

#include "features/forces/config.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "config/config_sections.hpp"

namespace savi::forces {
namespace {

Result<Notifications> parse_notifications(std::string_view text) {
    const auto word = lower_case(trimmed(text));
    if (word == "plain") return Notifications::plain;
    if (word == "stats") return Notifications::stats;
    if (word == "none") return Notifications::none;
    return Failure(in_quotes(text) + " is not one of 'plain', 'stats' and 'none'");
}

void read_section(TomlSection& section, Sections& config) {
    auto& options = config.options;
    read_names(section, "interfaces", config.interfaces);
    section.get("max_associations", options.max_associations, number(1, 16384));
    section.get("silence", options.silence, span_of(std::chrono::seconds(1), 0, 31 * 86400));
    section.get("notifications", options.notifications, parse_notifications);
    if (options.silence == Duration{}) options.silence = forever;
}

}  // namespace

void Sections::read(TomlSection& top) {
    top.table("forces", [this](TomlSection& section) { read_section(section, *this); });
}

void Sections::add_checks(const std::string& interface, Checks& checks) const {
    checks.forces = matches_any(interfaces, interface);
}

}  // namespace savi::forces

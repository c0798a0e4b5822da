// What the readers of the file's sections share.
#pragma once

#include <utility>

#include "config/config.hpp"
#include "config/toml_section.hpp"
#include "util/text.hpp"

namespace savi {

/// A parser of whole numbers in a range, which gives them as T.
template <class T = std::uint32_t>
auto number(std::uint32_t least, std::uint32_t most) {
    return [=](std::string_view text) -> Result<T> {
        const auto value = parse_whole_number(text, least, most);
        if (!value) return Failure(value.error());
        return static_cast<T>(*value);
    };
}

inline auto span_of(Duration unit, std::uint32_t least, std::uint32_t most) {
    return [=](std::string_view text) -> Result<Duration> {
        const auto count = parse_whole_number(text, least, most);
        if (!count) return Failure(count.error());
        return unit * *count;
    };
}

inline void read_names(TomlSection& section, std::string_view key, std::vector<std::string>& names) {
    section.values(key, [&](std::string_view text) -> Result<> {
        const auto name = parse_interface_glob(text);
        if (!name) return Failure(name.error());
        names.push_back(*name);
        return {};
    });
    if (std::cmp_greater(std::ranges::count_if(names, is_glob), most_globs))
        section.fault(key, "more than " + std::to_string(most_globs) + " names are globs");
}

/// For a file that is opened by another process, in whatever directory that runs.
Result<std::string> parse_absolute_path(std::string_view text);
/// Of a host or a network.
Result<std::string> parse_cluster_name(std::string_view text);

void read_setting(TomlSection& section, const SettingInfo& info, std::optional<Family> family,
                  PortLayer& layer);
/// [[profile]], [[port]] and [[guest]].
void read_setting_sections(TomlSection& top, Config& config);
void read_managers(TomlSection& top, Config& config);
void read_cluster(TomlSection& section, Config& config);

}  // namespace savi

// What the readers of the file's sections share.
#pragma once

#include <utility>

#include "net/text.hpp"
#include "settings/config.hpp"
#include "settings/toml_section.hpp"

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

inline Result<std::string> one_name(std::string_view text) {
    return parse_interface_name(text, false);
}

inline Result<std::string> name_or_glob(std::string_view text) {
    return parse_interface_name(text, true);
}

inline void read_names(TomlSection& section, std::string_view key, std::vector<std::string>& names) {
    section.values(key, [&](std::string_view text) -> Result<> {
        const auto name = name_or_glob(text);
        if (!name) return Failure(name.error());
        names.push_back(*name);
        return {};
    });
}

void read_map_e(TomlSection& section, Config& config);
void read_udplite(TomlSection& section, Config& config);
void read_forces(TomlSection& section, Config& config);

}  // namespace savi

// Where a binding comes from.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>
#include <utility>

namespace savi {

/// The pinned maps hold the number and the database the name, so neither ever changes.
enum class Source : std::uint8_t {
    snooping = 1,
    file,
    savictl,
    snmp,
    imported,
    guest,
    cluster,
    guest_binding
};

struct SourceInfo {
    Source source;
    std::string_view name;
    /// A source cannot change or delete the bindings of a source with higher precedence.
    std::uint8_t precedence = 0;
    /// If false, the source restates its bindings at each start, and whenever their port appears.
    bool stored = true;
    /// The source's bindings ignore quotas, and are installed even while their method is off.
    bool unconditional = false;
    /// For the error shown when another source tries to change such a binding.
    std::string_view description;
    std::string_view how_to_change;
};

inline constexpr std::array binding_sources{
    SourceInfo{.source = Source::snooping, .name = "snooping"},
    SourceInfo{.source = Source::file,
               .name = "file",
               .precedence = 3,
               .stored = false,
               .unconditional = true,
               .description = "the configuration file",
               .how_to_change = "change it there, and reload"},
    SourceInfo{.source = Source::savictl, .name = "savictl"},
    SourceInfo{.source = Source::snmp, .name = "snmp"},
    SourceInfo{.source = Source::imported, .name = "import"},
    SourceInfo{.source = Source::guest,
               .name = "guest",
               .precedence = 1,
               .stored = false,
               .unconditional = true,
               .description = "the declaration of a guest",
               .how_to_change = "change it with 'savictl guest set'"},
    SourceInfo{.source = Source::cluster, .name = "cluster"},
    SourceInfo{.source = Source::guest_binding,
               .name = "guest_binding",
               .precedence = 2,
               .stored = false,
               .unconditional = true,
               .description = "'savictl binding add --guest'",
               .how_to_change = "remove it with 'savictl binding del --guest'"},
};

constexpr const SourceInfo& info_of(Source source) {
    return binding_sources.at(std::to_underlying(source) - 1U);
}

constexpr std::string_view to_string(Source source) {
    return info_of(source).name;
}

constexpr bool outranks(Source one, Source other) {
    return info_of(one).precedence > info_of(other).precedence;
}

constexpr std::optional<Source> parse_source(std::string_view name) {
    for (const auto& info : binding_sources)
        if (info.name == name) return info.source;
    return std::nullopt;
}

}  // namespace savi

// The table of bpf/drop_reasons.h, in the model's types.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <string_view>
#include <utility>

#include "drop_reasons.h"

namespace savi {

enum class DropReason : std::uint8_t {
#define SAVI_ENUMERATOR(number, bpf_name, name, ...) name = (number),
    SAVI_DROP_REASONS(SAVI_ENUMERATOR)
#undef SAVI_ENUMERATOR
};

enum class DropCategory : std::uint8_t {
    no_binding,
    unreadable,
    link_layer,
    savi,
    map_e_ipv4,
    map_e_ipv6,
    udplite
};

/// Numbered as the notifications of SAVI-LINUX-MIB.
enum class AlertType : std::uint8_t {
    none,
    spoofing,
    rogue_server,
    rogue_router,
    port_full,
    table_full,
    collision,
    mac_conflict,
    mac_limit,
    bpdu
};

struct DropReasonInfo {
    DropReason reason;
    std::string_view name;
    DropCategory category;
    AlertType alert;
    std::string_view meaning;
};

inline constexpr std::array drop_reasons{
#define SAVI_ROW(number, bpf_name, name, category, alert, meaning) \
    DropReasonInfo{DropReason::name, #name, DropCategory::category, AlertType::alert, meaning},
    SAVI_DROP_REASONS(SAVI_ROW)
#undef SAVI_ROW
};

constexpr const DropReasonInfo& info_of(DropReason reason) {
    return drop_reasons.at(std::to_underlying(reason) - 1U);
}

static_assert(std::ranges::all_of(drop_reasons, [](const auto& row) { return &info_of(row.reason) == &row; }),
              "the reasons are numbered from 1, in order");

/// Whether a binding would have let the frame pass.
constexpr bool lacks_binding(DropReason reason) {
    return info_of(reason).category == DropCategory::no_binding;
}

constexpr bool is_map_e(DropReason reason) {
    const auto category = info_of(reason).category;
    return category == DropCategory::map_e_ipv4 || category == DropCategory::map_e_ipv6;
}

constexpr bool is_savi(DropReason reason) {
    const auto category = info_of(reason).category;
    return category == DropCategory::no_binding || category == DropCategory::unreadable ||
           category == DropCategory::link_layer || category == DropCategory::savi;
}

}  // namespace savi

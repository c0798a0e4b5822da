// The settings of a port, under the names that the file, savictl and the database all use.
#pragma once

#include <array>
#include <map>
#include <optional>

#include "net/address.hpp"

namespace savi {

inline constexpr std::uint32_t max_capacity = 1'000'000;

enum class PortSetting : std::uint8_t {
    trust,
    dhcp_trust,
    dhcp_snooping,
    data_snooping,
    validating,
    max_bindings,
    mode,
    rate_limit,
};

/// A flag is 0 or 1, and so is the mode, with 1 for monitor.
enum class SettingValue : std::uint32_t { off = 0, on = 1 };
constexpr SettingValue to_value(bool flag) {
    return flag ? SettingValue::on : SettingValue::off;
}

struct SettingInfo {
    enum class Kind : std::uint8_t { flag, number, mode };

    PortSetting setting;
    std::string_view name;
    Kind kind;
    bool per_family;
    std::string_view help;
    std::uint32_t least = 0;
    std::uint32_t most = 1;
};

inline constexpr std::array port_settings{
    SettingInfo{PortSetting::trust, "trust", SettingInfo::Kind::flag, true,
                "Pass everything, and believe its servers and routers"},
    SettingInfo{PortSetting::dhcp_trust, "dhcp_trust", SettingInfo::Kind::flag, true,
                "Believe DHCP server messages from it"},
    SettingInfo{PortSetting::dhcp_snooping, "dhcp_snooping", SettingInfo::Kind::flag, true,
                "Bind the leases of its clients"},
    SettingInfo{PortSetting::data_snooping, "data_snooping", SettingInfo::Kind::flag, true,
                "Kept and shown, with no effect in this version"},
    SettingInfo{PortSetting::validating, "validating", SettingInfo::Kind::flag, true,
                "Drop what comes from unbound sources"},
    SettingInfo{PortSetting::max_bindings, "max_bindings", SettingInfo::Kind::number, true,
                "The most bindings for each IP version", 0, max_capacity},
    SettingInfo{PortSetting::mode, "mode", SettingInfo::Kind::mode, false, "Drop, or only count"},
    SettingInfo{PortSetting::rate_limit, "rate_limit", SettingInfo::Kind::number, false,
                "DHCP or DAD messages a second", 1, 1'000'000},
};

constexpr const SettingInfo& info_of(PortSetting setting) {
    return port_settings.at(static_cast<std::size_t>(setting));
}
const SettingInfo* find_setting(std::string_view name);

/// RFC 7513 section 4.2.6: what a trusted port cannot also be.
inline constexpr std::array excluded_by_trust{PortSetting::dhcp_snooping, PortSetting::data_snooping,
                                              PortSetting::validating};

Result<SettingValue> parse_setting(const SettingInfo& info, std::string_view text);
std::string format_setting(const SettingInfo& info, SettingValue value);
Result<bool> parse_flag(std::string_view text);

/// The settings that one source gives for a port.
class PortLayer {
public:
    using Key = std::pair<PortSetting, Family>;

    /// With no family, or for a setting that has none, it sets both.
    void set(PortSetting setting, std::optional<Family> family, SettingValue value);
    [[nodiscard]] std::optional<SettingValue> get(PortSetting setting, Family family) const;
    /// The other's settings win.
    void merge(const PortLayer& other);
    [[nodiscard]] const std::map<Key, SettingValue>& values() const { return values_; }
    bool operator==(const PortLayer&) const = default;

private:
    std::map<Key, SettingValue> values_;
};

std::string trust_conflict(PortSetting setting, Family family);

}  // namespace savi

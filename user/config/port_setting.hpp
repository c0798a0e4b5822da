// The settings of a port, under the names that the file, savictl and the database all use.
#pragma once

#include <array>
#include <map>
#include <optional>
#include <vector>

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
    mac_guard,
    max_macs,
    block_bpdu,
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
    Kind kind = Kind::flag;
    /// Otherwise it has one value for both IP versions.
    bool per_family = true;
    std::string_view help;
    SettingValue by_default = SettingValue::off;
    std::uint32_t least = 0;
    std::uint32_t most = 1;
};

inline constexpr std::array port_settings{
    SettingInfo{.setting = PortSetting::trust,
                .name = "trust",
                .help = "Pass everything, and believe its servers and routers"},
    SettingInfo{.setting = PortSetting::dhcp_trust,
                .name = "dhcp_trust",
                .help = "Believe DHCP server messages from it"},
    SettingInfo{.setting = PortSetting::dhcp_snooping,
                .name = "dhcp_snooping",
                .help = "Bind the leases of its clients",
                .by_default = SettingValue::on},
    SettingInfo{.setting = PortSetting::data_snooping,
                .name = "data_snooping",
                .help = "Ask the leasequery servers about a source that has no binding"},
    SettingInfo{.setting = PortSetting::validating,
                .name = "validating",
                .help = "Drop what comes from unbound sources",
                .by_default = SettingValue::on},
    SettingInfo{.setting = PortSetting::max_bindings,
                .name = "max_bindings",
                .kind = SettingInfo::Kind::number,
                .help = "The most bindings for each IP version",
                .by_default = SettingValue{256},
                .most = max_capacity},
    SettingInfo{.setting = PortSetting::mode,
                .name = "mode",
                .kind = SettingInfo::Kind::mode,
                .per_family = false,
                .help = "Drop, or only count"},
    SettingInfo{.setting = PortSetting::rate_limit,
                .name = "rate_limit",
                .kind = SettingInfo::Kind::number,
                .per_family = false,
                .help = "DHCP or DAD messages a second",
                .by_default = SettingValue{100},
                .least = 1,
                .most = 1'000'000},
    SettingInfo{.setting = PortSetting::mac_guard,
                .name = "mac_guard",
                .per_family = false,
                .help = "Drop frames whose source MAC is another's",
                .by_default = SettingValue::on},
    SettingInfo{.setting = PortSetting::max_macs,
                .name = "max_macs",
                .kind = SettingInfo::Kind::number,
                .per_family = false,
                .help = "The most source MACs, or 0 to leave that to max_bindings",
                .most = max_capacity},
    SettingInfo{.setting = PortSetting::block_bpdu,
                .name = "block_bpdu",
                .per_family = false,
                .help = "Drop its spanning tree BPDUs"},
};

constexpr const SettingInfo& info_of(PortSetting setting) {
    return port_settings.at(static_cast<std::size_t>(setting));
}
const SettingInfo* find_setting(std::string_view name);

/// RFC 7513 section 4.2.6: what a trusted port cannot also be.
inline constexpr std::array excluded_by_trust{PortSetting::dhcp_snooping, PortSetting::data_snooping,
                                              PortSetting::validating};

/// Whether the value lets frames pass that the other would drop.
bool loosens(PortSetting setting, SettingValue value, SettingValue other);

Result<SettingValue> parse_setting(const SettingInfo& info, std::string_view text);
std::string format_setting(const SettingInfo& info, SettingValue value);
Result<bool> parse_flag(std::string_view text);

/// A stored setting that this version does not know, as the database has it.
struct UnknownSetting {
    std::string family;
    std::string name;
    std::string value;
    bool operator==(const UnknownSetting&) const = default;
};

/// The settings that one section of the file, or the changes at run time, give for a port.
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

    /// They have no effect, and are stored again for the version that knows them.
    std::vector<UnknownSetting> unknown;

private:
    std::map<Key, SettingValue> values_;
};

std::string trust_conflict(PortSetting setting, Family family);

}  // namespace savi

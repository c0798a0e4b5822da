// The settings of a port, under the names that the file, savictl and the database all use.
#pragma once

#include <array>
#include <map>
#include <optional>
#include <vector>

#include "core/model/port_policy.hpp"

namespace savi {

inline constexpr std::uint32_t max_capacity = 1'000'000;

enum class PortSetting : std::uint8_t {
#define SAVI_ENUMERATOR(name, ...) name,
    SAVI_FAMILY_SETTINGS(SAVI_ENUMERATOR) SAVI_WHOLE_PORT_SETTINGS(SAVI_ENUMERATOR)
#undef SAVI_ENUMERATOR
};

/// A flag is 0 or 1, and so is the mode, with 1 for monitor. The others are numbered as in the model.
enum class SettingValue : std::uint32_t { off = 0, on = 1 };
constexpr SettingValue to_value(bool flag) {
    return flag ? SettingValue::on : SettingValue::off;
}

/// A row of bpf/port_settings.h.
struct SettingInfo {
    enum class Kind : std::uint8_t { flag, number, mode, adverts, subscribers };
    enum class Stricter : std::uint8_t { lower, higher, lower_but_zero, neither };

    PortSetting setting;
    std::string_view name;
    Kind kind;
    /// Otherwise it has one value for both IP versions.
    bool per_family;
    SettingValue by_default;
    std::uint32_t least;
    std::uint32_t most;
    Stricter stricter;
    std::string_view help;
};

#define SAVI_ROW(per_family, name, kind, by_default, least, most, stricter, help, ...) \
    SettingInfo{PortSetting::name,                                                     \
                #name,                                                                 \
                SettingInfo::Kind::kind,                                               \
                per_family,                                                            \
                SettingValue{by_default},                                              \
                least,                                                                 \
                most,                                                                  \
                SettingInfo::Stricter::stricter,                                       \
                help},
#define SAVI_FAMILY_ROW(...) SAVI_ROW(true, __VA_ARGS__)
#define SAVI_WHOLE_PORT_ROW(...) SAVI_ROW(false, __VA_ARGS__)
inline constexpr std::array port_settings{SAVI_FAMILY_SETTINGS(SAVI_FAMILY_ROW)
                                              SAVI_WHOLE_PORT_SETTINGS(SAVI_WHOLE_PORT_ROW)};
#undef SAVI_WHOLE_PORT_ROW
#undef SAVI_FAMILY_ROW
#undef SAVI_ROW

constexpr const SettingInfo& info_of(PortSetting setting) {
    return port_settings.at(static_cast<std::size_t>(setting));
}
const SettingInfo* find_setting(std::string_view name);

SettingValue value_in(const PortPolicy& policy, PortSetting setting, Family family);

/// RFC 7513 section 4.2.6: what a trusted port cannot also be.
inline constexpr std::array excluded_by_trust{PortSetting::dhcp_snooping, PortSetting::data_snooping,
                                              PortSetting::validating};

/// Whether the value lets frames pass that the other would drop.
bool loosens(PortSetting setting, SettingValue value, SettingValue other);
/// Whether the value is meant for one guest: it is neither the other, nor stricter than that.
inline bool is_privilege(PortSetting setting, SettingValue value, SettingValue other) {
    return value != other &&
           !loosens(setting, /*value=*/other, /*other=*/value);  // NOLINT(*-suspicious-call-argument)
}

Result<SettingValue> parse_setting(const SettingInfo& info, std::string_view text);
std::string format_setting(const SettingInfo& info, SettingValue value);
Result<bool> parse_flag(std::string_view text);

/// As the value of `profile`: the profiles of weaker settings do not apply.
inline constexpr std::string_view no_profile = "none";
Result<std::string> parse_profile_name(std::string_view text);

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
    void erase(const Key& key) { values_.erase(key); }
    /// The other's settings win.
    void merge(const PortLayer& other);
    [[nodiscard]] const std::map<Key, SettingValue>& values() const { return values_; }
    bool operator==(const PortLayer&) const = default;

    /// Its settings apply beneath those of the layer itself. Empty if the layer names none.
    std::string profile;
    /// They have no effect, and are stored again for the version that knows them.
    std::vector<UnknownSetting> unknown;

private:
    std::map<Key, SettingValue> values_;
};

/// As "quarantine=true ipv6.max_bindings=8", without the profile. A word that is not understood is skipped.
std::string layer_text(const PortLayer& layer);
PortLayer parse_layer_text(std::string_view text);

std::string trust_conflict(PortSetting setting, Family family);

}  // namespace savi

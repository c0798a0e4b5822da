#include "config/port_setting.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "util/text.hpp"

namespace savi {
namespace {

constexpr std::array<std::string_view, 3> advert_names{"none", "routes", "all"};

}  // namespace

const SettingInfo* find_setting(std::string_view name) {
    for (const auto& info : port_settings)
        if (info.name == name) return &info;
    return nullptr;
}

SettingValue value_in(const PortPolicy& policy, PortSetting setting, Family family) {
#define SAVI_OF_FAMILY(name, ...) static_cast<SettingValue>(policy[family].name),
#define SAVI_OF_PORT(name, ...) static_cast<SettingValue>(policy.name),
    return std::array{SAVI_FAMILY_SETTINGS(SAVI_OF_FAMILY) SAVI_WHOLE_PORT_SETTINGS(SAVI_OF_PORT)}.at(
        std::to_underlying(setting));
#undef SAVI_OF_PORT
#undef SAVI_OF_FAMILY
}

bool loosens(PortSetting setting, SettingValue value, SettingValue other) {
    using enum SettingInfo::Stricter;
    switch (info_of(setting).stricter) {
        case lower: return value > other;
        case higher: return value < other;
        case lower_but_zero:
            return other != SettingValue::off && (value == SettingValue::off || value > other);
        case neither: break;
    }
    return false;
}

Result<bool> parse_flag(std::string_view text) {
    const auto word = lower_case(trimmed(text));
    if (word == "true" || word == "on" || word == "yes" || word == "1") return true;
    if (word == "false" || word == "off" || word == "no" || word == "0") return false;
    return Failure(in_quotes(text) + " is not true or false");
}

Result<SettingValue> parse_setting(const SettingInfo& info, std::string_view text) {
    const auto word = lower_case(trimmed(text));
    if (info.kind == SettingInfo::Kind::flag) {
        const auto flag = parse_flag(text);
        return flag ? Result<SettingValue>(to_value(*flag)) : Failure(flag.error());
    }
    if (info.kind == SettingInfo::Kind::mode) {
        if (word == "enforce" || word == "monitor") return to_value(word == "monitor");
        return Failure(in_quotes(text) + " is not a mode: use 'enforce' or 'monitor'");
    }
    if (info.kind == SettingInfo::Kind::adverts) {
        const auto* found = std::ranges::find(advert_names, word);
        if (found != advert_names.end()) return static_cast<SettingValue>(found - advert_names.begin());
        return Failure(in_quotes(text) + " is not one of 'none', 'routes' and 'all'");
    }
    if (info.kind == SettingInfo::Kind::subscribers) {
        if (word == "port" || word == "vlan") return to_value(word == "vlan");
        return Failure(in_quotes(text) + " is neither 'port' nor 'vlan'");
    }
    const auto number = parse_whole_number(text, info.least, info.most);
    return number ? Result<SettingValue>(SettingValue{*number}) : Failure(number.error());
}

std::string format_setting(const SettingInfo& info, SettingValue value) {
    if (info.kind == SettingInfo::Kind::flag) return value == SettingValue::on ? "true" : "false";
    if (info.kind == SettingInfo::Kind::mode) return value == SettingValue::on ? "monitor" : "enforce";
    if (info.kind == SettingInfo::Kind::subscribers) return value == SettingValue::on ? "vlan" : "port";
    if (info.kind == SettingInfo::Kind::adverts)
        return std::string(advert_names.at(std::to_underlying(value)));
    return std::to_string(std::to_underlying(value));
}

Result<std::string> parse_profile_name(std::string_view text) {
    constexpr std::size_t longest = 32;
    auto name = lower_case(trimmed(text));
    if (name.empty() || name.size() > longest ||
        name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_-") != std::string::npos)
        return Failure(fmt::format("{} is not the name of a profile: 1 to {} letters, digits, '-' and '_'",
                                   in_quotes(text), longest));
    return name;
}

std::string layer_text(const PortLayer& layer) {
    std::string text;
    for (const auto& [key, value] : layer.values()) {
        const auto& info = info_of(key.first);
        if (!info.per_family && key.second != Family::ipv4) continue;
        text += fmt::format("{}{}{}={}", text.empty() ? "" : " ",
                            info.per_family ? std::string(to_string(key.second)) + '.' : "", info.name,
                            format_setting(info, value));
    }
    return text;
}

PortLayer parse_layer_text(std::string_view text) {
    PortLayer layer;
    for (const auto word : words(text)) {
        const auto parts = split(word, ".=");
        const SettingInfo* info = parts.size() >= 2 ? find_setting(parts[parts.size() - 2]) : nullptr;
        const auto value = info != nullptr ? parse_setting(*info, parts.back()) : Failure("");
        for (const auto family : families)
            if (value && (parts.size() == 2 || parts.front() == to_string(family)))
                layer.set(info->setting, family, *value);
    }
    return layer;
}

void PortLayer::set(PortSetting setting, std::optional<Family> family, SettingValue value) {
    for (const auto each : families)
        if (family.value_or(each) == each || !info_of(setting).per_family) values_[{setting, each}] = value;
}

std::optional<SettingValue> PortLayer::get(PortSetting setting, Family family) const {
    const auto found = values_.find({setting, family});
    return found == values_.end() ? std::nullopt : std::optional(found->second);
}

void PortLayer::merge(const PortLayer& other) {
    if (!other.profile.empty()) profile = other.profile;
    for (const auto& [key, value] : other.values_) {
        values_[key] = value;
        std::erase_if(unknown, [&](const UnknownSetting& stored) {
            return stored.name == info_of(key.first).name && stored.family == to_string(key.second);
        });
    }
}

std::string trust_conflict(PortSetting setting, Family family) {
    return fmt::format("a trusted port cannot also have {} for {} (RFC 7513 section 4.2.6)",
                       info_of(setting).name, to_string(family));
}

}  // namespace savi

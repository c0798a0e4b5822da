#include "config/port_setting.hpp"

#include <fmt/core.h>

#include <utility>

#include "util/text.hpp"

namespace savi {

const SettingInfo* find_setting(std::string_view name) {
    for (const auto& info : port_settings)
        if (info.name == name) return &info;
    return nullptr;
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
    const auto number = parse_whole_number(text, info.least, info.most);
    return number ? Result<SettingValue>(SettingValue{*number}) : Failure(number.error());
}

std::string format_setting(const SettingInfo& info, SettingValue value) {
    if (info.kind == SettingInfo::Kind::flag) return value == SettingValue::on ? "true" : "false";
    if (info.kind == SettingInfo::Kind::mode) return value == SettingValue::on ? "monitor" : "enforce";
    return std::to_string(std::to_underlying(value));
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

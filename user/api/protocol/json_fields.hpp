// Typed access to the fields of a request. Each function throws BadRequest for an invalid field.
#pragma once

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "api/protocol/messages.hpp"

namespace savi::api {

/// Null if the field is missing or null.
inline const Json* field_in(const Json& object, const char* key, Json::value_t type,
                            std::string_view type_name) {
    const auto found = object.find(key);
    if (found == object.end() || found->is_null()) return nullptr;
    if (found->type() != type) throw BadRequest{fmt::format("'{}' must be {}", key, type_name)};
    return &*found;
}

inline std::string_view text_in(const Json& object, const char* key,
                                std::optional<std::string_view> otherwise = std::nullopt) {
    const Json* found = field_in(object, key, Json::value_t::string, "a string");
    if (found == nullptr && !otherwise) throw BadRequest{fmt::format("'{}' is missing", key)};
    return found != nullptr ? std::string_view(found->get_ref<const std::string&>()) : *otherwise;
}

inline bool flag_in(const Json& object, const char* key) {
    const Json* found = field_in(object, key, Json::value_t::boolean, "true or false");
    return found != nullptr && found->get<bool>();
}

inline std::optional<std::uint32_t> number_in(const Json& object, const char* key, std::uint32_t least) {
    const Json* found = field_in(object, key, Json::value_t::number_unsigned, "a whole number");
    if (found == nullptr) return std::nullopt;
    const auto number = found->get<std::uint64_t>();
    if (number < least || number > UINT32_MAX)
        throw BadRequest{fmt::format("'{}' must be from {} to {}", key, least, UINT32_MAX)};
    return static_cast<std::uint32_t>(number);
}

/// An empty array if the field is missing.
inline const Json& array_in(const Json& object, const char* key) {
    static const Json none = Json::array();
    const Json* found = field_in(object, key, Json::value_t::array, "an array");
    return found != nullptr ? *found : none;
}

inline std::vector<std::string_view> texts_in(const Json& object, const char* key) {
    std::vector<std::string_view> texts;
    for (const auto& each : array_in(object, key)) {
        if (!each.is_string()) throw BadRequest{fmt::format("'{}' must hold strings", key)};
        texts.emplace_back(each.get_ref<const std::string&>());
    }
    return texts;
}

}  // namespace savi::api

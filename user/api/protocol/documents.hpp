// JSON from a manager or from etcd, in which any field may be missing or of another type.
#pragma once

#include <nlohmann/json.hpp>

#include "util/result.hpp"

namespace savi {

/// Keys are sorted, since ordered_json takes quadratic time to parse a large object.
using Document = nlohmann::json;

inline Result<Document> parse_document(std::string_view text) {
    constexpr int deepest = 64;
    bool too_deep = false;
    const auto shallow = [&](int depth, Document::parse_event_t /*event*/, Document& /*parsed*/) {
        too_deep |= depth > deepest;
        return !too_deep;
    };
    auto parsed = Document::parse(text, shallow, false);
    if (too_deep || parsed.is_discarded()) return Failure("this is not valid JSON, or is nested too deeply");
    return Result<Document>(std::in_place, std::move(parsed));
}

/// JSON null if the key is missing.
inline const Document& member(const Document& object, std::string_view key) {
    static const Document none;
    const auto found = object.find(key);
    return found != object.end() ? *found : none;
}

/// Empty if the key is missing or its value is not a string.
inline std::string text_at(const Document& object, const std::string& key) {
    const auto& value = member(object, key);
    return value.is_string() ? value.get<std::string>() : "";
}

}  // namespace savi

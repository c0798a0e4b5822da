#include "api/protocol/import_entry.hpp"

#include <fmt/core.h>

#include "api/protocol/json_fields.hpp"
#include "util/text.hpp"

namespace savi {

constexpr std::array<std::string_view, 6> outcome_names{"bound",    "waiting", "present",
                                                        "conflict", "no_room", "refused"};

std::string_view to_string(EntryResult::Outcome outcome) {
    return outcome_names.at(std::to_underlying(outcome));
}

std::optional<EntryResult::Outcome> parse_outcome(std::string_view name) {
    const auto* found = std::ranges::find(outcome_names, name);
    if (found == outcome_names.end()) return std::nullopt;
    return static_cast<EntryResult::Outcome>(found - outcome_names.begin());
}

namespace api {

/// Formatted directly, since an import may have a million entries. Only the port can need escaping.
std::string import_entry_text(const ImportEntry& entry) {
    auto text = fmt::format(R"({{"address":"{}","port":{})", to_string(entry.prefix), dump(entry.port, -1));
    for (const auto& mac : entry.macs)
        text.append(&mac == entry.macs.data() ? R"(,"macs":[")" : R"(",")").append(to_string(mac));
    if (!entry.macs.empty()) text += R"("])";
    if (entry.method != Method::manual) text += fmt::format(R"(,"method":"{}")", to_string(entry.method));
    if (entry.vlan.is_tagged()) text += fmt::format(R"(,"vlan":"{}")", to_string(entry.vlan));
    if (entry.lifetime) text += fmt::format(R"(,"lifetime":{})", entry.lifetime->count());
    if (entry.from_server) text += R"(,"from_server":true)";
    if (entry.moves) text += R"(,"moves":true)";
    if (entry.earlier_on_port != 0) text += fmt::format(R"(,"earlier":{})", entry.earlier_on_port);
    return text + '}';
}

Result<ImportEntry> parse_import_entry(const Json& object) try {
    if (!object.is_object()) return Failure("it is not an object");
    const auto method = parse_method(text_in(object, "method", "manual"));
    if (!method) return Failure(in_quotes(text_in(object, "method")) + " is not a method");
    ImportEntry entry{.prefix = valid(parse_bindable(text_in(object, "address"))),
                      .port = valid(parse_interface_name(text_in(object, "port"))),
                      .macs = valid(parse_macs(texts_in(object, "macs"))),
                      .method = *method,
                      .vlan = valid(Vlan::parse(text_in(object, "vlan", "0"))),
                      .from_server = flag_in(object, "from_server"),
                      .moves = flag_in(object, "moves"),
                      .earlier_on_port = number_in(object, "earlier", 0).value_or(0)};
    if (const auto seconds = number_in(object, "lifetime", 1))
        entry.lifetime = std::chrono::seconds(*seconds);
    if (method != Method::manual &&
        (entry.macs.size() != 1 || (method != Method::dhcp && !entry.prefix.is_address())))
        return Failure("a learned binding has one MAC, and only DHCP binds prefixes");
    return entry;
} catch (const BadRequest& bad) {
    return Failure(bad.message);
}

}  // namespace api
}  // namespace savi

#include "cluster/record.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "config/config.hpp"
#include "util/text.hpp"

namespace savi::cluster {
namespace {

constexpr std::chrono::seconds clock_slack(2);
/// The year 2200. The boot clock cannot count much further.
constexpr Moment last_moment{std::chrono::seconds(7'258'118'400)};

struct Damage {
    std::string field;
};

/// Reads a record's fields. A missing field has its default.
class Fields {
public:
    explicit Fields(const Document& object) : object_(object) {}

    [[nodiscard]] std::string text(const char* key) const {
        const auto& value = member(object_, key);
        const auto plain = value.is_string() ? unescaped(value.get<std::string>()) : std::nullopt;
        if (!value.is_null() && (!plain || plain->size() > max_guest_text_bytes)) throw Damage{key};
        return plain.value_or("");
    }
    [[nodiscard]] bool flag(const char* key) const {
        const auto& value = member(object_, key);
        if (!value.is_null() && !value.is_boolean()) throw Damage{key};
        return value == true;
    }
    [[nodiscard]] std::uint64_t number(const char* key, std::uint64_t most = UINT64_MAX) const {
        const auto& value = member(object_, key);
        if (value.is_null()) return 0;
        if (!value.is_number_integer() || (!value.is_number_unsigned() && value < 0) ||
            value.get<std::uint64_t>() > most)
            throw Damage{key};
        return value.get<std::uint64_t>();
    }
    [[nodiscard]] Moment moment(const char* key, Moment otherwise) const {
        if (member(object_, key).is_null()) return otherwise;
        return Moment(std::chrono::milliseconds(number(key, last_moment.time_since_epoch().count())));
    }
    template <class Parse>
    auto list(const char* key, std::size_t most, Parse parse) const {
        const auto& values = member(object_, key);
        if (!values.is_null() && (!values.is_array() || values.size() > most)) throw Damage{key};
        std::vector<typename std::invoke_result_t<Parse, std::string_view>::value_type> result;
        for (const auto& each : values)
            result.push_back(need(key, parse(each.is_string() ? each.template get<std::string>() : "")));
        return result;
    }
    template <class Maybe>
    static typename Maybe::value_type need(const char* key, Maybe parsed) {
        if (!parsed) throw Damage{key};
        return *std::move(parsed);
    }

private:
    const Document& object_;
};

GuestTerms read_terms(const Fields& fields) {
    constexpr std::size_t most_words = 256;
    GuestTerms terms{.profiles = fields.list("profiles", most_words, parse_profile_name),
                     .bindings = fields.list("bindings", max_bindings_per_guest, parse_guest_binding),
                     .settings_changed = fields.moment("settings_changed", {}),
                     .bindings_changed = fields.moment("bindings_changed", {})};
    for (const auto& layer : fields.list("restrictions", most_words, [](std::string_view word) {
             return Result<PortLayer>(parse_layer_text(word));
         }))
        terms.restrictions.merge(layer);
    for (const auto& binding : terms.bindings) Fields::need("bindings", check_bindable(binding.prefix));
    return terms;
}

Record read_fields(const Document& document) {
    const Fields fields(document);
    Record record{.host = fields.text("host"), .id = Fields::need("id", parse_id(text_at(document, "id")))};
    if (record.host.empty()) throw Damage{"host"};
    record.link = fields.text("link");
    if (const auto tag = fields.text("tag"); !tag.empty())
        record.tag = Fields::need("tag", Vlan::parse_seen(tag));
    record.guest = {fields.text("guest_id"), fields.text("guest_name")};
    record.manager = parse_manager(fields.text("manager"));
    // A manager known only to a later version must not be mistaken for the operator.
    if (record.manager == Manager::none && !fields.text("manager").empty()) record.manager = Manager::leases;
    record.declared = fields.flag("declared");
    record.created = fields.moment("created", {});
    record.late = fields.flag("late");
    record.rules = static_cast<std::uint8_t>(fields.number("rules", UINT8_MAX));
    record.defended = static_cast<Revision>(fields.number("defended", INT64_MAX));
    if (record.id.is_mac()) {
        record.static_mac = fields.flag("entitled");
        record.unguarded = fields.flag("unguarded");
        record.idle = fields.flag("idle");
        record.copied = fields.flag("copied");
        record.mac_mismatch = fields.flag("borrowed");
        record.regains = fields.flag("regains");
        record.addresses = fields.list("addresses", max_addresses_per_nic, parse_bindable);
        record.terms = read_terms(fields);
        return record;
    }
    record.macs = fields.list("macs", max_macs_per_binding, MacAddress::parse);
    if ((record.macs.empty() ? MacAddress{} : record.macs.front()) != record.id.mac ||
        (record.macs.empty() && record.id.method != Method::manual))
        throw Damage{"macs"};
    record.source = Fields::need("source", parse_source(fields.text("source")));
    record.rank = static_cast<std::uint8_t>(fields.number("rank", UINT8_MAX));
    record.link_prefix_length = static_cast<std::uint8_t>(fields.number("on_link", UINT8_MAX));
    record.for_guest = fields.flag("for_guest");
    record.exclusive = fields.flag("exclusive");
    record.lease = {ClientId{fields.number("hardware")}, ClientId{fields.number("identifier")},
                    ServerId{fields.number("server")}, fields.flag("doubted"), fields.flag("open_ended")};
    record.expires = fields.moment("expires", endless);
    record.held_until = fields.moment("held_until", endless);
    return record;
}

template <class T>
Document texts_of(const std::vector<T>& values) {
    auto texts = Document::array();
    for (const auto& value : values) texts.push_back(to_string(value));
    return texts;
}

}  // namespace

Moment to_moment(Time time) {
    if (time == never) return endless;
    return std::clamp(std::chrono::floor<Moment::duration>(to_wall_time(time)), Moment{}, last_moment);
}

Time to_time(Moment moment) {
    return moment == endless ? never : to_boot_time(moment);
}

std::string escaped(std::string_view text) {
    std::string result;
    for (const char each : text)
        if (std::isalnum(static_cast<unsigned char>(each)) != 0 || std::string_view("-._:").contains(each))
            result += each;
        else
            result += fmt::format("%{:02X}", static_cast<unsigned char>(each));
    return result;
}

std::optional<std::string> unescaped(std::string_view text) {
    std::string result;
    for (std::size_t i = 0; i < text.size(); ++i) {
        if (text[i] != '%') {
            result += text[i];
            continue;
        }
        const auto octet =
            i + 2 < text.size() ? parse_number<std::uint8_t>(text.substr(i + 1, 2), 16) : std::nullopt;
        if (!octet) return std::nullopt;
        result += static_cast<char>(*octet);
        i += 2;
    }
    return result;
}

std::string id_text(const ClaimId& id) {
    auto text = fmt::format("{},{},{},{}", escaped(id.subject()), escaped(id.network),
                            id.vlan.is_tagged() ? to_string(id.vlan) : "0", escaped(id.port));
    if (id.prefix) text += fmt::format(",{},{}", to_string(id.method), to_string(id.mac));
    return id.absent ? text + ",absent" : text;
}

std::optional<ClaimId> parse_id(std::string_view text) {
    auto parts = split(text, ",");
    ClaimId id{.absent = parts.size() % 2 == 1};
    if (parts.size() < 4) return std::nullopt;
    const bool is_binding = parts.size() >= 6;
    const auto mac = MacAddress::parse(is_binding ? parts[5] : parts[0]);
    const auto vlan = Vlan::parse_seen(parts[2]);
    if (!mac || !vlan || mac->is_multicast()) return std::nullopt;
    id.mac = *mac;
    id.vlan = *vlan;
    id.network = unescaped(parts[1]).value_or("");
    id.port = unescaped(parts[3]).value_or("");
    if (is_binding) {
        const auto prefix = parse_bindable(unescaped(parts[0]).value_or(""));
        const auto method = parse_method(parts[4]);
        if (!prefix || !method) return std::nullopt;
        id.prefix = *prefix;
        id.method = *method;
    }
    return id_text(id) == text ? std::optional(id) : std::nullopt;
}

bool share_mac_table(const ClaimId& one, const ClaimId& other) {
    return one.network == other.network &&
           (one.vlan.outer == other.vlan.outer || !one.vlan.is_tagged() || !other.vlan.is_tagged());
}

bool overlap(const ClaimId& one, const ClaimId& other) {
    if (one.is_mac() || other.is_mac())
        return one.is_mac() && other.is_mac() && one.mac == other.mac && share_mac_table(one, other);
    return one.network == other.network && one.vlan == other.vlan &&
           (one.prefix->contains(*other.prefix) || other.prefix->contains(*one.prefix));
}

bool Record::names_mac(const MacAddress& mac) const {
    return id.is_mac() ? id.mac == mac : std::ranges::count(macs, mac) != 0;
}

bool is_same(const Record& one, const Record& other) {
    Record aligned = other;
    for (const auto field : {&Record::created, &Record::expires, &Record::held_until})
        if (std::chrono::abs(one.*field - other.*field) <= clock_slack) aligned.*field = one.*field;
    return one == aligned;
}

Binding binding_of(const Record& record) {
    const auto method = record.id.method;
    return {.key = {record.id.prefix.value(), method, record.tag},
            .link = {IfIndex::none, record.id.vlan},
            .macs = record.macs,
            .state = method == Method::slaac || method == Method::send ? State::valid : State::bound,
            .source = record.source,
            .created = to_time(record.created),
            .expires = to_time(record.expires),
            .lease = record.lease};
}

Document record_document(const Record& record) {
    Document document{{"version", record_version}, {"id", id_text(record.id)}};
    const auto text = [&](const char* key, std::string_view value) {
        if (!value.empty()) document[key] = escaped(value);
    };
    const auto set = [&]<class Value>(const char* key, const Value& value) {
        if (value != Value{}) document[key] = value;
    };
    // The library would write an enumeration as a signed number.
    const auto number = [&](const char* key, auto value) { set(key, std::to_underlying(value)); };
    const auto moment = [&](const char* key, Moment value) {
        if (value != endless) document[key] = value.time_since_epoch().count();
    };
    text("host", record.host);
    text("link", record.link);
    text("tag", record.tag.is_tagged() ? to_string(record.tag) : "");
    text("guest_id", record.guest.id);
    text("guest_name", record.guest.name);
    text("manager", to_string(record.manager));
    set("declared", record.declared);
    moment("created", record.created);
    set("late", record.late);
    number("defended", record.defended);
    if (!record.macs.empty()) document["macs"] = texts_of(record.macs);
    text("source", record.id.is_mac() ? "" : to_string(record.source));
    set("rank", record.rank);
    set("rules", record.rules);
    set("on_link", record.link_prefix_length);
    number("hardware", record.lease.hardware);
    number("identifier", record.lease.identifier);
    number("server", record.lease.server);
    set("doubted", record.lease.maybe_released);
    set("open_ended", record.lease.open_ended);
    moment("expires", record.expires);
    moment("held_until", record.held_until);
    set("entitled", record.static_mac);
    set("unguarded", record.unguarded);
    set("idle", record.idle);
    set("copied", record.copied);
    set("borrowed", record.mac_mismatch);
    set("regains", record.regains);
    if (!record.addresses.empty()) document["addresses"] = texts_of(record.addresses);
    set("for_guest", record.for_guest);
    set("exclusive", record.exclusive);
    const auto& terms = record.terms;
    const auto restrictions = layer_text(terms.restrictions);
    for (const auto word : words(restrictions)) document["restrictions"].push_back(word);
    set("profiles", terms.profiles);
    if (!terms.bindings.empty()) document["bindings"] = texts_of(terms.bindings);
    set("settings_changed", terms.settings_changed.time_since_epoch().count());
    set("bindings_changed", terms.bindings_changed.time_since_epoch().count());
    return document;
}

Result<Record> read_record(const Document& document) {
    const auto& version = member(document, "version");
    if (version.is_number_integer() && version > record_version)
        return Failure(fmt::format("it is of version {}, and this savid reads version {}", version.dump(),
                                   record_version));
    try {
        if (version != record_version) throw Damage{"version"};
        return read_fields(document);
    } catch (const Damage& damage) {
        return Failure("it is damaged: its '" + damage.field + "' is missing or wrong");
    }
}

}  // namespace savi::cluster

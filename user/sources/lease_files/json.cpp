// libvirt's leases, savi's export, and the output of 'savictl binding list --json'.
#include <algorithm>
#include <nlohmann/json.hpp>

#include "config/config.hpp"
#include "sources/lease_files/reading.hpp"

namespace savi::leases {
namespace {

using Json = nlohmann::json;

constexpr int deepest_json = 8;

/// The line of each object in the list of entries, which the parser does not tell. This also refuses depth
/// and length before they cost any memory.
std::vector<std::size_t> entry_lines(std::string_view text) {
    const int entry_depth = trimmed(text).starts_with('[') ? 1 : 2;
    std::vector<std::size_t> lines;
    std::size_t line = 1;
    std::size_t values = 0;
    int depth = 0;
    bool in_string = false;
    for (std::size_t i = 0; i < text.size(); ++i) {
        const char letter = text[i];
        if (letter == '\n') ++line;
        if (letter == '"') in_string = !in_string;
        if (in_string && letter == '\\') ++i;
        if (in_string) continue;
        if (letter == '{' && depth == entry_depth) lines.push_back(line);
        if (letter == '}' || letter == ']') --depth;
        if ((letter == '{' || letter == '[') && ++depth > deepest_json)
            throw Fault{"the JSON is nested too deeply", line};
        if (letter == ',' && ++values > 8 * max_entries) throw Fault{"the JSON has too many values", line};
    }
    return lines;
}

Json parse(std::string_view text) try { return Json::parse(text); } catch (const Json::parse_error& error) {
    const auto before = text.substr(0, std::max<std::size_t>(error.byte, 1) - 1);
    const std::string_view what = error.what();
    throw Fault{"this is not valid JSON: " + printable(what.substr(what.find(": ") + 2, 160)),
                1 + static_cast<std::size_t>(std::ranges::count(before, '\n'))};
} catch (const Json::exception&) {
    throw Fault{"a number in the JSON is out of range"};
}

std::string text_of(const Json& value) {
    if (value.is_number_float() && std::abs(value.get<double>()) < 1e15 &&
        std::trunc(value.get<double>()) == value.get<double>())
        return std::to_string(value.get<std::int64_t>());
    return value.is_string() ? value.get<std::string>() : value.dump();
}

/// Unset for null too.
std::optional<std::string> field(const Json& object, const char* key) {
    const auto found = object.find(key);
    return found == object.end() || found->is_null() ? std::nullopt : std::optional(text_of(*found));
}

std::string need(const Json& object, const char* key) {
    if (auto text = field(object, key)) return *std::move(text);
    throw Fault{fmt::format("'{}' is missing", key)};
}

Entry read_libvirt(const Json& lease) {
    Entry entry;
    entry.prefix = Prefix(must(IpAddress::parse(need(lease, "ip-address"))));
    entry.expires = parse_expiry(need(lease, "expiry-time"));
    set_hardware_address(entry, field(lease, "mac-address").value_or(""));
    if (entry.prefix.family() == Family::ipv6)
        guess_mac(entry, parse_hex(field(lease, "client-id").value_or("")).value_or(Bytes{}));
    return entry;
}

Entry read_binding(const Json& row, WallSecond exported) {
    Entry entry;
    entry.prefix = must(parse_bindable(need(row, "address")));
    entry.port = must(parse_interface_name(need(row, "port")));
    const auto method = parse_method(need(row, "method"));
    if (!method) throw Fault{in_quotes(need(row, "method")) + " is not a method"};
    entry.method = *method;
    if (!row.contains("macs") && !row.contains("mac")) throw Fault{"'mac' is missing"};
    if (!row.contains("lifetime")) throw Fault{"'lifetime' is missing"};

    std::vector<std::string> macs;
    for (const auto& mac : row.at(row.contains("macs") ? "macs" : "mac")) macs.emplace_back(text_of(mac));
    entry.macs = must(parse_macs(std::vector<std::string_view>(macs.begin(), macs.end())));
    if (method != Method::manual &&
        (entry.macs.size() != 1 || (method != Method::dhcp && !entry.prefix.is_address())))
        throw Fault{"a learned binding has one MAC, and only DHCP binds prefixes"};
    // The PVID may differ between hosts, so what counts is the tag that the guest sends.
    entry.vlan = must(Vlan::parse(field(row, row.contains("tag") ? "tag" : "vlan").value_or("0")));
    if (const auto lifetime = field(row, "lifetime");
        lifetime && (method == Method::manual || method == Method::dhcp))
        entry.expires = exported + std::chrono::seconds(must(parse_whole_number(*lifetime, 0, UINT32_MAX)));
    if (const auto state = field(row, "state").value_or("bound"); !is_exported(state))
        entry.ended = "it was not in force, but " + printable(state.substr(0, 20));
    return entry;
}

}  // namespace

bool is_exported(std::string_view state) {
    Binding row;
    for (auto number = std::to_underlying(State::no_bind); number <= std::to_underlying(State::tentative_dad);
         ++number)
        if (row.state = State{number}; to_string(row.state) == state) return row.in_force();
    return state !=
           "dormant";  // its port's name may be a stranger's by now. One that is port_absent is exported
}

void read_json(std::string_view text, Reading& reading) {
    std::vector<std::size_t> lines;
    Json list;
    auto exported = reading.now;
    reading.file.format = Format::savi;
    reading.record(1, [&] {
        lines = entry_lines(text);
        list = parse(text);
        if (list.is_array()) {
            if (list.empty())
                reading.file.format = Format::empty;
            else if (list[0].contains("ip-address"))
                reading.file.format = Format::libvirt;
            else if (!list[0].contains("address"))
                throw Fault{"this JSON is neither libvirt's leases nor an export of savi"};
            return;
        }
        if (list.contains("error"))
            throw Fault{"this is an error message: " + in_quotes(need(list, "error"))};
        if (!list.contains("savi_export") || !list["bindings"].is_array())
            throw Fault{"this JSON is neither libvirt's leases nor an export of savi"};
        if (need(list, "savi_export") != std::to_string(export_version))
            throw Fault{"this export is from a later version of savi"};
        exported = std::min(reading.now, must(parse_period(need(list, "exported"), reading.now)).first);
        list = Json(std::move(list["bindings"]));
    });
    if (!reading.faults.empty()) return;

    for (std::size_t i = 0; i < list.size(); ++i) {
        const auto read = [&] {
            if (!list[i].is_object()) throw Fault{fmt::format("entry {} is not an object", i + 1)};
            reading.add(reading.file.format == Format::libvirt ? read_libvirt(list[i])
                                                               : read_binding(list[i], exported));
        };
        if (!reading.record(i < lines.size() ? lines[i] : 1, read)) return;
    }
}

}  // namespace savi::leases

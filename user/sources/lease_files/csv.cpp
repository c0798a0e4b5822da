// The lease files of Kea, and tables of manual bindings.
#include <algorithm>
#include <map>
#include <ranges>

#include "config/config.hpp"
#include "sources/lease_files/csv_rows.hpp"
#include "sources/lease_files/reading.hpp"

namespace savi::leases {
namespace {

using Cells = std::vector<std::string>;
/// The position of each column, by its plain name.
using Columns = std::map<std::string, std::size_t, std::less<>>;

/// A sheet may have a title above its header.
constexpr int most_rows_before_header = 20;

/// "IP Address" and "ip_address" are both "address".
std::string plain_name(std::string_view heading) {
    auto name = lower_case(heading);
    std::erase_if(
        name, [](char letter) { return (letter < 'a' || letter > 'z') && (letter < '0' || letter > '9'); });
    constexpr std::array<std::pair<std::string_view, std::string_view>, 5> aliases{
        {{"address", " ip ipaddress ipaddr addr ipv4 ipv6 ipv4address ipv6address prefix "},
         {"mac",
          " macs macaddress macaddr hwaddr hwaddress hardwareaddress physicaladdress ethernet lladdr "},
         {"port", " interface ifname portname dev "},
         {"vlan", " vlanid vid "},
         {"prefixlen", " prefixlength "}}};
    for (const auto& [meaning, others] : aliases)
        if (others.contains(" " + name + " ")) return std::string(meaning);
    return name;
}

class Row {
public:
    Row(const Cells& cells, const Columns& columns) : cells_(cells), columns_(columns) {}

    /// Empty if there is no such column.
    std::string_view operator[](std::string_view name) const {
        const auto found = columns_.find(name);
        return found == columns_.end() || found->second >= cells_.size()
                   ? ""
                   : std::string_view(cells_[found->second]);
    }

    /// The digits of a whole number, which a spreadsheet may have given decimals or groups.
    [[nodiscard]] std::string digits(std::string_view name) const {
        auto text = lower_case((*this)[name].substr(0, 64));
        if (const auto mark = text.find("e+"); mark != std::string::npos) {
            const auto exponent = parse_number<std::size_t>(text.substr(mark + 2));
            text.resize(mark);
            std::erase_if(text, [](char letter) { return letter == '.' || letter == ','; });
            if (exponent && *exponent + 1 == text.size()) return text;
            throw Fault{fmt::format("a spreadsheet has rounded {} to {}: use the original file", name,
                                    in_quotes((*this)[name]))};
        }
        for (const std::string_view zeros : {".0", ".00", ",0", ",00"})
            if (text.ends_with(zeros)) text.resize(text.size() - zeros.size());
        for (const std::string_view space : {"\u00a0", "\u202f"})
            for (auto at = text.find(space); at != std::string::npos; at = text.find(space))
                text.replace(at, space.size(), 1, ' ');
        const auto groups = split(text, ",. ");
        const bool grouped =
            std::all_of(groups.begin() + 1, groups.end(), [](auto group) { return group.size() == 3; });
        return grouped ? fmt::format("{}", fmt::join(groups, "")) : text;
    }

    [[nodiscard]] std::uint32_t number(std::string_view name, std::uint32_t least, std::uint32_t most) const {
        const auto value = parse_whole_number(digits(name), least, most);
        if (!value) throw Fault{fmt::format("{}: {}", name, value.error())};
        return *value;
    }

private:
    const Cells& cells_;
    const Columns& columns_;
};

Entry read_kea(const Row& row) {
    constexpr std::uint32_t delegated_prefix = 2;
    constexpr std::array<std::string_view, 5> states{"", "declined", "expired", "released",
                                                     "only registered"};
    Entry entry;
    const auto address = must(IpAddress::parse(row["address"]));
    entry.prefix = Prefix(address);
    if (address.family() == Family::ipv6 && row.number("leasetype", 0, 2) == delegated_prefix)
        entry.prefix = Prefix(address, static_cast<std::uint8_t>(row.number("prefixlen", 1, 128)));
    set_hardware_address(entry, row["mac"]);
    guess_mac(entry, parse_hex(row["duid"]).value_or(Bytes{}));

    const auto lifetime = row.number("validlifetime", 0, UINT32_MAX);
    const auto expires = must(parse_epoch(row.digits("expire")));
    if (lifetime != UINT32_MAX) entry.expires = expires;
    auto state = row["state"].empty() ? "" : states.at(row.number("state", 0, states.size() - 1));
    if (state.empty() && lifetime == 0) state = "deleted";
    if (!state.empty()) entry.ended = fmt::format("the lease is {}", state);
    return entry;
}

Entry read_manual(const Row& row, WallSecond now) {
    Entry entry{.prefix = must(parse_bindable(row["address"])), .method = Method::manual};
    // Beside a host's address, the length is that of its subnet.
    if (const auto length = parse_number<std::uint8_t>(row["prefixlen"]);
        length && entry.prefix.is_address() &&
        entry.prefix.address().masked(*length) == entry.prefix.address())
        entry.prefix = Prefix(entry.prefix.address(), *length);
    if (!row["port"].empty()) entry.port = must(parse_interface_name(row["port"]));
    if (auto vlan = row["vlan"]; !vlan.empty() && vlan != "-")
        entry.vlan = must(Vlan::parse(vlan.ends_with(".0") ? vlan.substr(0, vlan.size() - 2) : vlan));
    if (const auto word = lower_case(row["lifetime"]); !word.empty() && word != "never" && word != "forever")
        entry.expires = now + std::chrono::seconds(row.number("lifetime", 1, INT32_MAX));

    auto macs = split(row["mac"], MacAddress::parse(row["mac"]) ? "" : " ,;\n");
    std::erase(macs, "");
    entry.macs = must(parse_macs(macs));
    return entry;
}

/// The cells of the first row tell what the columns are, if there is no header.
std::optional<Columns> columns_by_content(const Cells& cells) {
    Columns columns;
    for (std::size_t i = 0; i < cells.size(); ++i) {
        if (cells[i].empty()) continue;
        const char* kind = MacAddress::parse(cells[i]) || lower_case(cells[i]) == "any" ? "mac" : "port";
        if (IpAddress::parse(split(cells[i], "/")[0])) kind = "address";
        const bool is_number = cells[i].size() < 12 && parse_number<std::uint32_t>(cells[i]);
        if (is_number || !columns.emplace(kind, i).second) return std::nullopt;
    }
    return columns.contains("address") && columns.size() > 1 ? std::optional(columns) : std::nullopt;
}

std::optional<Columns> columns_by_header(const Cells& cells) {
    Columns columns;
    for (std::size_t i = 0; i < cells.size(); ++i) columns.emplace(plain_name(cells[i]), i);
    return columns.contains("address") &&
                   (columns.contains("mac") || columns.contains("port") || columns.contains("duid"))
               ? std::optional(columns)
               : std::nullopt;
}

void note_ignored(const Cells& header, const Columns& columns, Reading& reading) {
    for (std::size_t i = 0; i < header.size(); ++i) {
        const auto name = plain_name(header[i]);
        const bool known = name == "address" || name == "mac" || name == "port" || name == "vlan" ||
                           name == "lifetime" || name == "prefixlen";
        if (known && columns.at(name) != i)
            throw Fault{fmt::format("{} and {} both give the {}: keep one",
                                    in_quotes(header[columns.at(name)]), in_quotes(header[i]), name)};
        if (!known && !header[i].empty()) reading.file.ignored.push_back(header[i]);
    }
}

enum class FirstRow : std::uint8_t { header, data };

void read_rows(CsvRows rows, const Columns& columns, FirstRow first_row, Reading& reading) {
    const bool has_header = first_row == FirstRow::header;
    const bool kea = columns.contains("validlifetime") && columns.contains("expire");
    reading.file.format = kea ? Format::kea : Format::table;
    if (kea) rows.keep_rows_to_one_line();
    if (has_header && !kea)
        reading.record(rows.line(), [&] { note_ignored(rows.cells(), columns, reading); });

    const auto width = static_cast<std::ptrdiff_t>(rows.cells().size());
    const auto read = [&] {
        const Row row(rows.cells(), columns);
        if (rows.is_comment()) {
            if (const auto prefix = Prefix::parse(row["address"]); prefix && !kea)
                reading.add({.prefix = *prefix, .ended = "the row starts with '#', so it is a comment"});
            return;
        }
        if (has_header && !kea &&
            !std::ranges::all_of(rows.cells() | std::views::drop(width), &std::string::empty))
            throw Fault{"this row has more cells than the header"};
        if (has_header && plain_name(row["address"]) == "address") return;  // files that were joined
        if (!has_header && columns_by_content(rows.cells()) != columns)
            throw Fault{"this row is unlike the first: correct it, or add a header such as address,mac,port"};
        reading.add(kea ? read_kea(row) : read_manual(row, reading.now));
    };
    for (bool more = !has_header || rows.next(); more && reading.record(rows.line(), read);)
        more = rows.next();
}

}  // namespace

void read_csv(std::string_view text, Reading& reading) {
    for (const char delimiter : {',', ';', '\t', '|', ' '}) {
        CsvRows rows(text, delimiter);
        for (int row = 0; row < most_rows_before_header && rows.next(); ++row) {
            const auto& cells = rows.cells();
            // Spaces part the words of any text, so they do only for a table with no header.
            if (const auto columns = columns_by_header(cells); columns && delimiter != ' ')
                return read_rows(rows, *columns, FirstRow::header, reading);
            if (rows.is_comment() || lower_case(cells[0]).starts_with("sep=")) {
                --row;
                continue;
            }
            if (const auto columns = row == 0 ? columns_by_content(cells) : std::nullopt)
                return read_rows(rows, *columns, FirstRow::data, reading);
            if (std::ranges::any_of(cells, [](const auto& cell) { return Prefix::parse(cell).has_value(); }))
                break;
        }
    }
    reading.faults.emplace_back(1,
                                "this is not a lease file of dnsmasq, Kea, ISC dhcpd or libvirt, nor an "
                                "export of savi, nor a table with a header such as address,mac,port");
}

}  // namespace savi::leases

// Tables with a header: the lease files of Kea, the exports of IPAMs, a switch's snooping table, and manual
// bindings.
#include <algorithm>
#include <map>
#include <ranges>

#include "config/config.hpp"
#include "sources/lease_files/aligned_columns.hpp"
#include "sources/lease_files/csv_rows.hpp"
#include "sources/lease_files/lease_columns.hpp"
#include "sources/lease_files/reading.hpp"

namespace savi::leases {
namespace {

using Cells = std::vector<std::string>;
/// The position of each column, by its plain name.
using Columns = std::map<std::string, std::size_t, std::less<>>;

/// "IP Address" and "ip_address" are both "address".
std::string plain_name(std::string_view heading) {
    auto name = letters_of(heading);
    constexpr std::array<std::pair<std::string_view, std::string_view>, 9> aliases{
        {{"address", " ip ipaddress ipaddr addr ipv4 ipv6 ipv4address ipv6address prefix clientipaddress "},
         {"mac",
          " macs macaddress macaddr hwaddr hwaddress hardwareaddress physicaladdress ethernet lladdr "},
         {"port", " interface ifname portname dev "},
         {"vlan", " vlanid vid "},
         {"prefixlen", " prefixlength "},
         {"lease", " leasesec leaseseconds leases leasetime leasetimesec timeleft "},
         {"clientid", " uniqueid clientidentifier "},
         {"guest", " parent virtualmachine "},
         {"ipam", " vrf vrfname assignedobject assignedobjectid natinside fwobject "}}};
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

    /// The first of these cells that is not empty.
    [[nodiscard]] std::string_view first_of(std::initializer_list<std::string_view> names) const {
        for (const auto name : names)
            if (const auto cell = (*this)[name]; !cell.empty()) return cell;
        return {};
    }

    [[nodiscard]] std::string digits(std::string_view name) const { return digits_in((*this)[name], name); }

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

bool is_of_ipam(const Columns& columns) {
    return columns.contains("ipam") || columns.contains("dnsname") || columns.contains("ipstate");
}

enum class Author : std::uint8_t { person, kea, ipam, snooping_switch };

Author author_of(const Columns& columns) {
    if (columns.contains("validlifetime") && columns.contains("expire")) return Author::kea;
    if (is_of_ipam(columns)) return Author::ipam;
    return columns.contains("lease") &&
                   columns.contains("type") + columns.contains("vlan") + columns.contains("port") >= 2
               ? Author::snooping_switch
               : Author::person;
}

/// Windows has no column for the MAC but the client's identifier. That may start with the hardware type.
AllowedMacs macs_in(const Row& row) {
    if (const auto id = parse_hex(row["clientid"]);
        row["mac"].empty() && id && (id->size() == 6 || (id->size() == 7 && id->front() == 1)))
        return {MacAddress::from(ByteView(*id).last(6))};
    auto macs = split(row["mac"], MacAddress::parse(row["mac"]) ? "" : " ,;\n");
    std::erase(macs, "");
    return must(parse_macs(macs));
}

Entry read_manual(const Row& row, Reading& reading) {
    auto [address, length] = address_and_length(row["address"]);
    // A dotted mask is that of a subnet.
    if (const auto cell = lower_case(row["prefixlen"]);
        !length && !cell.empty() && cell != "-" && cell != "n/a" && !IpAddress::parse(cell))
        length = address_and_length(fmt::format("{}{}{}", row["address"], cell.starts_with('/') ? "" : "/",
                                                row.digits("prefixlen")))
                     .second;
    Entry entry{
        .prefix = reading.address_or_prefix(address, length), .method = Method::manual, .macs = macs_in(row)};
    // What cannot be a name here is the port of a switch.
    if (const auto port = parse_interface_name(row["port"]);
        !port && !entry.macs.empty() && row["port"].contains('/'))
        entry.names.emplace_back(row["port"]);
    else if (!row["port"].empty())
        entry.port = must(port);
    if (auto vlan = row["vlan"]; !vlan.empty() && vlan != "-")
        entry.vlan = must(Vlan::parse(vlan.ends_with(".0") ? vlan.substr(0, vlan.size() - 2) : vlan));
    if (const auto word = lower_case(row["lifetime"]); !word.empty() && word != "never" && word != "forever")
        entry.expires = reading.now + std::chrono::seconds(row.number("lifetime", 1, INT32_MAX));
    return entry;
}

/// Its length and its VLAN are the subnet's, and its interface may be the guest's own or a switch's.
Entry read_ipam(const Row& row) {
    const auto [address, length] = address_and_length(row["address"]);
    Entry entry{
        .prefix = must(check_bindable(Prefix(address))), .method = Method::manual, .macs = macs_in(row)};
    // Only on a point-to-point link has a host the first address.
    if (length && *length + 1 < address.bits() && Prefix(address, *length).address() == address)
        entry.doubt =
            "in an IPAM's export a length is the subnet's: import prefixes from a table of their own";
    if (!row["port"].empty()) entry.names.emplace_back(row["port"]);

    return entry;
}

/// Its port and its VLAN are the switch's.
Entry read_snooped(const Row& row) {
    Entry entry{.prefix = must(Prefix::parse(row["address"]))};
    set_hardware_address(entry, row["mac"]);

    return entry;
}

std::optional<Columns> columns_by_header(const Cells& cells) {
    Columns columns;
    for (std::size_t i = 0; i < cells.size(); ++i) columns.emplace(plain_name(cells[i]), i);
    return columns.contains("address") &&
                   (columns.contains("mac") || columns.contains("port") || columns.contains("duid") ||
                    columns.contains("clientid") || is_of_ipam(columns))
               ? std::optional(columns)
               : std::nullopt;
}

bool is_read(std::string_view name, Author author) {
    return name == "address" || name == "mac" || name == "port" || name == "clientid" || name == "vlan" ||
           name == "prefixlen" || (name == "lifetime" && author == Author::person);
}

LeaseColumns lease_columns_of(const Cells& header, Author author) {
    std::vector<bool> is_taken;
    for (const auto& heading : header)
        is_taken.push_back(author == Author::kea || is_read(plain_name(heading), author));
    return {header, is_taken, author == Author::ipam};
}

Entry read_entry(const Row& row, const Cells& cells, Author author, const LeaseColumns& ends,
                 Reading& reading) {
    if (author == Author::kea) return read_kea(row);
    Entry entry;
    if (author == Author::person)
        entry = read_manual(row, reading);
    else
        entry = author == Author::ipam ? read_ipam(row) : read_snooped(row);
    ends.apply(cells, entry, reading.now);
    if (author == Author::ipam && entry.ended.empty())
        reading.note_host(row.first_of({"guest", "hostname", "dnsname", "mac", "address"}));
    if (author == Author::person && ends.has_leases() && entry.expires && row["lifetime"].empty() &&
        entry.macs.size() == 1)
        entry.method = Method::dhcp;
    return entry;
}

void note_ignored(const Cells& header, const Columns& columns, Author author, const LeaseColumns& ends,
                  Reading& reading) {
    for (std::size_t i = 0; i < header.size(); ++i) {
        const auto name = plain_name(header[i]);
        if (author == Author::ipam && lower_case(header[i]) == "prefix" && columns.at(name) == i)
            throw Fault{"this export is of subnets: export the IP addresses"};
        const bool known =
            is_read(name, author) && (author != Author::ipam || (name != "vlan" && name != "prefixlen"));
        if (known && columns.at(name) != i && author != Author::ipam)
            throw Fault{fmt::format("{} and {} both give the {}: keep one",
                                    in_quotes(header[columns.at(name)]), in_quotes(header[i]), name)};
        if ((!known || columns.at(name) != i) && !header[i].empty() && !ends.understands(i))
            reading.file.ignored.push_back(header[i]);
    }
}

void read_rows(CsvRows rows, const Columns& columns, Reading& reading) {
    const auto author = author_of(columns);
    const bool kea = author == Author::kea;
    reading.file.format = Format::table;
    if (kea) rows.keep_rows_to_one_line();
    auto ends = lease_columns_of(rows.cells(), author);
    for (auto ahead = rows; ends.has_times() && ahead.next();)
        if (!ahead.is_comment() &&
            !reading.record(ahead.line(), [&] { ends.learn_date_order(ahead.cells()); }))
            return;
    if (kea || author == Author::snooping_switch)
        reading.file.format = kea ? Format::kea : Format::snooping;
    else
        reading.record(rows.line(), [&] { note_ignored(rows.cells(), columns, author, ends, reading); });

    const auto width = static_cast<std::ptrdiff_t>(rows.cells().size());
    const auto read = [&] {
        const Row row(rows.cells(), columns);
        if (rows.is_comment()) {
            if (const auto prefix = Prefix::parse(row["address"]); prefix && !kea)
                reading.add({.prefix = *prefix, .ended = "the row starts with '#', so it is a comment"});
            return;
        }
        if (!kea && !std::ranges::all_of(rows.cells() | std::views::drop(width), &std::string::empty))
            throw Fault{"this row has more cells than the header"};
        // Files that were joined.
        if (row["address"].find_first_of(".:") == std::string_view::npos &&
            plain_name(row["address"]) == "address") {
            if (kea)
                throw Fault{
                    "several of Kea's files are joined here, and their order decides who has an address: "
                    "copy them, and name the current one"};
            return;
        }
        reading.add(read_entry(row, rows.cells(), author, ends, reading));
    };
    while (rows.next() && reading.record(rows.line(), read)) {
    }
}

/// A title may name the subnet. A row that names a host is data, and then there is no header.
bool names_host(const Cells& cells) {
    return std::ranges::any_of(
        cells, [](const auto& cell) { return IpAddress::parse(cell) || MacAddress::parse(cell); });
}

bool read_delimited(std::string_view text, char delimiter, Reading& reading) {
    CsvRows rows(text, delimiter);
    for (int row = 0; row < most_rows_before_header && rows.next(); row += rows.is_comment() ? 0 : 1) {
        if (const auto columns = columns_by_header(rows.cells())) {
            // As above the lines of /etc/ethers.
            if (rows.is_comment() && delimiter == '\t' && rows.cells().size() == 2 &&
                columns->contains("mac"))
                return false;
            read_rows(rows, *columns, reading);
            return true;
        }
        if (!rows.is_comment() && names_host(rows.cells())) break;
    }
    return false;
}

/// A table that is pasted from a page or a mail has spaces that do not break, and so has a spreadsheet's
/// date.
std::string with_plain_spaces(std::string_view text) {
    std::string plain;
    plain.reserve(text.size());
    while (!text.empty()) {
        const std::size_t space = text.starts_with("\u00a0") ? 2 : text.starts_with("\u202f") ? 3 : 0;
        plain += space != 0 ? ' ' : text.front();
        text.remove_prefix(std::max<std::size_t>(space, 1));
    }
    return plain;
}

}  // namespace

bool read_csv(std::string_view pasted, Reading& reading) {
    const auto text = with_plain_spaces(pasted);
    return std::ranges::any_of(std::string_view(",;\t|"),
                               [&](char delimiter) { return read_delimited(text, delimiter, reading); }) ||
           read_delimited(
               with_tabs(text, [](const Cells& cells) { return columns_by_header(cells).has_value(); }), '\t',
               reading);
}

}  // namespace savi::leases

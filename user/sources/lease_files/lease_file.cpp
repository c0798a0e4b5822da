#include <algorithm>

#include "config/config.hpp"
#include "sources/lease_files/reading.hpp"

namespace savi::leases {
namespace {

/// The first line that is neither blank nor a comment, from its first word on.
std::string_view first_line(std::string_view text) {
    while (!text.empty())
        if (const auto line = trimmed(take_line(text)); !line.empty() && !line.starts_with('#')) return line;
    return {};
}

/// A DHCP server's own file is not decoded: a client chooses the bytes of its name, which savi does not use.
/// A copy that an editor saved shows by its byte-order mark or its line ends.
bool is_as_server_wrote(std::string_view content) {
    const auto first = first_line(content);
    const auto end = content.find('\n');
    const bool has_unix_lines = end != std::string_view::npos && !content.substr(0, end).ends_with('\r');
    return !content.starts_with(utf8_mark) && has_unix_lines &&
           (looks_like_dnsmasq(first) || looks_like_isc(first) || first.contains(kea_columns) ||
            looks_like_odhcpd(content));
}

/// Some program may write what matters in comments.
void read_comments(std::string_view text, Reading& reading) {
    reading.file.format = Format::comments;
    for (std::size_t number = 1; !text.empty() && reading.faults.empty(); ++number)
        if (has_address_or_mac(take_line(text)))
            reading.faults.emplace_back(number, "this line has an address, but the file has only comments");
}

}  // namespace

bool has_address_or_mac(std::string_view line) {
    if (line.find_first_of(".:-") == std::string_view::npos) return false;
    return std::ranges::any_of(
        split(line.substr(0, longest_line), " \t,;|=/#[]\"'"), [](std::string_view word) {
            return word.size() > 2 && (IpAddress::parse(word) || MacAddress::parse(word));
        });
}

std::string_view to_string(Format format) {
    constexpr std::array<std::string_view, 10> names{"empty", "dnsmasq", "kea",    "isc",      "libvirt",
                                                     "csv",   "savi",    "odhcpd", "snooping", "comments"};
    return names.at(std::to_underlying(format));
}

std::pair<IpAddress, std::optional<std::uint8_t>> address_and_length(std::string_view text) {
    const auto slash = text.find('/');
    const auto address = must(IpAddress::parse(text.substr(0, slash)));
    if (slash == std::string_view::npos) return {address, std::nullopt};
    const auto length = parse_whole_number(text.substr(slash + 1), 0, address.bits());
    if (!length)
        throw Fault{
            fmt::format("{}: the prefix length must be from 0 to {}", in_quotes(text), address.bits())};
    return {address, static_cast<std::uint8_t>(*length)};
}

Prefix Reading::address_or_prefix(const IpAddress& address, std::optional<std::uint8_t> length) {
    const Prefix prefix(address, length.value_or(address.bits()));
    has_subnet_lengths_[address.family()] |= prefix.address() != address;
    return must(check_bindable(prefix.address() == address ? prefix : Prefix(address)));
}

void Reading::doubt_prefixes() {
    for (auto& entry : file.entries)
        if (!entry.prefix.is_address() && has_subnet_lengths_[entry.prefix.family()] && entry.ended.empty())
            entry.doubt =
                "other lengths in this file are those of subnets: import prefixes from a file of their own";
}

void set_hardware_address(Entry& entry, std::string_view text) {
    if (const auto mac = MacAddress::parse(text)) {
        if (!mac->is_zero()) entry.macs = {*mac};
    } else if (!parse_hex(text)) {
        throw Fault{mac.error()};
    }
}

void guess_mac(Entry& entry, ByteView duid) {
    const auto mac = mac_in_duid(Reader(duid));
    if (!entry.macs.empty() || !mac || mac->is_zero()) return;
    entry.macs = {*mac};
    entry.mac_is_guess = true;
}

Result<LeaseFile> parse_lease_file(std::string_view content, const std::string& name, WallSecond now) {
    if (content.starts_with("PK\3\4") || content.starts_with("\xd0\xcf\x11\xe0"))
        return Failure(name + ": this is a workbook or an archive: save the sheet as CSV");
    if (content.starts_with("\x1f\x8b")) return Failure(name + ": this is compressed: unpack it first");
    const auto text = is_as_server_wrote(content) ? std::string(content) : decode_text_file(content);
    if (!text) return Failure(name + ": " + text.error());
    if (std::cmp_greater(std::ranges::count(*text, '\n'), max_lines))
        return Failure(fmt::format("{}: a file has at most {} lines", name, max_lines));

    Reading reading(now);
    const auto first = first_line(*text);
    if (looks_like_odhcpd(*text))
        read_odhcpd(*text, reading);
    else if (first.empty() && !trimmed(*text).empty())
        read_comments(*text, reading);
    else if (first.starts_with('[') || first.starts_with('{'))
        read_json(*text, reading);
    else if (looks_like_dnsmasq(first))
        read_dnsmasq(*text, reading);
    else if (looks_like_isc(first))
        read_isc(*text, reading);
    else if (!first.empty() && !read_csv(*text, reading) && !read_host_list(*text, reading))
        reading.faults.emplace_back(1,
                                    "this is not a lease file that savi knows, nor an export of savi, nor a "
                                    "table with a header such as address,mac,port");
    reading.doubt_prefixes();
    if (reading.faults.empty()) return std::move(reading.file);

    std::string error;
    for (const auto& [line, cause] : reading.faults)
        error += fmt::format("{}{}:{}: {}", error.empty() ? "" : "\n", name, line, cause);
    return Failure(error);
}

}  // namespace savi::leases

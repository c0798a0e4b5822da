// odhcpd writes each lease as a comment, "# INTERFACE DUID IAID NAME EXPIRY NUMBER LENGTH ADDRESS...", among
// the lines of a hosts file. An IPv4 lease has its MAC for a DUID, and "ipv4" for an IAID.
#include "sources/lease_files/reading.hpp"

namespace savi::leases {
namespace {

enum OdhcpdField : std::uint8_t {
    duid_field = 2,
    iaid_field,
    expiry_field = 5,
    length_field = 7,
    first_address_field
};

bool is_odhcpd_lease(const std::vector<std::string_view>& parts) {
    return parts.size() >= first_address_field && parts[0] == "#" && parse_hex(parts[duid_field]) &&
           parse_number<std::int64_t>(parts[expiry_field]) && parse_number<std::uint8_t>(parts[length_field]);
}

void read_odhcpd_lease(const std::vector<std::string_view>& parts, Reading& reading) {
    if (parts.size() == first_address_field) reading.pass_over("the lease has no address");
    for (const auto text : std::span(parts).subspan(first_address_field)) {
        const auto [address, length] = address_and_length(text);
        Entry entry{.prefix = Prefix(address, length.value_or(address.bits()))};
        if (parts[expiry_field] != "-1") entry.expires = must(parse_epoch(parts[expiry_field]));
        if (entry.expires == WallSecond{}) entry.ended = "the lease is expired";
        if (lower_case(parts[iaid_field]) == "ipv4")
            set_hardware_address(entry, parts[duid_field]);
        else
            guess_mac(entry, parse_hex(parts[duid_field]).value_or(Bytes{}));
        reading.add(std::move(entry));
    }
}

}  // namespace

bool looks_like_odhcpd(std::string_view text) {
    constexpr std::size_t looked_at = 65536;
    for (text = text.substr(0, looked_at); !text.empty();)
        if (is_odhcpd_lease(words(take_line(text)))) return true;
    return false;
}

void read_odhcpd(std::string_view text, Reading& reading) {
    reading.file.format = Format::odhcpd;
    for (std::size_t number = 1; !text.empty(); ++number) {
        const auto line = trimmed(take_line(text)).substr(0, longest_line);
        const auto read = [&] {
            const auto parts = words(line);
            if (is_odhcpd_lease(parts)) return read_odhcpd_lease(parts, reading);
            if (line.starts_with('#') ? has_address_or_mac(line) : !IpAddress::parse(parts.front()))
                throw Fault{in_quotes(line) + " is neither a lease of odhcpd nor a line of a hosts file"};
        };
        if (!line.empty() && !reading.record(number, read)) return;
    }
}

}  // namespace savi::leases

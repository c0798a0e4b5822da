// dnsmasq: "EXPIRY MAC ADDRESS NAME CLIENT-ID", and for IPv6 "EXPIRY IAID ADDRESS NAME DUID".
#include "sources/lease_files/reading.hpp"

namespace savi::leases {
namespace {

bool is_aside(std::string_view word) {
    const auto lower = lower_case(word);
    return lower == "duid" || lower == "vendorclass" || lower == "agent-info";
}

Entry read_lease(std::string_view line, WallSecond now) {
    const auto parts = words(line);
    if (parts.size() < 5) throw Fault{in_quotes(line) + " is not a lease of dnsmasq, which has five fields"};
    Entry entry;
    entry.expires = parse_expiry(parts[0]);
    if (entry.expires && entry.expires->time_since_epoch() < now.time_since_epoch() / 10)
        entry.ended = "its dnsmasq has no clock, so the end is unknown: wait for the renewal in monitor mode";
    entry.prefix = Prefix(must(IpAddress::parse(parts[2])));
    if (entry.prefix.family() == Family::ipv4)
        set_hardware_address(entry, parts[1]);
    else
        guess_mac(entry, parse_hex(parts.back()).value_or(Bytes{}));
    return entry;
}

}  // namespace

bool looks_like_dnsmasq(std::string_view line) {
    const auto parts = words(line.substr(0, 256));
    return parts.size() >= 2 &&
           (is_aside(parts[0]) ||
            (parts.size() >= 4 && parse_number<std::uint64_t>(parts[0]) && IpAddress::parse(parts[2])));
}

void read_dnsmasq(std::string_view text, Reading& reading) {
    reading.file.format = Format::dnsmasq;
    for (std::size_t number = 1; !text.empty(); ++number) {
        const auto line = trimmed(take_line(text)).substr(0, longest_line);
        if (line.empty() || line.starts_with('#') || is_aside(words(line).front())) continue;
        if (!reading.record(number, [&] { reading.add(read_lease(line, reading.now)); })) return;
    }
}

}  // namespace savi::leases

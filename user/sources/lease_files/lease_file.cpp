#include "sources/lease_files/reading.hpp"

namespace savi::leases {
namespace {

/// The first line that is neither blank nor a comment, from its first word on.
std::string_view first_line(std::string_view text) {
    while (!text.empty())
        if (const auto line = trimmed(take_line(text)); !line.empty() && !line.starts_with('#')) return line;
    return {};
}

}  // namespace

std::string_view to_string(Format format) {
    constexpr std::array<std::string_view, 7> names{"empty",   "dnsmasq", "kea", "isc",
                                                    "libvirt", "csv",     "savi"};
    return names.at(std::to_underlying(format));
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
    const auto text = decode_text_file(content);
    if (!text) return Failure(name + ": " + text.error());
    if (text->contains('\0')) return Failure(name + ": this is not a text file");

    Reading reading(now);
    const auto first = first_line(*text);
    if (first.starts_with('[') || first.starts_with('{'))
        read_json(*text, reading);
    else if (looks_like_dnsmasq(first))
        read_dnsmasq(*text, reading);
    else if (looks_like_isc(first))
        read_isc(*text, reading);
    else if (!first.empty())
        read_csv(*text, reading);
    if (reading.faults.empty()) return std::move(reading.file);

    std::string error;
    for (const auto& [line, cause] : reading.faults)
        error += fmt::format("{}{}:{}: {}", error.empty() ? "" : "\n", name, line, cause);
    return Failure(error);
}

}  // namespace savi::leases

#include "net/address.hpp"

#include <arpa/inet.h>
#include <fmt/compile.h>

#include <algorithm>
#include <utility>

#include "util/text.hpp"

namespace savi {
namespace {

/// The usual form, which comes by the million.
std::optional<MacAddress> parse_with_colons(std::string_view text) {
    MacAddress mac;
    if (text.size() != 3 * mac.octets.size() - 1) return std::nullopt;
    for (std::size_t i = 0; i < mac.octets.size(); ++i) {
        const auto octet = parse_number<std::uint8_t>(text.substr(3 * i, 2), 16);
        if (!octet || (i != 0 && text[3 * i - 1] != ':')) return std::nullopt;
        mac.octets.at(i) = *octet;
    }
    return mac;
}

Failure not_a_vlan(std::string_view text) {
    return Failure(in_quotes(text) + " is not a VLAN: use an ID from 1 to 4094, or two such as 10.20");
}

}  // namespace

std::string_view to_string(Family family) {
    return family == Family::ipv4 ? "ipv4" : "ipv6";
}

Result<MacAddress> MacAddress::parse(std::string_view text) {
    if (const auto mac = parse_with_colons(text)) return *mac;
    const auto bad = [&] {
        return Failure(in_quotes(text) + " is not a MAC address, such as 02:00:00:00:00:0a");
    };
    const auto groups = split(trimmed(text), ":-. ");
    if (groups.empty() || 6 % groups.size() != 0) return bad();
    const std::size_t digits = 12 / groups.size();

    std::uint64_t value = 0;
    for (const auto group : groups) {
        const auto number = parse_number<std::uint64_t>(group, 16);
        const bool leading_zero_left_out = digits == 2 && group.size() == 1;
        if (!number || (group.size() != digits && !leading_zero_left_out)) return bad();
        value = value << (4 * digits) | *number;
    }
    MacAddress mac;
    for (std::size_t i = 0; i < 6; ++i) mac.octets.at(i) = static_cast<std::uint8_t>(value >> (40 - 8 * i));
    return mac;
}

MacAddress MacAddress::from(ByteView bytes) {
    MacAddress mac;
    if (bytes.size() >= mac.octets.size())
        std::ranges::copy(bytes.first(mac.octets.size()), mac.octets.begin());
    return mac;
}

std::string to_string(const MacAddress& mac) {
    constexpr std::string_view digits = "0123456789abcdef";
    std::string text(3 * mac.octets.size() - 1, ':');
    for (std::size_t i = 0; i < mac.octets.size(); ++i) {
        text[3 * i] = digits[mac.octets.at(i) >> 4U];
        text[3 * i + 1] = digits[mac.octets.at(i) & 15U];
    }
    return text;
}

IpAddress::IpAddress(Family family, ByteView bytes) : family_(family) {
    std::ranges::copy(bytes.first(std::min<std::size_t>(bytes.size(), bits() / 8)), octets_.begin());
}

Result<IpAddress> IpAddress::parse(std::string_view text) {
    const std::string plain(trimmed(text));
    std::array<std::uint8_t, 16> bytes{};
    if (!plain.contains('\0')) {
        if (inet_pton(AF_INET, plain.c_str(), bytes.data()) == 1) return IpAddress(Family::ipv4, bytes);
        if (inet_pton(AF_INET6, plain.c_str(), bytes.data()) == 1) return IpAddress(Family::ipv6, bytes);
    }
    return Failure(in_quotes(text) + " is not an IPv4 or IPv6 address");
}

IpAddress IpAddress::masked(std::uint8_t length) const {
    IpAddress result = *this;
    int left = length;
    for (auto& octet : result.octets_) {
        octet &= static_cast<std::uint8_t>(0xff00U >> std::clamp(left, 0, 8));
        left -= 8;
    }
    return result;
}

bool IpAddress::is_link_local() const {
    return family_ == Family::ipv6 && octets_[0] == 0xfe && (octets_[1] & 0xc0U) == 0x80;
}

bool IpAddress::looks_autoconfigured() const {
    return family_ == Family::ipv6 && half(1) >> 32U != 0;
}

std::optional<MacAddress> IpAddress::embedded_mac() const {
    constexpr std::uint8_t universal_bit = 2;
    if (family_ != Family::ipv6 || octets_[11] != 0xff || octets_[12] != 0xfe) return std::nullopt;
    return MacAddress{{static_cast<std::uint8_t>(octets_[8] ^ universal_bit), octets_[9], octets_[10],
                       octets_[13], octets_[14], octets_[15]}};
}

bool IpAddress::is_private() const {
    const unsigned first = octets_[0];
    const unsigned second = octets_[1];
    if (family_ == Family::ipv6) return (first & 0xfeU) == 0xfc;
    return first == 10 || (first == 172 && (second & 0xf0U) == 16) || (first == 192 && second == 168) ||
           (first == 100 && (second & 0xc0U) == 64);
}

bool IpAddress::is_assignable() const {
    if (family_ == Family::ipv6) return octets_[0] != 0xff && !masked(127).is_unspecified();
    const bool broadcast = std::ranges::all_of(bytes(), [](auto octet) { return octet == 0xff; });
    return !is_unspecified() && !broadcast && octets_[0] != 127 && (octets_[0] & 0xf0U) != 224;
}

std::string to_string(const IpAddress& address) {
    const auto bytes = address.bytes();
    if (address.family() == Family::ipv4)
        return fmt::format(FMT_COMPILE("{}.{}.{}.{}"), bytes[0], bytes[1], bytes[2], bytes[3]);
    std::array<char, INET6_ADDRSTRLEN> text{};
    inet_ntop(AF_INET6, address.bytes().data(), text.data(), text.size());
    return text.data();
}

Prefix::Prefix(const IpAddress& address, std::uint8_t length)
    : address_(address.masked(length)), length_(std::min(length, address.bits())) {}

Result<Prefix> Prefix::parse(std::string_view text) {
    const auto slash = text.find('/');
    const auto address = IpAddress::parse(text.substr(0, slash));
    if (!address) return Failure(address.error());
    if (slash == std::string_view::npos) return Prefix(*address);

    const auto length = parse_number<std::uint8_t>(trimmed(text.substr(slash + 1)));
    if (!length || *length > address->bits())
        return Failure(
            fmt::format("{}: the prefix length must be from 0 to {}", in_quotes(text), address->bits()));
    const Prefix prefix(*address, *length);
    if (prefix.address() != *address)
        return Failure(
            fmt::format("{} has bits set beyond its length: write {} for the address or {} for the prefix",
                        in_quotes(text), to_string(*address), to_string(prefix)));
    return prefix;
}

bool Prefix::contains(const Prefix& other) const {
    return other.length_ >= length_ && other.address_.masked(length_) == address_;
}

std::string to_string(const Prefix& prefix) {
    const auto address = to_string(prefix.address());
    return prefix.is_address() ? address : fmt::format("{}/{}", address, prefix.length());
}

Result<Vlan> Vlan::parse_seen(std::string_view text) {
    if (trimmed(text) == "0") return Vlan{};
    const auto parts = split(trimmed(text), ".");
    std::array<VlanId, 2> ids{};
    for (std::size_t i = 0; i < parts.size(); ++i) {
        const auto id = parse_number<std::uint16_t>(parts[i]);
        if (i >= ids.size() || !id || *id == 0 || VlanId{*id} > VlanId::reserved) return not_a_vlan(text);
        ids.at(i) = VlanId{*id};
    }
    return Vlan{ids[0], ids[1]};
}

Result<Vlan> Vlan::parse(std::string_view text) {
    const auto vlan = parse_seen(text);
    return vlan && vlan->is_reserved() ? not_a_vlan(text) : vlan;
}

std::string to_string(const Vlan& vlan) {
    const auto outer = std::to_string(std::to_underlying(vlan.outer));
    return vlan.inner == VlanId::none ? outer : fmt::format("{}.{}", outer, std::to_underlying(vlan.inner));
}

}  // namespace savi

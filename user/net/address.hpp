// Addresses of the link and network layers, as values.
#pragma once

#include <array>
#include <bit>
#include <compare>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "util/result.hpp"

namespace savi {

using ByteView = std::span<const std::uint8_t>;

enum class Family : std::uint8_t { ipv4 = 4, ipv6 = 6 };
inline constexpr std::array families{Family::ipv4, Family::ipv6};
std::string_view to_string(Family family);

template <class T>
struct PerFamily {
    T ipv4{};
    T ipv6{};

    T& operator[](Family family) { return family == Family::ipv4 ? ipv4 : ipv6; }
    const T& operator[](Family family) const { return family == Family::ipv4 ? ipv4 : ipv6; }
    bool operator==(const PerFamily&) const = default;
};

enum class IfIndex : std::uint32_t { none = 0 };
/// A port of TCP, UDP and their like.
enum class PortNumber : std::uint16_t { none = 0 };

struct MacAddress {
    std::array<std::uint8_t, 6> octets{};

    /// Takes 02:00:00:00:00:0a, 02-00-..., 0200.0000.000a, 02000000000a and 2:0:0:0:0:a, in either case.
    static Result<MacAddress> parse(std::string_view text);
    /// The first six bytes, or zero if there are fewer.
    static MacAddress from(ByteView bytes);
    [[nodiscard]] bool is_zero() const { return *this == MacAddress{}; }
    [[nodiscard]] bool is_multicast() const { return (octets[0] & 1U) != 0; }
    auto operator<=>(const MacAddress&) const = default;
};
std::string to_string(const MacAddress& mac);

class IpAddress {
public:
    IpAddress() = default;
    /// Takes as many bytes as the family needs. Missing ones are zero.
    IpAddress(Family family, ByteView bytes);
    static Result<IpAddress> parse(std::string_view text);

    [[nodiscard]] Family family() const { return family_; }
    [[nodiscard]] ByteView bytes() const { return ByteView(octets_).first(family_ == Family::ipv4 ? 4 : 16); }
    [[nodiscard]] std::uint8_t bits() const { return family_ == Family::ipv4 ? 32 : 128; }
    [[nodiscard]] IpAddress masked(std::uint8_t length) const;
    [[nodiscard]] bool is_unspecified() const { return octets_ == decltype(octets_){}; }
    /// IPv6 only. 169.254.0.0/16 gets no special treatment.
    [[nodiscard]] bool is_link_local() const;
    /// Whether a host on a link can own it: not unspecified, loopback, multicast or broadcast.
    [[nodiscard]] bool is_assignable() const;
    /// Of RFC 1918, 6598 or 4193, and so in use on unrelated networks.
    [[nodiscard]] bool is_private() const;
    /// Whether it looks made by SLAAC: from a MAC, or at random. People choose short interface identifiers.
    [[nodiscard]] bool looks_autoconfigured() const;
    /// The MAC in a modified EUI-64 interface identifier (RFC 4291 appendix A).
    [[nodiscard]] std::optional<MacAddress> embedded_mac() const;
    bool operator==(const IpAddress&) const = default;
    std::strong_ordering operator<=>(const IpAddress& other) const {
        if (family_ != other.family_) return family_ <=> other.family_;
        return half(0) != other.half(0) ? half(0) <=> other.half(0) : half(1) <=> other.half(1);
    }

private:
    /// As a number, since the indexes compare addresses all the time and memcmp is a call.
    [[nodiscard]] std::uint64_t half(std::size_t which) const {
        const auto value = std::bit_cast<std::array<std::uint64_t, 2>>(octets_)[which];
        return std::endian::native == std::endian::little ? std::byteswap(value) : value;
    }
    Family family_ = Family::ipv4;
    std::array<std::uint8_t, 16> octets_{};
};
std::string to_string(const IpAddress& address);

/// A prefix. A single address is the prefix of full length.
class Prefix {
public:
    Prefix() = default;
    explicit Prefix(const IpAddress& address) : address_(address), length_(address.bits()) {}
    /// Clears the bits beyond the length.
    Prefix(const IpAddress& address, std::uint8_t length);
    static Result<Prefix> parse(std::string_view text);

    [[nodiscard]] const IpAddress& address() const { return address_; }
    [[nodiscard]] std::uint8_t length() const { return length_; }
    [[nodiscard]] Family family() const { return address_.family(); }
    [[nodiscard]] bool is_address() const { return length_ == address_.bits(); }
    [[nodiscard]] bool contains(const Prefix& other) const;
    [[nodiscard]] bool overlaps(const Prefix& other) const {
        return contains(other) || other.contains(*this);
    }
    auto operator<=>(const Prefix&) const = default;

private:
    IpAddress address_;
    std::uint8_t length_ = 0;
};
/// A single address has no "/length".
std::string to_string(const Prefix& prefix);

enum class VlanId : std::uint16_t { none = 0, max = 4094, reserved = 4095 };

/// Up to two stacked VLAN IDs.
struct Vlan {
    VlanId outer = VlanId::none;
    VlanId inner = VlanId::none;

    /// Takes "10", or "10.20" for stacked tags. "0" is untagged.
    static Result<Vlan> parse(std::string_view text);
    /// For what savi has written itself. A frame can have the reserved ID too.
    static Result<Vlan> parse_seen(std::string_view text);
    [[nodiscard]] bool is_reserved() const { return outer == VlanId::reserved || inner == VlanId::reserved; }
    [[nodiscard]] bool is_tagged() const { return outer != VlanId::none; }
    auto operator<=>(const Vlan&) const = default;
};
std::string to_string(const Vlan& vlan);

}  // namespace savi

// The mapping of RFC 7597 section 5, between an IPv6 prefix and an IPv4 address with a port set.
#pragma once

#include <optional>
#include <vector>

#include "net/address.hpp"

namespace savi::map_e {

enum class RuleId : std::uint32_t {};
enum class Psid : std::uint16_t {};
/// Numbered as in MAP-E-MIB.
enum class RuleType : std::uint8_t { bmr = 1, fmr, both };
std::string_view to_string(RuleType type);
Result<RuleType> parse_rule_type(std::string_view text);

/// The layout of the interface ID: that of section 6, or that of the drafts before it, which has the IPv4
/// address and the PSID one octet further left.
enum class InterfaceId : std::uint8_t { rfc, draft };
std::string_view to_string(InterfaceId layout);
Result<InterfaceId> parse_interface_id(std::string_view text);

struct PortRange {
    PortNumber first{};
    PortNumber last{};
    bool operator==(const PortRange&) const = default;
};

/// With a length of zero the address is not shared, and has every port.
struct PortSet {
    Psid psid{};
    std::uint8_t length = 0;
    std::uint8_t offset = 0;

    /// The set that has this port, unless the offset excludes the port from all.
    static std::optional<PortSet> containing(PortNumber port, std::uint8_t length, std::uint8_t offset);
    [[nodiscard]] std::uint8_t free_bits() const { return static_cast<std::uint8_t>(16 - offset - length); }
    [[nodiscard]] std::vector<PortRange> ranges() const;
    bool operator==(const PortSet&) const = default;
};

/// A rule as it is written, before it is checked.
struct RuleSpec {
    RuleId id{};
    Prefix ipv6_prefix;
    Prefix ipv4_prefix;
    std::uint8_t ea_length = 0;
    std::optional<std::uint8_t> psid_offset;
    std::optional<std::uint8_t> psid_length;
    std::optional<Psid> psid;
    RuleType type = RuleType::bmr;
    InterfaceId interface_id = InterfaceId::rfc;
};

struct Subscriber {
    /// The rule's prefix with the EA bits.
    Prefix end_user_prefix;
    Prefix ipv4;
    PortSet ports;
    IpAddress ce_address;
    bool operator==(const Subscriber&) const = default;
};

struct Rule {
    RuleId id{};
    Prefix ipv6_prefix;
    Prefix ipv4_prefix;
    std::uint8_t ea_length = 0;
    /// Its PSID is zero if the EA bits hold that.
    PortSet ports;
    RuleType type = RuleType::bmr;
    InterfaceId interface_id = InterfaceId::rfc;
    bool learned = false;
    /// The first in the DHCPv6 container that it came in.
    std::optional<IpAddress> relay;

    /// The error gives the arithmetic that does not add up.
    static Result<Rule> make(const RuleSpec& spec);

    [[nodiscard]] std::uint8_t ea_psid_length() const;
    /// Of the prefix that a subscriber gets.
    [[nodiscard]] std::uint8_t ipv4_length() const;
    [[nodiscard]] std::uint8_t end_user_length() const {
        return static_cast<std::uint8_t>(ipv6_prefix.length() + ea_length);
    }
    [[nodiscard]] bool forwards() const { return type != RuleType::bmr; }

    /// For an end-user prefix, or any address in it.
    [[nodiscard]] Result<Subscriber> subscriber_at(const Prefix& prefix) const;
    [[nodiscard]] Result<Subscriber> subscriber_with(const IpAddress& ipv4,
                                                     std::optional<PortNumber> port) const;
    bool operator==(const Rule&) const = default;
};

}  // namespace savi::map_e

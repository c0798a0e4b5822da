#include "features/map_e/rule.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "util/text.hpp"

namespace savi::map_e {
namespace {

constexpr unsigned longest_ea = 48;

/// The bits from `start` on, counted from the left.
std::uint64_t bits_of(const IpAddress& address, unsigned start, unsigned count) {
    std::uint64_t value = 0;
    for (unsigned bit = start; bit < start + count; ++bit)
        value = value << 1U | (static_cast<unsigned>(address.bytes()[bit / 8]) >> (7 - bit % 8) & 1U);
    return value;
}

IpAddress with_bits(const IpAddress& address, unsigned start, unsigned count, std::uint64_t value) {
    std::array<std::uint8_t, 16> bytes{};
    std::ranges::copy(address.bytes(), bytes.begin());
    for (unsigned bit = start + count; bit-- > start; value >>= 1U) {
        const unsigned mask = 0x80U >> bit % 8;
        auto& byte = bytes.at(bit / 8);
        byte = static_cast<std::uint8_t>((value & 1U) != 0 ? byte | mask : byte & ~mask);
    }
    return {address.family(), bytes};
}

Result<PortSet> port_set_of(const RuleSpec& spec) {
    const unsigned ipv4_bits = spec.ipv4_prefix.length() + spec.ea_length;
    const auto sum = fmt::format("IPv4 prefix length {} + ea_length {} = {}", spec.ipv4_prefix.length(),
                                 spec.ea_length, ipv4_bits);
    const unsigned embedded = std::max(ipv4_bits, 32U) - 32;
    const unsigned length = spec.psid_length.value_or(embedded);
    const unsigned offset = spec.psid_offset.value_or(spec.interface_id == InterfaceId::draft ? 4 : 6);
    const unsigned psid = std::to_underlying(spec.psid.value_or(Psid{}));

    if (embedded > 16)
        return Failure(fmt::format("{}, which leaves {} bits for a PSID of at most 16", sum, embedded));
    if (embedded != 0 && length != embedded)
        return Failure(
            fmt::format("{}, so the PSID has {} bits, but psid_length is {}", sum, embedded, length));
    if (embedded != 0 && psid != 0) return Failure(sum + ", so the EA bits hold the PSID: leave psid out");
    if (ipv4_bits < 32 && length != 0)
        return Failure(sum + ", so a subscriber gets a prefix, which cannot have a PSID");
    if (embedded == 0 && length != 0 && !spec.psid)
        return Failure(sum + ", so the EA bits hold no PSID: give psid");
    if (offset > 15 || offset + length > 16)
        return Failure(fmt::format("psid_offset {} + PSID length {} = {}, but a port has 16 bits", offset,
                                   length, offset + length));
    if (psid >> length != 0)
        return Failure(fmt::format("psid {} does not fit in psid_length {}", psid, length));
    return PortSet{spec.psid.value_or(Psid{}), static_cast<std::uint8_t>(length),
                   static_cast<std::uint8_t>(offset)};
}

}  // namespace

std::string_view to_string(RuleType type) {
    if (type == RuleType::bmr) return "bmr";
    return type == RuleType::fmr ? "fmr" : "both";
}

Result<RuleType> parse_rule_type(std::string_view text) {
    const auto word = lower_case(trimmed(text));
    for (const auto type : {RuleType::bmr, RuleType::fmr, RuleType::both})
        if (word == to_string(type)) return type;
    if (word == "bmrandfmr") return RuleType::both;
    return Failure(in_quotes(text) + " is not a rule type: use 'bmr', 'fmr' or 'both'");
}

std::string_view to_string(InterfaceId layout) {
    return layout == InterfaceId::rfc ? "rfc" : "draft";
}

Result<InterfaceId> parse_interface_id(std::string_view text) {
    for (const auto layout : {InterfaceId::rfc, InterfaceId::draft})
        if (lower_case(trimmed(text)) == to_string(layout)) return layout;
    return Failure(in_quotes(text) + " is not a layout of the interface ID: use 'rfc' or 'draft'");
}

std::optional<PortSet> PortSet::containing(PortNumber port, std::uint8_t length, std::uint8_t offset) {
    const unsigned number = std::to_underlying(port);
    PortSet set{{}, length, offset};
    if (length != 0 && offset != 0 && number >> (16U - offset) == 0) return std::nullopt;
    set.psid = Psid{static_cast<std::uint16_t>(number >> set.free_bits() & ((1U << length) - 1))};
    return set;
}

std::vector<PortRange> PortSet::ranges() const {
    const auto port = [](unsigned number) { return PortNumber{static_cast<std::uint16_t>(number)}; };
    if (length == 0) return {{port(0), port(UINT16_MAX)}};
    std::vector<PortRange> result;
    for (unsigned range = offset == 0 ? 0 : 1; range < 1U << offset; ++range) {
        const unsigned first = (range << length | std::to_underlying(psid)) << free_bits();
        result.push_back({port(first), port(first + (1U << free_bits()) - 1)});
    }
    return result;
}

Result<Rule> Rule::make(const RuleSpec& spec) {
    if (spec.ipv6_prefix.family() != Family::ipv6 || spec.ipv4_prefix.family() != Family::ipv4)
        return Failure("ipv6_prefix must be IPv6, and ipv4_prefix IPv4");
    if (spec.ea_length > longest_ea)
        return Failure(fmt::format("ea_length {} is more than {}", spec.ea_length, longest_ea));
    if (const int end = spec.ipv6_prefix.length() + spec.ea_length; end > 128)
        return Failure(fmt::format("IPv6 prefix length {} + ea_length {} = {}, but an address has 128 bits",
                                   spec.ipv6_prefix.length(), spec.ea_length, end));
    const auto ports = port_set_of(spec);
    if (!ports) return Failure(ports.error());
    return Rule{spec.id, spec.ipv6_prefix, spec.ipv4_prefix, spec.ea_length,
                *ports,  spec.type,        spec.interface_id};
}

std::uint8_t Rule::ipv4_length() const {
    return static_cast<std::uint8_t>(std::min(ipv4_prefix.length() + ea_length, 32));
}

std::uint8_t Rule::ea_psid_length() const {
    return static_cast<std::uint8_t>(ipv4_prefix.length() + ea_length - ipv4_length());
}

Result<Subscriber> Rule::subscriber_at(const Prefix& prefix) const {
    if (!ipv6_prefix.contains(prefix))
        return Failure(to_string(prefix) + " is not in " + to_string(ipv6_prefix));
    if (prefix.length() < end_user_length())
        return Failure(fmt::format("{} is too short: IPv6 prefix length {} + ea_length {} = {}",
                                   to_string(prefix), ipv6_prefix.length(), ea_length, end_user_length()));
    const auto ea = bits_of(prefix.address(), ipv6_prefix.length(), ea_length);
    const auto ipv4 = with_bits(ipv4_prefix.address(), ipv4_prefix.length(), ea_length - ea_psid_length(),
                                ea >> ea_psid_length());
    auto set = ports;
    if (ea_psid_length() != 0)
        set.psid = Psid{static_cast<std::uint16_t>(ea & ((1U << ea_psid_length()) - 1))};

    // Section 6: a prefix longer than 64 bits overwrites the start of the interface ID.
    const Prefix own(prefix.address(), end_user_length());
    const auto& start = prefix.is_address() ? own : prefix;
    const auto identifier = (bits_of(ipv4, 0, 32) << 16U | std::to_underlying(set.psid))
                            << (interface_id == InterfaceId::draft ? 8U : 0U);
    const unsigned from = std::max<unsigned>(start.length(), 64);
    return Subscriber{own, Prefix(ipv4, ipv4_length()), set,
                      with_bits(start.address(), from, 128 - from, identifier)};
}

Result<Subscriber> Rule::subscriber_with(const IpAddress& ipv4, std::optional<PortNumber> port) const {
    if (!ipv4_prefix.contains(Prefix(ipv4)))
        return Failure(to_string(ipv4) + " is not in " + to_string(ipv4_prefix));
    if (ports.length != 0 && !port)
        return Failure(to_string(ipv4) + " is shared, so it takes a port to tell the subscriber");
    const auto set = PortSet::containing(port.value_or(PortNumber::none), ports.length, ports.offset);
    if (!set || (ea_psid_length() == 0 && *set != ports))
        return Failure(fmt::format("no subscriber has port {} of {}", std::to_underlying(port.value()),
                                   to_string(ipv4)));
    const auto suffix = bits_of(ipv4, ipv4_prefix.length(), ea_length - ea_psid_length());
    const auto ea = suffix << ea_psid_length() | (ea_psid_length() != 0 ? std::to_underlying(set->psid) : 0U);
    return subscriber_at(
        {with_bits(ipv6_prefix.address(), ipv6_prefix.length(), ea_length, ea), end_user_length()});
}

}  // namespace savi::map_e

#include "features/map_e/violation.hpp"

#include <fmt/core.h>
#include <netinet/in.h>
#include <netinet/ip_icmp.h>

#include <algorithm>

namespace savi::map_e {
namespace {

struct End {
    IpAddress address;
    std::optional<PortNumber> port;
};

struct Inner {
    End source;
    End destination;
};

bool is_one_of(int value, std::initializer_list<int> values) {
    return std::ranges::find(values, value) != values.end();
}

/// RFC 7597 section 8.2 gives ICMP its ports.
std::optional<Inner> read_inner(ByteView bytes, bool is_quoted = false) {
    Reader packet(bytes);
    const auto first = packet.u8();
    packet.skip(5);
    const bool is_later_fragment = (packet.u16() & IP_OFFMASK) != 0;
    packet.skip(1);
    const auto protocol = packet.u8();
    packet.skip(2);
    Inner inner{{packet.ipv4(), {}}, {packet.ipv4(), {}}};
    const std::size_t header_words = first & 0xfU;
    if (!packet.ok() || first >> 4U != 4 || header_words < 5) return std::nullopt;
    packet.skip(4 * (header_words - 5));
    Reader start(packet.take(8));
    if (!packet.ok() || is_later_fragment) return inner;
    if (is_one_of(protocol, {IPPROTO_TCP, IPPROTO_UDP, IPPROTO_UDPLITE, IPPROTO_SCTP, IPPROTO_DCCP})) {
        inner.source.port = PortNumber{start.u16()};
        inner.destination.port = PortNumber{start.u16()};
    }
    if (protocol != IPPROTO_ICMP) return inner;
    const auto type = start.u8();
    start.skip(3);
    if (is_one_of(type, {ICMP_ECHO, ICMP_ECHOREPLY, ICMP_TIMESTAMP, ICMP_TIMESTAMPREPLY}))
        inner.source.port = inner.destination.port = PortNumber{start.u16()};
    const bool is_error = is_one_of(
        type, {ICMP_DEST_UNREACH, ICMP_SOURCE_QUENCH, ICMP_REDIRECT, ICMP_TIME_EXCEEDED, ICMP_PARAMETERPROB});
    if (const auto quoted = is_error && !is_quoted ? read_inner(packet.rest(), true) : std::nullopt) {
        inner.source.port = quoted->destination.port;
        inner.destination.port = quoted->source.port;
    }
    return inner;
}

std::string describe(const End& end) {
    return to_string(end.address) + (end.port ? fmt::format(" port {}", std::to_underlying(*end.port)) : "");
}

std::string describe(const Subscriber& subscriber) {
    if (subscriber.ports.length == 0) return to_string(subscriber.ipv4);
    return fmt::format("{} with PSID {:#x}", to_string(subscriber.ipv4),
                       std::to_underlying(subscriber.ports.psid));
}

std::string owner_of_port(const PortSet& own, PortNumber port) {
    const auto set = PortSet::containing(port, own.length, own.offset);
    return set ? fmt::format("a port of PSID {:#x}", std::to_underlying(set->psid)) : "a port that no CE has";
}

/// `used` is the end of the inner packet that the check has looked at.
std::string describe_fault(const RefusedPacket& packet, const std::optional<End>& used,
                           const std::optional<Subscriber>& expected) {
    const auto from = used ? " from " + describe(*used) : "";
    if (packet.reason == DropReason::map_e_no_rule)
        return "sent" + from + ", but no rule matches its address";
    if (packet.reason == DropReason::map_e_wrong_destination)
        return fmt::format("sent{} to {}, which is not the tunnel's end", from,
                           to_string(packet.destination));
    if (packet.reason == DropReason::map_e_malformed || !used || !expected)
        return "sent a packet that is refused: " + std::string(info_of(packet.reason).meaning);
    if (packet.reason == DropReason::map_e_not_own)
        return fmt::format("sent to {}, but this CE has {}", describe(*used), describe(*expected));
    std::string port;
    if (packet.reason == DropReason::map_e_no_port) port = " with no port";
    if (packet.reason == DropReason::map_e_source_port && used->port)
        port = ", " + owner_of_port(expected->ports, *used->port);
    return fmt::format("sent{}{}, but it has {}", from, port, describe(*expected));
}

}  // namespace

void explain_violation(const Domain& domain, const RefusedPacket& packet, DropSample& sample) {
    const bool is_inbound = packet.reason == DropReason::map_e_not_own;
    std::optional<End> used;
    if (const auto inner = read_inner(packet.inner)) used = is_inbound ? inner->destination : inner->source;
    std::optional<Subscriber> expected;
    if (!is_inbound && packet.ce) expected = packet.ce->subscriber;
    if (is_inbound && domain.is_complete()) expected = domain.own().value().subscriber;

    auto sender = to_string(packet.source);
    sample.sender = Prefix(packet.source, 0);  // sources without a rule can be made up, so they count as one
    if (std::ranges::find(domain.relays, packet.source) != domain.relays.end()) {
        sender = "the relay " + sender;
        sample.sender = Prefix(packet.source);
    } else if (packet.ce) {
        const auto rule = std::to_underlying(packet.ce->rule.id);
        sender = fmt::format("the CE {} of rule {}", sender, rule);
        sample.sender = packet.ce->subscriber.end_user_prefix;
        sample.details = {{"end_user_prefix", to_string(*sample.sender)}, {"rule", rule}};
    }
    sample.address = packet.source;
    sample.explanation = sender + " " + describe_fault(packet, used, expected);
    if (used) sample.details.emplace_back("inner_address", to_string(used->address));
    if (used && used->port) sample.details.emplace_back("inner_port", std::to_underlying(*used->port));
    if (expected) sample.details.emplace_back("expected_ipv4", to_string(expected->ipv4));
    if (expected && expected->ports.length != 0)
        sample.details.emplace_back("expected_psid", std::to_underlying(expected->ports.psid));
}

}  // namespace savi::map_e

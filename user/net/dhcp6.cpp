// RFC 8415, and the answer to a leasequery (RFC 5007).
#include <algorithm>
#include <utility>

#include "net/bytes.hpp"
#include "net/leasequery.hpp"

namespace savi {
namespace {

enum class MessageType6 : std::uint8_t {
    solicit = 1,
    advertise = 2,
    request = 3,
    confirm = 4,
    renew = 5,
    rebind = 6,
    reply = 7,
    release = 8,
    decline = 9,
    information_request = 11,
    relay_forward = 12,
    relay_reply = 13,
    leasequery_reply = 15,
};
enum class Option6 : std::uint16_t {
    client_id = 1,
    server_id = 2,
    ia_na = 3,
    ia_ta = 4,
    ia_address = 5,
    elapsed_time = 8,
    relay_message = 9,
    status = 13,
    interface_id = 18,
    remote_id = 37,
    subscriber_id = 38,
    client_link_layer_address = 79,
    rapid_commit = 14,
    ia_pd = 25,
    ia_prefix = 26,
    client_data = 45,
    last_transaction = 46,
    map_e = 94,
};

/// Section 21.13: no status option means success.
bool is_success(const Reader& options) {
    bool success = true;
    for_each_dhcp6_option<Option6>(options, [&](Option6 code, Reader value) {
        success &= code != Option6::status || value.u16() == 0;
        return true;
    });
    return success;
}

bool is_from_server(const DhcpMessage& message) {
    return message.kind == DhcpKind::reply || message.kind == DhcpKind::offer;
}

bool read_lease(DhcpMessage& message, Option6 code, Reader value, ClientId association = ClientId::none,
                bool confirmable = false) {
    IpAddress address;
    std::uint8_t length = 128;
    if (code == Option6::ia_address) address = value.ipv6();
    const auto preferred = value.u32();
    const auto valid = value.u32();
    if (code == Option6::ia_prefix) {
        length = value.u8();
        address = value.ipv6();
    }
    if (!value.ok() || length > 128) return false;

    const Prefix prefix(address, length);
    const bool granted = is_from_server(message);
    if (!granted && valid != 0) message.wanted = std::min(message.wanted, lifetime_from_wire(valid));
    // Sections 21.6 and 21.22: a client discards a lease that is preferred for longer than it is valid.
    if (granted && valid != 0 && (preferred > valid || !is_success(value))) return true;
    if (prefix.address().is_assignable())
        message.leases.push_back(
            {prefix, granted ? lifetime_from_wire(valid) : Duration{}, association, confirmable});
    return true;
}

bool read_association(DhcpMessage& message, ByteView duid, Option6 kind, Reader association) {
    const auto name =
        Writer().bytes(duid).u8(static_cast<std::uint8_t>(kind)).bytes(association.take(4)).done();
    const auto identity = identity_of(Family::ipv6, name);
    message.identities.push_back(identity);
    if (kind != Option6::ia_ta) association.skip(8);
    const Option6 member = kind == Option6::ia_pd ? Option6::ia_prefix : Option6::ia_address;
    const auto before = static_cast<std::ptrdiff_t>(message.leases.size());
    const bool whole = for_each_dhcp6_option<Option6>(association, [&](Option6 code, const Reader& value) {
        return code != member || read_lease(message, code, value, identity, kind == Option6::ia_na);
    });
    if (!is_from_server(message) || is_success(association)) return whole;
    // A refused association grants nothing, though it may still withdraw a lease.
    message.refused.push_back(identity);
    message.leases.erase(std::remove_if(message.leases.begin() + before, message.leases.end(),
                                        [](const Lease& lease) { return lease.lifetime != Duration{}; }),
                         message.leases.end());
    return whole;
}

/// What a Relay-forward or Relay-reply says.
struct Envelope {
    IpAddress link;
    IpAddress peer;
    std::optional<MacAddress> peer_mac;
    CircuitId circuit;
    /// Empty unless it has exactly one.
    ByteView message;
};

Envelope unwrap(ByteView relayed) {
    constexpr std::uint16_t ethernet = 1;
    Reader reader(relayed);
    reader.skip(2);
    Envelope envelope{.link = reader.ipv6(), .peer = reader.ipv6()};
    std::vector<ByteView> inner;
    const bool whole = for_each_dhcp6_option<Option6>(reader, [&](Option6 code, Reader value) {
        if (code == Option6::relay_message) inner.push_back(value.rest());
        if (code == Option6::interface_id) envelope.circuit = CircuitId::from_wire(value.rest());
        if (code == Option6::client_link_layer_address && value.u16() == ethernet && value.rest().size() == 6)
            envelope.peer_mac = value.mac();
        return true;
    });
    if (whole && inner.size() == 1) envelope.message = inner.front();
    return envelope;
}

DhcpKind kind_of(MessageType6 type) {
    switch (type) {
        case MessageType6::solicit: return DhcpKind::discover;
        case MessageType6::advertise: return DhcpKind::offer;
        case MessageType6::request: return DhcpKind::request;
        case MessageType6::confirm: return DhcpKind::confirm;
        case MessageType6::renew: return DhcpKind::renew;
        case MessageType6::rebind: return DhcpKind::rebind;
        case MessageType6::reply: return DhcpKind::reply;
        case MessageType6::release: return DhcpKind::release;
        case MessageType6::decline: return DhcpKind::decline;
        case MessageType6::information_request: return DhcpKind::inform;
        default: return DhcpKind::other;
    }
}

bool read_client_data(LeaseAnswer& answer, const Reader& data) {
    DhcpMessage granted{Family::ipv6, DhcpKind::reply};
    const bool whole = for_each_dhcp6_option<Option6>(data, [&](Option6 code, Reader value) {
        if (code == Option6::client_id) answer.client_mac = mac_in_duid(value);
        if (code == Option6::last_transaction) answer.age = std::chrono::seconds(value.u32());
        return (code != Option6::ia_address && code != Option6::ia_prefix) ||
               read_lease(granted, code, value);
    });
    std::erase_if(granted.leases, [](const Lease& lease) { return lease.lifetime == Duration{}; });
    if (answer.age != forever) answer.leases = granted.leases;  // section 4.3.3
    return whole;
}

}  // namespace

std::optional<MacAddress> mac_in_duid(Reader duid) {
    const auto type = duid.u16();
    const auto hardware = duid.u16();
    if (type == 1) duid.skip(4);
    if ((type != 1 && type != 3) || hardware != 1 || duid.rest().size() != 6) return std::nullopt;
    return duid.mac();
}

Bytes confirm_message(TransactionId transaction, const MacAddress& mac, const IpAddress& address) {
    constexpr std::uint32_t link_layer_duid_for_ethernet = 0x00030001;
    const auto option = [](Option6 code, const Bytes& value) {
        return Writer()
            .u16(std::to_underlying(code))
            .u16(static_cast<std::uint16_t>(value.size()))
            .bytes(value)
            .done();
    };
    Writer message;
    message.u32(std::uint32_t{std::to_underlying(MessageType6::confirm)} << 24U |
                std::to_underlying(transaction));
    message.bytes(option(Option6::client_id, Writer().u32(link_layer_duid_for_ethernet).mac(mac).done()));
    message.bytes(option(Option6::elapsed_time, Bytes(2)));
    const auto named = option(Option6::ia_address, Writer().ip(address).zeros(8).done());
    return message.bytes(option(Option6::ia_na, Writer().zeros(12).bytes(named).done())).done();
}

std::optional<DhcpMessage> decode_dhcp6(ByteView payload) {
    DhcpMessage message;
    message.family = Family::ipv6;
    while (MessageType6{Reader(payload).u8()} == MessageType6::relay_forward) {
        // The innermost is from the relay next to the client.
        auto envelope = unwrap(payload);
        payload = envelope.message;
        message.is_only_marked = !std::exchange(message.relayed, true) && envelope.link.is_unspecified();
        message.peer = envelope.peer;
        if (envelope.peer_mac) message.peer_mac = envelope.peer_mac;
        message.circuit = std::move(envelope.circuit);
    }
    Reader reader(payload);
    const MessageType6 type{reader.u8()};
    message.kind = kind_of(type);
    message.transaction = TransactionId{reader.u24()};
    if (!reader.ok() || type == MessageType6::relay_reply || (message.relayed && is_from_server(message)))
        return std::nullopt;
    message.success = is_success(reader);

    // The DUID is part of the identity of each association, and may come after them.
    std::optional<ByteView> duid;
    for_each_dhcp6_option<Option6>(reader, [&](Option6 code, const Reader& value) {
        if (code == Option6::server_id) message.server = server_id_of(value.rest());
        if (code != Option6::client_id) return true;
        if (!duid) message.client = client_id_of(duid.emplace(value.rest()));
        message.ambiguous |= !std::ranges::equal(*duid, value.rest());
        return true;
    });
    const bool whole = for_each_dhcp6_option<Option6>(reader, [&](Option6 code, const Reader& value) {
        if (code == Option6::rapid_commit && type == MessageType6::solicit)
            message.kind = DhcpKind::rapid_commit;
        message.has_relay_options |= code == Option6::interface_id || code == Option6::remote_id ||
                                     code == Option6::subscriber_id ||
                                     code == Option6::client_link_layer_address;
        if (code == Option6::map_e)
            message.map_e_containers.emplace_back(value.rest().begin(), value.rest().end());
        if (code == Option6::ia_na || code == Option6::ia_ta || code == Option6::ia_pd)
            message.ambiguous |= !read_association(message, duid.value_or(ByteView()), code, value);
        return true;
    });
    constexpr std::size_t most_associations = 16;
    message.ambiguous |=
        !whole || (!is_from_server(message) && message.identities.size() > most_associations);
    message.is_only_marked &= !message.has_relay_options;
    return message;
}

std::optional<DhcpMessage> decode_relay_reply(ByteView payload) {
    const auto is_wrapped = [&] { return MessageType6{Reader(payload).u8()} == MessageType6::relay_reply; };
    if (!is_wrapped()) return std::nullopt;
    Envelope envelope;
    for (; is_wrapped(); payload = envelope.message) envelope = unwrap(payload);
    auto message = decode_dhcp6(payload);
    if (message) message->circuit = envelope.circuit;
    return message && is_from_server(*message) ? message : std::nullopt;
}

std::optional<LeaseAnswer> decode_lease_answer6(ByteView payload) {
    Reader reader(payload);
    if (MessageType6{reader.u8()} != MessageType6::leasequery_reply) return std::nullopt;
    LeaseAnswer answer;
    answer.transaction = TransactionId{reader.u24()};
    bool names_server = false;
    const bool whole = for_each_dhcp6_option<Option6>(reader, [&](Option6 code, Reader value) {
        constexpr std::uint16_t not_configured = 9;  // the address is none of this server's
        names_server |= code == Option6::server_id;
        if (code == Option6::client_id) answer.requestor = mac_in_duid(value);
        if (code == Option6::status) {
            const auto status = value.u16();
            answer.refused = status != 0 && status != not_configured;
        }
        return code != Option6::client_data || read_client_data(answer, value);
    });
    if (!whole || !names_server) return std::nullopt;
    if (!is_success(reader)) answer.leases.clear();
    return answer;
}

}  // namespace savi

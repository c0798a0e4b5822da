// RFC 2131, with option overload (RFC 2132), long options (RFC 3396), rapid commit (RFC 4039) and the answers
// to a leasequery (RFC 4388).
#include <algorithm>
#include <functional>
#include <utility>

#include "net/bytes.hpp"
#include "net/leasequery.hpp"

namespace savi {
namespace {

enum class Operation : std::uint8_t { request = 1, reply = 2 };
enum class MessageType4 : std::uint8_t {
    bootp = 0,
    discover = 1,
    offer = 2,
    request = 3,
    decline = 4,
    ack = 5,
    nak = 6,
    release = 7,
    inform = 8,
    lease_unassigned = 11,
    lease_unknown = 12,
    lease_active = 13,
};
enum class Option4 : std::uint8_t {
    pad = 0,
    subnet_mask = 1,
    routers = 3,
    requested_address = 50,
    lease_time = 51,
    overload = 52,
    message_type = 53,
    server_identifier = 54,
    parameter_list = 55,
    client_identifier = 61,
    rapid_commit = 80,
    relay_agent = 82,
    last_transaction = 91,
    subnet_selection = 118,
    end = 255,
};

/// RFC 3396: the parts of an option that repeats are joined in order. Some servers read only the first or the
/// last.
struct Value {
    Bytes joined;
    ByteView first;
    bool parts_differ = false;

    void add(ByteView part) {
        if (joined.empty()) first = part;
        parts_differ |= !std::ranges::equal(part, first);
        std::ranges::copy(part, std::back_inserter(joined));
    }
    /// Whether all who read an option of this size find one value in it.
    [[nodiscard]] bool is_clear(std::size_t size) const {
        return joined.empty() || joined.size() == size || (first.size() == size && !parts_differ);
    }
};

/// The options of interest.
struct Options {
    Value requested_address, lease_time, overload, message_type, server, client, last_transaction,
        subnet_mask, routers, relay_agent;
    bool rapid_commit = false;
    bool selects_subnet = false;
    bool from_relay = false;
    bool overruns = false;

    /// Stops at an option that overruns the field, and keeps those before it, as clients do. True if it finds
    /// the end option.
    bool read(ByteView field) {
        Reader reader(field);
        while (!reader.empty()) {
            const Option4 code{reader.u8()};
            if (code == Option4::end) return true;
            if (code == Option4::pad) continue;
            const auto part = reader.take(reader.u8());
            overruns |= !reader.ok();
            if (!reader.ok()) break;
            rapid_commit |= code == Option4::rapid_commit;
            selects_subnet |= code == Option4::subnet_selection;
            from_relay |= code == Option4::relay_agent || code == Option4::subnet_selection;
            if (Value* value = value_of(code)) value->add(part);
        }
        return false;
    }

    Value* value_of(Option4 code) {
        switch (code) {
            case Option4::subnet_mask: return &subnet_mask;
            case Option4::routers: return &routers;
            case Option4::relay_agent: return &relay_agent;
            case Option4::requested_address: return &requested_address;
            case Option4::lease_time: return &lease_time;
            case Option4::overload: return &overload;
            case Option4::message_type: return &message_type;
            case Option4::server_identifier: return &server;
            case Option4::client_identifier: return &client;
            case Option4::last_transaction: return &last_transaction;
            default: return nullptr;
        }
    }
};

std::optional<Duration> seconds_in(const Value& option) {
    if (option.joined.size() < 4) return std::nullopt;
    return lifetime_from_wire(Reader(option.joined).u32());
}

struct Fields {
    Operation operation{};
    MessageType4 type = MessageType4::bootp;
    TransactionId transaction{};
    IpAddress client, yours, relay;
    std::size_t hardware_size = 0;
    MacAddress hardware;
    Options options;
};

std::optional<Fields> read_fields(ByteView payload) {
    Reader reader(payload);
    Fields fields;
    fields.operation = Operation{reader.u8()};
    reader.skip(1);
    fields.hardware_size = reader.u8();
    reader.skip(1);
    fields.transaction = TransactionId{reader.u32()};
    reader.skip(4);
    fields.client = reader.ipv4();
    fields.yours = reader.ipv4();
    reader.skip(4);
    fields.relay = reader.ipv4();
    fields.hardware = MacAddress::from(reader.take(16));
    const auto server_name = reader.take(64);
    const auto file = reader.take(128);
    if (!reader.ok()) return std::nullopt;
    if (reader.u32() != dhcp4_magic_cookie) return fields;

    auto& options = fields.options;
    const bool ended = options.read(reader.rest());
    const unsigned overload = Reader(options.overload.joined).u8();
    if ((overload & 1U) != 0) options.read(file);
    if ((overload & 2U) != 0) options.read(server_name);
    fields.type = MessageType4{Reader(options.message_type.joined).u8()};
    // It may be the start of any DHCP message.
    if (fields.operation == Operation::reply && fields.type == MessageType4::bootp && !ended &&
        std::ranges::any_of(reader.rest(), std::identity()))
        return std::nullopt;
    return fields;
}

void add_lease(DhcpMessage& message, const IpAddress& address, Duration lifetime = {}) {
    const auto is_it = [&](const Lease& lease) { return lease.prefix.address() == address; };
    if (address.is_assignable() && std::ranges::none_of(message.leases, is_it))
        message.leases.push_back({Prefix(address), lifetime});
}

DhcpKind kind_of_request(const Fields& fields) {
    switch (fields.type) {
        case MessageType4::bootp: return DhcpKind::bootp;
        case MessageType4::discover:
            return fields.options.rapid_commit ? DhcpKind::rapid_commit : DhcpKind::discover;
        case MessageType4::request:
            if (!fields.options.server.joined.empty()) return DhcpKind::request;
            return fields.client.is_unspecified() ? DhcpKind::reboot : DhcpKind::renew;
        case MessageType4::decline: return DhcpKind::decline;
        case MessageType4::release: return DhcpKind::release;
        case MessageType4::inform: return DhcpKind::inform;
        default: return DhcpKind::other;
    }
}

enum class RelayOption : std::uint8_t { circuit_id = 1, link_selection = 5, virtual_subnet = 151 };

std::optional<ByteView> find_in(const Value& relay_agent, RelayOption wanted) {
    for (Reader reader(relay_agent.joined); !reader.empty();) {
        const RelayOption code{reader.u8()};
        const auto value = reader.take(reader.u8());
        if (!reader.ok()) break;
        if (code == wanted) return value;
    }
    return std::nullopt;
}

void read_request(DhcpMessage& message, const Fields& fields) {
    const auto& options = fields.options;
    message.kind = kind_of_request(fields);
    message.relayed = !fields.relay.is_unspecified();
    message.has_relay_options = options.from_relay;
    message.is_only_marked = options.from_relay && !options.selects_subnet && !message.relayed &&
                             !find_in(options.relay_agent, RelayOption::link_selection) &&
                             !find_in(options.relay_agent, RelayOption::virtual_subnet);
    // Some servers know a client by only so much of chaddr as hlen says.
    message.ambiguous = fields.hardware_size != fields.hardware.octets.size() || options.overruns ||
                        options.client.parts_differ || !options.message_type.is_clear(1) ||
                        !options.overload.is_clear(1) || !options.requested_address.is_clear(4);
    if (fields.type == MessageType4::request || fields.type == MessageType4::decline)
        add_lease(message, Reader(options.requested_address.joined).ipv4());
    if (fields.type == MessageType4::request || fields.type == MessageType4::release)
        add_lease(message, fields.client);
    // Of several values, savid cannot know which the server takes.
    message.wanted =
        options.lease_time.is_clear(4) ? seconds_in(options.lease_time).value_or(forever) : Duration{};
    if (const auto identifier = identity_of(Family::ipv4, options.client.first);
        !options.client.first.empty() && identifier != message.identities.front())
        message.identities.push_back(identifier);
}

void read_subnet(DhcpMessage& message, const Options& options) {
    constexpr std::size_t most_routers = 8;
    const auto mask = Reader(options.subnet_mask.joined).u32();
    if (const int length = std::countl_one(mask); length > 0 && length < 32 && length == std::popcount(mask))
        message.subnet = Prefix(message.leases.front().prefix.address(), static_cast<std::uint8_t>(length));
    for (Reader list(options.routers.joined);
         list.rest().size() >= 4 && message.routers.size() < most_routers;)
        message.routers.push_back(list.ipv4());
}

void read_reply(DhcpMessage& message, const Fields& fields) {
    if (fields.type == MessageType4::nak) message.kind = DhcpKind::nak;
    if (fields.type != MessageType4::ack && fields.type != MessageType4::offer &&
        fields.type != MessageType4::bootp)
        return;
    const auto lifetime = seconds_in(fields.options.lease_time);
    // The answers of PXE proxies carry no lease. dhcpcd takes ciaddr for a missing yiaddr.
    message.echoes_address = fields.type == MessageType4::ack && fields.yours.is_unspecified() && lifetime;
    add_lease(message, message.echoes_address ? fields.client : fields.yours, lifetime.value_or(forever));
    if (message.leases.empty()) return;
    message.open_ended = !lifetime;
    read_subnet(message, fields.options);
    message.kind = fields.type == MessageType4::ack ? DhcpKind::reply : DhcpKind::offer;
    if (fields.type == MessageType4::bootp) message.kind = DhcpKind::bootp_reply;
}

}  // namespace

std::optional<DhcpMessage> decode_dhcp4(ByteView payload) {
    const auto fields = read_fields(payload);
    if (!fields) return std::nullopt;
    DhcpMessage message;
    message.transaction = fields->transaction;
    // Whatever hlen says: not every client or server heeds it.
    message.client = client_id_of(ByteView(fields->hardware.octets));
    message.hardware = fields->hardware;
    message.circuit = CircuitId::from_wire(
        find_in(fields->options.relay_agent, RelayOption::circuit_id).value_or(ByteView()));
    message.identities = {identity_of(fields->hardware)};
    if (const auto& server = fields->options.server.joined; !server.empty())
        message.server = server_id_of(Reader(server).ipv4().bytes());
    if (fields->operation == Operation::request) read_request(message, *fields);
    if (fields->operation == Operation::reply) read_reply(message, *fields);
    return message;
}

Bytes without_rapid_commit(ByteView discover) {
    constexpr std::size_t options_offset = 240;
    Reader reader(discover);
    Writer result;
    result.bytes(reader.take(options_offset));
    while (!reader.empty()) {
        const Option4 code{reader.u8()};
        const auto value =
            code == Option4::pad || code == Option4::end ? ByteView() : reader.take(reader.u8());
        if (code == Option4::rapid_commit || code == Option4::pad) continue;
        result.u8(std::to_underlying(code));
        if (code == Option4::end) break;
        result.u8(static_cast<std::uint8_t>(value.size())).bytes(value);
    }
    auto bytes = result.done();
    bytes.resize(std::max(bytes.size(), discover.size()));
    return bytes;
}

Bytes init_reboot(TransactionId transaction, const MacAddress& mac, const IpAddress& address,
                  ClientNaming naming) {
    constexpr std::uint8_t ethernet = 1;
    constexpr std::size_t from_id_to_hardware = 20;
    constexpr std::size_t from_hardware_to_cookie = 202;
    constexpr std::size_t shortest_bootp_message = 300;
    Writer message;
    const auto option = [&](Option4 code, const Bytes& value) {
        message.u8(std::to_underlying(code)).u8(static_cast<std::uint8_t>(value.size())).bytes(value);
    };
    message.u8(std::to_underlying(Operation::request))
        .u8(ethernet)
        .u8(6)
        .u8(0)
        .u32(std::to_underlying(transaction));
    message.zeros(from_id_to_hardware).mac(mac).zeros(from_hardware_to_cookie).u32(dhcp4_magic_cookie);
    option(Option4::message_type, {std::to_underlying(MessageType4::request)});
    option(Option4::requested_address, Writer().ip(address).done());
    option(Option4::lease_time, Writer().u32(INT32_MAX).done());
    option(Option4::parameter_list,
           {std::to_underlying(Option4::subnet_mask), std::to_underlying(Option4::routers)});
    if (naming == ClientNaming::identifier)
        option(Option4::client_identifier, Writer().u8(ethernet).mac(mac).done());
    auto bytes = message.u8(std::to_underlying(Option4::end)).done();
    bytes.resize(shortest_bootp_message);
    return bytes;
}

Bytes as_init_reboot(ByteView renewal) {
    constexpr std::size_t before_client = 12;
    constexpr std::size_t from_client_to_options = 224;
    Reader reader(renewal);
    Writer request;
    request.bytes(reader.take(before_client));
    const auto client = reader.ipv4();
    request.zeros(4).bytes(reader.take(from_client_to_options));
    return request.u8(std::to_underlying(Option4::requested_address))
        .u8(4)
        .ip(client)
        .bytes(reader.rest())
        .done();
}

std::optional<LeaseAnswer> decode_lease_answer4(ByteView payload) {
    const auto fields = read_fields(payload);
    if (!fields || fields->operation != Operation::reply || fields->type < MessageType4::lease_unassigned ||
        fields->type > MessageType4::lease_active)
        return std::nullopt;
    LeaseAnswer answer;
    answer.transaction = fields->transaction;
    const auto left = seconds_in(fields->options.lease_time);
    if (fields->type != MessageType4::lease_active || !left || fields->hardware_size != 6) return answer;
    answer.leases.push_back({Prefix(fields->client), *left});
    answer.client_mac = fields->hardware;
    answer.age = seconds_in(fields->options.last_transaction).value_or(forever);
    return answer;
}

}  // namespace savi

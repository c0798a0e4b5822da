// RFC 2131, with option overload (RFC 2132), long options (RFC 3396), rapid commit (RFC 4039) and the answers
// to a leasequery (RFC 4388).
#include <algorithm>

#include "net/bytes.hpp"
#include "net/leasequery.hpp"

namespace savi {
namespace {

enum class Operation : std::uint8_t { request = 1, reply = 2 };
enum class Type : std::uint8_t {
    discover = 1,
    request = 3,
    decline = 4,
    ack = 5,
    release = 7,
    lease_unassigned = 11,
    lease_unknown = 12,
    lease_active = 13,
};
enum class Option : std::uint8_t {
    pad = 0,
    requested_address = 50,
    lease_time = 51,
    overload = 52,
    message_type = 53,
    server_identifier = 54,
    rapid_commit = 80,
    last_transaction = 91,
    end = 255,
};

/// The options of interest. RFC 3396: the parts of an option that repeats are joined in order.
struct Options {
    Bytes requested_address, lease_time, overload, message_type, last_transaction;
    bool names_server = false;
    bool rapid_commit = false;

    /// Stops at an option that overruns the field, and keeps those before it, as clients do.
    void read(ByteView field) {
        Reader reader(field);
        while (!reader.empty()) {
            const Option code{reader.u8()};
            if (code == Option::end) return;
            if (code == Option::pad) continue;
            const auto value = reader.take(reader.u8());
            if (!reader.ok()) return;
            names_server |= code == Option::server_identifier;
            rapid_commit |= code == Option::rapid_commit;
            if (Bytes* joined = value_of(code)) std::ranges::copy(value, std::back_inserter(*joined));
        }
    }

    Bytes* value_of(Option code) {
        switch (code) {
            case Option::requested_address: return &requested_address;
            case Option::lease_time: return &lease_time;
            case Option::overload: return &overload;
            case Option::message_type: return &message_type;
            case Option::last_transaction: return &last_transaction;
            default: return nullptr;
        }
    }
};

void add_lease(DhcpMessage& message, const IpAddress& address, Duration lifetime = {}) {
    if (address.is_assignable()) message.leases.push_back({Prefix(address), lifetime});
}

void classify_request(DhcpMessage& message, Type type, const Options& options, const IpAddress& client) {
    const auto requested = Reader(options.requested_address).ipv4();
    if (type == Type::discover) {
        message.kind = options.rapid_commit ? DhcpKind::rapid_commit : DhcpKind::discover;
    } else if (type == Type::request && !client.is_unspecified()) {
        message.kind = DhcpKind::renew;
        add_lease(message, client);
    } else if (type == Type::request) {
        message.kind = options.names_server ? DhcpKind::request : DhcpKind::reboot;
        add_lease(message, requested);
    } else if (type == Type::decline) {
        message.kind = DhcpKind::decline;
        add_lease(message, requested);
    } else if (type == Type::release) {
        message.kind = DhcpKind::release;
        add_lease(message, client);
    }
}

struct Fields {
    Operation operation{};
    Type type{};
    TransactionId transaction{};
    IpAddress client, yours;
    ByteView hardware;
    Options options;
};

std::optional<Fields> read_fields(ByteView payload) {
    Reader reader(payload);
    Fields fields;
    fields.operation = Operation{reader.u8()};
    reader.skip(1);
    const std::size_t hardware_size = reader.u8();
    reader.skip(1);
    fields.transaction = TransactionId{reader.u32()};
    reader.skip(4);
    fields.client = reader.ipv4();
    fields.yours = reader.ipv4();
    reader.skip(8);
    const auto hardware = reader.take(16);
    const auto server_name = reader.take(64);
    const auto file = reader.take(128);
    if (reader.u32() != dhcp4_magic_cookie || hardware_size > hardware.size()) return std::nullopt;
    fields.hardware = hardware.first(hardware_size);

    auto& options = fields.options;
    options.read(reader.rest());
    const unsigned overload = Reader(options.overload).u8();
    if ((overload & 1U) != 0) options.read(file);
    if ((overload & 2U) != 0) options.read(server_name);
    if (options.message_type.empty()) return std::nullopt;
    fields.type = Type{options.message_type[0]};
    return fields;
}

}  // namespace

ClientId client_id_of(ByteView identity) {
    std::uint64_t digest = 0xcbf29ce484222325;  // FNV-1a, which is the same in every build
    for (const auto byte : identity) digest = (digest ^ byte) * 0x100000001b3;
    return ClientId{digest};
}

std::optional<DhcpMessage> decode_dhcp4(ByteView payload) {
    const auto fields = read_fields(payload);
    if (!fields) return std::nullopt;
    const auto& options = fields->options;
    DhcpMessage message;
    message.transaction = fields->transaction;
    message.client = client_id_of(fields->hardware);
    if (fields->operation == Operation::request)
        classify_request(message, fields->type, options, fields->client);
    // The answers to DHCPINFORM and those of PXE proxies carry no lease.
    if (fields->operation == Operation::reply && fields->type == Type::ack &&
        options.lease_time.size() >= 4 && fields->yours.is_assignable()) {
        message.kind = DhcpKind::reply;
        add_lease(message, fields->yours, lifetime_from_wire(Reader(options.lease_time).u32()));
    }
    return message;
}

std::optional<LeaseAnswer> decode_lease_answer4(ByteView payload) {
    const auto fields = read_fields(payload);
    if (!fields || fields->operation != Operation::reply || fields->type < Type::lease_unassigned ||
        fields->type > Type::lease_active)
        return std::nullopt;
    const auto& options = fields->options;
    LeaseAnswer answer;
    answer.transaction = fields->transaction;
    if (fields->type != Type::lease_active || options.lease_time.size() < 4 || fields->hardware.size() != 6)
        return answer;
    answer.leases.push_back({Prefix(fields->client), lifetime_from_wire(Reader(options.lease_time).u32())});
    answer.client_mac = MacAddress::from(fields->hardware);
    if (options.last_transaction.size() >= 4)
        answer.age = std::chrono::seconds(Reader(options.last_transaction).u32());
    return answer;
}

}  // namespace savi

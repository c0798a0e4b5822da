// RFC 8415, and the answer to a leasequery (RFC 5007).
#include <algorithm>

#include "net/bytes.hpp"
#include "net/leasequery.hpp"

namespace savi {
namespace {

enum class Type : std::uint8_t {
    solicit = 1,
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
enum class Option : std::uint16_t {
    client_id = 1,
    server_id = 2,
    ia_na = 3,
    ia_ta = 4,
    ia_address = 5,
    status = 13,
    rapid_commit = 14,
    ia_pd = 25,
    ia_prefix = 26,
    client_data = 45,
    last_transaction = 46,
    map_e = 94,
};

/// Section 21.13: no status option means success.
bool is_success(const Reader& options) {
    return for_each_dhcp6_option<Option>(
        options, [](Option code, Reader value) { return code != Option::status || value.u16() == 0; });
}

bool read_lease(DhcpMessage& message, Option code, Reader value) {
    IpAddress address;
    std::uint8_t length = 128;
    if (code == Option::ia_address) address = value.ipv6();
    const auto preferred = value.u32();
    const auto valid = value.u32();
    if (code == Option::ia_prefix) {
        length = value.u8();
        address = value.ipv6();
    }
    if (!value.ok() || length > 128) return false;

    const Prefix prefix(address, length);
    const bool granted = message.kind == DhcpKind::reply;
    // Sections 21.6 and 21.22: a client discards a lease that is preferred for longer than it is valid.
    if (granted && valid != 0 && (preferred > valid || !is_success(value))) return true;
    if (prefix.address().is_assignable())
        message.leases.push_back({prefix, granted ? lifetime_from_wire(valid) : Duration{}});
    return true;
}

bool read_association(DhcpMessage& message, Option kind, Reader association) {
    association.skip(kind == Option::ia_ta ? 4 : 12);
    const Option member = kind == Option::ia_pd ? Option::ia_prefix : Option::ia_address;
    const auto before = static_cast<std::ptrdiff_t>(message.leases.size());
    const bool whole = for_each_dhcp6_option<Option>(association, [&](Option code, const Reader& value) {
        return code != member || read_lease(message, code, value);
    });
    // A refused association grants nothing, though it may still withdraw a lease.
    if (!is_success(association))
        message.leases.erase(std::remove_if(message.leases.begin() + before, message.leases.end(),
                                            [](const Lease& lease) { return lease.lifetime != Duration{}; }),
                             message.leases.end());
    return whole;
}

DhcpKind kind_of(Type type) {
    switch (type) {
        case Type::solicit: return DhcpKind::discover;
        case Type::request: return DhcpKind::request;
        case Type::confirm: return DhcpKind::confirm;
        case Type::renew: return DhcpKind::renew;
        case Type::rebind: return DhcpKind::rebind;
        case Type::reply: return DhcpKind::reply;
        case Type::release: return DhcpKind::release;
        case Type::decline: return DhcpKind::decline;
        case Type::information_request: return DhcpKind::inform;
        default: return DhcpKind::other;
    }
}

bool read_client_data(LeaseAnswer& answer, const Reader& data) {
    DhcpMessage granted{Family::ipv6, DhcpKind::reply};
    const bool whole = for_each_dhcp6_option<Option>(data, [&](Option code, Reader value) {
        if (code == Option::client_id) answer.client_mac = mac_in_duid(value);
        if (code == Option::last_transaction) answer.age = std::chrono::seconds(value.u32());
        return (code != Option::ia_address && code != Option::ia_prefix) || read_lease(granted, code, value);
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

std::optional<DhcpMessage> decode_dhcp6(ByteView payload) {
    Reader reader(payload);
    const Type type{reader.u8()};
    if (type == Type::relay_forward || type == Type::relay_reply) return std::nullopt;
    DhcpMessage message;
    message.family = Family::ipv6;
    message.kind = kind_of(type);
    message.transaction = TransactionId{reader.u24()};
    message.success = is_success(reader);

    const bool whole = for_each_dhcp6_option<Option>(reader, [&](Option code, const Reader& value) {
        if (code == Option::client_id) message.client = client_id_of(value.rest());
        if (code == Option::rapid_commit && type == Type::solicit) message.kind = DhcpKind::rapid_commit;
        if (code == Option::map_e)
            message.map_e_containers.emplace_back(value.rest().begin(), value.rest().end());
        const bool association = code == Option::ia_na || code == Option::ia_ta || code == Option::ia_pd;
        return !association || read_association(message, code, value);
    });
    if (!whole) return std::nullopt;
    return message;
}

std::optional<LeaseAnswer> decode_lease_answer6(ByteView payload) {
    Reader reader(payload);
    if (Type{reader.u8()} != Type::leasequery_reply) return std::nullopt;
    LeaseAnswer answer;
    answer.transaction = TransactionId{reader.u24()};
    bool names_server = false;
    const bool whole = for_each_dhcp6_option<Option>(reader, [&](Option code, Reader value) {
        constexpr std::uint16_t not_configured = 9;  // the address is none of this server's
        names_server |= code == Option::server_id;
        if (code == Option::client_id) answer.requestor = mac_in_duid(value);
        if (code == Option::status) {
            const auto status = value.u16();
            answer.refused = status != 0 && status != not_configured;
        }
        return code != Option::client_data || read_client_data(answer, value);
    });
    if (!whole || !names_server) return std::nullopt;
    if (!is_success(reader)) answer.leases.clear();
    return answer;
}

}  // namespace savi

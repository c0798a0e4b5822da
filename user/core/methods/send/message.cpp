#include "core/methods/send/message.hpp"

#include <algorithm>
#include <utility>

#include "net/checksum.hpp"

namespace savi::send {
namespace {

enum class Option : std::uint8_t { source_mac = 1, cga = 11, signature = 12, timestamp = 13, nonce = 14 };

/// The unit of the Timestamp option.
using Ticks = std::chrono::duration<std::int64_t, std::ratio<1, 65536>>;

Bytes copy_of(ByteView bytes) {
    return {bytes.begin(), bytes.end()};
}

std::optional<WallTime> read_timestamp(Reader value) {
    constexpr std::uint64_t latest = std::uint64_t{1} << 33U;  // in 2242. A WallTime holds little more
    value.skip(6);
    const std::uint64_t high = value.u16();
    const auto seconds = high << 32U | value.u32();
    const Ticks fraction(value.u16());
    if (!value.ok() || seconds > latest) return std::nullopt;
    return WallTime(std::chrono::seconds(seconds) + std::chrono::duration_cast<WallTime::duration>(fraction));
}

Bytes timestamp_of(WallTime time) {
    const auto seconds = std::chrono::floor<std::chrono::seconds>(time.time_since_epoch());
    const auto whole = static_cast<std::uint64_t>(seconds.count());
    const auto fraction = std::chrono::duration_cast<Ticks>(time.time_since_epoch() - seconds);
    Writer value;
    value.zeros(6).u16(static_cast<std::uint16_t>(whole >> 32U)).u32(static_cast<std::uint32_t>(whole));
    return value.u16(static_cast<std::uint16_t>(fraction.count())).done();
}

std::size_t padding_for(std::size_t value_size) {
    return (8 - (value_size + 2) % 8) % 8;
}

Bytes option(Option type, ByteView value) {
    const auto padding = padding_for(value.size());
    const auto units = static_cast<std::uint8_t>((2 + value.size() + padding) / 8);
    return Writer().u8(std::to_underlying(type)).u8(units).bytes(value).zeros(padding).done();
}

/// Section 5.2
Bytes signed_octets(const IpAddress& source, const IpAddress& destination, ByteView message) {
    Writer octets;
    octets.u32(0x086fca5e).u32(0x10b200c9).u32(0x9c8ce001).u32(0x64277c08);
    return octets.ip(source).ip(destination).bytes(message).done();
}

}  // namespace

std::optional<SignedMessage> SignedMessage::read(const NdPacket& packet) {
    Reader header(packet.bytes);
    header.skip(8);
    SignedMessage result;
    result.source = header.ipv6();
    result.destination = header.ipv6();
    if (!header.ok() || packet.icmp_offset >= packet.bytes.size()) return std::nullopt;

    const auto message = packet.bytes.subspan(packet.icmp_offset);
    Reader options(message);
    options.skip(Icmp6Type{message[0]} == Icmp6Type::router_advertisement ? 16 : 24);
    while (!options.empty()) {
        const auto before = message.first(message.size() - options.rest().size());
        const Option type{options.u8()};
        const std::size_t size = std::size_t{8} * options.u8();
        Reader value(options.take(size - 2));
        if (!options.ok()) break;
        if (type == Option::nonce) result.nonce = copy_of(value.rest());
        if (type == Option::timestamp) result.timestamp = read_timestamp(value);
        if (type == Option::cga) {
            const std::size_t padding = value.u8();
            value.skip(1);
            result.cga_parameters = copy_of(value.take(value.rest().size() - padding));
        }
        if (type == Option::signature) {
            value.skip(2);
            result.key_hash = copy_of(value.take(16));
            result.signature = copy_of(value.rest());
            result.covered = copy_of(before);
            return result;
        }
    }
    return std::nullopt;
}

/// The signature covers the checksum, which in turn covers the signature. Section 5.2.1 signs the message as
/// it is without the option. Zero is the other value that a sender could mean.
bool SignedMessage::is_signed_by(const Key& key) const {
    if (key.hash() != key_hash) return false;
    auto zeroed = covered;
    zeroed.at(2) = zeroed.at(3) = 0;
    return key.verifies(signed_octets(source, destination, with_checksum(zeroed, source, destination)),
                        signature) ||
           key.verifies(signed_octets(source, destination, zeroed), signature);
}

bool SignedMessage::proves(const IpAddress& address) const {
    if (!is_cga(address, cga_parameters)) return false;
    const auto key = Key::from_der(ByteView(cga_parameters).subspan(cga_key_offset));
    return key && is_signed_by(*key);
}

Bytes secure(ByteView message, const IpAddress& source, const IpAddress& destination,
             const Identity& identity, ByteView nonce, WallTime now) {
    const auto padding = static_cast<std::uint8_t>(padding_for(2 + identity.parameters.size()));
    Writer writer;
    writer.bytes(message);
    writer.bytes(option(Option::cga, Writer().u8(padding).u8(0).bytes(identity.parameters).done()));
    writer.bytes(option(Option::timestamp, timestamp_of(now)));
    if (!nonce.empty()) writer.bytes(option(Option::nonce, nonce));
    const auto covered = with_checksum(writer.done(), source, destination);

    const auto signature = identity.key.sign(signed_octets(source, destination, covered));
    const auto value = Writer().zeros(2).bytes(identity.key.hash()).bytes(signature).done();
    return Writer().bytes(covered).bytes(option(Option::signature, value)).done();
}

Frame secured_probe(const MacAddress& source, const Identity& identity, const IpAddress& target,
                    ByteView nonce, WallTime now) {
    Writer message;
    message.u8(std::to_underlying(Icmp6Type::neighbour_solicitation)).zeros(7).ip(target);
    message.bytes(option(Option::source_mac, source.octets));
    return icmp_frame(source, identity.address, target,
                      secure(message.done(), identity.address, target, identity, nonce, now));
}

}  // namespace savi::send

#include "core/methods/send/cga.hpp"

#include <algorithm>

namespace savi::send {
namespace {

constexpr std::size_t modifier_size = 16;
constexpr std::size_t half = 8;
/// The hash bits in the interface identifier's first octet: all but Sec, u and g.
constexpr unsigned hash_bits = 0x1c;

Bytes masked_identifier(ByteView bytes) {
    Bytes identifier(bytes.begin(), bytes.begin() + half);
    identifier[0] &= hash_bits;
    return identifier;
}

}  // namespace

bool is_cga(const IpAddress& address, ByteView parameters) {
    if (address.family() != Family::ipv6 || parameters.size() <= cga_key_offset) return false;
    const auto collisions = parameters[cga_key_offset - 1];
    const auto identifier = address.bytes().last(half);
    if (collisions > 2 ||
        !std::ranges::equal(parameters.subspan(modifier_size, half), address.bytes().first(half)) ||
        masked_identifier(sha1(parameters)) != masked_identifier(identifier))
        return false;

    Bytes zeroed(parameters.begin(), parameters.end());
    std::fill(zeroed.begin() + modifier_size, zeroed.begin() + cga_key_offset, 0);
    const auto hash2 = sha1(zeroed);
    const std::size_t sec = identifier[0] >> 5U;
    return std::ranges::all_of(ByteView(hash2).first(2 * sec), [](std::uint8_t octet) { return octet == 0; });
}

Identity::Identity(Key key_pair, const IpAddress& subnet) : key(std::move(key_pair)) {
    const auto prefix = subnet.bytes().first(half);
    parameters = Writer().bytes(key.hash()).bytes(prefix).u8(0).bytes(key.der()).done();
    address = {Family::ipv6, Writer().bytes(prefix).bytes(masked_identifier(sha1(parameters))).done()};
}

}  // namespace savi::send

// Reads and writes fields in network byte order, never out of bounds.
#pragma once

#include <cstdint>
#include <vector>

#include "net/address.hpp"

namespace savi {

using Bytes = std::vector<std::uint8_t>;

/// A read past the end gives zeros or nothing and clears ok(), so a decoder checks once, after its reads.
class Reader {
public:
    explicit Reader(ByteView bytes) : rest_(bytes) {}

    [[nodiscard]] bool ok() const { return ok_; }
    [[nodiscard]] bool empty() const { return rest_.empty(); }
    [[nodiscard]] ByteView rest() const { return rest_; }

    ByteView take(std::size_t size) {
        if (size > rest_.size()) {
            ok_ = false;
            rest_ = {};
            return {};
        }
        const auto taken = rest_.first(size);
        rest_ = rest_.subspan(size);
        return taken;
    }
    void skip(std::size_t size) { take(size); }
    std::uint8_t u8() { return static_cast<std::uint8_t>(number(1)); }
    std::uint16_t u16() { return static_cast<std::uint16_t>(number(2)); }
    std::uint32_t u24() { return number(3); }
    std::uint32_t u32() { return number(4); }
    MacAddress mac() { return MacAddress::from(take(6)); }
    IpAddress ipv4() { return {Family::ipv4, take(4)}; }
    IpAddress ipv6() { return {Family::ipv6, take(16)}; }

private:
    std::uint32_t number(std::size_t size) {
        std::uint32_t value = 0;
        for (const auto byte : take(size)) value = value << 8U | byte;
        return value;
    }

    ByteView rest_;
    bool ok_ = true;
};

class Writer {
public:
    Writer& u8(std::uint8_t value) {
        bytes_.push_back(value);
        return *this;
    }
    Writer& u16(std::uint16_t value) {
        return u8(static_cast<std::uint8_t>(value >> 8U)).u8(static_cast<std::uint8_t>(value));
    }
    Writer& u32(std::uint32_t value) {
        return u16(static_cast<std::uint16_t>(value >> 16U)).u16(static_cast<std::uint16_t>(value));
    }
    Writer& bytes(ByteView more) {
        for (const auto byte : more) u8(byte);
        return *this;
    }
    Writer& zeros(std::size_t count) {
        bytes_.resize(bytes_.size() + count);
        return *this;
    }
    Writer& mac(const MacAddress& address) { return bytes(address.octets); }
    Writer& ip(const IpAddress& address) { return bytes(address.bytes()); }
    [[nodiscard]] Bytes done() { return std::move(bytes_); }

private:
    Bytes bytes_;
};

}  // namespace savi

// A route netlink socket, over libmnl.
#pragma once

#include <libmnl/libmnl.h>

#include <cstring>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "net/address.hpp"

namespace savi::netlink {

using OnMessage = std::function<void(const nlmsghdr&)>;

template <class T>
std::optional<T> read_as(ByteView bytes) {
    T value{};
    if (bytes.size() < sizeof(value)) return std::nullopt;
    std::memcpy(&value, bytes.data(), sizeof(value));
    return value;
}

ByteView payload_of(const nlmsghdr& message);

/// The attributes in a message or in a nest.
class Attributes {
public:
    explicit Attributes(ByteView bytes);
    template <class Header>
    static Attributes after(const nlmsghdr& message) {
        const auto payload = payload_of(message);
        return Attributes(payload.subspan(std::min<std::size_t>(payload.size(), MNL_ALIGN(sizeof(Header)))));
    }

    /// Empty if it is missing.
    [[nodiscard]] ByteView bytes(std::uint16_t type) const;
    [[nodiscard]] std::vector<ByteView> every(std::uint16_t type) const;
    [[nodiscard]] std::string text(std::uint16_t type) const;
    [[nodiscard]] Attributes nest(std::uint16_t type) const { return Attributes(bytes(type)); }
    template <class T>
    [[nodiscard]] T value(std::uint16_t type, T otherwise = {}) const {
        return read_as<T>(bytes(type)).value_or(otherwise);
    }

private:
    std::vector<std::pair<std::uint16_t, ByteView>> all_;
};

class Socket {
public:
    /// With groups, the socket does not block.
    static Result<Socket> open(unsigned groups);
    [[nodiscard]] int fd() const { return mnl_socket_get_fd(socket_.get()); }
    /// Handles one datagram. False if none waited, or with errno ENOBUFS if some were lost.
    bool receive(const OnMessage& on_message);

    /// Sends a request on a socket of its own, and handles the answers. The error is an errno.
    template <class Header>
    static std::expected<void, int> ask(std::uint16_t type, std::uint16_t flags, const Header& header,
                                        std::uint32_t link_filter, const OnMessage& on_message) {
        return ask(type, flags, ByteView(reinterpret_cast<const std::uint8_t*>(&header), sizeof(header)),
                   link_filter, on_message);
    }

private:
    static std::expected<void, int> ask(std::uint16_t type, std::uint16_t flags, ByteView header,
                                        std::uint32_t link_filter, const OnMessage& on_message);
    int run_once(const OnMessage& on_message);

    std::shared_ptr<mnl_socket> socket_;
    std::vector<std::uint8_t> buffer_;
};

}  // namespace savi::netlink

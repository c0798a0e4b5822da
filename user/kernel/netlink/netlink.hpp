// A netlink socket, over libmnl.
#pragma once

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>

#include <cstring>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "net/address.hpp"

namespace savi::netlink {

using OnMessage = std::function<void(const nlmsghdr&)>;
/// Appends attributes to a request. It may be empty.
using AddAttributes = std::function<void(nlmsghdr&)>;

/// Marks a tc filter as savi's, and tells a later savid who made the qdisc.
enum class FilterHandle : std::uint32_t { in_own_qdisc = 0x5a71, in_others_qdisc = 0x5a72 };

inline ifinfomsg about_link(IfIndex index) {
    return {.ifi_index = static_cast<int>(index)};
}

/// Adds IFLA_EXT_MASK, with RTEXT_FILTER flags, to a link request.
AddAttributes link_filter(std::uint32_t flags);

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

    /// Empty if the attribute is missing.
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
    /// A socket that joins multicast groups is non-blocking.
    static Result<Socket> open(unsigned groups, int bus = NETLINK_ROUTE);
    [[nodiscard]] int fd() const { return mnl_socket_get_fd(socket_.get()); }
    /// Handles one datagram. The error is EAGAIN if none waited, and ENOBUFS if some were lost.
    std::expected<void, int> receive(const OnMessage& on_message);
    /// Filters out the notifications of new qdiscs and of savi's own new tc filters.
    void ignore_own_tc_messages() const;

    /// Sends messages, and handles the answers up to the first acknowledgement, error or end of a dump.
    std::expected<void, int> exchange(ByteView messages, const OnMessage& on_message);

    /// Sends a request on a new socket, and handles the replies. The error is an errno: EINTR
    /// means that a dump finished but may be incomplete.
    template <class Header>
    static std::expected<void, int> ask(std::uint16_t type, std::uint16_t flags, const Header& header,
                                        const AddAttributes& attributes, const OnMessage& on_message,
                                        int bus = NETLINK_ROUTE) {
        return ask(type, flags, ByteView(reinterpret_cast<const std::uint8_t*>(&header), sizeof(header)),
                   attributes, on_message, bus);
    }

private:
    using Buffer = std::array<std::uint8_t, 65536>;
    struct Progress {
        bool done = false;
        bool interrupted = false;
    };

    static std::expected<void, int> ask(std::uint16_t type, std::uint16_t flags, ByteView header,
                                        const AddAttributes& attributes, const OnMessage& on_message,
                                        int bus);
    std::expected<Progress, int> run_once(const OnMessage& on_message);

    std::shared_ptr<mnl_socket> socket_;
    std::unique_ptr<Buffer> buffer_;
};

}  // namespace savi::netlink

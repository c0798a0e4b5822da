#include "kernel/packet/frame_sender.hpp"

#include <arpa/inet.h>
#include <linux/if_packet.h>
#include <sys/socket.h>

#include "savi_types.h"

namespace savi {
namespace {

/// The mark tells savi's egress filter what to do with the frame.
std::uint32_t mark_of(Direction direction) {
    constexpr std::array marks{SAVI_MARK_PROBE, SAVI_MARK_REPLAY, SAVI_MARK_SCREENED, SAVI_MARK_FOR_HOST,
                               SAVI_MARK_TO_GUEST};
    return marks.at(std::to_underlying(direction));
}

bool set_option(const FileDescriptor& sender, int option, std::uint32_t value) {
    return setsockopt(sender.get(), SOL_SOCKET, option, &value, sizeof(value)) == 0;
}

Result<FileDescriptor> marked_socket(std::uint32_t mark) {
    FileDescriptor sender(socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    if (!sender || !set_option(sender, SO_MARK, mark))
        return Failure("cannot open a packet socket: " + error_text() +
                       ". Run savid as root, or give it CAP_NET_RAW and CAP_NET_ADMIN");
    // All ports share the buffer, so one that stalls must not fill it.
    set_option(sender, SO_SNDBUFFORCE, 4U << 20U);
    return sender;
}

}  // namespace

Result<FrameSender> FrameSender::open() {
    FrameSender sender;
    for (const auto direction : {Direction::out, Direction::in, Direction::in_screened, Direction::to_host,
                                 Direction::out_reversed}) {
        auto socket = marked_socket(mark_of(direction));
        if (!socket) return Failure(socket.error());
        sender.sockets_.emplace(direction, *std::move(socket));
    }
    auto socket = marked_socket(0);
    if (!socket) return Failure(socket.error());
    sender.detour_socket_ = *std::move(socket);
    return sender;
}

bool FrameSender::send(const Transmission& transmission, std::optional<Detour> detour) const {
    const auto& [port, vlan, frame, direction, outer_tag] = transmission;
    const auto bytes = encode(frame, vlan, outer_tag);
    sockaddr_ll to{};
    to.sll_family = AF_PACKET;
    to.sll_protocol = htons(std::to_underlying(vlan.is_tagged() ? outer_tag : frame.type));
    to.sll_ifindex = static_cast<int>(detour ? detour->bridge : port);
    if (detour) {
        const std::uint32_t judge =
            detour->port_has_tc_filter ? 0U : std::uint32_t{SAVI_MARK_JUDGE_AT_BRIDGE};
        if (!set_option(detour_socket_, SO_MARK, mark_of(direction) | SAVI_MARK_VIA_BRIDGE | judge) ||
            !set_option(detour_socket_, SO_PRIORITY, std::to_underlying(port)))
            return false;
    }
    return sendto((detour ? detour_socket_ : sockets_.at(direction)).get(), bytes.data(), bytes.size(), 0,
                  reinterpret_cast<const sockaddr*>(&to), sizeof(to)) >= 0;
}

}  // namespace savi

#include "datapath/frame_sender.hpp"

#include <arpa/inet.h>
#include <linux/if_packet.h>
#include <sys/socket.h>

#include "savi_types.h"

namespace savi {
namespace {

/// The mark tells savi's egress filter what to do with the frame.
Result<FileDescriptor> marked_socket(std::uint32_t mark) {
    FileDescriptor sender(socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    if (!sender || setsockopt(sender.get(), SOL_SOCKET, SO_MARK, &mark, sizeof(mark)) != 0)
        return Failure("cannot open a packet socket: " + error_text() +
                       ". Run savid as root, or give it CAP_NET_RAW and CAP_NET_ADMIN");
    const int queue_bytes = 4 << 20;  // shared by all ports, so that one which stalls does not fill it
    setsockopt(sender.get(), SOL_SOCKET, SO_SNDBUFFORCE, &queue_bytes, sizeof(queue_bytes));
    return sender;
}

}  // namespace

Result<FrameSender> FrameSender::open() {
    FrameSender sender;
    for (const auto& [direction, mark] :
         {std::pair(Direction::out, SAVI_MARK_PROBE), std::pair(Direction::in, SAVI_MARK_REPLAY),
          std::pair(Direction::in_screened, SAVI_MARK_SCREENED),
          std::pair(Direction::to_host, SAVI_MARK_FOR_HOST)}) {
        auto socket = marked_socket(mark);
        if (!socket) return Failure(socket.error());
        sender.sockets_.emplace(direction, *std::move(socket));
    }
    return sender;
}

bool FrameSender::send(const Transmission& transmission) const {
    const auto& [port, vlan, frame, direction, outer_tag] = transmission;
    const auto bytes = encode(frame, vlan, outer_tag);
    sockaddr_ll to{};
    to.sll_family = AF_PACKET;
    to.sll_protocol = htons(std::to_underlying(vlan.is_tagged() ? outer_tag : frame.type));
    to.sll_ifindex = static_cast<int>(port);
    return sendto(sockets_.at(direction).get(), bytes.data(), bytes.size(), 0,
                  reinterpret_cast<const sockaddr*>(&to), sizeof(to)) >= 0;
}

}  // namespace savi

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
    auto outbound = marked_socket(SAVI_MARK_PROBE);
    auto inbound = marked_socket(SAVI_MARK_REPLAY);
    if (!outbound || !inbound) return Failure(outbound ? inbound.error() : outbound.error());
    FrameSender sender;
    sender.outbound_ = std::move(*outbound);
    sender.inbound_ = std::move(*inbound);
    return sender;
}

void FrameSender::send(const Transmission& transmission, const Port& port) const {
    const auto vlan = transmission.vlan;
    const bool service = port.vlans ? port.vlans->service_tags : vlan.inner != VlanId::none;
    const auto tag = service ? EtherType::service_vlan : EtherType::customer_vlan;
    const auto bytes = encode(transmission.frame, vlan, tag);
    sockaddr_ll to{};
    to.sll_family = AF_PACKET;
    to.sll_protocol = htons(std::to_underlying(vlan.is_tagged() ? tag : transmission.frame.type));
    to.sll_ifindex = static_cast<int>(transmission.port);
    sendto((transmission.inbound ? inbound_ : outbound_).get(), bytes.data(), bytes.size(), 0,
           reinterpret_cast<const sockaddr*>(&to), sizeof(to));
}

}  // namespace savi

// The ring buffer that brings copies of frames from the BPF programs.
#pragma once

#include <functional>
#include <memory>

#include "core/counters.hpp"
#include "core/packet_meta.hpp"
#include "kernel/programs.hpp"
#include "net/frames.hpp"
#include "util/time.hpp"

struct ring_buffer;

namespace savi {

enum class PacketEventKind : std::uint8_t {
    dhcp_client = 1,
    dhcp_server,
    nd,
    claim,
    alert,
    host_dhcp,
    sctp_chunk,
    udplite_flow,
    sample,
    dhcp_held,
    fragment,
    mac,
    bpdu
};

struct PacketEvent {
    PacketEventKind kind = PacketEventKind::alert;
    Time time;
    Anchor source;
    MacAddress destination;
    Path path = Path::port;
    /// The datapath has not counted it, and leaves it to savid.
    bool held = false;
    /// If savid drops it, it is one of the port's samples.
    bool sampled = false;
    EtherType outer_tag = EtherType::customer_vlan;
    Family family = Family::ipv4;
    /// Or ARP.
    bool is_ip = false;
    /// What stands before `packet`: an Ethernet type, or the length of 802.3.
    EtherType type{};
    /// In which the bridge would learn its source MAC.
    VlanId bridge_vlan = VlanId::none;
    std::optional<DropReason> reason;
    /// As far as it was copied, and the length of the whole. Valid during the callback only.
    ByteView frame;
    std::size_t length = 0;
    /// From the IP or ARP header on, and of a frame held for its MAC whatever follows the tags.
    ByteView packet;
    bool whole = true;
    /// In the packet.
    std::size_t transport_offset = 0;
};

class EventRing {
public:
    using Handler = std::function<void(const PacketEvent&)>;

    static Result<std::unique_ptr<EventRing>> open(const Programs& programs);
    /// Readable while copies wait.
    [[nodiscard]] int fd() const { return fd_; }
    /// Handles at most so many copies, and returns how many. A copy leaves the ring after its handler has
    /// returned, so a crash loses none.
    std::size_t drain(std::size_t most, const Handler& handler);

private:
    static int on_record(void* self, void* data, std::size_t size);

    std::shared_ptr<ring_buffer> ring_;
    int fd_ = -1;
    const Handler* handler_ = nullptr;
    std::size_t left_ = 0;
};

}  // namespace savi

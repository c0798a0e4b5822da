// The ring buffer through which the BPF programs punt frames to savid.
#pragma once

#include <functional>
#include <memory>

#include "core/model/counters.hpp"
#include "core/model/packet_meta.hpp"
#include "kernel/maps/programs.hpp"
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
    /// Not yet counted: savid either reinjects it or counts it as dropped.
    bool held = false;
    /// If savid drops it, it is one of the port's samples.
    bool sampled = false;
    EtherType outer_tag = EtherType::customer_vlan;
    Family family = Family::ipv4;
    /// True for ARP too.
    bool is_ip = false;
    /// The field before `packet`: an EtherType, or the length of 802.3.
    EtherType type{};
    /// The VLAN in which the bridge would learn the source MAC.
    VlanId bridge_vlan = VlanId::none;
    std::optional<DropReason> reason;
    /// `frame` may be truncated, and is valid only during the callback. `length` is the original.
    ByteView frame;
    std::size_t length = 0;
    /// From the IP or ARP header on. For a frame held for its MAC, all that follows the tags.
    ByteView packet;
    bool whole = true;
    /// From the start of `packet`.
    std::size_t transport_offset = 0;
};

class EventRing {
public:
    using Handler = std::function<void(const PacketEvent&)>;

    static Result<std::unique_ptr<EventRing>> open(const Programs& programs);
    /// Readable while punts wait.
    [[nodiscard]] int fd() const { return fd_; }
    /// Handles at most `most` punts, and returns how many. A punt leaves the ring only after its handler has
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

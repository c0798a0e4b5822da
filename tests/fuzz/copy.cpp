#include "fuzz.hpp"
#include "kernel/packet/packet_events.hpp"

/// A run of copies from the datapath. Each is a byte of flags, the transport offset, a length, and the
/// packet.
void savi::test::fuzz(ByteView input) {
    World world("[daemon]\ncapacity = 16");
    for (Reader reader(input); !reader.empty();) {
        const unsigned flags = reader.u8();
        PacketEvent event;
        event.kind = static_cast<PacketEventKind>(1 + (flags & 7U) % 5);
        event.family = (flags & 8U) != 0 ? Family::ipv6 : Family::ipv4;
        if ((flags & 7U) == 7) event.kind = PacketEventKind::dhcp_held;
        event.held = event.kind == PacketEventKind::claim || event.kind == PacketEventKind::dhcp_held;
        event.source = guest(std::array{1, 2, 3, 9}.at(flags >> 4U & 3U));
        event.reason = (flags & 64U) != 0 ? DropReason::nd_target : DropReason::unbound_source;
        if (event.kind == PacketEventKind::dhcp_held && (flags & 64U) != 0)
            event.reason = DropReason::dhcp_unscreened;
        event.time = world.now;
        event.transport_offset = reader.u8();
        event.packet = reader.take(reader.u16());
        if ((flags & 7U) == 6) {
            event.kind = PacketEventKind::mac;
            event.reason = DropReason::mac_conflict;
            event.held = (flags & 64U) != 0;
            event.source.mac = mac(static_cast<int>(event.packet.size() % 4));
        }
        event.is_ip = true;
        event.type = event.family == Family::ipv6 ? EtherType::ipv6 : EtherType::ipv4;
        if (event.family == Family::ipv4 && event.transport_offset == 0) event.type = EtherType::arp;
        std::ignore = sample_of(event, *world.engine.ports().find(event.source.port), world.engine);
        std::ignore = learn_from(event, world.engine.learner, world.now);
        world.flush_effects();
        world.pass((flags & 128U) != 0 ? 300ms : 0ms);
        require(world.engine.table().count() <= 16);
    }
}

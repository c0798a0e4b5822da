#include "daemon/learner.hpp"
#include "fuzz.hpp"

/// A run of copies from the datapath. Each is a byte of flags, the transport offset, a length, and the
/// packet.
void savi::test::fuzz(ByteView input) {
    World world("[daemon]\ncapacity = 16");
    for (Reader reader(input); !reader.empty();) {
        const unsigned flags = reader.u8();
        Copy copy;
        copy.kind = static_cast<CopyKind>(1 + (flags & 7U) % 5);
        copy.family = (flags & 8U) != 0 ? Family::ipv6 : Family::ipv4;
        if ((flags & 7U) == 7) copy.kind = CopyKind::dhcp_held;
        copy.held = copy.kind == CopyKind::claim || copy.kind == CopyKind::dhcp_held;
        copy.source = guest(std::array{1, 2, 3, 9}.at(flags >> 4U & 3U));
        copy.reason = (flags & 64U) != 0 ? DropReason::nd_target : DropReason::unbound_source;
        if (copy.kind == CopyKind::dhcp_held && (flags & 64U) != 0) copy.reason = DropReason::dhcp_unscreened;
        copy.time = world.now;
        copy.transport_offset = reader.u8();
        copy.packet = reader.take(reader.u16());
        std::ignore = sample_of(copy, *world.model.ports().find(copy.source.port), world.model);
        std::ignore = learn_from(copy, world.model, world.now);
        world.settle();
        world.pass((flags & 128U) != 0 ? 300ms : 0ms);
        require(world.model.table().count() <= 16);
    }
}

#include "features/forces/stream.hpp"
#include "features/forces/tracker.hpp"
#include "fuzz.hpp"

/// A run of chunks. Each is a byte for its hosts and the time, the SCTP common header, a length, and the
/// chunk.
void savi::test::fuzz(ByteView input) {
    forces::Tracker tracker;
    tracker.set_options({.max_associations = 2, .silence = 30s});
    Time now;
    for (Reader reader(input); !reader.empty();) {
        const unsigned flags = reader.u8();
        const auto host = [](unsigned number) { return IpAddress(Family::ipv4, be32(number & 3U)); };
        const auto header = reader.take(12);
        now += std::chrono::seconds(flags >> 4U);
        if (const auto chunk =
                forces::decode_chunk(host(flags), host(flags >> 2U), header, reader.take(reader.u8())))
            tracker.on_chunk(*chunk, now);
        require(tracker.associations().size() <= 2 && tracker.channel_count() <= 72);
    }
}

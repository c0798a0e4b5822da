// Turns the DATA chunks of one direction of an SCTP association into messages, each exactly once.
#pragma once

#include <bitset>
#include <map>

#include "features/forces/chunk.hpp"

namespace savi::forces {

class Stream {
public:
    /// A chunk that is further behind the newest than this is taken for a retransmission.
    static constexpr std::uint32_t window = 8192;

    /// The message whose header this chunk completes, if any.
    std::optional<Message> add(const Chunk& chunk);

private:
    struct Part {
        Bytes data;
        bool first = false;
        bool last = false;
    };

    bool is_new(Tsn tsn);
    std::optional<Message> complete_around(Tsn tsn);

    std::optional<Tsn> newest_;
    std::bitset<window> seen_;
    /// The parts of split messages, since even a header may be split, and its parts may come in any order.
    std::map<Tsn, Part> parts_;
};

}  // namespace savi::forces

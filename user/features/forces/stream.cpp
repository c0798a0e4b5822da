#include "features/forces/stream.hpp"

#include <algorithm>
#include <utility>

namespace savi::forces {
namespace {

constexpr std::size_t most_parts = 2 * telling_bytes;

/// TSNs wrap around.
Tsn step(Tsn tsn, int by) {
    return Tsn{std::to_underlying(tsn) + static_cast<std::uint32_t>(by)};
}

std::int32_t distance(Tsn from, Tsn to) {
    return static_cast<std::int32_t>(std::to_underlying(to) - std::to_underlying(from));
}

}  // namespace

bool Stream::is_new(Tsn tsn) {
    const std::int64_t ahead = distance(newest_.value_or(tsn), tsn);
    if (!newest_ || ahead > 0) {
        newest_ = tsn;
        seen_ <<= static_cast<std::size_t>(ahead);
    }
    const auto behind = static_cast<std::size_t>(std::max<std::int64_t>(-ahead, 0));
    if (behind >= window || seen_.test(behind)) return false;
    seen_.set(behind);
    return true;
}

std::optional<Message> Stream::add(const Chunk& chunk) {
    if (!is_new(chunk.tsn)) return std::nullopt;
    if (chunk.first && (chunk.last || chunk.data.size() >= telling_bytes)) return decode_message(chunk.data);
    if (parts_.size() >= most_parts)
        parts_.erase(std::ranges::min_element(
            parts_, {}, [&](const auto& part) { return distance(chunk.tsn, part.first); }));
    parts_[chunk.tsn] = {chunk.data, chunk.first, chunk.last};
    return complete_around(chunk.tsn);
}

std::optional<Message> Stream::complete_around(Tsn tsn) {
    auto part = parts_.find(tsn);
    while (part != parts_.end() && !part->second.first) part = parts_.find(step(part->first, -1));
    const auto first = part;
    Writer start;
    for (std::size_t size = 0; part != parts_.end(); part = parts_.find(step(part->first, 1))) {
        start.bytes(part->second.data);
        size += part->second.data.size();
        if (size < telling_bytes && !part->second.last) continue;
        parts_.erase(first);
        return decode_message(start.done());
    }
    return std::nullopt;
}

}  // namespace savi::forces

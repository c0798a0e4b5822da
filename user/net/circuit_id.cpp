#include "net/circuit_id.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace savi {

CircuitId::CircuitId(std::string_view text)
    : text_(text.empty() ? nullptr : std::make_shared<const std::string>(text)) {}

CircuitId CircuitId::from_wire(ByteView value) {
    constexpr std::size_t longest = 255;
    value = value.first(std::min(value.size(), longest));
    const bool is_text =
        std::ranges::all_of(value, [](std::uint8_t octet) { return octet >= ' ' && octet <= '~'; });
    return CircuitId(is_text ? std::string(value.begin(), value.end())
                             : fmt::format("0x{:02x}", fmt::join(value, "")));
}

}  // namespace savi

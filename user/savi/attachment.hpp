// Where the programs run on an interface.
#pragma once

#include <cstdint>
#include <string>

namespace savi {

enum class HookChoice : std::uint8_t { automatic, xdp, tc };
enum class Hook : std::uint8_t { none, xdp, tc };

constexpr std::string_view to_string(Hook hook) {
    if (hook == Hook::none) return "none";
    return hook == Hook::xdp ? "xdp" : "tc";
}

struct Attachment {
    Hook hook = Hook::none;
    /// Why it is not what was asked for, or what does not work.
    std::string note;
    bool operator==(const Attachment&) const = default;
};

}  // namespace savi

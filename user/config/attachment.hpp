// Where the programs run on an interface.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <utility>

namespace savi {

enum class HookChoice : std::uint8_t { automatic, xdp, tc };
enum class Hook : std::uint8_t { none, xdp, tc };

constexpr std::string_view to_string(Hook hook) {
    if (hook == Hook::none) return "none";
    return hook == Hook::xdp ? "xdp" : "tc";
}

/// How the tc programs are attached. An `ingress` qdisc takes only the one for frames that come in, and with
/// `none` the port runs on XDP alone.
enum class TcMode : std::uint8_t { none, tcx, clsact, ingress };

constexpr std::string_view to_string(TcMode mode) {
    constexpr std::array<std::string_view, 4> names{"none", "tcx", "clsact", "ingress"};
    return names.at(std::to_underlying(mode));
}

struct Attachment {
    Hook hook = Hook::none;
    /// Why it is not what was asked for, or what does not work.
    std::string note;
    TcMode tc_mode = TcMode::none;
    /// What runs before savi's program, and the cure. Empty if nothing does.
    std::string ahead;
    /// XDP alone guards the port for now, and tc is still to come.
    bool provisional = false;
    /// It is a guest's port, and savi's own clsact qdisc leaves its manager no place for a rate limit.
    bool blocks_rate_limits = false;

    [[nodiscard]] bool has_egress_hook() const { return tc_mode == TcMode::tcx || tc_mode == TcMode::clsact; }
    [[nodiscard]] bool is_xdp_alone() const { return hook == Hook::xdp && tc_mode == TcMode::none; }
    bool operator==(const Attachment&) const = default;
};

}  // namespace savi

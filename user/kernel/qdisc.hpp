// tc filters on a clsact or ingress qdisc, for kernels without tcx. An interface has room for only one of the
// two.
#pragma once

#include <vector>

#include "kernel/programs.hpp"
#include "kernel/tc_side.hpp"

namespace savi::qdisc {

enum class Kind : std::uint8_t { none, clsact, ingress };

/// Marks a tc filter as savi's, and tells a later savid who made the qdisc.
enum class Handle : std::uint32_t { in_own_qdisc = 0x5a71, in_others_qdisc = 0x5a72 };

struct State {
    Kind kind = Kind::none;
    /// savi made it, and so may remove it.
    bool is_ours = false;
    bool has_our_filter = false;
    /// savi has just made it, so it holds nothing.
    bool is_new = false;
    /// What runs at ingress before savi's filter, or will once that is there.
    std::vector<std::string> filters_ahead;
};

State inspect(IfIndex index);
/// Gives what another tool has made, if that came first.
Result<State> create(IfIndex index, Kind kind);

/// True if the filter was not there yet.
Result<bool> ensure(IfIndex index, TcSide side, const State& qdisc, const Programs& programs,
                    Program program);
void remove(IfIndex index, TcSide side);
/// Removes savi's filters. True if savi made the qdisc and it holds no others.
bool remove_filters(IfIndex index);
/// Removes savi's filters, and the qdisc with them if it was there only for them.
void remove_all(IfIndex index);

}  // namespace savi::qdisc

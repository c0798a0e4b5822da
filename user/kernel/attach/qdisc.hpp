// tc filters on a clsact or ingress qdisc, for kernels without tcx. An interface can have only one.
#pragma once

#include <vector>

#include "kernel/attach/tc_side.hpp"
#include "kernel/maps/programs.hpp"

namespace savi::qdisc {

enum class Kind : std::uint8_t { none, clsact, ingress };

struct State {
    Kind kind = Kind::none;
    /// savi made the qdisc, and so may remove it.
    bool is_ours = false;
    bool has_our_filter = false;
    /// savi has just made the qdisc, so it is empty.
    bool is_new = false;
    /// The filters that see the guest's frames before savi's, or would.
    std::vector<std::string> filters_ahead;
};

State inspect(IfIndex index, TcSide from_guest = TcSide::ingress);
/// Returns another tool's qdisc if that tool won the race.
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

// tc filters on a clsact qdisc, for kernels without tcx.
#pragma once

#include <vector>

#include "datapath/programs.hpp"
#include "datapath/tc_side.hpp"

namespace savi::clsact {

enum class Qdisc : std::uint8_t { none, created, clsact, ingress_only };

Qdisc qdisc_of(IfIndex index);
Result<Qdisc> ensure_qdisc(IfIndex index);

/// True if the filter was not there yet.
Result<bool> ensure(IfIndex index, TcSide side, Qdisc qdisc, const Programs& programs, Program program);
void remove(IfIndex index, TcSide side);
/// Removes savi's filters, and the clsact qdisc with them if it holds no others.
void remove_all(IfIndex index);

/// What runs at ingress before savi's filter, or will once that is there.
std::vector<std::string> filters_ahead(IfIndex index);

}  // namespace savi::clsact

// tcx (Linux 6.6) runs programs ahead of every tc filter, and needs no qdisc.
#pragma once

#include "kernel/attach/own_programs.hpp"
#include "kernel/attach/tc_side.hpp"

namespace savi::tcx {

bool is_available();

/// In the order in which they run.
std::vector<ProgramId> programs_on(IfIndex index, TcSide side);
/// The programs of other tools that run before savi's. None where savi has none, since it would go first.
std::vector<ProgramId> programs_ahead(IfIndex index, TcSide side, const OwnPrograms& own);

struct Placed {
    /// The program was newly attached.
    bool attached = false;
    /// Another tool's program that runs before savi's.
    ProgramId ahead = ProgramId::none;
};

/// Puts the program first unless it is there, and removes savi's others.
Result<Placed> ensure(IfIndex index, TcSide side, const Programs& programs, Program program,
                      const OwnPrograms& own);
void remove(IfIndex index, TcSide side, const OwnPrograms& own);

}  // namespace savi::tcx

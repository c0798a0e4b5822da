// Chooses where the programs run on an interface, and attaches them without a gap and without displacing
// anyone else's.
#pragma once

#include "datapath/interfaces.hpp"
#include "datapath/own_programs.hpp"
#include "datapath/tc_side.hpp"
#include "savi/attachment.hpp"

namespace savi {

struct Ensured {
    Attachment attachment;
    /// Whether anything had to be attached.
    bool changed = false;
};

class Hooks {
public:
    Hooks(const Programs& programs, const OwnPrograms& own) : programs_(programs), own_(own) {}

    /// Makes the interface run the current programs, and changes nothing where it already does.
    [[nodiscard]] Result<Ensured> ensure(const Interface& interface, const Port& port, HookChoice choice,
                                         bool carries_tags) const;
    void remove(IfIndex index) const;

    /// The kernel announces no change to tcx, and none to XDP that is made through a BPF link.
    [[nodiscard]] bool leads_tcx(const Port& port, const Attachment& attachment) const;
    [[nodiscard]] bool has_only_own_xdp(IfIndex index, const Attachment& attachment) const;

private:
    [[nodiscard]] Result<bool> ensure_xdp(const Interface& interface, ProgramId present) const;
    [[nodiscard]] Result<> ensure_tcx(const Port& port, Ensured& result) const;
    [[nodiscard]] Result<> ensure_clsact(const Port& port, Ensured& result) const;

    const Programs& programs_;
    const OwnPrograms& own_;
};

ProgramId xdp_program_on(IfIndex index);

/// Removes savi's programs from an interface, with none loaded here.
void remove_hooks(IfIndex index, const OwnPrograms& own);

}  // namespace savi

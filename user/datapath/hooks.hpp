// Attaches the programs to interfaces, without a gap and without displacing anyone else's.
#pragma once

#include "datapath/interfaces.hpp"
#include "datapath/programs.hpp"
#include "savi/attachment.hpp"

namespace savi {

/// Marks a tc filter as savi's.
inline constexpr std::uint32_t filter_handle = 0x5a71;

struct Ensured {
    Attachment attachment;
    /// Whether anything had to be attached.
    bool changed = false;
};

class Hooks {
public:
    Hooks(const Programs& programs, ProgramId earlier_xdp) : programs_(programs), earlier_xdp_(earlier_xdp) {}

    /// Makes the interface run the current programs, and changes nothing where it already does.
    [[nodiscard]] Result<Ensured> ensure(const Interface& interface, const Port& port, HookChoice choice,
                                         bool carries_tags) const;
    void remove(IfIndex index) const;

private:
    [[nodiscard]] bool is_ours(ProgramId id) const;
    [[nodiscard]] Result<bool> ensure_xdp(IfIndex index) const;

    const Programs& programs_;
    ProgramId earlier_xdp_;
};

ProgramId xdp_program_on(IfIndex index);
/// "clsact", "ingress", or empty.
std::string ingress_qdisc_of(IfIndex index);

/// Whether a VLAN tag may be gone from a frame before XDP sees it.
bool may_hide_tags(const Interface& interface);

/// Removes savi's programs from an interface, with none loaded here.
void remove_hooks(IfIndex index, ProgramId xdp_program);

}  // namespace savi

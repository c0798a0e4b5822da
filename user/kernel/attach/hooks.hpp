// Chooses an interface's hooks, and attaches without a gap and without displacing other programs.
#pragma once

#include "config/attachment.hpp"
#include "kernel/attach/own_programs.hpp"
#include "kernel/attach/qdisc.hpp"
#include "kernel/netlink/interfaces.hpp"

namespace savi {

struct AttachRequest {
    const Interface& interface;
    const Port& port;
    HookChoice choice = HookChoice::automatic;
    bool carries_tags = false;
    /// The port's manager may yet add a qdisc, which fails once savi has added its own.
    bool expects_manager = false;
    /// The role has changed since the last attach.
    bool has_new_role = false;
};

struct AttachResult {
    Attachment attachment;
    /// Whether anything had to be attached.
    bool changed = false;
};

/// Whether it is a bridged tap or veth, which savi can guard with no egress hook.
bool can_do_without_egress(const Interface& interface, const Port& port);

/// Virtual, so that the attacher can be tested without a kernel.
class Hooks {
public:
    Hooks(const Programs& programs, const OwnPrograms& own, bool use_tcx);
    virtual ~Hooks() = default;

    [[nodiscard]] bool uses_tcx() const { return uses_tcx_; }
    /// Makes the interface run the current programs, and changes nothing where it already does.
    [[nodiscard]] virtual Result<AttachResult> ensure(const AttachRequest& request) const;
    /// Guards an unguarded port with XDP alone, while tcx is slow. Unset if not needed or not possible.
    [[nodiscard]] virtual std::optional<Attachment> cover(const AttachRequest& request) const;
    virtual void remove(IfIndex index) const;

    /// The kernel announces no change to tcx, and none to XDP that is made through a BPF link.
    [[nodiscard]] virtual bool leads_tcx(const Port& port, const Attachment& attachment) const;
    [[nodiscard]] virtual bool has_only_own_xdp(IfIndex index, const Attachment& attachment) const;

private:
    [[nodiscard]] Result<bool> ensure_xdp(const Interface& interface, ProgramId present) const;
    [[nodiscard]] std::optional<AttachResult> ensure_xdp_alone(const AttachRequest& request,
                                                               const qdisc::State& qdisc,
                                                               ProgramId present) const;
    [[nodiscard]] Result<> ensure_tcx(const Port& port, AttachResult& result) const;
    [[nodiscard]] Result<> ensure_qdisc(const AttachRequest& request, qdisc::State qdisc,
                                        AttachResult& result) const;

    const Programs& programs_;
    const OwnPrograms& own_;
    bool uses_tcx_;
};

ProgramId xdp_program_on(IfIndex index);

/// Removes savi's programs from an interface, without loading any.
void remove_hooks(IfIndex index, const OwnPrograms& own);

}  // namespace savi

#include "datapath/hooks.hpp"

#include <bpf/libbpf.h>
#include <fmt/core.h>
#include <linux/rtnetlink.h>

#include "datapath/clsact.hpp"
#include "datapath/driver.hpp"
#include "datapath/netlink.hpp"
#include "datapath/tcx.hpp"

namespace savi {
namespace {

void remove_xdp_program(IfIndex index) {
    bpf_xdp_detach(static_cast<int>(index), XDP_FLAGS_DRV_MODE, nullptr);
}

/// None for the ingress of a bridge on which nothing is checked.
std::optional<Program> program_for(const Port& port, TcSide side, Hook hook) {
    if (side == TcSide::egress) return port.role == Role::member ? Program::to_port : Program::from_host;
    if (!port.is_checked()) return std::nullopt;
    return hook == Hook::xdp ? Program::after_xdp : Program::tc;
}

bool wants_xdp(const Interface& interface, const Port& port, HookChoice choice) {
    if (port.role == Role::bridge || choice == HookChoice::tc) return false;
    // On veth and tap, native XDP costs more than it saves, since it turns off segmentation offload. Where
    // nothing is dropped it saves nothing, and some drivers refuse jumbo frames under it.
    return choice == HookChoice::xdp ||
           (interface.kind.empty() && !interface.loopback && port.drops_frames());
}

}  // namespace

/// Not bpf_xdp_query, which reads every interface to find one.
ProgramId xdp_program_on(IfIndex index) {
    ifinfomsg header{};
    header.ifi_index = static_cast<int>(index);
    auto found = ProgramId::none;
    std::ignore = netlink::Socket::ask(
        RTM_GETLINK, NLM_F_ACK, header, RTEXT_FILTER_SKIP_STATS, [&](const nlmsghdr& message) {
            const auto xdp = netlink::Attributes::after<ifinfomsg>(message).nest(IFLA_XDP);
            found = xdp.value(IFLA_XDP_DRV_PROG_ID, xdp.value<ProgramId>(IFLA_XDP_PROG_ID));
        });
    return found;
}

Result<bool> Hooks::ensure_xdp(const Interface& interface, ProgramId present) const {
    if (present == programs_.id(Program::xdp)) return false;
    if (present != ProgramId::none && !own_.contains(present))
        return Failure(fmt::format("XDP is taken by program {}", std::to_underlying(present)));
    if (hands_xdp_down(interface))
        return Failure("XDP would run on the devices beneath it, which are not its port");
    const __u32 flags = XDP_FLAGS_DRV_MODE | (present == ProgramId::none ? XDP_FLAGS_UPDATE_IF_NOEXIST : 0U);
    if (const int error =
            -bpf_xdp_attach(static_cast<int>(interface.index), programs_.fd(Program::xdp), flags, nullptr);
        error != 0)
        return Failure("the driver refuses native XDP: " + error_text(error));
    return true;
}

Result<> Hooks::ensure_tcx(const Port& port, Ensured& result) const {
    auto& attachment = result.attachment;
    attachment.tc_mode = TcMode::tcx;
    for (const auto side : {TcSide::ingress, TcSide::egress}) {
        const auto program = program_for(port, side, attachment.hook);
        if (!program) {
            tcx::remove(port.index, side, own_);
            continue;
        }
        const auto attached = tcx::ensure(port.index, side, programs_, *program, own_);
        if (!attached) return Failure(attached.error());
        result.changed |= *attached;
        if (const auto ahead = tcx::programs_ahead(port.index, side, own_); !ahead.empty())
            attachment.ahead = fmt::format(
                "the tcx program {} runs before savi's, and can take frames past it. Restart savid, which "
                "then goes first",
                std::to_underlying(ahead.front()));
    }
    if (result.changed) clsact::remove_all(port.index);  // of a release that did not use tcx
    return {};
}

Result<> Hooks::ensure_clsact(const Port& port, Ensured& result) const {
    auto& attachment = result.attachment;
    const auto qdisc = clsact::ensure_qdisc(port.index);
    if (!qdisc) return Failure(qdisc.error());
    attachment.tc_mode = *qdisc == clsact::Qdisc::ingress_only ? TcMode::ingress : TcMode::clsact;
    for (const auto side : {TcSide::ingress, TcSide::egress}) {
        // That qdisc would take an egress filter too, and run it on frames that come in.
        if (side == TcSide::egress && attachment.tc_mode == TcMode::ingress) {
            attachment.note =
                "an 'ingress' qdisc leaves no egress hook, so the port sees all DAD, its held frames are "
                "lost, and what "
                "this host sends by it goes unheard. Replace the qdisc with 'clsact', or use Linux 6.6 or "
                "later";
            continue;
        }
        const auto program = program_for(port, side, attachment.hook);
        if (!program) {
            clsact::remove(port.index, side);
            continue;
        }
        const auto attached = clsact::ensure(port.index, side, *qdisc, programs_, *program);
        if (!attached) return Failure(attached.error());
        result.changed |= *attached;
    }
    if (*qdisc == clsact::Qdisc::created || attachment.hook == Hook::xdp || !port.is_checked()) return {};
    if (const auto ahead = clsact::filters_ahead(port.index); !ahead.empty())
        attachment.ahead = fmt::format(
            "a tc filter ({}) runs before savi's, and can take frames past it. Give it a priority above 8, "
            "or set daemon.hook to 'xdp'",
            ahead.front());
    return {};
}

Result<Ensured> Hooks::ensure(const Interface& interface, const Port& port, HookChoice choice,
                              bool carries_tags) const {
    Ensured result{.attachment = {.hook = Hook::tc}};
    auto& attachment = result.attachment;
    const auto present = xdp_program_on(port.index);
    if (wants_xdp(interface, port, choice)) {
        const auto xdp = carries_tags && port.has_anchors() && may_hide_tags(interface)
                             ? Failure("the driver may strip VLAN tags before XDP sees them")
                             : ensure_xdp(interface, present);
        if (xdp)
            result = {.attachment = {.hook = Hook::xdp}, .changed = *xdp};
        else
            attachment.note = xdp.error();
    }
    if (auto at_tc = tcx::is_available() ? ensure_tcx(port, result) : ensure_clsact(port, result); !at_tc)
        return Failure(at_tc.error());

    if (attachment.hook == Hook::xdp || present == ProgramId::none) return result;
    if (own_.contains(present))
        remove_xdp_program(port.index);
    else if (port.is_checked())
        attachment.ahead = fmt::format(
            "the XDP program {} runs before savi's, and can take frames past it. Remove that program",
            std::to_underlying(present));
    return result;
}

bool Hooks::leads_tcx(const Port& port, const Attachment& attachment) const {
    const auto leads = [&](TcSide side) {
        const auto program = program_for(port, side, attachment.hook);
        if (!program) return true;
        const auto present = tcx::programs_on(port.index, side);
        return !present.empty() && present.front() == programs_.id(*program);
    };
    return leads(TcSide::ingress) && leads(TcSide::egress);
}

bool Hooks::has_only_own_xdp(IfIndex index, const Attachment& attachment) const {
    return xdp_program_on(index) ==
           (attachment.hook == Hook::xdp ? programs_.id(Program::xdp) : ProgramId::none);
}

void Hooks::remove(IfIndex index) const {
    remove_hooks(index, own_);
}

void remove_hooks(IfIndex index, const OwnPrograms& own) {
    if (own.contains(xdp_program_on(index))) remove_xdp_program(index);
    for (const auto side : {TcSide::ingress, TcSide::egress}) tcx::remove(index, side, own);
    clsact::remove_all(index);
}

}  // namespace savi

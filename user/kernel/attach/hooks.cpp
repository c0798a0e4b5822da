#include "kernel/attach/hooks.hpp"

#include <bpf/libbpf.h>
#include <fmt/core.h>
#include <linux/rtnetlink.h>

#include <algorithm>

#include "kernel/attach/tcx.hpp"
#include "kernel/netlink/driver.hpp"
#include "kernel/netlink/netlink.hpp"

namespace savi {
namespace {

std::optional<Mtu> mtu_of(IfIndex index) {
    std::optional<Mtu> found;
    std::ignore =
        netlink::Socket::ask(RTM_GETLINK, NLM_F_ACK, netlink::about_link(index),
                             netlink::link_filter(RTEXT_FILTER_SKIP_STATS), [&](const nlmsghdr& message) {
                                 found = netlink::Attributes::after<ifinfomsg>(message).value<Mtu>(IFLA_MTU);
                             });
    return found;
}

void set_mtu(IfIndex index, Mtu mtu) {
    std::ignore = netlink::Socket::ask(
        RTM_SETLINK, NLM_F_ACK, netlink::about_link(index),
        [&](nlmsghdr& request) { mnl_attr_put_u32(&request, IFLA_MTU, std::to_underlying(mtu)); },
        [](const nlmsghdr&) {});
}

/// virtio-net of Linux 6.1 lets the MTU rise past what its XDP can take. It then drops the long frames, and
/// refuses even to remove the program until the MTU is down again.
void remove_xdp_program(IfIndex index) {
    constexpr Mtu ethernet_mtu{1500};
    const auto detach = [&] { return -bpf_xdp_detach(static_cast<int>(index), XDP_FLAGS_DRV_MODE, nullptr); };
    if (detach() != EINVAL) return;
    const auto mtu = mtu_of(index);
    if (mtu <= ethernet_mtu) return;
    set_mtu(index, ethernet_mtu);
    detach();
    set_mtu(index, *mtu);
}

TcSide side_from_guest(const Port& port) {
    return port.wiring.is_reversed ? TcSide::egress : TcSide::ingress;
}

/// None for the ingress of a bridge on which nothing is checked.
std::optional<Program> program_for(const Port& port, TcSide side, Hook hook) {
    if (side != side_from_guest(port))
        return port.role == Role::member && port.bridge != port.index ? Program::to_port : Program::from_host;
    if (!port.is_checked()) return std::nullopt;
    return hook == Hook::xdp ? Program::after_xdp : Program::tc;
}

bool wants_xdp(const Interface& interface, const Port& port, HookChoice choice) {
    // XDP sees neither what a reversed port's guest sends, nor what macvtaps send to each other by their
    // parent.
    const bool is_parent = port.role == Role::member && port.bridge == port.index;
    if (port.role == Role::bridge || port.wiring.is_reversed || is_parent || choice == HookChoice::tc)
        return false;
    // On veth and tap, native XDP costs more than it saves, since it turns off segmentation offload. Where
    // nothing is dropped it saves nothing, and some drivers refuse jumbo frames under it.
    return choice == HookChoice::xdp ||
           (interface.kind.empty() && !interface.loopback && port.drops_frames());
}

bool would_miss_tags(const AttachRequest& request) {
    return request.carries_tags && request.port.has_anchors() && may_hide_tags(request.interface);
}

void remove_tcx_programs(IfIndex index, const OwnPrograms& own) {
    for (const auto side : {TcSide::ingress, TcSide::egress}) tcx::remove(index, side, own);
}

/// Removes the filters of a savid that did not use tcx. Deleting a qdisc briefly drops egress frames, so the
/// qdisc is deleted only where it would block a manager's rate limit.
void remove_earlier_filters(const Interface& interface, const Port& port) {
    if (port.is_guest_facing() && interface.is_tap_or_veth())
        qdisc::remove_all(port.index);
    else
        qdisc::remove_filters(port.index);
}

}  // namespace

bool can_do_without_egress(const Interface& interface, const Port& port) {
    return interface.is_tap_or_veth() && port.role == Role::member && port.wiring.is_on_linux_bridge &&
           !port.policy.checks.any();
}

Hooks::Hooks(const Programs& programs, const OwnPrograms& own, bool use_tcx)
    : programs_(programs), own_(own), uses_tcx_(use_tcx && tcx::is_available()) {}

/// Not bpf_xdp_query, which reads every interface to find one.
ProgramId xdp_program_on(IfIndex index) {
    const auto header = netlink::about_link(index);
    auto found = ProgramId::none;
    std::ignore = netlink::Socket::ask(
        RTM_GETLINK, NLM_F_ACK, header, netlink::link_filter(RTEXT_FILTER_SKIP_STATS),
        [&](const nlmsghdr& message) {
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

Result<> Hooks::ensure_tcx(const Port& port, AttachResult& result) const {
    auto& attachment = result.attachment;
    attachment.tc_mode = TcMode::tcx;
    for (const auto side : {TcSide::ingress, TcSide::egress}) {
        const auto program = program_for(port, side, attachment.hook);
        if (!program) {
            tcx::remove(port.index, side, own_);
            continue;
        }
        const auto placed = tcx::ensure(port.index, side, programs_, *program, own_);
        if (!placed) return Failure(placed.error());
        result.changed |= placed->attached;
        if (placed->ahead != ProgramId::none)
            attachment.ahead = fmt::format(
                "the tcx program {} runs before savi's, and can take frames past it. Restart savid, which "
                "then goes first",
                std::to_underlying(placed->ahead));
    }
    return {};
}

/// Managers put a rate limit in an `ingress` qdisc. Most delete an existing one first, but none can replace
/// clsact. So a guest's port gets an `ingress` qdisc.
Result<> Hooks::ensure_qdisc(const AttachRequest& request, qdisc::State qdisc, AttachResult& result) const {
    const Port& port = request.port;
    const bool needs_egress = !can_do_without_egress(request.interface, port);
    if (qdisc.kind == qdisc::Kind::ingress && qdisc.is_ours && needs_egress &&
        request.interface.is_tap_or_veth()) {
        // The port has a new role. XDP guards it while the qdisc is exchanged.
        if (ensure_xdp(request.interface, xdp_program_on(port.index))) qdisc::remove_all(port.index);
        qdisc = qdisc::inspect(port.index);
    }
    if (qdisc.kind == qdisc::Kind::none) {
        auto created = qdisc::create(port.index, needs_egress ? qdisc::Kind::clsact : qdisc::Kind::ingress);
        if (!created) return Failure(created.error());
        qdisc = *std::move(created);
    }
    if (qdisc.kind == qdisc::Kind::ingress && port.wiring.is_reversed)
        return Failure(
            "its 'ingress' qdisc leaves no egress hook, which is where its guest's frames pass. Remove its "
            "rate limit, or use tcx (Linux 6.6)");
    auto& attachment = result.attachment;
    attachment.tc_mode = qdisc.kind == qdisc::Kind::ingress ? TcMode::ingress : TcMode::clsact;
    attachment.blocks_rate_limits = attachment.has_egress_hook() && qdisc.is_ours && port.is_guest_facing() &&
                                    (request.interface.is_tap_or_veth() || port.wiring.is_macvtap);
    for (const auto side : {TcSide::ingress, TcSide::egress}) {
        // An `ingress` qdisc would accept an egress filter, but run it on ingress frames.
        if (side == TcSide::egress && !attachment.has_egress_hook()) continue;
        const auto program = program_for(port, side, attachment.hook);
        if (!program) {
            qdisc::remove(port.index, side);
            continue;
        }
        const auto attached = qdisc::ensure(port.index, side, qdisc, programs_, *program);
        if (!attached) return Failure(attached.error());
        result.changed |= *attached;
    }
    if (result.changed) remove_tcx_programs(port.index, own_);  // of a savid that used tcx
    if (attachment.hook != Hook::xdp && port.is_checked() && !qdisc.filters_ahead.empty())
        attachment.ahead = fmt::format(
            "a tc filter ({}) runs before savi's, and can take frames past it. Give it a priority above 8, "
            "or set daemon.hook to 'xdp'",
            qdisc.filters_ahead.front());
    return {};
}

/// Unset if the port is to have a tc filter.
std::optional<AttachResult> Hooks::ensure_xdp_alone(const AttachRequest& request, const qdisc::State& qdisc,
                                                    ProgramId present) const {
    const bool bridged = can_do_without_egress(request.interface, request.port);
    // A new interface matches a [[port]] pattern as routed until its manager puts it on a bridge.
    const bool may_yet_be_bridged = request.interface.is_tap_or_veth() && request.port.role == Role::routed &&
                                    !request.interface.running && qdisc.kind == qdisc::Kind::none;
    const bool sheds_clsact = request.has_new_role && qdisc.is_ours;
    if ((!bridged && !may_yet_be_bridged) || (qdisc.kind == qdisc::Kind::clsact && !sheds_clsact))
        return std::nullopt;
    const bool outranked = !qdisc.filters_ahead.empty();
    const bool waits =
        request.expects_manager && (!qdisc.has_our_filter || sheds_clsact) && !would_miss_tags(request);
    const auto xdp = outranked || waits ? ensure_xdp(request.interface, present) : Failure("");
    if (!xdp) return std::nullopt;
    if (qdisc.has_our_filter) qdisc::remove_all(request.port.index);
    if (*xdp) remove_tcx_programs(request.port.index, own_);
    return AttachResult{
        .attachment = {.hook = Hook::xdp,
                       .note = outranked ? fmt::format("a tc filter ({}) would run before savi's",
                                                       qdisc.filters_ahead.front())
                                         : "for now, so that its manager can add a rate limit",
                       .provisional = !outranked},
        .changed = *xdp};
}

std::optional<Attachment> Hooks::cover(const AttachRequest& request) const {
    const auto index = request.port.index;
    const auto is_own = [&](ProgramId id) { return own_.contains(id); };
    if (!can_do_without_egress(request.interface, request.port) || would_miss_tags(request) ||
        std::ranges::any_of(tcx::programs_on(index, TcSide::ingress), is_own) ||
        qdisc::inspect(index).has_our_filter || !ensure_xdp(request.interface, xdp_program_on(index)))
        return std::nullopt;
    return Attachment{
        .hook = Hook::xdp, .note = "for now, since the kernel is slow to attach tcx", .provisional = true};
}

Result<AttachResult> Hooks::ensure(const AttachRequest& request) const {
    const Interface& interface = request.interface;
    const Port& port = request.port;
    if (port.wiring.needs_tcx && !uses_tcx_)
        return Failure("Open vSwitch leaves savi no qdisc, so it takes tcx, which Linux has since 6.6");
    auto present = xdp_program_on(port.index);
    const auto qdisc = uses_tcx_ ? qdisc::State{} : qdisc::inspect(port.index, side_from_guest(port));
    if (auto alone = uses_tcx_ ? std::nullopt : ensure_xdp_alone(request, qdisc, present))
        return *std::move(alone);

    AttachResult result{.attachment = {.hook = Hook::tc}};
    auto& attachment = result.attachment;
    if (wants_xdp(interface, port, request.choice)) {
        const auto xdp = would_miss_tags(request)
                             ? Failure("the driver may strip VLAN tags before XDP sees them")
                             : ensure_xdp(interface, present);
        if (xdp)
            result = {.attachment = {.hook = Hook::xdp}, .changed = *xdp};
        else
            attachment.note = xdp.error();
    }
    if (auto at_tc = uses_tcx_ ? ensure_tcx(port, result) : ensure_qdisc(request, qdisc, result); !at_tc)
        return Failure(at_tc.error());
    if (uses_tcx_ && result.changed) remove_earlier_filters(interface, port);

    if (qdisc.kind == qdisc::Kind::ingress) present = xdp_program_on(port.index);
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
    remove_tcx_programs(index, own);
    qdisc::remove_all(index);
}

}  // namespace savi

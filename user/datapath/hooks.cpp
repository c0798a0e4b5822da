#include "datapath/hooks.hpp"

#include <bpf/libbpf.h>
#include <fmt/core.h>
#include <net/if.h>
#include <sys/ioctl.h>

#include <linux/ethtool.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>

#include "datapath/netlink.hpp"

namespace savi {
namespace {

/// The filter takes the first priority that no other kind of filter holds, since an earlier one could accept
/// a frame before savi sees it.
constexpr __u32 last_priority = 8;

int number(IfIndex index) {
    return static_cast<int>(index);
}

bpf_tc_hook tc_hook(IfIndex index, bpf_tc_attach_point point) {
    bpf_tc_hook hook{};
    hook.sz = sizeof(hook);
    hook.ifindex = number(index);
    hook.attach_point = point;
    return hook;
}

bpf_tc_opts tc_filter(__u32 priority) {
    bpf_tc_opts options{};
    options.sz = sizeof(options);
    options.handle = filter_handle;
    options.priority = priority;
    return options;
}

void remove_filters(IfIndex index, bpf_tc_attach_point point, __u32 from_priority = 1) {
    const auto hook = tc_hook(index, point);
    for (auto priority = from_priority; priority <= last_priority; ++priority) {
        const auto filter = tc_filter(priority);
        bpf_tc_detach(&hook, &filter);
    }
}

enum class Qdisc : std::uint8_t { created, clsact, ingress_only };

Result<Qdisc> ensure_qdisc(IfIndex index) {
    const auto kind = ingress_qdisc_of(index);
    if (kind == "clsact") return Qdisc::clsact;
    if (kind == "ingress") return Qdisc::ingress_only;

    auto hook = tc_hook(index, BPF_TC_INGRESS);
    const int error = -bpf_tc_hook_create(&hook);
    if (error == 0) return Qdisc::created;
    if (error == EPERM) return Failure("savid needs CAP_NET_ADMIN to attach filters: run it as root");
    return Failure(
        fmt::format("cannot add the clsact qdisc: {}{}", error_text(error),
                    error == ENOENT ? ". Run 'modprobe sch_ingress' (CONFIG_NET_SCH_INGRESS)" : ""));
}

/// True if the filter was not there yet.
Result<bool> ensure_filter(IfIndex index, bpf_tc_attach_point point, Qdisc qdisc, const Programs& programs,
                           Program program) {
    const auto hook = tc_hook(index, point);
    int error = 0;
    for (__u32 priority = 1; priority <= last_priority; ++priority) {
        auto present = tc_filter(priority);
        if (qdisc != Qdisc::created && bpf_tc_query(&hook, &present) == 0 &&
            ProgramId{present.prog_id} == programs.id(program))
            return false;
        auto filter = tc_filter(priority);
        filter.prog_fd = programs.fd(program);
        filter.flags = BPF_TC_F_REPLACE;
        take_libbpf_messages();
        error = -bpf_tc_attach(&hook, &filter);
        if (error == 0 && qdisc != Qdisc::created && present.prog_id == 0)
            remove_filters(index, point, priority + 1);
        if (error == 0) return true;
        if (error != EINVAL) break;
    }
    if (error == ENOENT)
        return Failure("the kernel has no BPF classifier: run 'modprobe cls_bpf' (CONFIG_NET_CLS_BPF)");
    return Failure(
        fmt::format("cannot attach the tc filter: {}. {}", error_text(error), take_libbpf_messages()));
}

void remove_xdp_program(IfIndex index) {
    bpf_xdp_detach(number(index), XDP_FLAGS_DRV_MODE, nullptr);
}

}  // namespace

std::string ingress_qdisc_of(IfIndex index) {
    tcmsg header{};
    header.tcm_ifindex = number(index);
    header.tcm_parent = TC_H_CLSACT;
    std::string kind;
    std::ignore = netlink::Socket::ask(
        RTM_GETQDISC, NLM_F_ECHO | NLM_F_ACK, header, 0,
        [&](const nlmsghdr& message) { kind = netlink::Attributes::after<tcmsg>(message).text(TCA_KIND); });
    return kind;
}

/// Not bpf_xdp_query, which reads every interface to find one.
ProgramId xdp_program_on(IfIndex index) {
    ifinfomsg header{};
    header.ifi_index = number(index);
    auto found = ProgramId::none;
    std::ignore = netlink::Socket::ask(
        RTM_GETLINK, NLM_F_ACK, header, RTEXT_FILTER_SKIP_STATS, [&](const nlmsghdr& message) {
            const auto xdp = netlink::Attributes::after<ifinfomsg>(message).nest(IFLA_XDP);
            found = xdp.value(IFLA_XDP_DRV_PROG_ID, xdp.value<ProgramId>(IFLA_XDP_PROG_ID));
        });
    return found;
}

bool Hooks::is_ours(ProgramId id) const {
    return id != ProgramId::none &&
           (id == programs_.id(Program::xdp) || id == earlier_xdp_ || is_savi_program(id));
}

Result<bool> Hooks::ensure_xdp(IfIndex index) const {
    const auto present = xdp_program_on(index);
    if (present == programs_.id(Program::xdp)) return false;
    if (present != ProgramId::none && !is_ours(present))
        return Failure(fmt::format("XDP is taken by program {}", std::to_underlying(present)));
    const __u32 flags = XDP_FLAGS_DRV_MODE | (present == ProgramId::none ? XDP_FLAGS_UPDATE_IF_NOEXIST : 0U);
    if (const int error = -bpf_xdp_attach(number(index), programs_.fd(Program::xdp), flags, nullptr);
        error != 0)
        return Failure("the driver refuses native XDP: " + error_text(error));
    return true;
}

Result<Ensured> Hooks::ensure(const Interface& interface, const Port& port, HookChoice choice,
                              bool carries_tags) const {
    const auto role = port.role;
    const auto index = interface.index;
    const auto qdisc = ensure_qdisc(index);
    if (!qdisc) return Failure(qdisc.error());

    Ensured result{{Hook::tc, {}}, false};
    auto& [hook, note] = result.attachment;
    // On veth and tap, native XDP costs more than it saves, since it turns off segmentation offload.
    const bool wants_xdp = choice == HookChoice::xdp ||
                           (choice == HookChoice::automatic && interface.kind.empty() && !interface.loopback);
    if (role != Role::bridge && wants_xdp) {
        const auto xdp = carries_tags && port.has_anchors() && may_hide_tags(interface)
                             ? Failure("the driver may strip VLAN tags before XDP sees them")
                             : ensure_xdp(index);
        result = xdp ? Ensured{{Hook::xdp, {}}, *xdp} : Ensured{{Hook::tc, xdp.error()}, false};
    }
    if (!port.is_checked()) {
        if (*qdisc != Qdisc::created) remove_filters(index, BPF_TC_INGRESS);
    } else {
        const auto ingress = ensure_filter(index, BPF_TC_INGRESS, *qdisc, programs_,
                                           hook == Hook::xdp ? Program::after_xdp : Program::tc);
        if (!ingress) return Failure(ingress.error());
        result.changed |= *ingress;
        if (hook == Hook::tc && is_ours(xdp_program_on(index))) remove_xdp_program(index);
    }

    // That qdisc would take an egress filter too, and run it on frames that come in.
    if (*qdisc == Qdisc::ingress_only) {
        note = "an 'ingress' qdisc leaves no egress hook: replace it with 'clsact'";
        if (role != Role::member || port.checks.any()) note += ", or what this host sends goes unheard";
        return result;
    }
    const auto egress = ensure_filter(index, BPF_TC_EGRESS, *qdisc, programs_,
                                      role == Role::member ? Program::to_port : Program::from_host);
    if (!egress) return Failure(egress.error());
    result.changed |= *egress;
    return result;
}

void Hooks::remove(IfIndex index) const {
    const auto present = xdp_program_on(index);
    remove_hooks(index, is_ours(present) ? present : ProgramId::none);
}

/// The qdisc stays, since other filters may have come to use it.
void remove_hooks(IfIndex index, ProgramId xdp_program) {
    const auto present = xdp_program_on(index);
    if (present != ProgramId::none && (present == xdp_program || is_savi_program(present)))
        remove_xdp_program(index);
    remove_filters(index, BPF_TC_INGRESS);
    remove_filters(index, BPF_TC_EGRESS);
}

bool may_hide_tags(const Interface& interface) {
    if (interface.kind == "veth") return true;  // its peer decides
    ethtool_value flags{ETHTOOL_GFLAGS, 0};
    ifreq request{};
    interface.name.copy(std::begin(request.ifr_name), IFNAMSIZ - 1);
    request.ifr_data = reinterpret_cast<char*>(&flags);
    const FileDescriptor control(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
    return ioctl(control.get(), SIOCETHTOOL, &request) != 0 || (flags.data & ETH_FLAG_RXVLAN) != 0;
}

}  // namespace savi

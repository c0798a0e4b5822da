#include "datapath/clsact.hpp"

#include <bpf/libbpf.h>
#include <fmt/core.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>

#include <algorithm>

#include "datapath/netlink.hpp"
#include "net/text.hpp"

namespace savi::clsact {
namespace {

/// Marks a tc filter as savi's.
constexpr __u32 filter_handle = 0x5a71;
/// The filter takes the first priority that no other kind of filter holds, since an earlier one could accept
/// a frame before savi sees it.
constexpr __u32 last_priority = 8;

struct Filter {
    std::string kind;
    __u32 priority = 0;
    bool in_first_chain = false;
    bool is_ours = false;
};

bpf_tc_hook tc_hook(IfIndex index, TcSide side) {
    bpf_tc_hook hook{};
    hook.sz = sizeof(hook);
    hook.ifindex = static_cast<int>(index);
    hook.attach_point = side == TcSide::ingress ? BPF_TC_INGRESS : BPF_TC_EGRESS;
    return hook;
}

bpf_tc_opts tc_filter(__u32 priority) {
    bpf_tc_opts options{};
    options.sz = sizeof(options);
    options.handle = filter_handle;
    options.priority = priority;
    return options;
}

tcmsg about(IfIndex index, __u32 parent) {
    tcmsg header{};
    header.tcm_ifindex = static_cast<int>(index);
    header.tcm_parent = parent;
    return header;
}

std::vector<Filter> filters_on(IfIndex index, TcSide side) {
    const auto request =
        about(index, TC_H_MAKE(TC_H_CLSACT, side == TcSide::ingress ? TC_H_MIN_INGRESS : TC_H_MIN_EGRESS));
    std::vector<Filter> filters;
    std::ignore = netlink::Socket::ask(RTM_GETTFILTER, NLM_F_DUMP, request, 0, [&](const nlmsghdr& message) {
        const auto header = netlink::read_as<tcmsg>(netlink::payload_of(message)).value_or(tcmsg{});
        const auto attributes = netlink::Attributes::after<tcmsg>(message);
        const auto kind = attributes.text(TCA_KIND);
        if (header.tcm_handle == 0) return;  // the heading of a priority
        filters.push_back({.kind = kind,
                           .priority = TC_H_MAJ(header.tcm_info) >> 16U,
                           .in_first_chain = attributes.value<__u32>(TCA_CHAIN) == 0,
                           .is_ours = kind == "bpf" && header.tcm_handle == filter_handle});
    });
    return filters;
}

/// True if there was one.
bool remove_from(IfIndex index, TcSide side, __u32 first_priority) {
    const auto hook = tc_hook(index, side);
    bool removed = false;
    for (const auto& present : filters_on(index, side)) {
        const auto filter = tc_filter(present.priority);
        if (present.is_ours && present.priority >= first_priority)
            removed |= bpf_tc_detach(&hook, &filter) == 0;
    }
    return removed;
}

}  // namespace

Qdisc qdisc_of(IfIndex index) {
    std::string kind;
    std::ignore = netlink::Socket::ask(
        RTM_GETQDISC, NLM_F_ECHO | NLM_F_ACK, about(index, TC_H_CLSACT), 0,
        [&](const nlmsghdr& message) { kind = netlink::Attributes::after<tcmsg>(message).text(TCA_KIND); });
    if (kind == "clsact") return Qdisc::clsact;
    return kind == "ingress" ? Qdisc::ingress_only : Qdisc::none;
}

Result<Qdisc> ensure_qdisc(IfIndex index) {
    if (const auto present = qdisc_of(index); present != Qdisc::none) return present;
    auto hook = tc_hook(index, TcSide::ingress);
    const int error = -bpf_tc_hook_create(&hook);
    if (error == 0) return Qdisc::created;
    if (const auto rival = qdisc_of(index); error == EEXIST && rival != Qdisc::none) return rival;
    if (error == EPERM) return Failure("savid needs CAP_NET_ADMIN to attach filters: run it as root");
    return Failure(
        fmt::format("cannot add the clsact qdisc: {}{}", error_text(error),
                    error == ENOENT ? ". Run 'modprobe sch_ingress' (CONFIG_NET_SCH_INGRESS)" : ""));
}

Result<bool> ensure(IfIndex index, TcSide side, Qdisc qdisc, const Programs& programs, Program program) {
    const auto hook = tc_hook(index, side);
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
            remove_from(index, side, priority + 1);
        if (error == 0) return true;
        if (error != EINVAL) break;
    }
    if (error == ENOENT)
        return Failure("the kernel has no BPF classifier: run 'modprobe cls_bpf' (CONFIG_NET_CLS_BPF)");
    return Failure(
        fmt::format("cannot attach the tc filter: {}. {}", error_text(error), take_libbpf_messages()));
}

void remove(IfIndex index, TcSide side) {
    remove_from(index, side, 1);
}

void remove_all(IfIndex index) {
    const bool had_ingress = remove_from(index, TcSide::ingress, 1);
    const bool had_egress = remove_from(index, TcSide::egress, 1);
    if ((had_ingress || had_egress) && filters_on(index, TcSide::ingress).empty() &&
        filters_on(index, TcSide::egress).empty() && qdisc_of(index) == Qdisc::clsact)
        std::ignore = netlink::Socket::ask(RTM_DELQDISC, NLM_F_ACK, about(index, TC_H_CLSACT), 0,
                                           [](const nlmsghdr&) {});
}

std::vector<std::string> filters_ahead(IfIndex index) {
    std::vector<std::string> ahead;
    std::size_t would_stay_ahead = 0;
    __u32 first_free = 1;
    for (const auto& filter : filters_on(index, TcSide::ingress)) {
        if (!filter.in_first_chain) continue;
        if (filter.is_ours) return ahead;
        auto text = fmt::format("{} at priority {}", printable(filter.kind), filter.priority);
        if (!ahead.empty() && ahead.back() == text) continue;
        ahead.push_back(std::move(text));
        if (filter.priority == first_free && filter.kind != "bpf") {
            ++first_free;
            would_stay_ahead = ahead.size();
        }
    }
    ahead.resize(would_stay_ahead);
    return ahead;
}

}  // namespace savi::clsact

#include "kernel/attach/qdisc.hpp"

#include <bpf/libbpf.h>
#include <fmt/core.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>

#include <algorithm>

#include "kernel/netlink/netlink.hpp"
#include "util/text.hpp"

namespace savi::qdisc {
namespace {

using Handle = netlink::FilterHandle;

/// The filter takes the first free priority, since an earlier filter could accept a frame before savi.
constexpr __u32 last_priority = 8;

struct Filter {
    std::string kind;
    __u32 priority = 0;
    Handle handle{};
    bool in_first_chain = false;

    [[nodiscard]] bool is_ours() const {
        return kind == "bpf" && (handle == Handle::in_own_qdisc || handle == Handle::in_others_qdisc);
    }
};

bpf_tc_hook tc_hook(IfIndex index, TcSide side) {
    bpf_tc_hook hook{};
    hook.sz = sizeof(hook);
    hook.ifindex = static_cast<int>(index);
    hook.attach_point = side == TcSide::ingress ? BPF_TC_INGRESS : BPF_TC_EGRESS;
    return hook;
}

bpf_tc_opts tc_filter(__u32 priority, Handle handle) {
    bpf_tc_opts options{};
    options.sz = sizeof(options);
    options.handle = std::to_underlying(handle);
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
    std::ignore = netlink::Socket::ask(RTM_GETTFILTER, NLM_F_DUMP, request, {}, [&](const nlmsghdr& message) {
        const auto header = netlink::read_as<tcmsg>(netlink::payload_of(message)).value_or(tcmsg{});
        const auto attributes = netlink::Attributes::after<tcmsg>(message);
        const auto kind = attributes.text(TCA_KIND);
        if (header.tcm_handle == 0) return;  // the heading of a priority
        filters.push_back({.kind = kind,
                           .priority = TC_H_MAJ(header.tcm_info) >> 16U,
                           .handle = Handle{header.tcm_handle},
                           .in_first_chain = attributes.value<__u32>(TCA_CHAIN) == 0});
    });
    return filters;
}

void remove_from(IfIndex index, TcSide side, __u32 first_priority) {
    const auto hook = tc_hook(index, side);
    for (const auto& present : filters_on(index, side)) {
        const auto filter = tc_filter(present.priority, present.handle);
        if (present.is_ours() && present.priority >= first_priority) bpf_tc_detach(&hook, &filter);
    }
}

Kind kind_of(IfIndex index) {
    std::string kind;
    std::ignore = netlink::Socket::ask(
        RTM_GETQDISC, NLM_F_ECHO | NLM_F_ACK, about(index, TC_H_CLSACT), {},
        [&](const nlmsghdr& message) { kind = netlink::Attributes::after<tcmsg>(message).text(TCA_KIND); });
    if (kind == "clsact") return Kind::clsact;
    return kind == "ingress" ? Kind::ingress : Kind::none;
}

std::vector<std::string> ahead_of_ours(const std::vector<Filter>& filters) {
    std::vector<std::string> ahead;
    std::size_t would_stay_ahead = 0;
    __u32 first_free = 1;
    for (const auto& filter : filters) {
        if (!filter.in_first_chain) continue;
        if (filter.is_ours()) return ahead;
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

}  // namespace

State inspect(IfIndex index, TcSide from_guest) {
    State state{.kind = kind_of(index)};
    if (state.kind == Kind::none) return state;
    auto filters = filters_on(index, TcSide::ingress);
    state.filters_ahead =
        ahead_of_ours(from_guest == TcSide::ingress ? filters : filters_on(index, from_guest));
    if (state.kind == Kind::clsact && std::ranges::none_of(filters, &Filter::is_ours))
        filters = filters_on(index, TcSide::egress);
    const auto ours = std::ranges::find_if(filters, &Filter::is_ours);
    state.has_our_filter = ours != filters.end();
    state.is_ours = state.has_our_filter && ours->handle == Handle::in_own_qdisc;
    return state;
}

Result<State> create(IfIndex index, Kind kind) {
    const char* name = kind == Kind::clsact ? "clsact" : "ingress";
    auto request = about(index, TC_H_CLSACT);
    request.tcm_handle = TC_H_MAKE(TC_H_CLSACT, 0);
    const auto created = netlink::Socket::ask(
        RTM_NEWQDISC, NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL, request,
        [&](nlmsghdr& message) { mnl_attr_put_strz(&message, TCA_KIND, name); }, [](const nlmsghdr&) {});
    if (created) return State{.kind = kind, .is_ours = true, .is_new = true};
    const int error = created.error();
    if (auto rival = inspect(index); error == EEXIST && rival.kind != Kind::none) return rival;
    if (error == EPERM) return Failure("savid needs CAP_NET_ADMIN to attach filters: run it as root");
    return Failure(
        fmt::format("cannot add the {} qdisc: {}{}", name, error_text(error),
                    error == ENOENT ? ". Run 'modprobe sch_ingress' (CONFIG_NET_SCH_INGRESS)" : ""));
}

Result<bool> ensure(IfIndex index, TcSide side, const State& qdisc, const Programs& programs,
                    Program program) {
    const auto hook = tc_hook(index, side);
    const auto handle = qdisc.is_ours ? Handle::in_own_qdisc : Handle::in_others_qdisc;
    int error = 0;
    for (__u32 priority = 1; priority <= last_priority; ++priority) {
        auto present = tc_filter(priority, handle);
        if (!qdisc.is_new && bpf_tc_query(&hook, &present) == 0 &&
            ProgramId{present.prog_id} == programs.id(program))
            return false;
        auto filter = tc_filter(priority, handle);
        filter.prog_fd = programs.fd(program);
        filter.flags = BPF_TC_F_REPLACE;
        take_libbpf_messages();
        error = -bpf_tc_attach(&hook, &filter);
        if (error == 0 && !qdisc.is_new && present.prog_id == 0) remove_from(index, side, priority + 1);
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

bool remove_filters(IfIndex index) {
    const auto before = inspect(index);
    if (!before.has_our_filter) return false;
    for (const auto side : {TcSide::ingress, TcSide::egress}) remove(index, side);
    return before.is_ours && filters_on(index, TcSide::ingress).empty() &&
           filters_on(index, TcSide::egress).empty();
}

void remove_all(IfIndex index) {
    if (remove_filters(index))
        std::ignore = netlink::Socket::ask(RTM_DELQDISC, NLM_F_ACK, about(index, TC_H_CLSACT), {},
                                           [](const nlmsghdr&) {});
}

}  // namespace savi::qdisc

#include "kernel/attach/port_features.hpp"

#include <sched.h>

#include <future>

#include "kernel/attach/hooks.hpp"
#include "kernel/attach/tcx.hpp"
#include "kernel/capabilities.hpp"
#include "kernel/netlink/driver.hpp"
#include "kernel/netlink/netlink.hpp"

namespace savi {

PortFeatures read_port_features(const Interface& interface, const OwnPrograms& own, bool uses_tcx) {
    PortFeatures features;
    if (const auto xdp = xdp_program_on(interface.index); !own.contains(xdp)) features.other_xdp = xdp;
    if (uses_tcx) {
        features.tcx_programs = tcx::programs_ahead(interface.index, TcSide::ingress, own);
    } else {
        auto qdisc = qdisc::inspect(interface.index);
        features.earlier_filters = std::move(qdisc.filters_ahead);
        features.ingress_qdisc = qdisc.kind == qdisc::Kind::ingress;
    }
    features.strips_tags = interface.kind.empty() && !interface.loopback && may_hide_tags(interface);

    const auto request = netlink::about_link(interface.index);
    std::ignore = netlink::Socket::ask(
        RTM_GETLINK, NLM_F_ACK, request, netlink::link_filter(RTEXT_FILTER_VF | RTEXT_FILTER_SKIP_STATS),
        [&](const nlmsghdr& message) {
            const auto attributes = netlink::Attributes::after<ifinfomsg>(message);
            features.forwards_in_hardware = !attributes.bytes(IFLA_PHYS_SWITCH_ID).empty();
            features.virtual_functions = attributes.value<std::uint32_t>(IFLA_NUM_VF);
        });
    return features;
}

Result<> try_datapath(bool use_tcx) {
    const auto attach = [&]() -> Result<> {
        const bool is_apart =
            unshare(CLONE_NEWNET) == 0;  // it takes CAP_SYS_ADMIN, which savid does not need
        limit_to_savids_capabilities();
        const auto programs = Programs::load(1);
        if (!programs) return Failure(programs.error());
        if (!is_apart) return {};
        const Interface loopback{.index = IfIndex{1}, .name = "lo", .loopback = true};
        OwnPrograms own;
        own.add(*programs);
        const auto attached =
            Hooks(*programs, own, use_tcx)
                .ensure(
                    {.interface = loopback, .port = {{.index = loopback.index}}, .choice = HookChoice::tc});
        if (!attached) return Failure(attached.error());
        return {};
    };
    return std::async(std::launch::async, attach).get();  // namespaces and capabilities belong to a thread
}

}  // namespace savi

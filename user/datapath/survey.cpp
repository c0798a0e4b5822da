#include "datapath/survey.hpp"

#include <bpf/bpf.h>
#include <fmt/format.h>
#include <linux/neighbour.h>
#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>
#include <sched.h>
#include <sys/syscall.h>

#include <future>

#include "datapath/hooks.hpp"
#include "datapath/netlink.hpp"
#include "net/text.hpp"

namespace savi {
namespace {

using netlink::Socket;

std::optional<Family> family_of(std::uint8_t number) {
    if (number == AF_INET) return Family::ipv4;
    return number == AF_INET6 ? std::optional(Family::ipv6) : std::nullopt;
}

void add_neighbour(Whereabouts& found, const nlmsghdr& message) {
    const auto header = netlink::read_as<ndmsg>(netlink::payload_of(message)).value_or(ndmsg{});
    const auto attributes = netlink::Attributes::after<ndmsg>(message);
    const Anchor anchor{IfIndex{static_cast<std::uint32_t>(header.ndm_ifindex)},
                        {attributes.value<VlanId>(NDA_VLAN)},
                        MacAddress::from(attributes.bytes(NDA_LLADDR))};
    if (anchor.mac.is_zero() || anchor.mac.is_multicast()) return;
    // A permanent entry of a bridge is an address of this host, and one with no master is a device's own
    // filter.
    if (header.ndm_family == AF_BRIDGE && (header.ndm_state & NUD_PERMANENT) == 0 &&
        !attributes.bytes(NDA_MASTER).empty())
        found.forwarding[anchor.mac].insert(anchor);
    if (const auto family = family_of(header.ndm_family))
        found.neighbours[{*family, attributes.bytes(NDA_DST)}].insert(anchor);
}

std::vector<ProgramId> tcx_programs_on(IfIndex index) {
    constexpr int tcx_ingress = 46;  // from Linux 6.6, so the headers may lack it
    std::array<__u32, 64> ids{};
    bpf_attr query{};
    query.query.target_fd = std::to_underlying(index);
    query.query.attach_type = tcx_ingress;
    query.query.prog_ids = reinterpret_cast<std::uintptr_t>(ids.data());
    query.query.prog_cnt = ids.size();
    // Not libbpf's call, whose short argument the kernel would write past.
    if (syscall(SYS_bpf, BPF_PROG_QUERY, &query, sizeof(query)) != 0) return {};
    std::vector<ProgramId> result;
    for (const auto id : ids)
        if (id != 0) result.push_back(ProgramId{id});
    return result;
}

std::vector<std::string> filters_before_ours(IfIndex index) {
    tcmsg request{};
    request.tcm_ifindex = static_cast<int>(index);
    request.tcm_parent = TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_INGRESS);
    std::vector<std::string> earlier;
    std::size_t would_stay_ahead = 0;
    __u32 first_free = 1;
    bool reached_ours = false;
    std::ignore = Socket::ask(RTM_GETTFILTER, NLM_F_DUMP, request, 0, [&](const nlmsghdr& message) {
        const auto header = netlink::read_as<tcmsg>(netlink::payload_of(message)).value_or(tcmsg{});
        const auto attributes = netlink::Attributes::after<tcmsg>(message);
        const auto kind = attributes.text(TCA_KIND);
        if (header.tcm_handle == 0 || attributes.value<__u32>(TCA_CHAIN) != 0) return;
        reached_ours |= kind == "bpf" && header.tcm_handle == filter_handle;
        const __u32 priority = TC_H_MAJ(header.tcm_info) >> 16U;
        auto text = fmt::format("{} at priority {}", printable(kind), priority);
        if (reached_ours || (!earlier.empty() && earlier.back() == text)) return;
        earlier.push_back(std::move(text));
        if (priority == first_free && kind != "bpf") {
            ++first_free;
            would_stay_ahead = earlier.size();
        }
    });
    if (!reached_ours) earlier.resize(would_stay_ahead);
    return earlier;
}

}  // namespace

Result<Whereabouts> read_whereabouts() {
    Whereabouts found;
    for (const std::uint8_t family : {AF_BRIDGE, AF_INET, AF_INET6}) {
        ndmsg request{};
        request.ndm_family = family;
        const auto read = Socket::ask(RTM_GETNEIGH, NLM_F_DUMP, request, 0,
                                      [&](const nlmsghdr& message) { add_neighbour(found, message); });
        if (!read)
            return Failure("cannot read the forwarding and neighbour tables: " + error_text(read.error()));
    }
    return found;
}

std::set<IpAddress> default_gateways() {
    std::set<IpAddress> found;
    std::ignore = Socket::ask(RTM_GETROUTE, NLM_F_DUMP, rtmsg{}, 0, [&](const nlmsghdr& message) {
        const auto header = netlink::read_as<rtmsg>(netlink::payload_of(message)).value_or(rtmsg{});
        const auto family = family_of(header.rtm_family);
        const auto gateway = family && header.rtm_dst_len == 0
                                 ? netlink::Attributes::after<rtmsg>(message).bytes(RTA_GATEWAY)
                                 : ByteView();
        if (!gateway.empty()) found.emplace(*family, gateway);
    });
    return found;
}

PortSurvey survey_port(const Interface& interface) {
    PortSurvey survey;
    if (const auto xdp = xdp_program_on(interface.index); xdp != ProgramId::none && !is_savi_program(xdp))
        survey.other_xdp = xdp;
    survey.tcx_programs = tcx_programs_on(interface.index);
    survey.earlier_filters = filters_before_ours(interface.index);
    survey.ingress_qdisc = ingress_qdisc_of(interface.index) == "ingress";
    survey.strips_tags = interface.kind.empty() && !interface.loopback && may_hide_tags(interface);

    ifinfomsg request{};
    request.ifi_index = static_cast<int>(interface.index);
    std::ignore = Socket::ask(RTM_GETLINK, NLM_F_ACK, request, RTEXT_FILTER_VF | RTEXT_FILTER_SKIP_STATS,
                              [&](const nlmsghdr& message) {
                                  const auto attributes = netlink::Attributes::after<ifinfomsg>(message);
                                  survey.forwards_in_hardware =
                                      !attributes.bytes(IFLA_PHYS_SWITCH_ID).empty();
                                  survey.virtual_functions = attributes.value<std::uint32_t>(IFLA_NUM_VF);
                              });
    return survey;
}

Result<> try_datapath() {
    const auto programs = Programs::load(1);
    if (!programs) return Failure(programs.error());
    const auto attach = [&]() -> Result<> {
        if (unshare(CLONE_NEWNET) != 0) return {};  // it takes CAP_SYS_ADMIN, which savid does not need
        const Interface loopback{.index = IfIndex{1}, .name = "lo", .loopback = true};
        const auto attached =
            Hooks(*programs, ProgramId::none).ensure(loopback, Port{}, HookChoice::tc, false);
        if (!attached) return Failure(attached.error());
        return {};
    };
    return std::async(std::launch::async, attach).get();  // a namespace belongs to a thread
}

}  // namespace savi

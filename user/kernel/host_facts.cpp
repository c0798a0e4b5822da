#include "kernel/host_facts.hpp"

#include <fcntl.h>
#include <linux/neighbour.h>
#include <linux/net_namespace.h>
#include <linux/rtnetlink.h>
#include <sched.h>

#include <future>

#include "kernel/capabilities.hpp"
#include "kernel/driver.hpp"
#include "kernel/hooks.hpp"
#include "kernel/netlink.hpp"
#include "kernel/tcx.hpp"

namespace savi {
namespace {

using netlink::Socket;

std::optional<Family> family_of(std::uint8_t number) {
    if (number == AF_INET) return Family::ipv4;
    return number == AF_INET6 ? std::optional(Family::ipv6) : std::nullopt;
}

void add_neighbour(FdbAndNeighbours& found, const nlmsghdr& message) {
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

}  // namespace

Result<FdbAndNeighbours> read_fdb_and_neighbours() {
    FdbAndNeighbours found;
    for (const std::uint8_t family : {AF_BRIDGE, AF_INET, AF_INET6}) {
        ndmsg request{};
        request.ndm_family = family;
        const auto read = Socket::ask(RTM_GETNEIGH, NLM_F_DUMP, request, {},
                                      [&](const nlmsghdr& message) { add_neighbour(found, message); });
        if (!read)
            return Failure("cannot read the forwarding and neighbour tables: " + error_text(read.error()));
    }
    return found;
}

std::set<IpAddress> default_gateways() {
    std::set<IpAddress> found;
    std::ignore = Socket::ask(RTM_GETROUTE, NLM_F_DUMP, rtmsg{}, {}, [&](const nlmsghdr& message) {
        const auto header = netlink::read_as<rtmsg>(netlink::payload_of(message)).value_or(rtmsg{});
        const auto family = family_of(header.rtm_family);
        const auto gateway = family && header.rtm_dst_len == 0
                                 ? netlink::Attributes::after<rtmsg>(message).bytes(RTA_GATEWAY)
                                 : ByteView();
        if (!gateway.empty()) found.emplace(*family, gateway);
    });
    return found;
}

std::optional<HostAddress> default_ipv4_gateway() {
    constexpr std::array<std::uint8_t, 4> unrouted{192, 0, 0, 8};  // the dummy address of RFC 7600
    std::optional<HostAddress> found;
    std::ignore = Socket::ask(
        RTM_GETROUTE, NLM_F_ACK, rtmsg{.rtm_family = AF_INET, .rtm_dst_len = 32},
        [&](nlmsghdr& request) { mnl_attr_put(&request, RTA_DST, unrouted.size(), unrouted.data()); },
        [&](const nlmsghdr& message) {
            const auto attributes = netlink::Attributes::after<rtmsg>(message);
            if (const auto gateway = attributes.bytes(RTA_GATEWAY); !gateway.empty())
                found = HostAddress{{Family::ipv4, gateway}, attributes.value<IfIndex>(RTA_OIF)};
        });
    return found;
}

std::optional<MacAddress> read_peer_mac(const Interface& veth) {
    std::optional<MacAddress> found;
    std::ignore = Socket::ask(
        RTM_GETLINK, NLM_F_ACK, netlink::about_link(veth.peer),
        [&](nlmsghdr& request) {
            netlink::link_filter(RTEXT_FILTER_SKIP_STATS)(request);
            if (veth.peer_namespace)
                mnl_attr_put_u32(&request, IFLA_TARGET_NETNSID,
                                 static_cast<std::uint32_t>(*veth.peer_namespace));
        },
        [&](const nlmsghdr& message) {
            const auto attributes = netlink::Attributes::after<ifinfomsg>(message);
            if (attributes.bytes(IFLA_MASTER).empty())
                found = MacAddress::from(attributes.bytes(IFLA_ADDRESS));
        });
    return found;
}

std::optional<NamespaceId> namespace_id_of(const std::string& file) {
    const FileDescriptor space(open(file.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
    if (!space) return std::nullopt;
    std::optional<NamespaceId> found;
    std::ignore = Socket::ask(
        RTM_GETNSID, NLM_F_ACK, rtgenmsg{},
        [&](nlmsghdr& request) {
            mnl_attr_put_u32(&request, NETNSA_FD, static_cast<std::uint32_t>(space.get()));
        },
        [&](const nlmsghdr& message) {
            const auto id = netlink::Attributes::after<rtgenmsg>(message).value<std::int32_t>(
                NETNSA_NSID, NETNSA_NSID_NOT_ASSIGNED);
            if (id != NETNSA_NSID_NOT_ASSIGNED) found = NamespaceId{id};
        });
    return found;
}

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
    std::ignore = Socket::ask(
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
                .ensure({.interface = loopback, .port = {.index = loopback.index}, .choice = HookChoice::tc});
        if (!attached) return Failure(attached.error());
        return {};
    };
    return std::async(std::launch::async, attach).get();  // namespaces and capabilities belong to a thread
}

}  // namespace savi

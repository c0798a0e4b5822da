#include "kernel/netlink/host_facts.hpp"

#include <fcntl.h>
#include <linux/neighbour.h>
#include <linux/net_namespace.h>
#include <linux/rtnetlink.h>

#include "kernel/netlink/netlink.hpp"
#include "util/file_descriptor.hpp"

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
    // Skip permanent FDB entries, which are this host's MACs, and a NIC's own ("self") entries.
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

std::optional<HostAddress> default_gateway(Family family) {
    // The dummy address of RFC 7600, and the discard prefix of RFC 6666.
    constexpr PerFamily<std::array<std::uint8_t, 4>> unrouted{{192, 0, 0, 8}, {0x01, 0x00, 0, 0}};
    const IpAddress to(family, unrouted[family]);
    const std::uint8_t number = family == Family::ipv4 ? AF_INET : AF_INET6;
    std::optional<HostAddress> found;
    std::ignore = Socket::ask(
        RTM_GETROUTE, NLM_F_ACK, rtmsg{.rtm_family = number, .rtm_dst_len = to.bits()},
        [&](nlmsghdr& request) { mnl_attr_put(&request, RTA_DST, to.bytes().size(), to.bytes().data()); },
        [&](const nlmsghdr& message) {
            const auto attributes = netlink::Attributes::after<rtmsg>(message);
            if (const auto gateway = attributes.bytes(RTA_GATEWAY); !gateway.empty())
                found = HostAddress{{family, gateway}, attributes.value<IfIndex>(RTA_OIF)};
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

}  // namespace savi

#include "kernel/netlink/interfaces.hpp"

#include <arpa/inet.h>
#include <net/if.h>
#include <net/if_arp.h>

#include <linux/if.h>
#include <linux/if_bridge.h>
#include <linux/rtnetlink.h>

#include <algorithm>

#include "kernel/netlink/netlink.hpp"
#include "net/interface_name.hpp"
#include "util/file_descriptor.hpp"

namespace savi {
namespace {

using netlink::read_as;

/// The results of interrupted dumps accumulate.
constexpr int dump_attempts = 3;

IfIndex index_of(int number) {
    return IfIndex{static_cast<std::uint32_t>(number)};
}

IfIndex subject_of(const nlmsghdr& message) {
    return index_of(read_as<ifinfomsg>(netlink::payload_of(message)).value_or(ifinfomsg{}).ifi_index);
}

void describe(Interface& interface, const ifinfomsg& header, const netlink::Attributes& attributes) {
    const auto info = attributes.nest(IFLA_LINKINFO);
    const auto master = attributes.value<IfIndex>(IFLA_MASTER);
    if (master != interface.master) interface.vlans = {};
    interface.master = master;
    interface.name = name_from_kernel(attributes.text(IFLA_IFNAME));
    interface.kind = info.text(IFLA_INFO_KIND);
    interface.altnames.clear();
    for (const auto name : attributes.nest(IFLA_PROP_LIST).every(IFLA_ALT_IFNAME))
        interface.altnames.push_back(name_from_kernel(std::string(name.begin(), std::ranges::find(name, 0))));
    interface.has_vnet_header =
        interface.kind == "tun" && info.nest(IFLA_INFO_DATA).value<std::uint8_t>(IFLA_TUN_VNET_HDR) != 0;
    interface.lower = interface.kind == "vlan" ? attributes.value<IfIndex>(IFLA_LINK) : IfIndex::none;
    if (interface.kind == "vlan") interface.vlan_id = info.nest(IFLA_INFO_DATA).value<VlanId>(IFLA_VLAN_ID);
    const bool has_parent = (interface.is_macvtap() || interface.kind == "macvlan") &&
                            attributes.bytes(IFLA_LINK_NETNSID).empty();
    interface.parent = has_parent ? attributes.value<IfIndex>(IFLA_LINK) : IfIndex::none;
    interface.is_in_ovs_datapath = info.text(IFLA_INFO_SLAVE_KIND) == "openvswitch";
    if (interface.kind == "veth") {
        interface.peer = attributes.value<IfIndex>(IFLA_LINK);
        interface.peer_namespace = read_as<NamespaceId>(attributes.bytes(IFLA_LINK_NETNSID));
    }
    interface.mac = MacAddress::from(attributes.bytes(IFLA_ADDRESS));
    interface.mtu = attributes.value<Mtu>(IFLA_MTU);
    interface.ethernet = header.ifi_type == ARPHRD_ETHER;
    interface.loopback = header.ifi_type == ARPHRD_LOOPBACK;
    // IFF_RUNNING alone is not enough: a new interface has it until linkwatch checks the carrier.
    interface.running = (header.ifi_flags & IFF_RUNNING) != 0 && (header.ifi_flags & IFF_LOWER_UP) != 0;
    interface.carrier_ups = attributes.value<std::uint32_t>(IFLA_CARRIER_UP_COUNT);
    interface.promiscuous = (header.ifi_flags & IFF_PROMISC) != 0;
    if (master == IfIndex::none) interface.blocked = false;
    if (!interface.is_bridge()) return;
    const auto bridge = info.nest(IFLA_INFO_DATA);
    interface.default_pvid = bridge.value<VlanId>(IFLA_BR_VLAN_DEFAULT_PVID);
    interface.filters_vlans = bridge.value<std::uint8_t>(IFLA_BR_VLAN_FILTERING) != 0;
    interface.vlans.service_tags = bridge.value<std::uint16_t>(IFLA_BR_VLAN_PROTOCOL) == htons(ETH_P_8021AD);
}

void read_bridge_port(Interface& interface, const netlink::Attributes& attributes) {
    const auto state =
        attributes.nest(IFLA_PROTINFO).value<std::uint8_t>(IFLA_BRPORT_STATE, BR_STATE_FORWARDING);
    interface.blocked = state != BR_STATE_FORWARDING;
    auto& vlans = interface.vlans;
    vlans.pvid = VlanId::none;
    vlans.ranges.clear();
    for (const auto bytes : attributes.nest(IFLA_AF_SPEC).every(IFLA_BRIDGE_VLAN_INFO)) {
        const auto info = read_as<bridge_vlan_info>(bytes).value_or(bridge_vlan_info{});
        const VlanId id{info.vid};
        if ((info.flags & BRIDGE_VLAN_INFO_PVID) != 0) vlans.pvid = id;
        if ((info.flags & BRIDGE_VLAN_INFO_RANGE_END) != 0 && !vlans.ranges.empty())
            vlans.ranges.back().last = id;
        else
            vlans.ranges.push_back({id, id, (info.flags & BRIDGE_VLAN_INFO_UNTAGGED) != 0});
    }
}

}  // namespace

void Interfaces::State::apply(const nlmsghdr& message, InterfaceChanges& changes) {
    switch (message.nlmsg_type) {
        case RTM_NEWLINK:
        case RTM_DELLINK: return apply_link(message, changes);
        case RTM_NEWADDR:
        case RTM_DELADDR: return apply_address(message, changes);
        case RTM_NEWTFILTER:
        case RTM_DELTFILTER:
        case RTM_DELQDISC:
            if (const auto header = read_as<tcmsg>(netlink::payload_of(message)))
                changes.interfaces.insert(index_of(header->tcm_ifindex));
            return;
        default: return;
    }
}

void Interfaces::State::apply_link(const nlmsghdr& message, InterfaceChanges& changes) {
    const auto header = read_as<ifinfomsg>(netlink::payload_of(message));
    if (!header) return;
    const auto index = index_of(header->ifi_index);
    const auto attributes = netlink::Attributes::after<ifinfomsg>(message);
    if (header->ifi_family == AF_BRIDGE) {
        // A NIC with an embedded switch also sends its own AF_BRIDGE message, without a master.
        if (message.nlmsg_type == RTM_NEWLINK && interfaces.contains(index) &&
            !attributes.bytes(IFLA_MASTER).empty())
            read_bridge_port(interfaces[index], attributes);
    } else if (header->ifi_family != AF_UNSPEC || !attributes.bytes(IFLA_WIRELESS).empty()) {
        return;  // these messages lack the link's attributes
    } else if (message.nlmsg_type == RTM_DELLINK) {
        if (const auto gone = interfaces.extract(index)) follow_relatives(index, gone.mapped(), changes);
    } else {
        const auto [entry, is_new] = interfaces.try_emplace(index, Interface{index});
        const Interface before = entry->second;
        describe(entry->second, *header, attributes);
        follow_relatives(index, before, changes);
        // After an overrun, only a dump shows that an interface was deleted and its index given out again.
        if (is_new || ((message.nlmsg_flags & NLM_F_MULTI) != 0 && before.name != entry->second.name &&
                       before.mac != entry->second.mac))
            changes.created.insert(index);
        if (const Interface* peer = local_peer(index);
            peer != nullptr && entry->second.master != before.master)
            changes.interfaces.insert(peer->index);
        changes.default_pvid |= !is_new && entry->second.default_pvid != before.default_pvid;
    }
    changes.interfaces.insert(index);
}

void Interfaces::State::apply_address(const nlmsghdr& message, InterfaceChanges& changes) {
    const auto header = read_as<ifaddrmsg>(netlink::payload_of(message));
    if (!header || (header->ifa_family != AF_INET && header->ifa_family != AF_INET6)) return;
    const auto attributes = netlink::Attributes::after<ifaddrmsg>(message);
    const auto local = attributes.bytes(IFA_LOCAL);
    const auto family = header->ifa_family == AF_INET ? Family::ipv4 : Family::ipv6;
    const IpAddress on_link(family, attributes.bytes(IFA_ADDRESS));
    const std::tuple entry(IfIndex{header->ifa_index}, local.empty() ? on_link : IpAddress(family, local),
                           Prefix(on_link, std::min(header->ifa_prefixlen, on_link.bits())),
                           family == Family::ipv6 && (header->ifa_flags & IFA_F_PERMANENT) == 0);
    auto with_other_lifetime = entry;
    std::get<bool>(with_other_lifetime) = !std::get<bool>(entry);
    changes.addresses |= addresses.erase(with_other_lifetime) != 0;
    // A tentative address, or one that failed DAD, is not this host's.
    if (message.nlmsg_type == RTM_NEWADDR && (header->ifa_flags & (IFA_F_TENTATIVE | IFA_F_DADFAILED)) == 0)
        changes.addresses |= addresses.insert(entry).second;
    else
        changes.addresses |= addresses.erase(entry) != 0;
    if (const Interface* peer = local_peer(IfIndex{header->ifa_index}))
        changes.interfaces.insert(peer->index);
}

const Interface* Interfaces::State::local_peer(IfIndex index) const {
    const auto veth = interfaces.find(index);
    if (veth == interfaces.end() || veth->second.kind != "veth" || veth->second.peer_namespace)
        return nullptr;
    const auto peer = interfaces.find(veth->second.peer);
    return peer != interfaces.end() ? &peer->second : nullptr;
}

Result<Interfaces> Interfaces::open(const std::set<IfIndex>& expected) {
    auto socket = netlink::Socket::open(RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR | RTMGRP_TC);
    if (!socket) return Failure(socket.error());
    // The kernel multicasts its reply to each qdisc query, and each new filter of savi's. With thousands of
    // ports, these would overrun the socket.
    socket->ignore_own_tc_messages();
    Interfaces interfaces;
    interfaces.events_ = std::make_shared<netlink::Socket>(std::move(*socket));
    for (const auto index : expected) interfaces.state_.interfaces.emplace(index, Interface{index});
    InterfaceChanges changes;
    if (const auto read = interfaces.read_stale(changes); !read) return Failure(read.error());
    return interfaces;
}

Interfaces Interfaces::of(std::map<IfIndex, Interface> all) {
    Interfaces fixed;
    fixed.state_.interfaces = std::move(all);
    for (const auto& [index, interface] : fixed.all())
        if (interface.is_macvtap()) fixed.state_.macvtaps.emplace(interface.parent, index);
    fixed.stale_links_ = fixed.stale_addresses_ = false;
    return fixed;
}

int Interfaces::fd() const {
    return events_->fd();
}

std::expected<void, int> Interfaces::read_link(IfIndex index, InterfaceChanges& changes) {
    const auto header = netlink::about_link(index);
    const auto read =
        netlink::Socket::ask(RTM_GETLINK, NLM_F_ACK, header, netlink::link_filter(RTEXT_FILTER_SKIP_STATS),
                             [&](const nlmsghdr& message) { state_.apply(message, changes); });
    if (read || read.error() != ENODEV) return read;
    if (const auto gone = state_.interfaces.extract(index))
        state_.follow_relatives(index, gone.mapped(), changes);
    changes.interfaces.insert(index);
    return {};
}

/// An interrupted dump may omit an interface, so one is removed only when a query for it gives ENODEV.
std::expected<void, int> Interfaces::read_links(InterfaceChanges& changes) {
    std::vector<IfIndex> seen;
    const auto read =
        netlink::Socket::ask(RTM_GETLINK, NLM_F_DUMP, ifinfomsg{},
                             netlink::link_filter(RTEXT_FILTER_SKIP_STATS), [&](const nlmsghdr& message) {
                                 state_.apply(message, changes);
                                 seen.push_back(subject_of(message));
                             });
    // A kernel that dumps in ifindex order resumes by ifindex, and so omits none.
    const bool in_order = std::ranges::is_sorted(seen);
    std::ranges::sort(seen);
    std::vector<IfIndex> unseen;
    for (const auto& [index, interface] : all())
        if (!std::ranges::binary_search(seen, index)) unseen.push_back(index);
    for (const auto index : unseen)
        if (const auto asked = read_link(index, changes); !asked) return asked;
    if (!read && read.error() == EINTR && in_order) return {};
    return read;
}

/// This dump resumes by position. If a port leaves, it may skip another without setting NLM_F_DUMP_INTR.
std::expected<void, int> Interfaces::read_bridge_ports(InterfaceChanges& changes) {
    const auto in_bridge = [&](IfIndex index) {
        const Interface* port = find(index);
        const Interface* bridge = port == nullptr || port->is_bridge() ? port : find(port->master);
        return bridge != nullptr && bridge->is_bridge();
    };
    std::set<IfIndex> missing;
    for (const auto& [index, interface] : all())
        if (in_bridge(index)) missing.insert(index);
    ifinfomsg request{};
    request.ifi_family = AF_BRIDGE;
    for (int attempt = 0; attempt < dump_attempts && !missing.empty(); ++attempt) {
        const auto read = netlink::Socket::ask(RTM_GETLINK, NLM_F_DUMP, request,
                                               netlink::link_filter(RTEXT_FILTER_BRVLAN_COMPRESSED),
                                               [&](const nlmsghdr& message) {
                                                   state_.apply(message, changes);
                                                   missing.erase(subject_of(message));
                                               });
        if (!read && read.error() != EINTR) return read;
        for (const auto index : missing)
            if (const auto asked = read_link(index, changes); !asked) return asked;
        std::erase_if(missing, std::not_fn(in_bridge));
    }
    if (!missing.empty()) return std::unexpected(EINTR);
    return {};
}

std::expected<void, int> Interfaces::read_addresses(InterfaceChanges& changes) {
    State fresh;
    const auto read = netlink::Socket::ask(RTM_GETADDR, NLM_F_DUMP, ifaddrmsg{}, {},
                                           [&](const nlmsghdr& message) { fresh.apply(message, changes); });
    if (read) state_.addresses.clear();
    state_.addresses.merge(fresh.addresses);
    changes.addresses = true;
    return read;
}

Result<> Interfaces::read_stale(InterfaceChanges& changes) {
    int error = 0;
    const auto is_complete = [&](auto reader, int attempts) {
        for (int attempt = 0; attempt < attempts; ++attempt) {
            const auto read = std::invoke(reader, this, changes);
            if (read) return true;
            if (read.error() != EINTR) error = read.error();
        }
        return false;
    };
    if (stale_links_) {
        const bool links = is_complete(&Interfaces::read_links, dump_attempts);
        stale_links_ = !is_complete(&Interfaces::read_bridge_ports, 1) || !links;
    }
    if (stale_addresses_) stale_addresses_ = !is_complete(&Interfaces::read_addresses, dump_attempts);
    if (error != 0 && is_stale()) return Failure("cannot list the interfaces: " + error_text(error));
    return {};
}

InterfaceChanges Interfaces::poll() {
    constexpr int most_datagrams = 4096;
    InterfaceChanges changes;
    const netlink::OnMessage apply = [&](const nlmsghdr& message) { state_.apply(message, changes); };
    for (int i = 0; i < most_datagrams; ++i) {
        const auto received = events_->receive(apply);
        if (received) continue;
        if (received.error() != ENOBUFS && received.error() != ENOSPC) break;
        stale_addresses_ = changes.overrun = true;
    }
    if (changes.overrun || changes.default_pvid) {
        stale_links_ = true;
        std::ignore = read_stale(changes);
    }
    return changes;
}

InterfaceChanges Interfaces::refresh() {
    auto changes = poll();
    if (!is_stale() || changes.overrun) return changes;
    const auto before = state_.interfaces;
    InterfaceChanges reread;
    std::ignore = read_stale(reread);
    changes.addresses |= reread.addresses;
    for (const auto index : reread.interfaces) {
        const auto earlier = before.find(index);
        const Interface* now = find(index);
        if (earlier == before.end() || now == nullptr || *now != earlier->second)
            changes.interfaces.insert(index);
    }
    return changes;
}

const Interface* Interfaces::find(IfIndex index) const {
    const auto found = all().find(index);
    return found == all().end() ? nullptr : &found->second;
}

const Interface* Interfaces::find(std::string_view name) const {
    for (const auto& [index, interface] : all())
        if (interface.name == name) return &interface;
    return nullptr;
}

}  // namespace savi

#include "datapath/interfaces.hpp"

#include <arpa/inet.h>
#include <net/if.h>
#include <net/if_arp.h>

#include <linux/if_bridge.h>
#include <linux/rtnetlink.h>

#include "datapath/netlink.hpp"
#include "net/file_descriptor.hpp"

namespace savi {
namespace {

using netlink::read_as;

IfIndex index_of(int number) {
    return IfIndex{static_cast<std::uint32_t>(number)};
}

void read_link(Interface& interface, const ifinfomsg& header, const netlink::Attributes& attributes) {
    const auto info = attributes.nest(IFLA_LINKINFO);
    const auto master = attributes.value<IfIndex>(IFLA_MASTER);
    if (master != interface.master) interface.vlans = {};
    interface.master = master;
    interface.name = attributes.text(IFLA_IFNAME);
    interface.kind = info.text(IFLA_INFO_KIND);
    interface.lower = interface.kind == "vlan" ? attributes.value<IfIndex>(IFLA_LINK) : IfIndex::none;
    interface.mac = MacAddress::from(attributes.bytes(IFLA_ADDRESS));
    interface.ethernet = header.ifi_type == ARPHRD_ETHER;
    interface.loopback = header.ifi_type == ARPHRD_LOOPBACK;
    interface.running = (header.ifi_flags & IFF_RUNNING) != 0;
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
        // A NIC with a switch inside reports its own view too, without a master.
        if (message.nlmsg_type == RTM_NEWLINK && interfaces.contains(index) &&
            !attributes.bytes(IFLA_MASTER).empty())
            read_bridge_port(interfaces[index], attributes);
    } else if (header->ifi_family != AF_UNSPEC || !attributes.bytes(IFLA_WIRELESS).empty()) {
        return;  // these name an interface, but do not describe it
    } else if (message.nlmsg_type == RTM_DELLINK) {
        interfaces.erase(index);
    } else {
        const auto [entry, is_new] = interfaces.try_emplace(index, Interface{index});
        const auto pvid = entry->second.default_pvid;
        read_link(entry->second, *header, attributes);
        changes.default_pvid |= !is_new && entry->second.default_pvid != pvid;
    }
    changes.interfaces.insert(index);
}

void Interfaces::State::apply_address(const nlmsghdr& message, InterfaceChanges& changes) {
    const auto header = read_as<ifaddrmsg>(netlink::payload_of(message));
    if (!header || (header->ifa_family != AF_INET && header->ifa_family != AF_INET6)) return;
    const auto attributes = netlink::Attributes::after<ifaddrmsg>(message);
    const auto local = attributes.bytes(IFA_LOCAL);
    const std::pair entry(IfIndex{header->ifa_index},
                          IpAddress(header->ifa_family == AF_INET ? Family::ipv4 : Family::ipv6,
                                    local.empty() ? attributes.bytes(IFA_ADDRESS) : local));
    // Until its DAD is over, an address is not yet this host's.
    if (message.nlmsg_type == RTM_NEWADDR && (header->ifa_flags & (IFA_F_TENTATIVE | IFA_F_DADFAILED)) == 0)
        changes.addresses |= addresses.insert(entry).second;
    else
        changes.addresses |= addresses.erase(entry) != 0;
}

Result<Interfaces> Interfaces::open() {
    auto socket = netlink::Socket::open(RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR | RTMGRP_TC);
    if (!socket) return Failure(socket.error());
    Interfaces interfaces;
    interfaces.events_ = std::make_shared<netlink::Socket>(std::move(*socket));
    InterfaceChanges changes;
    if (const auto read = interfaces.read_all(changes); !read) return Failure(read.error());
    return interfaces;
}

int Interfaces::fd() const {
    return events_->fd();
}

Result<> Interfaces::read_all(InterfaceChanges& changes) {
    // A dump that a change interrupts may leave out an interface, which would then lose its filter.
    constexpr int attempts = 50;
    int error = EINTR;
    for (int attempt = 0; attempt < attempts && error == EINTR; ++attempt) {
        State fresh;
        const netlink::OnMessage apply = [&](const nlmsghdr& message) { fresh.apply(message, changes); };
        ifinfomsg bridges{};
        bridges.ifi_family = AF_BRIDGE;
        auto read =
            netlink::Socket::ask(RTM_GETLINK, NLM_F_DUMP, ifinfomsg{}, RTEXT_FILTER_SKIP_STATS, apply);
        if (read)
            read =
                netlink::Socket::ask(RTM_GETLINK, NLM_F_DUMP, bridges, RTEXT_FILTER_BRVLAN_COMPRESSED, apply);
        if (read) read = netlink::Socket::ask(RTM_GETADDR, NLM_F_DUMP, ifaddrmsg{}, 0, apply);
        if (!read) {
            error = read.error();
            continue;
        }
        for (const auto& [index, interface] : state_.interfaces) changes.interfaces.insert(index);
        changes.addresses = true;
        state_ = std::move(fresh);
        return {};
    }
    return Failure("cannot list the interfaces: " + error_text(error));
}

InterfaceChanges Interfaces::poll() {
    constexpr int most_datagrams = 4096;
    InterfaceChanges changes;
    const netlink::OnMessage apply = [&](const nlmsghdr& message) {
        if (!stale_) state_.apply(message, changes);
    };
    for (int i = 0; i < most_datagrams; ++i) {
        if (events_->receive(apply)) continue;
        if (errno != ENOBUFS && errno != ENOSPC) break;
        stale_ = changes.overrun = true;
    }
    if (stale_ || changes.default_pvid) stale_ = !read_all(changes).has_value();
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

std::set<HostAddress> Interfaces::host_addresses() const {
    std::set<HostAddress> result;
    for (const auto& [index, address] : state_.addresses) {
        result.insert({address, index});
        if (const Interface* interface = find(index);
            interface != nullptr && interface->lower != IfIndex::none)
            result.insert({address, interface->lower});
    }
    return result;
}

}  // namespace savi

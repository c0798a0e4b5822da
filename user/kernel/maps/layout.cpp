#include "kernel/maps/layout.hpp"

#include <arpa/inet.h>

#include <algorithm>
#include <span>
#include <utility>

#include "core/macs/mac_owners.hpp"
#include "core/methods/dhcp/relays.hpp"
#include "net/interface_name.hpp"

namespace savi::layout {
namespace {

static_assert(std::to_underlying(Method::dhcp) == SAVI_DHCP);
static_assert(max_macs_per_binding == SAVI_MACS_PER_BINDING);

template <class Field>
Field octets(ByteView bytes) {
    Field field{};
    std::ranges::copy(bytes, std::begin(field.octets));
    return field;
}

savi_vlan ids(Vlan vlan) {
    return {std::to_underlying(vlan.outer), std::to_underlying(vlan.inner)};
}

savi_link link_ids(const Link& link) {
    return {std::to_underlying(link.bridge), ids(link.vlan)};
}

__u64 nanoseconds(Time time) {
    return static_cast<__u64>(time.time_since_epoch().count());
}

__u32 new_clients(const PortPolicy& policy, Family family) {
    if (policy.max_macs != 0 || policy.lease_limit[family] == LeaseLimit::none) return policy.max_macs;
    return least_leases;
}

static_assert(std::to_underlying(Mode::monitor) == SAVI_MONITOR);
static_assert(std::to_underlying(Adverts::all) == SAVI_ALL_ADVERTS);
#define SAVI_FILL(name, ...) result.name = static_cast<decltype(result.name)>(settings.name);

savi_attributes flags(const Attributes& settings) {
    savi_attributes result{};
    SAVI_FAMILY_SETTINGS(SAVI_FILL)
    return result;
}

}  // namespace

savi_ip ip(const IpAddress& address) {
    return octets<savi_ip>(address.bytes());
}

savi_key4 key4(const BindingKey& key) {
    return {std::to_underlying(key.port), ids(key.vlan), octets<savi_ipv4>(key.prefix.address().bytes())};
}

savi_key6 key6(const BindingKey& key) {
    return {std::to_underlying(key.port), ids(key.vlan), ip(key.prefix.address())};
}

savi_prefix_key prefix_key(const BindingKey& key) {
    return {__u32{SAVI_PREFIX_KEY_BITS} + key.prefix.length(), std::to_underlying(key.port), ids(key.vlan),
            std::to_underlying(key.prefix.family()), ip(key.prefix.address())};
}

savi_mac_key key(const MacKey& key) {
    return {std::to_underlying(key.bridge), std::to_underlying(key.vlan), octets<savi_mac>(key.mac.octets)};
}

MacKey mac_key(const savi_mac_key& key) {
    return {MacAddress::from(key.mac.octets), VlanId{key.vlan}, IfIndex{key.ifindex}};
}

savi_binding value(const Binding& binding, EtherType bridge_tags, bool has_exclusions) {
    savi_binding result{};
    result.excludes_from = has_exclusions ? binding.key.prefix.length() + 1 : 0;
    result.service_tags = bridge_tags == EtherType::service_vlan;
    result.valid = binding.in_force();
    result.method = static_cast<savi_method>(binding.key.method);
    for (const auto& mac : std::span(binding.macs).first(std::min(binding.macs.size(), max_macs_per_binding)))
        result.macs[result.mac_count++] = octets<savi_mac>(mac.octets);
    result.transaction = std::to_underlying(binding.transaction);
    result.created_ns = nanoseconds(binding.created);
    result.expires_ns = nanoseconds(binding.expires);
    result.restated = !info_of(binding.source).stored;
    static_assert(std::to_underlying(Source::guest_binding) == SAVI_SOURCE_GUEST_BINDING);
    result.source = static_cast<savi_source>(binding.source);
    result.answers_promptly = binding.answers_promptly;
    result.standby = binding.standby;
    return result;
}

savi_port value(const Port& port, Snooping snooping, bool hidden_tags) {
    savi_port result{};
    name_for_kernel(port.name).copy(std::begin(result.name), sizeof(result.name) - 1);
    result.ipv4 = flags(port.policy.ipv4);
    result.ipv6 = flags(port.policy.ipv6);
    const PortPolicy& settings = port.policy;
    SAVI_WHOLE_PORT_SETTINGS(SAVI_FILL)
    result.ifindex = std::to_underlying(port.index);
    if (port.role == Role::watched) snooping = {};
    result.self_assigned = snooping.self_assigned;
    result.send = snooping.send;
    result.leasequery = snooping.leasequery;
    result.probes = port.role != Role::watched;
    result.savi = port.has_anchors();
    result.map_e = port.policy.checks.map_e;
    result.map_e_dhcp = port.policy.checks.map_e_dhcp;
    result.udplite = port.policy.checks.udplite;
    result.udplite_for_host = port.policy.checks.udplite_for_host;
    result.forces = port.policy.checks.forces;
    result.hidden_tags = hidden_tags;
    result.link = std::to_underlying(port.bridge);
    if (port.vlans)
        result.vlan_protocol = htons(std::to_underlying(port.vlans->service_tags ? EtherType::service_vlan
                                                                                 : EtherType::customer_vlan));
    if (port.is_guest_facing())
        result.mac_role = SAVI_MACS_GUEST;
    else if (port.role == Role::member || port.role == Role::bridge)
        result.mac_role = SAVI_MACS_UPSTREAM;
    result.holds_ipv4 = snooping.first_come_ipv4 || port.policy.awaits_manager || port.guest.is_awaited();
    result.new_clients4 = new_clients(port.policy, Family::ipv4);
    result.new_clients6 = new_clients(port.policy, Family::ipv6);
    result.is_guest_device = port.is_guest_device;
    result.is_reversed = port.wiring.is_reversed;
    result.is_macvtap = port.wiring.is_macvtap;
    result.both_tag_types = port.wiring.has_both_tag_types;
    result.one_link = port.is_on_one_link;
    result.hears_relays =
        settings.dhcp_relay || std::ranges::any_of(families, std::bind_front(takes_marks, std::cref(port)));
    result.vlan_macs = MacOwners::limit_of_subscriber(port);
    result.vrrp = port.guest.vrrp;
    if (settings.trial_ends != never) result.trial_ends_ns = settings.trial_ends.time_since_epoch().count();
    const auto& others = port.guest.other_links;
    std::ranges::transform(std::span(others).first(std::min(others.size(), std::size(result.other_links))),
                           std::begin(result.other_links), link_ids);
    result.pvid = std::to_underlying(port.pvid());
    result.interval_ns =
        static_cast<__u64>(Duration(std::chrono::seconds(1)).count()) / std::max(port.policy.rate_limit, 1U);
    return result;
}

#undef SAVI_FILL

savi_forwarding_rule value(const ForwardingRule& rule) {
    return {.guests_link = link_ids(rule.guests_link), .open = rule.open, .remote = rule.remote};
}

ForwardingRule forwarding_rule(const savi_forwarding_rule& value) {
    return {value.open != 0,
            value.remote != 0,
            {IfIndex{value.guests_link.bridge}, vlan(value.guests_link.vlan)}};
}

savi_counter_key key(const CounterKey& key) {
    return {std::to_underlying(key.port), key.family ? static_cast<savi_family>(*key.family) : SAVI_NOT_IP,
            static_cast<savi_reason>(key.reason), 0, 0};
}

savi_vlan_counter_key key(const VlanCounterKey& counter) {
    return {key(counter.of_port), ids(counter.vlan)};
}

savi_request_key key(const PendingRequest& request) {
    return {std::to_underlying(request.client), std::to_underlying(request.anchor.port),
            ids(request.anchor.vlan), std::to_underlying(request.transaction),
            std::to_underlying(request.family)};
}

savi_request value(const PendingRequest& request) {
    savi_request result{};
    result.expires_ns = nanoseconds(request.expires);
    result.mac = octets<savi_mac>(request.anchor.mac.octets);
    for (const auto& prefix : request.confirming)
        if (result.confirm_count < SAVI_ADDRESSES_PER_REQUEST)
            result.confirming[result.confirm_count++] = ip(prefix.address());
    return result;
}

BindingKey binding_key(const savi_key4& key) {
    return {Prefix(IpAddress(Family::ipv4, key.address.octets)), Method::manual, vlan(key.vlan),
            IfIndex{key.ifindex}};
}

BindingKey binding_key(const savi_key6& key) {
    return {Prefix(IpAddress(Family::ipv6, key.address.octets)), Method::manual, vlan(key.vlan),
            IfIndex{key.ifindex}};
}

BindingKey binding_key(const savi_prefix_key& key) {
    const IpAddress address(key.ip_version == SAVI_IPV4 ? Family::ipv4 : Family::ipv6, key.address.octets);
    return {Prefix(address, static_cast<std::uint8_t>(key.key_bits - SAVI_PREFIX_KEY_BITS)), Method::manual,
            vlan(key.vlan), IfIndex{key.ifindex}};
}

Method method(const savi_binding& value) {
    const bool learned = value.method == SAVI_DHCP || value.method == SAVI_SLAAC || value.method == SAVI_SEND;
    return learned ? static_cast<Method>(value.method) : Method::manual;
}

Binding binding(const BindingKey& key, const savi_binding& value) {
    Binding result;
    result.key = key;
    for (const auto& mac :
         std::span(value.macs).first(std::min<std::size_t>(value.mac_count, max_macs_per_binding)))
        result.macs.push_back(MacAddress::from(mac.octets));
    result.state = value.valid != 0 ? State::bound : State::tentative;
    if (value.source != SAVI_SOURCE_UNKNOWN && value.source <= binding_sources.size())
        result.source = static_cast<Source>(value.source);
    else
        result.source = value.restated != 0 ? Source::file : default_source(result.key.method);
    result.answers_promptly = value.answers_promptly != 0;
    result.transaction = TransactionId{value.transaction};
    result.created = time(value.created_ns);
    result.expires = time(value.expires_ns);
    return result;
}

PendingRequest request(const savi_request_key& key, const savi_request& value) {
    PendingRequest result;
    result.anchor = {IfIndex{key.ifindex}, vlan(key.vlan), MacAddress::from(value.mac.octets)};
    result.family = key.ip_version == SAVI_IPV4 ? Family::ipv4 : Family::ipv6;
    result.transaction = TransactionId{key.transaction};
    result.client = ClientId{key.client};
    result.expires = time(value.expires_ns);
    for (const auto& address : value.confirming)
        if (result.confirming.size() < value.confirm_count)
            result.confirming.emplace_back(IpAddress(Family::ipv6, address.octets));
    return result;
}

Vlan vlan(savi_vlan ids) {
    return {VlanId{ids.outer}, VlanId{ids.inner}};
}

std::optional<Family> family(savi_family number) {
    if (number == SAVI_NOT_IP) return std::nullopt;
    return number == SAVI_IPV4 ? Family::ipv4 : Family::ipv6;
}

std::optional<DropReason> reason(savi_reason number) {
    if (number == SAVI_PASS || number >= SAVI_REASON_END) return std::nullopt;
    return static_cast<DropReason>(number);
}

Time time(__u64 nanoseconds) {
    return Time(Duration(static_cast<Duration::rep>(nanoseconds)));
}

}  // namespace savi::layout

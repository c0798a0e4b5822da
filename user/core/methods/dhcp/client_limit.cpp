#include "core/methods/dhcp/client_limit.hpp"

#include <algorithm>

#include "core/methods/dhcp/relays.hpp"

namespace savi {
namespace {

/// A tap or veth gets an eighth of the subnet.
constexpr std::uint8_t share_bits = 3;
constexpr std::uint8_t usual_subnet_length = 24;
/// The size of a DHCPv6 pool is unknown, and a client often has an address and a prefix.
constexpr std::size_t least_associations = 64;

/// ISC dhcpd leases one DHCPv4 client as many addresses as it names, so each further one counts as a client.
std::array<ClientId, 2> further_lease(ClientId hardware, const Prefix& address) {
    return {hardware, client_id_of(address.address().bytes())};
}

}  // namespace

std::size_t ClientLimit::share_of(const Port& port, const Link& link, Family family) const {
    // The first lease names the subnet, unless its server sends no mask.
    auto length = facts_.ipv4_subnet_length(link);
    if (!length && table_.count(port.index, Family::ipv4) != 0) length = usual_subnet_length;
    const auto share =
        std::max<std::size_t>(std::uint64_t{1} << (32U - length.value_or(32)) >> share_bits, least_leases);
    return family == Family::ipv4 ? share : std::max(2 * share, least_associations);
}

std::size_t ClientLimit::limit_of(const Port& port, const Link& link, Family family) const {
    if (port.policy.max_macs != 0) return per_mac[family] * port.policy.max_macs;
    const std::size_t most = port.policy[family].max_bindings;
    const auto share = share_of(port, link, family);
    return port.policy.lease_limit[family] == LeaseLimit::share_of_subnet ? std::min(most, share)
                                                                          : std::max(most, share);
}

/// A lease counts until it ends, also once savid has retired it: the server still holds it.
ClientLimit::Clients ClientLimit::clients_of(const Port& port, Vlan seen, Family family) const {
    const auto subscriber = port.subscriber(seen);
    Clients clients;
    const auto add = [&](const Binding& lease, const Counted& counted) {
        const auto client = identities_of(lease);
        if (lease.key.prefix.family() != family || client == Client{}) return;
        if (!clients.emplace(client, counted).second && family == Family::ipv4)
            clients.emplace(further_lease(client.front(), lease.key.prefix), counted);
    };
    auto rows = table_.rows_of(subscriber);
    std::ranges::sort(rows, {}, &Binding::created);
    for (const Binding* row : rows) add(*row, {.since = row->created, .has_lease = true});
    for (const NamedBinding* row : dormant_.last_on(port.name))
        if (subscriber.has(row->binding.key.vlan) &&
            row->binding.created >= new_ports_.known_since(port.index))
            add(row->binding, {.since = row->binding.created, .has_gone = true});
    for (auto each = asking_.entries().lower_bound({subscriber, family, {}}); each != asking_.entries().end();
         ++each) {
        const auto& [asker, its_family, client] = each->first;
        if (asker != subscriber || its_family != family) break;
        clients.emplace(client, Counted{each->second.value});
    }
    return clients;
}

const Binding* ClientLimit::lease_on(const Anchor& from, const Prefix& prefix) const {
    const Binding* row = table_.find({prefix, Method::dhcp, from.vlan, from.port});
    return row != nullptr && row->in_force() ? row : nullptr;
}

/// savid may not know the identifier of an imported or recovered lease, so a renewal is known by its address.
std::set<ClientLimit::Client> ClientLimit::named_by(const Anchor& from, const DhcpMessage& message,
                                                    const Clients& known) {
    if (message.kind == DhcpKind::decline) return {{ClientId{++declines_}, ClientId::none}};
    const bool renews = message.kind == DhcpKind::renew || message.kind == DhcpKind::rebind;
    const auto is_held = [&](const Lease& lease) { return lease_on(from, lease.prefix) != nullptr; };
    std::set<Client> named;
    if (message.family == Family::ipv6) {
        for (const auto association : message.identities) named.insert({ClientId::none, association});
        for (const auto& lease : message.leases)
            if (renews && is_held(lease)) named.erase({ClientId::none, lease.association});
        return named;
    }
    const Client client{message.identities.front(), identifier_of(message)};
    const auto has_lease = [&](const Client& any) { return known.contains(any) && known.at(any).has_lease; };
    if (message.kind == DhcpKind::discover)
        return has_lease({client.front(), ClientId::none}) ? named : std::set{client};
    if (!renews && message.kind != DhcpKind::request && message.kind != DhcpKind::reboot) return {client};
    if (!message.leases.empty() && std::ranges::all_of(message.leases, is_held)) return named;
    return {has_lease(client) && !message.leases.empty()
                ? further_lease(client.front(), message.leases.front().prefix)
                : client};
}

/// Room is made only up to twice the limit, since a guest can pose as hosts that come and go.
bool ClientLimit::has_room(const Port& port, const Link& link, Family family, const Clients& known,
                           std::size_t more, Time now) const {
    const auto limit = limit_of(port, link, family);
    const auto counts = [&](const Clients::value_type& each) {
        return port.policy.max_macs == 0 ? !each.second.has_gone : now < each.second.since + turnover;
    };
    const auto counted = static_cast<std::size_t>(std::ranges::count_if(known, counts));
    const bool makes_room =
        port.policy.max_macs == 0 ? counted + more <= limit : counted == 0 && !known.empty();

    return known.size() + more <= (makes_room ? 2 * limit : limit);
}

bool ClientLimit::admit(const PacketMeta& meta, const Link& link, const DhcpMessage& message, Time now) {
    const auto& from = meta.anchor;
    const Port& port = ports_.all().at(from.port);
    const auto family = message.family;
    const bool declines = message.kind == DhcpKind::decline;
    if ((port.policy.max_macs == 0 && port.policy.lease_limit[family] == LeaseLimit::none) ||
        message.identities.empty() ||
        !(asks_for_lease(message.kind) || declines ||
          (family == Family::ipv4 && message.kind == DhcpKind::discover)))
        return true;
    asking_.erase_due(now);
    const auto known = clients_of(port, from.vlan, family);
    const auto named = named_by(from, message, known);
    const auto more = static_cast<std::size_t>(
        std::ranges::count_if(named, [&](const Client& client) { return !known.contains(client); }));
    if (more != 0 && !has_room(port, link, family, known, more, now)) {
        if (port.policy.max_macs == 0) quota_.reclaim_leases(port.subscriber(from.vlan), family, now);
        return false;
    }
    const bool is_unseen =
        asks_for_lease(message.kind) && (is_unheard(message, port) || !port.policy[family].dhcp_snooping ||
                                         (!message.relayed && meta.source_port != dhcp_client_port[family]));
    auto memory = is_unseen ? unseen_lease_memory : policy_.timing.max_dhcp_response_time;
    if (declines) memory = decline_memory;
    for (const auto& client : named)
        if (const auto earlier = known.find(client); earlier == known.end() || is_unseen)
            asking_.put({port.subscriber(from.vlan), family, client},
                        earlier == known.end() ? now : earlier->second.since, now + memory);
    return true;
}

/// A server ignores a release under another identity or for another server, so that lease goes on counting.
void ClientLimit::on_release(const Anchor& from, const DhcpMessage& message) {
    const auto& policy = ports_.all().at(from.port).policy;
    if (policy.max_macs == 0 && policy.lease_limit[message.family] == LeaseLimit::none) return;
    for (const auto& lease : message.leases) {
        const Binding* row = lease_on(from, lease.prefix);
        if (row == nullptr) continue;
        const auto client = identities_of(*row);
        const auto identity = client.back() != ClientId::none ? client.back() : client.front();
        const bool is_heeded = std::ranges::count(message.identities, identity) != 0 &&
                               (row->lease.server == ServerId::none || row->lease.server == message.server);
        if (is_heeded)
            asking_.erase({ports_.subscriber_of(from), message.family, client});
        else if (client != Client{})
            asking_.put({ports_.subscriber_of(from), message.family, client}, row->created,
                        std::min(row->expires, row->created + unseen_lease_memory));
    }
}

}  // namespace savi

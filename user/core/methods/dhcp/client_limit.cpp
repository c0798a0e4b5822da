#include "core/methods/dhcp/client_limit.hpp"

#include <algorithm>

namespace savi {

/// A lease counts until it ends, also once savid has retired it: the server still holds it.
std::map<ClientLimit::Client, Time> ClientLimit::clients_of(const Port& port, Family family) const {
    std::map<Client, Time> clients;
    const auto add = [&](const Binding& lease) {
        if (lease.key.prefix.family() == family && identities_of(lease) != Client{})
            clients.emplace(identities_of(lease), lease.created);
    };
    for (const Binding* row : table_.on_port(port.index)) add(*row);
    for (const NamedBinding* row : dormant_.last_on(port.name))
        if (row->binding.created >= new_ports_.known_since(port.index)) add(row->binding);
    for (auto each = asking_.entries().lower_bound({port.index, family, {}}); each != asking_.entries().end();
         ++each) {
        const auto& [index, its_family, client] = each->first;
        if (index != port.index || its_family != family) break;
        clients.emplace(client, each->second.value);
    }
    return clients;
}

bool ClientLimit::admit(IfIndex index, const DhcpMessage& message, Time now) {
    const Port& port = ports_.all().at(index);
    const bool ipv4 = message.family == Family::ipv4;
    const bool declines = message.kind == DhcpKind::decline;
    if (port.policy.max_macs == 0 || message.identities.empty() ||
        !(asks_for_lease(message.kind) || declines || (ipv4 && message.kind == DhcpKind::discover)))
        return true;

    std::set<Client> named;
    if (declines)
        named.insert({ClientId{++declines_}, ClientId::none});
    else if (ipv4)
        named.insert({message.identities.front(), identifier_of(message)});
    else
        for (const auto association : message.identities) named.insert({ClientId::none, association});

    asking_.erase_due(now);
    const auto known = clients_of(port, message.family);
    std::erase_if(named, [&](const Client& client) { return known.contains(client); });
    if (named.empty()) return true;
    const bool is_settled =
        std::ranges::all_of(known, [&](const auto& each) { return each.second + turnover <= now; });
    const auto limit =
        per_mac[message.family] * port.policy.max_macs * (is_settled && !known.empty() ? 2 : 1);
    if (known.size() + named.size() > limit) return false;
    for (const auto& client : named)
        asking_.put({index, message.family, client}, now,
                    now + (declines ? decline_memory : policy_.timing.max_dhcp_response_time));
    return true;
}

}  // namespace savi

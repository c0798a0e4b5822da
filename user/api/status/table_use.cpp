#include "api/status/table_use.hpp"

#include <fmt/core.h>

#include "savi_types.h"

namespace savi {

std::vector<TableUse> table_uses(const Model& model) {
    const auto capacity = model.policy().capacity;
    constexpr std::size_t prober_addresses = 2;
    const auto& facts = model.facts();
    return {
        {"bindings", model.capacity_used(), capacity,
         "new addresses are not bound. Raise daemon.capacity, and restart savid",
         model.admission().promised_room()},
        {"dormant_leases", model.dormant().dormant_lease_count(), capacity,
         "the port with the most loses its oldest. Raise daemon.capacity, and restart savid"},
        {"nics", model.guests().nics().size(), max_nics,
         "no more can be declared. Delete the guests that have gone"},
        {"ports", model.ports().all().size(), SAVI_MAX_PORTS, "further ports are not guarded"},
        {"learned_prefixes", facts.prefixes().entries().size(), LinkFacts::max_learned,
         "addresses in further on-link prefixes are not bound. Name those in [[on_link]] sections"},
        {"learned_routers", facts.router_count(), LinkFacts::max_learned,
         "guests are not kept from the addresses of further routers. Look for a trusted port that floods"},
        {"unbound_macs", model.macs().unbound_count(), MacOwners::most_unbound,
         "ports that have more than a few get no new MAC", MacOwners::most_unbound / 2},
        {"prefix_exceptions", model.table().exclusions().size(), SAVI_MAX_EXCLUSIONS,
         "a prefix that needs a further one lets nothing pass"},
        {"forwarding_rules", model.forwarding().size(), ForwardingRules::most_rules,
         "forwarding opens nothing on a link that needs a further one", 2},
        {"host_addresses", facts.host_addresses().size(), SAVI_MAX_HOST_ADDRESSES,
         "leasequery, MAP-E and UDP-Lite do not take further addresses for this host's", prober_addresses},
        {"dhcp_requests", model.open_transactions(), SAVI_MAX_REQUESTS,
         "further requests are forgotten if savid restarts"},
    };
}

std::vector<std::string> table_warnings(const Model& model) {
    std::vector<std::string> warnings;
    for (const auto& table : table_uses(model))
        if (table.is_full())
            warnings.push_back(fmt::format("the table '{}' is full, with {} of {}: {}", table.name,
                                           table.used, table.limit, table.consequence));
    if (const auto waiting = model.dormant().awaiting_room(); waiting != 0)
        warnings.push_back(
            fmt::format("{} bindings are not in force, since the table has no room for them. 'savictl "
                        "binding list --all' shows them",
                        waiting));
    return warnings;
}

}  // namespace savi

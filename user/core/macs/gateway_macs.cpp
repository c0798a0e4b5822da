#include "core/macs/gateway_macs.hpp"

namespace savi {

bool GatewayMacs::is_gateway(const Claim& claim) const {
    return host_gateways_.contains(claim) || facts_.is_named_by_lease(claim);
}

void GatewayMacs::set_host_gateways(std::set<Claim> gateways, Time now) {
    host_gateways_ = std::move(gateways);
    for (const auto& claim : host_gateways_) note(claim, now);
}

void GatewayMacs::note(const Claim& claim, Time now) {
    if (is_gateway(claim) && due_.find(claim) == nullptr) due_.put(claim, {}, now);
}

void GatewayMacs::advance(Time now) {
    while (const auto claim = due_.first_due(now)) {
        due_.erase(*claim);
        if (!is_gateway(*claim)) continue;
        due_.put(*claim, {}, now + probe_interval);
        const auto& address = claim->prefix.address();
        // A gateway that is a guest, or this host, has its MAC already.
        if (table_.at(*claim).empty() && !facts_.host_addresses().contains({address, claim->link.bridge}))
            prober_.ask(
                {.claim = *claim, .purpose = Purpose::gateway, .upstream = {address}, .needs_reply = true},
                std::bind_front(&GatewayMacs::on_answer, this, *claim), now);
    }
}

void GatewayMacs::on_answer(const Claim& claim, const Answer& answer, Time now) {
    const auto& [index, vlan, mac] = answer.sender;
    const Port* port = ports_.find(index);
    if (port == nullptr || !port->policy[claim.prefix.family()].trust || mac.is_multicast() || mac.is_zero())
        return;
    const auto key = mac_key(*port, vlan, mac);
    effects_.gateways.push_back({key, {.port = index, .addresses = {claim.prefix.address()}, .vlan = vlan}});
    if (const Port* holder = ports_.find(macs_.holder(key));
        holder != nullptr && holder->policy.mac_guard && !mac_owners_.is_static_mac(key, holder->index))
        mac_owners_.evict(key, holder->index, now);
}

}  // namespace savi

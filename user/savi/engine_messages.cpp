// Hands each snooped message to the methods that it concerns.
#include "savi/engine.hpp"

namespace savi {
namespace {

/// DAD that waited while savid was down is over. A host that still wants the address shows it by its traffic.
bool is_fresh(const Sighting& sighting, Time now) {
    return now - sighting.seen < std::chrono::seconds(2);
}

}  // namespace

/// Nothing if the bridge itself would discard the frame.
std::optional<Link> Engine::link_of(const Anchor& anchor) const {
    const Port* port = context_.ports.find(anchor.port);
    if (port == nullptr || port->role == Role::watched || anchor.mac.is_multicast() || anchor.mac.is_zero())
        return std::nullopt;
    const auto link = port->link_of(anchor.vlan);
    return port->carries(link) ? std::optional(link) : std::nullopt;
}

void Engine::on_dhcp(const Sighting& sighting, const DhcpMessage& message, bool from_server, Time now) {
    const auto link = link_of(sighting.anchor);
    if (!link) return;
    if (from_server)
        dhcp_.on_server(*link, message, sighting.seen, now);
    else
        dhcp_.on_client(sighting.anchor, *link, message, sighting.seen);
}

void Engine::on_lease_answer(const IpAddress& server, const LeaseAnswer& answer, Time now) {
    data_.on_lease_answer(server, answer, now);
}

void Engine::on_nd(const Sighting& sighting, const NdMessage& message, Time now) {
    const auto link = link_of(sighting.anchor);
    if (!link) return;
    const auto& attributes = context_.ports.all().at(sighting.anchor.port).attributes.ipv6;
    if (const auto* heard = std::get_if<RouterAdvertisement>(&message)) {
        if (!sighting.from_host && !attributes.trust) return;
        const auto advertisement =
            checks_.vet(sighting.anchor, *link, *heard, sighting.packet, sighting.seen);
        if (!advertisement) return;
        facts_.learn(*link, *advertisement, sighting.seen);
        for (const auto& address : advertisement->router_addresses)
            review(context_.table.at({*link, Prefix(address)}));
    } else if (!is_fresh(sighting, now) ||
               (!sighting.from_host && sighting.anchor.mac == context_.own_mac(*link))) {
        return;  // stale, or the echo of a probe
    } else if (attributes.validating && !sighting.from_host) {
        on_guest_nd(sighting, *link, message, now);
    } else {
        on_inner_nd(sighting, *link, message, now);
    }
}

void Engine::on_guest_nd(const Sighting& sighting, const Link& link, const NdMessage& message, Time now) {
    const auto& from = sighting.anchor;
    if (const auto* dad = std::get_if<DadSolicitation>(&message)) {
        if (policy().has_send() && send_.on_dad({from, {link, Prefix(dad->target)}, sighting.packet}, now))
            return;
        if (policy().has_first_come()) first_come_.on_dad(from, link, *dad, now);
    }
    if (const auto* advertisement = std::get_if<NeighbourAdvertisement>(&message))
        first_come_.on_advertisement(from, {link, Prefix(advertisement->target)}, now);
}

void Engine::on_inner_nd(const Sighting& sighting, const Link& link, const NdMessage& message, Time now) {
    if (const auto* dad = std::get_if<DadSolicitation>(&message)) {
        send_.on_inner_dad({sighting.anchor, {link, Prefix(dad->target)}, sighting.packet}, now);
        if (policy().has_first_come()) first_come_.on_inner_dad(sighting.anchor, link, *dad, now);
    }
    if (const auto* query = std::get_if<MldQuery>(&message)) groups_.on_query(link, *query, now);
    if (const auto* advertisement = std::get_if<NeighbourAdvertisement>(&message)) {
        first_come_.on_inner_advertisement({link, Prefix(advertisement->target)});
        dhcp_.on_inner_advertisement({link, Prefix(advertisement->target)});
    }
}

void Engine::on_answer(const Sighting& sighting, const IpAddress& address, Time now) {
    const auto& from = sighting.anchor;
    const auto link = link_of(from);
    if (!link || !is_fresh(sighting, now)) return;
    const Claim claim{*link, Prefix(address)};
    if (context_.ports.all().at(from.port).attributes[address.family()].validating && !sighting.from_host) {
        data_.on_answer(from, claim, now);
        send_.on_advertisement(from, claim, sighting.packet, now);
    } else {
        data_.on_inner_answer(claim);
        send_.on_inner_advertisement(from, claim, sighting.packet, now);
    }
}

void Engine::on_claim(const Sighting& sighting, const IpAddress& source, std::optional<Frame> frame,
                      Time now) {
    const auto& from = sighting.anchor;
    const auto link = link_of(from);
    if (!link || !is_fresh(sighting, now)) return;
    const Port& port = context_.ports.all().at(from.port);
    if (!port.attributes[source.family()].validating) return;
    const Claim claim{*link, Prefix(source)};
    const bool ipv6 = source.family() == Family::ipv6;
    if (ipv6 && policy().has_send()) send_.on_data(from, claim, now);
    // A port has few leasequeries, so none is spent on an address that first-come binding restores.
    if (!(ipv6 && first_come_.is_open_to(from, claim, now)) && data_.on_unmatched(from, claim, now)) return;

    if (port.monitor) frame.reset();  // it was not dropped
    if (ipv6 && policy().has_first_come())
        first_come_.on_data(from, claim, std::move(frame), now);
    else if ((!ipv6 || !policy().has_send()) && !data_.is_busy_with(from))
        context_.effects.notices.push_back(
            {Trouble::spoofing, from, claim.prefix, "it is not bound to this host"});
}

}  // namespace savi

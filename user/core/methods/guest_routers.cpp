#include "core/methods/guest_routers.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace savi {
namespace {

/// A few shorter routes would add up to a default route.
constexpr std::uint8_t shortest_route = 32;
constexpr std::uint8_t usual_hop_limit = 64;
constexpr Duration fault_memory = std::chrono::minutes(1);
constexpr std::array options_of_routes{NdOption::source_mac,        NdOption::prefix_information,
                                       NdOption::route_information, NdOption::advertisement_interval,
                                       NdOption::flags_extension,   NdOption::nonce};

/// In 2000::/3 or fc00::/7.
bool is_global_or_local(const Prefix& prefix) {
    return (prefix.address().bytes().front() & 0xe0U) == 0x20 || prefix.address().is_private();
}

std::string fault_of_fields(const RouterAdvertisement& advertisement) {
    if (advertisement.router_lifetime != Duration{}) return "offers a default route";
    for (const auto option : advertisement.options) {
        if (option == NdOption::dns_servers || option == NdOption::dns_search_list) return "sets DNS";
        if (option == NdOption::mtu) return "sets the link's MTU";
        if (std::ranges::count(options_of_routes, option) == 0)
            return fmt::format("has the option {}", std::to_underlying(option));
    }
    if (advertisement.reachable_time != Duration{} || advertisement.retransmit_timer != Duration{})
        return "sets its neighbours' timers";
    return advertisement.hop_limit != 0 && advertisement.hop_limit < usual_hop_limit ? "lowers the hop limit"
                                                                                     : "";
}

}  // namespace

/// A self-assigned address is either in one of the link's subnets, or in a prefix that a guest has announced.
bool GuestRouters::overlaps_other_guest(const Claim& announced, IfIndex port) const {
    const auto is_bound = [&](const Binding* row) {
        return row->in_force() && row->key.port != port && row->key.method != Method::slaac &&
               row->key.method != Method::send;
    };
    const auto is_declared = [&](const Prefix& prefix) {
        return std::ranges::any_of(guests_.holders_of(prefix), [&](const GuestNic& holder) {
            return !holder.nic->is_present() && !guests_.is_on(*holder.guest, port) &&
                   holder.nic->may_be_on(ports_.all().at(port).bridge_name, announced.link.vlan);
        });
    };
    if (std::ranges::any_of(table_.inside(announced), is_bound) ||
        std::ranges::any_of(guests_.inside(announced.prefix), is_declared))
        return true;
    // Guests that share a prefix may both announce it.
    const auto owners = table_.owners_of(announced);
    const auto is_own = [&](const Binding* row) {
        return row->key.port == port && row->key.prefix == owners.front()->key.prefix;
    };
    return std::ranges::none_of(owners, is_own) &&
           (!owners.empty() || std::ranges::any_of(guests_.covering(announced.prefix), is_declared) ||
            forwarding_.overlaps_remote_prefix(announced));
}

std::string GuestRouters::fault_of(const Claim& announced, IfIndex port) const {
    const auto& prefix = announced.prefix;
    const auto text = to_string(prefix);
    const bool is_own = std::ranges::any_of(table_.owners_of(announced),
                                            [&](const Binding* row) { return row->key.port == port; });
    if (prefix.length() == 0 || !is_global_or_local(prefix) || (prefix.length() < shortest_route && !is_own))
        return "announces " + text + ", which is as good as a default route";
    for (const auto& subnet : facts_.subnets_of(announced.link))
        if (subnet.overlaps(prefix))
            return fmt::format("announces {}, which overlaps this link's subnet {}", text, to_string(subnet));
    // This host may have given itself an address in the guest's own prefix.
    const bool is_on_link = std::ranges::count(facts_.prefixes_on(announced.link), prefix) != 0;
    if (!is_on_link && std::ranges::any_of(facts_.link_prefixes_inside(announced), &Prefix::is_address))
        return "announces " + text + ", which has an address of a router or of this host";
    return overlaps_other_guest(announced, port) ? "announces " + text + ", which overlaps another guest's"
                                                 : "";
}

std::string GuestRouters::fault_of(const HeldFrame& held, const Link& link,
                                   const RouterAdvertisement& advertisement) const {
    const auto& from = held.from;
    for (const auto& mac : advertisement.named_macs)
        if (mac != from.mac && !table_.is_bound_to({from.port, from.vlan, mac}, {link, Prefix(held.subject)}))
            return "names the MAC " + to_string(mac) + ", which is not bound to its source";
    if (ports_.all().at(from.port).policy.router_advertisements == Adverts::all) return {};
    if (auto fault = fault_of_fields(advertisement); !fault.empty()) return fault;
    auto announced = advertisement.routes;
    for (const auto& option : advertisement.prefixes) announced.push_back(option.prefix);
    for (const auto& prefix : announced)
        if (auto fault = fault_of({link, prefix}, from.port); !fault.empty()) return fault;
    return {};
}

void GuestRouters::screen(HeldFrame held, const Link& link, const RouterAdvertisement* advertisement,
                          Time now) {
    const Port& port = ports_.all().at(held.from.port);
    if (advertisement == nullptr || held.frame.payload.empty()) {
        held.reason = held.frame.payload.empty() ? DropReason::too_deep : DropReason::malformed;
        return outbox_.drop(std::move(held));
    }
    if (port.policy.router_advertisements == Adverts::none) return outbox_.drop(std::move(held));
    faults_.erase_due(now);
    auto fault = fault_of(held, link, *advertisement);
    if (fault.empty()) {
        learn(port, link, *advertisement, now);
        return outbox_.deliver(std::move(held), Direction::in_screened);
    }
    faults_.put(port.index, std::move(fault), now + fault_memory);
    outbox_.alert({AlertType::rogue_router, held.from, Prefix(held.subject), {}, DropReason::rogue_router});
    outbox_.drop(std::move(held));
}

/// Not even a router may make a neighbour's prefix on-link, where anybody could claim its addresses.
void GuestRouters::learn(const Port& port, const Link& link, const RouterAdvertisement& advertisement,
                         Time now) {
    if (port.policy.router_advertisements == Adverts::none) return;
    const auto subnets = facts_.subnets_of(link);
    for (const auto& option : advertisement.prefixes) {
        const Claim claim{link, option.prefix};
        const bool is_known = std::ranges::count(subnets, option.prefix) != 0;
        // Static addresses in the prefix itself are no sign that it is another's.
        const auto is_others = [&](const Binding* row) {
            return row->in_force() && row->key.port != port.index && !row->key.prefix.is_address();
        };
        const auto owners = table_.owners_of(claim);
        const bool is_own = !owners.empty() && std::ranges::count(owners, port.index, [](const Binding* row) {
                                                   return row->key.port;
                                               }) != 0;
        const bool is_taken = std::ranges::any_of(table_.inside(claim), is_others) ||
                              (!is_own && (!owners.empty() || !guests_.holders_of(option.prefix).empty() ||
                                           !guests_.covering(option.prefix).empty() ||
                                           forwarding_.overlaps_remote_prefix(claim)));
        if ((option.on_link || option.autonomous) && is_global_or_local(option.prefix) &&
            option.prefix.length() >= shortest_route && !option.prefix.is_address() &&
            (is_known || !is_taken))
            facts_.learn_from_guest(claim, port, option.valid_lifetime, now);
    }
}

}  // namespace savi

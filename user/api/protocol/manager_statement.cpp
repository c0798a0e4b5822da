#include "api/protocol/manager_statement.hpp"

#include <algorithm>

#include "api/protocol/json_fields.hpp"
#include "config/config.hpp"
#include "util/text.hpp"

namespace savi::api {
namespace {

constexpr std::array<std::string_view, 5> place_names{"stopped", "starting", "unknown", "named", "inspected"};

StatedNic parse_stated_nic(const Json& object) {
    const auto* place = std::ranges::find(place_names, text_in(object, "place"));
    if (place == place_names.end()) throw BadRequest{in_quotes(text_in(object, "place")) + " is not a place"};
    StatedNic nic{.mac = valid(MacAddress::parse(text_in(object, "mac"))),
                  .place = static_cast<StatedNic::Place>(place - place_names.begin()),
                  .index = IfIndex{number_in(object, "ifindex", 1).value_or(0)},
                  .link_vlan = valid(Vlan::parse(text_in(object, "vlan", "0")))};
    if (nic.place >= StatedNic::Place::named) nic.port = valid(parse_interface_name(text_in(object, "port")));
    if (object.contains("bridge")) nic.bridge = valid(parse_interface_name(text_in(object, "bridge")));
    for (const auto text : texts_in(object, "addresses"))
        nic.addresses.push_back(valid(parse_bindable(text)));
    return nic;
}

}  // namespace

Json stated_guest_view(const StatedGuest& guest) {
    Json nics = Json::array();
    for (const auto& nic : guest.nics) {
        Json view{{"mac", to_string(nic.mac)}, {"place", place_names.at(std::to_underlying(nic.place))}};
        if (!nic.port.empty()) view["port"] = nic.port;
        if (nic.index != IfIndex::none) view["ifindex"] = std::to_underlying(nic.index);
        if (!nic.bridge.empty()) view["bridge"] = nic.bridge;
        if (nic.link_vlan.is_tagged()) view["vlan"] = to_string(nic.link_vlan);
        for (const auto& prefix : nic.addresses) view["addresses"].push_back(to_string(prefix));
        nics.push_back(std::move(view));
    }
    Json view{{"id", guest.label.id}, {"name", guest.label.name}, {"nics", std::move(nics)}};
    if (guest.profile) view["profile"] = *guest.profile;
    return view;
}

StatedGuest parse_stated_guest(const Json& object) {
    StatedGuest guest{{std::string(text_in(object, "id")), std::string(text_in(object, "name", ""))}, {}};
    for (const auto& nic : array_in(object, "nics")) guest.nics.push_back(parse_stated_nic(nic));
    if (object.contains("profile"))
        guest.profile =
            text_in(object, "profile").empty() ? "" : valid(parse_profile_name(text_in(object, "profile")));
    return guest;
}

}  // namespace savi::api

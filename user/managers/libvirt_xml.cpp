#include "managers/libvirt_xml.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <pugixml.hpp>
#include <sstream>

#include "config/config.hpp"
#include "util/text.hpp"
#include "util/time_text.hpp"

namespace savi::agent::libvirt {
namespace {

constexpr std::string_view guest_namespace = "urn:savi:guest:1";

/// The root, or in a status file its child of that name.
Result<pugi::xml_node> load(pugi::xml_document& document, std::string_view text, const std::string& name,
                            const char* element) {
    const auto parsed =
        document.load_buffer(text.data(), text.size(), pugi::parse_default, pugi::encoding_utf8);
    if (!parsed)
        return Failure(
            fmt::format("{}:{}: this is not valid XML: {}", name,
                        1 + std::ranges::count(text.substr(0, static_cast<std::size_t>(parsed.offset)), '\n'),
                        parsed.description()));
    const auto root = document.document_element();
    const auto found = std::string_view(root.name()) == element ? root : root.child(element);
    if (found.empty()) return Failure(fmt::format("{}: it has no <{}>", name, element));
    return found;
}

std::string_view attribute_of(const pugi::xml_node& node, const char* name) {
    return node.attribute(name).value();
}

std::string_view local_name(const pugi::xml_node& node) {
    const std::string_view name = node.name();
    return name.substr(name.find(':') + 1);
}

std::string_view namespace_of(pugi::xml_node node) {
    const std::string_view name = node.name();
    const auto declaration =
        name.contains(':') ? "xmlns:" + std::string(name.substr(0, name.find(':'))) : "xmlns";
    while (!node.empty() && node.attribute(declaration.c_str()).empty()) node = node.parent();
    return attribute_of(node, declaration.c_str());
}

void add_address(Domain& domain, Device& device, std::string_view text) {
    if (const auto prefix = parse_routed(text))
        device.nic.addresses.push_back(*prefix);
    else
        domain.warnings.push_back(prefix.error());
}

/// What libvirt routes to the tap of an `ethernet` interface: the peer or else the subnet of each of the
/// host's addresses on it, and the routes.
void add_routed(Domain& domain, Device& device, const pugi::xml_node& source) {
    for (const auto& element : source.children()) {
        const std::string_view name = element.name();
        if (name != "ip" && name != "route") continue;
        const auto peer = attribute_of(element, "peer");
        const auto address = IpAddress::parse(peer.empty() ? attribute_of(element, "address") : peer);
        if (!address) {
            domain.warnings.push_back(address.error());
            continue;
        }
        auto length = parse_number<std::uint8_t>(attribute_of(element, "prefix"));
        if (const auto mask = IpAddress::parse(attribute_of(element, "netmask")))
            length = static_cast<std::uint8_t>(std::popcount(savi::Reader(mask->bytes()).u32()));
        const Prefix prefix(*address, peer.empty()
                                          ? std::min(length.value_or(address->bits()), address->bits())
                                          : address->bits());
        const bool is_hosts_own =
            name == "ip" && peer.empty() && (prefix.is_address() || address->is_link_local());
        if (!is_hosts_own && prefix.length() != 0 && check_bindable(prefix))
            device.nic.addresses.push_back(prefix);
    }
    device.is_routed = !device.nic.addresses.empty();
}

/// Only those that libvirt gives a tap or macvtap of their own.
void add_device(Domain& domain, const pugi::xml_node& interface) {
    const auto actual = interface.child("actual").empty() ? interface : interface.child("actual");
    const auto type = attribute_of(actual, "type");
    // The host's own sockets carry the first one's traffic, and the second has none.
    if (type == "user" || type == "null") return;
    const auto mac_text = attribute_of(interface.child("mac"), "address");
    if (type != "bridge" && type != "network" && type != "ethernet" && type != "direct")
        return domain.unguarded.push_back(
            fmt::format("{}, of type {}", printable(mac_text), in_quotes(type)));
    const auto mac = MacAddress::parse(mac_text);
    if (!mac) return domain.warnings.push_back(mac.error());
    Device device{.nic = {.mac = *mac},
                  .network = std::string(attribute_of(interface.child("source"), "network")),
                  .target = std::string(attribute_of(interface.child("target"), "dev"))};
    device.nic.bridge =
        parse_interface_name(attribute_of(actual.child("source"), type == "direct" ? "dev" : "bridge"))
            .value_or("");
    if (const auto vlan = actual.child("vlan");
        attribute_of(vlan, "trunk") != "yes" && vlan.child("tag").next_sibling("tag").empty())
        device.nic.link_vlan = Vlan::parse(attribute_of(vlan.child("tag"), "id")).value_or(Vlan{});
    domain.follows_guests_mac |= attribute_of(interface, "trustGuestRxFilters") == "yes" ||
                                 attribute_of(actual, "trustGuestRxFilters") == "yes";
    if (type == "ethernet") add_routed(domain, device, interface.child("source"));
    for (const auto& parameter : interface.child("filterref").children("parameter"))
        if (const auto name = attribute_of(parameter, "name"); name == "IP" || name == "IPV6")
            add_address(domain, device, attribute_of(parameter, "value"));
    domain.devices.push_back(std::move(device));
}

void add_own_metadata(Domain& domain, const pugi::xml_node& metadata) {
    for (const auto& element : metadata.children()) {
        if (element.type() != pugi::node_element) continue;
        const auto text = trimmed(element.child_value());
        const auto mac = MacAddress::parse(attribute_of(element, "mac"));
        const auto device = std::ranges::find_if(domain.devices, [&](const Device& each) {
            return element.attribute("mac").empty() || mac == each.nic.mac;
        });
        if (local_name(element) == "profile")
            domain.profile = text;
        else if (local_name(element) != "address")
            domain.warnings.push_back(in_quotes(local_name(element)) +
                                      " is not an element of savi's metadata");
        else if (!element.attribute("vlan").empty())
            domain.warnings.push_back(
                fmt::format("the address {} in its metadata has a 'vlan'. One that the guest tags needs a "
                            "[[binding]] section",
                            in_quotes(text)));
        else if (device == domain.devices.end())
            domain.warnings.push_back(fmt::format(
                "the address {} in its metadata needs the 'mac' of one of its interfaces", in_quotes(text)));
        else
            add_address(domain, *device, text);
    }
}

void add_learned(Domain& domain, const pugi::xml_node& metadata) {
    for (const auto& element : metadata.children()) {
        const auto prefix = parse_bindable(attribute_of(element, "address"));
        const auto mac = MacAddress::parse(attribute_of(element, "mac"));
        const auto nic = MacAddress::parse(attribute_of(element, "nic"));
        const auto method = parse_method(attribute_of(element, "method"));
        const auto vlan = Vlan::parse(element.attribute("vlan").as_string("0"));
        const auto device =
            std::ranges::find_if(domain.devices, [&](const Device& each) { return nic == each.nic.mac; });
        if (!prefix || !mac || !vlan || device == domain.devices.end() ||
            !(method == Method::dhcp || (method == Method::slaac && prefix->is_address())))
            continue;
        leases::Entry entry{
            .prefix = *prefix, .method = *method, .macs = {*mac}, .port = device->target, .vlan = *vlan};
        if (const auto end = parse_epoch(attribute_of(element, "expires"))) entry.expires = *end;
        domain.learned.push_back({*nic, std::move(entry)});
    }
}

}  // namespace

Result<Domain> parse_domain(std::string_view text, const std::string& name) {
    pugi::xml_document document;
    const auto root = load(document, text, name, "domain");
    if (!root) return Failure(root.error());
    Domain domain{
        .label = {lower_case(trimmed(root->child_value("uuid"))), root->child_value("name")},
        .run = fmt::format("{} {}", attribute_of(*root, "id"), attribute_of(root->parent(), "pid"))};
    if (domain.label.id.empty()) return Failure(name + ": the domain has no UUID");
    for (const auto& interface : root->child("devices").children("interface")) add_device(domain, interface);
    for (const auto& metadata : root->child("metadata").children()) {
        if (namespace_of(metadata) == learned_namespace)
            add_learned(domain, metadata);
        else if (namespace_of(metadata) == guest_namespace || local_name(metadata) == "savi")
            add_own_metadata(domain, metadata);
    }
    for (auto& warning : domain.warnings)
        warning = fmt::format("the guest {}: {}", in_quotes(domain.label.shown()), warning);
    return domain;
}

Result<Network> parse_network(std::string_view text, const std::string& name) {
    pugi::xml_document document;
    const auto root = load(document, text, name, "network");
    if (!root) return Failure(root.error());
    const std::string_view mode = root->child("forward").attribute("mode").as_string("nat");
    return Network{.name = root->child_value("name"),
                   .bridge = parse_interface_name(attribute_of(root->child("bridge"), "name")).value_or(""),
                   .makes_bridge = mode == "nat" || mode == "route" || mode == "open"};
}

std::string learned_xml(const std::vector<CarriedBinding>& bindings) {
    pugi::xml_document document;
    auto root = document.append_child("learned");
    for (const auto& [nic, entry] : bindings) {
        auto element = root.append_child("binding");
        const auto add = [&](const char* key, const std::string& value) {
            element.append_attribute(key) = value.c_str();
        };
        add("nic", to_string(nic));
        add("address", to_string(entry.prefix));
        add("mac", to_string(entry.macs.at(0)));
        add("method", std::string(to_string(entry.method)));
        if (entry.vlan && entry.vlan->is_tagged()) add("vlan", to_string(*entry.vlan));
        if (entry.expires) add("expires", std::to_string(entry.expires->time_since_epoch().count()));
    }
    std::ostringstream text;
    root.print(text, "", pugi::format_raw);
    return text.str();
}

}  // namespace savi::agent::libvirt

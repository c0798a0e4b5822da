// libvirt's XML for domains and networks, over pugixml.
#pragma once

#include "managers/reader.hpp"

namespace savi::agent::libvirt {

/// The namespace of the metadata in which a running guest carries its learned bindings.
inline constexpr const char* learned_namespace = "urn:savi:learned:1";

struct Device {
    /// With no port yet.
    StatedNic nic;
    std::string network;
    /// Empty in most definitions.
    std::string target;
    /// libvirt routes addresses to its tap.
    bool is_routed = false;
};

struct CarriedBinding {
    MacAddress nic;
    leases::Entry entry;
};

struct Domain {
    GuestLabel label;
    /// Differs at each start.
    std::string run;
    /// As its metadata has it.
    std::string profile;
    std::vector<Device> devices;
    /// With trustGuestRxFilters, libvirt gives a macvtap whichever MAC the guest takes.
    bool follows_guests_mac = false;
    /// The interfaces that reach a network past savi, each by its MAC and kind.
    std::vector<std::string> unguarded;
    std::vector<CarriedBinding> learned;
    /// What was left out, and why.
    std::vector<std::string> warnings;
};

struct Network {
    std::string name;
    std::string bridge;
    /// Otherwise the bridge is the operator's.
    bool makes_bridge = false;
};

/// Takes a definition, the input of a hook, or a status file.
Result<Domain> parse_domain(std::string_view text, const std::string& name);
Result<Network> parse_network(std::string_view text, const std::string& name);

std::string learned_xml(const std::vector<CarriedBinding>& bindings);

}  // namespace savi::agent::libvirt

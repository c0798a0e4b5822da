// The model's facts as sentences for the operator.
#pragma once

#include "core/model.hpp"
#include "core/model/counters.hpp"
#include "core/model/effects.hpp"

namespace savi {

/// The port's name, with the declared guest that sends from this MAC, if any.
std::string describe_port(const Model& model, const Port& port, const MacAddress& mac);

/// "192.0.2.50 is bound to vnet3 by DHCP", for an address in or at the row's prefix.
std::string describe_owner(const Model& model, const Prefix& subject, const Binding& owner);

/// Why a frame from the sender was refused. The subject is the address that it used, if one could be read.
std::string explain_drop(const Model& model, const Anchor& sender, DropReason reason,
                         const std::optional<IpAddress>& subject);

/// The cause of an alert, in the words of `explain_drop` wherever another has the address or MAC.
std::string explain_alert(const Model& model, const Alert& alert);

/// Why the port's guest is cut off, and the likely cure.
std::string explain_cut_off(const Model& model, const CutOffPort& cut_off, Time now);

/// How a command for a shell names the guest, such as "--guest web".
std::string guest_option(const Model& model, const Guest& guest);

std::string explain_closed_forwarding(const Port& port, Family family);

}  // namespace savi

// The model's facts as sentences for the operator.
#pragma once

#include "core/counters.hpp"
#include "core/engine.hpp"

namespace savi {

/// Its name, and the guest that sends from this MAC there if one is declared.
std::string describe_port(const Engine& engine, const Port& port, const MacAddress& mac);

/// "192.0.2.50 is bound to vnet3 by DHCP", for an address in or at the row's prefix.
std::string describe_owner(const Engine& engine, const Prefix& subject, const Binding& owner);

/// Why a frame from the sender was refused. The subject is the address that it used, if one could be read.
std::string explain_drop(const Engine& engine, const Anchor& sender, DropReason reason,
                         const std::optional<IpAddress>& subject);

/// Why the port's guest is cut off, and the likely cure.
std::string explain_cut_off(const Engine& engine, const CutOffPort& cut_off, Time now);

}  // namespace savi

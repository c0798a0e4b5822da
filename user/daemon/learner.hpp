// Turns a copy of a frame into an event of the model.
#pragma once

#include "datapath/copy_ring.hpp"
#include "savi/engine.hpp"

namespace savi {

std::optional<DhcpMessage> dhcp_in(const Copy& copy);

/// Gives a notice for a sample of the drops, which is no event.
std::optional<Notice> learn_from(const Copy& copy, Engine& engine, Time now);

}  // namespace savi

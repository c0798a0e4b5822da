// Turns a copy of a frame into an event of the model.
#pragma once

#include "datapath/copy_ring.hpp"
#include "savi/drop_log.hpp"
#include "savi/engine.hpp"

namespace savi {

std::optional<DhcpMessage> dhcp_in(const Copy& copy);

/// Of a frame that the datapath has dropped, and of one that savid has.
DropSample sample_of(const Copy& copy, const Port& port, const Engine& engine);
DropSample sample_of(const HeldFrame& dropped, const Port& port, const Engine& engine);

/// Gives a notice for an alert, which is no event.
std::optional<Notice> learn_from(const Copy& copy, Engine& engine, Time now);

}  // namespace savi

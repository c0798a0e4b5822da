// Turns a copy of a frame into an event of the model.
#pragma once

#include "core/drop_log.hpp"
#include "core/engine.hpp"
#include "kernel/event_ring.hpp"

namespace savi {

std::optional<DhcpMessage> dhcp_in(const PacketEvent& event);

/// Of a frame that the datapath has dropped, and of one that savid has.
DropSample sample_of(const PacketEvent& event, const Port& port, const Engine& engine);
DropSample sample_of(const HeldFrame& dropped, const Port& port, const Engine& engine);

/// Gives a alert for an alert, which is no event.
std::optional<Alert> learn_from(const PacketEvent& event, Engine& engine, Time now);

}  // namespace savi

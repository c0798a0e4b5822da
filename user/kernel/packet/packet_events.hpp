// Turns a punted frame into an event of the model.
#pragma once

#include "core/explain/drop_log.hpp"
#include "core/learner.hpp"
#include "core/model/audit_row.hpp"
#include "kernel/packet/event_ring.hpp"

namespace savi {

std::optional<DhcpMessage> dhcp_in(const PacketEvent& event);

/// The drop sample for a frame that the programs dropped, and for one that savid dropped.
DropSample sample_of(const PacketEvent& event, const Port& port, const Model& model);
RefusedFrames refusal_of(const HeldFrame& dropped);
/// For a frame that was refused as a rogue router's: whether it is a redirect, or offers a default route.
bool needs_all_advertisements(const PacketEvent& event);
DropSample sample_of(const HeldFrame& dropped, const Port& port, const Model& model);

/// Hands the event to the model. A punt of the kind `alert` is returned as an alert instead.
std::optional<Alert> learn_from(const PacketEvent& event, Learner& learner, Time now);

}  // namespace savi

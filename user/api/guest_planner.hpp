// Checks what is declared of a guest.
#pragma once

#include "api/changes.hpp"
#include "api/room.hpp"

namespace savi {

/// The guest as it is to be. `present` is the guest as it is, or has no NICs.
Result<Guest> plan_nic(Guest present, const DeclareNic& change, const Settings& settings,
                       const Engine& engine, Room& room);

}  // namespace savi

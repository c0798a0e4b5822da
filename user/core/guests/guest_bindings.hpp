// Puts the bindings of guests into the table, on the ports that they have now.
#pragma once

#include "core/bindings/arbiter.hpp"

namespace savi {

void set_bound_rows(const Port& port, const GuestTable& guests, const BindingTable& table, Arbiter& arbiter,
                    Time now);

}  // namespace savi

// Makes the maps equal to the binding table.
#pragma once

#include "core/binding_table.hpp"
#include "kernel/maps.hpp"

namespace savi {

using OnMapError = std::function<void(const Binding&, std::string_view cause)>;

/// Follows the changes that the effects name.
void mirror(const Effects& effects, const BindingTable& table, const Ports& ports, const Maps& maps,
            const OnMapError& on_error);
/// Erases the entries that an earlier savid left, and that the table does not have.
void prune(const BindingTable& table, const Maps& maps);

}  // namespace savi

// Makes the maps equal to the binding table.
#pragma once

#include "core/bindings/binding_table.hpp"
#include "kernel/maps/maps.hpp"

namespace savi {

using OnMapError = std::function<void(const Binding&, std::string_view cause)>;

/// Follows the changes that the effects name.
void mirror(const Effects& effects, const BindingTable& table, const Ports& ports, const Maps& maps,
            const OnMapError& on_error);
/// At start: writes only where the entries that an earlier savid has left differ from the table.
void mirror_table(const BindingTable& table, const Ports& ports, const Maps& maps,
                  const OnMapError& on_error);

}  // namespace savi

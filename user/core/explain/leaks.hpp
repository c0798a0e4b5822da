// Tells a harmless leak from an address that a guest depends on.
#pragma once

#include "core/bindings/binding_table.hpp"
#include "core/model/link_facts.hpp"

namespace savi {

/// Whether the port has an address that is good for more than its own link.
inline bool has_routable_binding(const BindingTable& table, IfIndex port) {
    constexpr std::size_t too_many_to_search = 256;
    return table.count(port, Family::ipv4) + table.count(port, Family::ipv6) > too_many_to_search ||
           std::ranges::any_of(table.on_port(port), [](const Binding* row) {
               return row->in_force() && !row->key.prefix.address().is_link_local();
           });
}

/// A guest that does NAT for containers lets some of their packets out untranslated. Nobody answers those.
inline bool may_be_leak(const LinkFacts& facts, const Claim& claim) {
    const auto& address = claim.prefix.address();
    return (address.is_private() || (address.family() == Family::ipv4 && address.is_link_local())) &&
           !facts.is_on_link(claim);
}

}  // namespace savi

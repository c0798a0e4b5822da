// Bindings whose port is absent. They are in force nowhere, and return with a port of the same name.
#pragma once

#include "net/expiring_map.hpp"
#include "savi/context.hpp"

namespace savi {

/// Whether the binding can be in force on this port. An imported row names no segment, and fits any.
bool fits(const NamedBinding& row, const Port& port);

class Parking {
public:
    /// The port's name, and the binding's key with no port index.
    using Key = std::pair<std::string, BindingKey>;

    explicit Parking(Context& context) : context_(context) {}

    void park(NamedBinding row, Time until);
    /// Takes out the rows that fit the port. They stay in the store. A learned row waits for its own link,
    /// since a new interface often passes through another state on its way there.
    std::vector<NamedBinding> take(const Port& port);
    /// A row for the address, with this tag. It looks only among the first ports, since each drop sample
    /// asks.
    [[nodiscard]] const NamedBinding* find_any(const Prefix& prefix, Vlan vlan) const;
    /// Forgets a row here and in the store. False if there is none.
    bool discard(const Key& key);

    [[nodiscard]] const ExpiringMap<Key, NamedBinding>& rows() const { return rows_; }
    void advance(Time now);

private:
    void erase(const Key& key);

    Context& context_;
    ExpiringMap<Key, NamedBinding> rows_;
};

}  // namespace savi

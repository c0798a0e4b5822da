// Bindings whose port is absent. They are in force nowhere, and return with a port of the same name.
#pragma once

#include "savi/context.hpp"
#include "savi/expiring_map.hpp"

namespace savi {

class Parking {
public:
    /// The port's name, and the binding's key with no port index.
    using Key = std::pair<std::string, BindingKey>;

    explicit Parking(Context& context) : context_(context) {}

    void park(NamedBinding row, Time until);
    /// Takes out the rows of a port. They stay in the store.
    std::vector<NamedBinding> take(const std::string& port);
    /// Forgets a row here and in the store. False if there is none.
    bool discard(const Key& key);

    [[nodiscard]] const ExpiringMap<Key, NamedBinding>& rows() const { return rows_; }
    void advance(Time now);

private:
    Context& context_;
    ExpiringMap<Key, NamedBinding> rows_;
};

}  // namespace savi

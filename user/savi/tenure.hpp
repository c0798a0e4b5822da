// Who could use an address, and when: the stuff of the history.
#pragma once

#include "net/time_text.hpp"
#include "savi/binding.hpp"

namespace savi {

/// A binding in force, for one of its MACs.
struct Holding {
    Prefix prefix;
    Method method = Method::manual;
    std::string port;
    std::string segment;
    /// Of the link.
    Vlan vlan;
    /// Zero for any.
    MacAddress mac;
    auto operator<=>(const Holding&) const = default;
};

struct Tenure {
    Holding holding;
    WallSecond since;
    /// Unset while it lasts.
    std::optional<WallSecond> until;
};

struct HoldingChange {
    Holding holding;
    bool ended = false;
};

/// The latest tenures that match all that is set.
struct HistoryQuery {
    /// Matches the bindings that contain it, and those inside it.
    std::optional<Prefix> prefix;
    std::optional<MacAddress> mac;
    std::optional<std::string> port;
    std::optional<Period> during;
    std::size_t most = 100;
};

/// None if the binding is not in force.
inline std::vector<Holding> holdings_of(const Binding& binding, const Port& port) {
    std::vector<Holding> result;
    for (std::size_t i = 0; binding.in_force() && i < std::max<std::size_t>(binding.macs.size(), 1); ++i)
        result.push_back({binding.key.prefix, binding.key.method, port.name, port.segment_name,
                          binding.link.vlan, binding.macs.empty() ? MacAddress{} : binding.macs[i]});
    return result;
}

}  // namespace savi

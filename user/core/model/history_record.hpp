// Who could use an address, and when.
#pragma once

#include "core/model/event.hpp"
#include "util/time_text.hpp"

namespace savi {

struct HistoryRecord {
    BindingSnapshot snapshot;
    WallSecond since;
    /// Unset while the binding lasts.
    std::optional<WallSecond> until;
    /// If it is not zero, the record stands for so many inside its prefix and its time.
    std::size_t merged = 0;
};

/// The latest records that match all that is set.
struct HistoryQuery {
    /// Matches bindings that contain the prefix or lie inside it.
    std::optional<Prefix> prefix;
    std::optional<MacAddress> mac;
    std::optional<std::string> port;
    std::optional<Period> during;
    std::size_t most = 100;
    /// The guest's ID or name.
    std::optional<std::string> guest;
    std::optional<Vlan> vlan;
};

}  // namespace savi

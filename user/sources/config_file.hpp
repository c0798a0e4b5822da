// The [[binding]] sections of the configuration file, as a source.
#pragma once

#include <deque>

#include "api/plan/changes.hpp"

namespace savi {

/// Makes the port's bindings from the file those that the file has now: all, or those for one address or
/// prefix. It leaves the engine's effects untaken.
void state_file_bindings(const Port& port, const std::optional<Prefix>& only, Settings& settings,
                         Administration& admin, Time now);

/// Where the bindings of two files differ, by port and address.
struct FileChanges {
    using List = std::deque<std::pair<std::string, Prefix>>;
    /// Or changed.
    List added;
    List removed;
};
FileChanges changes_between(const Config& before, const Config& after);

/// Whether the later file still has anything that the earlier gave to this port name, apart from
/// restrictions. If not, what it has now is for the name's present guest.
bool keeps_privilege(const Config& before, const Config& after, const std::string& name);

}  // namespace savi

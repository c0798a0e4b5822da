// Finds the port of each entry of some lease files, and leaves out those that are no binding here.
#pragma once

#include <map>

#include "api/protocol/json.hpp"
#include "core/model/fdb_and_neighbours.hpp"
#include "sources/lease_files/lease_file.hpp"

namespace savi::leases {

struct NamedFile {
    std::string name;
    LeaseFile file;
};

/// A port that savid guards for its sources.
struct KnownPort {
    std::string name;
    std::string bridge;
    PerFamily<bool> trusted;
};

/// From the rows of `port list`.
std::map<IfIndex, KnownPort> known_ports(const Json& rows);

enum class Skip : std::uint8_t {
    none,
    expired,
    ended,
    no_mac,
    not_found,
    trusted,
    ambiguous,
    other_port,
    duplicate
};

std::string_view to_string(Skip skip);

struct Placed {
    const NamedFile* source = nullptr;
    /// Unless it is skipped, it has a port, and a MAC if it is not manual.
    Entry entry;
    Skip skip = Skip::none;
    std::string cause;
};

/// The chosen port takes every entry of a table or an export, and selects among the leases of a server.
/// Entries that a later one in a journal replaces are left out without a word.
Result<std::vector<Placed>> place(const std::vector<NamedFile>& sources,
                                  const std::map<IfIndex, KnownPort>& ports, const FdbAndNeighbours& tables,
                                  const std::string& chosen_port, WallSecond now);

}  // namespace savi::leases

// Binds the leases that a server on this host gave out before savid was there to see it.
#pragma once

#include "managers/parsed_files.hpp"
#include "managers/session.hpp"

namespace savi::agent {

class LeaseImporter {
public:
    LeaseImporter();

    /// Adds what is wrong with a file to the view's warnings. An error is savid's. The number of NICs that
    /// savid knows tells when another try is worth while.
    Result<> import(View& view, Session& session, const Interfaces& interfaces, std::size_t known_nics);

private:
    using Lease = std::pair<Prefix, std::vector<MacAddress>>;

    ParsedFiles<leases::LeaseFile> files_;
    /// For each file, the leases that it had at first and that have found no port yet. savid snoops later
    /// ones.
    std::map<std::filesystem::path, std::set<Lease>> unplaced_;
    std::tuple<std::size_t, std::size_t, std::set<Anchor>> last_try_;
    Time next_try_;
};

}  // namespace savi::agent

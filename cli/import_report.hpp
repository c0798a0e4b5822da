// What became of each entry of an import.
#pragma once

#include "client.hpp"
#include "leases/placement.hpp"

namespace savi::cli {

struct Imported {
    leases::Placed placed;
    /// As savid or the placement names it.
    std::string outcome;

    [[nodiscard]] bool is_new() const { return outcome == "bound" || outcome == "waiting"; }
    [[nodiscard]] bool is_skipped() const { return !is_new() && outcome != "present"; }
};

/// With commas, or "any".
std::string mac_list(const leases::Entry& entry);

void print_import(const std::vector<leases::Source>& sources, const std::vector<Imported>& rows,
                  bool dry_run);
void print_import_json(const std::vector<leases::Source>& sources, const std::vector<Imported>& rows,
                       bool dry_run);

}  // namespace savi::cli

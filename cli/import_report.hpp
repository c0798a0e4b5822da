// What became of each entry of an import.
#pragma once

#include "api/protocol/import_entry.hpp"
#include "sources/lease_files/placement.hpp"

namespace savi::cli {

struct Imported {
    leases::Placed placed;
    /// Unset if it was skipped before savid saw it.
    std::optional<EntryResult::Outcome> outcome;

    [[nodiscard]] std::string_view outcome_name() const {
        return outcome ? to_string(*outcome) : to_string(placed.skip);
    }
    [[nodiscard]] bool is_new() const {
        return outcome == EntryResult::Outcome::bound || outcome == EntryResult::Outcome::waiting;
    }
    [[nodiscard]] bool is_skipped() const { return !is_new() && outcome != EntryResult::Outcome::present; }
};

void print_import(const std::vector<leases::NamedFile>& sources, const std::vector<Imported>& rows,
                  bool dry_run);
void print_import_json(const std::vector<leases::NamedFile>& sources, const std::vector<Imported>& rows,
                       bool dry_run);

}  // namespace savi::cli

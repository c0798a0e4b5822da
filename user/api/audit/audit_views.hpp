// The audit as JSON.
#pragma once

#include "api/audit/assessment.hpp"
#include "api/protocol/json.hpp"
#include "api/service.hpp"

namespace savi::api {

/// Whether the row stands in the way of enforcing: for its guest alone, or for the host.
bool blocks_enforcing(const Audit::Entry& row, const Assessment& assessment, bool is_for_guest);

Json audit_row_view(const Audit& audit, const Audit::Entry& row, const Assessment& assessment,
                    bool is_for_guest);

/// For how long the audit has watched, and what it cannot vouch for. `only` is a guest's ID, or empty.
Json coverage_view(const Audit& audit, const Service& service, const std::string& only);

/// The host's mode, that of the file, and the trials.
Json mode_view(const Settings& settings, const Model& model);

}  // namespace savi::api

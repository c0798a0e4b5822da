// The SQLite file of the audit. Each call opens it anew, since writes are rare.
#pragma once

#include <filesystem>

#include "core/model/audit_row.hpp"

namespace savi {

struct StoredAudit {
    /// Unset if there is no file.
    std::optional<AuditCoverage> coverage;
    std::vector<AuditRow> rows;
    /// When savid was last known to watch.
    WallSecond watched_until;
};

struct AuditChanges {
    AuditCoverage coverage;
    /// The rows replace those of these guests' IDs, or else of these ports' undeclared guests.
    std::vector<std::pair<std::string, std::string>> senders;
    std::vector<AuditRow> rows;
    /// They replace all.
    bool is_whole = false;
};

inline constexpr int audit_schema_version = 1;

Result<StoredAudit> read_audit(const std::filesystem::path& file);
/// A whole write replaces a damaged file. Any other fails unless the file is sound.
Result<> write_audit(const std::filesystem::path& file, const AuditChanges& changes);

}  // namespace savi

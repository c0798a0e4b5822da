// Feeds the audit from the kernel, probes for the addresses in it, and keeps it on the disk.
#pragma once

#include <list>

#include "api/audit/audit.hpp"
#include "api/service.hpp"
#include "core/other_hosts.hpp"
#include "kernel/maps/maps.hpp"
#include "store/audit_file.hpp"
#include "util/post.hpp"
#include "util/worker.hpp"

namespace savi {

struct AuditorUses {
    const Model& model_;
    const Settings& settings_;
    OtherHosts& probes_;
    const Maps& maps_;
    Post post_;
};

class Auditor : AuditorUses {
public:
    using OnStored = std::function<void(const Result<>&)>;

    explicit Auditor(const AuditorUses& uses) : AuditorUses(uses) {}

    /// The kernel goes on counting while savid is down, if the filter stays.
    void start(bool filtering_went_on);
    /// Takes in what the kernel has counted, before a port goes or gets other settings. A burst of calls
    /// counts as one.
    void collect();
    /// Calls back once the rows are up to date, and their addresses have been probed for.
    void update(std::function<void()> done);
    void store(OnStored done);
    /// Adds a backup's rows.
    void restore(StoredAudit stored);
    void finish();

    void advance(Time now);
    [[nodiscard]] Time next_due() const {
        return waiters_.empty()
                   ? next_collection_
                   : std::min(next_collection_, probing_.empty() ? Time{} : waiters_.front().first);
    }
    void add_to(Health& health) const;

    Audit audit{model_, settings_};

private:
    void collect_now();
    void probe(Time now);
    void write();

    std::filesystem::path file_ = settings_.config.instance.state_dir / "audit.db";
    Time next_collection_ = never;
    Time next_early_collection_ = never;
    Time next_write_;
    std::uint64_t uncounted_ = 0;
    WallSecond collected_;
    std::set<AuditRowId> probing_;
    /// Each with the time at which it is called regardless.
    std::list<std::pair<Time, std::function<void()>>> waiters_;
    std::vector<OnStored> awaiting_write_;
    bool is_writing_ = false;
    bool needs_everything_ = true;
    std::string error_;
    std::string loss_;
    Worker disk_;
};

}  // namespace savi

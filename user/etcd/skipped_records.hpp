// The records that could not be read of late. Any thread may tell of one.
#pragma once

#include <mutex>

#include "api/protocol/cluster_state.hpp"
#include "util/expiring_map.hpp"

namespace savi::etcd {

class SkippedRecords {
public:
    static constexpr std::size_t most_shown = 8;
    static constexpr Duration memory = std::chrono::minutes(10);

    void note(const std::string& warning) {
        const std::scoped_lock lock(mutex_);
        const bool is_known = warnings_.find(warning) != nullptr;
        if (!is_known) ++count_;
        if (is_known || warnings_.entries().size() < most_shown)
            warnings_.put(warning, {}, BootClock::now() + memory);
    }

    void add_to(ClusterReport& report) {
        const std::scoped_lock lock(mutex_);
        warnings_.erase_due(BootClock::now());
        report.skipped_records = count_;
        for (const auto& [warning, entry] : warnings_.entries()) report.warnings.push_back(warning);
    }

private:
    std::mutex mutex_;
    ExpiringMap<std::string, bool> warnings_;
    std::uint64_t count_ = 0;
};

}  // namespace savi::etcd

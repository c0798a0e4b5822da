// Keeps the history from a thread of its own. Nothing else waits for it, so its failure costs only itself.
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

#include "store/history_file.hpp"

namespace savi {

class History {
public:
    /// Called on the history's thread.
    using OnFound = std::function<void(Result<std::vector<HistoryRecord>>)>;
    /// Called there too, when trouble() has changed or needs_snapshot() holds.
    using OnStatusChange = std::function<void()>;

    explicit History(std::filesystem::path file) : watched_(std::move(file)) {}
    /// Writes what is waiting.
    ~History();
    History(const History&) = delete;
    History& operator=(const History&) = delete;

    void start(OnStatusChange on_status_change);
    void configure(const Retention& retention);

    /// Changes are ignored until the first snapshot, and after some have been lost.
    void submit(TableSnapshot table);
    void submit(std::span<const Event> events);
    [[nodiscard]] bool needs_snapshot() const;
    /// Whether changes that can wait should, since they come faster than they are written.
    [[nodiscard]] bool is_behind() const;

    /// The answer includes all that was submitted before.
    void find(HistoryQuery query, OnFound done);

    using OnMerged = std::function<void(Result<std::size_t>)>;
    /// As HistoryFile::merge. A missing file has no records.
    void merge(std::filesystem::path backup, OnMerged done);

    /// Empty if all is well.
    [[nodiscard]] std::string error() const;

private:
    void run(const OnStatusChange& on_status_change);
    template <class Use>
    Result<> with_file(Use use);
    void open_file();
    void replace_damaged_file(const std::string& cause);
    void note_loss(std::string text);
    void answer(HistoryQuery query, const OnFound& done, const Retention& retention);
    /// Reads all of the file while nothing else waits, if that is still to do.
    void check_file();

    WatchedFile watched_;
    std::optional<HistoryFile> file_;
    /// What had become of the file when it was last opened. It is reported once.
    std::string fate_;
    bool is_checked_ = false;
    Time last_write_ = BootClock::now();

    mutable std::mutex mutex_;
    std::condition_variable wake_;
    Retention retention_;
    std::deque<HistoryEntry> waiting_;
    std::vector<std::function<void(const Retention&)>> questions_;
    std::string error_;
    std::string damage_;
    std::size_t losses_ = 0;
    /// The number of each port's present user, if that has come since the start.
    std::map<std::string, std::int64_t> users_;
    std::int64_t first_user_ = std::chrono::system_clock::now().time_since_epoch().count();
    std::int64_t last_user_ = first_user_;
    bool needs_snapshot_ = true;
    bool reconfigured_ = false;
    bool stopping_ = false;
    std::thread thread_;
};

}  // namespace savi

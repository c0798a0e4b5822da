// Keeps the database up to date from a thread of its own, so that a slow disk delays nothing.
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

#include "store/database.hpp"

namespace savi {

class Store {
public:
    /// Called on the store's thread.
    using OnWritten = std::function<void(const Result<>&)>;

    explicit Store(std::filesystem::path file) : file_(std::move(file)) {}
    /// Writes what is waiting.
    ~Store();
    Store(const Store&) = delete;
    Store& operator=(const Store&) = delete;

    /// A damaged file is renamed and kept, and the state is then empty. Fails only for a file
    /// that must be left alone: one that is locked, or that a later version wrote.
    Result<StoredState> load();
    /// Starts the thread. `on_outcome` hears of every write.
    void start(OnWritten on_outcome);

    /// The first write must be this. So must the next after a failure, since changes are then thrown away,
    /// which bounds the memory that a full disk can cost.
    void replace_all(StoredState state, std::optional<KeptBindings> kept = std::nullopt);
    [[nodiscard]] bool needs_everything() const;
    void submit(std::vector<StoreChange> changes);
    void submit(const Overrides& overrides);
    void submit(std::vector<HostOption> options);
    void submit(std::vector<LearnedPrefix> prefixes);
    void submit(std::vector<Guest> guests, std::vector<NoteChange> notes);
    /// Calls back once all that was submitted is on the disk, or has failed. It also notes the clocks anew.
    void sync(OnWritten done);

    /// What became of a damaged file, or empty.
    [[nodiscard]] std::string damage() const;

private:
    void run(const OnWritten& on_outcome);
    Result<> write(const WriteBatch& batch);
    Result<> set_aside(const std::string& cause);

    std::filesystem::path file_;
    std::optional<Database> database_;
    /// Why the file must be set aside before it is written to.
    std::string unreadable_;
    /// Why a file that may be sound could not be read. It is then never written, which would replace what it
    /// holds.
    std::string unread_;

    mutable std::mutex mutex_;
    std::condition_variable wake_;
    WriteBatch waiting_;
    std::size_t whole_size_ = 0;
    std::vector<OnWritten> syncs_;
    std::string damage_;
    bool needs_everything_ = true;
    bool stopping_ = false;
    std::thread thread_;
};

}  // namespace savi

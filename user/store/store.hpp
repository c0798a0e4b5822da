// Keeps a database up to date from a thread of its own, so that a slow disk delays nothing.
#pragma once

#include <atomic>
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

    /// What a reading has found.
    enum class Condition : std::uint8_t {
        sound,
        fresh,       ///< there has been no file yet
        replaced,    ///< by another that is sound, as in a restore
        damaged,     ///< also emptied or deleted. The state has the rows that are intact
        unreadable,  ///< the file may be sound, so it is not written until it has been read
    };
    struct Loaded {
        StoredState state;
        Condition condition = Condition::sound;
    };

    explicit Store(std::filesystem::path file, Lasting lasting = Lasting::for_good)
        : file_(std::move(file)), lasting_(lasting) {}
    /// Writes what is waiting.
    ~Store();
    Store(const Store&) = delete;
    Store& operator=(const Store&) = delete;

    /// A damaged file is renamed and kept. Fails only for a file that must be left alone: one that is locked,
    /// or that a later version wrote.
    Result<Loaded> load();
    /// Before the thread starts.
    void discard_file() { file_.remove(); }
    /// Starts the thread. `on_outcome` hears of every write.
    void start(OnWritten on_outcome);
    /// What an unreadable file holds, once it could be read. It is written again after this.
    std::optional<Loaded> take_recovered();

    /// The first write must be this. So must the next after a failure, since changes are then thrown away,
    /// which bounds the memory that a full disk can cost.
    void replace_all(StoredState state, std::optional<KeptBindings> kept = std::nullopt);
    [[nodiscard]] bool needs_everything() const;
    void submit(std::vector<StoreChange> changes);
    void submit(const Overrides& overrides);
    /// As WriteBatch::override_changes.
    void submit_changes(const Overrides& changes);
    void submit(std::vector<HostOption> options);
    void submit(std::vector<LearnedPrefix> prefixes);
    void submit(std::vector<Guest> guests, std::vector<NoteChange> notes);
    /// Calls back once all that was submitted is on the disk, or has failed. It also notes the clocks anew.
    void sync(OnWritten done);

    /// What has happened to the file, or empty.
    [[nodiscard]] std::string damage() const;
    /// Why the file has not been read yet, or empty.
    [[nodiscard]] std::string unread() const;
    /// For how long the present write has made no progress.
    [[nodiscard]] Duration stalled_for(Time now) const {
        return std::max(now - std::min(progress_.load(), now), Duration{});
    }
    [[nodiscard]] const std::filesystem::path& path() const { return file_.path(); }

private:
    void run(const OnWritten& on_outcome);
    Database::Outcome<Loaded> read();
    Result<> read_again();
    Result<> write(const WriteBatch& batch);
    Result<> set_aside();

    WatchedFile file_;
    Lasting lasting_;
    std::optional<Database> database_;
    /// What has become of the file, until it is set aside.
    std::string fate_;
    /// Never while nothing is being written.
    std::atomic<Time> progress_ = never;

    mutable std::mutex mutex_;
    std::condition_variable wake_;
    WriteBatch waiting_;
    std::size_t whole_size_ = 0;
    std::vector<OnWritten> syncs_;
    std::string damage_;
    std::string unread_;
    std::optional<Loaded> recovered_;
    bool needs_everything_ = true;
    bool stopping_ = false;
    std::thread thread_;
};

}  // namespace savi

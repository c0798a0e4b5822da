// Sends the model's changes to the store, and writes the whole model again after a write has failed. A spare
// database beside the control socket repeats the guests and settings. It lasts as long as the pinned maps do,
// and with them it stands in for a database that cannot be read.
#pragma once

#include <list>

#include "core/model.hpp"
#include "core/model/problems.hpp"
#include "store/store.hpp"
#include "util/post.hpp"

namespace savi {

class StoreWriter {
public:
    struct Listeners {
        std::function<std::vector<HostOption>()> host_options;
        /// The database could not be read at start, and now has been.
        std::function<void(StoredState)> on_recovered;
    };
    enum class Pinned : std::uint8_t { nothing, filter };

    StoreWriter(const Model& model, const Settings& settings, Listeners listeners, Post post);

    Result<StoredState> load(Pinned pinned);
    void start();
    /// Blocks until all is written, or has failed.
    void finish();
    void follow(const Effects& effects);
    void store_overrides();
    void store_overrides(const Overrides& changes);
    void store_host_options();
    /// Calls back on the model's thread, once all that the model holds is on the disk, cannot be written, or
    /// has waited for a write that hangs for longer than `timeout`.
    void sync(Duration timeout, Store::OnWritten done);
    /// Ties the stored times to the wall clock as it is now.
    void note_clock_step() {
        store_.sync([](const Result<>&) {});
    }

    void advance(Time now);
    [[nodiscard]] Time next_due() const { return std::min(next_repair_, next_timeout_check_); }
    void add_to(Problems& problems) const;
    /// Empty while the database takes writes.
    [[nodiscard]] std::string error() const;

private:
    struct Waiter {
        Duration timeout;
        Store::OnWritten done;
        bool has_retried = false;
    };

    /// Writes everything, if changes have been thrown away.
    void catch_up();
    [[nodiscard]] StoredState all_but_bindings() const;
    void await_write(const std::weak_ptr<Waiter>& waiter);
    void on_outcome(const Result<>& outcome);
    void on_spare_outcome(const Result<>& outcome);
    [[nodiscard]] std::string describe_stall(Time now) const;
    [[nodiscard]] std::string damage() const;

    const Model& model_;
    const Overrides& overrides_;
    Listeners listeners_;
    Post post_;
    /// Until the first write: all the bindings that the file has, since those which are unchanged need none.
    std::optional<KeptBindings> loaded_;
    std::list<std::shared_ptr<Waiter>> waiters_;
    Time next_repair_ = never;
    Time next_timeout_check_ = never;
    std::string error_;
    std::string spare_error_;
    /// What the start has lost.
    std::string loss_;
    std::string reported_damage_;
    bool has_used_spare_ = false;
    /// A copy of the whole table is on its way to the disk, and leaves much free memory behind.
    bool trim_after_write_ = false;
    /// Last, since their threads use the rest. The database's thread uses the spare.
    Store spare_;
    Store store_;
};

}  // namespace savi

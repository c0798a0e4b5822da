// Sends the model's changes to the store, and writes the whole model again after a write has failed.
#pragma once

#include "core/model.hpp"
#include "core/model/problems.hpp"
#include "store/store.hpp"
#include "util/post.hpp"

namespace savi {

class StoreWriter {
public:
    using HostOptions = std::function<std::vector<HostOption>()>;

    StoreWriter(const Model& model, const Overrides& overrides, HostOptions host_options,
                const std::filesystem::path& file, Post post)
        : model_(model),
          overrides_(overrides),
          host_options_(std::move(host_options)),
          post_(std::move(post)),
          store_(file) {}

    Result<StoredState> load();
    void start();
    void follow(const Effects& effects);
    void store_overrides() { store_.submit(overrides_); }
    void store_host_options() { store_.submit(host_options_()); }
    /// Calls back on the model's thread, once all that the model holds is on the disk or cannot be written.
    void sync(Store::OnWritten done);
    /// Ties the stored times to the wall clock as it is now.
    void note_clock_step() {
        store_.sync([](const Result<>&) {});
    }
    /// Writes everything, if changes have been thrown away.
    void catch_up();

    void advance(Time now);
    [[nodiscard]] Time next_due() const { return next_repair_; }
    void add_to(Problems& problems) const;
    /// Empty while the database takes writes.
    [[nodiscard]] const std::string& error() const { return error_; }

private:
    void on_outcome(const Result<>& outcome);

    const Model& model_;
    const Overrides& overrides_;
    HostOptions host_options_;
    Post post_;
    Store store_;
    /// Until the first write: all the bindings that the file has, since those which are unchanged need none.
    std::optional<KeptBindings> loaded_;
    Time next_repair_ = never;
    std::string error_;
    std::string reported_damage_;
    /// A copy of the whole table is on its way to the disk, and leaves much free memory behind.
    bool trim_after_write_ = false;
};

}  // namespace savi

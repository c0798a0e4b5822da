// Feeds the history from the model, and gives it a snapshot whenever it has missed changes.
#pragma once

#include "config/config.hpp"
#include "core/model.hpp"
#include "core/model/problems.hpp"
#include "store/history.hpp"
#include "util/post.hpp"

namespace savi {

class HistoryRecorder {
public:
    using OnFound = std::function<void(Result<std::vector<HistoryRecord>>)>;

    HistoryRecorder(const Config& config, const Model& model, Post post)
        : config_(config),
          model_(model),
          post_(std::move(post)),
          history_(config.instance.state_dir / "history.db") {}

    /// Bindings that did not survive savid's absence ended now if filtering went on. Otherwise they ended at
    /// the boot, or when savid last ran.
    void start(bool filtering_went_on);
    /// The engine's effects must have been taken.
    void follow_config();
    void record(std::span<const Event> events) {
        if (!events.empty()) history_.submit(events);
    }
    [[nodiscard]] bool is_behind() const { return history_.is_behind(); }
    /// For a detach.
    void end_all();

    void find(HistoryQuery query, OnFound done);
    void merge(std::filesystem::path backup, History::OnMerged done);
    void add_to(Problems& problems) const;

private:
    void on_status_change();
    void take_snapshot(WallSecond others_ended);

    const Config& config_;
    const Model& model_;
    Post post_;
    History history_;
    std::string reported_;
    bool ended_ = false;
};

}  // namespace savi

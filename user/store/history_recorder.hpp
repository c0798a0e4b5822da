// Feeds the history from the model, and gives it a snapshot whenever it has missed changes.
#pragma once

#include "api/service.hpp"
#include "store/history.hpp"
#include "util/post.hpp"

namespace savi {

class HistoryRecorder {
public:
    HistoryRecorder(const Config& config, const Engine& engine, Post post)
        : config_(config),
          engine_(engine),
          post_(std::move(post)),
          history_(config.instance.state_dir / "history.db") {}

    /// Bindings that did not survive savid's absence ended now if filtering went on. Otherwise they ended at
    /// the boot, or when savid last ran.
    void start(bool filtering_went_on);
    /// The engine's effects must have been taken.
    void follow_config();
    void record(std::span<const Event> events) { history_.submit(events); }
    [[nodiscard]] bool is_behind() const { return history_.is_behind(); }
    /// For a detach.
    void end_all();

    void find(HistoryQuery query, Service::OnFound done);
    void add_to(Health& health) const;

private:
    void on_status_change();
    void take_snapshot(WallSecond others_ended);

    const Config& config_;
    const Engine& engine_;
    Post post_;
    History history_;
    std::string reported_;
    bool ended_ = false;
};

}  // namespace savi

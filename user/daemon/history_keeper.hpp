// Feeds the history from the model, and gives it a census whenever it has missed changes.
#pragma once

#include "daemon/event_loop.hpp"
#include "settings/service.hpp"
#include "store/history.hpp"

namespace savi {

class HistoryKeeper {
public:
    HistoryKeeper(const Config& config, const Engine& engine, EventLoop& loop)
        : config_(config), engine_(engine), loop_(loop), history_(config.instance.state_dir / "history.db") {}

    /// Bindings that did not survive savid's absence ended now if filtering went on. Otherwise they ended at
    /// the boot, or when savid last ran.
    void start(bool filtering_went_on);
    /// The engine's effects must have been taken.
    void follow_config();
    void record(std::vector<HoldingChange> changes) { history_.submit(std::move(changes)); }
    /// For a detach.
    void end_all();

    void find(HistoryQuery query, Service::OnFound done);
    void add_to(Health& health) const;

private:
    void on_news();
    void take_census(WallSecond others_ended);

    const Config& config_;
    const Engine& engine_;
    EventLoop& loop_;
    History history_;
    std::string reported_;
    bool ended_ = false;
};

}  // namespace savi

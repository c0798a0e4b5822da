#include "store/history_recorder.hpp"

#include "util/log.hpp"

namespace savi {

void HistoryRecorder::start(bool filtering_went_on) {
    history_.configure(config_.history);
    take_snapshot(filtering_went_on ? wall_second() : to_second(to_wall_time(Time{})));
    history_.start([this] { post_([this] { on_status_change(); }); });
}

void HistoryRecorder::follow_config() {
    history_.configure(config_.history);
    on_status_change();
}

void HistoryRecorder::on_status_change() {
    if (history_.needs_snapshot() && !ended_) take_snapshot(wall_second());
    if (const auto error = history_.error(); std::exchange(reported_, error) != error && !error.empty())
        log::error("{}", error);
}

void HistoryRecorder::take_snapshot(WallSecond others_ended) {
    TableSnapshot table{{}, wall_second(), others_ended};
    if (!config_.history.enabled) return history_.submit(std::move(table));  // which ends all that is open
    const auto boot = to_wall_time(Time{});
    table.held.reserve(model_.table().count());
    model_.table().for_each([&](const Binding& row) {
        const auto since =
            std::clamp(to_second(boot + row.created.time_since_epoch()), WallSecond{}, table.taken);
        for (const auto& snapshot : snapshots_of(model_.named(row))) table.held.add(snapshot, since);
    });
    history_.submit(std::move(table));
}

void HistoryRecorder::end_all() {
    ended_ = true;
    history_.submit(TableSnapshot{{}, wall_second(), wall_second()});
}

void HistoryRecorder::find(HistoryQuery query, OnFound done) {
    if (!config_.history.enabled) return done(Failure("the history is off: set history.enabled, and reload"));
    history_.find(std::move(query),
                  [this, done = std::move(done)](Result<std::vector<HistoryRecord>> found) mutable {
                      post_([done = std::move(done), found = std::move(found)] { done(found); });
                  });
}

void HistoryRecorder::merge(std::filesystem::path backup, History::OnMerged done) {
    history_.merge(std::move(backup), [this, done = std::move(done)](const Result<std::size_t>& count) {
        post_(std::bind_front(done, count));
    });
}

void HistoryRecorder::add_to(Problems& problems) const {
    if (auto error = history_.error(); !error.empty()) problems.warnings.push_back(std::move(error));
}

}  // namespace savi

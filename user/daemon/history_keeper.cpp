#include "daemon/history_keeper.hpp"

#include "daemon/log.hpp"

namespace savi {

void HistoryKeeper::start(bool filtering_went_on) {
    history_.configure(config_.history);
    take_census(filtering_went_on ? wall_second() : to_second(to_wall_time(Time{})));
    history_.start([this] { loop_.post([this] { on_news(); }); });
}

void HistoryKeeper::follow_config() {
    history_.configure(config_.history);
    on_news();
}

void HistoryKeeper::on_news() {
    if (history_.needs_census() && !ended_) take_census(wall_second());
    if (const auto trouble = history_.trouble();
        std::exchange(reported_, trouble) != trouble && !trouble.empty())
        log::error("{}", trouble);
}

void HistoryKeeper::take_census(WallSecond others_ended) {
    Census census{{}, wall_second(), others_ended};
    if (!config_.history.enabled) return history_.submit(std::move(census));  // which ends all that is open
    const auto boot = to_wall_time(Time{});
    census.held.reserve(engine_.table().count());
    engine_.table().for_each([&](const Binding& row) {
        for (auto& holding : holdings_of(row, engine_.ports().all().at(row.key.port)))
            census.held.push_back(
                {std::move(holding),
                 std::clamp(to_second(boot + row.created.time_since_epoch()), WallSecond{}, census.taken),
                 {}});
    });
    history_.submit(std::move(census));
}

void HistoryKeeper::end_all() {
    ended_ = true;
    history_.submit(Census{{}, wall_second(), wall_second()});
}

void HistoryKeeper::find(HistoryQuery query, Service::OnFound done) {
    if (!config_.history.enabled) return done(Failure("the history is off: set history.enabled, and reload"));
    history_.find(std::move(query),
                  [this, done = std::move(done)](Result<std::vector<Tenure>> found) mutable {
                      loop_.post([done = std::move(done), found = std::move(found)] { done(found); });
                  });
}

void HistoryKeeper::add_to(Health& health) const {
    if (auto trouble = history_.trouble(); !trouble.empty()) health.warnings.push_back(std::move(trouble));
}

}  // namespace savi

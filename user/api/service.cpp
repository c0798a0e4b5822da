#include "api/service.hpp"

#include "api/feature.hpp"

namespace savi {

Audit& Service::audit() {
    throw api::BadRequest{"this savid keeps no audit", api::ErrorCode::unavailable};
}

NamedLosses Service::named_losses() const {
    const auto lost = losses();
    NamedLosses named{{"ring_full", lost.ring_full},
                      {"rate_limited", lost.rate_limited},
                      {"uncounted_drops", lost.uncounted_drops},
                      {"map_errors", lost.map_errors},
                      {"port_full", lost.refused_port_full},
                      {"table_full", lost.refused_table_full},
                      {"notifications", lost.notifications}};
    for (const auto& feature : features()) feature->add_losses(named, lost);
    return named;
}

void Service::change(std::vector<Change> changes, OnChanged done, std::optional<Via> via) {
    serialize([this, changes = std::move(changes), done = std::move(done), via] {
        auto plan = make_plan(changes, settings(), model(), BootClock::now());
        if (!plan) return done(std::move(plan));
        return via ? commit_and_trace(*via, *plan, done) : commit(*plan, done);
    });
}

void Service::commit_and_trace(Via via, const Plan& plan, OnChanged done) {
    commit(plan, [this, event = describe_plan(via, plan, settings(), model()),
                  done = std::move(done)](std::expected<Plan, Rejection> undo) mutable {
        if (undo) {
            event.removed = undo->removed;
            trace(std::move(event));
        }
        done(std::move(undo));
    });
}

}  // namespace savi

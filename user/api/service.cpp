#include "api/service.hpp"

#include "api/feature.hpp"

namespace savi {

NamedLosses Service::named_losses() const {
    const auto lost = losses();
    NamedLosses named{{"ring_full", lost.ring_full},
                      {"rate_limited", lost.rate_limited},
                      {"uncounted_drops", lost.uncounted_drops},
                      {"map_errors", lost.map_errors},
                      {"port_full", lost.refused_port_full},
                      {"table_full", lost.refused_table_full}};
    for (const auto& feature : features()) feature->add_losses(named, lost);
    return named;
}

void Service::change(std::vector<Change> changes, OnChanged done) {
    serialize([this, changes = std::move(changes), done = std::move(done)] {
        auto plan = make_plan(changes, settings(), model(), BootClock::now());
        if (plan)
            commit(*plan, done);
        else
            done(std::move(plan));
    });
}

}  // namespace savi

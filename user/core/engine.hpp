// The whole SAVI model. Events and the time go in through its interfaces, and effects come out.
#pragma once

#include "core/administration.hpp"
#include "core/learner.hpp"
#include "core/topology.hpp"

namespace savi {

class Engine : public Model {
    /// Declared first, since the interfaces below refer to it.
    Parts own_parts_;

public:
    Engine(Policy policy, DatapathQueries datapath);

    Topology topology{own_parts_};
    Learner learner{own_parts_};
    Administration admin{own_parts_};
    OtherHosts& cluster = own_parts_.other_hosts;

    void advance(Time now);
    [[nodiscard]] Time next_due() const;
    /// Finishes the work deferred by the last events, and returns the effects.
    Effects take_effects(Time now);
};

}  // namespace savi

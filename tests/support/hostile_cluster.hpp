// Honest and hostile guests on the three hosts of support/simulated_lan.hpp. The honest ones stop, start and
// migrate. The hostile ones copy them, cover them with prefixes, take over their ports and wear limits out.
#pragma once

#include <map>
#include <set>
#include <string>
#include <vector>

namespace savi::test {

struct ClusterHistory {
    /// The first promise of docs/security.md that was broken, which has ended the history.
    std::string broken;
    /// What happened, a line for each event.
    std::vector<std::string> story;
    /// The honest guests' addresses and MACs at the end, each with a host and port that has it.
    std::set<std::string> owners;
    /// How often each kind of event has happened.
    std::map<std::string, std::size_t> counts;
};

enum class Faults : bool { none, restarts_and_outages };

/// The seed alone decides what the guests set out to do, so the faults are all that differs between two runs.
ClusterHistory play_hostile_cluster(unsigned seed, Faults faults);

}  // namespace savi::test

// Decides which imported bindings the table takes.
#pragma once

#include "settings/changes.hpp"

namespace savi {

struct Offer {
    /// With no port index and no link yet.
    NamedBinding row;
    /// Of its IP version, how many a dry run has accepted for its port in earlier batches.
    std::size_t earlier_on_port = 0;
    /// The operator has said where the guest is now, so its bindings on another port are stale.
    bool moves = false;
};

struct Verdict {
    enum class Outcome : std::uint8_t {
        bound,
        waiting,  ///< for its port to appear
        present,
        conflict,
        no_room,
        refused,
    };
    Outcome outcome = Outcome::bound;
    /// Why it was not taken, or what it displaces.
    std::string note;
};

std::string_view to_string(Verdict::Outcome outcome);

struct Adoption {
    Plan plan;
    /// One for each offer.
    std::vector<Verdict> verdicts;
};

/// No two offers may be for the same address on one link, unless both are manual.
Adoption plan_adoption(std::vector<Offer> offers, std::size_t accepted_earlier, const Engine& engine,
                       Time now);

}  // namespace savi

// Who gets what two hosts claim. Both work it out alone, from the same two records, and each acts only on
// its own.
#pragma once

#include "cluster/record.hpp"

namespace savi::cluster {

/// For one claim against another. The other's is the mirror image.
enum class Verdict : std::uint8_t {
    shared,
    wins,
    loses,
    owner,       ///< it wins if its guest answers a probe
    challenger,  ///< it wins if the other's guest does not
};

Verdict judge(const Stored& own, const Stored& rival, Moment now);

bool share_mac(const Record& one, const Record& other);
/// Both declare the NIC, and for one guest. The operator and a manager need not know that by one ID.
bool is_same_guest(const Record& one, const Record& other);
/// The operator has declared the NIC for a port of that name, so the claim may be of the guest that has
/// moved.
bool may_be_declared_guest(const Record& claim, const Record& declaration);

}  // namespace savi::cluster

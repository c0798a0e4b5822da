// Applies the rule of precedence to the claims of two hosts. Each host computes the verdict alone, from the
// same two records, and acts only on its own claim.
#pragma once

#include "cluster/record.hpp"
#include "core/bindings/precedence.hpp"

namespace savi::cluster {

/// The verdict for `own`.
Verdict judge(const Stored& own, const Stored& rival, Moment now);

/// The result points into the record's strings.
Contender contender_of(const Record& record);
bool share_mac(const Record& one, const Record& other);

}  // namespace savi::cluster

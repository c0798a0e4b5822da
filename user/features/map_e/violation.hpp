// Says whose packet the MAP-E check has refused, and what that sender should have used.
#pragma once

#include "core/explain/drop_log.hpp"
#include "features/map_e/domain.hpp"

namespace savi::map_e {

struct RefusedPacket {
    DropReason reason = DropReason::map_e_no_rule;
    IpAddress source;
    IpAddress destination;
    /// From the IPv4 header on.
    ByteView inner;
    /// Unset if no rule knows the source.
    std::optional<Match> ce;
};

void explain_violation(const Domain& domain, const RefusedPacket& packet, DropSample& sample);

}  // namespace savi::map_e

#include "agentx/protocol_mibs.hpp"

namespace savi::mib {
namespace {

constexpr std::array<SubId, 7> forces_root{1, 3, 6, 1, 2, 1, 187};

enum class AssociationColumn : std::uint8_t {
    version = 3,
    time_up,
    time_down,
    heartbeats_sent,
    heartbeats_received,
    operational_sent,
    operational_received,
    discontinuity,
};

Oid entry() {
    return join(forces_root, {1, 2, 1, 1});
}

/// An ID is a string of fixed size, so no length precedes it.
Oid index_of(const forces::Pair& ids) {
    const auto bytes = Writer().u32(std::to_underlying(ids.ce)).u32(std::to_underlying(ids.fe)).done();
    return {bytes.begin(), bytes.end()};
}

/// A ZeroBasedCounter32 wraps like a counter, and has the type of a gauge.
Unsigned32 zero_based(std::uint64_t count) {
    return Unsigned32{static_cast<std::uint32_t>(count)};
}

/// The time down is for notifications only.
std::optional<Value> cell(const forces::Association& association, AssociationColumn column) {
    switch (column) {
        case AssociationColumn::version: return Integer{std::to_underlying(association.version)};
        case AssociationColumn::time_up: return TimeStamp{association.up};
        case AssociationColumn::heartbeats_sent: return zero_based(association.heartbeats_sent);
        case AssociationColumn::heartbeats_received: return zero_based(association.heartbeats_received);
        case AssociationColumn::operational_sent: return zero_based(association.operational_sent);
        case AssociationColumn::operational_received: return zero_based(association.operational_received);
        case AssociationColumn::discontinuity: return TimeStamp{association.discontinuity};
        case AssociationColumn::time_down: break;
    }
    return std::nullopt;
}

std::optional<Row> seek(const forces::Tracker& tracker, OidView from) {
    // No index between this pair and `from` can exist, but for the pair itself.
    Bytes floor(8);
    bool overflowed = false;
    for (std::size_t i = 0; i < floor.size(); ++i) {
        overflowed |= i < from.size() && from[i] > UINT8_MAX;
        floor[i] = overflowed ? UINT8_MAX : static_cast<std::uint8_t>(i < from.size() ? from[i] : 0);
    }
    Reader reader(floor);
    const auto& all = tracker.associations();
    auto found = all.lower_bound({forces::ElementId{reader.u32()}, forces::ElementId{reader.u32()}});
    if (found != all.end() && less(index_of(found->first), from)) ++found;
    if (found == all.end()) return std::nullopt;
    return Row{index_of(found->first), [found](SubId column) {
                   return cell(found->second.value, static_cast<AssociationColumn>(column));
               }};
}

}  // namespace

Module forces_mib(const Service& service) {
    const auto version = [&service](SubId) -> std::optional<Value> {
        if (service.settings().config.forces.interfaces.empty()) return std::nullopt;
        return Integer{std::to_underlying(service.forces().latest_version())};
    };
    const auto rows = [&service](OidView from) { return seek(service.forces(), from); };
    return {"FORCES-MIB",
            Oid(forces_root.begin(), forces_root.end()),
            {scalars(join(forces_root, {1}), 1, 1, version), {entry(), 3, 4, rows}, {entry(), 6, 10, rows}}};
}

Notification notification_of(const forces::Event& event, bool with_statistics) {
    const bool up = event.cause.empty();
    Notification result{join(forces_root, {0, (up ? 1U : 2U) + (with_statistics ? 2U : 0U)}), {}};
    const auto with_all = up ? AssociationColumn::time_up : AssociationColumn::discontinuity;
    for (SubId column = 3;
         column <= std::to_underlying(with_statistics ? with_all : AssociationColumn::version); ++column)
        result.objects.push_back({join(join(entry(), {column}), index_of(event.association.ids)),
                                  cell(event.association, static_cast<AssociationColumn>(column))
                                      .value_or(TimeStamp{event.time})});
    return result;
}

}  // namespace savi::mib

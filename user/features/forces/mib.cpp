#include "features/forces/mib.hpp"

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

Oid association_entry() {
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
std::optional<Value> association_cell(const forces::Association& association, AssociationColumn column) {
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

std::optional<Row> seek_association(const forces::Tracker& tracker, OidView from) {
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
                   return association_cell(found->second.value, static_cast<AssociationColumn>(column));
               }};
}

}  // namespace

Module forces_module(const forces::Tracker& tracker, std::function<bool()> is_watching) {
    const auto version = [&tracker, is_watching = std::move(is_watching)](SubId) -> std::optional<Value> {
        if (!is_watching()) return std::nullopt;
        return Integer{std::to_underlying(tracker.latest_version())};
    };
    const auto rows = [&tracker](OidView from) { return seek_association(tracker, from); };
    return {"FORCES-MIB",
            Oid(forces_root.begin(), forces_root.end()),
            {scalars(join(forces_root, {1}), 1, 1, version),
             {association_entry(), 3, 4, rows},
             {association_entry(), 6, 10, rows}}};
}

Notification notification_of(const forces::Event& event, forces::Notifications form) {
    const bool with_statistics = form == forces::Notifications::stats;
    const bool up = event.is_up;
    Notification result{join(forces_root, {0, (up ? 1U : 2U) + (with_statistics ? 2U : 0U)}), {}};
    const auto with_all = up ? AssociationColumn::time_up : AssociationColumn::discontinuity;
    for (SubId column = 3;
         column <= std::to_underlying(with_statistics ? with_all : AssociationColumn::version); ++column)
        result.objects.push_back({join(join(association_entry(), {column}), index_of(event.association.ids)),
                                  association_cell(event.association, static_cast<AssociationColumn>(column))
                                      .value_or(TimeStamp{event.time})});
    return result;
}

}  // namespace savi::mib

#include "cluster/verdict.hpp"

#include <algorithm>

namespace savi::cluster {
namespace {

/// By etcd's revision, or by the clocks if etcd heard of either claim late.
bool is_older(const Stored& one, const Stored& other) {
    const bool by_clock = one.record.late || other.record.late;
    const auto age = [&](const Stored& claim) {
        return std::tuple(claim.created == Revision::none, by_clock ? claim.record.created : Moment{},
                          claim.created, std::string_view(claim.record.host));
    };
    return age(one) < age(other);
}

}  // namespace

Contender contender_of(const Record& record) {
    return {.binding = record.id.is_mac() ? std::nullopt : std::optional(binding_of(record)),
            .rank = record.rank,
            .guest = record.guest.id,
            .manager = record.manager,
            .declared = record.declared,
            .absent = record.id.absent,
            .first_rules = record.rules < 2,
            .exclusive = record.exclusive,
            .guest_binding = record.for_guest,
            .link_prefix_length = record.link_prefix_length,
            .port = record.id.port,
            .static_mac = record.static_mac,
            .unguarded = record.unguarded,
            .idle = record.idle,
            .mac_mismatch = record.mac_mismatch,
            .regains = record.regains};
}

bool share_mac(const Record& one, const Record& other) {
    return one.id.is_mac() ? other.names_mac(one.id.mac)
                           : std::ranges::any_of(one.macs, std::bind_front(&Record::names_mac, &other));
}

Verdict judge(const Stored& own, const Stored& rival, Moment now) {
    if (!overlap(own.record.id, rival.record.id)) return Verdict::shared;
    const bool own_is_older = is_older(own, rival);
    const auto side = [&](const Record& record, const Record& other, bool older) {
        auto contender = contender_of(record);
        contender.unexpired = (record.id.absent ? now : other.created) < record.held_until;
        if (contender.binding) contender.binding->created = older ? Time::min() : Time::max();
        return contender;
    };
    const auto mine = side(own.record, rival.record, own_is_older);
    const auto theirs = side(rival.record, own.record, !own_is_older);
    return own_is_older ? precedence(mine, theirs) : mirror(precedence(theirs, mine));
}

}  // namespace savi::cluster

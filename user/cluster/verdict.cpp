#include "cluster/verdict.hpp"

#include <algorithm>

namespace savi::cluster {
namespace {

Verdict mirror(Verdict verdict) {
    switch (verdict) {
        case Verdict::wins: return Verdict::loses;
        case Verdict::loses: return Verdict::wins;
        case Verdict::owner: return Verdict::challenger;
        case Verdict::challenger: return Verdict::owner;
        case Verdict::shared: break;
    }
    return verdict;
}

bool is_senior(const Stored& one, const Stored& other) {
    const bool by_clock = one.record.late || other.record.late;
    const auto age = [&](const Stored& claim) {
        return std::tuple(claim.created == Revision::none, by_clock ? claim.record.created : Moment{},
                          claim.created, std::string_view(claim.record.host));
    };
    return age(one) < age(other);
}

bool is_self_assigned(const Record& record) {
    return record.id.method == Method::slaac || record.id.method == Method::send;
}

bool are_two_guests(const Record& one, const Record& other) {
    return one.declared && other.declared && !is_same_guest(one, other);
}

Verdict judge_entitled(const Record& entitled, const Record& other) {
    if (!may_be_declared_guest(other, entitled)) return Verdict::wins;
    return entitled.id.absent ? Verdict::shared : Verdict::owner;
}

Verdict judge_macs(const Record& senior, const Record& junior) {
    if (senior.unguarded || junior.unguarded || junior.idle || junior.id.absent) return Verdict::shared;
    if (senior.entitled && junior.entitled)
        return !senior.id.absent && are_two_guests(senior, junior) ? Verdict::wins : Verdict::shared;
    if (senior.entitled) return judge_entitled(senior, junior);
    return junior.entitled ? mirror(judge_entitled(junior, senior)) : Verdict::owner;
}

bool are_rival_declarations(const Record& one, const Record& other) {
    return one.source == Source::guest && other.source == Source::guest && one.guest.id != other.guest.id &&
           !share_mac(one, other) &&
           !Guest{.manager = one.manager}.may_share_with({.manager = other.manager});
}

Verdict judge_absent(const Record& absent, const Record& present, Moment now) {
    const bool learned = present.id.method != Method::manual;
    if (share_mac(absent, present)) {
        // The binding has followed its guest. A manual one that was not copied is each host's own.
        const bool was_copied =
            absent.source == Source::cluster ||
            (absent.declared && present.source == Source::cluster && info_of(absent.source).stored);
        return absent.id.method != Method::manual || (!learned && was_copied) ? Verdict::loses
                                                                              : Verdict::shared;
    }
    if (absent.source == Source::guest)
        return learned && absent.guest.id != present.guest.id ? Verdict::wins : Verdict::shared;
    if (absent.id.method != Method::dhcp) return Verdict::shared;
    if (present.id.method == Method::dhcp) return Verdict::loses;
    return learned && now < absent.held_until ? Verdict::wins : Verdict::shared;
}

/// As on one host, a prefix keeps out only the addresses that hosts give themselves.
Verdict judge_inside(const Record& outer, const Record& inner, bool outer_is_senior, Moment now) {
    if (!is_self_assigned(inner) || inner.id.absent || share_mac(outer, inner) ||
        (inner.id.prefix->address().is_link_local() && !outer.id.prefix->address().is_link_local()))
        return Verdict::shared;
    if (outer.id.absent) return judge_absent(outer, inner, now);
    return outer_is_senior || outer.rank < inner.rank ? Verdict::wins : Verdict::shared;
}

bool may_object(const Record& owner, const Record& claim) {
    const bool given_away = owner.lease.doubted && !may_be_one_client(binding_of(owner), binding_of(claim));
    return !given_away && claim.created < owner.held_until;
}

Verdict judge_addresses(const Record& senior, const Record& junior, Moment now) {
    if (senior.id.prefix->length() < junior.id.prefix->length())
        return judge_inside(senior, junior, true, now);
    if (senior.id.prefix != junior.id.prefix) return mirror(judge_inside(junior, senior, false, now));
    // Also of two stopped guests, since a claim is made anew at each start and would then be the later.
    if (are_rival_declarations(senior, junior)) return Verdict::wins;
    if (senior.id.absent && junior.id.absent) return Verdict::shared;
    if (senior.id.absent) return judge_absent(senior, junior, now);
    if (junior.id.absent) return mirror(judge_absent(junior, senior, now));
    // Whoever gets the MAC keeps its addresses.
    if (share_mac(senior, junior)) return Verdict::shared;

    const auto method = senior.id.method;
    if (method != junior.id.method) {
        const auto standing = [](const Record& any) {
            return std::pair(any.rank, any.id.method != Method::send);
        };
        return standing(senior) <= standing(junior) ? Verdict::wins : Verdict::loses;
    }
    if (method == Method::manual) return Verdict::shared;
    return method != Method::dhcp || may_object(senior, junior) ? Verdict::owner : Verdict::loses;
}

}  // namespace

bool share_mac(const Record& one, const Record& other) {
    return one.id.is_mac() ? other.names_mac(one.id.mac)
                           : std::ranges::any_of(one.macs, std::bind_front(&Record::names_mac, &other));
}

bool is_same_guest(const Record& one, const Record& other) {
    return one.declared && other.declared &&
           (one.guest.id == other.guest.id ||
            one.is_declared_by_operator() != other.is_declared_by_operator());
}

bool may_be_declared_guest(const Record& claim, const Record& declaration) {
    return declaration.is_declared_by_operator() && !claim.declared && !claim.borrowed &&
           claim.id.port == declaration.id.port &&
           (claim.guest.id.empty() || claim.guest.id == declaration.guest.id);
}

Verdict judge(const Stored& own, const Stored& rival, Moment now) {
    if (!overlap(own.record.id, rival.record.id)) return Verdict::shared;
    const auto for_senior = [&](const Record& senior, const Record& junior) {
        return senior.id.is_mac() ? judge_macs(senior, junior) : judge_addresses(senior, junior, now);
    };
    return is_senior(own, rival) ? for_senior(own.record, rival.record)
                                 : mirror(for_senior(rival.record, own.record));
}

}  // namespace savi::cluster

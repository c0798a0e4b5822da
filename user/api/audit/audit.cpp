#include "api/audit/audit.hpp"

#include "api/audit/assessment.hpp"

namespace savi {
namespace {

/// Frames that were refused just before a change are read after it.
constexpr Duration settling_time = std::chrono::seconds(1);
constexpr Duration memory_of_passing = std::chrono::seconds(30);
constexpr std::size_t senders_per_review = 32;
constexpr std::size_t most_gaps = 16;

/// A container may have another MAC at each start, so its own counts as the same.
bool is_same_source(const AuditRow& one, const AuditRow& other) {
    const auto is_same = [&](MacAddress AuditRow::* mac) {
        return one.*mac == other.*mac ||
               (one.*mac == one.nic && other.*mac == other.nic && !one.guest.id.empty());
    };
    if (one.reason != other.reason || one.is_summary != other.is_summary) return false;
    if (one.is_summary)
        return one.finding == other.finding &&
               one.address.value_or(IpAddress()).family() == other.address.value_or(IpAddress()).family();
    return one.address == other.address && one.bridge == other.bridge && one.vlan == other.vlan &&
           is_same(&AuditRow::mac) && is_same(&AuditRow::named);
}

bool is_same_leak(const AuditRow& one, const AuditRow& other) {
    if (one.finding != Finding::leak || other.finding != Finding::leak) return false;
    const std::uint8_t length = one.address.value().family() == Family::ipv4 ? 24 : 64;
    return Prefix(*one.address, length).contains(Prefix(other.address.value()));
}

/// The operator has asked for these drops.
bool is_intended(DropReason reason) {
    return reason == DropReason::blocked_version || reason == DropReason::blocked_query;
}

}  // namespace

void Audit::note(const RefusedFrames& frames) {
    const Port* port = model.ports().find(frames.from.port);
    // Neither depends on the mode.
    if (port == nullptr || frames.reason == DropReason::quarantine ||
        frames.reason == DropReason::dhcp_unscreened)
        return;
    const auto declared = model.guests().sender(*port, frames.from.mac);
    Entry entry{{.guest = declared ? declared.guest->label : GuestLabel{},
                 .port = port->name,
                 .bridge = port->bridge_name,
                 .vlan = frames.from.vlan,
                 .link_vlan = port->link_of(frames.from.vlan).vlan,
                 .nic = declared ? declared.nic->mac : port->peer_mac.value_or(MacAddress{}),
                 .mac = frames.from.mac,
                 .named = frames.named,
                 .reason = frames.reason,
                 .address = frames.address,
                 .is_summary = frames.is_overflow,
                 .frames = frames.count,
                 .is_estimate = frames.is_incomplete || frames.is_overflow,
                 .first = to_second(to_wall_time(frames.first)),
                 .last = to_second(to_wall_time(frames.last)),
                 .is_dismissed = is_intended(frames.reason)},
                port->index};
    const Assessment assessment(*this, entry);
    entry.finding = assessment.finding();
    entry.too_low = std::max<std::uint32_t>(assessment.limit(), frames.is_default_router ? 1 : 0);
    entry.is_used_upstream = assessment.is_answered_upstream();
    // A limit may have been raised since.
    if (assessment.passes()) entry.passes_since = frames.last;
    add(std::move(entry));
}

void Audit::add(Entry entry) {
    const auto sender = sender_of(entry);
    auto& entries = senders_[sender];
    const auto is_it = [&](const Entry& other) { return is_same_source(entry, other); };
    auto known = std::ranges::find_if(entries, is_it);
    const auto is_alike = [&](const Entry& other) {
        return other.finding == entry.finding && !other.is_summary;
    };
    if (known == entries.end() && std::cmp_greater_equal(std::ranges::count_if(entries, is_alike),
                                                         size_ < most_rows / 2 ? most_sources : 1)) {
        entry.is_summary = true;
        known = std::ranges::find_if(entries, is_it);
    }
    unreviewed_.insert(sender);
    if (known == entries.end() && size_ >= most_rows)
        return note_gap({entry.first, entry.last, "the audit was full"});
    unstored.insert(sender);
    if (known == entries.end()) {
        if (entry.id == AuditRowId{}) entry.id = last_id_ = AuditRowId{std::to_underlying(last_id_) + 1};
        entry.is_dismissed |= std::ranges::any_of(
            entries, [&](const Entry& other) { return other.is_dismissed && is_same_leak(entry, other); });
        if (entry.address && !entry.is_summary) by_address_.emplace(*entry.address, sender);
        must_store |= entry.is_listed();
        ++size_;
        return entries.push_back(std::move(entry));
    }
    // A summary goes on naming a source that is refused.
    if (!entry.is_summary || entry.passes_since == never) {
        std::tie(known->port, known->index, known->nic) = std::tie(entry.port, entry.index, entry.nic);
        std::tie(known->mac, known->named, known->address) = std::tie(entry.mac, entry.named, entry.address);
    }
    known->frames += entry.frames;
    known->first = std::min(known->first, entry.first);
    known->last = std::max(known->last, entry.last);
    known->too_low = std::max(known->too_low, entry.too_low);
    known->is_estimate |= entry.is_estimate;
    known->is_used_upstream |= entry.is_used_upstream;
    if (known->passes_since != never && entry.passes_since > known->passes_since + settling_time) {
        known->refusals_since = entry.passes_since == never ? 0 : known->refusals_since + 1;
        known->passes_since = entry.passes_since;
    }
}

void Audit::restore(std::vector<AuditRow> rows) {
    const bool is_first = size_ == 0 && last_id_ == AuditRowId{};
    for (auto& row : rows) {
        const auto known = senders_.find(sender_of(row));
        if (known != senders_.end() &&
            std::ranges::any_of(known->second, std::bind_front(is_same_source, std::cref(row))))
            continue;
        if (!is_first) row.id = {};
        last_id_ = std::max(last_id_, row.id);
        add({std::move(row)});
    }
}

void Audit::note_gap(AuditGap gap) {
    auto& gaps = coverage.gaps;
    if (!gaps.empty() && gaps.back().cause == gap.cause &&
        gap.from <= gaps.back().until + std::chrono::minutes(1)) {
        coverage.unwatched +=
            std::max(gap.until - std::max(gap.from, gaps.back().until), std::chrono::seconds{});
        gaps.back().until = std::max(gaps.back().until, gap.until);
        return;
    }
    coverage.unwatched += std::max(gap.until - gap.from, std::chrono::seconds{});
    gaps.push_back(std::move(gap));
    if (gaps.size() > most_gaps) gaps.erase(gaps.begin());
    must_store = true;
}

void Audit::note_probe(const Sender& sender, AuditRowId id, bool was_answered, Time now) {
    const auto found = senders_.find(sender);
    if (found == senders_.end()) return;
    const auto entry = std::ranges::find(found->second, id, &Entry::id);
    if (entry == found->second.end()) return;
    entry->probed = now;
    if (!was_answered || std::exchange(entry->is_used_upstream, true)) return;
    unstored.insert(sender);
    must_store = true;
}

void Audit::put_back(const Sender& sender, Entries entries) {
    auto& before = senders_.at(sender);
    size_ -= before.size() - entries.size();
    for (const auto& entry : before)
        if (entry.address) by_address_.erase({*entry.address, sender});
    for (const auto& entry : entries)
        if (entry.address && !entry.is_summary) by_address_.emplace(*entry.address, sender);
    before = std::move(entries);
    if (before.empty()) senders_.erase(sender);
}

void Audit::review(const Sender& sender, Time now) {
    const auto found = senders_.find(sender);
    if (found == senders_.end()) return;
    const auto today = to_second(to_wall_time(now));
    Entries kept;
    Entries moved;
    for (auto entry : found->second) {
        const Assessment assessment(*this, entry);
        entry.is_used_upstream |= assessment.is_answered_upstream();
        entry.finding = assessment.finding();
        entry.is_gone = !entry.guest.id.empty() && assessment.guest() == nullptr &&
                        !settings.overrides.idle_guests.contains(entry.guest.id);
        const bool was_listed = entry.is_listed();
        entry.passes_since = assessment.passes() ? std::min(entry.passes_since, now) : never;
        if (entry.passes_since == never) entry.refusals_since = 0;
        if (assessment.guest() != nullptr) entry.guest = assessment.guest()->label;
        if (assessment.is_present()) entry.port = assessment.port().name;
        const bool has_ended = after(entry.passes_since, memory_of_passing) <= now ||
                               today - entry.last > (entry.is_gone ? memory_of_gone : memory);
        const bool has_moved = sender_of(entry) != sender;
        if (has_moved || (has_ended ? was_listed : was_listed != entry.is_listed())) {
            unstored.insert(sender);
            must_store = true;
        }
        if (!has_ended) (has_moved ? moved : kept).push_back(std::move(entry));
    }
    put_back(sender, std::move(kept));
    for (auto& entry : moved) add(std::move(entry));
}

void Audit::review_some(Time now) {
    auto chosen = std::exchange(unreviewed_, {});
    auto next = senders_.upper_bound(last_reviewed_);
    for (std::size_t count = 0; next != senders_.end() && count < senders_per_review; ++count, ++next)
        chosen.insert(last_reviewed_ = next->first);
    if (next == senders_.end()) last_reviewed_ = {};
    for (const auto& sender : chosen) review(sender, now);
}

void Audit::review_all(Time now) {
    for (const auto& [sender, entries] : senders_) unreviewed_.insert(sender);
    review_some(now);
}

bool Audit::dismiss(AuditRowId id, bool dismissed) {
    for (auto& [sender, entries] : senders_)
        if (const auto entry = std::ranges::find(entries, id, &Entry::id); entry != entries.end()) {
            entry->is_dismissed = dismissed;
            unstored.insert(sender);
            return must_store = true;
        }
    return false;
}

std::vector<const Audit::Entry*> Audit::rivals_of(const Entry& entry) const {
    std::vector<const Entry*> rivals;
    if (!entry.address) return rivals;
    const auto own = sender_of(entry);
    for (auto user = by_address_.lower_bound({*entry.address, {}});
         user != by_address_.end() && user->first == *entry.address && rivals.size() < most_sources; ++user) {
        if (user->second == own) continue;
        const auto& entries = senders_.at(user->second);
        const auto rival = std::ranges::find_if(entries, [&](const Entry& other) {
            return other.address == entry.address && other.bridge == entry.bridge &&
                   other.link_vlan == entry.link_vlan && other.needs_attention() &&
                   lacks_binding(other.reason);
        });
        if (rival != entries.end()) rivals.push_back(&*rival);
    }
    return rivals;
}

}  // namespace savi

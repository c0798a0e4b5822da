#include "cluster/member.hpp"

#include <algorithm>

#include "util/log.hpp"

namespace savi::cluster {
namespace {

/// Batch size, so that other work is not starved.
constexpr std::size_t subjects_per_turn = 32;

}  // namespace

Member::Member(Service& service, OtherHosts& other_hosts, const Send& send, std::function<bool()> can_send)
    : service_(service),
      model_(service.model()),
      other_hosts_(other_hosts),
      send_(send),
      can_send_(std::move(can_send)),
      own_(service),
      disputes_(other_hosts, send, std::bind_front(&Member::touch, this)),
      arrivals_(model_, other_hosts, [this](const MacAddress& mac) { touched_macs_.insert(mac); }) {}

void Member::start() {
    running_ = true;
    complete_ = false;
    stated_.clear();
    note_settings();
}

void Member::stop() {
    disputes_.end_all();
    if (running_) off_link_.clear();
    running_ = prompt_ = networks_touched_ = false;
    arrivals_.clear();
    stated_.clear();
    declared_.clear();
    touched_macs_.clear();
    touched_prefixes_.clear();
    end_waits(never);
}

void Member::touch(const ClaimId& id) {
    if (id.prefix)
        touched_prefixes_.insert(*id.prefix);
    else
        touched_macs_.insert(id.mac);
}

void Member::touch_guest(const std::string& id) {
    if (auto earlier = declared_.extract(id)) touched_prefixes_.merge(earlier.mapped());
    const Guest* guest = model_.guests().find(id);
    if (guest == nullptr) return;
    for (const auto& nic : guest->nics) {
        touched_macs_.insert(nic.mac);
        declared_[id].insert(nic.addresses.begin(), nic.addresses.end());
        declared_[id].merge(nic.bound());
        touched_prefixes_.insert(declared_[id].begin(), declared_[id].end());
        for (const NamedBinding* row : model_.dormant().rows_of(nic.mac))
            touched_prefixes_.insert(row->binding.key.prefix);
        if (nic.is_present())
            for (const auto& key : model_.macs().unbound_on(nic.index)) touched_macs_.insert(key.mac);
    }
}

void Member::touch_all() {
    for (const auto& [id, stated] : stated_) touch(id);
    for (const auto& [id, block] : disputes_.blocks().entries()) touch(id);
    model_.table().for_each([&](const Binding& row) { touched_prefixes_.insert(row.key.prefix); });
    for (const auto& [key, row] : model_.dormant().rows().entries())
        touched_prefixes_.insert(key.second.prefix);
    for (const auto& [key, use] : model_.macs().all()) touched_macs_.insert(key.first.mac);
    for (const auto& [id, guest] : model_.guests().all()) touch_guest(id);
}

void Member::note_settings() {
    if (!running_) return;
    networks_touched_ = true;
    touch_all();
}

void Member::note_settings(IfIndex port) {
    if (!running_) return;
    networks_touched_ = true;
    for (const auto& [id, block] : disputes_.blocks().entries())
        if (block.value.claim.port == port) touch(id);
    for (const Binding* row : model_.table().on_port(port)) {
        touched_prefixes_.insert(row->key.prefix);
        touched_macs_.insert(row->macs.begin(), row->macs.end());
    }
    for (const auto& key : model_.macs().unbound_on(port)) touched_macs_.insert(key.mac);
    for (const auto& declared : model_.guests().on_port(port)) touch_guest(declared.guest->label.id);
}

void Member::note_guest(const std::string& id) {
    if (running_) touch_guest(id);
}

void Member::note(const Effects& effects, Time now) {
    if (!running_) return;
    for (const auto& event : events_in(effects.log)) {
        if (const auto* binding = std::get_if<BindingEvent>(&event)) {
            if (!binding->snapshot.mac.is_zero()) touched_macs_.insert(binding->snapshot.mac);
            continue;
        }
        networks_touched_ = true;
        for (const auto& [id, block] : disputes_.blocks().entries())
            if (id.port == std::get<PortEvent>(event).port) touch(id);
        if (const Port* port = model_.ports().find(std::get<PortEvent>(event).port))
            for (const auto& key : model_.macs().unbound_on(port->index)) touched_macs_.insert(key.mac);
    }
    for (const auto& entry : effects.log)
        if (const auto* change = std::get_if<BindingChange>(&entry))
            touched_prefixes_.insert(change->key().prefix);
    for (const auto& id : effects.guests) touch_guest(id);
    networks_touched_ |= !effects.guests.empty();
    for (const auto& mac : effects.touched_macs) {
        touched_macs_.insert(mac);
        if (!prompt_ || lookups_.find(mac) != nullptr || !is_new_here(mac)) continue;
        lookups_.put(mac, {}, now + longest_wait);
        other_hosts_.begin_lookup(mac);
    }
}

bool Member::is_new_here(const MacAddress& mac) const {
    std::set<VlanId> claimed;
    for (const auto& id : stated_for(std::nullopt, mac))
        if (!id.absent) claimed.insert(id.vlan.outer);
    const auto is_unclaimed = [&](const MacTable::Key& use) { return !claimed.contains(use.first.vlan); };
    return claimed.empty() || std::ranges::any_of(model_.macs().uses_of(mac), is_unclaimed) ||
           std::ranges::any_of(model_.mac_guard().claimants_of(mac), is_unclaimed);
}

std::vector<ClaimId> Member::stated_for(const std::optional<Prefix>& prefix, const MacAddress& mac) const {
    std::vector<ClaimId> ids;
    for (auto each = stated_.lower_bound({prefix, mac});
         each != stated_.end() && each->first.prefix == prefix && (prefix || each->first.mac == mac); ++each)
        ids.push_back(each->first);
    return ids;
}

void Member::state(OwnClaim claim, bool blocked) {
    auto& record = claim.record;
    const auto [entry, is_new] = stated_.try_emplace(record.id);
    Stated& stated = entry->second;
    if (record.id.is_mac()) record.copied = record.declared && arrivals_.was_copied(record.id.mac);
    if (!is_new) {
        record.created = record.source == Source::guest ? record.created : stated.claim.record.created;
        record.idle &= stated.claim.record.idle;
    }
    const bool changed = is_new || stated.blocked != blocked || !is_same(stated.claim.record, record);
    stated.blocked = blocked;
    stated.claim.port = claim.port;
    stated.claim.link = claim.link;
    if (!changed) return;
    const Port* port = model_.ports().find(record.id.port);
    constexpr std::uint32_t ports_for_trunk = 16;
    const auto quota = record.is_stated() || port == nullptr
                           ? 0U
                           : std::max(1U, port->policy.ipv4.max_bindings + port->policy.ipv6.max_bindings) *
                                 (port->has_subscribers() ? ports_for_trunk : 1);
    stated.claim.record = record;
    send_(StateClaim{std::move(record), blocked, quota});
}

void Member::restate(const std::optional<Prefix>& prefix, const MacAddress& mac, Time now) {
    std::map<ClaimId, OwnClaim> wanted;
    for (auto& claim : prefix ? own_.to(*prefix) : own_.to(mac, now))
        wanted.try_emplace(claim.record.id, claim);
    const auto& blocks = disputes_.blocks().entries();
    for (auto each = blocks.lower_bound({prefix, mac});
         each != blocks.end() && each->first.prefix == prefix && (prefix || each->first.mac == mac);) {
        const auto& lost = (each++)->second.value.claim;
        if (own_.still_wants(lost))
            wanted[lost.record.id] = lost;
        else
            disputes_.unblock(lost.record.id);
    }

    for (auto& [id, claim] : wanted) {
        const bool blocked = blocks.contains(id);
        state(std::move(claim), blocked);
        if (!prefix && !blocked) arrivals_.follow(stated_.at(id).claim, now);
    }
    // Withdraw old claims after stating new ones, so no rival finds the address free in between.
    for (const auto& id : stated_for(prefix, mac)) {
        if (wanted.contains(id)) continue;
        stated_.erase(id);
        disputes_.forget(id);
        send_(WithdrawClaim{id_text(id)});
    }
    if (!prefix && wanted.empty()) arrivals_.forget(mac);
}

void Member::take(const View& view, Time now) {
    const auto& id = view.own.record.id;
    // The model may have changed since the claim was last stated.
    if (running_ && (id.prefix ? touched_prefixes_.erase(*id.prefix) != 0
                               : touched_macs_.erase(id.mac) != 0 || view.own.record.idle))
        restate(id.prefix, id.prefix ? MacAddress{} : id.mac, now);
    const auto stated = stated_.find(id);
    if (stated == stated_.end()) return;
    stated->second.checked = true;
    const auto& claim = stated->second.claim;
    // A declaration keeps its age when its guest migrates.
    for (const auto& other : view.others)
        if (claim.record.source == Source::guest && other.record.source == Source::guest &&
            other.record.id.prefix == id.prefix && share_mac(claim.record, other.record))
            other_hosts_.backdate(id.mac, *id.prefix, other.record.created);
    disputes_.take(claim, view, now);
    if (id.is_mac() && disputes_.blocks().find(id) == nullptr) arrivals_.take(claim, view, now);
}

void Member::await(const std::vector<MacAddress>& macs, std::function<void()> done, Time now) {
    if (!prompt_ || std::ranges::all_of(macs, std::bind_front(&Member::is_settled, this))) return done();
    for (const auto& mac : macs)
        if (lookups_.find(mac) == nullptr) lookups_.put(mac, {}, now + longest_wait);
    waiters_.emplace_back(macs, std::move(done));
}

bool Member::is_settled(const MacAddress& mac) const {
    return !touched_macs_.contains(mac) && !arrivals_.is_busy(mac) &&
           std::ranges::all_of(stated_for(std::nullopt, mac),
                               [&](const ClaimId& id) { return !id.is_shared() || stated_.at(id).checked; });
}

void Member::end_waits(Time now) {
    std::vector<MacAddress> ended;
    for (const auto& [mac, entry] : lookups_.entries())
        if (entry.due <= now || !prompt_ || is_settled(mac)) ended.push_back(mac);
    for (const auto& mac : ended) {
        // The wait is now for a probe, which has its own timeout, and not for etcd.
        if (prompt_ && arrivals_.is_busy(mac)) {
            lookups_.reschedule(mac, now + longest_wait);
            continue;
        }
        lookups_.erase(mac);
        other_hosts_.end_lookup(mac);
    }
    for (auto& [macs, done] : std::exchange(waiters_, {}))
        if (std::ranges::any_of(macs, [&](const MacAddress& mac) { return lookups_.find(mac) != nullptr; }))
            waiters_.emplace_back(std::move(macs), std::move(done));
        else
            service_.serialize(std::move(done));  // after a declaration that is being copied
}

/// A guest's ID or name may have permissions on this host, and another host must not move them to a port.
bool Member::would_loosen(const DeclareNic& copy) const {
    const Port* port = model_.ports().find(copy.port);
    const PortFacts absent{.name = copy.port};
    const PortFacts& facts = port != nullptr ? static_cast<const PortFacts&>(*port) : absent;
    AttachedGuest before;
    if (const auto declared = model_.guests().find(copy.mac); declared && declared.nic->port == copy.port)
        before = {.id = declared.guest->label.id, .name = declared.guest->label.name};
    const auto& settings = service_.settings();
    return settings.resolve(facts, {.id = copy.guest, .name = copy.name.value_or("")})
        .permits_more_than(settings.resolve(facts, before), settings.config);
}

void Member::make_changes() {
    for (auto& changes : arrivals_.take_changes()) {
        const auto& change = changes.front();
        if (const auto* deletion = std::get_if<DeleteGuest>(&change);
            deletion != nullptr && service_.settings().overrides.guests.contains(deletion->guest))
            continue;
        if (const auto* copy = std::get_if<DeclareNic>(&change); copy != nullptr && would_loosen(*copy))
            continue;
        service_.change(std::move(changes), [](const std::expected<Plan, Rejection>& done) {
            if (!done)
                log::warning("cluster: a declaration cannot follow its guest: {}", done.error().message);
        });
    }
}

bool Member::has_work() const {
    return running_ &&
           (networks_touched_ || !complete_ || !touched_macs_.empty() || !touched_prefixes_.empty()) &&
           can_send_();
}

void Member::advance(Time now) {
    if (!running_ || std::exchange(busy_, true)) return;
    disputes_.advance(now);
    if (std::exchange(networks_touched_, false) && own_.find_networks()) touch_all();
    for (std::size_t turn = 0; turn < subjects_per_turn && has_work(); ++turn) {
        if (!touched_macs_.empty()) {
            restate(std::nullopt, touched_macs_.extract(touched_macs_.begin()).value(), now);
        } else if (!touched_prefixes_.empty()) {
            restate(touched_prefixes_.extract(touched_prefixes_.begin()).value(), {}, now);
        } else {
            complete_ = true;
            send_(Complete{stated_.size()});
        }
    }
    make_changes();
    off_link_.advance(now);
    end_waits(now);
    busy_ = false;
}

Time Member::next_due() const {
    return has_work() ? Time{}
                      : std::min({disputes_.next_due(), lookups_.next_due(),
                                  running_ ? off_link_.next_due() : never});
}

void Member::add_to(ClusterHealth& health) const {
    health.conflicts_won = disputes_.won();
    health.conflicts_lost = disputes_.lost();
    health.blocked = disputes_.blocks().entries().size();
    if (!off_link_.is_complete())
        health.report.warnings.emplace_back(
            "other hosts have too many addresses to read, so a guest with forwarding may send from some");
    health.followed = arrivals_.followed();
}

}  // namespace savi::cluster

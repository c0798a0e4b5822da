#include "kernel/attach/attacher.hpp"

#include <fmt/format.h>
#include <net/if.h>

#include <algorithm>

#include "kernel/netlink/driver.hpp"
#include "net/interface_name.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

/// Time slices for attaching: the first, and each later one while a backlog lasts.
constexpr Duration first_turn = std::chrono::seconds(1);
constexpr Duration later_turn = std::chrono::milliseconds(20);
/// A slower attach has waited for RCU grace periods. A normal one takes 0.1 ms.
constexpr Duration slow_attach = std::chrono::milliseconds(4);
/// This many slow attaches in a row are not scheduling noise.
constexpr std::size_t slow_attaches_to_cover = 3;
/// Pause between slow attaches, so that a client's requests do not each wait for one.
constexpr Duration pause_after_slow_attach = std::chrono::milliseconds(10);
constexpr Duration attach_retry_interval = std::chrono::seconds(3);
constexpr Duration inspection_interval = std::chrono::seconds(1);
constexpr Duration tag_check_interval = std::chrono::milliseconds(100);
/// Each batch takes about a millisecond.
constexpr std::size_t tcx_ports_per_inspection = 512;
constexpr std::size_t xdp_ports_per_inspection = 32;

bool exists(IfIndex index) {
    std::array<char, IF_NAMESIZE> name{};
    return if_indextoname(std::to_underlying(index), name.data()) != nullptr || errno != ENXIO;
}

std::string some_of(std::vector<std::string> names) {
    constexpr std::size_t most = 5;
    const auto others = names.size() - std::min(names.size(), most);
    names.resize(names.size() - others);
    return fmt::format("{}{}", fmt::join(names, ", "),
                       others == 0 ? "" : fmt::format(" and {} more", others));
}

}  // namespace

void Attacher::update(const Port& port, Arrival arrival) {
    to_release_.erase(port.index);
    to_publish_.insert(port.index);
    if (!guards_.try_emplace(port.index, Guard{.expects_manager = arrival == Arrival::is_new}).second) return;
    to_attach_.insert(port.index);
    to_cover_.insert(port.index);
}

Result<> Attacher::publish(const Port& port) const {
    const Interface* interface = interfaces_.find(port.index);
    // Hidden tags matter only to the tc filter behind XDP, and 'auto' puts XDP on no virtual device.
    const bool may_run_xdp =
        interface != nullptr && (config_.hook == HookChoice::xdp || interface->kind.empty());
    return maps_.put_port(port, model_.policy().snooping(), !may_run_xdp || may_hide_tags(*interface),
                          model_.mac_owners().quota(port));
}

void Attacher::attach_now(IfIndex port) {
    if (to_attach_.contains(port) && attachment(port).hook == Hook::none) attach(port);
}

void Attacher::recheck(IfIndex port) {
    if (guards_.contains(port)) to_attach_.insert(port);
}

void Attacher::saw_tag(IfIndex port) {
    const auto guard = guards_.find(port);
    if (guard != guards_.end() && !std::exchange(guard->second.carries_tags, true)) to_attach_.insert(port);
}

void Attacher::release(IfIndex port) {
    hooks_.remove(port);
    maps_.erase_port(port);
    to_release_.erase(port);
    forget(port);
}

void Attacher::release_later(IfIndex port) {
    maps_.stop_filtering(port);
    to_release_.insert(port);
    forget(port);
}

void Attacher::release_some() {
    const auto start = BootClock::now();
    if (to_release_.empty() || has_backlog() || start < paused_until_) return;
    while (!to_release_.empty() && BootClock::now() < start + slow_attach) release(*to_release_.begin());
    paused_until_ = BootClock::now() + pause_after_slow_attach;
}

void Attacher::finish_releases(const std::function<void()>& after_each) {
    for (; !to_release_.empty(); after_each()) release(*to_release_.begin());
}

void Attacher::forget(IfIndex port) {
    rules_.set(port, {});
    guards_.erase(port);
    to_attach_.erase(port);
    to_cover_.erase(port);
    waiting_for_manager_.erase(port);
}

std::optional<AttachRequest> Attacher::request_for(IfIndex index) const {
    const Port* port = model_.ports().find(index);
    const Interface* interface = interfaces_.find(index);
    if (port == nullptr || interface == nullptr) return std::nullopt;
    const Guard& guard = guards_.at(index);
    return AttachRequest{
        .interface = *interface,
        .port = *port,
        .choice = config_.hook,
        .carries_tags = guard.carries_tags,
        .expects_manager = guard.expects_manager && config_.manager_wait > Duration{},
        .has_new_role = guard.attachment.hook != Hook::none && guard.attached_as.first != port->role};
}

/// Ports that savi only listens on come first, or a guest could be filtered while its server goes unheard.
/// Then the newest ports, which no earlier savid has guarded.
std::vector<IfIndex> Attacher::backlog_in_order() const {
    std::vector<IfIndex> listening;
    std::vector<IfIndex> validating;
    for (auto index = to_attach_.rbegin(); index != to_attach_.rend(); ++index) {
        const Port* port = model_.ports().find(*index);
        (port != nullptr && port->is_guest_facing() ? validating : listening).push_back(*index);
    }
    listening.insert(listening.end(), validating.begin(), validating.end());
    return listening;
}

bool Attacher::tcx_is_slow() const {
    return slow_in_a_row_ >= slow_attaches_to_cover;
}

std::size_t Attacher::count_open() const {
    return static_cast<std::size_t>(std::ranges::count_if(to_attach_, [&](IfIndex index) {
        return guards_.at(index).error.empty() && attachment(index).hook == Hook::none;
    }));
}

void Attacher::attach() {
    for (const auto index : std::exchange(to_publish_, {})) {
        const Port* port = model_.ports().find(index);
        if (port == nullptr || (to_attach_.contains(index) && !port->policy.quarantine)) continue;
        if (!publish(*port)) to_attach_.insert(index);
        update_rules(index);
    }
    if (tcx_is_slow() && to_attach_.size() > 1 && !to_cover_.empty()) cover_backlog();

    const auto deadline = BootClock::now() + (had_backlog_ ? later_turn : first_turn);
    for (const auto index : BootClock::now() < paused_until_ ? std::vector<IfIndex>() : backlog_in_order()) {
        const bool lacks_tc = attachment(index).tc_mode == TcMode::none;
        const auto start = BootClock::now();
        attach(index);
        const auto end = BootClock::now();
        if (lacks_tc && hooks_.uses_tcx())
            slow_in_a_row_ = end - start > slow_attach ? slow_in_a_row_ + 1 : 0;
        if (tcx_is_slow() && has_backlog()) paused_until_ = end + pause_after_slow_attach;
        if (end > deadline || tcx_is_slow()) break;
    }
    had_backlog_ = has_backlog();
    release_some();

    rules_are_whole_ |= to_cover_.empty();
    rules_.withhold_link_local(model_.policy().snooping().self_assigned);
    if (rules_are_whole_) rules_.commit();
}

void Attacher::cover_backlog() {
    if (!std::exchange(has_covered_, true))
        log::info("this kernel is slow to attach tcx, so XDP guards the ports meanwhile");
    for (const auto index : backlog_in_order()) {
        const auto request = to_cover_.erase(index) != 0 ? request_for(index) : std::nullopt;
        if (!request || !publish(request->port)) continue;
        // Held frames are reinjected through the bridge, which would flood them without savi's program.
        if (attachment(request->port.bridge).hook == Hook::none) attach(request->port.bridge);
        if (const auto covered = hooks_.cover(*request)) guards_.at(index).attachment = *covered;
        update_rules(index);
    }
}

void Attacher::attach(IfIndex index) {
    to_attach_.erase(index);
    to_cover_.erase(index);
    const auto request = request_for(index);
    if (!request) return;
    auto& guard = guards_.at(index);
    const auto published = publish(request->port);
    // A driver checks the MTU when XDP is attached, but may allow a later increase and then drop long frames.
    // Reattach, so that it checks again.
    if (published && guard.attachment.hook == Hook::xdp && request->interface.mtu > guard.attached_at &&
        !request->interface.is_tap_or_veth())
        std::ignore =
            hooks_.ensure({.interface = request->interface, .port = request->port, .choice = HookChoice::tc});
    if (const auto attached = published ? hooks_.ensure(*request) : Failure(published.error())) {
        note_attached(*request, *attached);
    } else if (exists(index)) {  // otherwise netlink will report the removal
        if (guard.error != attached.error())
            log::error("{}: not guarded: {}", request->port.described(), attached.error());
        guard.attachment = {.note = guard.error = attached.error()};
        to_retry_.put(index, {}, BootClock::now() + attach_retry_interval);
    }
    update_rules(index);
}

void Attacher::note_attached(const AttachRequest& request, const AttachResult& attached) {
    const Port& port = request.port;
    auto& guard = guards_.at(port.index);
    const auto& now = attached.attachment;
    if (now.hook != guard.attachment.hook || now.note != guard.attachment.note)
        log::info("{}: attached with {}{}{}", port.described(), to_string(now.hook),
                  now.note.empty() ? "" : ": ", now.note);
    else if (attached.changed && guard.attached_as == std::pair(port.role, port.policy.checks) &&
             guard.attached_at == request.interface.mtu)
        log::warning("{}: another tool removed a filter of savi; it is back in place", port.described());
    if (!now.ahead.empty() && now.ahead != guard.attachment.ahead)
        log::warning("{}: {}", port.described(), now.ahead);

    if (!now.provisional)
        waiting_for_manager_.erase(port.index);
    else if (waiting_for_manager_.find(port.index) == nullptr)
        waiting_for_manager_.put(port.index, {}, BootClock::now() + config_.manager_wait);
    // A manager that changes a limit deletes the qdisc, and is about to add its own.
    guard = {.attachment = now,
             .carries_tags = guard.carries_tags,
             .expects_manager = true,
             .attached_as = {port.role, port.policy.checks},
             .attached_at = request.interface.mtu};
}

void Attacher::update_rules(IfIndex index) {
    const auto request = request_for(index);
    if (!request) return;
    const Port& port = request->port;
    const auto& attachment = guards_.at(index).attachment;
    if (port.role != Role::member || !port.wiring.is_on_linux_bridge || attachment.hook == Hook::none ||
        attachment.has_egress_hook())
        return rules_.set(index, {});
    const bool misses_tags = attachment.is_xdp_alone() && may_hide_tags(request->interface);
    rules_.set(index, {.name = name_for_kernel(port.name),
                       .withhold_ipv4 = !port.is_monitored() && port.validates(Family::ipv4),
                       .withhold_ipv6 = !port.is_monitored() && port.validates(Family::ipv6),
                       .note_tagged = misses_tags && !request->carries_tags,
                       .drop_tagged = misses_tags && !port.is_monitored() && port.is_guest_facing(),
                       .quarantine = port.policy.quarantine,
                       .block_ipv4 = !port.is_monitored() && port.policy.block_ipv4,
                       .block_ipv6 = !port.is_monitored() && port.policy.block_ipv6});
}

std::vector<IfIndex> Attacher::take_turn(IfIndex& last, std::size_t count) const {
    std::vector<IfIndex> turn;
    for (auto next = guards_.upper_bound(last); turn.size() < std::min(count, guards_.size()); ++next) {
        if (next == guards_.end()) next = guards_.begin();
        turn.push_back(last = next->first);
    }
    return turn;
}

void Attacher::inspect() {
    for (const auto index : take_turn(last_tcx_inspected_, tcx_ports_per_inspection)) {
        const auto& attachment = guards_.at(index).attachment;
        if (attachment.tc_mode == TcMode::tcx &&
            (!attachment.ahead.empty() || !hooks_.leads_tcx(model_.ports().all().at(index), attachment)))
            to_attach_.insert(index);
    }
    for (const auto index : take_turn(last_xdp_inspected_, xdp_ports_per_inspection)) {
        const auto& attachment = guards_.at(index).attachment;
        if (!attachment.ahead.empty() || !hooks_.has_only_own_xdp(index, attachment))
            to_attach_.insert(index);
    }
    rules_.inspect();
}

void Attacher::advance(Time now) {
    while (const auto index = to_retry_.first_due(now)) {
        to_retry_.erase(*index);
        recheck(*index);
    }
    while (const auto index = waiting_for_manager_.first_due(now)) {
        waiting_for_manager_.erase(*index);
        guards_.at(*index).expects_manager = false;
        to_attach_.insert(*index);
    }
    if (rules_.notes_tags() && now >= next_tag_check_) {
        next_tag_check_ = now + tag_check_interval;
        for (const auto& name : rules_.take_tagged())
            if (const Port* port = model_.ports().find(name_from_kernel(name))) saw_tag(port->index);
    }
    if (now < next_inspection_) return;
    next_inspection_ = now + inspection_interval;
    inspect();
}

/// The inspection's timer serves the retries and the waits too.
Time Attacher::next_due() const {
    if (has_backlog() || !to_release_.empty()) return std::max(BootClock::now(), paused_until_);
    if (guards_.empty()) return never;
    return rules_.notes_tags() ? std::min(next_tag_check_, next_inspection_) : next_inspection_;
}

void Attacher::detach_all(const std::function<void()>& after_each) {
    finish_releases(after_each);
    for (const auto& [index, guard] : guards_) {
        hooks_.remove(index);
        after_each();
    }
    rules_.remove();
}

Attachment Attacher::attachment(IfIndex port) const {
    const auto guard = guards_.find(port);
    return guard == guards_.end() ? Attachment{} : guard->second.attachment;
}

Result<std::optional<Detour>> Attacher::way_into(IfIndex port) const {
    const auto own = attachment(port);
    if (own.has_egress_hook()) return std::nullopt;
    const Port* member = model_.ports().find(port);
    if (own.hook == Hook::none || member == nullptr || !member->wiring.is_on_linux_bridge ||
        !attachment(member->bridge).has_egress_hook())
        return Failure("there is no egress hook");
    return Detour{.bridge = member->bridge, .port_has_tc_filter = !own.is_xdp_alone()};
}

void Attacher::add_port_to(Problems& problems, const Port& port, const Guard& guard) const {
    const auto about = [&](const std::string& text) { return printable(port.name) + text; };
    const auto& attachment = guard.attachment;
    if (!guard.error.empty()) problems.faults.push_back(about(" is not guarded: " + guard.error));
    if (!attachment.ahead.empty() && port.checks_sources())
        problems.faults.push_back(about(": " + attachment.ahead));
    else if (!attachment.ahead.empty() && port.role == Role::bridge)
        problems.warnings.push_back(about(": " + attachment.ahead));
    if (attachment.tc_mode == TcMode::ingress &&
        (port.role != Role::member || !port.wiring.is_on_linux_bridge || port.policy.checks.any()))
        problems.warnings.push_back(about(
            ": an 'ingress' qdisc leaves no egress hook, so held frames are lost, and what this host sends "
            "by it goes unheard. Replace the qdisc with 'clsact', or use tcx (Linux 6.6)"));
    const Interface* interface = interfaces_.find(port.index);
    if (attachment.is_xdp_alone() && guard.carries_tags && !attachment.provisional && interface != nullptr &&
        may_hide_tags(*interface))
        problems.warnings.push_back(about(
            ": another tool's tc filter leaves savi only XDP, which cannot see the VLAN tags of a veth, so "
            "tagged frames are not learned from, and are dropped where savi enforces. Remove the port's rate "
            "limit, or use tcx (Linux 6.6)"));
}

void Attacher::add_to(Problems& problems) const {
    std::vector<std::string> without_limits;
    for (const auto& [index, guard] : guards_) {
        const Port& port = model_.ports().all().at(index);
        add_port_to(problems, port, guard);
        if (guard.attachment.blocks_rate_limits) without_limits.push_back(printable(port.name));
    }
    if (const auto open = count_open(); open != 0)
        problems.faults.push_back(fmt::format("{} ports are still waiting for their filter", open));
    if (!without_limits.empty())
        problems.warnings.push_back(
            "a manager cannot add a rate limit beside savi's clsact qdisc on " + some_of(without_limits) +
            ". Use tcx (Linux 6.6). A port that is on a bridge needs only a restart of its guest");
    for (const auto& [index, guard] : guards_)
        if (const Port& port = model_.ports().all().at(index);
            port.policy.quarantine && guard.attachment.hook != Hook::none &&
            !guard.attachment.has_egress_hook() && (port.role != Role::member || !rules_.error().empty()))
            problems.faults.push_back(printable(port.name) +
                                      " is in quarantine, but frames still reach it, since it has no egress "
                                      "hook. Use tcx (Linux 6.6)");
    if (!rules_.error().empty())
        problems.warnings.push_back("nftables refuses savi's bridge table (" + rules_.error() +
                                    "), so guests see each other's DAD and ARP probes. Use a kernel with "
                                    "CONFIG_NF_TABLES_BRIDGE, or tcx (Linux 6.6)");
}

}  // namespace savi

#include "features/map_e/feature.hpp"

#include "features/map_e/violation.hpp"
#include "kernel/packet/packet_events.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace savi::map_e {

void MapE::restore(const std::vector<HostOption>& stored) {
    Provisions restored;
    for (const auto& option : stored) {
        auto& provision = restored[option.interface];
        provision.end_user_prefix = option.delegated;
        provision.containers.push_back(option.content);
        provision.expires = option.expires;
    }
    provisioning_.restore(std::move(restored));
    stale_ = true;
}

void MapE::add_host_options(std::vector<HostOption>& to_store) const {
    for (const auto& [interface, provision] : provisions())
        for (const auto& container : provision.containers)
            to_store.push_back({interface, provision.end_user_prefix, container, provision.expires});
}

void MapE::flush_effects() {
    if (!std::exchange(stale_, false)) return;
    Domains wanted;
    unused_options_.clear();
    for (const auto& [index, port] : ports().all()) {
        auto domain = port.policy.checks.map_e ? sections().find(port.name) : nullptr;
        if (!domain) continue;
        if (const auto learned = provisions().find(port.name);
            learned != provisions().end() && port.policy.checks.map_e_dhcp) {
            auto merged = provisioned(*domain, learned->second);
            if (merged)
                domain = std::make_shared<Domain>(*std::move(merged));
            else
                unused_options_.push_back(
                    printable(port.name) +
                    ": the MAP-E rules from DHCPv6 are not in force: " + merged.error());
            if (const auto old = domains_.find(index); old != domains_.end() && *old->second == *domain)
                domain = old->second;
        }
        wanted[index] = domain;
    }
    if (installed_ && wanted == domains_) return;

    domains_ = std::move(wanted);
    senders_.prune(ports());
    const auto outcome = maps_.install(domains_);
    if (!outcome && error_.empty()) log::error("{}. The earlier rules stay in force", outcome.error());
    installed_ = outcome.has_value();
    error_ = outcome ? "" : outcome.error();
    tidy_at_ = BootClock::now() + std::chrono::seconds(1);
}

template <class Step>
void MapE::provision(Step step) {
    const auto before = provisions();
    step();
    if (provisions() == before) return;
    context_.store();
    stale_ = true;
}

bool MapE::on_packet(const PacketEvent& event, const Port& port) {
    if (event.kind != PacketEventKind::host_dhcp) return false;
    const auto message = dhcp_in(event);
    const auto configured = sections().find(port.name);
    if (!message || !configured) return true;
    provision([&] {
        if (event.path != Path::port) return provisioning_.on_request(port.name, *message, event.time);
        const auto outcome = provisioning_.on_reply(port.name, *configured, *message, event.time);
        if (!outcome && std::exchange(discarded_[port.name], outcome.error()).empty())
            log::warning("{}: a MAP-E option from DHCPv6 was discarded: {}", port.name, outcome.error());
        if (outcome && !message->map_e_containers.empty()) discarded_.erase(port.name);
    });
    return true;
}

std::optional<Match> MapE::ce_at(IfIndex interface, const IpAddress& source) const {
    const auto domain = domains_.find(interface);
    const auto id = maps_.rule_of(interface, source);
    if (domain == domains_.end() || !id || !domain->second->rules.contains(*id)) return std::nullopt;
    const auto& rule = domain->second->rules.at(*id);
    const auto subscriber = rule.subscriber_at(Prefix(source));
    return subscriber ? std::optional(Match{rule, *subscriber}) : std::nullopt;
}

void MapE::explain_drop(const PacketEvent& event, DropSample& sample) const {
    const auto domain = domains_.find(event.source.port);
    if (!is_map_e(sample.reason) || domain == domains_.end()) return;
    Reader header(event.packet);
    header.skip(8);
    RefusedPacket packet{sample.reason, header.ipv6(), header.ipv6()};
    if (!header.ok()) return;
    packet.inner = event.packet.subspan(std::min(event.transport_offset, event.packet.size()));
    packet.ce = ce_at(event.source.port, packet.source);
    explain_violation(*domain->second, packet, sample);
}

void MapE::advance(Time now) {
    if (provisioning_.next_due() <= now) provision([&] { provisioning_.advance(now); });
    if (tidy_at_ > now) return;
    tidy_at_ = never;
    maps_.collect_garbage();
    stale_ |= !installed_;
}

void MapE::add_health(Health& health) const {
    if (!error_.empty()) health.faults.push_back(error_);
    std::ranges::copy(unused_options_, std::back_inserter(health.warnings));
    for (const auto& [index, domain] : domains_) {
        const auto& name = ports().all().at(index).name;
        const auto discarded = discarded_.find(name);
        if (domain->is_complete() && discarded != discarded_.end())
            health.warnings.push_back(
                printable(name) + ": the last MAP-E option from DHCPv6 was discarded: " + discarded->second);
        if (domain->is_complete()) continue;
        health.warnings.push_back(
            printable(name) + ": MAP-E is not checked until DHCPv6 gives the CE its prefix, rule and relay" +
            (discarded != discarded_.end() ? ". The last option was discarded: " + discarded->second : ""));
    }
}

void MapE::add_metrics(std::vector<Gauge>& metrics) const {
    Gauge rules{.name = "map_e_rules", .help = "MAP-E rules in force on the port."};
    for (const auto& [index, domain] : domains_)
        rules.samples.push_back({ports().all().at(index).name, domain->rules.size()});
    metrics.push_back(std::move(rules));
}

std::uint64_t invalid_packets(const Service& service, IfIndex interface, DropCategory category) {
    Count total;
    for (const auto& each : drop_reasons)
        if (each.category == category) total += service.count({interface, Family::ipv6, each.reason});
    return total.packets;
}

}  // namespace savi::map_e

#include "daemon/map_e_keeper.hpp"

#include "daemon/learner.hpp"
#include "daemon/log.hpp"
#include "net/text.hpp"

namespace savi {

void MapEKeeper::restore(map_e::Provisions provisions) {
    provisioning_.restore(std::move(provisions));
    stale_ = true;
}

void MapEKeeper::sync() {
    if (!std::exchange(stale_, false)) return;
    map_e::Domains wanted;
    for (const auto& [index, port] : ports_.all()) {
        auto domain = port.checks.map_e ? config_.find_map_e(port.name) : nullptr;
        if (!domain) continue;
        if (const auto learned = provisions().find(port.name);
            learned != provisions().end() && port.checks.map_e_dhcp) {
            domain = std::make_shared<map_e::Domain>(provisioned(*domain, learned->second));
            if (const auto old = domains_.find(index); old != domains_.end() && *old->second == *domain)
                domain = old->second;
        }
        wanted[index] = domain;
    }
    if (installed_ && wanted == domains_) return;

    domains_ = std::move(wanted);
    const auto outcome = maps_.install(domains_);
    if (!outcome && error_.empty()) log::error("{}. The earlier rules stay in force", outcome.error());
    installed_ = outcome.has_value();
    error_ = outcome ? "" : outcome.error();
    tidy_at_ = BootClock::now() + std::chrono::seconds(1);
}

template <class Step>
void MapEKeeper::provision(Step step) {
    const auto before = provisions();
    step();
    if (provisions() == before) return;
    store_.submit(provisions());
    stale_ = true;
}

void MapEKeeper::on_copy(const Copy& copy, const Port& port) {
    const auto message = dhcp_in(copy);
    const auto configured = config_.find_map_e(port.name);
    if (!message || !configured) return;
    provision([&] {
        if (copy.path != Path::port) return provisioning_.on_request(port.name, *message, copy.time);
        const auto outcome = provisioning_.on_reply(port.name, *configured, *message, copy.time);
        if (!outcome && std::exchange(discarded_[port.name], outcome.error()).empty())
            log::warning("{}: a MAP-E option from DHCPv6 was discarded: {}", port.name, outcome.error());
        if (outcome && !message->map_e_containers.empty()) discarded_.erase(port.name);
    });
}

void MapEKeeper::advance(Time now) {
    if (provisioning_.next_due() <= now) provision([&] { provisioning_.advance(now); });
    if (tidy_at_ > now) return;
    tidy_at_ = never;
    maps_.collect_garbage();
    stale_ |= !installed_;
}

void MapEKeeper::add_to(Health& health) const {
    if (!error_.empty()) health.faults.push_back(error_);
    for (const auto& [index, domain] : domains_) {
        if (domain->is_complete()) continue;
        const auto& name = ports_.all().at(index).name;
        const auto discarded = discarded_.find(name);
        health.warnings.push_back(
            printable(name) + ": MAP-E is not checked until DHCPv6 gives the CE its prefix, rule and relay" +
            (discarded != discarded_.end() ? ". The last option was discarded: " + discarded->second : ""));
    }
}

}  // namespace savi

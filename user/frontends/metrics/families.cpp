#include "frontends/metrics/families.hpp"

#include <deque>

#include "api/feature.hpp"
#include "api/status/table_use.hpp"
#include "api/status/views.hpp"
#include "util/text.hpp"

namespace savi::metrics {
namespace {

using prometheus::MetricType;

class Series {
public:
    Series(std::string_view name, std::string_view help)
        : family_{"savi_" + std::string(name),
                  std::string(help),
                  name.ends_with("_total") ? MetricType::Counter : MetricType::Gauge,
                  {}} {}

    template <class Number>
    void add(Number value, std::initializer_list<std::pair<std::string_view, std::string_view>> labels = {}) {
        auto& metric = family_.metric.emplace_back();
        metric.counter.value = metric.gauge.value = static_cast<double>(value);
        for (const auto& [name, text] : labels) metric.label.push_back({std::string(name), printable(text)});
    }

    prometheus::MetricFamily take() { return std::move(family_); }

private:
    prometheus::MetricFamily family_;
};

using AllSeries = std::deque<Series>;

void collect_cluster(const ClusterHealth& cluster, AllSeries& all) {
    const auto& report = cluster.report;
    all.emplace_back("cluster_connected", "Whether etcd answers this host.").add(report.connected);
    all.emplace_back("cluster_claims", "The claims of this host that etcd has.").add(report.claims);
    all.emplace_back("cluster_claims_behind", "Claims that have yet to be written, deleted or checked.")
        .add(report.behind);
    all.emplace_back("cluster_lag_seconds", "How long the oldest of the claims that are behind has waited.")
        .add(std::chrono::duration<double>(report.lag).count());
    all.emplace_back("cluster_claims_throttled",
                     "Claims that wait because their port has used up its writes.")
        .add(report.throttled);
    all.emplace_back("cluster_writes_total", "Claims that were written to etcd or deleted there.")
        .add(report.writes);
    all.emplace_back("cluster_skipped_records_total", "Records that were damaged, or of a later version.")
        .add(report.skipped_records);
    all.emplace_back("cluster_blocked",
                     "Addresses and MACs that are kept from a port for another host's guest.")
        .add(cluster.blocked);
    all.emplace_back("cluster_followed_total", "Bindings that have followed a guest to this host.")
        .add(cluster.followed);
    auto& conflicts =
        all.emplace_back("cluster_conflicts_total", "Addresses and MACs that another host had too.");
    conflicts.add(cluster.conflicts_won, {{"outcome", "won"}});
    conflicts.add(cluster.conflicts_lost, {{"outcome", "lost"}});
}

void collect_health(const Service& service, AllSeries& all) {
    const auto health = service.health();
    all.emplace_back("build_info", "The version of savid.").add(1, {{"version", SAVI_VERSION}});
    all.emplace_back("start_time_seconds", "When savid started, since 1970.")
        .add(to_second(to_wall_time(health.started)).time_since_epoch().count());
    all.emplace_back("faults", "Interfaces that should be guarded and are not.").add(health.faults.size());
    all.emplace_back("warnings", "Warnings that savictl status shows.").add(health.warnings.size());
    auto& unguarded = all.emplace_back("unguarded_nics", "NICs of running guests that savi does not guard.");
    for (const bool accepted : {false, true})
        unguarded.add(std::ranges::count(health.unguarded_nics, accepted, &UnguardedNic::is_accepted),
                      {{"accepted", accepted ? "true" : "false"}});
    auto& nics = all.emplace_back("unguarded_nic_info", "Each of those, with its guest and the cause.");
    std::set<std::pair<std::string, std::string>> seen;
    for (const auto& [guest, cause, manager, accepted] : health.unguarded_nics)
        if (seen.emplace(guest.id, cause).second)
            nics.add(1, {{"guest", guest.shown()},
                         {"guest_id", guest.id},
                         {"manager", to_string(manager)},
                         {"cause", cause},
                         {"accepted", accepted ? "true" : "false"}});
    all.emplace_back("enforcing", "Whether the host's mode is enforce.")
        .add(service.settings().mode() == Mode::enforce);
    auto& audit = all.emplace_back("audit_rows", "Rows of savictl audit that are not dismissed.");
    for (std::size_t number = 0; number < finding_names.size(); ++number) {
        const auto count = health.audit_rows.find(static_cast<Finding>(number));
        audit.add(count != health.audit_rows.end() ? count->second : 0, {{"kind", finding_names.at(number)}});
    }
    all.emplace_back("database_writable", "Whether the database takes writes.")
        .add(health.store_error.empty());
    all.emplace_back("snmp_connected", "Whether savid serves its MIBs through the AgentX master.")
        .add(health.snmp.is_serving());
    all.emplace_back("bindings", "Bindings that take room in the table, also for absent ports.")
        .add(service.model().capacity_used_or_reserved());
    all.emplace_back("guests", "Declared guests.").add(service.model().guests().all().size());
    all.emplace_back("dormant_leases", "Leases whose hosts have gone.")
        .add(service.model().dormant().dormant_lease_count());
    all.emplace_back("bindings_capacity", "Bindings that the table can hold.")
        .add(service.model().policy().capacity);
    auto& used = all.emplace_back("table_entries", "The entries of each bounded table.");
    auto& limit = all.emplace_back("table_entries_limit", "How many it can hold.");
    for (const auto& table : table_uses(service.model())) {
        used.add(table.used, {{"table", table.name}});
        limit.add(table.limit, {{"table", table.name}});
    }
    auto& lost = all.emplace_back("lost_total", "What savid did not get to see or to do, by cause.");
    for (const auto& [cause, count] : service.named_losses()) lost.add(count, {{"cause", cause}});
    if (health.cluster) collect_cluster(*health.cluster, all);
}

void collect_ports(const Service& service, AllSeries& all) {
    auto& info = all.emplace_back("port_info", "The guarded and watched interfaces.");
    auto& guests = all.emplace_back("port_guest_info", "The declared guest that has the port.");
    auto& bindings = all.emplace_back("port_bindings",
                                      "Bindings on the port, or on a trunk those of its fullest subscriber.");
    auto& limit = all.emplace_back("port_bindings_limit", "The port's max_bindings.");
    for (const auto& [index, port] : service.model().ports().all()) {
        if (!port.is_checked()) continue;
        info.add(1, {{"port", port.name},
                     {"link", port.bridge_name},
                     {"role", to_string(port.role)},
                     {"hook", to_string(service.attachment(index).hook)},
                     {"mode", port.is_monitored() ? "monitor" : "enforce"}});
        if (const auto guest = api::guest_of(service.model(), port); !guest.id.empty())
            guests.add(1, {{"port", port.name}, {"guest", guest.shown()}, {"guest_id", guest.id}});
        for (const auto family : families) {
            if (!port.has_anchors() || port.policy[family].trust) continue;
            bindings.add(service.model().table().highest_count(port, family),
                         {{"port", port.name}, {"family", to_string(family)}});
            limit.add(port.policy[family].max_bindings, {{"port", port.name}, {"family", to_string(family)}});
        }
    }
}

void collect_settings(const Service& service, AllSeries& all) {
    constexpr std::array shown{PortSetting::forwarding, PortSetting::router_advertisements,
                               PortSetting::dhcp_relay, PortSetting::first_come,
                               PortSetting::block_ipv4, PortSetting::block_ipv6,
                               PortSetting::quarantine};
    auto& settings = all.emplace_back(
        "port_setting_info",
        "The port's profiles, and its permissions and restrictions that are not as by default.");
    for (const auto& [index, port] : service.model().ports().all()) {
        if (!port.has_anchors()) continue;
        for (const auto& name : port.policy.profiles)
            settings.add(1, {{"port", port.name}, {"setting", "profile"}, {"value", name}});
        for (const auto setting : shown)
            if (const auto& info = info_of(setting);
                value_in(port.policy, setting, Family::ipv4) != info.by_default)
                settings.add(1,
                             {{"port", port.name},
                              {"setting", info.name},
                              {"value", format_setting(info, value_in(port.policy, setting, Family::ipv4))}});
    }
}

void collect_cut_off(const Service& service, AllSeries& all) {
    auto& cut_off = all.emplace_back(
        "port_cut_off", "The port's frames are dropped, and it has no binding of that IP version.");
    for (const auto& each : service.model().cut_off_ports().list(BootClock::now()))
        cut_off.add(1, {{"port", service.model().ports().all().at(each.anchor.port).name},
                        {"family", to_string(each.address.family())}});
}

void collect_features(const Service& service, AllSeries& all) {
    std::vector<Gauge> gauges;
    for (const auto& feature : service.features()) feature->add_metrics(gauges);
    for (const auto& [name, help, samples] : gauges) {
        auto& series = all.emplace_back(name, help);
        for (const auto& [port, value] : samples)
            if (port.empty())
                series.add(value);
            else
                series.add(value, {{"port", port}});
    }
}

void collect_drops(const Service& service, AllSeries& all) {
    auto& packets =
        all.emplace_back("dropped_packets_total", "Frames that were refused. In monitor mode they passed.");
    auto& bytes = all.emplace_back("dropped_bytes_total", "The size of the frames that were refused.");
    for (const auto& [key, count] : service.counts()) {
        const Port* port = service.model().ports().find(key.port);
        if (port == nullptr) continue;
        for (const auto& [series, value] :
             {std::pair(&packets, count.packets), std::pair(&bytes, count.octets)})
            series->add(value, {{"port", port->name},
                                {"family", key.family ? to_string(*key.family) : "other"},
                                {"reason", info_of(key.reason).name}});
    }
}

void collect_subscribers(const Service& service, AllSeries& all) {
    std::map<Subscriber, std::uint64_t> totals;
    for (const auto& [key, count] : service.vlan_counts())
        totals[{key.of_port.port, key.vlan}] += count.packets;
    auto& packets = all.emplace_back("subscriber_dropped_packets_total",
                                     "Frames that were refused, for each VLAN of a trunk.");
    for (const auto& [subscriber, total] : totals)
        if (const Port* port = service.model().ports().find(subscriber.port))
            packets.add(total, {{"port", port->name}, {"vlan", to_string(*subscriber.vlan)}});
}

}  // namespace

std::vector<prometheus::MetricFamily> collect(const Service& service) {
    AllSeries all;
    collect_health(service, all);
    collect_ports(service, all);
    collect_settings(service, all);
    collect_cut_off(service, all);
    collect_drops(service, all);
    collect_subscribers(service, all);
    collect_features(service, all);
    std::vector<prometheus::MetricFamily> result;
    for (auto& series : all)
        if (auto family = series.take(); !family.metric.empty()) result.push_back(std::move(family));
    return result;
}

}  // namespace savi::metrics

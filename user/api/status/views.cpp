#include "api/status/views.hpp"

#include "api/audit/audit_views.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "api/protocol/messages.hpp"
#include "api/status/table_use.hpp"
#include "util/text.hpp"

namespace savi::api {
namespace {

std::optional<std::chrono::seconds> time_left(Time expires, Time now) {
    if (expires == never) return std::nullopt;
    return std::chrono::ceil<std::chrono::seconds>(std::max(expires - now, Duration{}));
}

Json seconds_left(Time expires) {
    const auto left = time_left(expires, BootClock::now());
    return left ? Json(left->count()) : Json(nullptr);
}

Json vlan_view(Vlan vlan) {
    return vlan.is_tagged() ? Json(to_string(vlan)) : Json(nullptr);
}

Json circuit_view(const CircuitId& circuit) {
    return circuit.text().empty() ? Json(nullptr) : Json(circuit.text());
}

/// The ID and name get only JSON's escaping, so that a script can pass them back unchanged.
void add_guest(Json& view, const GuestLabel& guest) {
    view["guest"] = guest.id.empty() ? Json(nullptr) : Json(guest.shown());
    view["guest_id"] = guest.id.empty() ? Json(nullptr) : Json(guest.id);
}

Json snapshot_view(const BindingSnapshot& snapshot) {
    Json view{{"address", to_string(snapshot.prefix)},
              {"port", printable(snapshot.port)},
              {"mac", snapshot.mac.is_zero() ? Json(nullptr) : Json(to_string(snapshot.mac))},
              {"method", name_of(snapshot.method, snapshot.prefix.family())},
              {"link", printable(snapshot.bridge)},
              {"vlan", vlan_view(snapshot.vlan)},
              {"circuit", circuit_view(snapshot.circuit)}};
    add_guest(view, snapshot.guest);
    return view;
}

}  // namespace

Json row_view(const Binding& binding, std::string_view port, std::string_view bridge,
              const GuestLabel& guest) {
    Json macs = Json::array();
    for (const auto& mac : binding.macs) macs.push_back(to_string(mac));

    const char* manual_origin = binding.source == Source::file ? "config" : "runtime";
    // Add the fields one by one: an initializer list copies each twice, and there may be a million rows.
    constexpr std::size_t field_count = 16;
    Json view = Json::object();
    auto& fields = view.get_ref<Json::object_t&>();
    fields.reserve(field_count);
    const auto add = [&](const char* key, Json value) { fields.emplace_back(key, std::move(value)); };
    add("address", to_string(binding.key.prefix));
    add("port", printable(port));
    add("mac", macs.empty() ? Json(nullptr) : macs.front());
    add("method", name_of(binding.key.method, binding.key.prefix.family()));
    add("state", to_string(binding.state));
    add("lifetime", seconds_left(binding.expires));
    add("macs", std::move(macs));
    add("link", printable(bridge));
    add("vlan", vlan_view(binding.wire_vlan()));
    add("tag", vlan_view(binding.key.vlan));
    add("circuit", circuit_view(binding.lease.circuit));
    add("created", utc_text(to_second(to_wall_time(binding.created))));
    add("origin", binding.key.method == Method::manual ? manual_origin : "learned");
    add("source", to_string(binding.source));
    add_guest(view, guest);
    return view;
}

Json cluster_view(const ClusterHealth& cluster) {
    const auto& report = cluster.report;
    return {{"host", printable(cluster.host)},
            {"connected", report.connected},
            {"endpoint", report.endpoint},
            {"cause", report.connected ? Json(nullptr) : Json(report.cause)},
            {"claims", report.claims},
            {"behind", report.behind},
            {"lag", std::chrono::floor<std::chrono::seconds>(report.lag).count()},
            {"throttled", report.throttled},
            {"blocked", cluster.blocked},
            {"followed", cluster.followed},
            {"conflicts_won", cluster.conflicts_won},
            {"conflicts_lost", cluster.conflicts_lost},
            {"skipped_records", report.skipped_records}};
}

std::size_t ports_in_other_mode(const Service& service) {
    const bool monitor = service.settings().mode() == Mode::monitor;
    return static_cast<std::size_t>(
        std::ranges::count_if(service.model().ports().all(), [&](const auto& entry) {
            return entry.second.is_checked() && entry.second.is_monitored() != monitor;
        }));
}

Json status_view(const Service& service) {
    const auto health = service.health();
    const auto& config = service.settings().config;
    Json lost;
    for (const auto& [cause, count] : service.named_losses()) lost[std::string(cause)] = count;
    Json bridges = Json::array();
    std::size_t ports = 0;
    for (const auto& [index, port] : service.model().ports().all())
        if (port.role == Role::bridge)
            bridges.push_back(printable(port.name));
        else
            ++ports;
    Json followed = Json::object();
    for (const auto& [manager, answers] : health.managers)
        followed[std::string(to_string(manager))] = answers ? "followed" : "waiting";
    Json unguarded = Json::array();
    for (const auto& nic : health.unguarded_nics) {
        Json row{{"manager", nic.manager == Manager::none ? Json(nullptr) : Json(to_string(nic.manager))},
                 {"cause", nic.cause},
                 {"accepted", nic.is_accepted}};
        add_guest(row, nic.guest);
        unguarded.push_back(std::move(row));
    }
    Count dropped;
    for (const auto& [key, count] : service.counts()) dropped += count;
    Json tables;
    for (const auto& table : table_uses(service.model()))
        tables[std::string(table.name)] = {{"used", table.used}, {"limit", table.limit}};
    const auto taken = service.model().capacity_used_or_reserved();
    const auto mode = mode_view(service.settings(), service.model());
    std::size_t audit_rows = 0;
    for (const auto& [finding, count] : health.audit_rows) audit_rows += count;

    return {{"ready", health.faults.empty()},
            {"version", SAVI_VERSION},
            {"uptime",
             std::chrono::duration_cast<std::chrono::seconds>(BootClock::now() - health.started).count()},
            {"mode", mode.at("mode")},
            {"file_mode", mode.at("file_mode")},
            {"trials", mode.at("trials")},
            {"audit_rows", audit_rows},
            {"ports_in_other_mode", ports_in_other_mode(service)},
            {"bridges", bridges},
            {"ports", ports},
            {"guests", service.model().guests().all().size()},
            {"unguarded_nics", std::move(unguarded)},
            {"managers", std::move(followed)},
            {"cluster", health.cluster ? cluster_view(*health.cluster) : Json(nullptr)},
            {"bindings", taken},
            {"bindings_of_absent_ports", taken - service.model().table().count()},
            {"capacity", service.model().policy().capacity},
            {"dropped", dropped.packets},
            {"snmp", config.instance.agentx.empty() ? "off" : to_string(health.snmp.state)},
            {"store", health.store_error.empty() ? "ok" : "failing"},
            {"lost", lost},
            {"tables", std::move(tables)},
            {"pin_dir", printable(config.instance.pin_dir.string())},
            {"state_dir", printable(config.instance.state_dir.string())},
            {"tcx", config.instance.use_tcx},
            {"agentx", printable(config.instance.agentx)},
            {"faults", health.faults},
            {"warnings", health.warnings}};
}

Json port_view(const Service& service, const Port& port) {
    const auto attachment = service.attachment(port.index);
    Json view{{"name", printable(port.name)},
              {"ifindex", std::to_underlying(port.index)},
              {"role", to_string(port.role)},
              {"kind", port.wiring.kind},
              {"link", printable(port.bridge_name)},
              {"up", port.up},
              {"hook", to_string(attachment.hook)},
              {"tc_mode", to_string(attachment.tc_mode)},
              {"note", attachment.note.empty() ? attachment.ahead : attachment.note}};
    add_guest(view, guest_of(service.model(), port));
    view["macs"] = service.model().macs().tally(port.index).all;
    view["checks"] = port.has_anchors() ? Json::array({"savi"}) : Json::array();
    for (const auto name : port.policy.checks.names()) view["checks"].push_back(name);
    add_settings(view, service, port);
    return view;
}

Json methods_view(const Service& service) {
    const auto& settings = service.settings();
    Json rows = Json::array();
    for (const auto family : families) {
        for (const auto method : {Method::manual, Method::slaac, Method::dhcp, Method::send}) {
            if (!is_available(family, method)) continue;
            const auto& policy = service.model().policy().methods.at(family, method);
            auto origin = policy == MethodPolicies().at(family, method) ? Origin::built_in : Origin::config;
            if (settings.overrides.methods.contains({family, method})) origin = Origin::runtime;
            rows.push_back({{"method", name_of(method, family)},
                            {"family", to_string(family)},
                            {"enabled", policy.enabled},
                            {"rank", policy.rank},
                            {"origin", to_string(origin)}});
        }
    }
    return rows;
}

Json counters_view(const Service& service, const Port* only, const std::optional<Vlan>& only_vlan) {
    Json rows = Json::array();
    const auto add = [&](const CounterKey& key, const Count& count) {
        const Port* port = service.model().ports().find(key.port);
        if (port == nullptr || (only != nullptr && port != only)) return;
        rows.push_back({{"port", printable(port->name)},
                        {"family", key.family ? to_string(*key.family) : "other"},
                        {"reason", info_of(key.reason).name},
                        {"packets", count.packets},
                        {"octets", count.octets},
                        {"meaning", info_of(key.reason).meaning}});
    };
    if (!only_vlan)
        for (const auto& [key, count] : service.counts()) add(key, count);
    else
        for (const auto& [key, count] : service.vlan_counts())
            if (key.vlan == *only_vlan) add(key.of_port, count);
    return rows;
}

Json on_link_view(const Service& service) {
    Json rows = Json::array();
    const auto add = [&](const Prefix& prefix, std::string_view bridge, Vlan vlan, const char* source,
                         Time expires) {
        rows.push_back({{"prefix", to_string(prefix)},
                        {"link", printable(bridge)},
                        {"vlan", vlan_view(vlan)},
                        {"source", source},
                        {"lifetime", seconds_left(expires)}});
    };
    for (const auto& entry : service.model().policy().on_link)
        add(entry.prefix, entry.bridge, entry.vlan.value_or(Vlan{}), "config", never);
    for (const auto& [claim, entry] : service.model().facts().prefixes().entries())
        if (const Port* bridge = service.model().ports().find(claim.link.bridge))
            add(claim.prefix, bridge->name, claim.link.vlan,
                claim.prefix.family() == Family::ipv4 ? "dhcp" : "router", entry.due);
    for (const auto& [key, entry] : service.model().facts().guest_prefixes())
        if (const Port* bridge = service.model().ports().find(key.first.link.bridge);
            bridge != nullptr && service.model().facts().prefixes().find(key.first) == nullptr)
            add(key.first.prefix, bridge->name, key.first.link.vlan, "guest", entry.due);
    for (const auto& own : service.model().facts().host_prefixes())
        if (const Port* bridge = service.model().ports().find(own.bridge);
            bridge != nullptr && (bridge->role == Role::bridge || bridge->role == Role::member))
            add(own.prefix, bridge->name, bridge->link_of(own.vlan).vlan, "bridge", never);
    return rows;
}

GuestLabel guest_of(const Model& model, const Binding& row) {
    return model.guests().label_of(model.ports().all().at(row.key.port), row.mac());
}

GuestLabel guest_of(const Model& model, const NamedBinding& dormant) {
    if (!model.dormant().follows_guest(dormant)) return {};
    return model.guests().find(dormant.nic.is_zero() ? dormant.binding.mac() : dormant.nic).guest->label;
}

GuestLabel guest_of(const Model& model, const Port& port) {
    const Guest* guest = model.guests().find(model.guests().attached_to(port.index).id);
    return guest != nullptr ? guest->label : GuestLabel{};
}

Json guest_view(const Service& service, const Guest& guest) {
    Json nics = Json::array();
    for (const auto& nic : guest.nics) {
        Json addresses = Json::array();
        for (const auto& prefix : nic.addresses) addresses.push_back(to_string(prefix));
        nics.push_back({{"mac", to_string(nic.mac)},
                        {"port", nic.port.empty() ? Json(nullptr) : Json(printable(nic.port))},
                        {"state", nic.is_present() && nic.unverified ? "presumed" : to_string(nic.presence)},
                        {"link", nic.bridge.empty() ? Json(nullptr) : Json(printable(nic.bridge))},
                        {"vlan", vlan_view(nic.link_vlan)},
                        {"tag", vlan_view(nic.vlan)},
                        {"addresses", std::move(addresses)}});
    }
    return {{"id", guest.label.id},
            {"name", guest.label.name.empty() ? Json(nullptr) : Json(guest.label.name)},
            {"guest", guest.label.shown()},
            {"manager", guest.manager == Manager::none ? Json(nullptr) : Json(to_string(guest.manager))},
            {"nics", std::move(nics)},
            {"settings", own_settings_view(service, guest)}};
}

Json guest_binding_view(const Guest& guest, const GuestBinding& binding, const Model& model) {
    const auto has_it = [&](const Nic& nic) { return std::ranges::count(nic.bindings, binding) != 0; };
    const auto found = std::ranges::find_if(guest.nics, has_it);
    const auto nic = found != guest.nics.end() ? *found : Nic{.mac = binding.nic, .bridge = binding.bridge};
    const Port* port = nic.is_present() ? model.ports().find(nic.index) : nullptr;
    const Binding* row =
        port != nullptr
            ? model.table().find({binding.prefix, Method::manual, port->seen_as(binding.vlan), port->index})
            : nullptr;
    const Binding absent{.key = {binding.prefix, Method::manual, binding.vlan},
                         .link = {.vlan = nic.link_vlan},
                         .macs = binding.macs_on(nic.mac),
                         .source = Source::guest_binding,
                         .created = BootClock::now()};
    const bool is_there = row != nullptr && row->source == Source::guest_binding;
    auto view = row_view(is_there ? *row : absent, nic.port, nic.bridge, guest.label);
    if (port == nullptr) view["state"] = "port_absent";
    view["vrrp"] = binding.vrrp == VrrpId::none ? Json(nullptr) : Json(std::to_underlying(binding.vrrp));
    return view;
}

Json binding_view(const Binding& binding, const Model& model) {
    const Port& port = model.ports().all().at(binding.key.port);
    return row_view(binding, port.name, port.bridge_name, guest_of(model, binding));
}

void append_binding_line(std::string& lines, const Binding& binding, const Model& model, Time now) {
    const Port& port = model.ports().all().at(binding.key.port);
    const auto guest = guest_of(model, binding);
    std::string macs = binding.macs.empty() ? "any" : "";
    for (const auto& mac : binding.macs) macs.append(macs.empty() ? "" : ",").append(to_string(mac));
    for (const auto& cell :
         {to_string(binding.key.prefix), printable(port.name),
          guest.id.empty() ? "-" : printable(guest.shown()), std::move(macs),
          printable(port.bridge_name) +
              (binding.wire_vlan().is_tagged() ? " vlan " + to_string(binding.wire_vlan()) : "") +
              (binding.lease.circuit.text().empty() ? ""
                                                    : " circuit " + printable(binding.lease.circuit.text())),
          std::string(name_of(binding.key.method, binding.key.prefix.family())),
          std::string(to_string(binding.state)), duration(time_left(binding.expires, now))})
        lines.append(cell).push_back('\t');
    lines.back() = '\n';
}

Json history_view(const HistoryRecord& record) {
    auto view = snapshot_view(record.snapshot);
    view["since"] = utc_text(record.since);
    view["until"] = record.until ? Json(utc_text(*record.until)) : Json(nullptr);
    if (record.merged > 1) view["merged"] = record.merged;
    return view;
}

Json event_view(const EventStream::Entry& entry) {
    Json view{{"time", utc_text(to_second(to_wall_time(entry.time)))}};
    if (const auto* port = std::get_if<PortEvent>(&entry.event)) {
        view.update({{"event", fmt::format("port_{}", to_string(port->kind))},
                     {"port", printable(port->port)},
                     {"link", printable(port->bridge)},
                     {"role", to_string(port->role)}});
        return view;
    }
    if (const auto* change = std::get_if<ChangeEvent>(&entry.event)) {
        Json removed = Json::array();
        for (const auto& row : change->removed.named) removed.push_back(snapshot_view(row));
        view.update({{"event", "change"},
                     {"via", to_string(change->via)},
                     {"summary", summary_of(*change)},
                     {"removed", std::move(removed)},
                     {"removed_count", change->removed.count}});
        return view;
    }
    const auto& binding = std::get<BindingEvent>(entry.event);
    view["event"] = fmt::format("binding_{}", to_string(binding.kind));
    view.update(snapshot_view(binding.snapshot));
    view["source"] = to_string(binding.source);
    if (binding.kind != EventKind::removed) view["lifetime"] = seconds_left(binding.expires);
    return view;
}

Json missed_view(std::uint64_t count) {
    return {{"time", utc_text(wall_second())}, {"event", "missed"}, {"count", count}};
}

Json drop_view(DropLog::Serial serial, const DropSample& sample) {
    const auto time = to_wall_time(sample.time);
    Json view{{"serial", std::to_underlying(serial)},
              {"time", utc_text(to_second(time))},
              {"microseconds", std::chrono::floor<std::chrono::microseconds>(time - to_second(time)).count()},
              {"port", printable(sample.port)},
              {"vlan", vlan_view(sample.vlan)},
              {"mac", to_string(sample.mac)},
              {"address", sample.address ? Json(to_string(*sample.address)) : Json(nullptr)},
              {"reason", info_of(sample.reason).name},
              {"explanation", sample.explanation},
              {"monitor", sample.monitor},
              {"length", sample.length},
              {"frame", fmt::format("{:02x}", fmt::join(sample.frame, ""))}};
    add_guest(view, sample.guest);
    for (const auto& [name, value] : sample.details)
        view["details"][std::string(name)] = std::visit([](const auto& each) { return Json(each); }, value);
    return view;
}

Json dormant_view(const NamedBinding& row, const Model& model) {
    auto view = row_view(row.binding, row.port, row.bridge, guest_of(model, row));
    view["state"] = BootClock::now() < model.dormant().held_until(row) ? "port_absent" : "dormant";
    return view;
}

}  // namespace savi::api

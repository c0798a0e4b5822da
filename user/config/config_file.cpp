// The keys of the configuration file.
#include <fmt/core.h>

#include <algorithm>

#include "config/config_sections.hpp"
#include "util/files.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

/// Each is tried on every binding.
constexpr std::size_t most_prefix_rules = 4096;

Result<Method> available_method(std::string_view text) {
    const auto method = parse_method(text);
    if (method) return *method;
    return Failure(in_quotes(text) + " is not a method: use 'manual', 'dhcp', 'slaac', 'arp' or 'send'");
}

void read_daemon(TomlSection& section, Config& config) {
    section.get("socket", config.instance.socket, parse_socket_path);
    section.get("state_dir", config.instance.state_dir, parse_path);
    section.get("pin_dir", config.instance.pin_dir, parse_path);
    section.get("read_group", config.instance.read_group,
                [](std::string_view text) { return Result<std::string>(trimmed(text)); });
    section.get("hook", config.hook, parse_hook);
    section.get("if_down", config.if_down, parse_if_down);
    section.get("tcx", config.instance.use_tcx, parse_flag);
    section.get("manager_wait", config.manager_wait, span_of(std::chrono::seconds(1), 0, 3600));
    section.get("capacity", config.policy.capacity, number(1, max_capacity));
    read_setting(section, info_of(PortSetting::mode), std::nullopt, config.every_port);
}

void read_snmp(TomlSection& section, Config& config) {
    bool enabled = true;
    section.get("agentx", config.instance.agentx, parse_socket_path);
    section.get("enabled", enabled, parse_flag);
    if (!enabled) config.instance.agentx.clear();
}

void read_metrics(TomlSection& section, Config& config) {
    auto endpoint = parse_endpoint("").value();
    bool enabled = section.get("listen", endpoint, parse_endpoint);
    section.get("enabled", enabled, parse_flag);
    if (enabled) config.instance.metrics = endpoint;
}

void read_history(TomlSection& section, Config& config) {
    section.get("enabled", config.history.enabled, parse_flag);
    section.get("days", config.history.age, number<std::chrono::days>(1, 3650));
    section.get("max_entries", config.history.entries, number(1, 100'000'000));
}

void read_bridge(TomlSection& section, Config& config) {
    BridgeRule rule;
    section.need("name", rule.name, parse_interface_glob);
    section.get("enabled", rule.enabled, parse_flag);
    read_names(section, "trusted", rule.trusted);
    section.get("network", rule.network, parse_cluster_name);
    if (!rule.name.empty() && std::ranges::count(config.bridges, rule.name, &BridgeRule::name) != 0)
        section.fault("name", in_quotes(rule.name) + " has a [[bridge]] section already");
    config.bridges.push_back(std::move(rule));
}

/// Sections for one address on one port add up, so that it can have several MACs.
void read_binding(TomlSection& section, Config& config) {
    std::string port;
    BindingKey key;
    section.need("port", port, parse_one_interface);
    section.need("address", key.prefix, parse_bindable);
    section.get("vlan", key.vlan, Vlan::parse);

    const auto [entry, is_new] = config.bindings[port].try_emplace(key);
    Binding& binding = entry->second;
    binding.key = key;
    binding.source = Source::file;
    bool first = is_new;
    bool any_given = false;
    const bool present = section.values("mac", [&](std::string_view text) -> Result<> {
        any_given = true;
        auto macs = parse_macs({&text, 1});
        if (macs && !std::exchange(first, false)) macs = merge_macs(binding.macs, *macs);
        if (!macs) return Failure(macs.error());
        binding.macs = *std::move(macs);
        return {};
    });
    if (present && !any_given) section.fault("mac", "the list is empty: write 'any' to allow every MAC");
    if (!present) binding.macs.clear();
}

void read_prefix(TomlSection& section, Config& config) {
    ConfiguredPrefix entry;
    section.need("link", entry.bridge, parse_one_interface);
    section.get("vlan", entry.vlan, Vlan::parse);
    section.need("prefix", entry.prefix, parse_bindable);
    config.policy.on_link.push_back(std::move(entry));
}

void read_preference(TomlSection& section, Config& config) {
    Preference entry;
    section.need("prefix", entry.prefix, parse_bindable);
    section.get("link", entry.bridge, parse_one_interface);
    const bool port = section.get("port", entry.port, parse_one_interface);
    const bool mac = section.get("mac", entry.mac, MacAddress::parse);
    const bool method = section.get("method", entry.method, available_method);
    if (!port && !mac && !method) section.fault("prefix", "a preference needs a port, a mac or a method");
    config.policy.preferences.add(std::move(entry));
}

void read_method(TomlSection& section, Method method, std::string_view name, Config& config) {
    const auto is_meant = [&](Family family) {
        return is_available(family, method) && name_of(method, family) == name;
    };
    const auto read_for = [&](TomlSection& from, std::optional<Family> only) {
        std::optional<bool> enabled;
        std::optional<std::uint32_t> rank;
        from.get("enabled", enabled, parse_flag);
        from.get("rank", rank, number(1, 255));
        for (const auto family : families) {
            if (only.value_or(family) != family || !is_meant(family)) continue;
            auto& policy = config.policy.methods.at(family, method);
            policy = {enabled.value_or(policy.enabled),
                      static_cast<std::uint8_t>(rank.value_or(policy.rank))};
        }
    };
    read_for(section, std::nullopt);
    for (const auto family : families)
        if (is_meant(family))
            section.table(to_string(family), [&](TomlSection& inner) { read_for(inner, family); });
}

void read_timing(TomlSection& section, Timing& timing) {
    constexpr std::chrono::seconds second(1);
    constexpr std::chrono::milliseconds millisecond(1);
    constexpr std::uint32_t month = 31 * 86400;
    section.get("max_dhcp_response_time", timing.max_dhcp_response_time, span_of(second, 1, 3600));
    section.get("dhcp_default_lease", timing.dhcp_default_lease, span_of(second, 1, month));
    section.get("offlink_delay", timing.offlink_delay, span_of(second, 0, month));
    section.get("max_leasequery_delay", timing.max_leasequery_delay, span_of(second, 1, 3600));
    section.get("data_snooping_interval", timing.data_snooping_interval, span_of(second, 1, month));
    section.get("default_lt", timing.default_lt, span_of(second, 1, month));
    section.get("proxy_wait_ms", timing.proxy_wait, span_of(millisecond, 0, 60000));
    section.get("tent_lt_ms", timing.tent_lt, span_of(millisecond, 20, 60000));
    if (!section.get("t_wait_ms", timing.t_wait, span_of(millisecond, 10, 60000)))
        timing.t_wait = timing.tent_lt / 2;
    if (timing.t_wait >= timing.tent_lt) section.fault("t_wait_ms", "must be less than tent_lt_ms");
}

void read_leasequery(TomlSection& section, Config& config) {
    constexpr std::size_t most_servers = 16;
    auto& servers = config.policy.lease_servers;
    section.values("servers", [&](std::string_view text) -> Result<> {
        const auto server = IpAddress::parse(text);
        if (!server) return Failure(server.error());
        if (!server->is_assignable() || server->is_link_local())
            return Failure(in_quotes(text) +
                           " must be a unicast address, and neither loopback nor link-local");
        if (std::ranges::find(servers, *server) == servers.end()) servers.push_back(*server);
        if (servers.size() > most_servers)
            return Failure(fmt::format("the limit is {} servers", most_servers));
        return {};
    });
}

void read_certificates(TomlSection& section, std::string_view key, std::vector<send::Certificate>& all) {
    constexpr std::size_t most_certificates = 64;
    section.values(key, [&](std::string_view text) -> Result<> {
        const auto path = parse_path(text);
        if (!path) return Failure(path.error());
        std::error_code error;
        if (!std::filesystem::is_regular_file(*path, error))
            return Failure(printable(*path) + ": " + (error ? error.message() : "not a regular file"));
        const auto content = read_file(*path, 1);
        if (!content) return Failure(content.error());
        const auto found = send::parse_certificates(*content);
        if (!found) return Failure(printable(*path) + ": " + found.error());
        all.insert(all.end(), found->begin(), found->end());
        if (all.size() > most_certificates)
            return Failure(fmt::format("the limit is {} certificates", most_certificates));
        return {};
    });
}

void read_send(TomlSection& section, Config& config) {
    auto& routers = config.policy.routers;
    read_certificates(section, "trust_anchors", routers.anchors);
    read_certificates(section, "certificates", routers.certificates);
    if (routers.anchors.empty() && !routers.certificates.empty() && !section.has_faults())
        section.fault("certificates", "they need trust_anchors");
}

std::size_t count_trusted(const Config& config) {
    std::size_t count = 0;
    for (const auto& bridge : config.bridges) count += bridge.trusted.size();
    return count;
}

std::size_t count_globs(const Config& config) {
    auto count = std::ranges::count_if(config.ports, is_glob, &PortRule::pattern) +
                 std::ranges::count_if(config.guests, is_glob, &GuestRule::pattern) +
                 std::ranges::count_if(config.bridges, is_glob, &BridgeRule::name);
    for (const auto& bridge : config.bridges) count += std::ranges::count_if(bridge.trusted, is_glob);
    return static_cast<std::size_t>(count);
}

void read_top(TomlSection& top, Config& config) {
    const auto with = [&](auto read) {
        return [&config, read](TomlSection& section) { read(section, config); };
    };
    top.table("daemon", with(read_daemon));
    top.table("snmp", with(read_snmp));
    top.table("metrics", with(read_metrics));
    top.table("history", with(read_history));
    top.tables("bridge", with(read_bridge));
    if (count_trusted(config) > TomlSection::most_in_list) {
        top.fault("bridge", fmt::format("more than {} trusted ports in all", TomlSection::most_in_list));
        config.bridges.clear();
    }
    read_setting_sections(top, config);
    if (count_globs(config) > most_globs)
        top.fault("port",
                  fmt::format("more than {} names of bridges, ports and guests are globs", most_globs));
    top.tables("binding", with(read_binding), max_capacity);
    top.tables("on_link", with(read_prefix), most_prefix_rules);
    top.tables("preference", with(read_preference), most_prefix_rules);
    top.table("timing", [&](TomlSection& section) { read_timing(section, config.policy.timing); });
    top.table("method", [&](TomlSection& methods) {
        for (const auto method : methods_by_precedence)
            for (const auto name : std::set{name_of(method, Family::ipv4), name_of(method, Family::ipv6)})
                methods.table(name,
                              [&](TomlSection& section) { read_method(section, method, name, config); });
    });
    for (const auto& feature : config.features) feature->read(top);
    read_managers(top, config);
    top.table("cluster", with(read_cluster));
    top.table("leasequery", with(read_leasequery));
    top.table("send", with(read_send));
    if (config.policy.lease_servers.empty() && config.snoops_data())
        config.warnings.emplace_back(no_lease_servers);
    config.policy.file_bindings = config.binding_count();
    if (config.binding_count() > config.policy.capacity)
        top.fault("binding", fmt::format("{} bindings, but daemon.capacity is {}", config.binding_count(),
                                         config.policy.capacity));
}

}  // namespace

Result<Config> parse_config(std::string_view content, const std::string& file_name,
                            FeatureConfigs features) try {
    const auto text = decode_text_file(content);
    if (!text) return Failure(file_name + ": " + text.error());
    Config config{.features = std::move(features)};
    const auto parsed =
        TomlSection::read_file(*text, file_name, "binding", [&](TomlSection& top) { read_top(top, config); });
    if (!parsed) return Failure(parsed.error());
    return config;
} catch (const std::bad_alloc&) {
    return Failure(file_name + ": there is not enough memory to read it");
}

}  // namespace savi

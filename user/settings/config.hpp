// What the configuration file and the command line say.
#pragma once

#include <filesystem>

#include "forces/tracker.hpp"
#include "map_e/domain.hpp"
#include "net/endpoint.hpp"
#include "savi/attachment.hpp"
#include "savi/policy.hpp"
#include "settings/port_setting.hpp"
#include "udplite/model.hpp"

namespace savi {

inline constexpr const char* default_config_file = "/etc/savi/savid.toml";
inline constexpr std::size_t max_config_mebibytes = 64;

inline constexpr std::string_view no_lease_servers = "data_snooping has no effect without leasequery.servers";

/// Takes "192.0.2.1:9513", "[::1]:9513", or either part alone. The address is by default 127.0.0.1.
Result<Endpoint> parse_endpoint(std::string_view text);

/// What only a restart can change.
struct Instance {
    std::filesystem::path socket = "/run/savi/savid.sock";
    std::filesystem::path state_dir = "/var/lib/savi";
    std::filesystem::path pin_dir = "/sys/fs/bpf/savi";
    /// Where the kernel has it.
    bool use_tcx = true;
    /// Empty for no SNMP.
    std::string agentx = "/var/agentx/master";
    /// Unset for no metrics.
    std::optional<Endpoint> metrics;
    bool operator==(const Instance&) const = default;
};

struct BridgeRule {
    std::string name;
    /// Names or globs.
    std::vector<std::string> trusted;
    bool operator==(const BridgeRule&) const = default;
};

struct PortRule {
    std::string pattern;
    PortLayer layer;
    bool operator==(const PortRule&) const = default;
};

struct MapESection {
    std::string pattern;
    std::shared_ptr<const map_e::Domain> domain;
};

struct UdpLiteSection {
    static constexpr std::size_t max_minimums = 4096;

    std::vector<std::string> interfaces;
    /// By destination port.
    std::map<PortNumber, udplite::Coverage> minimum;
};

struct ForcesSection {
    std::vector<std::string> interfaces;
    forces::Options options;
};

struct Retention {
    bool enabled = true;
    std::chrono::days age{90};
    /// Of tenures that have ended.
    std::size_t entries = 1'000'000;
};

struct Config {
    Instance instance;
    HookChoice hook = HookChoice::automatic;
    /// How long savi adds no qdisc to a new guest port, so that its manager can.
    Duration manager_wait = std::chrono::seconds(15);
    PortLayer every_port;
    std::vector<BridgeRule> bridges;
    std::vector<PortRule> ports;
    /// By port name. They have no port index and no link yet.
    std::map<std::string, std::map<BindingKey, Binding>, std::less<>> bindings;
    Policy policy;
    std::vector<MapESection> map_e;
    UdpLiteSection udplite;
    ForcesSection forces;
    Retention history;
    std::vector<std::string> warnings;

    /// The domain of the first section that matches, if any.
    [[nodiscard]] std::shared_ptr<const map_e::Domain> find_map_e(const std::string& name) const;
    [[nodiscard]] Checks checks_for(const std::string& name) const;
    [[nodiscard]] const BridgeRule* find_bridge(std::string_view name) const;
    /// Whether a [[port]] asks for this interface to be guarded though it is on no bridge. A pattern that
    /// starts with a wildcard does not, since it would take in the host's own uplink.
    [[nodiscard]] bool names_routed_port(const std::string& name) const;
    [[nodiscard]] std::size_t binding_count() const;
};

bool is_glob(std::string_view pattern);
bool matches(const std::string& pattern, const std::string& name);
bool matches_any(const std::vector<std::string>& patterns, const std::string& name);
/// Checks an interface name, or a glob of such names.
Result<std::string> parse_interface_name(std::string_view text, bool allow_glob);
Result<std::string> parse_path(std::string_view text);
Result<std::string> parse_socket_path(std::string_view text);
Result<HookChoice> parse_hook(std::string_view text);
/// Checks that hosts can have the address, or addresses in the prefix.
Result<Prefix> parse_bindable(std::string_view text);
/// Adds a MAC, or with "any" allows them all. `first` tells a new binding from one that allows any.
Result<> allow_mac(Binding& binding, std::string_view text, bool first);

/// The error has a line for each fault: "file:line: key: cause".
Result<Config> parse_config(std::string_view content, const std::string& file_name);
Result<Config> load_config(const std::filesystem::path& file);

}  // namespace savi

// What the configuration file and the command line say.
#pragma once

#include <filesystem>
#include <memory>
#include <nlohmann/json_fwd.hpp>

#include "config/attachment.hpp"
#include "config/port_setting.hpp"
#include "core/model/manager.hpp"
#include "core/model/policy.hpp"
#include "net/endpoint.hpp"

namespace savi {

inline constexpr const char* default_config_file = "/etc/savi/savid.toml";
inline constexpr std::size_t max_config_mebibytes = 64;
/// Each is tried on every interface.
inline constexpr std::size_t most_globs = 1024;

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
    /// The name or number of the group that may read, or empty.
    std::string read_group;

    /// For the managers' hooks while savid is down: it has the mode that savictl has set in place of the
    /// file's.
    [[nodiscard]] std::filesystem::path mode_note() const { return state_dir / "mode"; }
    bool operator==(const Instance&) const = default;
};

/// The socket for the group that may only read.
inline std::filesystem::path read_socket_of(std::filesystem::path socket) {
    return socket += ".read";
}

struct BridgeRule {
    /// Or a glob.
    std::string name;
    /// Names or globs.
    std::vector<std::string> trusted;
    /// Otherwise the bridge is left alone on purpose.
    bool enabled = true;
    /// Its link's name in a cluster. Empty for the bridge's own.
    std::string network;
    bool operator==(const BridgeRule&) const = default;
};

struct PortRule {
    std::string pattern;
    PortLayer layer;
    bool operator==(const PortRule&) const = default;
};

struct GuestRule {
    /// Over the names and IDs of guests.
    std::string pattern;
    /// Unset for the guests of any manager, and none for those of the operator.
    std::optional<Manager> manager;
    PortLayer layer;

    [[nodiscard]] bool matches(const AttachedGuest& guest) const;
};

struct Profile {
    std::string name;
    PortLayer layer;
    /// A guest that has it on another host of the cluster keeps it here.
    bool follows = false;
    /// Whose metadata may ask for it.
    std::set<Manager> managers;
};

/// Those that need no section.
std::map<std::string, Profile, std::less<>> built_in_profiles();

class TomlSection;

/// A feature's part of the file.
class FeatureConfig {
public:
    FeatureConfig() = default;
    FeatureConfig(const FeatureConfig&) = delete;
    FeatureConfig& operator=(const FeatureConfig&) = delete;
    virtual ~FeatureConfig() = default;

    /// Takes its sections from the top of the file.
    virtual void read(TomlSection& top) = 0;
    /// Turns on what the feature does on this interface.
    virtual void add_checks(const std::string& interface, Checks& checks) const = 0;
    /// Adds to the answer of `savictl check`.
    virtual void describe(nlohmann::ordered_json& /*summary*/) const {}
};

using FeatureConfigs = std::vector<std::shared_ptr<FeatureConfig>>;

struct Retention {
    bool enabled = true;
    std::chrono::days age{90};
    /// Of records that have ended.
    std::size_t entries = 1'000'000;
};

/// What becomes of a new guest while savid is down.
enum class IfDown : std::uint8_t { by_mode, refuse, allow };
Result<IfDown> parse_if_down(std::string_view text);

struct ManagerConfig {
    bool enabled = false;
    /// In the order of the manager's row, or for [leases] its files.
    std::vector<std::string> paths;
    IfDown if_down = IfDown::by_mode;
    bool operator==(const ManagerConfig&) const = default;
};

struct OpenVswitchConfig {
    bool enabled = false;
    /// Of ovsdb-server.
    std::string socket = "/run/openvswitch/db.sock";
    bool operator==(const OpenVswitchConfig&) const = default;
};

struct ClusterConfig {
    /// Each is "https://host:port" or "http://host:port".
    std::vector<std::string> endpoints;
    std::string host;
    /// It ends in '/'.
    std::string prefix = "/savi/";
    std::string ca_file;
    std::string cert_file;
    std::string key_file;
    bool operator==(const ClusterConfig&) const = default;
};

struct Config {
    /// Set by savid, if it has read one: the absolute path, and when it had last been changed.
    std::filesystem::path file;
    std::filesystem::file_time_type file_time;
    Instance instance;
    HookChoice hook = HookChoice::automatic;
    IfDown if_down = IfDown::by_mode;
    /// How long savi adds no qdisc to a new guest port, so that its manager can.
    Duration manager_wait = std::chrono::seconds(15);
    PortLayer every_port;
    [[nodiscard]] Mode mode() const {
        return every_port.get(PortSetting::mode, Family::ipv4) == SettingValue::on ? Mode::monitor
                                                                                   : Mode::enforce;
    }
    std::vector<BridgeRule> bridges;
    std::vector<PortRule> ports;
    /// Those with a glob come first.
    std::vector<GuestRule> guests;
    /// None includes itself, directly or through others.
    std::map<std::string, Profile, std::less<>> profiles = built_in_profiles();
    /// By port name. They have no port index and no link yet.
    std::map<std::string, std::map<BindingKey, Binding>, std::less<>> bindings;
    Policy policy;
    FeatureConfigs features;
    Retention history;
    /// Those that have a section.
    std::map<Manager, ManagerConfig> manager_sections;
    OpenVswitchConfig openvswitch;
    /// Unset for a host that is alone.
    std::optional<ClusterConfig> cluster;
    std::vector<std::string> warnings;

    /// With its defaults, if no file was read.
    template <class Part>
    [[nodiscard]] const Part& feature() const {
        for (const auto& part : features)
            if (const auto* found = dynamic_cast<const Part*>(part.get())) return *found;
        static const Part defaults{};
        return defaults;
    }
    /// With its defaults, if it has no section. CNI is then on, since its switch is the list of plugins.
    [[nodiscard]] ManagerConfig manager(Manager which) const;
    [[nodiscard]] const Profile* find_profile(std::string_view name) const;
    /// The error names the profiles that there are.
    [[nodiscard]] Result<> check_profile(std::string_view name) const;
    [[nodiscard]] bool snoops_data() const;
    [[nodiscard]] Checks checks_for(const std::string& name) const;
    /// The section with that very name, or else the first whose glob matches.
    [[nodiscard]] const BridgeRule* rule_for_bridge(const std::string& name) const;
    /// Null unless the bridge is to be guarded.
    [[nodiscard]] const BridgeRule* find_bridge(const std::string& name) const;
    /// Whether a [[port]] asks for this interface to be guarded though it is on no bridge. A pattern that
    /// starts with a wildcard does not, since it would take in the host's own uplink.
    [[nodiscard]] bool names_routed_port(const std::string& name) const;
    [[nodiscard]] std::size_t binding_count() const;
};

bool is_glob(std::string_view pattern);
bool matches(const std::string& pattern, const std::string& name);
bool matches_any(const std::vector<std::string>& patterns, const std::string& name);
Result<std::string> parse_interface_name(std::string_view text);
/// The same for what a person writes, where a wildcard is more likely a slip than part of a name.
Result<std::string> parse_one_interface(std::string_view text);
/// Takes a name too.
Result<std::string> parse_interface_glob(std::string_view text);
Result<std::string> parse_path(std::string_view text);
Result<std::string> parse_socket_path(std::string_view text);
Result<HookChoice> parse_hook(std::string_view text);
/// Checks that hosts can have the address, or addresses in the prefix.
Result<Prefix> check_bindable(const Prefix& prefix);
Result<Prefix> parse_bindable(std::string_view text);

/// Each text is a MAC or "any".
Result<AllowedMacs> parse_macs(std::span<const std::string_view> texts);
/// What either allows.
Result<AllowedMacs> merge_macs(AllowedMacs macs, const AllowedMacs& more);

/// The error has a line for each fault: "file:line: key: cause". features/config.hpp has this with every
/// feature.
Result<Config> parse_config(std::string_view content, const std::string& file_name, FeatureConfigs features);

}  // namespace savi

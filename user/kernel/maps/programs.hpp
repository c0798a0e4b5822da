// Loads the BPF programs, on top of the maps that an earlier savid pinned where those still fit.
#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <set>
#include <utility>

#include "kernel/maps/bpf_map.hpp"
#include "net/address.hpp"
#include "util/file_descriptor.hpp"

struct savi_bpf;

namespace savi {

class PortCache;

enum class Program : std::uint8_t { xdp, tc, after_xdp, to_port, from_host };
inline constexpr std::array all_programs{Program::xdp, Program::tc, Program::after_xdp, Program::to_port,
                                         Program::from_host};
enum class ProgramId : std::uint32_t { none = 0 };

// clang-format off
/// A row may add `.pin`, if that differs, and then `.name`, once the name in bpf/maps.h has a version.
#define SAVI_PINNED_MAPS(X)                                                                                \
    X(bindings4) X(bindings6) X(prefixes) X(prefix_index) X(ports) X(port_states) X(counters) X(losses)    \
    X(requests) X(clients) X(host_addresses) X(macs) X(fixed_macs) X(upstream_macs) X(exclusions) X(probed)\
    X(map_e_domains) X(map_e_rules) X(udplite_counts) X(udplite_flows) X(udplite_minimum)                  \
    X(map_e_senders) X(other_senders) X(port_cache, .pin = "summaries") X(punts, .pin = "copies")          \
    X(forwarding) X(refusals) X(vlan_states) X(vlan_macs) X(vlan_counters)
// clang-format on
#define SAVI_MAP_NAME(map, ...) map,
enum class MapName : std::uint8_t { SAVI_PINNED_MAPS(SAVI_MAP_NAME) end };
using MapHandles = std::array<MapHandle, std::to_underlying(MapName::end)>;

/// What an earlier savid left in the pin directory.
class Pins {
public:
    /// A missing directory holds nothing.
    explicit Pins(std::filesystem::path directory);
    static bool are_complete(const std::filesystem::path& directory);

    [[nodiscard]] bool empty() const { return maps_.empty(); }
    /// Interface indexes mean nothing in another network namespace.
    [[nodiscard]] bool of_this_namespace() const { return of_this_namespace_; }
    /// A map that is missing, or of another version, has no descriptor.
    [[nodiscard]] const MapHandles& maps() const { return readable_; }
    [[nodiscard]] bool has(MapName name) const { return maps_.contains(name); }
    /// The interfaces that it guarded, and the names that they had, whatever its version.
    [[nodiscard]] std::set<IfIndex> ports() const;
    [[nodiscard]] std::map<std::string, IfIndex> port_names() const;
    /// From now on the port is taken to have gone.
    void forget_port(IfIndex port) { forgotten_.insert(port); }
    [[nodiscard]] bool has_forgotten(IfIndex port) const { return forgotten_.contains(port); }
    [[nodiscard]] std::map<ProgramId, FileDescriptor> programs() const;
    [[nodiscard]] const std::filesystem::path& directory() const { return directory_; }
    /// Removes savi's pins, and the directory if that empties it.
    [[nodiscard]] Result<> remove() const;

private:
    std::filesystem::path directory_;
    std::map<MapName, FileDescriptor> maps_;
    MapHandles readable_;
    MapHandle ports_;
    std::set<IfIndex> forgotten_;
    bool of_this_namespace_ = false;
};

class Programs {
public:
    /// Nothing is pinned or attached yet, so the earlier programs go on undisturbed.
    static Result<Programs> load(std::size_t capacity, const Pins* earlier = nullptr);
    /// Replaces each pin in one step.
    [[nodiscard]] Result<> pin(const std::filesystem::path& directory) const;

    [[nodiscard]] int fd(Program program) const;
    [[nodiscard]] int fd(MapName name) const { return map(name).fd; }
    [[nodiscard]] const MapHandle& map(MapName name) const { return maps_.at(std::to_underlying(name)); }
    [[nodiscard]] const MapHandles& maps() const { return maps_; }
    [[nodiscard]] ProgramId id(Program program) const { return ids_.at(program); }
    [[nodiscard]] PortCache& port_cache() const { return *port_cache_; }

private:
    Programs() = default;

    std::shared_ptr<savi_bpf> skeleton_;
    std::shared_ptr<PortCache> port_cache_;
    MapHandles maps_;
    std::map<Program, ProgramId> ids_;
};

/// Checks that it is, or would be, on bpffs.
Result<> check_pin_directory(const std::filesystem::path& directory);
/// Checks that, and creates it.
Result<> prepare_pin_directory(const std::filesystem::path& directory);

/// Whether the program is one of savi's, by its name. Needs CAP_SYS_ADMIN, and says no without it.
bool is_savi_program(ProgramId id);

/// What libbpf or the kernel has said since the last call.
std::string take_libbpf_messages();

}  // namespace savi

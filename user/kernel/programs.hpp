// Loads the BPF programs, on top of the maps that an earlier savid pinned where those still fit.
#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <set>

#include "net/address.hpp"
#include "util/file_descriptor.hpp"

struct savi_bpf;

namespace savi {

class PortSummaries;

enum class Program : std::uint8_t { xdp, tc, after_xdp, to_port, from_host };
inline constexpr std::array all_programs{Program::xdp, Program::tc, Program::after_xdp, Program::to_port,
                                         Program::from_host};
enum class ProgramId : std::uint32_t { none = 0 };
enum class MapName : std::uint8_t {
    bindings4,
    bindings6,
    prefixes,
    ports,
    counters,
    requests,
    losses,
    host_addresses,
    map_e_domains,
    map_e_rules,
    udplite_counts,
    udplite_flows,
    udplite_minimum,
    clients,
    macs,
    fixed_macs,
    upstream_macs,
    summaries,
    prefix_index,
    copies
};

/// What an earlier savid left in the pin directory.
class Pins {
public:
    /// A missing directory holds nothing.
    explicit Pins(std::filesystem::path directory);

    [[nodiscard]] bool empty() const { return maps_.empty(); }
    /// Interface indexes mean nothing in another network namespace.
    [[nodiscard]] bool of_this_namespace() const { return of_this_namespace_; }
    [[nodiscard]] bool of_this_layout() const { return of_this_namespace_ && of_this_layout_; }
    /// Negative if the map is missing or this version cannot read it.
    [[nodiscard]] int readable(MapName name) const;
    /// The interfaces that it guarded, whatever the layout.
    [[nodiscard]] std::set<IfIndex> ports() const;
    [[nodiscard]] std::map<ProgramId, FileDescriptor> programs() const;
    [[nodiscard]] const std::filesystem::path& directory() const { return directory_; }
    /// Removes savi's pins, and the directory if that empties it.
    [[nodiscard]] Result<> remove() const;

private:
    std::filesystem::path directory_;
    std::map<MapName, FileDescriptor> maps_;
    bool of_this_namespace_ = false;
    bool of_this_layout_ = false;
};

class Programs {
public:
    /// Nothing is pinned or attached yet, so the earlier programs go on undisturbed.
    static Result<Programs> load(std::size_t capacity, const Pins* earlier = nullptr);
    /// Replaces each pin in one step.
    [[nodiscard]] Result<> pin(const std::filesystem::path& directory) const;

    [[nodiscard]] int fd(Program program) const;
    [[nodiscard]] int fd(MapName name) const;
    [[nodiscard]] ProgramId id(Program program) const { return ids_.at(program); }
    [[nodiscard]] PortSummaries& summaries() const { return *summaries_; }

private:
    Programs() = default;

    std::shared_ptr<savi_bpf> skeleton_;
    std::shared_ptr<PortSummaries> summaries_;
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

// UDP-Lite's endpoints and counters. The kernel counts most of RFC 5097's objects. savi adds what it drops
// before the kernel sees it, and what only the wire shows.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "net/address.hpp"
#include "util/time.hpp"

namespace savi::udplite {

/// Octets from the start of the header. As a minimum, `full` accepts no partial coverage.
enum class Coverage : std::uint16_t { full = 0, header_only = 8 };
enum class Inode : std::uint64_t {};
enum class ProcessId : std::uint32_t { unknown = 0 };

struct Endpoint {
    Inode inode{};
    /// Unset for a socket that takes both families. IPv4-mapped addresses are IPv4 here.
    std::optional<IpAddress> local;
    PortNumber local_port{};
    std::optional<IpAddress> remote;
    PortNumber remote_port{};
    ProcessId process = ProcessId::unknown;
    /// Linux accepts any legal coverage unless the application has set one.
    Coverage min_coverage = Coverage::header_only;
    /// What the kernel has dropped for this socket, for any reason.
    std::uint64_t drops = 0;
    std::uint64_t violations = 0;
};

/// The sockets in the text of /proc/net/udplite or udplite6, without their process and coverage.
std::vector<Endpoint> parse_socket_table(std::string_view text);

struct KernelCounts {
    std::uint64_t in_datagrams = 0;
    std::uint64_t no_ports = 0;
    std::uint64_t in_errors = 0;
    std::uint64_t in_checksum_errors = 0;
    std::uint64_t out_datagrams = 0;
};

/// The sum of both families, from the texts of /proc/net/snmp and snmp6.
KernelCounts parse_kernel_counts(std::string_view snmp, std::string_view snmp6);

/// Datagrams by what the datapath made of them.
struct Tally {
    std::uint64_t full = 0;
    std::uint64_t partial = 0;
    std::uint64_t bad_coverage = 0;
    std::uint64_t bad_checksum = 0;
    std::uint64_t low_coverage = 0;
};

enum class Scope : std::uint8_t { in, out, transit_in, transit_out, dropped, delivered, cut_short };
inline constexpr std::array interface_scopes{Scope::in, Scope::out, Scope::transit_in, Scope::transit_out};
std::string_view to_string(Scope scope);

/// IfIndex::none holds the totals of this host.
using Tallies = std::map<std::pair<IfIndex, Scope>, Tally>;

struct HostCounts {
    std::uint64_t in_datagrams = 0;
    std::uint64_t in_partial = 0;
    std::uint64_t no_ports = 0;
    std::uint64_t in_errors = 0;
    /// With illegal coverage, as RFC 5097 has it.
    std::uint64_t in_bad_checksum = 0;
    std::uint64_t in_bad_coverage = 0;
    std::uint64_t out_datagrams = 0;
    std::uint64_t out_partial = 0;
    /// With legal coverage, as the draft before RFC 5097 has it.
    std::uint64_t in_damaged = 0;
    /// At least that and in_bad_coverage together, also if the kernel has not seen them all.
    std::uint64_t in_all_errors = 0;
};

/// There are no kernel counts where the kernel has no UDP-Lite.
HostCounts host_counts(const std::optional<KernelCounts>& kernel, const Tallies& tallies);

/// Sound datagrams for this host with one partial coverage.
struct Flow {
    IpAddress source;
    PortNumber source_port{};
    IpAddress destination;
    PortNumber destination_port{};
    Coverage coverage{};
    /// By savi, for the configured minimum.
    bool dropped = false;
    std::uint64_t datagrams = 0;
};

class Endpoints {
public:
    /// Takes a new list of the sockets, and gives each flow to the socket that the kernel chose. Returns how
    /// many of the datagrams were delivered.
    std::uint64_t update(std::vector<Endpoint> sockets, const std::vector<Flow>& flows);
    /// In the order of udpliteEndpointTable.
    [[nodiscard]] const std::vector<Endpoint>& all() const { return endpoints_; }

private:
    std::vector<Endpoint> endpoints_;
};

struct Report {
    bool watching = false;
    bool kernel_support = false;
    HostCounts host;
    Tallies tallies;
    std::vector<Endpoint> endpoints;
    Time discontinuity;
};

}  // namespace savi::udplite

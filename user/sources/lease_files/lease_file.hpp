// Files that tell who has which address: those of DHCP servers, tables, and savi's own export.
#pragma once

#include <filesystem>

#include "core/model/binding.hpp"
#include "util/time.hpp"

namespace savi::leases {

inline constexpr std::size_t max_file_mebibytes = 256;
inline constexpr std::size_t max_entries = 2'000'000;
inline constexpr std::size_t max_lines = 20'000'000;
/// The value of "savi_export" in an export.
inline constexpr int export_version = 1;
/// Part of the header of each of Kea's files.
inline constexpr std::string_view kea_columns = ",valid_lifetime,expire,";

enum class Format : std::uint8_t {
    empty,
    dnsmasq,
    kea,
    isc,
    libvirt,
    table,
    savi,
    odhcpd,
    snooping,
    comments
};

std::string_view to_string(Format format);

struct Entry {
    std::size_t line = 0;
    Prefix prefix;
    Method method = Method::dhcp;
    /// None for any MAC in a manual binding, and for an unknown one in a lease.
    std::vector<MacAddress> macs;
    /// The MAC is from the client's DUID, and so may be that of another of its interfaces.
    bool mac_is_guess = false;
    /// Empty if the file does not say.
    std::string port;
    /// Words that may be a host's name, or another machine's port. One is the port only if it is guarded
    /// here.
    std::vector<std::string> names;
    std::optional<Vlan> vlan;
    /// Unset for never.
    std::optional<WallSecond> expires;
    /// Why it is no binding, such as "the lease is released". Otherwise empty.
    std::string ended;
    /// Why it may not mean what it seems to. Otherwise empty.
    std::string_view doubt;
};

struct LeaseFile {
    Format format = Format::empty;
    std::vector<Entry> entries;
    /// The columns of a table that mean nothing here.
    std::vector<std::string> ignored;
    /// The lines that are sound but give no address, each with the reason.
    std::vector<std::pair<std::size_t, std::string>> passed_over;
    /// It is an IPAM's export or a list of hosts, and is not all of one host.
    bool has_several_hosts = false;

    [[nodiscard]] bool is_of_server() const { return format != Format::table && format != Format::savi; }
    /// The server appends to it, so the last entry for an address is the one that counts.
    [[nodiscard]] bool is_journal() const { return format == Format::kea || format == Format::isc; }
};

/// Whether a binding in this state, as savictl names it, is worth carrying to another host.
bool is_exported(std::string_view state);

/// The files in the order in which their server reads them, with those that Kea keeps beside its own.
std::vector<std::filesystem::path> in_servers_order(const std::vector<std::filesystem::path>& files);

/// Recognises the format by the content. One fault refuses the file: the error has lines of "name:line:
/// cause".
Result<LeaseFile> parse_lease_file(std::string_view content, const std::string& name, WallSecond now);

}  // namespace savi::leases

// How savi-agent reads a manager. A reader only looks, and may block.
#pragma once

#include <filesystem>

#include "api/protocol/manager_statement.hpp"
#include "kernel/netlink/interfaces.hpp"
#include "sources/lease_files/lease_file.hpp"

namespace savi::agent {

/// All that a manager knows now.
struct View {
    /// By ID.
    std::map<std::string, StatedGuest> guests;
    /// Those that it has made itself.
    std::set<std::string> bridges;
    /// Of its DHCP servers.
    std::vector<std::filesystem::path> lease_files;
    /// Learned bindings that a guest has brought from its last run. Each has its port.
    std::vector<leases::Entry> carried;
    std::vector<std::string> warnings;
    std::vector<UnguardedNic> unguarded;
    /// False if some guest could not be read, so that one that is missing here may still exist.
    bool whole = true;

    /// `nic` says which NIC it is, and of what kind.
    void add_unguarded(const GuestLabel& guest, std::string_view nic);
};

/// The profile that a guest's metadata names. A text that can be no profile's name asks for none, with a
/// warning.
std::string profile_in(std::string_view text, const GuestLabel& guest, std::vector<std::string>& warnings);

class Reader {
public:
    Reader() = default;
    Reader(const Reader&) = delete;
    Reader& operator=(const Reader&) = delete;
    virtual ~Reader() = default;

    /// It fails if the manager is down, which changes nothing in savid.
    virtual Result<View> read(const Interfaces& interfaces) = 0;
    /// Where a change is worth another look.
    [[nodiscard]] virtual std::vector<std::filesystem::path> directories() const { return {}; }
    /// Readable when the manager has announced a change, or negative. The caller reads it empty.
    [[nodiscard]] virtual int events() const { return -1; }
};

/// In the order of the manager's row in core/manager.hpp.
using Paths = std::vector<std::string>;

std::unique_ptr<Reader> make_libvirt_reader(const Paths& paths, const std::filesystem::path& savid_socket);
std::unique_ptr<Reader> make_docker_reader(const Paths& paths);
std::unique_ptr<Reader> make_podman_reader(const Paths& paths);
std::unique_ptr<Reader> make_cni_reader(const Paths& paths, const std::filesystem::path& savid_socket);
std::unique_ptr<Reader> make_incus_reader(const Paths& paths);
std::unique_ptr<Reader> make_proxmox_reader(const Paths& paths);
std::unique_ptr<Reader> make_lease_reader(const Paths& paths);

/// Gives the NIC its port, and the bridge that this is on.
void place_on(StatedNic& nic, const Interface& port, const Interfaces& interfaces);
/// After that, for a NIC whose manager routes its addresses to the port. savid then needs no section for it.
void route_to(StatedNic& nic, const Interface& port, const Interfaces& interfaces);

/// The address in "192.0.2.10/24", whose length is that of its subnet.
Result<Prefix> parse_host_address(std::string_view text);
/// An address, or a prefix that is routed to a guest. With host bits set, it is only that address.
Result<Prefix> parse_routed(std::string_view text);

}  // namespace savi::agent

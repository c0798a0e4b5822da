// Proxmox VE, from the files of its cluster file system. That announces no changes, so they are polled.
#include <fmt/core.h>

#include "config/config.hpp"
#include "managers/parsed_files.hpp"
#include "managers/proxmox_files.hpp"

namespace savi::agent {
namespace {

using namespace proxmox;

struct GuestKind {
    const char* directory;
    std::string_view port_prefix;
};

constexpr std::array<GuestKind, 2> guest_kinds{{{"qemu-server", "tap"}, {"lxc", "veth"}}};

class ProxmoxReader : public Reader {
public:
    explicit ProxmoxReader(std::filesystem::path root) : root_(std::move(root)) {}

    Result<View> read(const Interfaces& interfaces) override {
        std::error_code ignored;
        if (std::ranges::none_of(guest_kinds, [&](const GuestKind& kind) {
                return std::filesystem::is_directory(root_ / kind.directory, ignored);
            }))
            return Failure(printable(root_.string()) +
                           " has neither qemu-server nor lxc: is pve-cluster running?");
        View view;
        const FirewallFile* cluster = firewalls_.get(root_ / "firewall/cluster.fw", view);
        for (const auto& kind : guest_kinds) {
            auto files = files_in(root_ / kind.directory, ".conf");
            if (!files) return Failure(files.error());
            add_incoming(*files, kind, interfaces);
            for (const auto& file : *files)
                if (parse_number<std::uint32_t>(file.stem().string()))
                    add_guest(view, file, kind, cluster, interfaces);
        }
        guests_.sweep();
        firewalls_.sweep();
        return view;
    }

private:
    /// A guest that migrates in has its ports here while its file is still another node's.
    void add_incoming(std::vector<std::filesystem::path>& files, const GuestKind& kind,
                      const Interfaces& interfaces) const {
        std::set<std::string> missing;
        for (const auto& [index, interface] : interfaces.all()) {
            const std::string_view name = interface.name;
            const auto start = kind.port_prefix.size();
            if (!name.starts_with(kind.port_prefix) || name.find('i', start) == std::string_view::npos)
                continue;
            if (const auto id = name.substr(start, name.find('i', start) - start);
                parse_number<std::uint32_t>(id))
                missing.insert(std::string(id) + ".conf");
        }
        for (const auto& file : files) missing.erase(file.filename());
        if (missing.empty()) return;
        std::error_code ignored;
        for (const auto& node : files_in(root_ / "nodes", "").value_or(std::vector<std::filesystem::path>()))
            for (const auto& name : missing)
                if (std::filesystem::exists(node / kind.directory / name, ignored))
                    files.push_back(node / kind.directory / name);
    }

    /// The names of the ports are the guest's own, so they are stated before they exist.
    static void place(StatedNic& nic, const std::string& own, const std::string& behind_firewall,
                      bool firewall, const Interfaces& interfaces) {
        // A bridge that does not filter VLANs has a sibling for each.
        if (const Interface* bridge = interfaces.find(nic.bridge);
            nic.link_vlan.is_tagged() && bridge != nullptr && bridge->is_bridge() && !bridge->filters_vlans) {
            nic.bridge += "v" + to_string(std::exchange(nic.link_vlan, {}));
            if (!parse_interface_name(nic.bridge)) nic.bridge.clear();
        }
        const Interface* port = interfaces.find(behind_firewall);
        if (const Interface* direct = interfaces.find(own); port == nullptr && direct != nullptr)
            if (const Interface* master = interfaces.find(direct->master);
                master != nullptr && !master->name.starts_with("fwbr"))
                port = direct;
        nic.place = StatedNic::Place::named;
        nic.port = firewall ? behind_firewall : own;
        // The master of an internal port of Open vSwitch is the firewall's bridge.
        const auto bridge = nic.bridge;
        if (port != nullptr) place_on(nic, *port, interfaces);
        if (port != nullptr && port->kind == "openvswitch") nic.bridge = bridge;
    }

    void add_guest(View& view, const std::filesystem::path& file, const GuestKind& kind,
                   const FirewallFile* cluster, const Interfaces& interfaces) {
        const GuestFile* config = guests_.get(file, view);
        if (config == nullptr || config->is_template) return;
        const auto id = file.stem().string();
        const auto rules = root_ / "firewall" / (id + ".fw");
        const FirewallFile* firewall = firewalls_.get(rules, view);
        std::error_code ignored;
        // Without its sets, the guest would lose addresses that it has.
        if (firewall == nullptr && std::filesystem::exists(rules, ignored)) return;
        StatedGuest guest{{id, config->name}, {}};
        const auto& profiles = config->profiles;
        guest.profile = profile_in(profiles.size() == 1 ? *profiles.begin() : "", guest.label, view.warnings);
        if (profiles.size() > 1)
            view.warnings.push_back(printable(file.string()) +
                                    ": its tags name several profiles, so it gets none");
        for (auto [slot, device] : config->devices) {
            if (device.nic.bridge.empty()) continue;  // QEMU's own NAT
            const auto number = std::to_underlying(slot);
            const auto warn = [&](std::string_view cause) {
                view.warnings.push_back(
                    fmt::format("{}: ipfilter-net{}: {}", printable(rules.string()), number, cause));
            };
            if (firewall != nullptr && firewall->filters.contains(slot)) {
                for (const auto& entry : firewall->filters.at(slot)) {
                    const auto prefix = resolve(entry, *firewall, cluster);
                    if (!prefix)
                        warn(prefix.error());
                    else if (!prefix->is_address() && firewall->with_exceptions.contains(slot))
                        warn(to_string(*prefix) +
                             " is left out, since savi cannot apply the set's '!' entries");
                    else
                        device.nic.addresses.push_back(*prefix);
                }
            }
            const Interface* bridge = interfaces.find(device.nic.bridge);
            place(device.nic, fmt::format("{}{}i{}", kind.port_prefix, id, number),
                  bridge != nullptr && bridge->kind == "openvswitch" ? fmt::format("fwln{}o{}", id, number)
                                                                     : fmt::format("fwpr{}p{}", id, number),
                  device.firewall, interfaces);
            guest.nics.push_back(std::move(device.nic));
        }
        view.guests[id] = std::move(guest);
    }

    std::filesystem::path root_;
    ParsedFiles<GuestFile> guests_{parse_guest_file};
    ParsedFiles<FirewallFile> firewalls_{parse_firewall_file};
};

}  // namespace

std::unique_ptr<Reader> make_proxmox_reader(const Paths& paths) {
    return std::make_unique<ProxmoxReader>(paths.at(0));
}

}  // namespace savi::agent

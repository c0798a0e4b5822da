#include "managers/libvirt.hpp"

#include "managers/libvirt_carrier.hpp"

namespace savi::agent {
namespace libvirt {

Result<> Host::add_networks(View& view) {
    bridges_.clear();
    // One that runs counts for more than its definition.
    for (const auto& directory : {run_dir_ / "network", config_dir_ / "qemu/networks"}) {
        const auto files = files_in(directory, ".xml");
        if (!files) return Failure(files.error());
        for (const auto& file : *files) {
            const Network* network = networks_.get(file, view);
            if (network == nullptr || !bridges_.try_emplace(network->name, network->bridge).second ||
                !network->makes_bridge || network->bridge.empty())
                continue;
            view.bridges.insert(network->bridge);
            view.lease_files.push_back(lease_dir_ / (network->bridge + ".status"));
        }
    }
    networks_.sweep();
    return {};
}

bool Host::add_domain(View& view, const Domain& domain, const Interfaces* if_running) const {
    StatedGuest guest{domain.label, {}, profile_in(domain.profile, domain.label, view.warnings)};
    bool has_port = false;
    for (auto [nic, network, target, is_routed] : domain.devices) {
        if (const auto known = bridges_.find(network); nic.bridge.empty() && known != bridges_.end())
            nic.bridge = known->second;
        const Interface* port = if_running != nullptr ? if_running->find(target) : nullptr;
        // A status file outlasts a guest that has died, whose "vnet" or "macvtap" name may be another's by
        // now.
        const auto last_five = [](const MacAddress& mac) { return ByteView(mac.octets).subspan(1); };
        if (port != nullptr &&
            (!(target.starts_with("vnet") || (target.starts_with("macvtap") && !domain.follows_guests_mac)) ||
             std::ranges::equal(last_five(port->mac), last_five(nic.mac)))) {
            place_on(nic, *port, *if_running);
            if (is_routed) route_to(nic, *port, *if_running);
            has_port = true;
        }
        guest.nics.push_back(std::move(nic));
    }
    if (if_running != nullptr)
        for (const auto& nic : domain.unguarded) view.add_unguarded(domain.label, nic);
    std::ranges::copy(domain.warnings, std::back_inserter(view.warnings));
    view.guests[domain.label.id] = std::move(guest);
    return has_port;
}

void add_carried(View& view, const Domain& domain) {
    const auto& nics = view.guests.at(domain.label.id).nics;
    for (const auto& [mac, entry] : domain.learned)
        if (const auto nic = std::ranges::find(nics, mac, &StatedNic::mac);
            nic != nics.end() && !nic->port.empty())
            view.carried.push_back(entry);
}

namespace {

class LibvirtReader : public Reader {
public:
    LibvirtReader(const Paths& paths, const std::filesystem::path& savid_socket)
        : host_(paths), carrier_(host_.run_dir(), savid_socket) {}

    [[nodiscard]] std::vector<std::filesystem::path> directories() const override {
        return {host_.run_dir() / "qemu", host_.run_dir() / "network", host_.config_dir() / "qemu",
                host_.config_dir() / "qemu/networks"};
    }

    Result<View> read(const Interfaces& interfaces) override {
        std::error_code ignored;
        if (!std::filesystem::is_directory(host_.config_dir() / "qemu", ignored) &&
            !std::filesystem::is_directory(host_.run_dir() / "qemu", ignored))
            return Failure("neither " + printable(host_.run_dir().string()) + " nor " +
                           printable(host_.config_dir().string()) +
                           " has a directory qemu: is libvirt installed?");
        View view;
        if (auto added = host_.add_networks(view); !added) return Failure(added.error());
        const auto running = files_in(host_.run_dir() / "qemu", ".xml");
        const auto defined = files_in(host_.config_dir() / "qemu", ".xml");
        if (!running || !defined) return Failure(running ? defined.error() : running.error());

        Carrier::Carried carried;
        std::set<std::string> runs;
        for (const auto& file : *running) {
            const Domain* domain = domains_.get(file, view);
            if (domain == nullptr || !host_.add_domain(view, *domain, &interfaces)) continue;
            const auto run = domain->label.id + domain->run;
            // Later on savid knows better, and the XML follows it.
            if (!known_runs_.contains(run)) add_carried(view, *domain);
            runs.insert(run);
            carried[domain->label.id] = domain->learned;
        }
        for (const auto& file : *defined) {
            // It runs, though its status may be unreadable.
            if (std::ranges::binary_search(*running, host_.run_dir() / "qemu" / file.filename()) &&
                !view.whole)
                continue;
            if (const Domain* domain = domains_.get(file, view);
                domain != nullptr && !view.guests.contains(domain->label.id))
                host_.add_domain(view, *domain, nullptr);
        }
        domains_.sweep();
        known_runs_ = std::move(runs);
        carrier_.set_running(std::move(carried));
        if (auto warning = carrier_.warning(); !warning.empty()) view.warnings.push_back(std::move(warning));
        return view;
    }

private:
    Host host_;
    ParsedFiles<Domain> domains_{parse_domain};
    std::set<std::string> known_runs_;
    Carrier carrier_;
};

}  // namespace
}  // namespace libvirt

std::unique_ptr<Reader> make_libvirt_reader(const Paths& paths, const std::filesystem::path& savid_socket) {
    return std::make_unique<libvirt::LibvirtReader>(paths, savid_socket);
}

}  // namespace savi::agent

// libvirt, from the files that it keeps. They can be read while libvirtd hangs or is down.
#pragma once

#include "managers/libvirt_xml.hpp"
#include "managers/parsed_files.hpp"

namespace savi::agent::libvirt {

class Host {
public:
    explicit Host(const Paths& paths)
        : run_dir_(paths.at(0)), config_dir_(paths.at(1)), lease_dir_(paths.at(2)) {}

    /// Before the domains, which name them.
    Result<> add_networks(View& view);
    /// True if it has a port.
    bool add_domain(View& view, const Domain& domain, const Interfaces* if_running) const;

    [[nodiscard]] const std::filesystem::path& run_dir() const { return run_dir_; }
    [[nodiscard]] const std::filesystem::path& config_dir() const { return config_dir_; }

private:
    std::filesystem::path run_dir_;
    std::filesystem::path config_dir_;
    std::filesystem::path lease_dir_;
    ParsedFiles<Network> networks_{parse_network};
    /// By the name of the network.
    std::map<std::string, std::string> bridges_;
};

/// Adds the learned bindings in its XML, for the ports that the view has of it.
void add_carried(View& view, const Domain& domain);

}  // namespace savi::agent::libvirt

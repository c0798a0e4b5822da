// Keeps a running guest's learned bindings in its live XML, which libvirt takes along when it saves or
// migrates the guest. So no other host needs to know this one.
#pragma once

#include <mutex>
#include <thread>

#include "api/protocol/client.hpp"
#include "managers/libvirt_xml.hpp"

namespace savi::agent::libvirt {

/// It has a thread of its own, since libvirt makes it wait while a guest is busy.
class Carrier {
public:
    /// What the XML of each running guest holds now, by ID.
    using Carried = std::map<std::string, std::vector<CarriedBinding>>;

    Carrier(std::filesystem::path libvirt_directory, std::filesystem::path savid_socket);

    void set_running(Carried carried);
    /// Empty while all is well.
    [[nodiscard]] std::string warning() const;

private:
    void run(const std::stop_token& stop);
    Result<> follow(api::Client& client, const std::stop_token& stop);
    void update(api::Client& client, const std::string& id);
    [[nodiscard]] Result<> write(const std::string& id, const std::vector<CarriedBinding>& bindings) const;

    std::filesystem::path libvirt_directory_;
    std::filesystem::path savid_socket_;
    mutable std::mutex mutex_;
    Carried running_;
    /// When to look at each next.
    std::map<std::string, Time> due_;
    /// Since when, and why, writing has failed.
    std::map<std::string, std::pair<Time, std::string>> failures_;
    std::jthread thread_;
};

}  // namespace savi::agent::libvirt

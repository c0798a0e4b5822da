// Sends leasequeries through this host's stack. The replies are snooped, since a DHCP server or relay on this
// host may have bound their UDP ports.
#pragma once

#include "config/settings.hpp"
#include "core/model.hpp"
#include "core/model/problems.hpp"

namespace savi {

class LeaseQuerier {
public:
    void send(const LeaseQuery& query);
    void add_to(Problems& problems, const Config& config, const Model& model) const;

private:
    /// By server, why the last query could not be sent.
    std::map<IpAddress, std::string> errors_;
};

}  // namespace savi

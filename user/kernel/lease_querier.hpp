// Sends leasequeries through this host's own stack. The answers are snooped, since a DHCP server or relay
// on this host may have the ports that they come to.
#pragma once

#include "api/service.hpp"

namespace savi {

class LeaseQuerier {
public:
    void send(const LeaseQuery& query);
    void add_to(Health& health, const Config& config, const Engine& engine) const;

private:
    /// By server, why the last query could not be sent.
    std::map<IpAddress, std::string> errors_;
};

}  // namespace savi

// A guest that forwards or announces routes must keep off what guests of other hosts have outside the link's
// subnets. It has no claim for those to find, so its host reads their index every few seconds.
#pragma once

#include "cluster/own_claims.hpp"

namespace savi::cluster {

class OffLinkOwners {
public:
    OffLinkOwners(Service& service, OtherHosts& other_hosts, const OwnClaims& own)
        : service_(service), other_hosts_(other_hosts), own_(own) {}

    void advance(Time now);
    /// This host has left the cluster.
    void clear();
    [[nodiscard]] Time next_due() const;
    /// False if the last answer was cut short.
    [[nodiscard]] bool is_complete() const { return is_complete_; }

private:
    [[nodiscard]] std::size_t port_count() const;
    void take(const std::vector<Link>& links, std::string_view answer);

    Service& service_;
    OtherHosts& other_hosts_;
    const OwnClaims& own_;
    Time next_;
    std::size_t known_ports_ = 0;
    bool is_asking_ = false;
    bool is_complete_ = true;
};

}  // namespace savi::cluster

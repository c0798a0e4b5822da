// Keeps the savi-agent running that talks to etcd, and carries its messages. savid itself opens no
// connection.
#pragma once

#include <sys/types.h>

#include <memory>

#include "api/service.hpp"
#include "daemon/event_loop.hpp"

namespace savi {

class ClusterAgent {
public:
    /// `flush` carries out what the other hosts have changed in the model.
    ClusterAgent(Service& service, OtherHosts& other_hosts, EventLoop& loop, std::function<void()> flush);
    ClusterAgent(const ClusterAgent&) = delete;
    ClusterAgent& operator=(const ClusterAgent&) = delete;
    ~ClusterAgent();

    /// At the start and at each reload.
    void follow_config();
    /// After a change that the effects do not show.
    void restate_claims();
    void restate_claims(const std::set<IfIndex>& ports);
    void restate_guest(const std::string& id);
    void note(const Effects& effects);
    void ask(const ClusterQuery& query, const Service::OnClusterAnswer& done);
    void await(const std::vector<MacAddress>& macs, std::function<void()> done);

    /// False in a host that is alone, where it does nothing.
    bool advance(Time now);
    [[nodiscard]] Time next_due() const;
    void add_to(Health& health) const;

private:
    struct Impl;
    std::unique_ptr<Impl> impl_;
};

}  // namespace savi

// Reads and writes the maps in the model's terms.
#pragma once

#include <functional>

#include "core/counters.hpp"
#include "core/effects.hpp"
#include "core/policy.hpp"
#include "kernel/programs.hpp"

namespace savi {

class Maps {
public:
    explicit Maps(const Programs& programs);
    /// Maps that this version cannot read are empty.
    explicit Maps(const Pins& pins);

    /// A port that is there already keeps its room for new MACs.
    [[nodiscard]] Result<> put_port(const Port& port, Snooping snooping, bool hidden_tags,
                                    std::int64_t mac_room = INT32_MAX) const;
    void set_mac_room(IfIndex port, std::int64_t room) const;
    /// Takes the port's counters too, since its index may be given to another interface.
    void erase_port(IfIndex port) const;

    [[nodiscard]] std::map<std::string, IfIndex> port_names() const;

    [[nodiscard]] Result<> put_binding(const Binding& binding,
                                       EtherType bridge_tags = EtherType::customer_vlan) const;
    void erase_binding(const BindingKey& key) const;
    /// Whether the owner has sent from the binding since the last call.
    [[nodiscard]] bool take_usage(const BindingKey& key) const;
    /// In the order of their keys, which spares a search in the table its cache misses. They have no link.
    void for_each_binding(const std::function<void(const Binding&)>& visit) const;

    /// A request that finds the map full is only lost if savid crashes before the reply.
    void put_request(const PendingRequest& request) const;
    void erase_request(const PendingRequest& request) const;
    [[nodiscard]] std::vector<PendingRequest> requests() const;

    /// Sets the ports that hold leases under the identity.
    void put_client(const ClientChange& change, const std::vector<IfIndex>& holders) const;

    /// Beyond the size of the map, an address counts as another host's.
    void set_host_addresses(const std::set<IpAddress>& addresses) const;

    /// Counts a frame that savid has held and then dropped.
    void count_drop(const CounterKey& key, std::size_t length) const;
    [[nodiscard]] Count count(const CounterKey& key) const;
    [[nodiscard]] std::map<CounterKey, Count> counts() const;
    [[nodiscard]] Losses losses() const;

private:
    [[nodiscard]] int fd(MapName name) const { return fds_.at(std::to_underlying(name)); }
    template <class Use>
    auto with_entry(const BindingKey& key, Use use) const;

    std::array<int, std::to_underlying(MapName::copies)> fds_{};
};

}  // namespace savi

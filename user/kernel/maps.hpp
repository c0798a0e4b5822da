// Reads and writes the maps in the model's terms.
#pragma once

#include <functional>

#include "core/counters.hpp"
#include "core/effects.hpp"
#include "core/policy.hpp"
#include "kernel/programs.hpp"
#include "savi_types.h"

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
    /// The visitor must not change the maps.
    void scan_bindings(const std::function<void(const BindingKey&, const savi_binding&)>& visit) const;
    /// Only of the maps that programs use.
    [[nodiscard]] PortSummaries& summaries() const { return *summaries_; }

    /// A request that finds the map full is only lost if savid crashes before the reply.
    void put_request(const PendingRequest& request) const;
    void erase_request(const PendingRequest& request) const;
    [[nodiscard]] std::vector<PendingRequest> requests() const;

    /// Sets the ports that hold leases under the identity.
    void put_client(const ClientChange& change, const std::vector<IfIndex>& holders) const;

    /// Beyond the size of the map, an address counts as another host's.
    void set_host_addresses(const std::set<IpAddress>& addresses) const;

    /// Counts a frame that savid has held and then dropped, or that has passed in monitor mode.
    void count_drop(const CounterKey& key, std::size_t length, bool passed = false) const;
    [[nodiscard]] Count count(const CounterKey& key) const;
    [[nodiscard]] std::map<CounterKey, Count> counts() const;
    [[nodiscard]] Losses losses() const;

private:
    [[nodiscard]] int fd(MapName name) const { return fds_.at(std::to_underlying(name)); }
    [[nodiscard]] Count count_at(const savi_counter_key& key) const;
    template <class Use>
    auto with_entry(const BindingKey& key, Use use) const;

    std::array<int, std::to_underlying(MapName::copies)> fds_{};
    PortSummaries* summaries_ = nullptr;
};

}  // namespace savi

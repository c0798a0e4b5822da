// Reads and writes the maps in the model's terms.
#pragma once

#include <functional>

#include "core/model/audit_row.hpp"
#include "core/model/counters.hpp"
#include "core/model/effects.hpp"
#include "core/model/policy.hpp"
#include "kernel/maps/programs.hpp"
#include "savi_types.h"

namespace savi {

class Maps {
public:
    explicit Maps(const Programs& programs) : maps_(programs.maps()), port_cache_(&programs.port_cache()) {}
    /// Maps that this version cannot read are empty.
    explicit Maps(const Pins& pins) : maps_(pins.maps()) {}

    /// A port that is there already keeps its MAC quota.
    [[nodiscard]] Result<> put_port(const Port& port, Snooping snooping, bool hidden_tags,
                                    std::int64_t mac_quota = INT32_MAX) const;
    /// How many more MACs the port may learn from now on.
    void set_mac_quota(IfIndex port, std::int64_t quota) const;
    /// Erases the port's counters too, since its index may be given to another interface.
    void erase_port(IfIndex port) const;
    /// The quick part of that: the programs then pass all of its frames.
    void stop_filtering(IfIndex port) const;

    [[nodiscard]] Result<> put_binding(const Binding& binding,
                                       EtherType bridge_tags = EtherType::customer_vlan,
                                       bool has_exclusions = false) const;
    void erase_binding(const BindingKey& key) const;
    /// Whether the map that would hold the binding is readable.
    [[nodiscard]] bool covers(const BindingKey& key) const;
    /// Whether the owner has sent from the binding since the last call.
    [[nodiscard]] bool take_usage(const BindingKey& key) const;
    /// The visitor must not change the maps.
    void scan_bindings(const std::function<void(const BindingKey&, const savi_binding&)>& visit) const;
    /// The port cache. Only for the maps of loaded programs.
    [[nodiscard]] PortCache& port_cache() const { return *port_cache_; }

    void put_exclusion(const Exclusion& exclusion) const;
    /// Those for which the map had no room.
    [[nodiscard]] const std::set<Exclusion>& refused_exclusions() const { return refused_exclusions_; }
    void erase_exclusion(const Exclusion& exclusion) const;
    [[nodiscard]] std::vector<Exclusion> exclusions() const;
    /// No source is open in between that was closed before and is closed after.
    void change_forwarding(const std::map<Claim, std::optional<ForwardingRule>>& changes) const;
    [[nodiscard]] std::map<Claim, ForwardingRule> forwarding_rules() const;
    /// Lets the next answers for the address bypass the port's rate limit.
    void expect_answers(const BindingKey& probed) const;

    /// If the map is full, the request is lost only if savid crashes before the reply.
    void put_request(const PendingRequest& request) const;
    void erase_request(const PendingRequest& request) const;
    [[nodiscard]] std::vector<PendingRequest> requests() const;

    /// Sets the ports that hold leases under the identity.
    void put_client(const ClientChange& change, const std::vector<IfIndex>& holders) const;

    /// Addresses that do not fit in the map count as other hosts'.
    void set_host_addresses(const std::set<IpAddress>& addresses) const;

    /// Counts a frame that savid has held and then dropped, or that has passed in monitor mode.
    void count_drop(const CounterKey& key, std::size_t length, bool passed = false) const;
    [[nodiscard]] Count count(const CounterKey& key) const;
    [[nodiscard]] std::map<CounterKey, Count> counts() const;
    /// What the programs have refused since the last call.
    [[nodiscard]] std::vector<RefusedFrames> take_refusals() const;
    [[nodiscard]] Losses losses() const;

private:
    [[nodiscard]] const MapHandle& handle(MapName name) const { return maps_.at(std::to_underlying(name)); }
    [[nodiscard]] std::int64_t mac_grant(IfIndex port, std::int64_t quota) const;
    [[nodiscard]] Count count_at(const savi_counter_key& key) const;
    template <class Use>
    auto with_entry(const BindingKey& key, Use use) const;

    MapHandles maps_;
    PortCache* port_cache_ = nullptr;
    mutable std::set<Exclusion> refused_exclusions_;
};

}  // namespace savi

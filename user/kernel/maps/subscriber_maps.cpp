#include "kernel/maps/subscriber_maps.hpp"

#include <algorithm>

#include "kernel/maps/layout.hpp"

namespace savi {
namespace {

Subscriber subscriber_of(__u32 ifindex, savi_vlan vlan) {
    return {IfIndex{ifindex}, layout::vlan(vlan)};
}

}  // namespace

void SubscriberMaps::count_drop(const VlanCounterKey& key, std::size_t length, bool passed) const {
    auto entry = layout::key(key);
    entry.of_port.by_savid = 1;
    entry.of_port.passed = passed;
    const auto before = counters_.find(entry).value_or(savi_counter{});
    std::ignore = counters_.put(entry, {before.packets + 1, before.octets + length});
}

std::map<VlanCounterKey, Count> SubscriberMaps::counts() const {
    std::map<VlanCounterKey, Count> result;
    counters_.scan([&](const savi_vlan_counter_key& key, const savi_counter& counter) {
        const auto& [ifindex, family, number, by_savid, passed] = key.of_port;
        if (const auto reason = layout::reason(number))
            result[{layout::vlan(key.vlan), {IfIndex{ifindex}, layout::family(family), *reason}}] +=
                {counter.packets, counter.octets, passed * counter.packets, passed * counter.octets};
    });
    return result;
}

void SubscriberMaps::sweep(const Model& model) const {
    const auto now =
        static_cast<__u64>(Duration(std::chrono::steady_clock::now().time_since_epoch()).count());
    std::set<Subscriber> active;
    std::vector<savi_vlan_key> keys;
    states_.scan([&](const savi_vlan_key& key, const savi_port_state& state) {
        keys.push_back(key);
        if (std::ranges::max(state.due_ns) > now) active.insert(subscriber_of(key.ifindex, key.vlan));
    });
    macs_.scan([&](const savi_vlan_key& key, __u32 count) {
        keys.push_back(key);
        if (count != 0) active.insert(subscriber_of(key.ifindex, key.vlan));
    });
    const auto has_gone = [&](const Subscriber& subscriber) {
        const Port* port = model.ports().find(subscriber.port);
        return port == nullptr || !port->has_subscribers() ||
               (!active.contains(subscriber) && model.table().rows_of(subscriber).empty());
    };
    for (const auto& key : keys) {
        if (!has_gone(subscriber_of(key.ifindex, key.vlan))) continue;
        states_.erase(key);
        macs_.erase(key);
    }
    std::vector<savi_vlan_counter_key> gone;
    counters_.scan([&](const savi_vlan_counter_key& key, const savi_counter& /*counter*/) {
        if (has_gone(subscriber_of(key.of_port.ifindex, key.vlan))) gone.push_back(key);
    });
    for (const auto& key : gone) counters_.erase(key);
}

}  // namespace savi

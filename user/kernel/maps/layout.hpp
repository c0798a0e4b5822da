// Converts between the model's types and those in the maps.
#pragma once

#include "core/model/counters.hpp"
#include "core/model/effects.hpp"
#include "core/model/policy.hpp"
#include "savi_types.h"

namespace savi::layout {

savi_ip ip(const IpAddress& address);
savi_key4 key4(const BindingKey& key);
savi_key6 key6(const BindingKey& key);
savi_prefix_key prefix_key(const BindingKey& key);
savi_binding value(const Binding& binding, EtherType bridge_tags, bool has_exclusions = false);
savi_mac_key key(const MacKey& key);
MacKey mac_key(const savi_mac_key& key);
savi_port value(const Port& port, Snooping snooping, bool hidden_tags);
savi_forwarding_rule value(const ForwardingRule& rule);
ForwardingRule forwarding_rule(const savi_forwarding_rule& value);
savi_counter_key key(const CounterKey& key);
savi_vlan_counter_key key(const VlanCounterKey& counter);
savi_request_key key(const PendingRequest& request);
savi_request value(const PendingRequest& request);

/// The method is not part of a key in the maps, and comes back as manual.
BindingKey binding_key(const savi_key4& key);
BindingKey binding_key(const savi_key6& key);
BindingKey binding_key(const savi_prefix_key& key);
Method method(const savi_binding& value);
Binding binding(const BindingKey& key, const savi_binding& value);
PendingRequest request(const savi_request_key& key, const savi_request& value);
Vlan vlan(savi_vlan ids);
std::optional<Family> family(savi_family number);
/// Nothing for a pass, or for a reason that only a later version knows.
std::optional<DropReason> reason(savi_reason number);
Time time(__u64 nanoseconds);

}  // namespace savi::layout

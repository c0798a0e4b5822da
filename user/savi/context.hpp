// What the state machines share, and the steps that they all take.
#pragma once

#include <functional>

#include "net/expiring_map.hpp"
#include "savi/binding_table.hpp"
#include "savi/effects.hpp"
#include "savi/policy.hpp"

namespace savi {

/// Whether the owner has sent from this binding since the last call.
using TakeUsage = std::function<bool(const Binding&)>;

struct Context {
    Policy policy;
    Ports ports;
    BindingTable table;
    Effects effects;
    TakeUsage take_usage;
    std::size_t parked_manual = 0;
    /// When usage was last taken and found, for as long as a probe lasts.
    ExpiringMap<BindingKey, Time> found_used;

    /// The rows in the table, and the manual ones that will return with their ports.
    [[nodiscard]] std::size_t room_taken() const;

    /// Change the table, and note what the datapath and the store must follow.
    void put(const Binding& binding);
    void erase(BindingKey key);
    /// Tells the history that a row begins or ends, if it is in force.
    void note_holding(const Binding& binding, bool ended);
    [[nodiscard]] NamedBinding named(const Binding& binding) const;

    [[nodiscard]] const MethodPolicy& policy_of(const BindingKey& key) const;
    [[nodiscard]] MacAddress own_mac(const Link& link) const;

    /// Starts to wait for a sign of life from the owner, and tells whether one has come. Several may wait at
    /// once.
    void await_owner(const Binding& binding, Time now);
    bool has_answered(const Binding& binding, Time since, Time now);

    void send_inward(const Link& link, const Frame& frame);
    /// Inward, and to this host, which may be the router or hold anycast and proxied addresses.
    void ask_inward(const Link& link, const Frame& frame);
    /// Addressed to the anchor's MAC, so that another host behind the same port is not disturbed.
    void send_to(const Anchor& anchor, Frame frame);
    void notify(Trouble trouble, const Binding& about, std::string_view cause);
};

/// Whether a row belongs in the store.
bool is_durable(const Binding& binding);

}  // namespace savi

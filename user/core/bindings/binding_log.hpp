// Applies and logs each change to the binding table. Only the arbiter changes rows.
#pragma once

#include "core/bindings/binding_table.hpp"
#include "core/guests/guest_table.hpp"
#include "core/probe/held_frames.hpp"

namespace savi {

struct BindingLogUses {
    const Ports& ports_;
    const GuestTable& guests_;
    BindingTable& table_;
    MacTable& macs_;
    StaleMacs& stale_;
    HeldFrames& held_;
    Effects& effects_;
};

class BindingLog : BindingLogUses {
public:
    explicit BindingLog(const BindingLogUses& uses) : BindingLogUses(uses) {}

    /// Startup ends with a full sync, so new rows are not logged until then.
    bool is_starting = false;

    /// Logs that a dormant row was added or removed.
    void add_dormant(const NamedBinding& row) { add({.after = LoggedBinding{row, {}, true}}); }
    void remove_dormant(const NamedBinding& row) { add({.before = LoggedBinding{row, {}, true}}); }
    void add(BindingChange change) { effects_.log.emplace_back(std::move(change)); }
    void add(const Port& port, EventKind kind);

    [[nodiscard]] LoggedBinding named(const Binding& binding) const;
    /// Whether a DHCPv4 lease is used from this MAC, which is not its chaddr.
    [[nodiscard]] bool is_second_mac(ClientId mac) const { return second_macs_.contains(mac); }

private:
    friend class Arbiter;

    void put(const Binding& binding);
    /// With `dormant`, the row leaves the table but stays in the store.
    void erase(BindingKey key, const NamedBinding* dormant = nullptr);
    void count_macs(const Binding& binding, Transition transition);
    void count_identities(const Binding& binding, Transition transition);

    std::multiset<ClientId> second_macs_;
};

}  // namespace savi

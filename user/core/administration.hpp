// The engine's interface for the operator, the managers and the store.
#pragma once

#include "core/model.hpp"

namespace savi {

class Administration : public Model {
public:
    using Model::Model;

    void set_policy(Policy policy);
    void set_send_identity(send::Identity identity) { parts_.checks.set_identity(std::move(identity)); }
    /// During a reload the table has both old and new bindings, so MAC quotas evict nothing.
    void begin_reload() { parts_.mac_owners.suspend_trimming(); }
    void end_reload() { parts_.mac_owners.resume_trimming(); }

    /// Replaces the declaration with the guest's ID. A guest with no NICs removes it.
    void declare(Guest guest, Time now);
    /// Replaces the bindings of the guest, which need not have a NIC now.
    void set_guest_bindings(const std::string& id, std::vector<GuestBinding> bindings, Time now);
    /// After a source that outranks declarations has stated the port's bindings.
    void restate_guests(IfIndex port, Time now) { parts_.guest_tracker.restate(port, now); }
    /// What the file or savictl has given this port name is for its present guest, or else the next.
    void hand_over(PortNote::Kind kind, const std::string& port) { parts_.port_users.hand_over(kind, port); }
    void hand_back(const PortNote& note) { parts_.port_users.hand_back(note); }

    /// The binding's port must exist.
    void put_manual(Binding binding) { parts_.arbiter.install_manual(std::move(binding)); }
    /// A lease that a manual binding has displaced returns when that goes.
    void remove(const BindingKey& key);
    bool remove_dormant(const DormantBindings::Key& key) { return parts_.dormant.discard(key); }
    /// The changes since the effects were last taken.
    [[nodiscard]] std::span<const LogEntry> log() const { return parts_.effects.log; }

    /// Startup ends with a full sync, so new rows are not logged until the effects are next taken.
    void begin_start() { parts_.log.is_starting = true; }
    /// These three come before any port is put.
    void restore(Guest guest, const Renames& renames, Time now) {
        parts_.guest_tracker.restore(std::move(guest), renames, now);
    }
    void restore(const std::vector<PortNote>& notes, const Renames& renames);
    void restore(std::vector<LearnedPrefix> prefixes, Time now) {
        parts_.facts.restore(std::move(prefixes), now);
    }
    /// Restores a binding now if its port exists, or else when the port appears.
    void restore(NamedBinding row, Time now);
    void restore(const PendingRequest& request);
    void restore(ForwardingRules::Rules rules) { parts_.forwarding.restore(std::move(rules)); }

private:
    template <class Change>
    void change_guest(const std::string& id, Change change);
    void return_displaced(const Claim& claim);
};

}  // namespace savi

// Keeps the model's ports in step with the interfaces and the settings.
#pragma once

#include "core/topology.hpp"
#include "kernel/attach/attacher.hpp"
#include "ports/kinds/port_kind.hpp"
#include "ports/uplinks.hpp"

namespace savi {

class PortReconciler {
public:
    /// Called when a port is new, renamed, moved or reconfigured, so that sources can state its bindings.
    using OnPortReady = std::function<void(const Port&, bool is_new)>;

    PortReconciler(const Settings& settings, Topology& topology, const Interfaces& interfaces,
                   Attacher& attacher, OnPortReady on_ready)
        : settings_(settings),
          topology_(topology),
          interfaces_(interfaces),
          attacher_(attacher),
          on_ready_(std::move(on_ready)) {}

    /// Comes before update_model. A new interface inherits nothing from an earlier one that had its index.
    void release_replaced(const std::set<IfIndex>& created);
    /// These update the model and detach from released ports. The attacher starts filtering later, once the
    /// bindings are in the maps, so no guest is filtered without its bindings.
    void update_model(const std::set<IfIndex>& changed);
    void update_model_fully();
    /// For the ports that these settings of ports and guests apply to, which it returns.
    std::set<IfIndex> update_model_for(const Overrides& changes);
    /// A manager's declaration makes a routed port guarded, and its end releases the port.
    void follow_declarations(std::span<const Guest> guests);
    /// Resolves anew the settings of the ports whose guests have changed.
    void follow_guests();

    /// The old and new names of the ports that update_model is about to find renamed.
    [[nodiscard]] Renames pending_renames(const std::set<IfIndex>& changed) const;
    /// Releases the interfaces that an earlier savid guarded and this one does not.
    void release_others(const std::set<IfIndex>& earlier);

    void add_to(Problems& problems) const;

private:
    enum class Cause : std::uint8_t { interface, settings };

    [[nodiscard]] PortContext context() const { return {interfaces_, settings_, &topology_.guests()}; }
    /// Also the ports that depend on it: its link's own, and all of a bridge that gains or loses a trunk.
    void update_port(IfIndex index, Cause cause);
    void put_port(IfIndex index, const std::optional<Port>& wanted, Cause cause);
    /// Returns the bridges that have gained their first trunk of subscribers, or lost their last.
    std::set<IfIndex> note_trunk(IfIndex index, const std::optional<Port>& wanted);
    [[nodiscard]] bool has_trunk(IfIndex bridge) const;
    void add_unguarded_to(Problems& problems, const Interface& interface) const;
    /// Adds what only the model knows, and resolves the policy for that.
    void complete(Port& port, const Interface& interface, Cause cause) const;
    void find_peer_mac(Port& port, const Interface& interface, Cause cause) const;
    /// True if the set of names in quarantine has changed.
    bool note_quarantines(const Overrides& changes);
    [[nodiscard]] std::string quarantined_as(const Port& port) const;
    void add_terms_to(Problems& problems) const;
    void add_open_quarantine_to(Problems& problems, const Guest& guest) const;
    void add_guests_to(Problems& problems) const;
    void add_interfaces_to(Problems& problems) const;
    void release(IfIndex index);

    const Settings& settings_;
    Topology& topology_;
    const Interfaces& interfaces_;
    Attacher& attacher_;
    OnPortReady on_ready_;
    Uplinks uplinks_{settings_, topology_, interfaces_};
    /// Each bridge as it was when its members were last updated.
    std::map<IfIndex, Interface> bridges_;
    /// Each trunk of subscribers, with its bridge.
    std::map<IfIndex, IfIndex> trunks_;
    /// The routed ports that no [[port]] section names.
    std::set<IfIndex> routed_by_managers_;
    std::set<std::string> quarantined_names_;
    HookChoice hook_ = HookChoice::automatic;
};

}  // namespace savi

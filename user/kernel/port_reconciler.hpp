// Keeps the model's ports in step with the interfaces and the settings.
#pragma once

#include "kernel/attacher.hpp"

namespace savi {

class PortReconciler {
public:
    /// The port has new settings, or is new: to the model, or by its name or link. Sources state its bindings
    /// then.
    using OnPortReady = std::function<void(const Port&, bool is_new)>;

    PortReconciler(const Settings& settings, Engine& engine, const Interfaces& interfaces, Attacher& attacher,
                   OnPortReady on_ready)
        : settings_(settings),
          engine_(engine),
          interfaces_(interfaces),
          attacher_(attacher),
          on_ready_(std::move(on_ready)) {}

    /// These change the model, and stop the filtering that is to end. The attacher starts the filtering that
    /// is to begin once the model's bindings are in the maps. So no guest is judged without its bindings.
    void update_model(const std::set<IfIndex>& changed);
    void update_model_fully();
    /// Resolves anew the settings of the ports whose guests have changed.
    void follow_guests();

    /// The old and new names of the ports that update_model is about to find renamed.
    [[nodiscard]] Renames pending_renames(const std::set<IfIndex>& changed) const;
    /// Frees those interfaces of an earlier savid that are no longer guarded.
    void release_others(const std::set<IfIndex>& earlier);

    void add_to(Health& health) const;

private:
    enum class Cause : std::uint8_t { interface, settings };

    void update_port(IfIndex index, Cause cause);
    void find_peer_mac(Port& port, const Interface& interface, Cause cause) const;
    void add_guests_to(Health& health) const;
    void add_interfaces_to(Health& health) const;
    void release(IfIndex index);

    const Settings& settings_;
    Engine& engine_;
    const Interfaces& interfaces_;
    Attacher& attacher_;
    OnPortReady on_ready_;
    /// As they were when their members were last updated.
    std::map<IfIndex, Interface> bridges_;
    HookChoice hook_ = HookChoice::automatic;
};

}  // namespace savi

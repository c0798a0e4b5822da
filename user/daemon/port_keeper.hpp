// Keeps the model's ports in step with the interfaces and the settings.
#pragma once

#include "daemon/attacher.hpp"

namespace savi {

class PortKeeper {
public:
    PortKeeper(const Settings& settings, Engine& engine, const Interfaces& interfaces, Attacher& attacher)
        : settings_(settings), engine_(engine), interfaces_(interfaces), attacher_(attacher) {}

    /// These change the model, and stop the filtering that is to end. The attacher starts the filtering that
    /// is to begin once the model's bindings are in the maps. So no guest is judged without its bindings.
    void update_model(const std::set<IfIndex>& changed);
    void update_model_fully();

    /// The old and new names of the ports that update_model is about to find renamed.
    [[nodiscard]] std::vector<std::pair<std::string, std::string>> pending_renames(
        const std::set<IfIndex>& changed) const;
    /// Frees those interfaces of an earlier savid that are no longer guarded.
    void release_others(const std::set<IfIndex>& earlier);

    void add_to(Health& health) const;

private:
    enum class Cause : std::uint8_t { interface, settings };

    void update_port(IfIndex index, Cause cause);
    void add_interfaces_to(Health& health) const;
    void install_file_bindings(const Port& port);
    void release(IfIndex index);

    const Settings& settings_;
    Engine& engine_;
    const Interfaces& interfaces_;
    Attacher& attacher_;
    /// As they were when their members were last updated.
    std::map<IfIndex, Interface> bridges_;
    HookChoice hook_ = HookChoice::automatic;
};

}  // namespace savi

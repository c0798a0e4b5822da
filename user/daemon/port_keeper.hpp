// Keeps the model's ports, and the programs on them, in step with the interfaces and the settings.
#pragma once

#include "datapath/hooks.hpp"
#include "datapath/maps.hpp"
#include "settings/service.hpp"

namespace savi {

class PortKeeper {
public:
    PortKeeper(const Settings& settings, Engine& engine, const Interfaces& interfaces, const Maps& maps,
               const Hooks& hooks)
        : settings_(settings), engine_(engine), interfaces_(interfaces), maps_(maps), hooks_(hooks) {}

    /// The first step changes the model, and stops the filtering that is to end. Once the model's bindings
    /// are in the maps, the second step starts the filtering that is to begin. So no guest is judged without
    /// its bindings.
    void update_model(const std::set<IfIndex>& changed);
    void update_model_fully();
    /// A kernel that waits for each change to tcx can take long, so this may leave a backlog for the next
    /// call.
    void attach();
    [[nodiscard]] bool has_backlog() const { return !to_attach_.empty(); }
    /// Looks at some of the ports, in turn, for changes that the kernel does not announce.
    void advance(Time now);
    [[nodiscard]] Time next_due() const;

    /// The old and new names of the ports that update_model is about to find renamed.
    [[nodiscard]] std::vector<std::pair<std::string, std::string>> pending_renames(
        const std::set<IfIndex>& changed) const;
    /// A tagged frame or binding shows that the port needs a hook which sees every tag.
    void saw_tag(IfIndex port);
    /// Frees those interfaces of an earlier savid that are no longer guarded.
    void release_others(const std::set<IfIndex>& earlier);
    /// Queues the interfaces that could not be attached for another try.
    void retry_failed();
    void detach_all(const std::function<void()>& after_each);

    [[nodiscard]] Attachment attachment(IfIndex port) const;
    [[nodiscard]] bool has_failures() const;
    void add_to(Health& health) const;

private:
    struct Guard {
        Attachment attachment;
        std::string error;
        bool carries_tags = false;
        std::pair<Role, Checks> attached_as;
    };

    void update_port(IfIndex index, bool settings_changed);
    void attach(IfIndex index);
    [[nodiscard]] std::vector<IfIndex> take_turn(IfIndex& last, std::size_t count) const;
    void add_guards_to(Health& health) const;
    void install_file_bindings(const Port& port);
    void release(IfIndex index);
    [[nodiscard]] Result<> publish(const Port& port) const;

    const Settings& settings_;
    Engine& engine_;
    const Interfaces& interfaces_;
    const Maps& maps_;
    const Hooks& hooks_;
    std::map<IfIndex, Guard> guards_;
    std::set<IfIndex> to_publish_;
    std::set<IfIndex> to_attach_;
    /// As they were when their members were last updated.
    std::map<IfIndex, Interface> bridges_;
    bool had_backlog_ = false;
    Time next_inspection_;
    IfIndex last_tcx_inspected_ = IfIndex::none;
    IfIndex last_xdp_inspected_ = IfIndex::none;
    HookChoice hook_ = HookChoice::automatic;
};

}  // namespace savi

// Keeps the programs on every port of the model, whatever other tools do to the hooks.
#pragma once

#include <variant>

#include "api/service.hpp"
#include "kernel/bridge_rules.hpp"
#include "kernel/frame_sender.hpp"
#include "kernel/hooks.hpp"
#include "kernel/maps.hpp"

namespace savi {

class Attacher {
public:
    /// A port that was there before savid came to it has been set up by its manager.
    enum class Arrival : std::uint8_t { was_there, is_new };

    Attacher(const Config& config, const Engine& engine, const Interfaces& interfaces, const Maps& maps,
             const Hooks& hooks)
        : config_(config), engine_(engine), interfaces_(interfaces), maps_(maps), hooks_(hooks) {}

    /// Notes that a port of the model is new or has changed. The kernel hears of it in attach().
    void update(const Port& port, Arrival arrival);
    /// Writes the port's entry at once.
    [[nodiscard]] Result<> publish(const Port& port) const;
    /// Has attach() look at the hooks of a port again.
    void recheck(IfIndex port);
    /// A tagged frame or binding shows that the port needs a hook which sees every tag.
    void saw_tag(IfIndex port);
    void release(IfIndex port);

    /// A kernel that waits for each change to tcx can take long, so this may leave a backlog for the next
    /// call.
    void attach();
    /// Ahead of the backlog, if the port is still open.
    void attach_now(IfIndex port);
    [[nodiscard]] bool has_backlog() const { return !to_attach_.empty(); }
    [[nodiscard]] bool has_open_ports() const { return count_open() != 0; }
    /// Tries failed ports again, ends the wait for managers, and looks for changes that the kernel does not
    /// announce.
    void advance(Time now);
    [[nodiscard]] Time next_due() const;
    void detach_all(const std::function<void()>& after_each);

    [[nodiscard]] Attachment attachment(IfIndex port) const;
    /// How a frame of savid gets into the port: unset for directly, and a failure if there is no way.
    [[nodiscard]] Result<std::optional<Detour>> way_into(IfIndex port) const;
    void add_to(Health& health) const;

private:
    struct Guard {
        Attachment attachment;
        std::string error;
        bool carries_tags = false;
        bool expects_manager = false;
        std::pair<Role, Checks> attached_as;
        Mtu attached_at{};
    };

    [[nodiscard]] std::optional<AttachRequest> request_for(IfIndex index) const;
    [[nodiscard]] std::vector<IfIndex> backlog_in_order() const;
    [[nodiscard]] bool tcx_is_slow() const;
    /// Of the backlog, those that have no filter of this savid yet.
    [[nodiscard]] std::size_t count_open() const;
    void attach(IfIndex index);
    void cover_backlog();
    void note_attached(const AttachRequest& request, const AttachResult& attached);
    void update_rules(IfIndex index);
    void inspect();
    [[nodiscard]] std::vector<IfIndex> take_turn(IfIndex& last, std::size_t count) const;
    void add_port_to(Health& health, const Port& port, const Guard& guard) const;

    const Config& config_;
    const Engine& engine_;
    const Interfaces& interfaces_;
    const Maps& maps_;
    const Hooks& hooks_;
    BridgeRules rules_{config_.instance.pin_dir};
    /// Until then the table of an earlier savid stays.
    bool rules_are_whole_ = false;
    std::map<IfIndex, Guard> guards_;
    std::set<IfIndex> to_publish_;
    std::set<IfIndex> to_attach_;
    /// Those of the backlog that are open, as far as this savid knows.
    std::set<IfIndex> to_cover_;
    ExpiringMap<IfIndex, std::monostate> waiting_for_manager_;
    ExpiringMap<IfIndex, std::monostate> to_retry_;
    bool had_backlog_ = false;
    bool has_covered_ = false;
    std::size_t slow_in_a_row_ = 0;
    Time paused_until_;
    Time next_inspection_;
    Time next_tag_check_;
    IfIndex last_tcx_inspected_ = IfIndex::none;
    IfIndex last_xdp_inspected_ = IfIndex::none;
};

}  // namespace savi

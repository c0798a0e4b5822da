// Keeps the programs on every port of the model, whatever other tools do to the hooks.
#pragma once

#include <variant>

#include "config/attachment.hpp"
#include "config/settings.hpp"
#include "core/model.hpp"
#include "core/model/problems.hpp"
#include "kernel/attach/bridge_rules.hpp"
#include "kernel/attach/hooks.hpp"
#include "kernel/maps/maps.hpp"
#include "kernel/packet/frame_sender.hpp"

namespace savi {

class Attacher {
public:
    /// A port that existed before savid started or reloaded has already been set up by its manager.
    enum class Arrival : std::uint8_t { was_there, is_new };

    Attacher(const Config& config, const Model& model, const Interfaces& interfaces, const Maps& maps,
             const Hooks& hooks)
        : config_(config), model_(model), interfaces_(interfaces), maps_(maps), hooks_(hooks) {}

    /// Queues a new or changed port for attach().
    void update(const Port& port, Arrival arrival);
    /// Writes the port's map entry at once.
    [[nodiscard]] Result<> publish(const Port& port) const;
    /// Has attach() look at the hooks of a port again.
    void recheck(IfIndex port);
    /// A tagged frame or binding shows that the port needs a hook which sees every tag.
    void saw_tag(IfIndex port);
    void release(IfIndex port);
    /// Ends the filtering at once, and leaves the programs for later calls of attach(), since some kernels
    /// are slow to remove them.
    void release_later(IfIndex port);
    void finish_releases(const std::function<void()>& after_each);

    /// May leave a backlog for the next call, since some kernels are slow to change tcx.
    void attach();
    /// Attaches ahead of the backlog, if the port is still unguarded.
    void attach_now(IfIndex port);
    [[nodiscard]] bool has_backlog() const { return !to_attach_.empty(); }
    [[nodiscard]] bool has_open_ports() const { return count_open() != 0; }
    /// Retries failed ports, ends waits for managers, and polls for unannounced hook changes.
    void advance(Time now);
    [[nodiscard]] Time next_due() const;
    void detach_all(const std::function<void()>& after_each);

    [[nodiscard]] Attachment attachment(IfIndex port) const;
    /// How savid injects a frame into the port: unset for directly, and a failure if there is no way.
    [[nodiscard]] Result<std::optional<Detour>> way_into(IfIndex port) const;
    void add_to(Problems& problems) const;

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
    /// Counts the backlog's ports that have no filter from this savid yet.
    [[nodiscard]] std::size_t count_open() const;
    void attach(IfIndex index);
    void cover_backlog();
    void forget(IfIndex port);
    void release_some();
    void note_attached(const AttachRequest& request, const AttachResult& attached);
    void update_rules(IfIndex index);
    void inspect();
    [[nodiscard]] std::vector<IfIndex> take_turn(IfIndex& last, std::size_t count) const;
    void add_port_to(Problems& problems, const Port& port, const Guard& guard) const;

    const Config& config_;
    const Model& model_;
    const Interfaces& interfaces_;
    const Maps& maps_;
    const Hooks& hooks_;
    BridgeRules rules_{config_.instance.pin_dir};
    /// Until true, an earlier savid's nftables table stays.
    bool rules_are_whole_ = false;
    std::map<IfIndex, Guard> guards_;
    std::set<IfIndex> to_publish_;
    std::set<IfIndex> to_attach_;
    std::set<IfIndex> to_release_;
    /// The backlog's ports that are unguarded, as far as this savid knows.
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

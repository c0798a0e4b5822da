// The model's counterpart in the kernel: the programs, their maps, the ports that they run on, and the frames
// that savid gets and sends.
#pragma once

#include "core/engine.hpp"
#include "core/explain/drop_log.hpp"
#include "kernel/maps/mac_maps.hpp"
#include "kernel/maps/subscriber_maps.hpp"
#include "kernel/packet/event_ring.hpp"
#include "kernel/packet/lease_querier.hpp"
#include "kernel/packet/reply_fragments.hpp"
#include "ports/ovs/ovs_follower.hpp"
#include "ports/port_reconciler.hpp"

namespace savi {

class Datapath {
public:
    /// What is opened before anything changes, so that a failed start leaves the earlier savid's filters
    /// alone.
    struct Resources {
        Programs programs;
        OwnPrograms own_programs;
        Interfaces interfaces;
        FrameSender sender;
        std::unique_ptr<EventRing> ring;
        /// The ports of the earlier savid whose indexes other interfaces may have now, with their old names.
        std::map<IfIndex, std::string> replaced;
    };

    struct Listeners {
        PortReconciler::OnPortReady on_port_ready;
        std::function<void(const Binding&, std::string_view cause)> on_map_error;
        /// It may add to the sample of a frame that the programs have dropped.
        std::function<void(const PacketEvent&, const Port&, DropSample&)> on_sample;
        /// For a frame that savid has refused, or knows more about than the programs' count of it says.
        std::function<void(const RefusedFrames&)> on_refused;
    };

    static Result<Resources> open(const Config& config, Pins& earlier);
    Datapath(Resources resources, const Settings& settings, Engine& engine, Listeners listeners);

    // The steps of a start, in their order. follow_addresses and follow_settings come after the first.
    [[nodiscard]] Renames renames_since(const Pins& earlier) const;
    /// Unties a stored guest from the interfaces that may be others by now.
    void forget_replaced_ports(Guest& guest) const;
    /// Gives the model the bindings and requests that have survived, in the database or in the maps.
    Result<> restore(std::deque<NamedBinding> stored, const Pins& earlier);
    /// New maps are whole before they are pinned, and pinned before any program reads them.
    void fill_maps(const Pins& earlier);
    Result<> pin_and_attach(const Pins& earlier);

    void follow_settings();
    void follow_declarations(std::span<const Guest> guests) { reconciler_.follow_declarations(guests); }
    std::set<IfIndex> follow_settings_of(const Overrides& changes) {
        return reconciler_.update_model_for(changes);
    }
    void follow_guests() { reconciler_.follow_guests(); }
    /// Hosts that have been quiet since savi came to their bridge own their MACs too.
    void adopt_forwarding_tables();
    void follow_addresses();
    /// What netlink and Open vSwitch have announced.
    InterfaceChanges poll_interfaces();
    /// Readable when that has work.
    [[nodiscard]] std::array<int, 2> interface_sources() const {
        return {kernel_.interfaces.fd(), ovs_.fd()};
    }
    /// Comes before renames_in and follow.
    void release_replaced(const InterfaceChanges& changes);
    [[nodiscard]] Renames renames_in(const InterfaceChanges& changes) const {
        return reconciler_.pending_renames(changes.interfaces);
    }
    void follow(const InterfaceChanges& changes);

    /// Hands the model a frame that no feature has taken.
    std::optional<Alert> learn(const PacketEvent& event, const Port& port);
    /// The maps first, and then the frames.
    void carry_out(Effects& effects);
    /// The model's bindings must be in the maps.
    void attach();
    /// As Service::guard_now.
    Result<> attach_now(const std::string& name);
    [[nodiscard]] bool has_open_ports() const { return attacher_.has_open_ports(); }
    void advance(Time now);
    [[nodiscard]] Time next_due() const {
        return std::min({attacher_.next_due(), next_refresh_, ovs_.next_due()});
    }
    /// What a second reading of the interfaces has found, if one was due.
    std::optional<InterfaceChanges> refresh_interfaces(Time now);
    Result<> detach(const std::function<void()>& after_each_port);
    /// Leaves the hooks and the pins as the next savid expects them.
    void finish();

    [[nodiscard]] const Programs& programs() const { return kernel_.programs; }
    [[nodiscard]] const Maps& maps() const { return maps_; }
    [[nodiscard]] const MacMaps& mac_maps() const { return mac_maps_; }
    [[nodiscard]] const SubscriberMaps& subscriber_maps() const { return subscriber_maps_; }
    [[nodiscard]] EventRing& ring() const { return *kernel_.ring; }
    [[nodiscard]] Attachment attachment(IfIndex port) const { return attacher_.attachment(port); }
    [[nodiscard]] const DropLog& drop_log() const { return drop_log_; }
    void add_to(Problems& problems) const;

private:
    void write_maps(const Effects& effects);
    void adopt_macs();
    void follow_gateway();
    void restore_pins();
    void schedule_refresh();
    [[nodiscard]] bool send(Transmission transmission) const;
    void count_drop(const HeldFrame& held);
    void add_sample(IfIndex port, DropSample sample);

    Resources kernel_;
    const Settings& settings_;
    Engine& engine_;
    Listeners listeners_;
    Maps maps_{kernel_.programs};
    MacMaps mac_maps_{kernel_.programs};
    SubscriberMaps subscriber_maps_{kernel_.programs};
    OvsFollower ovs_{kernel_.interfaces, ovs_note_of(settings_.config.instance.socket)};
    Hooks hooks_{kernel_.programs, kernel_.own_programs, settings_.config.instance.use_tcx};
    Attacher attacher_{settings_.config, engine_, kernel_.interfaces, maps_, hooks_};
    PortReconciler reconciler_{settings_, engine_.topology, kernel_.interfaces, attacher_,
                               listeners_.on_port_ready};
    LeaseQuerier querier_;
    ReplyFragments fragments_;
    DropLog drop_log_;
    /// Until when a punt with this index came from an earlier interface.
    std::map<IfIndex, Time> replaced_at_;
    Time next_refresh_ = never;
    Time next_check_;
    Time next_sweep_;
    /// The bridges whose forwarding tables have been read.
    std::set<IfIndex> adopted_bridges_;
    /// As it was when the map of MACs was last read.
    std::uint64_t lost_punts_ = 0;
    bool mac_map_was_full_ = false;
    bool is_pinned_ = false;
    std::string pin_error_;
    /// On a pin directory that had to be made anew.
    FileDescriptor pin_lock_;
};

}  // namespace savi

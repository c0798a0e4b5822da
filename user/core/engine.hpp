// The whole SAVI model behind one door. Events and the time go in, and effects come out.
#pragma once

#include "core/cut_off_ports.hpp"
#include "core/guest_tracker.hpp"
#include "core/held_frames.hpp"
#include "core/mac_guard.hpp"
#include "core/methods/client_screening.hpp"
#include "core/methods/data_snooping.hpp"
#include "core/methods/first_come.hpp"
#include "core/methods/lease_mover.hpp"
#include "core/methods/renewal_repair.hpp"
#include "core/methods/send_savi.hpp"
#include "core/new_ports.hpp"
#include "core/other_hosts.hpp"
#include "core/port_users.hpp"

namespace savi {

/// A DHCP client's message, with the UDP payload that it was read from.
struct ClientMessage {
    DhcpMessage decoded;
    ByteView payload;
    /// The frame is only needed of a held message.
    HeldFrame held;
};

/// A frame that the datapath has refused because of an address.
struct RefusedFrame {
    HeldFrame frame;
    /// Otherwise the datapath has dropped and counted it.
    bool held = true;
    /// What it says as ARP or ND.
    std::optional<NdMessage> nd;
};

class Engine {
public:
    Engine(Policy policy, DatapathQueries datapath, Time now);

    void set_policy(Policy policy);
    /// Whoever next takes the effects reads the whole table, so its new rows need none.
    void begin_start() { context_.is_starting = true; }
    /// Between these two, no MAC is taken from a port that has too many.
    void begin_reload() { context_.overfull_in_reload.emplace(); }
    void end_reload() {
        context_.changed_ports.merge(std::exchange(context_.overfull_in_reload, {}).value());
    }
    /// Adds or updates a port. Its bindings follow a new name, but not a move to another link.
    void put_port(const Port& port, Time now);
    void remove_port(IfIndex index, Time now);
    void set_host_addresses(std::set<HostAddress> addresses);
    void set_host_prefixes(std::set<HostPrefix> prefixes) { facts_.set_host_prefixes(std::move(prefixes)); }
    void set_host_gateway(const std::optional<HostAddress>& gateway);

    /// Replaces what was declared under its ID. With no NICs, that is removed.
    void declare(Guest guest, Time now);
    /// Before any port is put.
    void restore(Guest guest, const Renames& renames) { guests_.restore(std::move(guest), renames); }
    void restore(PortUser user) { users_.restore(std::move(user)); }
    /// After a source that outranks declarations has stated the port's bindings.
    void restate_guests(IfIndex port) { guests_.restate(port); }
    /// The ports whose guests have changed, so that their settings must be resolved anew.
    std::set<IfIndex> take_new_tenants() { return guests_.take_changed_ports(); }
    /// What is set for that name is meant for the guest that has it now.
    void confirm_user(const std::string& port) { users_.confirm(port); }

    void set_send_identity(send::Identity identity) { checks_.set_identity(std::move(identity)); }

    [[nodiscard]] const std::optional<send::Identity>& send_identity() const { return checks_.identity(); }

    /// Adds or replaces a manual binding on a port that exists.
    void put_manual(Binding binding);
    void remove(const BindingKey& key);
    bool remove_dormant(const DormantBindings::Key& key) { return dormant_.discard(key); }
    /// Brings back a binding from before a restart: now if its port exists, and otherwise when that appears.
    void restore(NamedBinding row, Time now);
    void restore(const PendingRequest& request);
    /// Before any port is put.
    void restore(std::vector<LearnedPrefix> prefixes, Time now) { facts_.restore(std::move(prefixes), now); }

    /// A message that has reached the servers.
    void on_dhcp_client(const PacketMeta& meta, const ClientMessage& message, Time now);
    /// One that the datapath holds.
    void on_held_dhcp(const PacketMeta& meta, ClientMessage message, Time now);
    void on_dhcp_server(const PacketMeta& meta, const DhcpMessage& message, Time now);
    /// Anything but DHCP from a DHCP client's port.
    void on_stray_datagram(const PacketMeta& meta, Time now);
    void on_lease_answer(const PacketMeta& meta, const LeaseAnswer& answer, Time now);
    /// ARP or ND that the datapath has passed.
    void on_nd(const PacketMeta& meta, const NdMessage& message, Time now);
    void on_claim(const PacketMeta& meta, RefusedFrame refused, Time now);
    /// A frame that the datapath holds because its source MAC is another's.
    void on_mac_claim(HeldFrame held, const MacKey& key, Time now);
    /// One that has passed, with a MAC that is new on its port or that another port holds.
    void on_mac_seen(IfIndex port, const MacKey& key, Time now);
    /// One that was there before savid came.
    void adopt_mac(IfIndex port, const MacKey& key, MacOwners::Origin origin, Time seen);
    void on_mac_limit(const Port& port, Time now) { mac_guard_.on_limit(port, now); }
    void on_bpdu(const Anchor& from, Time now);
    /// A held frame that savid cannot read.
    void drop(HeldFrame held) { context_.drop(std::move(held)); }
    /// One of the samples of dropped frames.
    void on_drop(const Anchor& from, const IpAddress& subject, DropReason reason, Time seen) {
        cut_off_.note_drop(from, subject, reason, seen);
    }

    OtherHosts& other_hosts() { return other_hosts_; }
    [[nodiscard]] const OtherHosts& other_hosts() const { return other_hosts_; }

    /// Runs the timers that are due.
    void advance(Time now);
    [[nodiscard]] Time next_due() const;
    [[nodiscard]] const Effects& effects() const { return context_.effects; }
    Effects take_effects(Time now);

    /// When the port came into the model.
    [[nodiscard]] Time known_since(IfIndex port) const { return new_ports_.known_since(port); }
    [[nodiscard]] const Policy& policy() const { return context_.policy; }
    [[nodiscard]] std::size_t room_taken() const { return context_.room_taken(); }
    /// With the learned and imported bindings that wait for their ports, which keep out only others that
    /// would wait.
    [[nodiscard]] std::size_t room_taken_or_promised() const {
        return room_taken() + dormant_.rows().entries().size() - dormant_.dormant_lease_count() -
               context_.dormant_manual;
    }
    [[nodiscard]] std::size_t open_transactions() { return dhcp_.transactions().size(); }
    [[nodiscard]] const Arbiter& arbiter() const { return arbiter_; }
    [[nodiscard]] const Ports& ports() const { return context_.ports; }
    [[nodiscard]] const BindingTable& table() const { return context_.table; }
    [[nodiscard]] const GuestTable& guests() const { return context_.guests; }
    [[nodiscard]] const GuestTracker& guest_tracker() const { return guests_; }
    [[nodiscard]] const PortUsers& port_users() const { return users_; }
    [[nodiscard]] const NewPorts& new_ports() const { return new_ports_; }
    [[nodiscard]] const MacTable& macs() const { return context_.macs; }
    [[nodiscard]] const MacOwners& mac_owners() const { return mac_owners_; }
    [[nodiscard]] const MacGuard& mac_guard() const { return mac_guard_; }
    [[nodiscard]] NamedBinding named(const Binding& row) const { return context_.named(row); }
    [[nodiscard]] const LinkFacts& facts() const { return facts_; }
    [[nodiscard]] const Prober& prober() const { return prober_; }
    [[nodiscard]] bool has_lost_lease(const Claim& claim, const Anchor& anchor) const {
        return dhcp_.has_lost(claim, anchor);
    }
    /// Whether savid is finding out if the anchor may have the address.
    [[nodiscard]] bool is_undecided(const Anchor& anchor, const Claim& claim) const;
    [[nodiscard]] std::vector<CutOffPort> cut_off_ports(Time now) const { return cut_off_.list(now); }
    [[nodiscard]] const DormantBindings& dormant() const { return dormant_; }

    [[nodiscard]] const std::map<IpAddress, std::string_view>& server_errors() const {
        return data_.server_errors();
    }

private:
    /// Whether only the name of a port says that a binding's host is back.
    enum class Return : std::uint8_t { known, by_name };

    [[nodiscard]] std::optional<Link> link_of(const Anchor& anchor) const;
    void on_guest_check(const PacketMeta& meta, const Claim& claim, Time now);
    void on_upstream_nd(const PacketMeta& meta, const Link& link, const NdMessage& message, Time now);
    /// True if it is meant for savid: an answer to a probe, or a solicitation of the probes' source.
    bool on_guest_answer(const PacketMeta& meta, const Link& link, const NdMessage& message, Time now);
    void on_unbound(const Anchor& from, const Claim& claim, Time now);
    void release(HeldFrame held, Time now);
    /// False if the frame needs no binding, or has one.
    [[nodiscard]] bool is_unbound(const HeldFrame& held, const Link& link) const;
    void readmit(NamedBinding row, const Port& port, Return how);
    void review(const std::vector<const Binding*>& rows);

    Context context_;
    LinkFacts facts_{context_};
    DormantBindings dormant_{context_};
    Arbiter arbiter_{context_, facts_, dormant_};
    ServerEvidence evidence_{context_};
    Prober prober_{context_};
    AddressDefender defender_{context_, prober_};
    RoomReclaimer room_{context_, arbiter_, prober_};
    LeaseContests contests_{context_, arbiter_, prober_, room_, dormant_};
    DhcpSnooping dhcp_{context_, arbiter_, facts_, prober_, evidence_, contests_, dormant_};
    ClientScreening screening_{context_, prober_, dhcp_, contests_};
    RenewalRepair repair_{context_};
    LeaseMover mover_{context_, arbiter_, prober_, room_, dormant_};
    GroupReports groups_{context_};
    FirstCome first_come_{context_, arbiter_, facts_, prober_, defender_, room_, dhcp_, groups_, dormant_};
    DataSnooping data_{context_, arbiter_, facts_, prober_, contests_};
    SendChecks checks_{context_};
    SendSavi send_{context_, arbiter_, facts_, prober_, checks_, groups_};
    HeldFrames held_{context_, std::bind_front(&Engine::is_undecided, this)};
    NewPorts new_ports_;
    CutOffPorts cut_off_{context_};
    MacOwners mac_owners_{context_, arbiter_};
    GuestTracker guests_{context_,
                         arbiter_,
                         prober_,
                         dormant_,
                         mac_owners_,
                         [this](NamedBinding row, const Port& port) {
                             readmit(std::move(row), port, Return::known); }};
    PortUsers users_{context_};
    MacGuard mac_guard_{context_, arbiter_, prober_, mac_owners_, std::bind_front(&Engine::release, this)};
    OtherHosts other_hosts_{context_, arbiter_, prober_, dormant_, mac_owners_, mac_guard_, held_};
};

}  // namespace savi

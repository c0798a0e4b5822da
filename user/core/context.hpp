// What the state machines share, and the steps that they all take.
#pragma once

#include <functional>

#include "core/binding_table.hpp"
#include "core/effects.hpp"
#include "core/policy.hpp"
#include "util/expiring_map.hpp"

namespace savi {

/// Whether the owner has sent from this binding since the last call.
using TakeUsage = std::function<bool(const Binding&)>;

/// What the datapath notes without telling savid.
struct DatapathQueries {
    TakeUsage take_usage;
    std::function<std::optional<MacHolder>(const MacKey&)> mac_holder;
    std::function<std::optional<UpstreamHost>(const MacKey&)> upstream_host;
};

/// A bridge that does not filter VLANs carries tags of 802.1Q and of 802.1ad, and does not say which a host
/// uses.
enum class TagTypes : std::uint8_t { likely, both };

struct Context {
    /// The latest time that the engine has been told.
    Time now;
    Policy policy;
    Ports ports;
    BindingTable table;
    GuestTable guests;
    MacTable macs;
    Effects effects;
    /// Until the effects are next taken, they do not list the rows that are put in the table.
    bool is_starting = false;
    /// While a reload has old and new bindings in the table: the ports that have too many MACs with both.
    std::optional<std::set<IfIndex>> overfull_in_reload;
    DatapathQueries datapath;
    /// The uses of MACs, and the ports, that have changed since the effects were last taken.
    std::set<MacTable::Key> changed_macs;
    std::set<IfIndex> changed_ports;
    /// Those to which bindings have been restored by name.
    std::set<IfIndex> returned_on;
    /// The MACs whose declarations have changed.
    std::set<MacAddress> redeclared_macs;
    /// A port that has just been refused a MAC gets no binding for it, whatever was under way.
    ExpiringMap<MacTable::Key, std::monostate> refused_macs;
    /// What a port may not have because a guest of another host does, with the name of that host.
    /// An address is lost to a method, and so to those of no better rank.
    std::map<std::tuple<Claim, IfIndex, Method>, std::string> addresses_elsewhere;
    std::map<MacTable::Key, std::string> macs_elsewhere;
    std::size_t dormant_manual = 0;
    /// The claims that have been granted or refused since the held frames were last looked at.
    std::vector<Claim> decided;
    /// The MACs that DHCPv4 leases are used from, where those are not their chaddr.
    std::multiset<ClientId> other_macs;

    /// The rows in the table, and the manual and declared ones that will return with their ports.
    [[nodiscard]] std::size_t room_taken() const;

    /// Change the table, and note what the datapath and the store must follow.
    void put(const Binding& binding);
    void erase(BindingKey key);
    /// Notes that the server may have ended the lease.
    void doubt(BindingKey key);
    /// A row that is not in force makes no event.
    void note_event(const Binding& binding, EventKind kind);
    void note_event(const Port& port, EventKind kind);
    /// Counts the row for its MACs, if it is in force.
    void note_macs(const Binding& binding, Transition transition);
    /// Tells the datapath that the row's identities and MACs have gained or lost a lease.
    void note_identities(const Binding& binding, Transition transition);
    [[nodiscard]] NamedBinding named(const Binding& binding) const;

    [[nodiscard]] const MethodPolicy& policy_of(const BindingKey& key) const;
    /// Copies of the port's rows in force that name the MAC.
    [[nodiscard]] std::vector<Binding> rows_of(const MacKey& key, IfIndex port) const;
    /// Whether its address, or one of its MACs, is kept from its port for a guest of another host.
    [[nodiscard]] bool is_owned_elsewhere(const Binding& binding) const;
    [[nodiscard]] MacAddress own_mac(const Link& link) const;

    /// Whether the anchor's port is still there, and on that link.
    [[nodiscard]] bool is_present(const Anchor& anchor, const Link& link) const;

    /// Sends the frame as the port carries the link. To the bridge device, it is sent as if it had come in.
    void send_by(const Port& port, const Link& link, const Frame& frame, TagTypes types = TagTypes::likely);
    void send_upstream(const Link& link, const Frame& frame, TagTypes types = TagTypes::likely);
    /// Inward, and to this host, which may be the router or hold anycast and proxied addresses.
    void ask_upstream(const Link& link, const Frame& frame, TagTypes types = TagTypes::likely);
    /// Addressed to the anchor's MAC, so that another host behind the same port is not disturbed.
    void send_to(const Anchor& anchor, Frame frame);
    /// Lets a frame enter by the port, in the name of the host that sent the held one.
    void send_for(const HeldFrame& original, Frame frame, Direction direction);
    void deliver(HeldFrame held, Direction direction = Direction::in);
    void drop(HeldFrame held);
    void notify(AlertType type, const Binding& about, std::string_view cause);
};

/// Whether a row belongs in the store.
bool is_durable(const Binding& binding);

}  // namespace savi

// What the state machines want done. They do no I/O themselves.
#pragma once

#include <optional>
#include <vector>

#include "core/counters.hpp"
#include "core/history_record.hpp"
#include "core/mac_table.hpp"
#include "net/frames.hpp"
#include "net/leasequery.hpp"

namespace savi {

enum class Direction : std::uint8_t {
    out,          ///< to leave by the port
    in,           ///< to enter by it, and be judged like any frame
    in_screened,  ///< the same, for a DHCP message that savid has screened
    to_host,      ///< to enter by it unjudged: savid's own frame, for this host
};

struct Transmission {
    IfIndex port = IfIndex::none;
    /// As on the wire.
    Vlan vlan;
    Frame frame;
    Direction direction = Direction::out;
    EtherType outer_tag = EtherType::customer_vlan;
};

/// A frame that the datapath has stopped and not counted. savid must either send it on or drop it.
struct HeldFrame {
    Anchor from;
    /// The address that it was stopped for, or else its source.
    IpAddress subject;
    DropReason reason = DropReason::unbound_source;
    Time seen;
    /// With no payload if it was too long to be copied whole.
    Frame frame;
    EtherType outer_tag = EtherType::customer_vlan;
    /// Of the frame as it came.
    std::size_t length = 0;
    /// Its start, if it is to be one of the port's samples when dropped.
    Bytes sample;
    /// It has passed already, in monitor mode. All that is left to decide is whether it counts.
    bool passed = false;
    /// Otherwise it has no subject.
    bool is_ip = true;
};

struct Delivery {
    HeldFrame held;
    Direction direction = Direction::in;
};

/// A port has begun or ceased to hold a lease under a client's identity.
struct ClientChange {
    ClientId identity = ClientId::none;
    IfIndex port = IfIndex::none;
    /// Whether a lease is dormant under that identity, or is used from that MAC.
    bool known = false;
    auto operator<=>(const ClientChange&) const = default;
};

struct StoreChange {
    NamedBinding row;
    bool erased = false;
};

/// An on-link prefix that a router has advertised, by the name of its link.
struct LearnedPrefix {
    std::string segment;
    Vlan vlan;
    Prefix prefix;
    Time expires;
    bool operator==(const LearnedPrefix&) const = default;
};

/// A DHCP request that awaits its reply.
struct PendingRequest {
    Anchor anchor;
    Family family = Family::ipv4;
    TransactionId transaction{};
    ClientId client{};
    std::vector<Prefix> confirming;
    Time expires;
};

struct RequestChange {
    PendingRequest request;
    bool erased = false;
};

/// A MAC has gone to a port, or with none has become free.
struct MacChange {
    MacKey key;
    IfIndex holder = IfIndex::none;
};

/// Where a MAC is always allowed, or is reserved.
struct FixedMac {
    MacAddress mac;
    /// A port, a bridge, or none for every link.
    IfIndex place = IfIndex::none;
    auto operator<=>(const FixedMac&) const = default;
};

struct FixedMacUse {
    bool allowed = false;
    bool reserved = false;
    bool operator==(const FixedMacUse&) const = default;
};

/// Something that the operator should hear of.
struct Alert {
    AlertType type = AlertType::spoofing;
    Anchor anchor;
    Prefix prefix;
    /// A phrase that gives the cause. Always a literal.
    std::string_view cause;
};

struct Effects {
    /// Where the datapath may differ from the table.
    std::vector<BindingKey> changed;
    std::vector<ClientChange> clients;
    std::vector<MacChange> macs;
    /// The MACs that the trusted side no longer has.
    std::vector<MacKey> left_upstream;
    std::vector<std::pair<FixedMac, FixedMacUse>> fixed_macs;
    /// The MACs whose holder, claimant, bindings or declaration may have changed.
    std::vector<MacAddress> touched_macs;
    /// The ports whose room for new MACs the datapath must hear of.
    std::vector<IfIndex> mac_room;
    std::vector<StoreChange> stored;
    /// The IDs of the guests that are to be stored anew.
    std::set<std::string> guests;
    std::vector<PortUser> port_users;
    std::vector<Event> events;
    std::vector<RequestChange> requests;
    std::vector<Transmission> transmissions;
    std::vector<Delivery> delivered;
    std::vector<HeldFrame> dropped;
    std::vector<LeaseQuery> queries;
    std::vector<Alert> alerts;
    /// The advertised prefixes are to be stored.
    bool prefixes_changed = false;
};

}  // namespace savi

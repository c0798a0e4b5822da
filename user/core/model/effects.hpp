// What the state machines want done. They do no I/O themselves.
#pragma once

#include <functional>

#include <optional>
#include <vector>

#include "core/macs/mac_table.hpp"
#include "core/model/counters.hpp"
#include "core/model/history_record.hpp"
#include "core/model/port_note.hpp"
#include "net/frames.hpp"
#include "net/leasequery.hpp"

namespace savi {

enum class Direction : std::uint8_t {
    out,           ///< transmit on the port
    in,            ///< inject at ingress, to be checked like any frame
    in_screened,   ///< the same, for a DHCP message that savid has screened
    to_host,       ///< inject at ingress unchecked: savid's own frame for this host
    out_reversed,  ///< as `out`, on a port whose guest is behind its ingress
};

struct Transmission {
    IfIndex port = IfIndex::none;
    /// As on the wire.
    Vlan vlan;
    Frame frame;
    Direction direction = Direction::out;
    EtherType outer_tag = EtherType::customer_vlan;
};

/// A frame that the datapath has punted and not counted. savid must either forward or drop it.
struct HeldFrame {
    Anchor from;
    /// The address that caused the punt, or else the frame's source.
    IpAddress subject;
    DropReason reason = DropReason::unbound_source;
    Time seen;
    /// Has no payload if the frame was too long to punt whole.
    Frame frame;
    EtherType outer_tag = EtherType::customer_vlan;
    /// The frame's original length.
    std::size_t length = 0;
    /// The frame's first bytes, if a drop is to be sampled.
    Bytes sample;
    /// Monitor mode has already passed the frame. Only whether to count it remains.
    bool passed = false;
    /// If false, there is no subject.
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

/// An on-link prefix that a router has advertised, by the name of its link.
struct LearnedPrefix {
    std::string bridge;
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

/// A MAC has a new holder, or is free if the holder is none.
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

/// What a port with `forwarding` may do with the sources in a prefix. The longest match counts.
struct ForwardingRule {
    bool open = false;
    /// A guest of another host has the prefix.
    bool remote = false;
    /// Set if a guest of another link has it. It is then open to a guest with a NIC there.
    Link guests_link;
    bool operator==(const ForwardingRule&) const = default;
};

struct Alert {
    AlertType type = AlertType::spoofing;
    Anchor anchor;
    Prefix prefix;
    /// A phrase that gives the cause. Always a literal.
    std::string_view cause;
    /// Instead of a cause: a frame was refused for this reason, which `drops` would explain.
    std::optional<DropReason> reason;
};

/// What the datapath notes without telling savid.
struct DatapathQueries {
    /// Reads and clears the flag that says the owner has sent from this binding.
    std::function<bool(const Binding&)> take_usage;
    std::function<std::optional<MacHolder>(const MacKey&)> mac_holder;
    std::function<std::optional<UpstreamHost>(const MacKey&)> upstream_host;
};

struct Effects {
    std::vector<LogEntry> log;
    /// Those that have been added or removed.
    std::vector<Exclusion> exclusions;
    /// An empty value removes the rule.
    std::map<Claim, std::optional<ForwardingRule>> forwarding;
    /// The addresses that savid is probing for, each with a port by which the answer may come.
    std::vector<BindingKey> probed;
    std::vector<ClientChange> clients;
    std::vector<MacChange> macs;
    /// The gateways that have answered a probe.
    std::vector<std::pair<MacKey, UpstreamHost>> gateways;
    /// The MACs that are no longer upstream.
    std::vector<MacKey> left_upstream;
    std::vector<std::pair<FixedMac, FixedMacUse>> fixed_macs;
    /// The MACs whose holder, claimant, bindings or declaration may have changed.
    std::vector<MacAddress> touched_macs;
    /// The ports whose MAC quota must be written to the datapath.
    std::vector<IfIndex> mac_quota;

    /// The IDs of the guests that are to be stored anew.
    std::set<std::string> guests;
    std::vector<NoteChange> notes;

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

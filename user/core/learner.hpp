// The engine's interface for snooped frames. Dispatches each to the methods.
#pragma once

#include "core/model.hpp"

namespace savi {

/// A DHCP client's message, with the UDP payload that it was read from.
struct ClientMessage {
    DhcpMessage decoded;
    ByteView payload;
    /// Only a held message needs its frame.
    HeldFrame held;
};

/// A frame that the datapath has refused because of an address.
struct RefusedFrame {
    HeldFrame frame;
    /// False if the datapath has already dropped and counted the frame.
    bool held = true;
    /// The frame decoded as ARP or ND.
    std::optional<NdMessage> nd;
};

class Learner : public Model {
public:
    using Model::Model;

    /// A message that has reached the servers.
    void on_dhcp_client(const PacketMeta& meta, const ClientMessage& message, Time now);
    /// A client message that the datapath holds.
    void on_held_dhcp(const PacketMeta& meta, ClientMessage message, Time now);
    void on_dhcp_server(const PacketMeta& meta, const DhcpMessage& message, Time now);
    void on_reply_to_relay(const PacketMeta& meta, const MacAddress& to, const DhcpMessage& message,
                           Time now);
    /// Anything but DHCP from a DHCP client's UDP port.
    void on_stray_datagram(const PacketMeta& meta, Time now);
    void on_lease_answer(const PacketMeta& meta, const LeaseAnswer& answer, Time now);
    /// ARP or ND that the datapath has passed.
    void on_nd(const PacketMeta& meta, const NdMessage& message, Time now);
    void on_claim(const PacketMeta& meta, RefusedFrame refused, Time now);

    /// A frame from an unbound source that the datapath has dropped, and only reports.
    void on_unbound_source(const PacketMeta& meta, Time now);
    /// A frame that the datapath holds because another port has its source MAC.
    void on_mac_claim(HeldFrame held, const MacKey& key, Time now);
    /// A frame has passed whose MAC is new on its port, or held by another port.
    void on_mac_seen(IfIndex port, const MacKey& key, Time now);
    /// A MAC that was there before savid started.
    void adopt_mac(IfIndex port, const MacKey& key, MacOwners::Origin origin, Time seen, Time now);
    void on_mac_limit(const Port& port, Vlan seen, Time now) { parts_.mac_guard.on_limit(port, seen, now); }
    /// A port may have a MAC before its first frame, so the datapath does not report each MAC as new.
    void on_any_frame(const Anchor& from);
    void on_bpdu(const Anchor& from, Time now);
    /// A held frame whose MAC has been granted to its port.
    void release(HeldFrame held, Time now);
    /// A held frame that savid cannot decode.
    void drop(HeldFrame held) { parts_.outbox.drop(std::move(held)); }
    /// A sample of the dropped frames.
    void on_drop(const Anchor& from, const IpAddress& subject, DropReason reason, Time seen);

private:
    void on_guest_check(const PacketMeta& meta, const Claim& claim, Time now);
    /// Notes a check or probe from upstream. False if it is this host's own, which is never opposed.
    bool may_oppose(const PacketMeta& meta, const Claim& claim, Time now);
    void on_upstream_nd(const PacketMeta& meta, const Link& link, const NdMessage& message, Time now);
    /// True if the message is for savid: a probe reply, or a solicitation of the probes' source.
    bool on_guest_answer(const PacketMeta& meta, const Link& link, const NdMessage& message, Time now);
    void on_unbound(const Anchor& from, const Claim& claim, Time now);
    /// False if the frame needs no binding, or has one.
    [[nodiscard]] bool is_unbound(const HeldFrame& held, const Link& link) const;
};

}  // namespace savi

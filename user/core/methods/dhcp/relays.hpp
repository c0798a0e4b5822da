// Which relayed and marked DHCP messages savid follows, and for whom.
#pragma once

#include "core/model/packet_meta.hpp"

namespace savi {

/// The port may lead to an access switch that marks its clients' messages.
inline bool takes_marks(const Port& port, Family family) {
    return port.has_subscribers() || port.policy[family].dhcp_trust;
}

/// The port leads to a switch that relays for clients which it also bridges. With dhcp_relay, a lease is the
/// relay's to use instead.
inline bool relays_for_clients(const Port& port, Family family) {
    return port.policy[family].dhcp_trust && !port.policy.dhcp_relay &&
           (port.has_subscribers() || !port.is_guest_device);
}

inline bool is_unheard(const DhcpMessage& message, const Port& port) {
    return message.relayed && !port.policy.dhcp_relay && !relays_for_clients(port, message.family);
}

/// A message that a switch has only marked still has its client's MAC and address (RFC 6221 section 6.1), and
/// so counts as the client's own.
inline void look_past_mark(DhcpMessage& message, PacketMeta& meta, const Port& port) {
    if (!message.is_only_marked || !takes_marks(port, message.family) ||
        (message.relayed && message.peer != meta.source))
        return;
    if (message.relayed) meta.source_port = dhcp_client_port[message.family];
    message.relayed = message.has_relay_options = false;
}

}  // namespace savi

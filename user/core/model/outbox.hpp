// Queues the frames and alerts of the state machines as effects.
#pragma once

#include "core/model/effects.hpp"

namespace savi {

/// A bridge that does not filter VLANs carries both 802.1Q and 802.1ad tags, and hides which a host uses.
enum class TagTypes : std::uint8_t { likely, both };

class Outbox {
public:
    Outbox(const Ports& ports, Effects& effects) : ports_(ports), effects_(effects) {}

    /// Adds the port's tags for the link. On the bridge device, injects the frame as if received.
    void send_by(const Port& port, const Link& link, const Frame& frame, TagTypes types = TagTypes::likely);
    void send_upstream(const Link& link, const Frame& frame, TagTypes types = TagTypes::likely);
    /// Upstream and to this host, which may be the router or hold anycast and proxied addresses.
    void ask_upstream(const Link& link, const Frame& frame, TagTypes types = TagTypes::likely);
    /// Also to the guests that may send router advertisements.
    void ask_routers(const Link& link, const Frame& frame);
    /// Unicast to the anchor's MAC, so that another host behind the same port is not disturbed.
    void send_to(const Anchor& anchor, Frame frame);
    /// Injects a frame at the port on behalf of the original's sender.
    void send_for(const HeldFrame& original, Frame frame, Direction direction);
    void deliver(HeldFrame held, Direction direction = Direction::in);
    void drop(HeldFrame held) { effects_.dropped.push_back(std::move(held)); }
    void alert(const Alert& alert) { effects_.alerts.push_back(alert); }
    void notify(AlertType type, const Binding& about, std::string_view cause) {
        alert({type, about.anchor(), about.key.prefix, cause});
    }

private:
    const Ports& ports_;
    Effects& effects_;
};

}  // namespace savi

#include "core/methods/send/replay_guard.hpp"

namespace savi::send {

bool ReplayGuard::admits(const Peer& peer, IfIndex port, WallTime stamp, Time seen) const {
    const auto found = peers_.entries().find(peer);
    if (found == peers_.entries().end() || found->second.due <= seen)
        return std::chrono::abs(to_wall_time(seen) - stamp) < timestamp_delta;
    const Last& last = found->second.value;
    if (stamp <= last.stamp && port != last.port) return false;
    const auto elapsed = seen - last.seen;
    const auto drift = elapsed / 100;
    return stamp + timestamp_fuzz > last.stamp + elapsed - drift - timestamp_fuzz;
}

void ReplayGuard::note(const Peer& peer, IfIndex port, WallTime stamp, Time seen) {
    advance(seen);
    if (const Last* last = peers_.find(peer); last != nullptr && stamp <= last->stamp) return;
    forget(peer);
    if (const auto& known = by_port_[port]; known.size() >= peers_per_port) forget(Peer(known.front()));
    by_port_[port].push_back(peer);
    // By then every stamp that was within the delta has left it.
    peers_.put(peer, {port, stamp, seen}, seen + 2 * timestamp_delta);
}

void ReplayGuard::forget(const Peer& peer) {
    const Last* last = peers_.find(peer);
    if (last == nullptr) return;
    auto& known = by_port_[last->port];
    std::erase(known, peer);
    if (known.empty()) by_port_.erase(last->port);
    peers_.erase(peer);
}

void ReplayGuard::advance(Time now) {
    while (const auto peer = peers_.first_due(now)) forget(*peer);
}

}  // namespace savi::send

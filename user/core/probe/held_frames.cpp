#include "core/probe/held_frames.hpp"

namespace savi {

void HeldFrames::take(HeldFrame held, const Link& link) {
    const Claim claim{link, Prefix(held.subject)};
    const auto size = held.frame.payload.size();
    if (size != 0 && table_.is_bound_to(held.from, claim)) return outbox_.deliver(std::move(held));

    const auto waiting = frames_.find({claim, held.from});
    const auto bytes = bytes_.find(held.from.port);
    if (size == 0 || !is_undecided_(held.from, claim) ||
        (waiting != frames_.end() && waiting->second.size() >= most_per_address) ||
        (bytes != bytes_.end() && bytes->second + size > most_bytes_per_port))
        return outbox_.drop(std::move(held));
    bytes_[held.from.port] += size;
    frames_[{claim, held.from}].push_back(std::move(held));
}

void HeldFrames::reconsider(IfIndex port) {
    if (!bytes_.contains(port)) return;
    for (const auto& [key, frames] : frames_)
        if (key.second.port == port) decided_.push_back(key.first);
}

void HeldFrames::reconsider(const MacAddress& sender) {
    for (const auto& [key, frames] : frames_)
        if (key.second.mac == sender) decided_.push_back(key.first);
}

void HeldFrames::review() {
    std::vector<std::pair<Link, HeldFrame>> due;
    for (const auto& decided : decided_) {
        auto entry = frames_.lower_bound({decided, {}});
        while (entry != frames_.end() && entry->first.first.link == decided.link &&
               decided.prefix.contains(entry->first.first.prefix)) {
            const auto port = entry->first.second.port;
            for (auto& held : entry->second) {
                bytes_[port] -= held.frame.payload.size();
                if (bytes_[port] == 0) bytes_.erase(port);
                due.emplace_back(decided.link, std::move(held));
            }
            entry = frames_.erase(entry);
        }
    }
    decided_ = {};
    for (auto& [link, held] : due) take(std::move(held), link);
}

}  // namespace savi

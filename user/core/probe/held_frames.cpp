#include "core/probe/held_frames.hpp"

namespace savi {

void HeldFrames::take(HeldFrame held, const Link& link) {
    const Claim claim{link, Prefix(held.subject)};
    const auto size = held.frame.payload.size();
    if (size != 0 && table_.is_bound_to(held.from, claim)) return outbox_.deliver(std::move(held));

    const auto waiting = frames_.find({claim, held.from});
    const auto subscriber =
        waiting != frames_.end() ? waiting->second.subscriber : ports_.subscriber_of(held.from);
    const auto bytes = bytes_.find(subscriber);
    if (size == 0 || !is_undecided_(held.from, claim) ||
        (waiting != frames_.end() && waiting->second.frames.size() >= most_per_address) ||
        (bytes != bytes_.end() && bytes->second + size > most_bytes_per_subscriber))
        return outbox_.drop(std::move(held));
    bytes_[subscriber] += size;
    auto& frames = frames_.try_emplace({claim, held.from}, Waiting{subscriber}).first->second.frames;
    frames.push_back(std::move(held));
}

void HeldFrames::reconsider(IfIndex port) {
    if (const auto first = bytes_.lower_bound({port}); first == bytes_.end() || first->first.port != port)
        return;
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
            auto& [subscriber, frames] = entry->second;
            for (auto& held : frames) {
                bytes_[subscriber] -= held.frame.payload.size();
                if (bytes_[subscriber] == 0) bytes_.erase(subscriber);
                due.emplace_back(decided.link, std::move(held));
            }
            entry = frames_.erase(entry);
        }
    }
    decided_ = {};
    for (auto& [link, held] : due) take(std::move(held), link);
}

}  // namespace savi

// The frames that wait while savid decides whether their source is bound to their sender.
#pragma once

#include "core/bindings/binding_table.hpp"
#include "core/model/outbox.hpp"

namespace savi {

struct HeldFramesUses {
    const Ports& ports_;
    const BindingTable& table_;
    Outbox& outbox_;
    const std::function<bool(const Anchor&, const Claim&)>& is_undecided_;
};

class HeldFrames : HeldFramesUses {
public:
    /// RFC 6620 section 4.1
    static constexpr std::size_t most_per_address = 8;
    static constexpr std::size_t most_bytes_per_subscriber = 32768;

    explicit HeldFrames(const HeldFramesUses& uses) : HeldFramesUses(uses) {}

    /// Forwards the frame if its source is now bound, holds it if undecided, and otherwise drops it.
    void take(HeldFrame held, const Link& link);
    /// Does the same anew for the frames of every claim that has been decided.
    void review();
    /// Marks the matching frames for the next review().
    void reconsider(IfIndex port);
    void reconsider(const Claim& claim) { decided_.push_back(claim); }
    void reconsider(const MacAddress& sender);

private:
    using Key = std::pair<Claim, Anchor>;

    std::vector<Claim> decided_;
    struct Waiting {
        Subscriber subscriber;
        std::vector<HeldFrame> frames;
    };

    std::map<Key, Waiting> frames_;
    std::map<Subscriber, std::size_t> bytes_;
};

}  // namespace savi

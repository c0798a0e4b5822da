// The frames that wait while savid decides whether their source is bound to their sender.
#pragma once

#include "core/context.hpp"

namespace savi {

class HeldFrames {
public:
    /// RFC 6620 section 4.1
    static constexpr std::size_t most_per_address = 8;
    static constexpr std::size_t most_bytes_per_port = 32768;
    /// Whether the anchor may yet get the address.
    using IsUndecided = std::function<bool(const Anchor&, const Claim&)>;

    HeldFrames(Context& context, IsUndecided is_undecided)
        : context_(context), is_undecided_(std::move(is_undecided)) {}

    /// Sends the frame on if the address is its sender's by now, keeps it if that is undecided, and else
    /// drops it.
    void take(HeldFrame held, const Link& link);
    /// Does the same anew for the frames of every claim that has been decided.
    void review();
    /// Has the next review take in all frames of the port.
    void reconsider(IfIndex port);
    void reconsider(const MacAddress& sender);

private:
    using Key = std::pair<Claim, Anchor>;

    Context& context_;
    IsUndecided is_undecided_;
    std::map<Key, std::vector<HeldFrame>> frames_;
    std::map<IfIndex, std::size_t> bytes_;
};

}  // namespace savi

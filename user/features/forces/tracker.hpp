// Follows ForCES associations (RFC 5810) over their SCTP channels (RFC 5811), for RFC 5813. It does no I/O.
#pragma once

#include <list>
#include <variant>

#include "features/forces/config.hpp"
#include "features/forces/stream.hpp"
#include "util/expiring_map.hpp"

namespace savi::forces {

struct Pair {
    ElementId ce{};
    ElementId fe{};
    auto operator<=>(const Pair&) const = default;
};

/// Sent and received are as the CE sees them.
struct Association {
    Pair ids;
    Version version = Version::first;
    /// Unset if it was up before savid saw it.
    std::optional<Time> up;
    std::optional<Time> discontinuity;
    /// From the FE, or else the start.
    Time last_message;
    std::uint64_t heartbeats_sent = 0;
    std::uint64_t heartbeats_received = 0;
    std::uint64_t operational_sent = 0;
    std::uint64_t operational_received = 0;
};

struct Event {
    Association association;
    Time time;
    bool is_up = false;
    /// Why it went down.
    std::string_view cause;
};

class Tracker {
public:
    void set_options(const Options& options);
    void on_chunk(const Chunk& chunk, Time seen);
    /// Some chunks were not seen, so any counter may be short.
    void on_loss(Time now);
    void advance(Time now);
    [[nodiscard]] Time next_due() const;
    std::vector<Event> take_events() { return std::exchange(events_, {}); }

    [[nodiscard]] const auto& associations() const { return associations_.entries(); }
    [[nodiscard]] Version latest_version() const { return latest_version_; }
    /// Associations that found the table full.
    [[nodiscard]] std::uint64_t refused() const { return refused_; }
    [[nodiscard]] std::size_t channel_count() const { return channels_.size(); }

private:
    enum class Ending : std::uint8_t { final, may_resume };
    /// With multi-homing the addresses vary, so a direction is known by its ports and its verification tag.
    using FlowKey = std::tuple<PortNumber, PortNumber, Tag>;
    struct Side {
        IpAddress address;
        PortNumber port{};
        /// Of the packets that this side sends.
        std::optional<Tag> tag;
        Stream stream;
    };
    /// One SCTP association. A ForCES association has up to three.
    struct Channel {
        std::array<Side, 2> sides;
        std::optional<Pair> owner;
        /// Its association was refused or has been torn down, so what it still carries starts none.
        bool finished = false;
    };
    using Channels = std::list<Channel>;
    struct Flow {
        Channels::iterator channel;
        std::size_t side = 0;
    };

    std::optional<Flow> find_flow(const Chunk& chunk);
    Flow add_channel(const Chunk& chunk);
    void learn_tag(const Flow& flow, Tag tag);
    void erase_channel(Channels::iterator channel);
    void on_message(Channel& channel, const Message& message, Time seen);
    void on_response(Channel& channel, Pair ids, const Message& message, Time seen);
    void count(Association& association, const Message& message, bool from_ce, Time seen);
    Association* add(const Association& association);
    void end(Pair ids, Time when, std::string_view cause, Ending ending);

    Options options_;
    ExpiringMap<Pair, Association> associations_;
    /// Pairs that are not adopted for a moment, since messages on other channels may overtake or trail the
    /// first and the last.
    ExpiringMap<Pair, std::monostate> held_back_;
    /// The pairs that have gone down, by when. The oldest give way.
    ExpiringMap<Pair, std::monostate> gone_down_;
    bool has_forgotten_ = false;
    /// Least recently used first.
    Channels channels_;
    std::map<FlowKey, Flow> flows_;
    std::vector<Event> events_;
    Version latest_version_ = Version::first;
    std::uint64_t refused_ = 0;
};

}  // namespace savi::forces

#include "features/forces/tracker.hpp"

#include <algorithm>

namespace savi::forces {
namespace {

constexpr Duration hold_back_time = std::chrono::seconds(10);
/// Three for each association, and room for those that are being set up.
constexpr std::size_t channels_per_association = 4;
constexpr std::size_t spare_channels = 64;
constexpr std::size_t remembered_per_association = 4;

}  // namespace

void Tracker::set_options(const Options& options) {
    options_ = options;
    for (const auto& [ids, entry] : associations_.entries())
        associations_.reschedule(ids, after(entry.value.last_message, options_.silence));
}

std::optional<Tracker::Flow> Tracker::find_flow(const Chunk& chunk) {
    const auto known = flows_.find({chunk.source_port, chunk.destination_port, chunk.tag});
    if (known != flows_.end()) return known->second;

    // Without the handshake, only the addresses tie this to a channel whose other direction has been seen.
    for (auto other = flows_.lower_bound({chunk.destination_port, chunk.source_port, {}});
         other != flows_.end() && std::get<0>(other->first) == chunk.destination_port &&
         std::get<1>(other->first) == chunk.source_port;
         ++other) {
        const Flow flow{other->second.channel, 1 - other->second.side};
        const auto& sides = flow.channel->sides;
        if (sides.at(flow.side).tag || sides.at(flow.side).address != chunk.source ||
            sides.at(1 - flow.side).address != chunk.destination)
            continue;
        learn_tag(flow, chunk.tag);
        return flow;
    }
    return std::nullopt;
}

Tracker::Flow Tracker::add_channel(const Chunk& chunk) {
    while (channels_.size() >= channels_per_association * options_.max_associations + spare_channels) {
        const auto unused = std::ranges::find_if(channels_, [&](const Channel& channel) {
            return !channel.owner || associations_.find(*channel.owner) == nullptr;
        });
        erase_channel(unused != channels_.end() ? unused : channels_.begin());
    }
    channels_.push_back(
        {{Side{chunk.source, chunk.source_port}, Side{chunk.destination, chunk.destination_port}}});
    const Flow flow{std::prev(channels_.end()), 0};
    learn_tag(flow, chunk.tag);
    return flow;
}

void Tracker::learn_tag(const Flow& flow, Tag tag) {
    auto& sides = flow.channel->sides;
    if (flows_.try_emplace({sides.at(flow.side).port, sides.at(1 - flow.side).port, tag}, flow).second)
        sides.at(flow.side).tag = tag;
}

void Tracker::erase_channel(Channels::iterator channel) {
    const auto& [one, other] = channel->sides;
    if (one.tag) flows_.erase({one.port, other.port, *one.tag});
    if (other.tag) flows_.erase({other.port, one.port, *other.tag});
    channels_.erase(channel);
}

void Tracker::on_chunk(const Chunk& chunk, Time seen) {
    advance(seen);
    if (chunk.kind == Chunk::Kind::init_ack) {
        if (!flows_.contains({chunk.source_port, chunk.destination_port, chunk.tag}))
            learn_tag({add_channel(chunk).channel, 1}, chunk.initiate_tag);
        return;
    }
    if (chunk.kind == Chunk::Kind::close) {
        auto named = chunk;
        if (chunk.reflected) {
            std::swap(named.source, named.destination);
            std::swap(named.source_port, named.destination_port);
        }
        const auto flow = find_flow(named);
        if (!flow) return;
        if (const auto owner = std::exchange(flow->channel->owner, std::nullopt);
            owner && !flow->channel->finished)
            end(*owner, seen, "an SCTP channel closed", Ending::final);
        flow->channel->finished = true;
        return;
    }

    auto flow = find_flow(chunk);
    if (!flow) flow = add_channel(chunk);
    channels_.splice(channels_.end(), channels_, flow->channel);
    if (const auto message = flow->channel->sides.at(flow->side).stream.add(chunk))
        on_message(*flow->channel, *message, seen);
}

void Tracker::on_message(Channel& channel, const Message& message, Time seen) {
    const bool from_ce = is_ce(message.source) || is_fe(message.destination);
    Pair ids =
        from_ce ? Pair{message.source, message.destination} : Pair{message.destination, message.source};
    // A multicast or broadcast ID stands for the element at that end of the channel.
    if (!is_ce(ids.ce) && channel.owner) ids.ce = channel.owner->ce;
    if (!is_fe(ids.fe) && channel.owner) ids.fe = channel.owner->fe;
    if (!is_ce(ids.ce) || !is_fe(ids.fe)) return;
    if (from_ce) latest_version_ = std::max(latest_version_, message.version);

    using Kind = Message::Kind;
    if (message.kind == Kind::setup) {
        if (held_back_.entries().size() < options_.max_associations)
            held_back_.put(ids, {}, seen + hold_back_time);
    } else if (message.kind == Kind::acceptance || message.kind == Kind::refusal) {
        if (from_ce) on_response(channel, ids, message, seen);
    } else if (!channel.finished) {
        channel.owner = ids;
        if (message.kind == Kind::teardown)
            return end(ids, seen, from_ce ? "the CE tore it down" : "the FE tore it down", Ending::final);
        Association* association = associations_.find(ids);
        // A CE may go on sending to an FE that is gone.
        if (association == nullptr && held_back_.find(ids) == nullptr &&
            (!from_ce || gone_down_.find(ids) == nullptr))
            association = add({ids, message.version, std::nullopt, seen, seen});
        if (association != nullptr) count(*association, message, from_ce, seen);
    }
}

/// The other two channels may stay idle, and their end still ends the association. They are taken to be the
/// latest ones between the same addresses, until a message on them says otherwise.
void Tracker::on_response(Channel& channel, Pair ids, const Message& message, Time seen) {
    const bool accepted = message.kind == Message::Kind::acceptance;
    if (!accepted && channel.owner == ids && associations_.find(ids) != nullptr) return;
    if (accepted) end(ids, seen, "it was set up anew", Ending::may_resume);

    const auto ce_side = [](const Channel& any) {
        return any.sides[0].port >= PortNumber{6704} && any.sides[0].port <= PortNumber{6706} ? 0U : 1U;
    };
    const auto hosts = [&](const Channel& any) {
        return std::pair(any.sides.at(ce_side(any)).address, any.sides.at(1 - ce_side(any)).address);
    };
    std::set ports_done{channel.sides.at(ce_side(channel)).port};
    const bool channel_reused = channel.owner == ids;
    for (auto other = channels_.rbegin(); other != channels_.rend(); ++other) {
        const bool was_its = other->owner == ids;
        const bool is_sibling =
            (was_its ? channel_reused
                     : !other->owner && !other->finished && hosts(*other) == hosts(channel)) &&
            ports_done.insert(other->sides.at(ce_side(*other)).port).second;
        if (&*other == &channel || is_sibling || (was_its && channel_reused)) {
            other->owner = ids;
            other->finished = !accepted;
        } else if (was_its && accepted) {
            other->owner.reset();  // an old channel, whose close must not end the new association
        }
    }
    if (!accepted) return;
    held_back_.erase(ids);
    const bool resets = has_forgotten_ || gone_down_.find(ids) != nullptr;
    if (const Association* added =
            add({ids, message.version, seen, resets ? std::optional(seen) : std::nullopt, seen}))
        events_.push_back({.association = *added, .time = seen, .is_up = true});
}

void Tracker::count(Association& association, const Message& message, bool from_ce, Time seen) {
    if (message.kind == Message::Kind::heartbeat)
        ++(from_ce ? association.heartbeats_sent : association.heartbeats_received);
    else
        ++(from_ce ? association.operational_sent : association.operational_received);
    association.version = message.version;
    if (from_ce) return;  // RFC 5813 section 6
    association.last_message = seen;
    associations_.reschedule(association.ids, after(seen, options_.silence));
}

Association* Tracker::add(const Association& association) {
    if (associations_.entries().size() < options_.max_associations)
        return &associations_.put(association.ids, association,
                                  after(association.last_message, options_.silence));
    ++refused_;
    return nullptr;
}

void Tracker::end(Pair ids, Time when, std::string_view cause, Ending ending) {
    if (const Association* association = associations_.find(ids)) {
        events_.push_back({.association = *association, .time = when, .cause = cause});
        gone_down_.put(ids, {}, when);
    }
    if (const auto oldest = gone_down_.first_due(never);
        oldest && gone_down_.entries().size() > remembered_per_association * options_.max_associations) {
        gone_down_.erase(*oldest);
        has_forgotten_ = true;
    }
    associations_.erase(ids);
    if (ending == Ending::may_resume) return;
    if (held_back_.entries().size() < options_.max_associations)
        held_back_.put(ids, {}, when + hold_back_time);
    for (auto& channel : channels_) channel.finished |= channel.owner == ids;
}

void Tracker::on_loss(Time now) {
    for (const auto& [ids, entry] : associations_.entries()) associations_.find(ids)->discontinuity = now;
}

void Tracker::advance(Time now) {
    held_back_.erase_due(now);
    while (const auto ids = associations_.first_due(now))
        end(*ids, associations_.next_due(), "it fell silent", Ending::may_resume);
}

Time Tracker::next_due() const {
    return associations_.next_due();
}

}  // namespace savi::forces

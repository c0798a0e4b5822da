#include "core/methods/send/send_checks.hpp"

#include <algorithm>

namespace savi {
namespace {

constexpr Duration second = std::chrono::seconds(1);
constexpr std::string_view bad_proof = "its SEND proof does not hold";
constexpr std::string_view bad_time = "its SEND message is stale or replayed";

send::ReplayGuard::Peer peer_of(const Link& link, const IpAddress& address) {
    return {link.bridge, link.vlan, address};
}

}  // namespace

SendChecks::TokenBucket SendChecks::bucket_to_verify(IfIndex port) const {
    return ports_.all().at(port).validates(Family::ipv6) ? TokenBucket::claims : TokenBucket::objections;
}

bool SendChecks::spend(IfIndex port, TokenBucket bucket, Time now) {
    const auto own = std::max(due_[{port, bucket}], now);
    const auto all = std::max(all_due_, now);
    // Half of the shared token bucket is reserved for quiet ports, so a few ports cannot drain it.
    const auto reach = own - now < second / 2 ? 2 * second : second;
    if (own - now >= 2 * second || all - now >= reach) return false;
    due_[{port, bucket}] = own + second / per_second_and_port;
    all_due_ = all + second / per_second_in_all;
    return true;
}

bool SendChecks::refuse(AlertType type, const Anchor& from, const Prefix& about, std::string_view cause) {
    outbox_.alert({type, from, about, cause});
    return false;
}

bool SendChecks::accepts_dad(const Anchor& from, const Claim& claim, const send::SignedMessage& message,
                             Time seen) {
    const auto peer = peer_of(claim.link, claim.prefix.address());
    if (!message.timestamp || message.nonce.empty())
        return refuse(AlertType::spoofing, from, claim.prefix, "its SEND message lacks a timestamp or nonce");
    if (!replays_.admits(peer, from.port, *message.timestamp, seen))
        return refuse(AlertType::spoofing, from, claim.prefix, bad_time);
    if (!spend(from.port, bucket_to_verify(from.port), seen)) return false;
    if (!message.proves(peer.address)) return refuse(AlertType::spoofing, from, claim.prefix, bad_proof);
    replays_.note(peer, from.port, *message.timestamp, seen);
    return true;
}

bool SendChecks::accepts_answer(const Anchor& from, const Claim& claim, const send::SignedMessage& message,
                                Charge charge, Time seen) {
    const auto& address = claim.prefix.address();
    if (!message.timestamp || (charge == Charge::due && !spend(from.port, bucket_to_verify(from.port), seen)))
        return false;
    if (message.source != address || !message.proves(address))
        return refuse(AlertType::spoofing, from, claim.prefix, bad_proof);
    replays_.note(peer_of(claim.link, address), from.port, *message.timestamp, seen);
    return true;
}

std::optional<RouterAdvertisement> SendChecks::vet(const Anchor& from, const Link& link,
                                                   const RouterAdvertisement& advertisement,
                                                   const NdPacket& packet, Time seen) {
    const auto& policy = policy_;
    if (!policy.has_send() || policy.routers.anchors.empty()) return advertisement;
    const auto peer = peer_of(link, advertisement.router_addresses.at(0));
    const auto rogue = [&](std::string_view cause) {
        refuse(AlertType::rogue_router, from, Prefix(peer.address), cause);
        return std::nullopt;
    };
    const auto message = send::SignedMessage::read(packet);
    if (!message || !message->timestamp) return rogue("its advertisement is not secured by SEND");
    if (!replays_.admits(peer, from.port, *message->timestamp, seen)) return rogue(bad_time);
    if (!spend(from.port, TokenBucket::routers, seen)) return std::nullopt;
    const auto certified = policy.routers.certified(advertisement, *message, to_wall_time(seen));
    if (!certified) return rogue(certified.error());
    replays_.note(peer, from.port, *message->timestamp, seen);
    return *certified;
}

std::optional<Frame> SendChecks::probe(IfIndex payer, const Claim& claim, ByteView nonce, Time now) {
    if (!identity_ || !spend(payer, TokenBucket::claims, now)) return std::nullopt;
    return send::secured_probe(ports_.own_mac(claim.link), *identity_, claim.prefix.address(), nonce,
                               to_wall_time(now));
}

void SendChecks::advance(Time now) {
    replays_.advance(now);
    std::erase_if(due_, [&](const auto& entry) { return entry.second <= now; });
}

}  // namespace savi

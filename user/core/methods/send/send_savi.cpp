#include "core/methods/send/send_savi.hpp"

#include <algorithm>

#include "net/random.hpp"

namespace savi {
namespace {

/// How long a binding stays VALID when its probe is due and the token bucket is empty.
constexpr Duration postponement = std::chrono::seconds(1);
/// Each signature holds up learning, so bindings that expire together are spread out.
constexpr int routine_probes_per_turn = 8;
/// Anyone upstream can send unsigned DAD, so an owner that has just answered is not probed again.
constexpr Duration rest_after_proof = std::chrono::seconds(3);
/// How long after its owner's last proof a CGA cannot be claimed without the key.
constexpr Duration proof_memory = std::chrono::hours(24);

}  // namespace

const Binding* SendSavi::find(const Claim& claim) const {
    for (const Binding* row : table_.at(claim))
        if (row->key.method == Method::send) return row;
    return nullptr;
}

bool SendSavi::may_claim(const Binding& candidate, Proof proof, Time now) {
    const auto claim = claim_of(candidate);
    // RFC 8074 section 6.2: an address that is leased or configured gets no second binding.
    const auto holds = [&](const Binding* row) {
        return (row->key.method == Method::manual || row->key.method == Method::dhcp) && row->in_force() &&
               row->is_anchored_at(candidate.anchor());
    };
    if (!claim.prefix.address().is_assignable() || std::ranges::any_of(table_.at(claim), holds) ||
        std::ranges::any_of(table_.covering(claim), holds))
        return false;
    if (!facts_.is_on_link(claim)) {
        facts_.solicit(claim.link, candidate.key.port, now);
        return false;
    }
    const auto refusal = arbiter_.judge_self_assigned(candidate);
    if (proof == Proof::signature) arbiter_.report(refusal, candidate);
    return refusal == Refusal::none;
}

/// The signature does not cover the Ethernet header.
void SendSavi::forward(const SeenDad& dad, const Anchor& to) {
    outbox_.send_to(to,
                    {{}, dad.from.mac, EtherType::ipv6, {dad.packet.bytes.begin(), dad.packet.bytes.end()}});
}

bool SendSavi::on_dad(const SeenDad& dad, Time now) {
    const auto message = send::SignedMessage::read(dad.packet);
    if (!message) return false;
    const auto candidate = make_binding(dad.claim.prefix, Method::send, dad.from, dad.claim.link, now);
    if (!checks_.accepts_dad(dad.from, dad.claim, *message, now) ||
        !may_claim(candidate, Proof::signature, now))
        return true;

    const Binding* found = find(dad.claim);
    const Binding row = found != nullptr ? *found : candidate;
    const Test* test = tests_.find(dad.claim);
    if (row.state == State::testing_vp1 && test != nullptr && test->challenger && test->proven &&
        test->challenger != dad.from)
        forward(dad, *test->challenger);
    if (row.is_anchored_at(dad.from)) {
        enter_tentative_dad(row, message->nonce, now);
    } else if (row.state == State::tentative_dad || row.state == State::tentative_nud) {
        if (row.state == State::tentative_dad) forward(dad, row.anchor());
        enter_no_bind(row);
        enter_tentative_dad(candidate, message->nonce, now);
    } else {
        forward(dad, row.anchor());
        challenge(row, dad.from, Proof::signature, now);
    }
    return true;
}

void SendSavi::on_upstream_dad(const SeenDad& dad, Time now) {
    if (!policy_.has_send() || table_.at(dad.claim).empty()) return;
    const Binding* found = find(dad.claim);
    if (found != nullptr && found->state == State::tentative_dad && dad.from.mac == found->mac())
        return;  // the guest's own DAD, echoed by a second uplink
    // Record the timestamp first, so that no guest that hears this DAD can replay it.
    const auto message = send::SignedMessage::read(dad.packet);
    const bool proven = message && checks_.accepts_dad(dad.from, dad.claim, *message, now);
    if (found == nullptr) return;

    Binding row = *found;
    Test* test = tests_.find(dad.claim);
    // Another device forwards DAD before verifying it, so a forged DAD must not end a binding.
    if (row.state == State::tentative_dad && proven) {
        forward(dad, row.anchor());
        enter_no_bind(row);
    } else if (row.state == State::valid) {
        if (proven && dad.from.mac != row.mac()) forward(dad, row.anchor());
        if (proven || row.expires - policy_.timing.default_lt + rest_after_proof <= now)
            enter_probing(row, State::testing_vp, dad.from.port, now);
    } else if (row.state == State::testing_vp1 && test != nullptr && test->challenger) {
        const Anchor challenger = *test->challenger;
        test->challenger.reset();
        if (test->proven) forward(dad, challenger);
        row.state = State::testing_vp;
        arbiter_.update(row);
    }
}

void SendSavi::on_advertisement(const Anchor& from, const Claim& claim, const NdPacket& packet, Time now) {
    const Binding* row = find(claim);
    Test* test = tests_.find(claim);
    if (row == nullptr || test == nullptr || !row->is_anchored_at(from) || row->state == State::tentative_dad)
        return;
    const auto message = send::SignedMessage::read(packet);
    // An attacker could copy the nonce into its own probe, and relay the owner's answer.
    if (!message || message->nonce != test->nonce || !checks_.is_own(message->destination)) return;
    if (!checks_.accepts_answer(from, claim, *message,
                                std::exchange(test->answer_charge, SendChecks::Charge::due), now))
        return;
    if (test->challenger && !test->proven)
        outbox_.notify(AlertType::spoofing,
                       make_binding(claim.prefix, Method::send, *test->challenger, claim.link, now),
                       "its owner still answers");
    if (row->in_force() || may_claim(*row, Proof::signature, now))
        enter_valid(*row, now);
    else
        enter_no_bind(*row);
}

/// RFC 8074 section 6.1.2.1: only a host that has the key can object to a CGA.
void SendSavi::on_inner_advertisement(const Anchor& from, const Claim& claim, const NdPacket& packet,
                                      Time now) {
    const Binding* row = find(claim);
    const Test* test = tests_.find(claim);
    if (row == nullptr || test == nullptr || row->state != State::tentative_dad) return;
    const auto message = send::SignedMessage::read(packet);
    if (message && message->nonce == test->nonce &&
        checks_.accepts_answer(from, claim, *message, SendChecks::Charge::due, now))
        enter_no_bind(*row);
}

void SendSavi::on_data(const Anchor& from, const Claim& claim, Time now) {
    const Binding* row = find(claim);
    if (row != nullptr && (row->state != State::valid || row->is_anchored_at(from))) return;
    const auto candidate = make_binding(claim.prefix, Method::send, from, claim.link, now);
    if (!may_claim(candidate, Proof::none, now)) return;
    if (row != nullptr)
        challenge(*row, from, Proof::none, now);
    else if (enter_probing(candidate, State::tentative_nud, from.port, now))
        groups_.join(claim);
}

void SendSavi::expire(Binding row, Time now) {
    if (row.state == State::tentative_dad) return enter_valid(std::move(row), now);
    if (row.state == State::valid) {
        const int place = routine_probes_++;
        if (place < routine_probes_per_turn && enter_probing(row, State::testing_vp, row.key.port, now))
            return;
        row.expires = now + postponement + place * postponement / SendChecks::per_second_in_all;
        return arbiter_.update(row);
    }

    const auto claim = claim_of(row);
    const Test* test = tests_.find(claim);
    const auto challenger = test != nullptr ? test->challenger : std::nullopt;
    const bool proven = test != nullptr && test->proven;
    // An owner that is still in DAD cannot answer, so only the key can take the address from it.
    if (row.in_force() && !proven && prober_.is_configuring(row, row.expires - policy_.timing.tent_lt))
        return enter_valid(std::move(row), now);
    const bool may_be_leased = std::ranges::any_of(table_.at(claim), [&](const Binding* other) {
        return other->key.method == Method::dhcp && other->is_anchored_at(row.anchor());
    });
    if (row.state == State::tentative_nud && !policy_.has_first_come(Family::ipv6) && !may_be_leased)
        outbox_.notify(AlertType::spoofing, row, "its host has not proven it by SEND");
    if (row.in_force()) arbiter_.proven_cgas.remember(claim, row.anchor(), now + proof_memory);
    enter_no_bind(row);

    if (!challenger || !ports_.is_present(*challenger, claim.link)) return;
    // Unlike in the RFC, data alone does not win the address of an absent owner.
    if (!proven) return on_data(*challenger, claim, now);
    const auto moved = make_binding(claim.prefix, Method::send, *challenger, claim.link, now);
    if (may_claim(moved, Proof::signature, now)) enter_valid(moved, now);
}

void SendSavi::enter_tentative_dad(Binding row, const Bytes& nonce, Time now) {
    if (row.state == State::no_bind) groups_.join(claim_of(row));
    row.state = State::tentative_dad;
    row.expires = now + policy_.timing.tent_lt;
    arbiter_.install(row);
    tests_.put(claim_of(row), {nonce}, row.expires);
}

bool SendSavi::enter_probing(Binding row, State state, IfIndex payer, Time now) {
    const auto nonce = random_bytes(6);
    const auto probe = checks_.probe(payer, claim_of(row), nonce, now);
    if (!probe) return false;
    row.state = state;
    row.expires = now + policy_.timing.tent_lt;
    arbiter_.update(row);
    outbox_.send_to(row.anchor(), *probe);
    tests_.put(claim_of(row), {.nonce = nonce, .repeat = probe, .answer_charge = SendChecks::Charge::paid},
               now + policy_.timing.t_wait);
    return true;
}

void SendSavi::challenge(Binding row, const Anchor& challenger, Proof proof, Time now) {
    if (row.state == State::testing_vp) {  // a probe is on its way already
        row.state = State::testing_vp1;
        arbiter_.update(row);
    }
    if (row.state == State::valid && !enter_probing(row, State::testing_vp1, challenger.port, now)) return;
    if (Test* test = tests_.find(claim_of(row))) {
        test->challenger = challenger;
        test->proven = proof == Proof::signature;
    }
}

void SendSavi::enter_valid(Binding row, Time now) {
    tests_.erase(claim_of(row));
    row.state = State::valid;
    row.expires = after(now, policy_.timing.default_lt);
    arbiter_.install(row);
    arbiter_.proven_cgas.remember(claim_of(row), row.anchor(), now + proof_memory);
}

void SendSavi::enter_no_bind(const Binding& row) {
    tests_.erase(claim_of(row));
    arbiter_.remove(row);
}

void SendSavi::advance(Time now) {
    routine_probes_ = 0;
    while (const auto claim = tests_.first_due(now)) {
        const Binding* row = find(*claim);
        if (row == nullptr || row->state == State::valid) {  // removed with its port, or displaced
            tests_.erase(*claim);
            continue;
        }
        if (const auto repeat = std::exchange(tests_.find(*claim)->repeat, std::nullopt))
            outbox_.send_to(row->anchor(), *repeat);
        tests_.reschedule(*claim, now + policy_.timing.tent_lt);
    }
}

}  // namespace savi

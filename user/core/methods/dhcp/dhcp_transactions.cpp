#include "core/methods/dhcp/dhcp_transactions.hpp"

#include <algorithm>

#include "core/methods/dhcp/relays.hpp"

namespace savi {
namespace {

/// Time to accept replies from further servers, and late copies of the request.
constexpr Duration linger = std::chrono::seconds(10);
constexpr std::size_t fewest_per_port = 16;
constexpr std::size_t most_per_port = 8192;
/// Sizes the quota so that even a guest at its rate limit cannot evict a transaction before the reply.
constexpr std::size_t seconds_at_full_rate = 4;
constexpr std::size_t most_addresses_in_request = 16;

/// Whether the request must outlive a crash.
bool awaits_grant(const Exchange& exchange) {
    return !exchange.answered && (asks_for_lease(exchange.kind) || !exchange.request.confirming.empty());
}

Exchange exchange_of(const PacketMeta& meta, const DhcpMessage& message, Time expires) {
    Exchange exchange{
        .request = {meta.anchor, message.family, message.transaction, message.client, {}, expires},
        .kind = message.kind,
        .source = meta.source,
        .server = message.server,
        .wanted = message.wanted,
        .circuit = message.circuit,
        .peer_mac = message.peer_mac};
    // Some servers answer to the port that asked, and to ciaddr.
    exchange.by_relay = message.relayed || message.has_relay_options;
    exchange.opaque =
        exchange.by_relay || message.ambiguous || meta.source_port != dhcp_client_port[message.family];
    if (message.family == Family::ipv4) {
        exchange.identifier = identifier_of(message);
        if (!message.leases.empty()) exchange.named = message.leases.front().prefix;
        exchange.opaque |= message.leases.size() > 1;
    }
    for (const auto& lease : message.leases)
        if (message.kind == DhcpKind::confirm && !message.ambiguous && lease.confirmable &&
            !lease.prefix.address().is_link_local() &&
            exchange.request.confirming.size() < most_addresses_in_request)
            exchange.request.confirming.push_back(lease.prefix);
    exchange.mixed = !asks_for_lease(message.kind) && message.kind != DhcpKind::discover &&
                     message.kind != DhcpKind::confirm;
    return exchange;
}

bool asks_the_same(const Exchange& earlier, const Exchange& later) {
    if (later.request.family == Family::ipv4)
        return earlier.identifier == later.identifier &&
               (earlier.kind == DhcpKind::discover || earlier.named == later.named);
    return earlier.kind == later.kind && earlier.request.confirming == later.request.confirming;
}

}  // namespace

const Lease* DhcpTransactions::lease_held_by(const Anchor& anchor, const DhcpMessage& message) const {
    for (const auto& lease : message.leases) {
        const Binding* row = table_.find({lease.prefix, Method::dhcp, anchor.vlan, anchor.port});
        if (row != nullptr && row->in_force() && row->is_anchored_at(anchor)) return &lease;
    }
    return nullptr;
}

bool DhcpTransactions::is_taken(const Exchange& earlier, const Anchor& anchor,
                                const DhcpMessage& message) const {
    const auto& first = earlier.request.anchor;
    const bool first_borrows_mac = message.hardware == anchor.mac && first.mac != anchor.mac;
    return !first.is_beside(anchor) && ports_.all().at(first.port).up && !first_borrows_mac;
}

void DhcpTransactions::open(const PacketMeta& meta, const Link& link, const DhcpMessage& message) {
    const auto& anchor = meta.anchor;
    auto exchange = exchange_of(meta, message, meta.seen + policy_.timing.max_dhcp_response_time);
    const bool changes_lease = asks_for_lease(message.kind) || gives_up_lease(message.kind);
    bool interrupted = false;
    for (const auto identity : message.identities) {
        if (!changes_lease) break;
        interrupted |= sequel_of(exchange, identity) != Sequel::none;
        // The port that holds the identity may release its lease at any moment, which ends both leases.
        const auto holders = table_.ports_of(identity);
        exchange.opaque |= !holders.empty() && std::ranges::count(holders, anchor.port) == 0;
        latest_.put({ports_.subscriber_of(anchor), identity},
                    {message.transaction, message.client, gives_up_lease(message.kind)}, meta.seen + linger);
    }

    Key key{message.transaction, message.client, link, message.family};
    Transaction* held = open_.find(key);
    if (held != nullptr && held->exchange.request.expires <= meta.seen) held = nullptr;
    const bool taken = held != nullptr && is_taken(held->exchange, anchor, message);
    // A DHCPv6 reply goes to the address that asked, but a DHCPv4 reply may be broadcast.
    if (held != nullptr && message.kind == DhcpKind::inform && message.family == Family::ipv4) {
        held->exchange.mixed = true;
        return;
    }
    if (is_unheard(message, ports_.all().at(anchor.port)) &&
        (held != nullptr || message.kind != DhcpKind::inform))
        return;
    // A relay hears its neighbours' broadcasts too, and must not take their exchanges over.
    if (message.relayed && held != nullptr && held->exchange.request.anchor != anchor) return;
    if (taken) {
        // Some clients reuse one ID for every renewal, so a neighbour could take the ID first.
        held->exchange.mixed |=
            message.family == Family::ipv4 && exchange.identifier != held->exchange.identifier;
        const Lease* own = lease_held_by(anchor, message);
        if (own == nullptr) return;
        key.only_for = own->prefix;
        exchange.mixed = true;
    } else if (held != nullptr) {
        const auto& earlier = held->exchange;
        if (message.kind == DhcpKind::discover && message.family == Family::ipv4 && awaits_grant(earlier) &&
            earlier.request.anchor == anchor)
            return;
        exchange.offered = earlier.offered;
        // The answer to the earlier message may still come, and the server may never get this one.
        exchange.opaque |= earlier.kind != DhcpKind::discover &&
                           (earlier.opaque || interrupted || gives_up_lease(earlier.kind) ||
                            !asks_the_same(earlier, exchange) || exchange.wanted != earlier.wanted);
        exchange.repeated = earlier.kind != DhcpKind::discover || earlier.repeated;
        exchange.mixed |= earlier.mixed || !asks_the_same(earlier, exchange);
    }
    if (exchange.mixed) exchange.request.confirming.clear();
    show(add(key, exchange), link, meta.seen);
}

void DhcpTransactions::restore(const PendingRequest& request, const Link& link) {
    const bool confirms = !request.confirming.empty();
    add({request.transaction, request.client, link, request.family},
        {.request = request, .kind = confirms ? DhcpKind::confirm : DhcpKind::request, .mixed = !confirms});
}

DhcpTransactions::Transaction& DhcpTransactions::add(const Key& key, const Exchange& exchange) {
    close(key);
    const Port& port = ports_.all().at(exchange.request.anchor.port);
    const auto limit =
        std::clamp(std::max(std::size_t{port.policy.ipv4.max_bindings} + port.policy.ipv6.max_bindings,
                            seconds_at_full_rate * port.policy.rate_limit),
                   fewest_per_port, most_per_port);
    const auto subscriber = port.subscriber(exchange.request.anchor.vlan);
    auto& queue = by_subscriber_[subscriber];
    while (queue.size() >= limit) close(queue.front());

    if (awaits_grant(exchange)) effects_.requests.push_back({.request = exchange.request});
    return open_.put(key, {exchange, {}, subscriber, queue.insert(queue.end(), key)},
                     exchange.request.expires);
}

/// Section 6.4.1: an INIT_BIND entry for a requested DHCPv4 address, or each address in a Confirm.
void DhcpTransactions::show(Transaction& transaction, const Link& link, Time seen) {
    const auto& exchange = transaction.exchange;
    auto prefixes = exchange.request.confirming;
    if (exchange.named != Prefix() && asks_for_lease(exchange.kind)) prefixes = {exchange.named};
    for (const auto& prefix : prefixes) {
        auto row = make_binding(prefix, Method::dhcp, exchange.request.anchor, link, seen);
        if (table_.find(row.key) != nullptr) continue;
        row.state = State::init_bind;
        row.transaction = exchange.request.transaction;
        row.expires = exchange.request.expires;
        arbiter_.update(row);
        transaction.rows.push_back(row.key);
    }
}

DhcpTransactions::Key DhcpTransactions::key_of(const Link& link, const DhcpMessage& message) const {
    Key key{message.transaction, message.client, link, message.family};
    for (const auto& lease : message.leases)
        if (const Key narrow{key.transaction, key.client, link, key.family, lease.prefix};
            open_.find(narrow) != nullptr)
            key = narrow;
    return key;
}

const Exchange* DhcpTransactions::find(const Link& link, const DhcpMessage& message, Time seen) const {
    const Transaction* transaction = open_.find(key_of(link, message));
    return transaction != nullptr && transaction->exchange.request.expires > seen ? &transaction->exchange
                                                                                  : nullptr;
}

void DhcpTransactions::note_offer(const Link& link, const DhcpMessage& offer) {
    if (Transaction* transaction = open_.find(key_of(link, offer));
        transaction != nullptr && !offer.leases.empty())
        transaction->exchange.offered = offer.leases.front().prefix;
}

void DhcpTransactions::note_answer(const Link& link, const DhcpMessage& reply, Time seen) {
    const auto key = key_of(link, reply);
    Transaction* transaction = open_.find(key);
    if (transaction == nullptr) return;
    mark_answered(*transaction);
    auto& expires = transaction->exchange.request.expires;
    expires = std::min(expires, seen + linger);
    open_.reschedule(key, expires);
}

DhcpTransactions::Sequel DhcpTransactions::sequel_of(const Exchange& exchange, ClientId identity) const {
    const auto& request = exchange.request;
    const Latest* latest = latest_.find({ports_.subscriber_of(request.anchor), identity});
    if (latest == nullptr || (latest->transaction == request.transaction && latest->client == request.client))
        return Sequel::none;
    return latest->gave_up ? Sequel::gave_up : Sequel::other_request;
}

void DhcpTransactions::mark_answered(Transaction& transaction) {
    if (awaits_grant(transaction.exchange))
        effects_.requests.push_back({.request = transaction.exchange.request, .erased = true});
    transaction.exchange.answered = true;
    for (const auto& key : std::exchange(transaction.rows, {}))
        if (const Binding* row = table_.find(key); row != nullptr && row->state == State::init_bind)
            arbiter_.discard(key);
}

void DhcpTransactions::close(Key key) {
    Transaction* transaction = open_.find(key);
    if (transaction == nullptr) return;
    mark_answered(*transaction);
    by_subscriber_.at(transaction->subscriber).erase(transaction->place);
    open_.erase(key);
}

void DhcpTransactions::forget_port(IfIndex port) {
    for (auto each = by_subscriber_.lower_bound({port});
         each != by_subscriber_.end() && each->first.port == port; each = by_subscriber_.erase(each))
        while (!each->second.empty()) close(each->second.front());
}

void DhcpTransactions::advance(Time now) {
    while (const auto key = open_.first_due(now)) close(*key);
    latest_.erase_due(now);
    if (size() != 0 || !latest_.entries().empty() || by_subscriber_.empty()) return;
    by_subscriber_.clear();
    memory_.release();
}

}  // namespace savi

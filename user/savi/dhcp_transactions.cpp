#include "savi/dhcp_transactions.hpp"

#include <algorithm>

namespace savi {
namespace {

/// For the replies of further servers, and for a copy of the request that comes late.
constexpr Duration linger = std::chrono::seconds(10);
constexpr std::size_t fewest_per_port = 16;
constexpr std::size_t most_per_port = 8192;
constexpr std::size_t most_addresses_in_request = 16;

}  // namespace

const Lease* DhcpTransactions::lease_held_by(const Anchor& anchor, const DhcpMessage& message) const {
    for (const auto& lease : message.leases) {
        const Binding* row = context_.table.find({lease.prefix, Method::dhcp, anchor.vlan, anchor.port});
        if (row != nullptr && row->in_force() && row->is_anchored_at(anchor)) return &lease;
    }
    return nullptr;
}

void DhcpTransactions::open(const Anchor& anchor, const Link& link, const DhcpMessage& message, Time seen) {
    Key key{message.transaction, message.client, link, message.family};
    auto stage = message.kind == DhcpKind::discover ? Stage::selecting : Stage::requesting;
    if (const Transaction* held = open_.find(key); held != nullptr && held->request.expires > seen) {
        const auto& first = held->request.anchor;
        if (first == anchor && held->stage == Stage::requesting) stage = Stage::requesting;
        if (first != anchor && context_.ports.all().at(first.port).up) {
            // Some clients keep one ID for every renewal, so a neighbour could get in first with it.
            const Lease* own = lease_held_by(anchor, message);
            if (own == nullptr) return;
            key.only_for = own->prefix;
        }
    }

    PendingRequest request{anchor,
                           message.family,
                           message.transaction,
                           message.client,
                           {},
                           seen + context_.policy.timing.max_dhcp_response_time};
    for (const auto& lease : message.leases)
        if (message.kind == DhcpKind::confirm && lease.prefix.is_address() &&
            !lease.prefix.address().is_link_local() && request.confirming.size() < most_addresses_in_request)
            request.confirming.push_back(lease.prefix);
    auto& transaction = add(key, request, stage);
    if (message.kind != DhcpKind::discover) show(transaction, link, message, seen);
}

void DhcpTransactions::restore(const PendingRequest& request, const Link& link) {
    add({request.transaction, request.client, link, request.family}, request, Stage::requesting);
}

DhcpTransactions::Transaction& DhcpTransactions::add(const Key& key, const PendingRequest& request,
                                                     Stage stage) {
    close(key);
    const auto& attributes = context_.ports.all().at(request.anchor.port).attributes;
    const auto limit = std::clamp(std::size_t{attributes.ipv4.max_bindings} + attributes.ipv6.max_bindings,
                                  fewest_per_port, most_per_port);
    auto& queue = by_port_[request.anchor.port];
    while (queue.size() >= limit) close(queue.front());

    if (stage == Stage::requesting) context_.effects.requests.push_back({request, false});
    return open_.put(key, {request, stage, {}, queue.insert(queue.end(), key)}, request.expires);
}

/// Section 6.4.1: an entry in INIT_BIND for the address that a DHCPv4 client asks for, or for each in a
/// Confirm.
void DhcpTransactions::show(Transaction& transaction, const Link& link, const DhcpMessage& message,
                            Time seen) {
    auto prefixes = transaction.request.confirming;
    if (message.family == Family::ipv4 && !message.leases.empty()) prefixes = {message.leases.front().prefix};
    for (const auto& prefix : prefixes) {
        auto row = make_binding(prefix, Method::dhcp, transaction.request.anchor, link, seen);
        if (context_.table.find(row.key) != nullptr) continue;
        row.state = State::init_bind;
        row.transaction = message.transaction;
        row.expires = transaction.request.expires;
        context_.put(row);
        transaction.rows.push_back(row.key);
    }
}

std::optional<PendingRequest> DhcpTransactions::answer(const Link& link, const DhcpMessage& reply,
                                                       Time seen) {
    Key key{reply.transaction, reply.client, link, reply.family};
    for (const auto& lease : reply.leases)
        if (const Key narrow{key.transaction, key.client, link, key.family, lease.prefix};
            open_.find(narrow) != nullptr)
            key = narrow;
    Transaction* transaction = open_.find(key);
    if (transaction == nullptr || transaction->stage == Stage::selecting ||
        transaction->request.expires <= seen)
        return std::nullopt;
    settle(*transaction);
    transaction->request.expires = std::min(transaction->request.expires, seen + linger);
    open_.reschedule(key, transaction->request.expires);
    return transaction->request;
}

void DhcpTransactions::settle(Transaction& transaction) {
    if (transaction.stage == Stage::requesting)
        context_.effects.requests.push_back({transaction.request, true});
    transaction.stage = Stage::answered;
    for (const auto& key : std::exchange(transaction.rows, {}))
        if (const Binding* row = context_.table.find(key); row != nullptr && row->state == State::init_bind)
            context_.erase(key);
}

void DhcpTransactions::close(Key key) {
    Transaction* transaction = open_.find(key);
    if (transaction == nullptr) return;
    settle(*transaction);
    by_port_.at(transaction->request.anchor.port).erase(transaction->place);
    open_.erase(key);
}

void DhcpTransactions::forget_port(IfIndex port) {
    auto& queue = by_port_[port];
    while (!queue.empty()) close(queue.front());
    by_port_.erase(port);
}

void DhcpTransactions::advance(Time now) {
    while (const auto key = open_.first_due(now)) close(*key);
    if (size() != 0 || by_port_.empty()) return;
    by_port_.clear();
    memory_.release();
}

}  // namespace savi

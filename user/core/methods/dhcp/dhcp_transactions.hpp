// The INIT_BIND half of RFC 7513 section 6: what each client has asked, and from which anchor.
#pragma once

#include <list>

#include "core/bindings/arbiter.hpp"
#include "core/model/packet_meta.hpp"
#include "util/expiring_map.hpp"

namespace savi {

/// The latest message that a client has sent under one transaction ID.
struct Exchange {
    PendingRequest request;
    DhcpKind kind = DhcpKind::request;
    /// The IPv6 source, to which a reply goes. Unspecified after a restart.
    IpAddress source;
    /// The DHCPv4 client identifier, which a reply need not repeat.
    ClientId identifier = ClientId::none;
    ServerId server = ServerId::none;
    /// The IPv4 address that the client names, and the address that a server has offered.
    Prefix named;
    Prefix offered;
    Duration wanted = forever;
    /// A server may act on the message in a way that savid cannot see.
    bool opaque = false;
    /// The ID has been used for different requests, whose replies can look alike.
    bool mixed = false;
    /// There was an earlier message, which may be answered too.
    bool repeated = false;
    bool answered = false;
    /// The client is behind a relay, so its subnet may be another link's.
    bool by_relay = false;
    CircuitId circuit;
    /// The MAC that a DHCPv6 relay has named for its client.
    std::optional<MacAddress> peer_mac;
};

struct DhcpTransactionsUses {
    const Policy& policy_;
    const Ports& ports_;
    const BindingTable& table_;
    Effects& effects_;
    Arbiter& arbiter_;
};

class DhcpTransactions : DhcpTransactionsUses {
public:
    /// What a client has done since it sent a request.
    enum class Sequel : std::uint8_t { none, other_request, gave_up };

    explicit DhcpTransactions(const DhcpTransactionsUses& uses) : DhcpTransactionsUses(uses) {}

    /// Notes a client's message. A transaction belongs to the first port that uses it, from the DISCOVER on,
    /// so a neighbour that hears the broadcast and copies it gains nothing.
    void open(const PacketMeta& meta, const Link& link, const DhcpMessage& message);
    /// Brings back a request from before a restart.
    void restore(const PendingRequest& request, const Link& link);
    /// The exchange with the message's transaction ID and client. The pointer holds until the next change.
    [[nodiscard]] const Exchange* find(const Link& link, const DhcpMessage& message, Time seen) const;
    void note_offer(const Link& link, const DhcpMessage& offer);
    /// Further replies are accepted for a short while.
    void note_answer(const Link& link, const DhcpMessage& reply, Time seen);
    [[nodiscard]] Sequel sequel_of(const Exchange& exchange, ClientId identity) const;
    void forget_port(IfIndex port);

    void advance(Time now);
    [[nodiscard]] Time next_due() const { return std::min(open_.next_due(), latest_.next_sweep()); }
    [[nodiscard]] std::size_t size() const { return open_.entries().size(); }

private:
    struct Key {
        TransactionId transaction{};
        ClientId client{};
        Link link;
        Family family = Family::ipv4;
        /// Set if another port has taken the ID. Only a reply about this lease then matches.
        Prefix only_for;
        auto operator<=>(const Key&) const = default;
    };
    struct Transaction {
        Exchange exchange;
        /// The transaction's INIT_BIND rows.
        std::vector<BindingKey> rows;
        Subscriber subscriber;
        std::pmr::list<Key>::iterator place;
    };
    struct Latest {
        TransactionId transaction{};
        ClientId client{};
        bool gave_up = false;
    };

    [[nodiscard]] Key key_of(const Link& link, const DhcpMessage& message) const;
    [[nodiscard]] const Lease* lease_held_by(const Anchor& anchor, const DhcpMessage& message) const;
    [[nodiscard]] bool is_taken(const Exchange& earlier, const Anchor& anchor,
                                const DhcpMessage& message) const;
    Transaction& add(const Key& key, const Exchange& exchange);
    void show(Transaction& transaction, const Link& link, Time seen);
    void mark_answered(Transaction& transaction);
    void close(Key key);

    /// A separate pool, or long-lived bindings would keep pages of dead transactions resident.
    std::pmr::unsynchronized_pool_resource memory_;
    ExpiringMap<Key, Transaction> open_{&memory_};
    /// Oldest first. A subscriber over its quota evicts its own oldest transaction.
    std::pmr::map<Subscriber, std::pmr::list<Key>> by_subscriber_{&memory_};
    /// Each client's last message that could change a lease. The server follows it, whatever the reply order.
    ExpiringMap<std::pair<Subscriber, ClientId>, Latest> latest_{&memory_};
};

}  // namespace savi

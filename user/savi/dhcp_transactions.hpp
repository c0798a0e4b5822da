// The INIT_BIND half of RFC 7513 section 6: which anchor a server's reply is for.
#pragma once

#include <list>

#include "net/expiring_map.hpp"
#include "savi/context.hpp"

namespace savi {

class DhcpTransactions {
public:
    explicit DhcpTransactions(Context& context) : context_(context) {}

    /// Notes a client's message. A transaction belongs to the first anchor that uses it, from the DISCOVER
    /// on, so a neighbour that hears the broadcast and copies it gains nothing.
    void open(const Anchor& anchor, const Link& link, const DhcpMessage& message, Time seen);
    /// Brings back a request from before a restart.
    void restore(const PendingRequest& request, const Link& link);
    /// The request that a reply answers. Further replies to it are accepted for a short while.
    std::optional<PendingRequest> answer(const Link& link, const DhcpMessage& reply, Time seen);
    void forget_port(IfIndex port);

    void advance(Time now);
    [[nodiscard]] Time next_due() const { return open_.next_due(); }
    [[nodiscard]] std::size_t size() const { return open_.entries().size(); }

private:
    struct Key {
        TransactionId transaction{};
        ClientId client{};
        Link link;
        Family family = Family::ipv4;
        /// Set for a request whose ID another anchor has taken. Only a reply about this lease of its own
        /// answers it.
        Prefix only_for;
        auto operator<=>(const Key&) const = default;
    };
    enum class Stage : std::uint8_t { selecting, requesting, answered };
    struct Transaction {
        PendingRequest request;
        Stage stage = Stage::selecting;
        /// The rows in INIT_BIND that show it.
        std::vector<BindingKey> rows;
        std::pmr::list<Key>::iterator place;
    };

    [[nodiscard]] const Lease* lease_held_by(const Anchor& anchor, const DhcpMessage& message) const;
    Transaction& add(const Key& key, const PendingRequest& request, Stage stage);
    void show(Transaction& transaction, const Link& link, const DhcpMessage& message, Time seen);
    void settle(Transaction& transaction);
    void close(Key key);

    Context& context_;
    /// Apart from the bindings that they make, or each of those would keep a page of dead transactions
    /// resident.
    std::pmr::unsynchronized_pool_resource memory_;
    ExpiringMap<Key, Transaction> open_{&memory_};
    /// Oldest first. A port that opens too many loses its own oldest.
    std::pmr::map<IfIndex, std::pmr::list<Key>> by_port_{&memory_};
};

}  // namespace savi

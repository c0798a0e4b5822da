// Brings a guest's bindings and its declaration from the host that had it.
#pragma once

#include "cluster/messages.hpp"
#include "cluster/own_claims.hpp"

namespace savi::cluster {

class Arrivals {
public:
    /// Called for each MAC whose bindings may now be adopted.
    using OnCleared = std::function<void(const MacAddress&)>;

    Arrivals(const Model& model, OtherHosts& other_hosts, OnCleared on_cleared)
        : model_(model), other_hosts_(other_hosts), on_cleared_(std::move(on_cleared)) {}

    /// Takes the other hosts' records for a MAC that this host claims.
    void take(const OwnClaim& own, const View& view, Time now);
    /// Adopts the waiting bindings once the guest has left the other hosts.
    void follow(const OwnClaim& own, Time now);
    /// This host no longer claims the MAC.
    void forget(const MacAddress& mac);
    void clear() { arrivals_.clear(); }

    /// Whether a probe or contest is still delaying the MAC's bindings.
    [[nodiscard]] bool is_busy(const MacAddress& mac) const;
    [[nodiscard]] bool was_copied(const MacAddress& mac) const { return copied_.contains(mac); }
    /// The declarations to make and to remove, and the terms to take over. Each list is one plan.
    std::vector<std::vector<Change>> take_changes() { return std::exchange(changes_, {}); }
    [[nodiscard]] std::uint64_t followed() const { return followed_; }

private:
    enum class Elsewhere : std::uint8_t { unknown, asked, answers, silent };

    struct Arrival {
        View view;
        /// Bindings yet to adopt. Copied, since the old host may drop them before the probe ends.
        std::map<std::pair<std::string, ClaimId>, Record> waiting;
        /// Revisions already seen, so that a binding deleted here is not adopted again.
        std::map<std::pair<std::string, ClaimId>, Revision> seen;
        /// For each host, the revision of the last claim whose terms were taken.
        std::map<std::string, Revision> terms_seen;
        Elsewhere guest = Elsewhere::unknown;
        Time asked;
        bool has_declaration = false;
        bool has_addresses = false;
    };
    struct Key {
        MacAddress mac;
        std::string network;
        Vlan vlan;
        auto operator<=>(const Key&) const = default;
    };

    static Key key_of(const ClaimId& id) { return {id.mac, id.network, id.vlan}; }
    [[nodiscard]] bool has_left_other_hosts(Arrival& arrival, const OwnClaim& own, Time now);
    void follow_terms(Arrival& arrival, const Record& own);
    void follow_declaration(Arrival& arrival, const Record& own);
    void adopt(const Record& row, const OwnClaim& own, Time now);

    const Model& model_;
    OtherHosts& other_hosts_;
    OnCleared on_cleared_;
    std::map<Key, Arrival> arrivals_;
    std::set<MacAddress> copied_;
    std::vector<std::vector<Change>> changes_;
    std::uint64_t followed_ = 0;
};

}  // namespace savi::cluster

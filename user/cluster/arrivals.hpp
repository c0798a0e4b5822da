// Brings a guest's bindings and its declaration from the host that had it.
#pragma once

#include "cluster/messages.hpp"
#include "cluster/own_claims.hpp"

namespace savi::cluster {

class Arrivals {
public:
    /// Is told of each MAC whose bindings may follow now.
    using OnCleared = std::function<void(const MacAddress&)>;

    Arrivals(Engine& engine, OnCleared on_cleared) : engine_(engine), on_cleared_(std::move(on_cleared)) {}

    /// What the other hosts have of a MAC that this one claims.
    void take(const OwnClaim& own, const View& view, Time now);
    /// Takes over what is known and may follow by now.
    void follow(const OwnClaim& own, Time now);
    /// This host has no claim to it any more.
    void forget(const MacAddress& mac);
    void clear() { arrivals_.clear(); }

    /// Whether bindings may yet come for it in a moment.
    [[nodiscard]] bool is_busy(const MacAddress& mac) const;
    [[nodiscard]] bool was_copied(const MacAddress& mac) const { return copied_.contains(mac); }
    /// The declarations to make and to remove.
    std::vector<Change> take_changes() { return std::exchange(changes_, {}); }
    [[nodiscard]] std::uint64_t followed() const { return followed_; }

private:
    enum class Elsewhere : std::uint8_t { unknown, asked, answers, silent };

    struct Arrival {
        View view;
        /// The bindings that have yet to follow. They are kept, since the host that had the guest may drop
        /// them before this one knows that the guest has left.
        std::map<std::pair<std::string, ClaimId>, Record> waiting;
        /// The versions that have been seen, so that one which is deleted here does not come back.
        std::map<std::pair<std::string, ClaimId>, Revision> seen;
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
    void follow_declaration(Arrival& arrival, const Record& own);
    void adopt(const Record& row, const OwnClaim& own, Time now);

    Engine& engine_;
    OnCleared on_cleared_;
    std::map<Key, Arrival> arrivals_;
    std::set<MacAddress> copied_;
    std::vector<Change> changes_;
    std::uint64_t followed_ = 0;
};

}  // namespace savi::cluster

// This host's part in a cluster, on the model's thread. It does no I/O, and delays only the frames of a guest
// that may have migrated here.
#pragma once

#include "cluster/arrivals.hpp"
#include "cluster/disputes.hpp"
#include "cluster/off_link_owners.hpp"

namespace savi::cluster {

class Member {
public:
    /// Timeout of an etcd lookup, which delays a new MAC's frames or the command that declares it.
    static constexpr Duration longest_wait = std::chrono::seconds(1);

    /// `has_room` says whether the agent keeps up with what is sent.
    Member(Service& service, OtherHosts& other_hosts, const Send& send, std::function<bool()> can_send);

    /// A new agent has started, and knows no claims yet.
    void start();
    void stop();
    /// Whether an answer from etcd is worth waiting for.
    void set_prompt(bool prompt) { prompt_ = prompt; }

    /// Only marks what changed, so as not to delay a new binding on its way to the maps.
    void note(const Effects& effects, Time now);
    void note_settings();
    void note_settings(IfIndex port);
    void note_guest(const std::string& id);
    void take(const View& view, Time now);
    void await(const std::vector<MacAddress>& macs, std::function<void()> done, Time now);

    void advance(Time now);
    [[nodiscard]] Time next_due() const;
    void add_to(ClusterHealth& health) const;
    [[nodiscard]] const ExpiringMap<ClaimId, Disputes::Block>& blocks() const { return disputes_.blocks(); }

private:
    struct Stated {
        OwnClaim claim;
        bool blocked = false;
        /// The agent has reported the claim's rivals.
        bool checked = false;
    };
    using Claims = std::map<ClaimId, Stated>;

    void touch(const ClaimId& id);
    void touch_guest(const std::string& id);
    void touch_all();
    [[nodiscard]] bool has_work() const;
    /// Whether the MAC is unclaimed on this host, or in a VLAN where it is used.
    [[nodiscard]] bool is_new_here(const MacAddress& mac) const;
    /// The stated claims to the prefix or, without a prefix, to the MAC.
    [[nodiscard]] std::vector<ClaimId> stated_for(const std::optional<Prefix>& prefix,
                                                  const MacAddress& mac) const;
    void restate(const std::optional<Prefix>& prefix, const MacAddress& mac, Time now);
    void state(OwnClaim claim, bool blocked);
    [[nodiscard]] bool is_settled(const MacAddress& mac) const;
    void end_waits(Time now);
    [[nodiscard]] bool would_loosen(const DeclareNic& copy) const;
    void make_changes();

    Service& service_;
    const Model& model_;
    OtherHosts& other_hosts_;
    Send send_;
    std::function<bool()> can_send_;
    OwnClaims own_;
    Disputes disputes_;
    Arrivals arrivals_;
    OffLinkOwners off_link_{service_, other_hosts_, own_};
    Claims stated_;
    std::set<Prefix> touched_prefixes_;
    std::set<MacAddress> touched_macs_;
    /// Each guest's declared addresses, to withdraw when its declaration changes.
    std::map<std::string, std::set<Prefix>> declared_;
    ExpiringMap<MacAddress, std::monostate> lookups_;
    std::vector<std::pair<std::vector<MacAddress>, std::function<void()>>> waiters_;
    bool running_ = false;
    bool complete_ = false;
    bool prompt_ = false;
    bool networks_touched_ = false;
    /// Guards advance() against re-entry through its own changes.
    bool busy_ = false;
};

}  // namespace savi::cluster

// This host's part in a cluster, on the thread that owns the model. It does no I/O, and nothing waits for it
// but the frames of a guest that may have come from another host.
#pragma once

#include "cluster/arrivals.hpp"
#include "cluster/disputes.hpp"

namespace savi::cluster {

class Member {
public:
    /// For the frames of a new MAC, and for the command that declares one.
    static constexpr Duration longest_wait = std::chrono::seconds(1);

    /// `has_room` says whether the agent keeps up with what is sent.
    Member(Service& service, Engine& engine, const Send& send, std::function<bool()> has_room);

    /// A new agent is there, which knows no claim yet.
    void start();
    void stop(Time now);
    /// Whether an answer from etcd is worth waiting for.
    void set_prompt(bool prompt) { prompt_ = prompt; }

    /// Only notes what has changed, since a new binding is on its way to the maps.
    void note(const Effects& effects, Time now);
    void note_settings();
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
        /// The agent has told of its rivals.
        bool checked = false;
    };
    using Claims = std::map<ClaimId, Stated>;

    void touch(const ClaimId& id);
    void touch_guest(const std::string& id);
    void touch_all();
    [[nodiscard]] bool has_work() const;
    /// On this host, or in one of the VLANs in which it is used.
    [[nodiscard]] bool is_new_here(const MacAddress& mac) const;
    /// Those of the address, or with none those of the MAC.
    [[nodiscard]] std::vector<ClaimId> stated_for(const std::optional<Prefix>& prefix,
                                                  const MacAddress& mac) const;
    void restate(const std::optional<Prefix>& prefix, const MacAddress& mac, Time now);
    void state(OwnClaim claim, bool blocked, Time now);
    [[nodiscard]] bool is_settled(const MacAddress& mac) const;
    void end_waits(Time now);
    void make_changes();

    Service& service_;
    Engine& engine_;
    Send send_;
    std::function<bool()> has_room_;
    OwnClaims own_;
    Disputes disputes_;
    Arrivals arrivals_;
    Claims stated_;
    std::set<Prefix> touched_prefixes_;
    std::set<MacAddress> touched_macs_;
    /// What was declared for each guest, which is to be withdrawn when that changes.
    std::map<std::string, std::set<Prefix>> declared_;
    ExpiringMap<MacAddress, std::monostate> lookups_;
    std::vector<std::pair<std::vector<MacAddress>, std::function<void()>>> waiters_;
    bool running_ = false;
    bool complete_ = false;
    bool prompt_ = false;
    bool networks_touched_ = false;
    /// A change that this makes comes back to it.
    bool busy_ = false;
};

}  // namespace savi::cluster

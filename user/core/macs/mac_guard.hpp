// Decides who gets a source MAC that two ports want. As with addresses, a host that is alive keeps it.
#pragma once

#include "core/macs/mac_owners.hpp"
#include "core/probe/prober.hpp"

namespace savi {

struct MacGuardUses {
    const Policy& policy_;
    const DatapathQueries& datapath_;
    const Ports& ports_;
    const BindingTable& table_;
    const MacTable& macs_;
    StaleMacs& stale_;
    Blocks& blocks_;
    Effects& effects_;
    Outbox& outbox_;
    Arbiter& arbiter_;
    Prober& prober_;
    MacOwners& mac_owners_;
    LostMacs& lost_macs_;
    const std::function<void(HeldFrame, Time now)>& release_;
};

class MacGuard : MacGuardUses {
public:
    /// A host with no binding cannot be probed, so it keeps its MAC for this long after its last frame.
    static constexpr Duration unbound_hold = std::chrono::seconds(30);
    /// A router or DHCP server keeps its MAC for this long after it last served, even while it is down.
    static constexpr Duration server_hold = std::chrono::hours(2);
    /// For each MAC. A guest whose link has just come up sends a dozen frames.
    static constexpr std::size_t most_held_frames = 32;
    static constexpr std::size_t most_held_bytes = 16384;
    static constexpr std::size_t most_contests_per_port = 16;
    static constexpr Duration bpdu_memory = std::chrono::minutes(10);

    explicit MacGuard(const MacGuardUses& uses) : MacGuardUses(uses) {}

    /// Takes a frame held for its source MAC. True if only an upstream probe now delays it.
    bool on_claim(HeldFrame held, const MacKey& key, Time now);
    /// The port has bindings for a MAC that another port holds.
    void on_rival(const MacKey& key, IfIndex port, Time now);
    /// A port's static MAC has appeared there while another port holds it.
    void on_return(const MacKey& key, IfIndex port, Time now);
    /// A MAC that a guest holds has been seen upstream.
    void on_upstream(const MacKey& key, Time now);
    void on_limit(const Port& port, Vlan seen, Time now);
    void on_port_up(IfIndex port, Time now) { came_up_.put(port, now, now + MacOwners::least_silence); }
    void on_bpdu(const Anchor& from, Time now) { bpdus_.put(from.port, from.mac, now + bpdu_memory); }

    /// Probes the MAC's user on that port, on behalf of a rival on another host.
    void ask_user(const MacKey& key, const Port& port, const Claim& probe_key,
                  std::function<void(bool alive, Time now)> done, Time now);
    /// The ports whose claims to the MAC are undecided.
    [[nodiscard]] std::vector<MacTable::Key> claimants_of(const MacAddress& mac) const;

    /// Unset if the host's port has since become guest-facing or left the bridge.
    [[nodiscard]] std::optional<UpstreamHost> upstream_host(const MacKey& key) const;
    [[nodiscard]] static bool serves(const UpstreamHost& host, Time now) {
        return host.served > now - server_hold;
    }
    /// The ports that have sent a BPDU lately, each with its source.
    [[nodiscard]] const ExpiringMap<IfIndex, MacAddress>& bpdus() const { return bpdus_; }
    void advance(Time now);

private:
    struct Contest {
        Anchor claimant;
        std::vector<HeldFrame> frames;
    };

    void on_upstream_answer(const MacKey& key, const Claim& probe_key, Time now);
    /// Whether the MAC may make way for a new one on a port that is at its limit.
    bool may_replace(const MacKey& key, const Port& port, Time now);
    void free_if_outside_vlan(const MacKey& key);
    /// The port's addresses that a manual binding allows from any MAC.
    [[nodiscard]] std::vector<Binding> open_rows(IfIndex port) const;
    /// Whether the MAC is VRRP's, and one of the claimant's open_rows is also bound to the holder.
    [[nodiscard]] bool floats_to(const MacKey& key, IfIndex claimant) const;
    [[nodiscard]] Contender challenger(const MacKey& key, const Port& claimant) const;
    /// The reason to refuse the claim without a probe, or empty.
    [[nodiscard]] std::string_view refusal(const MacKey& key, const Port& claimant, Time now) const;
    /// A holder with no binding for the MAC is probed at its open_rows.
    void complete_owners(ProbeRequest& request, const MacKey& key, bool asks_holder) const;
    /// True if only upstream is probed.
    bool contest(const MacKey& key, Contest claim, const std::optional<IpAddress>& subject, Time now);
    void decide(const MacKey& key, Time started, const Answer& answer, Time now);
    void refuse(const MacKey& key, Contest claim, std::string_view cause, Time now);
    void grant(const MacKey& key, Contest claim, Time now);
    void move_bindings(const MacKey& key, IfIndex from, const Port& to, Time now);
    [[nodiscard]] bool has_been_used(const MacKey& key, IfIndex holder, Time now);

    std::map<MacKey, Contest> contests_;
    std::multiset<IfIndex> claimants_;
    ExpiringMap<MacKey, std::monostate> asked_upstream_;
    ExpiringMap<IfIndex, Time> came_up_;
    /// How many MACs each port has lately replaced because its link came up.
    ExpiringMap<IfIndex, std::size_t> replaced_early_;
    ExpiringMap<IfIndex, MacAddress> bpdus_;
};

}  // namespace savi

// Decides who gets a source MAC that two ports want. As with addresses, a host that is alive keeps it.
#pragma once

#include "core/mac_owners.hpp"
#include "core/prober.hpp"

namespace savi {

class MacGuard {
public:
    /// A host with no binding cannot be asked, so it keeps its MAC for this long after its last frame.
    static constexpr Duration unbound_hold = std::chrono::seconds(30);
    /// A router or DHCP server keeps it for this long after it has last served, even while it is down.
    static constexpr Duration server_hold = std::chrono::hours(2);
    /// For each MAC. A guest whose link has just come up sends a dozen frames.
    static constexpr std::size_t most_held_frames = 32;
    static constexpr std::size_t most_held_bytes = 16384;
    static constexpr std::size_t most_contests_per_port = 16;
    static constexpr Duration bpdu_memory = std::chrono::minutes(10);

    /// The frame's MAC is its port's now.
    using Release = std::function<void(HeldFrame, Time now)>;

    MacGuard(Context& context, Arbiter& arbiter, Prober& prober, MacOwners& owners, Release release)
        : context_(context),
          arbiter_(arbiter),
          prober_(prober),
          owners_(owners),
          release_(std::move(release)) {}

    /// A frame that the datapath has held for its source MAC. True if it now waits for the trusted side
    /// alone.
    bool on_claim(HeldFrame held, const MacKey& key, Time now);
    /// The port has bindings for a MAC that another one holds.
    void on_rival(const MacKey& key, IfIndex port, Time now);
    /// The MAC is on a port by right, and another port holds it.
    void on_return(const MacKey& key, IfIndex port, Time now);
    /// A MAC that a guest holds has come from the trusted side.
    void on_upstream(const MacKey& key, Time now);
    void on_limit(const Port& port, Time now);
    void on_port_up(IfIndex port, Time now) { came_up_.put(port, now, now + MacOwners::least_silence); }
    void on_bpdu(const Anchor& from, Time now) { bpdus_.put(from.port, from.mac, now + bpdu_memory); }

    /// Tells whether the host that uses the MAC on that port is alive, for a rival on another host.
    void ask_user(const MacKey& key, const Port& port, const Claim& inquiry,
                  std::function<void(bool alive, Time now)> done, Time now);
    /// The ports whose claims to it are still open.
    [[nodiscard]] std::vector<MacTable::Key> claimants_of(const MacAddress& mac) const;

    /// With a port that is still inside the perimeter.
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

    void free_if_outside_vlan(const MacKey& key);
    /// The port's addresses that a manual binding allows from any MAC.
    [[nodiscard]] std::vector<Binding> open_rows(IfIndex port) const;
    /// Whether it is the virtual MAC of VRRP, and such an address is bound to both the claimant and the
    /// holder.
    [[nodiscard]] bool floats_to(const MacKey& key, IfIndex claimant) const;
    /// The cause, if the answer needs no probe.
    [[nodiscard]] std::string_view refusal(const MacKey& key, const Port& claimant, Time now) const;
    /// A holder with no binding for the MAC is asked for the addresses that any MAC may use.
    void complete_owners(ProbeRequest& request, const MacKey& key, bool asks_holder) const;
    /// True if only the trusted side is asked.
    bool contest(const MacKey& key, Contest claim, const std::optional<IpAddress>& subject, Time now);
    void decide(const MacKey& key, Time started, const Answer& answer, Time now);
    void refuse(const MacKey& key, Contest claim, std::string_view cause, Time now);
    void grant(const MacKey& key, Contest claim, Time now);
    void move_bindings(const MacKey& key, IfIndex from, const Port& to, Time now);
    [[nodiscard]] bool has_been_used(const MacKey& key, IfIndex holder, Time now);

    Context& context_;
    Arbiter& arbiter_;
    Prober& prober_;
    MacOwners& owners_;
    Release release_;
    std::map<MacKey, Contest> contests_;
    std::multiset<IfIndex> claimants_;
    ExpiringMap<MacKey, std::monostate> asked_upstream_;
    ExpiringMap<IfIndex, Time> came_up_;
    ExpiringMap<IfIndex, MacAddress> bpdus_;
};

}  // namespace savi

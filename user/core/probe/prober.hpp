// Probes whether an address has a live owner, for every method and both IP versions. Two rules hold:
// - A live owner wins. So savid probes from its own MAC and address, with the tags of the owner's port, in a
//   form that proxies answer too, and waits as long as the owner may delay.
// - No probe makes a host give up an address. So a probe is never DAD, or an ARP probe that looks like a
//   rival's. A host that is still in DAD cannot answer, and is probed again afterwards.
#pragma once

#include <variant>

#include "core/model/policy.hpp"
#include "core/probe/held_frames.hpp"
#include "util/expiring_map.hpp"

namespace savi {

/// At most one probe runs for each claim and purpose.
enum class Purpose : std::uint8_t {
    first_come,
    promptness,
    silence,
    lease,
    open_ended,
    identity,
    defence,
    recovery,
    unseen_lease,
    shared_address,
    move,
    quota,
    mac,
    mac_upstream,
    mac_quota,
    gateway,
    cluster
};

struct ProbeRequest {
    Claim claim;
    Purpose purpose = Purpose::first_come;
    /// The guests to probe, each at its row's address. For a prefix, any answer counts.
    std::vector<Binding> owners;
    /// Whether traffic from one of those rows is as good as an answer.
    bool counts_traffic = true;
    /// The addresses to probe upstream and on this host, and the only MAC whose answer counts there.
    std::vector<IpAddress> upstream;
    std::optional<MacAddress> upstream_mac;
    /// Who gains if nobody answers.
    std::optional<Anchor> claimant;
    /// A proxy or an anycast host may have the address (RFC 4861 sections 7.2.7 and 7.2.8).
    bool awaits_proxies = false;
    /// Ignore unsolicited advertisements from upstream, which may be echoes of a guest's own.
    bool needs_reply = false;
    /// Where `upstream_mac` was seen. On a link of several VLANs, that says in which to probe.
    std::optional<Anchor> upstream_place;
};

struct Answer {
    enum class From : std::uint8_t { nobody, owner, upstream };
    From from = From::nobody;
    /// The answer shows that the owner is not a proxy.
    bool prompt = false;
    /// Where the advertisement came in, and the MAC that it names.
    Anchor sender;

    [[nodiscard]] bool came() const { return from != From::nobody; }
};

/// Puts first the addresses that are most likely to answer: the link-local, then the newest.
void sort_for_probing(std::span<Binding> rows);

struct ProberUses {
    const Policy& policy_;
    const DatapathQueries& datapath_;
    const Ports& ports_;
    const BindingTable& table_;
    Outbox& outbox_;
    HeldFrames& held_;
    Effects& effects_;
};

class Prober : ProberUses {
public:
    using OnAnswer = std::function<void(const Answer&, Time now)>;
    /// Owners probed per request. Traffic from the rest still counts.
    static constexpr std::size_t most_probed = 16;

    explicit Prober(const ProberUses& uses);

    /// The sources of the probes. No guest may have them.
    [[nodiscard]] const IpAddress& address(Family family) const { return addresses_[family]; }
    /// Whether a solicitation from this address is the probe of a savid.
    [[nodiscard]] static bool is_probe_address(const IpAddress& address);

    /// Replaces a running probe with the same claim and purpose. `done` is never called synchronously.
    void ask(ProbeRequest request, OnAnswer done, Time now);
    void cancel(const Claim& claim, Purpose purpose);
    [[nodiscard]] const ProbeRequest* find(const Claim& claim, Purpose purpose) const;
    /// The probe's timeout, if no host delays it.
    [[nodiscard]] Duration wait(const ProbeRequest& request) const;
    /// The rows to probe for this row: itself or, for a prefix, all rows of its host.
    [[nodiscard]] std::vector<Binding> witnesses_of(const Binding& row) const;
    [[nodiscard]] std::vector<Binding> rows_of_host(const Binding& row) const;

    /// The host is configuring an address, and may be unable to answer until then.
    void note_configuring(const Anchor& anchor, Time until);
    void note_port_up(IfIndex port, Time until, Time now);
    void note_upstream_check(const Claim& claim, const MacAddress& checker, Time until);
    /// A host behind a trusted port is claiming the address: it checks it, or its savid probes for it.
    void note_upstream_claim(const Claim& claim, Time until, Time now);
    /// Whether such a claim began before that time, and still goes on.
    [[nodiscard]] bool was_claimed_upstream_before(const Claim& claim, Time time) const;
    /// Whether the row's host may be unable to answer yet.
    [[nodiscard]] bool is_configuring(const Binding& row, Time now) const { return ready_at(row) > now; }
    /// Whether the row has had traffic since then. Caches the datapath's flag, which a read clears.
    bool has_sent(const Binding& row, Time since, Time now);
    /// Whether an upstream host has just answered for the claim.
    [[nodiscard]] bool was_answered_upstream(const Claim& claim) const;

    /// An advertisement from a validating port, whether the datapath passed it or not.
    void on_guest_answer(const Anchor& from, const Link& link, const NeighbourAdvertisement& answer,
                         Time now);
    /// DAD or an ARP probe from a validating port.
    void on_owner_check(const Anchor& from, const Claim& claim, Time now);
    void on_upstream_answer(const Anchor& from, const Link& link, const NeighbourAdvertisement& answer,
                            const IpAddress& to, Time now);
    /// A host must resolve savid's address in order to answer, which already shows that it is alive.
    void on_solicitation(const Anchor& from, const Link& link, const IpAddress& source, Time now);

    void advance(Time now);
    [[nodiscard]] Time next_due() const;

private:
    using Key = std::pair<Claim, Purpose>;

    struct Run {
        ProbeRequest request;
        OnAnswer done;
        Time started;
        Time next_probe;
        Time last_probe;
        Time deadline;
        int probes_left = 0;
        int rounds_left = 0;
    };

    [[nodiscard]] std::vector<Claim> topics_of(const ProbeRequest& request) const;
    [[nodiscard]] Time ready_at(const Binding& row) const;
    [[nodiscard]] Time ready_at(const ProbeRequest& request) const;
    [[nodiscard]] bool cannot_be_asked(const ProbeRequest& request) const;
    [[nodiscard]] bool has_other_host(const Binding& row, const ProbeRequest& request) const;
    void probe_owner(const Binding& row, const ProbeRequest& request, bool first);
    void probe(Run& run, Time now);
    void step(const Key& key, Time now);
    void conclude(const Key& key, const Answer& answer, Time now);
    template <class Accepts>
    void conclude_those(const Claim& topic, Accepts accepts, Time now);

    PerFamily<IpAddress> addresses_;
    ExpiringMap<Key, Run> runs_;
    /// The addresses whose answers each probe awaits.
    std::set<std::pair<Claim, Key>> listeners_;
    /// When each usage flag was last found set. Several probes may wait for one flag.
    ExpiringMap<BindingKey, Time> found_used_;
    /// Until when hosts may be unable to answer.
    ExpiringMap<Anchor, Time> configuring_;
    ExpiringMap<Claim, Time> configuring_upstream_;
    ExpiringMap<MacAddress, Time> checkers_upstream_;
    /// When each upstream claim began.
    ExpiringMap<Claim, Time> claimed_upstream_;
    struct PortUp {
        Time since;
        Time ready;
    };
    ExpiringMap<IfIndex, PortUp> ports_up_;
    /// Pauses probes to an owner that just answered, so that no guest can drain its token bucket.
    ExpiringMap<std::pair<Claim, IfIndex>, std::monostate> resting_;
    ExpiringMap<Claim, std::monostate> answered_upstream_;
};

}  // namespace savi

// Asks whether an address has an owner that is alive, for every method and both IP versions. Two rules hold:
//
// An owner that is alive wins. So a probe is savid's own, from its own MAC and address. It carries the tags
// that the owner's port carries, is of a kind that proxies answer too, and is given as long as the owner may
// delay.
//
// No probe makes a host give an address up. So it is never DAD, and never an ARP probe that a guest would
// take for a rival's. A host that is still checking its address cannot answer, and is asked again when it is
// done.
#pragma once

#include <variant>

#include "core/context.hpp"

namespace savi {

/// Each has at most one inquiry at a time about a claim.
enum class Purpose : std::uint8_t {
    first_come,
    promptness,
    lease,
    open_ended,
    identity,
    defence,
    recovery,
    move,
    room,
    mac,
    mac_upstream,
    mac_room,
    cluster
};

struct ProbeRequest {
    Claim claim;
    Purpose purpose = Purpose::first_come;
    /// The hosts on validating ports to ask, each for the address of its row. For a prefix, any answer will
    /// do.
    std::vector<Binding> owners;
    /// Whether traffic from one of those rows is as good as an answer.
    bool counts_traffic = true;
    /// The addresses to ask for on the other ports and of this host, and the only MAC whose answer counts
    /// there.
    std::vector<IpAddress> upstream;
    std::optional<MacAddress> upstream_mac;
    /// Who would gain from silence.
    std::optional<Anchor> claimant;
    /// A proxy or an anycast host may have the address (RFC 4861 sections 7.2.7 and 7.2.8).
    bool awaits_proxies = false;
    /// An announcement from upstream is no answer, since it may be a guest's own that has been echoed.
    bool needs_reply = false;
};

struct Answer {
    enum class From : std::uint8_t { nobody, owner, upstream };
    From from = From::nobody;
    /// It has shown that the owner is no proxy.
    bool prompt = false;
    /// By which an owner's advertisement came.
    IfIndex port = IfIndex::none;

    [[nodiscard]] bool came() const { return from != From::nobody; }
};

class Prober {
public:
    using OnAnswer = std::function<void(const Answer&, Time now)>;
    /// Of one inquiry's owners. The traffic of the others still counts.
    static constexpr std::size_t most_probed = 16;

    explicit Prober(Context& context);

    /// The sources of the probes. No guest may have them.
    [[nodiscard]] const IpAddress& address(Family family) const { return addresses_[family]; }
    /// Whether a solicitation from this address is the probe of a savid.
    [[nodiscard]] static bool is_probe_address(const IpAddress& address);

    /// Takes the place of a running inquiry of that claim and purpose. `done` is never called from within.
    void ask(ProbeRequest request, OnAnswer done, Time now);
    void cancel(const Claim& claim, Purpose purpose);
    [[nodiscard]] const ProbeRequest* find(const Claim& claim, Purpose purpose) const;
    /// How long an inquiry lasts that nothing puts off.
    [[nodiscard]] Duration wait(const ProbeRequest& request) const;
    /// The rows whose answers speak for this one. No probe can name a prefix, so there it is all of its
    /// host's.
    [[nodiscard]] std::vector<Binding> witnesses_of(const Binding& row) const;
    [[nodiscard]] std::vector<Binding> rows_of_host(const Binding& row) const;

    /// The host is configuring an address, and may be unable to answer until then.
    void note_configuring(const Anchor& anchor, Time until);
    void note_port_up(IfIndex port, Time until, Time now);
    void note_upstream_check(const Claim& claim, const MacAddress& checker, Time until);
    /// Whether the row's host may be unable to answer yet.
    [[nodiscard]] bool is_configuring(const Binding& row, Time now) const { return ready_at(row) > now; }
    /// Whether traffic from the row has been found since then. The datapath has one flag for all who ask.
    bool has_sent(const Binding& row, Time since, Time now);
    /// Whether a host inside the perimeter has answered for it just now.
    [[nodiscard]] bool was_answered_upstream(const Claim& claim) const;

    /// An advertisement from a validating port, whether the datapath passed it or not.
    void on_guest_answer(const Anchor& from, const Link& link, const NeighbourAdvertisement& answer,
                         Time now);
    /// DAD or an ARP probe from a validating port.
    void on_owner_check(const Anchor& from, const Claim& claim, Time now);
    void on_upstream_answer(const Anchor& from, const Link& link, const NeighbourAdvertisement& answer,
                            const IpAddress& to, Time now);
    /// A host asks for savid's own address, which it needs in order to answer. That shows it alive.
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
    [[nodiscard]] bool has_other_host(const Binding& row, const ProbeRequest& request) const;
    void probe_owner(const Binding& row, const ProbeRequest& request, bool first);
    void probe(Run& run, Time now);
    void step(const Key& key, Time now);
    void conclude(const Key& key, const Answer& answer, Time now);
    template <class Accepts>
    void conclude_those(const Claim& topic, Accepts accepts, Time now);

    Context& context_;
    PerFamily<IpAddress> addresses_;
    ExpiringMap<Key, Run> runs_;
    /// The address whose answer each inquiry awaits.
    std::set<std::pair<Claim, Key>> listeners_;
    /// When usage was last taken and found. Several inquiries may wait for one flag.
    ExpiringMap<BindingKey, Time> found_used_;
    /// Until when hosts may be unable to answer.
    ExpiringMap<Anchor, Time> configuring_;
    ExpiringMap<Claim, Time> configuring_upstream_;
    ExpiringMap<MacAddress, Time> checkers_upstream_;
    struct PortUp {
        Time since;
        Time ready;
    };
    ExpiringMap<IfIndex, PortUp> ports_up_;
    /// An owner that has answered is left alone for a moment, so that no guest can use up its budget for
    /// answers.
    ExpiringMap<std::pair<Claim, IfIndex>, std::monostate> resting_;
    ExpiringMap<Claim, std::monostate> answered_upstream_;
};

}  // namespace savi

// The data snooping process of RFC 7513 section 7: recovers the lease of a host that sends no DHCP.
#pragma once

#include "core/methods/lease_contests.hpp"

namespace savi {

class DataSnooping {
public:
    /// Of the leases in one answer.
    static constexpr std::size_t max_leases = 16;

    DataSnooping(Context& context, Arbiter& arbiter, LinkFacts& facts, Prober& prober,
                 LeaseContests& contests)
        : context_(context), arbiter_(arbiter), facts_(facts), prober_(prober), contests_(contests) {}

    /// EVE_DATA_UNMATCH. True if the address is being looked into for this anchor.
    bool on_unmatched(const Anchor& from, const Claim& claim, Time now);
    /// EVE_DATA_LEASEQUERY
    void on_lease_answer(const IpAddress& server, const LeaseAnswer& answer, Time now);
    /// Section 11.3: a port has lost or regained its link.
    void on_link_change(const Port& port, Time now);

    /// Whether a lease of the anchor is being recovered, which may bring back its other addresses too.
    [[nodiscard]] bool is_busy_with(const Anchor& anchor) const;
    /// A phrase for each server whose last query did not go well.
    [[nodiscard]] const std::map<IpAddress, std::string_view>& server_errors() const { return troubles_; }

    void advance(Time now);
    [[nodiscard]] Time next_due() const;

private:
    /// What a server has said of the address.
    struct Findings {
        Time expires;
        std::optional<MacAddress> hardware;
        Duration age = forever;
        /// No probe can verify a prefix, so these are bound when the address is.
        std::vector<Binding> prefixes;
    };

    struct Process {
        /// As the table shows it.
        Binding row;
        bool repeated = false;
        std::set<IpAddress> awaited;
        std::optional<Findings> findings;
    };

    [[nodiscard]] std::vector<IpAddress> servers(Family family) const;
    [[nodiscard]] bool may_start(const Binding& row) const;
    /// Null if its row has gone with its port, or has been bound by DHCP meanwhile.
    Process* find(const BindingKey& key);
    void start(const Binding& row, std::optional<Findings> findings, Time now);
    void enter(Process& process, State state, Time now);
    void query(Process& process, Time now);
    void on_detection(const BindingKey& key, const Answer& answer, Time now);
    void on_verification(const BindingKey& key, const Answer& answer, Time now);
    void time_out(Process& process, Time now);
    void accept(Process& process, const LeaseAnswer& answer, Time now);
    void end(BindingKey key, std::string_view offence = {});
    bool adopt_if_bound(const BindingKey& address, const std::vector<Binding>& prefixes, Time now);
    void end_leases_of(IfIndex index);

    Context& context_;
    Arbiter& arbiter_;
    LinkFacts& facts_;
    Prober& prober_;
    LeaseContests& contests_;
    ExpiringMap<BindingKey, Process> processes_;
    /// Prefixes that wait while the owner of the address that vouches for them is asked.
    ExpiringMap<BindingKey, std::vector<Binding>> contested_;
    /// Until DATA_SNOOPING_INTERVAL has passed.
    ExpiringMap<std::pair<IfIndex, Family>, std::monostate> resting_;
    ExpiringMap<IfIndex, std::monostate> off_link_;
    std::map<IpAddress, std::string_view> troubles_;
};

}  // namespace savi

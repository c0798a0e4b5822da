// The data snooping process of RFC 7513 section 7: recovers the lease of a host that sends no DHCP.
#pragma once

#include "core/methods/dhcp/lease_contests.hpp"

namespace savi {

struct DataSnoopingUses {
    const Policy& policy_;
    const Ports& ports_;
    const BindingTable& table_;
    Effects& effects_;
    Outbox& outbox_;
    const LinkFacts& facts_;
    Arbiter& arbiter_;
    Prober& prober_;
    LeaseContests& contests_;
};

class DataSnooping : DataSnoopingUses {
public:
    /// Per leasequery answer.
    static constexpr std::size_t max_leases = 16;

    explicit DataSnooping(const DataSnoopingUses& uses) : DataSnoopingUses(uses) {}

    /// Whether leases of the port are recovered by leasequery.
    [[nodiscard]] bool is_in_charge(IfIndex port, Family family) const {
        return ports_.all().at(port).policy[family].data_snooping && !servers(family).empty();
    }
    /// EVE_DATA_UNMATCH. True if recovery of the address is under way for this anchor.
    bool on_unmatched(const Anchor& from, const Claim& claim, Time now);
    /// EVE_DATA_LEASEQUERY
    void on_lease_answer(const IpAddress& server, const LeaseAnswer& answer, Time now);
    /// Section 11.3: a port has lost or regained its link.
    void on_link_change(const Port& port, Time now);

    /// Whether a lease of the anchor is being recovered, which may bring back its other addresses too.
    [[nodiscard]] bool is_busy_with(const Anchor& anchor) const;
    /// The error of each server whose last query failed.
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
        /// A copy of the table's row.
        Binding row;
        bool repeated = false;
        std::set<IpAddress> pending;
        std::optional<Findings> findings;
    };

    [[nodiscard]] std::vector<IpAddress> servers(Family family) const;
    [[nodiscard]] bool may_start(const Binding& row) const;
    /// Null if the process's row has gone with its port, or has been bound by DHCP meanwhile.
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

    ExpiringMap<BindingKey, Process> processes_;
    /// Prefixes that wait for the contest over the address in the same lease.
    ExpiringMap<BindingKey, std::vector<Binding>> contested_;
    /// Until DATA_SNOOPING_INTERVAL has passed.
    ExpiringMap<std::pair<IfIndex, Family>, std::monostate> resting_;
    ExpiringMap<IfIndex, std::monostate> off_link_;
    std::map<IpAddress, std::string_view> troubles_;
};

}  // namespace savi

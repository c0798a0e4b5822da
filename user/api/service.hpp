// The daemon's interface for the control socket, SNMP and the metrics. Call it only on the model's thread.
#pragma once

#include "api/plan/changes.hpp"
#include "api/protocol/cluster_state.hpp"
#include "api/protocol/manager_statement.hpp"
#include "api/protocol/messages.hpp"
#include "api/status/event_stream.hpp"
#include "config/attachment.hpp"
#include "core/explain/drop_log.hpp"
#include "core/model/audit_row.hpp"
#include "core/model/problems.hpp"

namespace savi {

struct SnmpStatus {
    enum class State : std::uint8_t { waiting, connected, refused, stuck };

    State state = State::waiting;
    /// What is wrong. Empty if the only cause is that no master agent runs.
    std::string warning;

    [[nodiscard]] bool is_serving() const { return state == State::connected; }
    bool operator==(const SnmpStatus&) const = default;
};

constexpr std::string_view to_string(SnmpStatus::State state) {
    constexpr std::array<std::string_view, 4> names{"waiting", "connected", "refused", "stuck"};
    return names.at(std::to_underlying(state));
}

/// savi-agent's status report on one manager.
struct ManagerReport {
    /// The manager is reachable, and savid has its whole state.
    bool answers = false;
    std::vector<std::string> warnings;
    std::vector<UnguardedNic> unguarded;
};

struct Health : Problems {
    /// Empty while the database takes writes.
    std::string store_error;
    SnmpStatus snmp;
    /// For each enabled manager, whether savi-agent is in sync with it.
    std::map<Manager, bool> managers;
    /// Unset if this host is in no cluster.
    std::optional<ClusterHealth> cluster;
    /// The rows of the audit that are not dismissed.
    std::map<Finding, std::size_t> audit_rows;
    Time started;
};

/// What a backup has brought back.
struct Restored {
    std::size_t guests = 0;
    std::size_t bindings = 0;
    std::size_t history = 0;
    /// What it has left out, or displaced.
    std::vector<std::string> warnings;
};

using NamedLosses = std::vector<std::pair<std::string_view, std::uint64_t>>;

class Audit;
class Feature;
using Features = std::vector<std::shared_ptr<Feature>>;

class Service {
public:
    /// Called with the undo plan once the change is on disk, or with the rejection.
    using OnChanged = std::function<void(std::expected<Plan, Rejection>)>;

    using OnFound = std::function<void(Result<std::vector<HistoryRecord>>)>;

    using OnClusterAnswer = std::function<void(Result<std::string>)>;

    using OnStored = std::function<void(const Result<>&)>;

    using OnRestored = std::function<void(const std::expected<Restored, api::BadRequest>&)>;

    Service() = default;
    Service(const Service&) = delete;
    Service& operator=(const Service&) = delete;
    virtual ~Service() = default;

    [[nodiscard]] virtual const Model& model() const = 0;
    [[nodiscard]] virtual const Settings& settings() const = 0;
    [[nodiscard]] virtual Attachment attachment(IfIndex port) const = 0;
    [[nodiscard]] virtual Health health() const = 0;
    [[nodiscard]] virtual Count count(const CounterKey& key) const = 0;
    [[nodiscard]] virtual std::map<CounterKey, Count> counts() const = 0;
    /// Of each subscriber of a trunk.
    [[nodiscard]] virtual std::map<VlanCounterKey, Count> vlan_counts() const { return {}; }
    [[nodiscard]] virtual Losses losses() const = 0;

    [[nodiscard]] virtual const Features& features() const = 0;
    virtual EventStream& events() = 0;
    [[nodiscard]] virtual const DropLog& drop_log() const = 0;
    /// Asynchronous. The newest record comes first.
    virtual void find_history(HistoryQuery query, OnFound done) = 0;

    virtual Audit& audit();
    virtual bool has_audit_rows(const std::string& /*guest*/) { return false; }
    /// Calls back once the audit has all that was refused so far, and its addresses have been probed for.
    virtual void update_audit(const std::function<void()>& done) { done(); }
    virtual void store_audit(const OnStored& done) { done({}); }
    /// Calls back once all of savid's files are up to date.
    virtual void store_everything(const OnStored& done) { done(Failure("there is no disk")); }
    /// From the files that savictl has unpacked.
    virtual void restore_backup(const OnRestored& done) {
        done(std::unexpected(api::BadRequest{"there is no disk"}));
    }

    /// Runs the task when no commit is in flight. Make and commit a plan within one task, so that an undo
    /// cannot overwrite a later change.
    virtual void serialize(std::function<void()> task) = 0;
    /// Applies the plan and stores it. It is undone if the write fails.
    virtual void commit(const Plan& plan, OnChanged done) = 0;
    /// Applies the plan without waiting for the disk. A failed write does not undo it. Returns the undo plan.
    virtual Plan apply_unstored(const Plan& plan) = 0;
    /// Tells the log and the readers of events what an operator has changed.
    virtual void trace(ChangeEvent event) = 0;
    /// Calls back once all is on the disk, or soon if the disk fails or hangs.
    virtual void await_disk(const std::function<void()>& done) { done(); }
    /// Reads pending netlink notifications, and attaches to this port first. Fails if the port exists and
    /// stays unguarded.
    virtual Result<> guard_now(const std::string& port) = 0;
    /// Starts savi-agent for each manager that has come into use.
    virtual void follow_managers() {}
    virtual void take_report(Manager /*manager*/, const ManagerReport& /*report*/) {}
    /// Asynchronous. The answer is JSON text.
    virtual void ask_cluster(const ClusterQuery& /*query*/, const OnClusterAnswer& done) {
        done(Failure("this savid has no cluster"));
    }
    /// Waits briefly for these MACs' bindings to arrive from other hosts and reach the maps.
    virtual void await_cluster(const std::vector<MacAddress>& /*macs*/, const std::function<void()>& done) {
        done();
    }
    virtual void reload(std::function<void(Result<>)> done) = 0;
    /// Detaches the programs and unpins the maps. The daemon then exits.
    virtual Result<> detach() = 0;

    /// The loss counters, under their names in JSON and the metrics.
    [[nodiscard]] NamedLosses named_losses() const;

    /// An operator's change says how it came, and is then traced.
    void change(std::vector<Change> changes, OnChanged done, std::optional<Via> via = std::nullopt);
    void commit_and_trace(Via via, const Plan& plan, OnChanged done);
};

}  // namespace savi

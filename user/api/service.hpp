// What the front ends may ask of the daemon. All of it runs on the thread that owns the model.
#pragma once

#include "api/changes.hpp"
#include "api/cluster_state.hpp"
#include "api/event_stream.hpp"
#include "config/attachment.hpp"
#include "core/drop_log.hpp"

namespace savi {

struct SnmpStatus {
    enum class State : std::uint8_t { waiting, connected, refused };

    State state = State::waiting;
    /// What keeps the MIBs from being served, where that is more than a master agent that is not running.
    std::string warning;

    [[nodiscard]] bool is_serving() const { return state == State::connected; }
    bool operator==(const SnmpStatus&) const = default;
};

constexpr std::string_view to_string(SnmpStatus::State state) {
    constexpr std::array<std::string_view, 3> names{"waiting", "connected", "refused"};
    return names.at(std::to_underlying(state));
}

/// What the agent that follows a manager says of it.
struct ManagerReport {
    /// All that it has said is known to savid.
    bool answers = false;
    std::vector<std::string> warnings;
};

struct Health {
    /// Interfaces that should be guarded and are not.
    std::vector<std::string> faults;
    std::vector<std::string> warnings;
    /// Empty while the database takes writes.
    std::string store_error;
    SnmpStatus snmp;
    /// Whether each that is on is being followed.
    std::map<Manager, bool> managers;
    /// Unset for a host that is alone.
    std::optional<ClusterHealth> cluster;
    Time started;
};

using NamedLosses = std::vector<std::pair<std::string_view, std::uint64_t>>;

class Feature;
using Features = std::vector<std::shared_ptr<Feature>>;

class Service {
public:
    /// Gets the plan that would undo the change, once the change is on disk.
    using OnChanged = std::function<void(std::expected<Plan, Rejection>)>;

    using OnFound = std::function<void(Result<std::vector<HistoryRecord>>)>;

    using OnClusterAnswer = std::function<void(Result<std::string>)>;

    Service() = default;
    Service(const Service&) = delete;
    Service& operator=(const Service&) = delete;
    virtual ~Service() = default;

    [[nodiscard]] virtual const Engine& engine() const = 0;
    [[nodiscard]] virtual const Settings& settings() const = 0;
    [[nodiscard]] virtual Attachment attachment(IfIndex port) const = 0;
    [[nodiscard]] virtual Health health() const = 0;
    [[nodiscard]] virtual Count count(const CounterKey& key) const = 0;
    [[nodiscard]] virtual std::map<CounterKey, Count> counts() const = 0;
    [[nodiscard]] virtual Losses losses() const = 0;

    [[nodiscard]] virtual const Features& features() const = 0;
    virtual EventStream& events() = 0;
    [[nodiscard]] virtual const DropLog& drop_log() const = 0;
    /// Answers later, with the latest first.
    virtual void find_history(HistoryQuery query, OnFound done) = 0;

    /// Runs the task once no change is on its way to the disk. A plan is made and committed in one turn, so
    /// that taking a change back cannot bring back another.
    virtual void serialize(std::function<void()> task) = 0;
    /// A change that cannot be stored is taken back.
    virtual void commit(const Plan& plan, OnChanged done) = 0;
    /// The same without waiting for the disk, so that it is not undone if that fails.
    virtual void apply_unstored(const Plan& plan) = 0;
    /// Takes in what the kernel has announced of interfaces, and attaches to this port ahead of any others.
    /// It fails for a port that is in place and is not guarded.
    virtual Result<> guard_now(const std::string& port) = 0;
    /// Starts an agent for a manager that has come into use.
    virtual void follow_managers() {}
    virtual void take_report(Manager /*manager*/, const ManagerReport& /*report*/) {}
    /// Answers later, with the text of a JSON value.
    virtual void ask_cluster(const ClusterQuery& /*query*/, const OnClusterAnswer& done) {
        done(Failure("this savid has no cluster"));
    }
    /// Waits a moment for what the other hosts know of these MACs, so that their bindings are in the maps.
    virtual void await_cluster(const std::vector<MacAddress>& /*macs*/, const std::function<void()>& done) {
        done();
    }
    virtual void reload(std::function<void(Result<>)> done) = 0;
    /// Removes the programs and the pins. The daemon then ends.
    virtual Result<> detach() = 0;

    /// Under the names that scripts know.
    [[nodiscard]] NamedLosses named_losses() const;

    void change(std::vector<Change> changes, OnChanged done);
};

}  // namespace savi

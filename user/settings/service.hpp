// What the front ends may ask of the daemon. All of it runs on the thread that owns the model.
#pragma once

#include "savi/drop_log.hpp"
#include "settings/changes.hpp"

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

struct Health {
    /// Interfaces that should be guarded and are not.
    std::vector<std::string> faults;
    std::vector<std::string> warnings;
    /// Empty while the database takes writes.
    std::string store_error;
    SnmpStatus snmp;
    Time started;
};

class Service {
public:
    /// Gets the plan that would undo the change, once the change is on disk.
    using OnChanged = std::function<void(std::expected<Plan, Rejection>)>;

    using OnFound = std::function<void(Result<std::vector<Tenure>>)>;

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

    [[nodiscard]] virtual const map_e::Domains& map_e() const = 0;
    /// The reference holds until the next call.
    [[nodiscard]] virtual const udplite::Report& udplite() const = 0;
    [[nodiscard]] virtual const forces::Tracker& forces() const = 0;
    [[nodiscard]] virtual const DropLog& drop_log() const = 0;
    /// Answers later, with the latest first.
    virtual void find_history(HistoryQuery query, OnFound done) = 0;

    /// Runs the task once no change is on its way to the disk. A plan is made and committed in one turn, so
    /// that taking a change back cannot bring back another.
    virtual void in_turn(std::function<void()> task) = 0;
    /// A change that cannot be stored is taken back.
    virtual void commit(const Plan& plan, OnChanged done) = 0;
    virtual void reload(std::function<void(Result<>)> done) = 0;
    /// Removes the programs and the pins. The daemon then ends.
    virtual Result<> detach() = 0;

    /// Under the names that scripts know.
    [[nodiscard]] std::vector<std::pair<std::string_view, std::uint64_t>> named_losses() const {
        const auto lost = losses();
        return {{"ring_full", lost.ring_full},
                {"rate_limited", lost.rate_limited},
                {"uncounted_drops", lost.uncounted_drops},
                {"map_errors", lost.map_errors},
                {"forces_chunks", lost.forces_chunks},
                {"forces_table_full", forces().refused()},
                {"udplite_flows", lost.udplite_flows},
                {"port_full", lost.refused_port_full},
                {"table_full", lost.refused_table_full}};
    }

    void change(std::vector<Change> changes, OnChanged done) {
        in_turn([this, changes = std::move(changes), done = std::move(done)] {
            auto plan = make_plan(changes, settings(), engine());
            if (plan)
                commit(*plan, done);
            else
                done(std::move(plan));
        });
    }
};

}  // namespace savi

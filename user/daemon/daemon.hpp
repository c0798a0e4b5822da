// Wires the model to the kernel, the disk, the features and the front ends.
#pragma once

#include "api/plan/commit_queue.hpp"
#include "api/status/alert_reporter.hpp"
#include "api/status/change_reporter.hpp"
#include "core/engine.hpp"
#include "daemon/agents.hpp"
#include "daemon/auditor.hpp"
#include "daemon/cluster_agent.hpp"
#include "daemon/datapath.hpp"
#include "daemon/event_loop.hpp"
#include "daemon/mode_keeper.hpp"
#include "daemon/reloader.hpp"
#include "daemon/standby.hpp"
#include "frontends/front_ends.hpp"
#include "store/history_recorder.hpp"
#include "store/store_writer.hpp"

namespace savi {

/// Starts, serves until a signal or a detach, and ends.
Result<> run_daemon(const ReadConfig& read_config);

class Daemon : public Service {
public:
    Daemon(ReadConfig read_config, Config config, Datapath::Resources resources);

    /// Takes over from the earlier savid, if there was one.
    Result<> start(const Pins& earlier);
    Result<> serve();

    [[nodiscard]] const Model& model() const override { return engine_; }
    [[nodiscard]] const Settings& settings() const override { return settings_; }
    [[nodiscard]] Attachment attachment(IfIndex port) const override { return datapath_.attachment(port); }
    [[nodiscard]] Health health() const override;
    [[nodiscard]] Count count(const CounterKey& key) const override { return datapath_.maps().count(key); }
    [[nodiscard]] std::map<VlanCounterKey, Count> vlan_counts() const override {
        return datapath_.subscriber_maps().counts();
    }
    [[nodiscard]] std::map<CounterKey, Count> counts() const override { return datapath_.maps().counts(); }
    [[nodiscard]] Losses losses() const override;
    [[nodiscard]] const Features& features() const override { return features_; }
    EventStream& events() override { return events_; }
    [[nodiscard]] const DropLog& drop_log() const override { return datapath_.drop_log(); }
    void find_history(HistoryQuery query, OnFound done) override {
        history_.find(std::move(query), std::move(done));
    }
    Audit& audit() override { return auditor_.audit; }
    bool has_audit_rows(const std::string& guest) override {
        auditor_.collect();
        return auditor_.audit.senders().contains({guest, ""});
    }
    void update_audit(const std::function<void()>& done) override;
    void store_audit(const OnStored& done) override { auditor_.store(done); }
    void store_everything(const OnStored& done) override;
    void restore_backup(const OnRestored& done) override;
    void serialize(std::function<void()> task) override { commits_.serialize(std::move(task)); }
    void commit(const Plan& plan, OnChanged done) override { commits_.commit(plan, std::move(done)); }
    Plan apply_unstored(const Plan& plan) override { return apply(plan); }
    void trace(ChangeEvent event) override;
    void await_disk(const std::function<void()>& done) override;
    Result<> guard_now(const std::string& port) override;
    void follow_managers() override;
    void take_report(Manager manager, const ManagerReport& report) override {
        agents_.take_report(manager, report);
    }
    void ask_cluster(const ClusterQuery& query, const OnClusterAnswer& done) override {
        cluster_.ask(query, done);
    }
    void await_cluster(const std::vector<MacAddress>& macs, const std::function<void()>& done) override;
    void reload(std::function<void(Result<>)> done) override { reload_via(Via::savictl, std::move(done)); }
    Result<> detach() override;

private:
    void carry_out_effects();

    /// Ends every step that has changed the model.
    void flush_effects();
    void set_alarm();
    /// True if more may wait.
    bool drain_ring();
    void on_packet(const PacketEvent& event);
    void on_alarm();
    void follow_config();
    void follow_reloaded_settings();
    void complete_reload();
    void reload_via(Via via, Reloader::Done done);
    void follow_interfaces(const InterfaceChanges& changes);
    void follow_renames(const Renames& renames);
    void provide_send_identity();
    Plan apply(const Plan& plan);
    void follow_overrides(const Overrides& changes);
    void restore_declarations(StoredState& stored, const Renames& renames);
    void take_recovered(StoredState stored);
    void restore_state(const StoredState& state, const StoredAudit& audit, const OnRestored& done);

    EventLoop loop_;
    Post post_ = std::bind_front(&EventLoop::post, &loop_);
    Time started_ = BootClock::now();
    Settings settings_;
    Engine engine_;
    AlertReporter reporter_;
    Datapath datapath_;
    StoreWriter store_;
    Features features_;
    EventStream events_{started_};
    ChangeReporter changes_{
        events_, [this](const ChangeEvent& event) { front_ends_.notify(mib::notification_of(event)); }};
    Removals removed_by_reload_;
    HistoryRecorder history_{settings_.config, engine_, post_};
    Auditor auditor_{{engine_, settings_, engine_.cluster, datapath_.maps(), post_}};
    Worker disk_;
    ModeKeeper modes_{*this, disk_};
    CommitQueue commits_;
    FrontEnds front_ends_{*this, post_};
    Agents agents_{*this};
    Standby standby_{settings_, engine_};
    ClusterAgent cluster_{*this, engine_.cluster, loop_, [this] { flush_effects(); }};
    Reloader reloader_;
    EventLoop::Alarm alarm_;
    bool filtering_went_on_ = false;
    /// The ports whose bindings the start took from the pinned maps.
    std::set<std::string> pinned_ports_;
    /// Set once SEND has been on. Empty if all is well with its key.
    std::optional<std::string> send_key_warning_;
    std::size_t most_transactions_ = 0;
    bool detached_ = false;
};

}  // namespace savi

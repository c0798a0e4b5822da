// Wires the model to the kernel, the disk and the front ends.
#pragma once

#include <deque>

#include "agentx/subagent.hpp"
#include "control/server.hpp"
#include "daemon/event_loop.hpp"
#include "daemon/forces_keeper.hpp"
#include "daemon/history_keeper.hpp"
#include "daemon/lease_querier.hpp"
#include "daemon/map_e_keeper.hpp"
#include "daemon/port_keeper.hpp"
#include "daemon/reply_fragments.hpp"
#include "daemon/reporter.hpp"
#include "daemon/udplite_keeper.hpp"
#include "datapath/copy_ring.hpp"
#include "datapath/frame_sender.hpp"
#include "metrics/exporter.hpp"
#include "store/store.hpp"

namespace savi {

/// Reads the configuration, at start and at each reload.
using ConfigSource = std::function<Result<Config>()>;

/// Starts, serves until a signal or a detach, and ends.
Result<> run_daemon(const ConfigSource& source);

class Daemon : public Service {
public:
    /// What is opened before anything changes, so that a failed start leaves the earlier savid's filters
    /// alone.
    struct Resources {
        Programs programs;
        OwnPrograms own_programs;
        Interfaces interfaces;
        FrameSender sender;
        std::unique_ptr<CopyRing> ring;
    };

    Daemon(ConfigSource source, Config config, Resources resources);

    /// Takes over from the earlier savid, if there was one.
    Result<> start(const Pins& earlier);
    Result<> serve();

    [[nodiscard]] const Engine& engine() const override { return engine_; }
    [[nodiscard]] const Settings& settings() const override { return settings_; }
    [[nodiscard]] Attachment attachment(IfIndex port) const override { return attacher_.attachment(port); }
    [[nodiscard]] Health health() const override;
    [[nodiscard]] Count count(const CounterKey& key) const override { return maps_.count(key); }
    [[nodiscard]] std::map<CounterKey, Count> counts() const override { return maps_.counts(); }
    [[nodiscard]] Losses losses() const override { return reporter_.with_own(maps_.losses()); }
    [[nodiscard]] const map_e::Domains& map_e() const override { return map_e_.domains(); }
    [[nodiscard]] const udplite::Report& udplite() const override { return udplite_.report(); }
    [[nodiscard]] const forces::Tracker& forces() const override { return forces_.tracker(); }
    [[nodiscard]] const DropLog& drop_log() const override { return drop_log_; }
    void find_history(HistoryQuery query, OnFound done) override {
        history_.find(std::move(query), std::move(done));
    }
    void in_turn(std::function<void()> task) override;
    void commit(const Plan& plan, OnChanged done) override;
    void reload(std::function<void(Result<>)> done) override;
    Result<> detach() override;

private:
    void start_front_ends();
    void serve_metrics();
    void carry_out_effects();
    [[nodiscard]] bool send(const Transmission& transmission) const;
    void count_drop(const HeldFrame& held);
    void add_sample(IfIndex port, DropSample sample);
    void provide_send_identity();
    /// Ends every step that has changed the model.
    void settle();
    bool drain_copies();
    void on_copy(const Copy& copy);
    void on_alarm();
    void follow_config();
    void follow_addresses();
    void follow_renames(const std::vector<std::pair<std::string, std::string>>& renames);
    void notify(mib::Notification notification);
    void follow_interfaces(const InterfaceChanges& changes);
    Plan apply(const Plan& plan);
    [[nodiscard]] Result<> check_reload(const Config& config) const;
    void store_everything();
    void on_store_outcome(const Result<>& outcome);
    void schedule_repair();
    void repair();

    EventLoop loop_;
    ConfigSource source_;
    Settings settings_;
    Resources kernel_;
    Maps maps_{kernel_.programs};
    Hooks hooks_{kernel_.programs, kernel_.own_programs, settings_.config.instance.use_tcx};
    Engine engine_;
    Attacher attacher_{settings_.config, engine_, kernel_.interfaces, maps_, hooks_};
    PortKeeper keeper_{settings_, engine_, kernel_.interfaces, attacher_};
    Reporter reporter_;
    Store store_;
    MapEKeeper map_e_{settings_.config, engine_.ports(), MapEMaps(kernel_.programs), store_};
    /// To read its report brings that up to date.
    mutable UdpLiteKeeper udplite_{UdpLiteMaps(kernel_.programs)};
    ForcesKeeper forces_{maps_, std::bind_front(&Daemon::notify, this)};
    LeaseQuerier querier_;
    HistoryKeeper history_{settings_.config, engine_, loop_};
    ReplyFragments fragments_;
    DropLog drop_log_;
    bool filtering_went_on_ = false;
    std::string metrics_error_;
    /// Set once SEND has been on. Empty if all is well with its key.
    std::optional<std::string> send_key_warning_;
    std::deque<std::function<void()>> turns_;
    bool committing_ = false;
    EventLoop::Alarm model_alarm_;
    EventLoop::Alarm repair_alarm_;
    Time next_repair_ = never;
    Health health_;
    std::string reported_damage_;
    /// A copy of the whole table is on its way to the disk, and leaves much free memory behind.
    bool trim_after_write_ = false;
    std::size_t most_transactions_ = 0;
    bool detached_ = false;
    std::unique_ptr<control::Server> server_;
    std::unique_ptr<Subagent> subagent_;
    std::unique_ptr<metrics::Exporter> exporter_;
};

}  // namespace savi

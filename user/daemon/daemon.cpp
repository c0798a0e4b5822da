#include "daemon/daemon.hpp"

#include <malloc.h>

#include <algorithm>
#include <csignal>
#include <future>

#include "api/status/table_use.hpp"
#include "api/status/unguarded_nics.hpp"
#include "core/explain/explain.hpp"
#include "core/explain/guest_warnings.hpp"
#include "daemon/process.hpp"
#include "daemon/service_manager.hpp"
#include "features/all.hpp"
#include "kernel/capabilities.hpp"
#include "sources/config_file.hpp"
#include "store/send_key.hpp"
#include "util/log.hpp"

namespace savi {
namespace {

/// After so many, the other work has its turn.
constexpr std::size_t packets_per_turn = 256;
/// More than a full ring holds.
constexpr std::size_t turns_for_backlog = 256;
/// So many DHCP transactions at once leave enough free memory behind to give it back.
constexpr std::size_t burst_of_transactions = 4096;
/// For a write that hangs. savictl waits longer than the first, and a manager's hook longer than the second.
constexpr Duration commit_timeout = std::chrono::seconds(10);
constexpr Duration manager_disk_timeout = std::chrono::seconds(1);

}  // namespace

Result<> run_daemon(const ReadConfig& read_config) {
    // In a thread as at a reload, so that to free it later takes no lock of this thread's heap.
    auto config = std::async(std::launch::async, read_config).get();
    if (!config) return Failure(config.error());
    if (const auto missing = missing_capabilities(); !missing.empty())
        return Failure("savid lacks " + missing +
                       ": run it as root (with sudo), or grant those capabilities");
    const auto locks = lock_instance(config->instance);
    if (!locks) return Failure(locks.error());

    std::optional<Daemon> daemon;
    {
        // Closed after the start, which frees the maps that it replaced.
        Pins earlier(config->instance.pin_dir);
        auto resources = Datapath::open(*config, earlier);
        if (!resources) return Failure(resources.error());
        daemon.emplace(read_config, *std::move(config), *std::move(resources));
        if (auto started = daemon->start(earlier); !started) return started;
    }
    return daemon->serve();
}

Daemon::Daemon(ReadConfig read_config, Config config, Datapath::Resources resources)
    : settings_{std::move(config), {}},
      engine_(
          settings_.policy(),
          {.take_usage = [this](const Binding& row) { return datapath_.maps().take_usage(row.key); },
           .mac_holder = [this](const MacKey& key) { return datapath_.mac_maps().holder(key); },
           .upstream_host = [this](const MacKey& key) { return datapath_.mac_maps().upstream_host(key); }}),
      reporter_(engine_,
                [this](const AlertReport& alert) { front_ends_.notify(mib::notification_of(alert)); }),
      datapath_(std::move(resources), settings_, engine_,
                {.on_port_ready =
                     [this](const Port& port, bool is_new) {
                         if (is_new)
                             state_file_bindings(port, std::nullopt, settings_, engine_.admin,
                                                 BootClock::now());
                         engine_.admin.restate_guests(port.index, BootClock::now());
                     },
                 .on_map_error = std::bind_front(&AlertReporter::map_error, &reporter_),
                 .on_sample =
                     [this](const PacketEvent& event, const Port& port, DropSample& sample) {
                         for (const auto& feature : features_) feature->explain_drop(event, sample);
                         reporter_.report_sender(sample, port);
                     },
                 .on_refused = [this](const RefusedFrames& frames) { auditor_.audit.note(frames); }}),
      store_(engine_, settings_,
             {.host_options =
                  [this] {
                      std::vector<HostOption> options;
                      for (const auto& feature : features_) feature->add_host_options(options);
                      return options;
                  },
              .on_recovered = std::bind_front(&Daemon::take_recovered, this)},
             [this](std::function<void()> task) {
                 post_([this, task = std::move(task)] {
                     task();
                     set_alarm();  // for the repair, if a write has failed
                 });
             }),
      features_(make_features(
          {.service = *this,
           .programs = datapath_.programs(),
           .notify = [this](mib::Notification notification) { front_ends_.notify(std::move(notification)); },
           .store = [this] { store_.store_host_options(); }})),
      commits_(std::bind_front(&Daemon::apply, this),
               [this](Store::OnWritten done) {
                   store_.sync(commit_timeout, std::move(done));
                   set_alarm();
               }),
      reloader_(std::move(read_config), settings_, engine_.admin, post_,
                {.on_settings = [this] { follow_reloaded_settings(); },
                 .on_complete = [this] { complete_reload(); },
                 .is_busy = [this] { return history_.is_behind(); },
                 .wake =
                     [this] {
                         removed_by_reload_.note(engine_.admin.log(), engine_);
                         flush_effects();
                     }}),
      alarm_(loop_.make_alarm([this] { on_alarm(); })) {
    for (const int signal : {SIGINT, SIGTERM}) loop_.on_signal(signal, [this] { loop_.stop(); });
    loop_.on_signal(SIGHUP, [this] { reload_via(Via::signal, [](const Result<>&) {}); });
}

void Daemon::restore_declarations(StoredState& stored, const Renames& renames) {
    settings_.overrides.overlay(stored.overrides);
    settings_.overrides.overlay(outdated_modes(settings_, BootClock::now()));
    std::erase_if(settings_.overrides.modes, [](const auto& entry) { return entry.second == ModeChoice{}; });
    follow_renames(renames);
    for (const auto& [id, extras] : stored.overrides.guest_extras)
        engine_.admin.set_guest_bindings(id, extras.bindings, BootClock::now());
    for (auto& guest : stored.guests) {
        datapath_.forget_replaced_ports(guest);
        engine_.admin.restore(std::move(guest), renames, BootClock::now());
    }
    engine_.admin.restore(stored.notes, renames);
    for (const auto& feature : features_) feature->restore(stored.host_options);
    engine_.admin.restore(std::move(stored.prefixes), BootClock::now());
}

/// What savid has learned meanwhile is newer than the file.
void Daemon::take_recovered(StoredState stored) {
    if (detached_) return;
    std::erase_if(stored.guests, [&](const Guest& guest) {
        const auto is_declared = [&](const Nic& nic) {
            return static_cast<bool>(engine_.guests().find(nic.mac));
        };
        return engine_.guests().find(guest.label.id) != nullptr ||
               std::ranges::any_of(guest.nics, is_declared);
    });
    std::erase_if(stored.notes, [&](const PortNote& note) {
        return engine_.notes().find(note.kind, note.port) != nullptr;
    });
    if (!pinned_ports_.empty()) stored.host_options.clear();
    restore_declarations(stored, {});
    follow_reloaded_settings();
    const auto now = BootClock::now();
    for (auto& row : stored.bindings) {
        const bool is_in_maps = row.binding.key.method != Method::manual && row.absent_since == never &&
                                pinned_ports_.contains(row.port);
        if (!is_in_maps && row.binding.expires > now) engine_.admin.restore(std::move(row), now);
    }
    cluster_.restate_claims();
    standby_.note_change();
    flush_effects();
}

Result<> Daemon::start(const Pins& earlier) {
    if (auto opened = front_ends_.open_control_socket(loop_.io(), all_commands()); !opened) return opened;
    filtering_went_on_ = !earlier.empty();
    auto stored =
        store_.load(earlier.ports().empty() ? StoreWriter::Pinned::nothing : StoreWriter::Pinned::filter);
    if (!stored) return Failure(stored.error());
    if (!store_.error().empty())
        for (const auto& [name, index] : earlier.port_names()) pinned_ports_.insert(name);

    engine_.admin.begin_start();
    restore_declarations(*stored, datapath_.renames_since(earlier));
    datapath_.follow_addresses();
    follow_config();
    if (auto restored = datapath_.restore(std::move(stored->bindings), earlier); !restored) return restored;
    datapath_.fill_maps(earlier);
    for (const auto& feature : features_) feature->flush_effects();
    return datapath_.pin_and_attach(earlier);
}

Result<> Daemon::serve() {
    standby_.start();
    if (auto dropped = drop_capabilities(); !dropped) return dropped;
    log::start_thread();
    store_.start();
    history_.start(filtering_went_on_);
    auditor_.start(filtering_went_on_);
    provide_send_identity();  // before the timers read the clock
    on_alarm();

    loop_.watch(datapath_.ring().fd(), [this] { drain_ring(); });
    for (const int source : datapath_.interface_sources())
        loop_.watch(source, [this] { follow_interfaces(datapath_.poll_interfaces()); });
    loop_.on_wall_clock_step([this] {
        store_.note_clock_step();
        cluster_.restate_claims();  // their times are on the wall clock
        set_alarm();
    });
    front_ends_.start_snmp_and_metrics();
    agents_.follow_config();
    cluster_.follow_config();
    set_alarm();
    ask_for_low_latency();

    const auto state = health();
    for (const auto& warning : state.warnings) log::warning("{}", warning);
    for (const auto& fault : state.faults) log::error("{}", fault);
    log::info("savid {} is ready, with {} interfaces and {} bindings", SAVI_VERSION,
              engine_.ports().all().size(), engine_.table().count());
    service_manager::report_ready(loop_);
    loop_.run();
    service_manager::report_stopping();
    changes_.advance(BootClock::now() + ChangeReporter::import_interval);
    front_ends_.stop();
    standby_.flush();
    if (!detached_) datapath_.finish();
    auditor_.finish();
    store_.finish();
    log::info("{}", detached_ ? "detached: nothing is filtered"
                              : "stopped: filtering goes on with the last bindings, until 'savictl detach'");
    return {};
}

void Daemon::carry_out_effects() {
    datapath_.follow_guests();
    auto effects = engine_.take_effects(BootClock::now());
    datapath_.carry_out(effects);
    for (const auto& alert : effects.alerts)
        if (const Port* port = engine_.ports().find(alert.anchor.port)) reporter_.report(alert, *port);
    cluster_.note(effects);
    store_.follow(effects);
    if (!effects.notes.empty()) standby_.note_change();
    auto events = events_in(effects.log);
    history_.record(events);
    events_.publish(std::move(events), BootClock::now());
}

void Daemon::flush_effects() {
    if (detached_) return;
    provide_send_identity();
    carry_out_effects();
    // Before a new port is attached to, since its guest's bindings may be known from another host.
    if (cluster_.advance(BootClock::now())) carry_out_effects();
    for (const auto& feature : features_) feature->flush_effects();
    datapath_.attach();
    set_alarm();
}

void Daemon::set_alarm() {
    auto due = std::min({engine_.next_due(), datapath_.next_due(), store_.next_due(), front_ends_.next_due(),
                         agents_.next_due(), cluster_.next_due(), reloader_.next_due(), standby_.next_due(),
                         changes_.next_due(), auditor_.next_due(), modes_.next_due()});
    for (const auto& feature : features_) due = std::min(due, feature->next_due());
    alarm_(detached_ ? never : due);
}

void Daemon::on_packet(const PacketEvent& event) {
    const Port* port = engine_.ports().find(event.source.port);
    if (port == nullptr) return;
    for (const auto& feature : features_)
        if (feature->on_packet(event, *port)) return;
    if (const auto alert = datapath_.learn(event, *port)) reporter_.report(*alert, *port);
    carry_out_effects();
}

bool Daemon::drain_ring() {
    const auto handled = datapath_.ring().drain(packets_per_turn, std::bind_front(&Daemon::on_packet, this));
    flush_effects();
    most_transactions_ = std::max(most_transactions_, engine_.open_transactions());
    if (handled == packets_per_turn) reporter_.check_ring(datapath_.maps().losses());
    return handled == packets_per_turn;
}

/// An answer or a renewal that has come in time must count, even if savid was too busy or down to read it.
void Daemon::on_alarm() {
    const auto now = BootClock::now();
    for (std::size_t turn = 0; turn < turns_for_backlog && drain_ring();) ++turn;
    engine_.advance(now);
    for (const auto& feature : features_) feature->advance(now);
    datapath_.advance(now);
    front_ends_.advance(now);
    agents_.advance(now);
    if (!detached_ && reloader_.next_due() <= now) {
        carry_out_effects();  // so that the log holds only what the reload does
        reloader_.advance(now);
        removed_by_reload_.note(engine_.admin.log(), engine_);
    }
    changes_.advance(now);
    if (!detached_) modes_.advance(now);
    auditor_.advance(now);
    flush_effects();
    standby_.advance(now, [this] { return datapath_.has_open_ports(); });
    store_.advance(now);
    if (const auto changes = datapath_.refresh_interfaces(now)) follow_interfaces(*changes);
    set_alarm();
    if (engine_.open_transactions() == 0 && std::exchange(most_transactions_, 0) > burst_of_transactions)
        malloc_trim(0);
}

void Daemon::follow_config() {
    engine_.admin.set_policy(settings_.policy());
    datapath_.follow_settings();
    for (const auto& feature : features_) feature->configure(settings_.config);
}

void Daemon::follow_interfaces(const InterfaceChanges& changes) {
    if (detached_) return;
    if (!changes.interfaces.empty()) auditor_.collect();
    datapath_.release_replaced(changes);
    follow_renames(datapath_.renames_in(changes));
    datapath_.follow(changes);
    if (!changes.interfaces.empty())
        for (const auto& feature : features_) feature->on_ports_changed();
    flush_effects();
}

Result<> Daemon::guard_now(const std::string& port) {
    if (detached_) return Failure("savid has detached");
    follow_interfaces(datapath_.poll_interfaces());
    return datapath_.attach_now(port);
}

void Daemon::update_audit(const std::function<void()>& done) {
    drain_ring();
    auditor_.update(done);
    flush_effects();
}

void Daemon::follow_managers() {
    agents_.start_wanted();
    set_alarm();
}

void Daemon::await_cluster(const std::vector<MacAddress>& macs, const std::function<void()>& done) {
    // Its turn comes once the bindings that have followed are in the maps.
    cluster_.await(macs, [this, done] { post_(done); });
    set_alarm();
}

void Daemon::follow_renames(const Renames& renames) {
    if (settings_.overrides.rename_ports(renames)) store_.store_overrides();
}

void Daemon::provide_send_identity() {
    if (!engine_.policy().has_send() || send_key_warning_) return;
    // To make a key can take longer than a probe lasts, so those that have begun must go out first.
    carry_out_effects();
    auto own = load_send_identity(settings_.config.instance.state_dir / "send.key");
    send_key_warning_ = own.warning;
    if (!own.identity) return;
    log::info("SEND probes come from {}", to_string(own.identity->address));
    engine_.admin.set_send_identity(*std::move(own.identity));
    datapath_.follow_addresses();
}

/// A change for one port or guest must cost the same beside any number of others.
void Daemon::follow_overrides(const Overrides& changes) {
    if (!changes.methods.empty() || !changes.managed_bridges.empty() || !changes.modes.empty()) {
        datapath_.follow_settings();
        return cluster_.restate_claims();
    }
    const auto ports = datapath_.follow_settings_of(changes);
    cluster_.restate_claims(ports);
    for (const auto& [id, layer] : changes.guests) cluster_.restate_guest(id);
    for (const auto& [id, extras] : changes.guest_extras) cluster_.restate_guest(id);
}

Plan Daemon::apply(const Plan& plan) {
    const auto& changes = plan.overrides;
    if (changes != Overrides{} || !plan.guests.empty()) auditor_.collect();
    auto undo =
        apply_plan(plan, settings_, engine_.admin, [&] { follow_overrides(changes); }, BootClock::now());
    if (!plan.guests.empty()) datapath_.follow_declarations(plan.guests);
    // A port that has another guest now may have other settings too.
    const auto logged = engine_.admin.log().size();
    datapath_.follow_guests();
    undo.removed.note(engine_.admin.log().subspan(logged), engine_);
    if (!changes.managed_bridges.empty()) datapath_.adopt_forwarding_tables();
    if (changes != Overrides{}) store_.store_overrides(changes);
    if (!changes.ports.empty() || !changes.managed_bridges.empty() || !changes.guests.empty() ||
        !changes.guest_extras.empty() || !changes.modes.empty())
        standby_.note_change();
    flush_effects();
    return undo;
}

void Daemon::await_disk(const std::function<void()>& done) {
    store_.sync(manager_disk_timeout, [done](const Result<>&) { done(); });
    set_alarm();
}

void Daemon::follow_reloaded_settings() {
    auditor_.collect();
    follow_config();
    datapath_.adopt_forwarding_tables();
    agents_.follow_config();
    cluster_.follow_config();
}

void Daemon::reload_via(Via via, Reloader::Done done) {
    reloader_.reload([this, via, done = std::move(done)](const Result<>& outcome) {
        if (outcome)
            trace({.via = via,
                   .changes = {"reloaded the configuration"},
                   .removed = std::exchange(removed_by_reload_, {})});
        done(outcome);
    });
}

void Daemon::trace(ChangeEvent event) {
    changes_.report(std::move(event), BootClock::now());
    set_alarm();
}

void Daemon::complete_reload() {
    removed_by_reload_.note(engine_.admin.log(), engine_);
    flush_effects();
    standby_.note_change();
    standby_.flush();
    history_.follow_config();
    for (const auto& warning : health().warnings) log::warning("{}", warning);
    log::info("configuration reloaded");
}

Result<> Daemon::detach() {
    trace({.changes = {"began to detach the filter from every port"}});
    auditor_.collect();
    detached_ = true;
    auto removed = datapath_.detach(service_manager::report_alive);
    standby_.lift_block();
    history_.end_all();
    if (!removed) post_([this] { loop_.stop(); });
    return removed;
}

Losses Daemon::losses() const {
    auto lost = reporter_.add_own_losses(datapath_.maps().losses());
    lost.notifications = front_ends_.lost_notifications();
    return lost;
}

Health Daemon::health() const {
    Health result{{.warnings = settings_.config.warnings}};
    result.started = started_;
    std::ranges::move(settings_.overrides.warnings(settings_.config), std::back_inserter(result.warnings));
    datapath_.add_to(result);
    for (const auto& feature : features_) feature->add_health(result);
    history_.add_to(result);
    auditor_.add_to(result);
    const auto now = BootClock::now();
    for (const auto& port : engine_.cut_off_ports().list(now))
        result.warnings.push_back(explain_cut_off(engine_, port, now));
    std::ranges::move(guest_warnings(engine_, now), std::back_inserter(result.warnings));
    std::ranges::move(table_warnings(engine_), std::back_inserter(result.warnings));
    front_ends_.add_to(result);
    agents_.add_to(result);
    judge_unguarded_nics(result, settings_);
    standby_.add_to(result);
    cluster_.add_to(result);
    if (send_key_warning_ && !send_key_warning_->empty()) result.warnings.push_back(*send_key_warning_);
    store_.add_to(result);
    result.store_error = store_.error();
    return result;
}

}  // namespace savi

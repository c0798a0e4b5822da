#include "daemon/daemon.hpp"

#include <malloc.h>

#include <algorithm>
#include <csignal>

#include "daemon/learner.hpp"
#include "daemon/log.hpp"
#include "daemon/process.hpp"
#include "daemon/restore.hpp"
#include "daemon/send_key.hpp"
#include "daemon/service_manager.hpp"
#include "datapath/capabilities.hpp"
#include "datapath/mirror.hpp"
#include "savi/explain.hpp"

namespace savi {
namespace {

/// After so many copies, the other work has its turn.
constexpr std::size_t copies_per_turn = 256;
/// More than a full ring holds.
constexpr std::size_t turns_for_backlog = 256;
/// So many DHCP transactions at once leave enough free memory behind to give it back.
constexpr std::size_t burst_of_transactions = 4096;
/// After this savid learns and answers, while it attaches to the ports that are left.
constexpr Duration longest_first_attach = std::chrono::seconds(8);
constexpr Duration repair_interval = std::chrono::seconds(3);
/// Each try to write everything copies the table, so a large one is tried less often.
constexpr Duration repair_delay_per_row = std::chrono::microseconds(200);

Result<Daemon::Resources> open_resources(const Config& config, const Pins& earlier) {
    auto programs = Programs::load(config.policy.capacity, &earlier);
    if (!programs) return Failure(programs.error());
    auto ring = CopyRing::open(*programs);
    if (!ring) return Failure(ring.error());
    auto sender = FrameSender::open();
    if (!sender) return Failure(sender.error());
    auto interfaces = Interfaces::open(earlier.ports());
    if (!interfaces) return Failure(interfaces.error());
    OwnPrograms own(earlier);
    own.add(*programs);
    return Daemon::Resources{*std::move(programs), std::move(own), *std::move(interfaces), *std::move(sender),
                             *std::move(ring)};
}

}  // namespace

Result<> run_daemon(const ConfigSource& source) {
    auto config = source();
    if (!config) return Failure(config.error());
    if (const auto missing = missing_capabilities(); !missing.empty())
        return Failure("savid lacks " + missing +
                       ": run it as root (with sudo), or grant those capabilities");
    const auto locks = lock_instance(config->instance);
    if (!locks) return Failure(locks.error());

    std::optional<Daemon> daemon;
    {
        const Pins earlier(
            config->instance.pin_dir);  // closed after the start, which frees the maps it replaced
        auto resources = open_resources(*config, earlier);
        if (!resources) return Failure(resources.error());
        daemon.emplace(source, *std::move(config), *std::move(resources));
        if (auto started = daemon->start(earlier); !started) return started;
    }
    return daemon->serve();
}

Daemon::Daemon(ConfigSource source, Config config, Resources resources)
    : source_(std::move(source)),
      settings_{std::move(config), {}},
      kernel_(std::move(resources)),
      engine_(settings_.policy(), [this](const Binding& row) { return maps_.take_usage(row.key); }),
      reporter_([this](const Notice& notice, std::string_view port) {
          notify(mib::notification_of(notice, port));
      }),
      store_(settings_.config.instance.state_dir / "savi.db"),
      model_alarm_(loop_.make_alarm([this] { on_alarm(); })),
      repair_alarm_(loop_.make_alarm([this] { repair(); })) {
    health_.started = BootClock::now();
    for (const int signal : {SIGINT, SIGTERM}) loop_.on_signal(signal, [this] { loop_.stop(); });
    loop_.on_signal(SIGHUP, [this] { reload([](const Result<>&) {}); });
}

Result<> Daemon::start(const Pins& earlier) {
    auto server = control::Server::listen(loop_.io(), settings_.config.instance.socket, *this);
    if (!server) return Failure(server.error());
    server_ = *std::move(server);
    auto stored = store_.load();
    if (!stored) return Failure(stored.error());
    if (!earlier.empty() && !earlier.of_this_layout())
        log::warning(
            "the pinned maps are of another version or network namespace: rebuilding them from the database");

    settings_.overrides = std::move(stored->overrides);
    filtering_went_on_ = !earlier.empty();
    const Maps pinned(earlier);
    std::vector<std::pair<std::string, std::string>> renames;
    for (const auto& [name, index] : pinned.port_names())
        if (const Interface* now = kernel_.interfaces.find(index); now != nullptr && now->name != name)
            renames.emplace_back(name, now->name);
    follow_renames(renames);
    map_e_.restore(std::move(stored->provisions));
    engine_.restore(std::move(stored->prefixes), BootClock::now());
    follow_addresses();
    follow_config();
    auto rows = surviving_bindings(std::move(stored->bindings), pinned, engine_.ports(), BootClock::now());
    const auto needed =
        engine_.table().count() + static_cast<std::size_t>(std::ranges::count_if(rows, [&](const auto& row) {
            const Port* port = engine_.ports().find(row.port);
            return port != nullptr && fits(row, *port) && row.absent_since == never;
        }));
    if (needed > engine_.policy().capacity)
        return Failure(fmt::format("there are {} bindings, but daemon.capacity is {}: raise it", needed,
                                   engine_.policy().capacity));
    for (auto& row : rows) engine_.restore(std::move(row), BootClock::now());
    for (const auto& request : pinned.requests()) engine_.restore(request);

    if (const auto noted = kernel_.own_programs.merge_with(settings_.config.instance.state_dir / "programs");
        !noted)
        log::warning("{}", noted.error());
    // New maps are whole before they are pinned, and pinned before any program reads them.
    keeper_.release_others(earlier.ports());
    prune(engine_.table(), maps_);
    const auto effects = engine_.take_effects();
    mirror(effects, engine_.table(), maps_, std::bind_front(&Reporter::map_error, &reporter_));
    map_e_.sync();
    if (auto pinned_now = kernel_.programs.pin(earlier.directory()); !pinned_now) return pinned_now;
    for (const auto& key : effects.changed)
        if (key.vlan.is_tagged()) attacher_.saw_tag(key.port);
    // Managers start their guests once savid is ready.
    const auto deadline = BootClock::now() + longest_first_attach;
    attacher_.attach();
    while (attacher_.has_backlog() && BootClock::now() < deadline) attacher_.attach();
    return {};
}

void Daemon::start_front_ends() {
    if (const auto& master = settings_.config.instance.agentx; !master.empty())
        subagent_ = std::make_unique<Subagent>(
            master, *this, std::bind_front(&EventLoop::post, &loop_), [this](const SnmpStatus& status) {
                loop_.post([this, status] {
                    const auto before = std::exchange(health_.snmp, status);
                    if (!status.warning.empty())
                        log::warning("{}", status.warning);
                    else if (status.is_serving() != before.is_serving())
                        log::info("{} the SNMP master agent", status.is_serving() ? "connected to" : "lost");
                });
            });
    serve_metrics();
}

void Daemon::serve_metrics() {
    const auto& endpoint = settings_.config.instance.metrics;
    if (!endpoint || exporter_) return;
    auto exporter = metrics::Exporter::listen(*endpoint, *this, std::bind_front(&EventLoop::post, &loop_));
    if (!exporter) {
        metrics_error_ = exporter.error();
        return schedule_repair();
    }
    exporter_ = *std::move(exporter);
    if (!std::exchange(metrics_error_, {}).empty()) log::info("the metrics are served now");
}

Result<> Daemon::serve() {
    if (auto dropped = drop_capabilities(); !dropped) return dropped;
    log::start_thread();
    store_everything();
    store_.start(
        [this](const Result<>& outcome) { loop_.post([this, outcome] { on_store_outcome(outcome); }); });
    history_.start(filtering_went_on_);
    on_alarm();
    schedule_repair();

    loop_.watch(kernel_.ring->fd(), [this] { drain_copies(); });
    loop_.watch(kernel_.interfaces.fd(), [this] { follow_interfaces(kernel_.interfaces.poll()); });
    loop_.on_wall_clock_step([this] { store_.sync([](const Result<>&) {}); });
    start_front_ends();
    ask_for_low_latency();

    const auto state = health();
    for (const auto& warning : state.warnings) log::warning("{}", warning);
    for (const auto& fault : state.faults) log::error("{}", fault);
    log::info("savid {} is ready, with {} interfaces and {} bindings", SAVI_VERSION,
              engine_.ports().all().size(), engine_.table().count());
    service_manager::report_ready(loop_);
    loop_.run();
    service_manager::report_stopping();
    exporter_.reset();
    subagent_.reset();
    if (store_.needs_everything()) store_everything();
    log::info("{}", detached_ ? "detached: nothing is filtered"
                              : "stopped: filtering goes on with the last bindings, until 'savictl detach'");
    return {};
}

void Daemon::carry_out_effects() {
    auto effects = engine_.take_effects();
    mirror(effects, engine_.table(), maps_, std::bind_front(&Reporter::map_error, &reporter_));
    for (const auto& key : effects.changed)
        if (key.vlan.is_tagged()) attacher_.saw_tag(key.port);
    for (const auto& transmission : effects.transmissions) std::ignore = send(transmission);
    for (auto& [held, direction] : effects.delivered)
        if (!send({held.from.port, held.from.vlan, held.frame, direction, held.outer_tag}))
            effects.dropped.push_back(std::move(held));
    for (const auto& held : effects.dropped) count_drop(held);
    for (const auto& query : effects.queries) querier_.send(query);
    for (const auto& notice : effects.notices)
        if (const Port* port = engine_.ports().find(notice.anchor.port)) reporter_.report(notice, *port);
    store_.submit(std::move(effects.stored));
    if (effects.prefixes_changed) store_.submit(engine_.facts().advertised());
    history_.record(std::move(effects.holdings));
}

bool Daemon::send(const Transmission& transmission) const {
    if (transmission.direction == Direction::out) return kernel_.sender.send(transmission, std::nullopt);
    const auto way = attacher_.way_into(transmission.port);
    return way && kernel_.sender.send(transmission, *way);
}

void Daemon::count_drop(const HeldFrame& held) {
    const Port* port = engine_.ports().find(held.from.port);
    if (port == nullptr) return;
    maps_.count_drop({port->index, held.subject.family(), held.reason}, held.length);
    if (!held.sample.empty()) add_sample(port->index, sample_of(held, *port, engine_));
}

void Daemon::add_sample(IfIndex port, DropSample sample) {
    if (sample.address)
        engine_.on_drop({port, sample.vlan, sample.mac}, *sample.address, sample.reason, sample.time);
    drop_log_.add(std::move(sample));
}

void Daemon::provide_send_identity() {
    if (!engine_.policy().has_send() || send_key_warning_) return;
    auto own = load_send_identity(settings_.config.instance.state_dir / "send.key");
    send_key_warning_ = own.warning;
    if (!own.identity) return;
    log::info("SEND probes come from {}", to_string(own.identity->address));
    engine_.set_send_identity(*std::move(own.identity));
    follow_addresses();
}

void Daemon::settle() {
    if (detached_) return;
    provide_send_identity();
    carry_out_effects();
    map_e_.sync();
    forces_.settle();
    attacher_.attach();
    if (!attacher_.has_backlog()) kernel_.own_programs.close_earlier();
    model_alarm_(std::min({engine_.next_due(), attacher_.next_due(), map_e_.next_due(), udplite_.next_due(),
                           forces_.next_due()}));
}

void Daemon::on_copy(const Copy& copy) {
    const Port* port = engine_.ports().find(copy.source.port);
    if (port == nullptr) return;
    if (copy.kind == CopyKind::sample) return add_sample(port->index, sample_of(copy, *port, engine_));
    if (copy.kind == CopyKind::udplite_flow) return udplite_.on_new_flow();
    if (copy.kind == CopyKind::sctp_chunk) return forces_.on_copy(copy);
    if (copy.kind == CopyKind::host_dhcp) return map_e_.on_copy(copy, *port);
    if (copy.source.vlan.is_tagged()) attacher_.saw_tag(port->index);
    const auto whole = fragments_.add(copy);
    if (const auto notice = learn_from(whole ? *whole : copy, engine_, BootClock::now()))
        reporter_.report(*notice, *port);
    carry_out_effects();
}

/// True if more may wait.
bool Daemon::drain_copies() {
    const auto handled = kernel_.ring->drain(copies_per_turn, std::bind_front(&Daemon::on_copy, this));
    settle();
    most_transactions_ = std::max(most_transactions_, engine_.open_transactions());
    if (handled == copies_per_turn) reporter_.check_ring(maps_.losses());
    return handled == copies_per_turn;
}

/// An answer or a renewal that has come in time must count, even if savid was too busy or down to read it.
void Daemon::on_alarm() {
    const auto now = BootClock::now();
    for (std::size_t turn = 0; turn < turns_for_backlog && drain_copies();) ++turn;
    engine_.advance(now);
    map_e_.advance(now);
    udplite_.advance(now);
    forces_.advance(now);
    attacher_.advance(now);
    settle();
    schedule_repair();
    if (engine_.open_transactions() == 0 && std::exchange(most_transactions_, 0) > burst_of_transactions)
        malloc_trim(0);
}

void Daemon::follow_config() {
    engine_.set_policy(settings_.policy());
    keeper_.update_model_fully();
    map_e_.mark_stale();
    udplite_.configure(settings_.config.udplite);
    forces_.configure(settings_.config.forces);
}

void Daemon::follow_addresses() {
    auto addresses = kernel_.interfaces.host_addresses();
    std::set<IpAddress> plain{engine_.prober().address(Family::ipv6)};
    for (const auto& entry : addresses) plain.insert(entry.address);
    if (const auto& prober = engine_.send_identity()) plain.insert(prober->address);
    maps_.set_host_addresses(plain);
    engine_.set_host_addresses(std::move(addresses));
}

/// Run-time settings follow a port to its new name, as its bindings do.
void Daemon::follow_renames(const std::vector<std::pair<std::string, std::string>>& renames) {
    auto& ports = settings_.overrides.ports;
    decltype(settings_.overrides.ports) moved;
    for (const auto& [from, to] : renames)
        if (auto entry = ports.extract(from)) moved[to] = std::move(entry.mapped());
    for (const auto& [name, layer] : moved) ports[name] = layer;
    if (!moved.empty()) store_.submit(settings_.overrides);
}

void Daemon::notify(mib::Notification notification) {
    if (subagent_) subagent_->notify(std::move(notification));
}

void Daemon::follow_interfaces(const InterfaceChanges& changes) {
    if (detached_) return;
    if (changes.overrun) log::warning("netlink overran: reading all interfaces anew");
    if (changes.addresses) follow_addresses();
    follow_renames(keeper_.pending_renames(changes.interfaces));
    if (!changes.interfaces.empty()) map_e_.mark_stale();
    keeper_.update_model(changes.interfaces);
    settle();
    schedule_repair();
}

Plan Daemon::apply(const Plan& plan) {
    auto undo =
        apply_plan(plan, settings_, engine_, [this] { keeper_.update_model_fully(); }, BootClock::now());
    settle();
    if (plan.overrides != Overrides{}) store_.submit(settings_.overrides);
    return undo;
}

void Daemon::in_turn(std::function<void()> task) {
    turns_.push_back(std::move(task));
    while (!committing_ && !turns_.empty()) {
        const auto next = std::move(turns_.front());
        turns_.pop_front();
        next();
    }
}

void Daemon::commit(const Plan& plan, OnChanged done) {
    committing_ = true;
    auto undo = apply(plan);
    if (store_.needs_everything()) store_everything();
    store_.sync([this, undo = std::move(undo), done = std::move(done)](const Result<>& stored) {
        loop_.post([this, undo, done, stored] {
            committing_ = false;
            if (!stored) apply(undo);
            done(stored ? std::expected<Plan, Rejection>(undo)
                        : std::unexpected(Rejection{Rejection::Kind::not_stored,
                                                    "nothing was changed: " + stored.error()}));
            in_turn([] {});
        });
    });
}

Result<> Daemon::check_reload(const Config& config) const {
    if (config.instance != settings_.config.instance || config.policy.capacity != engine_.policy().capacity)
        return Failure(
            "socket, state_dir, pin_dir, capacity, tcx, [snmp] and [metrics] change only with a restart of "
            "savid, "
            "during which filtering goes on");
    const auto others =
        engine_.room_taken() - std::max(engine_.policy().file_bindings, engine_.table().file_count());
    if (others + config.binding_count() > config.policy.capacity)
        return Failure(fmt::format("the file's {} bindings and the {} others are more than daemon.capacity",
                                   config.binding_count(), others));
    return {};
}

void Daemon::reload(std::function<void(Result<>)> done) {
    auto config = source_();
    const auto checked = config ? check_reload(*config) : Failure(config.error());
    if (!checked) {
        log::error("reload refused, and nothing changed: {}", checked.error());
        return done(checked);
    }
    settings_.config = *std::move(config);
    follow_config();
    settle();
    history_.follow_config();
    schedule_repair();
    for (const auto& warning : health().warnings) log::warning("{}", warning);
    log::info("configuration reloaded");
    done({});
}

Result<> Daemon::detach() {
    detached_ = true;
    attacher_.detach_all(service_manager::report_alive);
    history_.end_all();
    auto removed = Pins(settings_.config.instance.pin_dir).remove();
    if (!removed) loop_.post([this] { loop_.stop(); });
    return removed;
}

void Daemon::store_everything() {
    StoredState state{settings_.overrides, {}, map_e_.provisions(), engine_.facts().advertised()};
    state.bindings.reserve(engine_.table().count() + engine_.parking().rows().entries().size());
    for (const auto& [key, entry] : engine_.parking().rows().entries()) state.bindings.push_back(entry.value);
    engine_.table().for_each([&](const Binding& row) {
        const Port& port = engine_.ports().all().at(row.key.port);
        if (is_durable(row)) state.bindings.push_back({port.name, port.segment_name, row});
    });
    store_.replace_all(std::move(state));
    trim_after_write_ = true;
}

void Daemon::on_store_outcome(const Result<>& outcome) {
    if (const auto damage = store_.damage(); std::exchange(reported_damage_, damage) != damage)
        log::error("{}. Filtering goes on, and a new database is written", damage);
    if (outcome) {
        if (std::exchange(trim_after_write_, false)) malloc_trim(0);
        if (!std::exchange(health_.store_error, {}).empty()) log::info("the database takes writes again");
        return;
    }
    if (health_.store_error.empty()) {
        health_.store_error = outcome.error();
        log::error("{}. Filtering and learning go on, but a reboot would lose bindings", outcome.error());
    }
    schedule_repair();
}

void Daemon::schedule_repair() {
    if (next_repair_ == never &&
        (store_.needs_everything() || kernel_.interfaces.is_stale() || !metrics_error_.empty()))
        repair_alarm_(next_repair_ =
                          BootClock::now() + repair_interval +
                          repair_delay_per_row * static_cast<std::int64_t>(engine_.table().count()));
}

void Daemon::repair() {
    next_repair_ = never;
    if (store_.needs_everything()) store_everything();
    serve_metrics();
    follow_interfaces(kernel_.interfaces.refresh());
}

Health Daemon::health() const {
    Health result = health_;
    result.warnings = settings_.config.warnings;
    attacher_.add_to(result);
    keeper_.add_to(result);
    map_e_.add_to(result);
    udplite_.add_to(result);
    querier_.add_to(result, engine_);
    history_.add_to(result);
    const auto now = BootClock::now();
    for (const auto& stuck : engine_.stuck_ports(now))
        result.warnings.push_back(explain_stuck(engine_, stuck, now));
    if (!result.snmp.warning.empty()) result.warnings.push_back(result.snmp.warning);
    if (!metrics_error_.empty()) result.warnings.push_back(metrics_error_);
    if (send_key_warning_ && !send_key_warning_->empty()) result.warnings.push_back(*send_key_warning_);
    if (!result.store_error.empty()) result.warnings.push_back(result.store_error);
    if (const auto damage = store_.damage(); !damage.empty()) result.warnings.push_back(damage);
    return result;
}

}  // namespace savi

#include "support/simulated_host.hpp"

#include "cluster/member.hpp"
#include "core/engine.hpp"
#include "etcd/queries.hpp"
#include "features/all.hpp"
#include "kernel/maps/mirror.hpp"
#include "kernel/maps/restore.hpp"
#include "kernel/packet/packet_events.hpp"
#include "ports/port_reconciler.hpp"
#include "store/database.hpp"
#include "support/fake_hooks.hpp"
#include "support/map_writer.hpp"
#include "support/native/checks.h"
#include "support/packets.hpp"
#include "support/simulated_etcd.hpp"

namespace savi::test {

using Scope = SimulatedKernel::Scope;

struct SimulatedHost::Disk {
    Config config;
    StoredState state;
};

/// The product's parts, wired as Daemon and Datapath wire them. Every call needs the kernel's scope.
class SimulatedHost::Savid : public Service {
public:
    explicit Savid(SimulatedHost& host)
        : host_(host), setup_{host.disk_->config, host.disk_->state.overrides} {}

    void start() {
        auto stored = std::move(host_.disk_->state);
        const Pins earlier("simulated");
        engine.admin.begin_start();
        for (const auto& [id, extras] : stored.overrides.guest_extras)
            engine.admin.set_guest_bindings(id, extras.bindings, now_);
        for (auto& guest : stored.guests) engine.admin.restore(std::move(guest), {}, now_);
        engine.admin.restore(stored.notes, {});
        engine.admin.restore(std::move(stored.prefixes), now_);
        writer_.maps.set_host_addresses({engine.prober().address(Family::ipv6)});
        engine.admin.set_policy(setup_.policy());
        reconciler.update_model_fully();
        for (auto& row : surviving_bindings(std::move(stored.bindings), earlier, engine.ports(), now_))
            engine.admin.restore(std::move(row), now_);
        for (const auto& request : Maps(earlier).requests()) engine.admin.restore(request);
        engine.admin.restore(writer_.maps.forwarding_rules());
        reconciler.release_others(earlier.ports());
        reconciler.follow_guests();
        for (const auto& [key, holder] : writer_.macs.holders())
            if (engine.macs().holder(key) != holder.port)
                engine.learner.adopt_mac(holder.port, key, MacOwners::Origin::datapath, holder.seen, now_);
        reconciler.follow_guests();
        auto effects = engine.take_effects(now_);
        effects.log.clear();
        effects.exclusions.clear();
        writer_.macs.prune(engine.mac_owners().fixed());
        writer_.write(engine, effects);
        mirror_table(
            engine.table(), engine.ports(), writer_.maps,
            [](const Binding&, std::string_view cause) { throw std::runtime_error(std::string(cause)); });
        member.start();
        advance();
    }

    /// A database keeps no interface index of a binding.
    [[nodiscard]] StoredState stored() const {
        StoredState state{.overrides = setup_.overrides, .prefixes = engine.facts().advertised()};
        for (const auto& [key, entry] : engine.dormant().rows().entries())
            state.bindings.push_back(entry.value);
        engine.table().for_each([&](const Binding& row) {
            if (is_durable(row)) state.bindings.push_back(engine.named(row));
        });
        for (auto& row : state.bindings) row.binding.key.port = row.binding.link.bridge = IfIndex::none;
        for (const auto& [id, guest] : engine.guests().all()) state.guests.push_back(guest);
        std::ranges::copy(engine.notes().all(), std::back_inserter(state.notes));
        return state;
    }

    void advance() {
        for (const auto& [port, vlan, frame, direction, outer_tag] : std::exchange(outgoing_, {})) {
            if (direction == Direction::out)
                host_.on_sent(port, encode(frame, vlan, outer_tag));
            else if (direction != Direction::to_host)
                host_.enter(port, encode(frame, vlan, outer_tag), direction);
        }
        host_.kernel_.ring->drain(SIZE_MAX, [this](const PacketEvent& event) {
            if (engine.ports().find(event.source.port) == nullptr || event.kind == PacketEventKind::sample)
                return;
            learn_from(event, engine.learner, now_);
            carry_out_effects();
        });
        agent.advance(now_);
        member.set_prompt(agent.is_connected());
        for (const auto& view : std::exchange(views_, {})) {
            member.take(view, now_);
            flush();
        }
        engine.advance(now_);
        flush();
    }

    void flush() {
        carry_out_effects();
        member.advance(now_);
        carry_out_effects();
        due = outgoing_.empty() ? std::min(engine.next_due(), member.next_due()) : now_;
    }

    [[nodiscard]] const Model& model() const override { return engine; }
    [[nodiscard]] const Settings& settings() const override { return setup_; }
    [[nodiscard]] Attachment attachment(IfIndex /*port*/) const override { return {Hook::tc, {}}; }
    [[nodiscard]] Health health() const override { return {}; }
    [[nodiscard]] Count count(const CounterKey& /*key*/) const override { return {}; }
    [[nodiscard]] std::map<CounterKey, Count> counts() const override { return {}; }
    [[nodiscard]] Losses losses() const override { return {}; }
    [[nodiscard]] const Features& features() const override { return no_features_; }
    EventStream& events() override { return stream_; }
    [[nodiscard]] const DropLog& drop_log() const override { return samples_; }
    void find_history(HistoryQuery /*query*/, OnFound done) override { done(Failure("there is no disk")); }
    void serialize(std::function<void()> task) override { task(); }
    void commit(const Plan& plan, OnChanged done) override {
        auto undo = apply_plan(plan, setup_, engine.admin, [this] { reconciler.update_model_fully(); }, now_);
        if (plan.overrides != Overrides{}) member.note_settings();
        flush();
        done(std::move(undo));
    }
    void ask_cluster(const ClusterQuery& query, const OnClusterAnswer& done) override {
        if (!host_.store_.reachable) return done(Failure("etcd is down"));
        etcd::SkippedRecords skipped;
        done(etcd::Queries(setup_.config.cluster.value(), skipped, {}).answer(query));
    }
    Result<> guard_now(const std::string& /*port*/) override { return {}; }
    Plan apply_unstored(const Plan& plan) override {
        commit(plan, [](const auto&) {});
        return {};
    }
    void trace(ChangeEvent /*event*/) override {}
    void reload(std::function<void(Result<>)> done) override { done({}); }
    Result<> detach() override { return {}; }

private:
    void carry_out_effects() {
        reconciler.follow_guests();
        const auto effects = engine.take_effects(now_);
        writer_.write(engine, effects);
        outgoing_.insert(outgoing_.end(), effects.transmissions.begin(), effects.transmissions.end());
        for (const auto& [held, direction] : effects.delivered)
            outgoing_.push_back({held.from.port, held.from.vlan, held.frame, direction});
        member.note(effects, now_);
    }

    SimulatedHost& host_;
    const Time& now_ = host_.now_;
    Settings setup_;
    MapWriter writer_{host_.kernel_.programs};
    FakeHooks hooks_{host_.kernel_.programs};
    Features no_features_;
    EventStream stream_{now_};
    DropLog samples_;
    std::vector<Transmission> outgoing_;
    std::vector<cluster::View> views_;

public:
    Engine engine{setup_.policy(),
                  {.take_usage = [this](const Binding& row) { return writer_.maps.take_usage(row.key); },
                   .mac_holder = [this](const MacKey& key) { return writer_.macs.holder(key); },
                   .upstream_host = [this](const MacKey& key) { return writer_.macs.upstream_host(key); }}};
    Attacher attacher{setup_.config, engine, host_.interfaces_, writer_.maps, hooks_};
    PortReconciler reconciler{
        setup_, engine.topology, host_.interfaces_, attacher,
        [this](const Port& port, bool) { engine.admin.restate_guests(port.index, now_); }};
    SimulatedAgent agent{host_.store_, setup_.config.cluster.value(), [this](cluster::FromAgent message) {
                             views_.push_back(std::get<cluster::View>(std::move(message)));
                         }};
    cluster::Member member{*this, engine.cluster,
                           [this](cluster::ToAgent message) { agent.take(std::move(message), now_); },
                           [] { return true; }};
    Time due;
};

SimulatedHost::SimulatedHost(int number, const std::string& config, const Time& now, SimulatedEtcd& store)
    : now_(now), store_(store), mac_(mac(0xb0 + number)), disk_(std::make_unique<Disk>()) {
    const auto parsed =
        parse_config(config +
                         "\n[[bridge]]\nname = 'br0'\ntrusted = 'up0'\n[[port]]\nname = 'rt*'\n"
                         "[cluster]\nendpoints = ['https://etcd.invalid:2379']\nhost = 'host" +
                         std::to_string(number) + "'\n",
                     "test");
    if (!parsed) throw std::invalid_argument(parsed.error());
    disk_->config = *parsed;
    const Interface common{.mac = mac_, .ethernet = true, .running = true};
    for (const auto index : {bridge_index, uplink_index}) {
        auto device = common;
        device.index = index;
        device.name = index == bridge_index ? "br0" : "up0";
        device.kind = index == bridge_index ? "bridge" : "bond";
        if (index == uplink_index) device.master = bridge_index;
        put_interface(device, true);
    }
}

SimulatedHost::~SimulatedHost() = default;

void SimulatedHost::stop_savid() {
    disk_->state = savid_->stored();
    savid_.reset();
}

void SimulatedHost::start_savid() {
    const Scope scope(kernel_);
    savid_ = std::make_unique<Savid>(*this);
    savid_->start();
}

void SimulatedHost::change(Change wanted) {
    const Scope scope(kernel_);
    savid_->change({std::move(wanted)}, [](const auto& done) {
        if (!done) throw std::invalid_argument(done.error().message);
    });
}

void SimulatedHost::disconnect_from_etcd() {
    savid_->agent.disconnect();
    savid_->member.set_prompt(false);
}

const Model& SimulatedHost::model() const {
    return savid_->engine;
}

std::size_t SimulatedHost::lost_claims(IfIndex port) const {
    return static_cast<std::size_t>(
        std::ranges::count(savid_->member.blocks().entries(), port,
                           [](const auto& entry) { return entry.second.value.claim.port; }));
}

void SimulatedHost::put_interface(const Interface& changed, bool created) {
    auto all = interfaces_.all();
    all[changed.index] = changed;
    interfaces_ = Interfaces::of(std::move(all));
    kernel_.devices.try_emplace(changed.index);
    if (!savid_) return;
    const Scope scope(kernel_);
    if (created) {
        savid_->reconciler.release_replaced({changed.index});
        savid_->flush();
    }
    savid_->reconciler.update_model({changed.index});
    savid_->flush();
}

void SimulatedHost::add_port(IfIndex index, const std::string& name, const MacAddress& peer) {
    kernel_.devices[index] = peer;
    put_interface({.index = index,
                   .name = name,
                   .kind = "veth",
                   .master = name.starts_with("rt") ? IfIndex::none : bridge_index,
                   .peer = IfIndex{9999},
                   .peer_namespace = NamespaceId{1},
                   .mac = mac_,
                   .ethernet = true,
                   .running = true,
                   .carrier_ups = 1},
                  true);
}

void SimulatedHost::delete_port(IfIndex index, bool unseen) {
    forwarding_.forget(index);
    if (unseen) return;
    auto all = interfaces_.all();
    all.erase(index);
    interfaces_ = Interfaces::of(std::move(all));
    kernel_.devices.erase(index);
    if (!savid_) return;
    const Scope scope(kernel_);
    savid_->reconciler.update_model({index});
    savid_->flush();
}

void SimulatedHost::flap(IfIndex index) {
    forwarding_.forget(index);
    auto device = *interfaces_.find(index);
    device.running = false;
    put_interface(device, false);
    device.running = true;
    ++device.carrier_ups;
    put_interface(device, false);
}

bool SimulatedHost::enter(IfIndex port, const Bytes& frame, std::optional<Direction> from_savid) {
    const Interface* entry = interfaces_.find(port);
    if (entry == nullptr) return false;
    const Scope scope(kernel_);
    if (savid_) savid_->due = now_;
    const auto size = static_cast<__u32>(frame.size());
    auto origin = NATIVE_FROM_WIRE;
    if (from_savid) origin = from_savid == Direction::in ? NATIVE_HELD : NATIVE_SCREENED;
    if (native_enters(std::to_underlying(port), frame.data(), size, origin) == 0) return false;
    on_passed(port, frame);
    if (entry->master != bridge_index) return true;
    const auto only = forwarding_.learn(port, frame);
    if (MacAddress::from(frame) == mac_) return true;
    for (const auto& [index, exit] : interfaces_.all())
        if (exit.master == bridge_index && index != port && only.value_or(index) == index &&
            native_leaves(std::to_underlying(index), std::to_underlying(port), frame.data(), size) != 0)
            on_sent(index, frame);
    return true;
}

void SimulatedHost::advance() {
    const Scope scope(kernel_);
    savid_->advance();
}

Time SimulatedHost::next_due() const {
    return savid_ ? std::min(savid_->due, savid_->agent.next_due()) : never;
}

}  // namespace savi::test

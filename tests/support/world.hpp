// The model under a simulated clock: a bridge with the trusted port up0 and the guests vnet1 to vnet3.
#pragma once

#include "api/service.hpp"
#include "core/engine.hpp"
#include "features/all.hpp"
#include "ports/port_reconciler.hpp"
#include "support/fake_hooks.hpp"
#include "support/map_writer.hpp"
#include "support/packets.hpp"
#include "support/simulated_kernel.hpp"

namespace savi::test {

using namespace std::chrono_literals;

inline constexpr IfIndex bridge{10};
inline constexpr IfIndex uplink{9};

/// Guest n is behind port n, and has the MAC mac(n).
Anchor guest(int number);
Anchor router();

/// As a client or a server would send it. A message that names no address is DHCPv6, unless it names 0.0.0.0.
DhcpMessage message_of(DhcpKind kind, const std::vector<std::string>& addresses, Duration lifetime,
                       uint32_t transaction, int identity);

/// What a World takes the datapath to do with a frame.
enum class FrameVerdict : std::uint8_t {
    passes,
    refused_mac,
    unbound,
    /// A DHCP client's message. The datapath may pass it only if the screening then does so at once.
    screened,
    /// Only a server or a router may send it.
    rogue,
};

/// Sees all of a World's effects from its start, and each frame before the World learns from it.
class Witness {
public:
    virtual ~Witness() = default;
    virtual void on_effects(const Model& model, const Effects& effects) = 0;
    virtual void on_frame(const Model& model, IfIndex port, const Bytes& frame, FrameVerdict verdict) = 0;
};

class World : public Service {
public:
    /// Adds to the configuration. 2001:db8:1::/64 is on-link.
    explicit World(const std::string& config = "", Witness* witness = nullptr);

    /// The bridge, or a member of it: a veth below the uplink's index, and otherwise a bond.
    static Interface interface(IfIndex index, const std::string& name);
    /// These do what netlink's notification would.
    void put_interface(const Interface& changed);
    void delete_interface(IfIndex index);
    /// What savid makes of interface(index, name).
    Port port(IfIndex index, const std::string& name) const;
    /// Puts the interface that gives this port. If there is none, the port goes straight to the model.
    void put_port(const Port& changed);
    void configure(const std::string& config);
    /// Moves the clock on, and stops at each timer.
    void pass(Duration span);
    /// Takes the engine's effects, as the daemon does.
    void flush_effects();

    void client(const Anchor& from, DhcpKind kind, const std::vector<std::string>& addresses,
                uint32_t transaction = 1, int identity = -1);
    void server(int identity, const std::vector<std::string>& addresses, Duration lifetime,
                uint32_t transaction = 1, Vlan vlan = {});
    /// A message that has reached the server, and one from it.
    void client(const Anchor& from, const DhcpMessage& message);
    void server(const DhcpMessage& message, Vlan vlan = {});
    /// Hands a client's message to the screening. "pass" or a drop reason, or nothing while it is held.
    std::string screen(const Anchor& from, const DhcpMessage& message);
    /// A request, and the reply to it.
    void lease(const Anchor& to, const std::string& address, Duration lifetime = 1h,
               uint32_t transaction = 1);
    void nd(const Anchor& from, const NdMessage& message);
    void dad(const Anchor& from, const std::string& address) { nd(from, ConflictCheck{ip(address)}); }
    /// To all nodes.
    void advertise(const Anchor& from, const std::string& address);
    /// To savid's probe.
    void answer(const Anchor& from, const std::string& address, bool overrides = true);
    /// True if the frame passes. If its source has no binding, it is a claim.
    bool data(const Anchor& from, const std::string& address);
    /// Runs the datapath's check of the source MAC: true if that passes. The other calls assume so,
    /// unless checks_macs is set.
    bool frame(const Anchor& from, const std::string& source = "");
    /// DAD, and the wait until it is over.
    void claim(const Anchor& from, const std::string& address);
    /// Throws if the binding is refused.
    void manual(const Anchor& anchor, const std::string& address);
    /// The refusal, or nothing.
    [[nodiscard]] std::string try_manual(const Anchor& anchor, const std::string& address);
    /// The error, or nothing.
    std::string declare(const std::string& id, const std::string& port, const MacAddress& nic,
                        const std::vector<std::string>& addresses = {});
    /// One event, chosen among few anchors and addresses so that they collide often.
    void step(uint32_t choice);

    /// "vnet1 dhcp bound", for each row of the address.
    [[nodiscard]] std::string rows(const std::string& address) const;
    [[nodiscard]] const Binding& row(const std::string& address) const;
    /// "pass" or a drop reason, for each held frame that has met its fate since the last call.
    std::string fates();
    /// "up0 NS", for each frame sent since the last call. MLD, router solicitations and frames to the host
    /// only if asked for.
    std::string sent(bool everything = false);
    [[nodiscard]] size_t alerted(AlertType type) const;

    [[nodiscard]] const Model& model() const override { return engine; }
    [[nodiscard]] const Settings& settings() const override { return setup; }
    [[nodiscard]] Attachment attachment(IfIndex /*port*/) const override { return {Hook::tc, {}}; }
    [[nodiscard]] Health health() const override { return {}; }
    [[nodiscard]] Count count(const CounterKey& key) const override {
        return drops.contains(key) ? drops.at(key) : Count{};
    }
    [[nodiscard]] std::map<CounterKey, Count> counts() const override { return drops; }
    [[nodiscard]] Losses losses() const override { return {}; }
    [[nodiscard]] const Features& features() const override { return no_features; }
    EventStream& events() override { return stream; }
    [[nodiscard]] const DropLog& drop_log() const override { return samples; }
    void find_history(HistoryQuery /*query*/, OnFound done) override { done(Failure("there is no disk")); }
    void serialize(std::function<void()> task) override { task(); }
    void commit(const Plan& plan, OnChanged done) override;
    Result<> guard_now(const std::string& /*port*/) override { return {}; }
    Plan apply_unstored(const Plan& plan) override {
        Plan undo;
        commit(plan, [&](const auto& done) { undo = done.value_or(Plan{}); });
        return undo;
    }
    void trace(ChangeEvent event) override {
        if (!event.empty()) traced.push_back(summary_of(event));
    }
    void reload(std::function<void(Result<>)> done) override { done({}); }
    Result<> detach() override { return {}; }

    const Time born = BootClock::now();
    Time now = born;
    Settings setup;
    bool checks_macs = false;
    SimulatedKernel kernel{now};
    MapWriter writer{kernel.programs};
    Engine engine{
        {},
        {.take_usage = [this](const Binding& binding) { return writer.maps.take_usage(binding.key); },
         .mac_holder =
             [this](const MacKey& key) {
                 const SimulatedKernel::Scope scope(kernel);
                 return writer.macs.holder(key);
             },
         .upstream_host =
             [this](const MacKey& key) {
                 const SimulatedKernel::Scope scope(kernel);
                 return writer.macs.upstream_host(key);
             }}};
    Interfaces interfaces = Interfaces::of({});
    FakeHooks hooks{kernel.programs};
    /// Only a test makes it attach, and does so within a SimulatedKernel::Scope.
    Attacher attacher{setup.config, engine, interfaces, writer.maps, hooks};
    PortReconciler::OnPortReady on_port_ready = [](const Port&, bool) {};
    PortReconciler reconciler{setup, engine.topology, interfaces, attacher,
                              [this](const Port& ready, bool is_new) { on_port_ready(ready, is_new); }};
    std::vector<std::string> traced;
    std::map<CounterKey, Count> drops;
    DropLog samples;
    Features no_features;
    EventStream stream{now};
    std::vector<Transmission> frames;
    std::vector<std::string> held_fates;
    std::vector<LeaseQuery> queries;
    std::vector<Alert> alerts;
    /// What a database and a journal that followed the effects would hold.
    std::map<DormantBindings::Key, NamedBinding> stored;
    std::map<std::tuple<Anchor, Family, TransactionId, ClientId>, PendingRequest> requests;
    std::multiset<BindingSnapshot> held;
    std::function<void(const Effects&)> on_effects;

protected:
    /// Resolves every port's settings anew.
    void refresh_ports();
    /// Whether the source MAC passes, which is assumed unless checks_macs is set. `packet` starts with its
    /// Ethernet type, and `verdict` is for the case that the MAC passes.
    bool enter(const Anchor& from, const Bytes& packet, FrameVerdict verdict);
    /// Shows the witness a frame that a test hands straight to the learner.
    void show(const Anchor& from, const Bytes& packet, FrameVerdict verdict) const;

private:
    bool check_mac(const Anchor& from, const Bytes& packet, FrameVerdict verdict);
    /// False while a port has no interface, since the reconciler would release it.
    bool prepare_reconciler();
    void reconcile(const std::function<void()>& update);
    void follow_guests();
    [[nodiscard]] PacketMeta meta(const Anchor& from, Family family) const;
    /// Passes it or makes a claim of it, as the datapath does.
    void send_advertisement(const Anchor& from, const NeighbourAdvertisement& message, const IpAddress& to);
    [[nodiscard]] bool owns(const Anchor& from, const IpAddress& address) const;

    Witness* witness_;
    /// The model's ports, when they were last compared with the interfaces.
    std::vector<IfIndex> reconciled_;
};

}  // namespace savi::test

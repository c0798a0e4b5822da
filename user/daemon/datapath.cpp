#include "daemon/datapath.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include <algorithm>
#include <thread>

#include "kernel/attach/replaced_ports.hpp"
#include "kernel/maps/mirror.hpp"
#include "kernel/maps/restore.hpp"
#include "kernel/netlink/host_facts.hpp"
#include "kernel/packet/packet_events.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

/// After these savid learns and answers, while it attaches to the ports that are left.
constexpr Duration wait_for_open_ports = std::chrono::seconds(8);
constexpr Duration wait_for_tcx = std::chrono::seconds(2);
constexpr Duration refresh_interval = std::chrono::seconds(3);
/// For what nothing announces: the default gateway, deleted pins, and MACs whose punts were lost.
constexpr Duration check_interval = std::chrono::seconds(2);
constexpr Duration subscriber_sweep_interval = std::chrono::minutes(1);

}  // namespace

Result<Datapath::Resources> Datapath::open(const Config& config, Pins& earlier) {
    auto interfaces = Interfaces::open(earlier.ports());
    if (!interfaces) return Failure(interfaces.error());
    OwnPrograms own(earlier);
    // fill_maps reports a failure.
    if (!earlier.empty()) std::ignore = own.merge_with(config.instance.state_dir / "programs");
    auto replaced = replaced_ports(earlier, *interfaces, own);
    for (const auto& [index, name] : replaced) earlier.forget_port(index);
    auto programs = Programs::load(config.policy.capacity, &earlier);
    if (!programs) return Failure(programs.error());
    auto ring = EventRing::open(*programs);
    if (!ring) return Failure(ring.error());
    auto sender = FrameSender::open();
    if (!sender) return Failure(sender.error());
    own.add(*programs);
    return Resources{*std::move(programs), std::move(own),   *std::move(interfaces),
                     *std::move(sender),   *std::move(ring), std::move(replaced)};
}

Datapath::Datapath(Resources resources, const Settings& settings, Engine& engine, Listeners listeners)
    : kernel_(std::move(resources)), settings_(settings), engine_(engine), listeners_(std::move(listeners)) {
    ovs_.configure(settings_.config.openvswitch);
    schedule_refresh();
    for (const auto& [index, name] : kernel_.replaced) {
        if (kernel_.interfaces.find(index)->name == name) continue;
        replaced_at_[index] = BootClock::now();
        maps_.erase_port(index);
    }
}

void Datapath::forget_replaced_ports(Guest& guest) const {
    for (auto& nic : guest.nics) {
        if (replaced_at_.contains(nic.index)) nic.index = IfIndex::none;
        nic.unverified |= kernel_.replaced.contains(nic.index);
    }
}

void Datapath::release_replaced(const InterfaceChanges& changes) {
    for (const auto index : changes.created)
        if (engine_.ports().find(index) != nullptr) replaced_at_[index] = BootClock::now();
    reconciler_.release_replaced(changes.created);
}

Renames Datapath::renames_since(const Pins& earlier) const {
    Renames renames;
    for (const auto& [name, index] : earlier.port_names())
        if (const Interface* now = kernel_.interfaces.find(index); now != nullptr && now->name != name)
            renames.emplace_back(name, now->name);
    return renames;
}

Result<> Datapath::restore(std::deque<NamedBinding> stored, const Pins& earlier) {
    auto rows = surviving_bindings(std::move(stored), earlier, engine_.ports(), BootClock::now());
    // Other rows can wait for room, and cut off nobody who passes now.
    const auto needs_room = [](const NamedBinding& row) {
        return row.binding.key.method == Method::manual || row.binding.key.port != IfIndex::none;
    };
    const auto needed =
        engine_.capacity_used() + static_cast<std::size_t>(std::ranges::count_if(rows, needs_room));
    if (needed > engine_.policy().capacity)
        return Failure(fmt::format("there are {} bindings, but daemon.capacity is {}: raise it", needed,
                                   engine_.policy().capacity));
    // The table takes the memory that the rows leave.
    for (const auto now = BootClock::now(); !rows.empty(); rows.pop_front())
        engine_.admin.restore(std::move(rows.front()), now);
    for (const auto& request : Maps(earlier).requests())
        if (!replaced_at_.contains(request.anchor.port)) engine_.admin.restore(request);
    return {};
}

/// The maps of bindings, the store and the history start from the whole table, and not from effects.
void Datapath::fill_maps(const Pins& earlier) {
    if (const auto noted = kernel_.own_programs.merge_with(settings_.config.instance.state_dir / "programs");
        !noted)
        log::warning("{}", noted.error());
    engine_.admin.restore(maps_.forwarding_rules());
    if (!settings_.config.cluster) engine_.cluster.set_owners_off_link({});
    reconciler_.release_others(earlier.ports());
    reconciler_.follow_guests();
    for (const auto& [key, holder] :
         kernel_.replaced.empty() ? decltype(mac_maps_.holders())() : mac_maps_.holders())
        if (earlier.has_forgotten(holder.port))
            std::ignore = mac_maps_.write({.macs = {{key, IfIndex::none}}});
    adopt_macs();
    adopt_forwarding_tables();
    reconciler_.follow_guests();
    auto effects = engine_.take_effects(BootClock::now());
    effects.log.clear();
    effects.exclusions.clear();
    mac_maps_.prune(engine_.mac_owners().fixed());
    write_maps(effects);
    mirror_table(engine_.table(), engine_.ports(), maps_, listeners_.on_map_error);
    engine_.table().for_each([&](const Binding& row) {
        if (row.key.vlan.is_tagged()) attacher_.saw_tag(row.key.port);
    });
    // The map of ports is new. It must be complete when it is pinned, since the next savid finds them there.
    for (const auto& [index, port] : engine_.ports().all()) std::ignore = attacher_.publish(port);
}

void Datapath::adopt_macs() {
    lost_punts_ = maps_.losses().ring_full;
    for (const auto& [key, holder] : mac_maps_.holders())
        if (engine_.macs().holder(key) != holder.port)
            engine_.learner.adopt_mac(holder.port, key, MacOwners::Origin::datapath, holder.seen,
                                      BootClock::now());
}

void Datapath::adopt_forwarding_tables() {
    std::set<IfIndex> fresh;
    for (const auto& [index, port] : engine_.ports().all())
        if (port.role == Role::bridge) fresh.insert(index);
    const auto known = std::exchange(adopted_bridges_, fresh);
    std::erase_if(fresh, [&](IfIndex bridge) { return known.contains(bridge); });
    const auto tables =
        fresh.empty() ? FdbAndNeighbours{} : read_fdb_and_neighbours().value_or(FdbAndNeighbours{});
    const auto now = BootClock::now();
    std::map<MacAddress, IpAddress> addresses;
    for (const auto& [address, neighbours] : tables.neighbours)
        for (const auto& neighbour : neighbours) addresses.emplace(neighbour.mac, address);
    for (const auto& [mac, anchors] : tables.forwarding) {
        for (const auto& anchor : anchors) {
            const Port* port = engine_.ports().find(anchor.port);
            if (port == nullptr || port->role != Role::member || !fresh.contains(port->bridge)) continue;
            const MacKey key{mac, anchor.vlan.outer, port->bridge};
            const auto address = addresses.find(mac);
            if (!port->is_guest_facing())
                mac_maps_.add_upstream(
                    key, port->index,
                    address != addresses.end() ? std::optional(address->second) : std::nullopt);
            engine_.learner.adopt_mac(port->index, key, MacOwners::Origin::forwarding_table, now, now);
        }
    }
}

void Datapath::follow_gateway() {
    std::set<Claim> on_links;
    std::optional<HostAddress> ipv4;
    for (const auto family : families) {
        const auto gateway = default_gateway(family);
        const Interface* by = gateway ? kernel_.interfaces.find(gateway->bridge) : nullptr;
        if (by == nullptr) continue;
        const auto link = kernel_.interfaces.link_behind(*by);
        if (family == Family::ipv4) ipv4 = {gateway->address, link.bridge};
        if (const Port* port = engine_.ports().find(link.bridge);
            port != nullptr && (port->role == Role::bridge || port->role == Role::member))
            on_links.insert({port->link_of(link.vlan), Prefix(gateway->address)});
    }
    engine_.topology.set_host_gateway(ipv4);
    engine_.topology.set_gateways_on_links(std::move(on_links), BootClock::now());
}

void Datapath::follow_settings() {
    if (ovs_.configure(settings_.config.openvswitch, {}).addresses) follow_addresses();
    reconciler_.update_model_fully();
}

InterfaceChanges Datapath::poll_interfaces() {
    auto of_ovs = ovs_.poll();
    auto changes = kernel_.interfaces.poll();
    changes.interfaces.merge(of_ovs.interfaces);
    changes.addresses |= of_ovs.addresses;
    return changes;
}

void Datapath::advance(Time now) {
    attacher_.advance(now);
    if (now < next_check_) return;
    next_check_ = now + check_interval;
    follow_gateway();
    restore_pins();
    if (maps_.losses().ring_full != lost_punts_) adopt_macs();
    if (now < next_sweep_) return;
    next_sweep_ = now + subscriber_sweep_interval;
    subscriber_maps_.sweep(engine_);
}

/// Without them, neither the next savid nor 'savictl detach' would find the filter.
void Datapath::restore_pins() {
    const auto& directory = settings_.config.instance.pin_dir;
    if (!is_pinned_ || Pins::are_complete(directory)) return;
    auto pinned = prepare_pin_directory(directory);
    if (FileDescriptor lock(::open(directory.c_str(), O_RDONLY | O_CLOEXEC));
        flock(lock.get(), LOCK_EX | LOCK_NB) == 0)
        pin_lock_ = std::move(lock);
    if (pinned) pinned = kernel_.programs.pin(directory);
    if (pinned)
        log::warning("the pins in {} were deleted, and are back in place", printable(directory.string()));
    pin_error_ = pinned ? "" : "the pins were deleted, so a restart would leave a gap: " + pinned.error();
}

void Datapath::finish() {
    restore_pins();
    attacher_.finish_releases([] {});
}

Result<> Datapath::pin_and_attach(const Pins& earlier) {
    if (auto pinned = kernel_.programs.pin(earlier.directory()); !pinned) return pinned;
    is_pinned_ = true;
    // Managers start their guests once savid is ready.
    const auto start = BootClock::now();
    const auto may_wait = [&] {
        return BootClock::now() - start < (attacher_.has_open_ports() ? wait_for_open_ports : wait_for_tcx);
    };
    attacher_.attach();
    while (attacher_.has_backlog() && may_wait()) {
        std::this_thread::sleep_for(attacher_.next_due() - BootClock::now());
        attacher_.attach();
    }
    return {};
}

void Datapath::follow_addresses() {
    auto addresses = kernel_.interfaces.host_addresses();
    std::set<IpAddress> plain{engine_.prober().address(Family::ipv6)};
    if (const auto& prober = engine_.send_identity()) plain.insert(prober->address);
    // If the map cannot hold them all, those that keep a guest from taking an address go in first.
    for (const bool link_local : {true, false})
        for (const auto& entry : addresses)
            if (entry.address.is_link_local() == link_local && plain.size() < SAVI_MAX_HOST_ADDRESSES)
                plain.insert(entry.address);
    maps_.set_host_addresses(plain);
    engine_.topology.set_host_addresses(std::move(addresses));
    engine_.topology.set_host_prefixes(kernel_.interfaces.bridge_prefixes());
    follow_gateway();
}

void Datapath::follow(const InterfaceChanges& changes) {
    if (changes.overrun) log::warning("netlink overran: reading all interfaces anew");
    if (changes.addresses) follow_addresses();
    reconciler_.update_model(changes.interfaces);
    schedule_refresh();
}

void Datapath::schedule_refresh() {
    if (kernel_.interfaces.is_stale())
        next_refresh_ = std::min(next_refresh_, BootClock::now() + refresh_interval);
}

std::optional<InterfaceChanges> Datapath::refresh_interfaces(Time now) {
    if (now >= ovs_.next_due()) return poll_interfaces();
    if (now < next_refresh_) return std::nullopt;
    next_refresh_ = never;
    return kernel_.interfaces.refresh();
}

std::optional<Alert> Datapath::learn(const PacketEvent& event, const Port& port) {
    if (const auto replaced = replaced_at_.find(port.index); replaced != replaced_at_.end()) {
        if (event.time < replaced->second) return std::nullopt;
        replaced_at_.erase(replaced);
    }
    if (event.kind == PacketEventKind::sample) {
        auto sample = sample_of(event, port, engine_);
        listeners_.on_sample(event, port, sample);
        if (sample.reason == DropReason::rogue_router && needs_all_advertisements(event))
            listeners_.on_refused({.from = event.source,
                                   .named = event.source.mac,
                                   .reason = sample.reason,
                                   .address = sample.address,
                                   .count = 0,
                                   .first = event.time,
                                   .is_default_router = true});
        add_sample(port.index, std::move(sample));
        return std::nullopt;
    }
    if (event.source.vlan.is_tagged() && event.is_ip) attacher_.saw_tag(port.index);
    const auto whole = fragments_.add(event);
    return learn_from(whole ? *whole : event, engine_.learner, BootClock::now());
}

void Datapath::write_maps(const Effects& effects) {
    if (!mac_maps_.write(effects) && !std::exchange(mac_map_was_full_, true))
        log::error("the kernel did not take a MAC, so that is not protected: raise daemon.capacity");
    for (const auto index : effects.mac_quota)
        if (const Port* port = engine_.ports().find(index))
            maps_.set_mac_quota(index, engine_.mac_owners().quota(*port));
    mirror(effects, engine_.table(), engine_.ports(), maps_, listeners_.on_map_error);
    for (const auto& key : map_keys_in(effects.log))
        if (key.vlan.is_tagged()) attacher_.saw_tag(key.port);
}

void Datapath::carry_out(Effects& effects) {
    write_maps(effects);
    for (auto& transmission : effects.transmissions) std::ignore = send(std::move(transmission));
    for (auto& [held, direction] : effects.delivered)
        if (!send({held.from.port, held.from.vlan, held.frame, direction, held.outer_tag}))
            effects.dropped.push_back(std::move(held));
    for (const auto& held : effects.dropped) count_drop(held);
    for (const auto& query : effects.queries) querier_.send(query);
}

bool Datapath::send(Transmission transmission) const {
    if (const Port* port = engine_.ports().find(transmission.port);
        port != nullptr && port->wiring.is_reversed && transmission.direction == Direction::out)
        transmission.direction = Direction::out_reversed;
    if (transmission.direction == Direction::out) return kernel_.sender.send(transmission, std::nullopt);
    const auto way = attacher_.way_into(transmission.port);
    return way && kernel_.sender.send(transmission, *way);
}

void Datapath::count_drop(const HeldFrame& held) {
    const Port* port = engine_.ports().find(held.from.port);
    if (port == nullptr) return;
    const CounterKey key{port->index, held.is_ip ? std::optional(held.subject.family()) : std::nullopt,
                         held.reason};
    maps_.count_drop(key, held.length, held.passed);
    if (port->has_subscribers()) subscriber_maps_.count_drop({held.from.vlan, key}, held.length, held.passed);
    listeners_.on_refused(refusal_of(held));
    if (!held.sample.empty()) add_sample(port->index, sample_of(held, *port, engine_));
}

void Datapath::add_sample(IfIndex port, DropSample sample) {
    if (sample.address)
        engine_.learner.on_drop({port, sample.vlan, sample.mac}, *sample.address, sample.reason, sample.time);
    const auto subscriber = engine_.ports().subscriber_of({port, sample.vlan});
    drop_log_.add(std::move(sample), subscriber.vlan);
}

void Datapath::attach() {
    attacher_.attach();
    if (!attacher_.has_backlog()) kernel_.own_programs.close_earlier();
}

Result<> Datapath::attach_now(const std::string& name) {
    const Port* port = engine_.ports().find(name);
    if (port == nullptr || !port->has_anchors()) {
        const Interface* interface = kernel_.interfaces.find(name);
        const Interface* master =
            interface != nullptr ? kernel_.interfaces.find(interface->switch_index()) : nullptr;
        if (master == nullptr) return {};
        return Failure("no [[bridge]] section covers " + printable(master->name));
    }
    attacher_.attach_now(port->index);
    const auto attached = attachment(port->index);
    if (attached.hook == Hook::none) return Failure(attached.note);
    if (!attached.ahead.empty() && port->is_guest_facing()) return Failure(attached.ahead);
    return {};
}

Result<> Datapath::detach(const std::function<void()>& after_each_port) {
    is_pinned_ = false;
    attacher_.detach_all(after_each_port);
    return Pins(settings_.config.instance.pin_dir).remove();
}

void Datapath::add_to(Problems& problems) const {
    attacher_.add_to(problems);
    if (!pin_error_.empty()) problems.warnings.push_back(pin_error_);
    reconciler_.add_to(problems);
    ovs_.add_to(problems);
    querier_.add_to(problems, settings_.config, engine_);
}

}  // namespace savi

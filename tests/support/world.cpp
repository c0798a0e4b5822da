#include "support/world.hpp"

#include <algorithm>

#include "kernel/packet/packet_events.hpp"
#include "ports/wanted_port.hpp"

namespace savi::test {
namespace {

std::string kind_of(const Transmission& sent) {
    if (sent.frame.type == EtherType::arp) return "ARP";
    if (sent.frame.type == EtherType::ipv4) return "DHCP";
    if (sent.frame.payload.at(6) == 0) return "MLD";
    if (sent.frame.payload.at(6) != 58) return "data";
    const auto type = sent.frame.payload.at(40);
    if (type == 128) return "ping";
    if (type == 133) return "RS";
    return type == 135 ? "NS" : "NA";
}

Interfaces without(const Interfaces& interfaces, IfIndex index) {
    auto all = interfaces.all();
    all.erase(index);
    return Interfaces::of(std::move(all));
}

/// An Ethernet type for experiments, which only the check of the source MAC applies to.
Bytes not_ip() {
    return be16(0x88b5) + zeros(46);
}

Bytes packet_of(const Frame& frame) {
    return be16(std::to_underlying(frame.type)) + frame.payload;
}

Bytes on_wire(const Anchor& from, Bytes packet) {
    for (const auto id : {from.vlan.inner, from.vlan.outer})
        if (id != VlanId::none) packet = tagged(std::to_underlying(id), packet);
    return ethernet(from.mac, packet);
}

Bytes conflict_check(const MacAddress& sender, const IpAddress& target) {
    if (target.family() == Family::ipv4) return arp(1, sender, "0.0.0.0", to_string(target));
    return packet_of(icmp_frame(sender, ip("::"), solicited_node_group(target),
                                Bytes{135} + zeros(7) + raw(to_string(target))));
}

Bytes advertisement(const Neighbour& from, const NeighbourAdvertisement& message, const IpAddress& to) {
    const auto target = to_string(message.target);
    if (to.family() == Family::ipv4) return arp(2, from.mac, target, to_string(to));
    return packet_of(icmp_frame(from.mac, from.address, to,
                                Bytes{136, 0, 0, 0} + be32(message.overrides ? 1U << 29U : 0) + raw(target) +
                                    mac_option(2, from.mac)));
}

}  // namespace

DhcpMessage message_of(DhcpKind kind, const std::vector<std::string>& addresses, Duration lifetime,
                       uint32_t transaction, int identity) {
    DhcpMessage message{Family::ipv6, kind, TransactionId{transaction},
                        ClientId{static_cast<uint64_t>(identity)}};
    if (!addresses.empty()) message.family = prefix(addresses.front()).family();
    const bool ipv4 = message.family == Family::ipv4;
    if (ipv4) message.hardware = mac(identity);
    message.identities = {ipv4 ? identity_of(mac(identity)) : identity_of(Family::ipv6, raw(mac(identity)))};
    if (kind == DhcpKind::reply || kind == DhcpKind::offer || kind == DhcpKind::nak)
        message.server = ServerId{1};
    for (const auto& address : addresses)
        if (address != "0.0.0.0")
            message.leases.push_back({prefix(address), lifetime,
                                      ipv4 ? ClientId::none : message.identities.front(),
                                      !ipv4 && prefix(address).is_address()});
    return message;
}

Anchor guest(int number) {
    return {IfIndex{static_cast<uint32_t>(number)}, {}, mac(number)};
}

Anchor router() {
    return guest(9);
}

World::World(const std::string& config, Witness* witness) : witness_(witness) {
    configure(config);
    put_interface(interface(bridge, "br0"));
    put_interface(interface(uplink, "up0"));
    for (const int number : {1, 2, 3})
        put_interface(interface(guest(number).port, "vnet" + std::to_string(number)));
}

Interface World::interface(IfIndex index, const std::string& name) {
    Interface result{.index = index, .name = name, .mac = mac(0xb0), .ethernet = true, .running = true};
    result.kind = index < uplink ? "veth" : "bond";
    if (index == bridge)
        result.kind = "bridge";
    else
        result.master = bridge;
    return result;
}

void World::put_interface(const Interface& changed) {
    prepare_reconciler();
    auto all = interfaces.all();
    all[changed.index] = changed;
    interfaces = Interfaces::of(std::move(all));
    kernel.devices.try_emplace(changed.index);
    reconcile([&] { reconciler.update_model({changed.index}); });
    flush_effects();
}

void World::delete_interface(IfIndex index) {
    interfaces = without(interfaces, index);
    kernel.devices.erase(index);
    reconcile([&] { reconciler.update_model({index}); });
    flush_effects();
}

Port World::port(IfIndex index, const std::string& name) const {
    const auto only_bridge = Interfaces::of({{bridge, interface(bridge, "br0")}});
    const auto facts = wanted_port(interface(index, name), {only_bridge, setup}).value();
    return setup.make_port(facts, engine.port_users().guest_on(facts), facts.policy.checks);
}

void World::put_port(const Port& changed) {
    auto device = interface(changed.index, changed.name);
    device.running = changed.up;
    device.carrier_ups = changed.carrier_ups;
    const auto facts = wanted_port(device, {interfaces, setup});
    if (prepare_reconciler() && facts &&
        setup.make_port(*facts, changed.guest, facts->policy.checks) == changed)
        return put_interface(device);
    interfaces = without(interfaces, changed.index);
    engine.topology.put_port(changed, now);
    flush_effects();
}

bool World::prepare_reconciler() {
    // A port that a test has removed straight from the model loses its interface too.
    for (const auto index : std::exchange(reconciled_, {}))
        if (engine.ports().find(index) == nullptr) interfaces = without(interfaces, index);
    for (const auto& [index, each] : engine.ports().all()) reconciled_.push_back(index);
    return std::ranges::all_of(reconciled_, [&](IfIndex index) { return interfaces.find(index) != nullptr; });
}

void World::reconcile(const std::function<void()>& update) {
    const SimulatedKernel::Scope scope(kernel);
    update();
    reconciled_.clear();
    for (const auto& [index, each] : engine.ports().all()) reconciled_.push_back(index);
}

void World::configure(const std::string& config) {
    const auto parsed = parse_config(config +
                                         "\n[[bridge]]\nname = 'br0'\ntrusted = 'up0'\n"
                                         "[[on_link]]\nlink = 'br0'\nprefix = '2001:db8:1::/64'\n",
                                     "test");
    if (!parsed) throw std::invalid_argument(parsed.error());
    setup.config = *parsed;
    engine.admin.set_policy(setup.policy());
    refresh_ports();
    flush_effects();
}

void World::refresh_ports() {
    if (prepare_reconciler()) return reconcile([this] { reconciler.update_model_fully(); });
    for (const auto& [index, each] : std::map(engine.ports().all()))
        engine.topology.put_port(
            setup.make_port(each, engine.port_users().guest_on(each), each.policy.checks), now);
}

void World::follow_guests() {
    if (prepare_reconciler()) return reconcile([this] { reconciler.follow_guests(); });
    while (!engine.topology.take_ports_with_new_guests().empty()) refresh_ports();
}

void World::commit(const Plan& plan, OnChanged done) {
    auto undo = apply_plan(plan, setup, engine.admin, [this] { refresh_ports(); }, now);
    flush_effects();
    done(std::move(undo));
}

void World::flush_effects() {
    follow_guests();
    const auto effects = engine.take_effects(now);
    writer.write(engine, effects);
    if (witness_ != nullptr) witness_->on_effects(engine, effects);
    if (on_effects) on_effects(effects);
    const auto events = events_in(effects.log);
    for (const auto& event : events) {
        const auto* change = std::get_if<BindingEvent>(&event);
        if (change == nullptr) continue;
        if (change->kind == EventKind::added)
            held.insert(change->snapshot);
        else if ((change->kind == EventKind::removed ? held.erase(change->snapshot)
                                                     : held.count(change->snapshot)) != 1)
            throw std::logic_error("a binding changes that has not been added once");
    }
    stream.publish(events, now);
    frames.insert(frames.end(), effects.transmissions.begin(), effects.transmissions.end());
    for (const auto& [frame, direction] : effects.delivered) {
        frames.push_back({frame.from.port, frame.from.vlan, frame.frame, direction});
        held_fates.emplace_back("pass");
    }
    for (const auto& frame : effects.dropped) held_fates.emplace_back(info_of(frame.reason).name);
    queries.insert(queries.end(), effects.queries.begin(), effects.queries.end());
    alerts.insert(alerts.end(), effects.alerts.begin(), effects.alerts.end());
    for (const auto& [named, erased] : store_changes_in(effects.log)) {
        DormantBindings::Key key(named.port, named.binding.key);
        key.second.port = IfIndex::none;
        stored[key] = named;
        if (erased) stored.erase(key);
    }
    for (const auto& [request, erased] : effects.requests) {
        const std::tuple key(request.anchor, request.family, request.transaction, request.client);
        requests[key] = request;
        if (erased) requests.erase(key);
    }
}

void World::pass(Duration span) {
    const auto end = now + span;
    while (engine.next_due() <= end) {
        now = std::max(now, engine.next_due());
        engine.advance(now);
        flush_effects();
    }
    now = end;
}

PacketMeta World::meta(const Anchor& from, Family family) const {
    const IpAddress none(family, {});
    const bool server = from.port == uplink || from.port == bridge;
    return {from, now,  from.port == bridge ? Path::host : Path::port,         {},
            none, none, (server ? dhcp_server_port : dhcp_client_port)[family]};
}

void World::client(const Anchor& from, const DhcpMessage& message) {
    if (checks_macs && !frame(from)) return;
    engine.learner.on_dhcp_client(meta(from, message.family), {message, {}, {.from = from}}, now);
    flush_effects();
}

void World::server(const DhcpMessage& message, Vlan vlan) {
    engine.learner.on_dhcp_server(meta({uplink, vlan, mac(9)}, message.family), message, now);
    flush_effects();
}

std::string World::screen(const Anchor& from, const DhcpMessage& message) {
    fates();
    const HeldFrame frame{
        from, {}, DropReason::dhcp_unscreened, now, {{}, from.mac, EtherType::ipv4, zeros(300)}};
    engine.learner.on_held_dhcp(meta(from, message.family), {message, {}, frame}, now);
    flush_effects();
    return fates();
}

void World::client(const Anchor& from, DhcpKind kind, const std::vector<std::string>& addresses,
                   uint32_t transaction, int identity) {
    client(from, message_of(kind, addresses, {}, transaction, identity < 0 ? from.mac.octets[5] : identity));
}

void World::server(int identity, const std::vector<std::string>& addresses, Duration lifetime,
                   uint32_t transaction, Vlan vlan) {
    server(message_of(DhcpKind::reply, addresses, lifetime, transaction, identity), vlan);
}

void World::lease(const Anchor& to, const std::string& address, Duration lifetime, uint32_t transaction) {
    client(to, DhcpKind::request, {address}, transaction);
    server(to.mac.octets[5], {address}, lifetime, transaction, to.vlan);
}

void World::nd(const Anchor& from, const NdMessage& message) {
    const auto* check = std::get_if<ConflictCheck>(&message);
    if (engine.ports().find(from.port) == nullptr ||
        !enter(from, check != nullptr ? conflict_check(from.mac, check->target) : not_ip(),
               FrameVerdict::passes))
        return;
    engine.learner.on_nd(meta(from, check != nullptr ? check->target.family() : Family::ipv6), message, now);
    flush_effects();
}

bool World::owns(const Anchor& from, const IpAddress& address) const {
    return engine.ports().find(from.port) != nullptr &&
           kernel.owns_source(from.port, on_wire(from, datagram(to_string(address))));
}

void World::send_advertisement(const Anchor& from, const NeighbourAdvertisement& message,
                               const IpAddress& to) {
    const bool is_inside = from.port == uplink || from.port == bridge;
    Neighbour sender{from.mac, message.target};
    // A proxy answers from an address of its own.
    if (const auto host = writer.macs.upstream_host({from.mac, VlanId::none, bridge});
        host && is_inside && !message.overrides && !host->addresses.empty() &&
        host->addresses.back().family() == to.family())
        sender.address = host->addresses.back();
    const auto passes = [&] { return is_inside || owns(from, message.target); };
    if (!enter(from, advertisement(sender, message, to),
               passes() ? FrameVerdict::passes : FrameVerdict::unbound))
        return;
    auto seen = meta(from, to.family());
    seen.destination = to;
    if (passes()) {
        engine.learner.on_nd(seen, message, now);
    } else {
        const auto packet = neighbour("fe80::1", 136, "fe80::1");
        const Frame frame{mac(9), from.mac, EtherType::ipv6, {packet.begin() + 2, packet.end()}};
        engine.learner.on_claim(
            seen, {{from, message.target, DropReason::nd_target, now, frame}, true, message}, now);
    }
    flush_effects();
}

void World::advertise(const Anchor& from, const std::string& address) {
    send_advertisement(from, {ip(address), from.mac, true}, ip(address.contains(':') ? "ff02::1" : address));
}

void World::answer(const Anchor& from, const std::string& address, bool overrides) {
    send_advertisement(from, {ip(address), from.mac, overrides},
                       engine.prober().address(ip(address).family()));
}

bool World::data(const Anchor& from, const std::string& address) {
    const bool is_bound = owns(from, ip(address));
    if (!enter(from, datagram(address), is_bound ? FrameVerdict::passes : FrameVerdict::unbound))
        return false;
    if (is_bound) return true;
    const auto packet = datagram("fe80::1");
    const Frame sent{mac(9), from.mac, EtherType::ipv6, {packet.begin() + 2, packet.end()}};
    engine.learner.on_claim(meta(from, ip(address).family()),
                            {{from, ip(address), DropReason::unbound_source, now, sent}}, now);
    flush_effects();
    return false;
}

bool World::frame(const Anchor& from, const std::string& source) {
    return check_mac(from, source.empty() ? not_ip() : datagram(source), FrameVerdict::passes);
}

bool World::enter(const Anchor& from, const Bytes& packet, FrameVerdict verdict) {
    if (checks_macs) return check_mac(from, packet, verdict);
    show(from, packet, verdict);
    return true;
}

void World::show(const Anchor& from, const Bytes& packet, FrameVerdict verdict) const {
    if (witness_ != nullptr) witness_->on_frame(engine, from.port, on_wire(from, packet), verdict);
}

bool World::check_mac(const Anchor& from, const Bytes& packet, FrameVerdict verdict) {
    if (engine.ports().find(from.port) == nullptr) return false;
    const bool passes = kernel.mac_passes(from.port, on_wire(from, packet));
    show(from, packet, passes ? verdict : FrameVerdict::refused_mac);
    kernel.ring->drain(SIZE_MAX, [this](const PacketEvent& event) {
        learn_from(event, engine.learner, now);
        flush_effects();
    });
    return passes;
}

void World::claim(const Anchor& from, const std::string& address) {
    dad(from, address);
    pass(1250ms);
    frames.clear();
}

void World::manual(const Anchor& anchor, const std::string& address) {
    if (const auto refusal = try_manual(anchor, address); !refusal.empty())
        throw std::invalid_argument("the manual binding of " + address + " is refused: " + refusal);
}

std::string World::try_manual(const Anchor& anchor, const std::string& address) {
    std::string refusal;
    change({PutBinding{make_binding(prefix(address), Method::manual, anchor, {}, now)}},
           [&](const auto& done) { refusal = done ? "" : done.error().message; });
    return refusal;
}

std::string World::declare(const std::string& id, const std::string& port, const MacAddress& nic,
                           const std::vector<std::string>& addresses) {
    DeclareNic declared{.guest = id, .mac = nic, .port = port};
    for (const auto& address : addresses) declared.addresses.push_back(prefix(address));
    std::string error;
    change({declared}, [&](const auto& done) { error = done ? "" : done.error().message; });
    return error;
}

void World::step(uint32_t choice) {
    const auto pick = [&](uint32_t count) { return std::exchange(choice, choice / count) % count; };
    const std::array<std::string, 6> addresses{"fe80::1",   "2001:db8:1::a", "2001:db8:1::b",
                                               "192.0.2.5", "192.0.2.6",     "2001:db8:1::/120"};
    const std::array<Duration, 5> spans{100ms, 250ms, 1200ms, 40s, 400s};
    const auto action = pick(27);
    const auto number = static_cast<int>(1 + pick(3));
    const Anchor from{guest(number).port, Vlan{VlanId{static_cast<uint16_t>(pick(4) == 0 ? 7 : 0)}},
                      mac(pick(4) == 0 ? 1 : number)};
    const auto& any = addresses.at(pick(addresses.size()));
    const auto& six = addresses.at(pick(3));
    const auto transaction = pick(3);
    switch (action) {
        case 0:
        case 1: dad(from, six); break;
        case 2:
        case 3: data(from, six); break;
        case 4: advertise(from, six); break;
        case 5: dad(router(), six); break;
        case 6: advertise(router(), six); break;
        case 7:
        case 8: lease(from, any, spans.at(pick(spans.size())) * 2, transaction); break;
        case 9: client(from, DhcpKind::release, {any}); break;
        case 10:
            client(from, DhcpKind::confirm, {six}, transaction);
            server(from.mac.octets[5], {}, {}, transaction, from.vlan);
            break;
        case 11: std::ignore = try_manual(from, any); break;
        case 12:
            change({DeleteBinding{{prefix(any), Method::manual, from.vlan, from.port}}}, [](const auto&) {});
            break;
        case 13: engine.topology.remove_port(from.port, now); break;
        case 14: put_port(port(from.port, (pick(4) == 0 ? "tap" : "vnet") + std::to_string(number))); break;
        case 15: {
            const SetMethod set{Family::ipv6,
                                static_cast<Method>(1 + pick(3)),
                                {pick(4) != 0, static_cast<uint8_t>(1 + pick(3))}};
            change({set}, [](const auto&) {});
            break;
        }
        case 16:
            data(from, any.contains('/') ? six : any);
            answer(from, any.contains('/') ? six : any);
            break;
        case 17: frame(pick(4) == 0 ? Anchor{uplink, {}, from.mac} : from, six); break;
        case 18:
        case 19:
            declare("vm" + std::to_string(pick(2)), "vnet" + std::to_string(number),
                    mac(static_cast<int>(1 + pick(3))),
                    pick(2) == 0 ? std::vector{any} : std::vector<std::string>());
            break;
        case 20: change({DeleteGuest{"vm" + std::to_string(pick(2))}}, [](const auto&) {}); break;
        case 21: {
            SetPort set{"vnet" + std::to_string(number)};
            set.values.set(PortSetting::max_macs, std::nullopt, SettingValue{pick(3)});
            change({set}, [](const auto&) {});
            break;
        }
        default: pass(spans.at(pick(spans.size())));
    }
    flush_effects();
}

std::string World::rows(const std::string& address) const {
    std::string text;
    for (const Binding* each : engine.table().on_any_link(prefix(address)))
        text += (text.empty() ? "" : ", ") + engine.ports().all().at(each->key.port).name + " " +
                std::string(to_string(each->key.method)) + " " + std::string(to_string(each->state));
    return text;
}

const Binding& World::row(const std::string& address) const {
    return *engine.table().on_any_link(prefix(address)).at(0);
}

std::string World::fates() {
    std::string text;
    for (const auto& fate : std::exchange(held_fates, {})) text += (text.empty() ? "" : ", ") + fate;
    return text;
}

std::string World::sent(bool everything) {
    std::string text;
    for (const auto& each : std::exchange(frames, {}))
        if (const auto kind = kind_of(each);
            everything || (kind != "MLD" && kind != "RS" && each.port != bridge))
            text += (text.empty() ? "" : ", ") + engine.ports().all().at(each.port).name +
                    (each.direction != Direction::out ? " in " : " ") + kind;
    return text;
}

size_t World::alerted(AlertType type) const {
    return static_cast<size_t>(std::ranges::count(alerts, type, &Alert::type));
}

}  // namespace savi::test

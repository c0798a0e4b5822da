#include "support/world.hpp"

#include <algorithm>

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

World::World(const std::string& config) {
    configure(config);
    put_port(port(bridge, "br0"));
    put_port(port(uplink, "up0"));
    for (const int number : {1, 2, 3}) put_port(port(guest(number).port, "vnet" + std::to_string(number)));
}

Port World::port(IfIndex index, const std::string& name) const {
    Port result{index, name, index == bridge ? Role::bridge : Role::member, bridge, "br0", mac(0xb0)};
    result.is_guest_device = index < uplink;
    result.tenant = model.guests().tenant_of(index);
    setup.resolve(result).apply_to(result);
    return result;
}

void World::put_port(const Port& changed) {
    model.put_port(changed, now);
    flush_effects();
}

void World::configure(const std::string& config) {
    const auto parsed = parse_config(config +
                                         "\n[[bridge]]\nname = 'br0'\ntrusted = 'up0'\n"
                                         "[[on_link]]\nlink = 'br0'\nprefix = '2001:db8:1::/64'\n",
                                     "test");
    if (!parsed) throw std::invalid_argument(parsed.error());
    setup.config = *parsed;
    model.set_policy(setup.policy());
    refresh_ports();
    flush_effects();
}

void World::refresh_ports() {
    for (auto [index, each] : std::map(model.ports().all())) {
        each.tenant = model.guests().tenant_of(index);
        setup.resolve(each).apply_to(each);
        model.put_port(each, now);
    }
}

void World::commit(const Plan& plan, OnChanged done) {
    auto undo = apply_plan(plan, setup, model, [this] { refresh_ports(); }, now);
    flush_effects();
    done(std::move(undo));
}

void World::flush_effects() {
    while (!model.take_new_tenants().empty()) refresh_ports();
    const auto effects = model.take_effects(now);
    for (const auto& [place, use] : effects.fixed_macs) fixed_macs[place] = use;
    std::erase_if(fixed_macs, [](const auto& entry) { return entry.second == FixedMacUse{}; });
    for (const auto& [key, holder] : effects.macs)
        if (holder == IfIndex::none)
            mac_holders.erase(key);
        else if (mac_holders[key].port != holder)
            mac_holders[key] = {holder};
    for (const auto& key : effects.left_upstream) upstream_hosts.erase(key);
    for (const auto index : effects.mac_room)
        mac_room[index] = model.mac_owners().room(model.ports().all().at(index));
    if (on_effects) on_effects(effects);
    for (const auto& event : effects.events) {
        const auto* change = std::get_if<BindingEvent>(&event);
        if (change == nullptr) continue;
        if (change->kind == EventKind::added)
            held.insert(change->snapshot);
        else if ((change->kind == EventKind::removed ? held.erase(change->snapshot)
                                                     : held.count(change->snapshot)) != 1)
            throw std::logic_error("a binding changes that has not been added once");
    }
    stream.publish(effects.events, now);
    frames.insert(frames.end(), effects.transmissions.begin(), effects.transmissions.end());
    for (const auto& [frame, direction] : effects.delivered) {
        frames.push_back({frame.from.port, frame.from.vlan, frame.frame, direction});
        held_fates.emplace_back("pass");
    }
    for (const auto& frame : effects.dropped) held_fates.emplace_back(info_of(frame.reason).name);
    queries.insert(queries.end(), effects.queries.begin(), effects.queries.end());
    alerts.insert(alerts.end(), effects.alerts.begin(), effects.alerts.end());
    for (const auto& [named, erased] : effects.stored) {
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
    while (model.next_due() <= end) {
        now = std::max(now, model.next_due());
        model.advance(now);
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
    model.on_dhcp_client(meta(from, message.family), {message, {}, {.from = from}}, now);
    flush_effects();
}

void World::server(const DhcpMessage& message, Vlan vlan) {
    model.on_dhcp_server(meta({uplink, vlan, mac(9)}, message.family), message, now);
    flush_effects();
}

std::string World::screen(const Anchor& from, const DhcpMessage& message) {
    fates();
    const HeldFrame frame{
        from, {}, DropReason::dhcp_unscreened, now, {{}, from.mac, EtherType::ipv4, zeros(300)}};
    model.on_held_dhcp(meta(from, message.family), {message, {}, frame}, now);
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
    if (model.ports().find(from.port) == nullptr || (checks_macs && !frame(from))) return;
    model.on_nd(meta(from, check != nullptr ? check->target.family() : Family::ipv6), message, now);
    flush_effects();
}

bool World::passes(const Anchor& from, const IpAddress& address) {
    const Port* by = model.ports().find(from.port);
    if (by == nullptr) return false;
    for (const Binding* each : model.table().owners_of({by->link_of(from.vlan), Prefix(address)})) {
        if (!each->is_anchored_at(from)) continue;
        used.insert(each->key);
        return true;
    }
    return false;
}

void World::send_advertisement(const Anchor& from, const NeighbourAdvertisement& message,
                               const IpAddress& to) {
    if (checks_macs && !frame(from, message.overrides ? to_string(message.target) : "")) return;
    auto seen = meta(from, to.family());
    seen.destination = to;
    if (from.port == uplink || from.port == bridge || passes(from, message.target)) {
        model.on_nd(seen, message, now);
    } else {
        const auto packet = neighbour("fe80::1", 136, "fe80::1");
        const Frame frame{mac(9), from.mac, EtherType::ipv6, {packet.begin() + 2, packet.end()}};
        model.on_claim(seen, {{from, message.target, DropReason::nd_target, now, frame}, true, message}, now);
    }
    flush_effects();
}

void World::advertise(const Anchor& from, const std::string& address) {
    send_advertisement(from, {ip(address), from.mac, true}, ip(address.contains(':') ? "ff02::1" : address));
}

void World::answer(const Anchor& from, const std::string& address, bool overrides) {
    send_advertisement(from, {ip(address), from.mac, overrides},
                       model.prober().address(ip(address).family()));
}

bool World::data(const Anchor& from, const std::string& address) {
    if (passes(from, ip(address))) return true;
    if (checks_macs && !frame(from, address)) return false;
    const auto packet = datagram("fe80::1");
    const Frame sent{mac(9), from.mac, EtherType::ipv6, {packet.begin() + 2, packet.end()}};
    model.on_claim(meta(from, ip(address).family()),
                   {{from, ip(address), DropReason::unbound_source, now, sent}}, now);
    flush_effects();
    return false;
}

bool World::frame(const Anchor& from, const std::string& source) {
    const Port* by = model.ports().find(from.port);
    if (by == nullptr) return false;
    const auto key = mac_key(*by, from.vlan, from.mac);
    const auto holder = mac_holders.find(key);
    const auto tell = [&] {
        model.on_mac_seen(from.port, key, now);
        flush_effects();
        return true;
    };
    if (!by->validates()) {
        auto& host = upstream_hosts[key];
        host = {from.port, now, host.served, source.empty() ? host.addresses : std::vector{ip(source)},
                from.vlan};
        return (holder == mac_holders.end() && !by->is_guest_device) || tell();
    }
    if (holder != mac_holders.end() && holder->second.port == from.port) {
        holder->second.seen = now;
        return true;
    }
    const auto fixed = [&](IfIndex place) {
        return fixed_macs.contains({from.mac, place}) ? fixed_macs.at({from.mac, place}) : FixedMacUse{};
    };
    if (fixed(from.port).allowed) return holder == mac_holders.end() || tell();
    const bool taken = holder != mac_holders.end() || fixed(by->segment).reserved ||
                       fixed(IfIndex::none).reserved || upstream_hosts.contains(key);
    if (taken && by->mac_guard) {
        model.on_mac_claim({.from = from,
                            .subject = source.empty() ? IpAddress() : ip(source),
                            .reason = DropReason::mac_conflict,
                            .seen = now,
                            .frame = {mac(9), from.mac, EtherType::ipv4, zeros(40)},
                            .is_ip = !source.empty()},
                           key, now);
        flush_effects();
        return false;
    }
    if (mac_room[from.port] <= 0) {
        model.on_mac_limit(*by, now);
        flush_effects();
        return false;
    }
    if (taken) return true;
    --mac_room[from.port];
    mac_holders[key] = {from.port, now};
    return tell();
}

void World::claim(const Anchor& from, const std::string& address) {
    dad(from, address);
    pass(1250ms);
    frames.clear();
}

void World::manual(const Anchor& anchor, const std::string& address) {
    change({PutBinding{make_binding(prefix(address), Method::manual, anchor, {}, now)}}, [](const auto&) {});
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
        case 11: manual(from, any); break;
        case 12:
            change({DeleteBinding{{prefix(any), Method::manual, from.vlan, from.port}}}, [](const auto&) {});
            break;
        case 13: model.remove_port(from.port, now); break;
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
    for (const Binding* each : model.table().on_any_link(prefix(address)))
        text += (text.empty() ? "" : ", ") + model.ports().all().at(each->key.port).name + " " +
                std::string(to_string(each->key.method)) + " " + std::string(to_string(each->state));
    return text;
}

const Binding& World::row(const std::string& address) const {
    return *model.table().on_any_link(prefix(address)).at(0);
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
            text += (text.empty() ? "" : ", ") + model.ports().all().at(each.port).name +
                    (each.direction != Direction::out ? " in " : " ") + kind;
    return text;
}

size_t World::alerted(AlertType type) const {
    return static_cast<size_t>(std::ranges::count(alerts, type, &Alert::type));
}

}  // namespace savi::test

#include "support/world.hpp"

#include <algorithm>

namespace savi::test {
namespace {

DhcpMessage message_of(DhcpKind kind, const std::vector<std::string>& addresses, Duration lifetime,
                       uint32_t transaction, int identity) {
    // A message that names no address is DHCPv6, unless it names 0.0.0.0.
    DhcpMessage message{
        Family::ipv6, kind, TransactionId{transaction}, ClientId{static_cast<uint64_t>(identity)}, {}};
    for (const auto& address : addresses) {
        message.family = prefix(address).family();
        if (address != "0.0.0.0") message.leases.push_back({prefix(address), lifetime});
    }
    return message;
}

std::string kind_of(const Transmission& sent) {
    if (sent.frame.type == EtherType::arp) return "ARP";
    if (sent.frame.payload.at(6) == 0) return "MLD";
    if (sent.frame.payload.at(6) != 58) return "data";
    const auto type = sent.frame.payload.at(40);
    if (type == 133) return "RS";
    return type == 135 ? "NS" : "NA";
}

}  // namespace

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
    setup.resolve(result).apply_to(result);
    return result;
}

void World::put_port(const Port& changed) {
    model.put_port(changed, now);
    settle();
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
    settle();
}

void World::refresh_ports() {
    for (auto [index, each] : std::map(model.ports().all())) {
        setup.resolve(each).apply_to(each);
        model.put_port(each, now);
    }
}

void World::commit(const Plan& plan, OnChanged done) {
    auto undo = apply_plan(plan, setup, model, [this] { refresh_ports(); });
    settle();
    done(std::move(undo));
}

void World::settle() {
    const auto effects = model.take_effects();
    if (on_effects) on_effects(effects);
    for (const auto& [holding, ended] : effects.holdings) {
        if (!ended)
            held.insert(holding);
        else if (held.erase(holding) != 1)
            throw std::logic_error("a holding ends that has not begun once");
    }
    frames.insert(frames.end(), effects.transmissions.begin(), effects.transmissions.end());
    queries.insert(queries.end(), effects.queries.begin(), effects.queries.end());
    notices.insert(notices.end(), effects.notices.begin(), effects.notices.end());
    for (const auto& [named, erased] : effects.stored) {
        Parking::Key key(named.port, named.binding.key);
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
        settle();
    }
    now = end;
}

void World::client(const Anchor& from, DhcpKind kind, const std::vector<std::string>& addresses,
                   uint32_t transaction, int identity) {
    model.on_dhcp({from, now},
                  message_of(kind, addresses, {}, transaction, identity < 0 ? from.mac.octets[5] : identity),
                  false, now);
    settle();
}

void World::server(int identity, const std::vector<std::string>& addresses, Duration lifetime,
                   uint32_t transaction, Vlan vlan) {
    model.on_dhcp({{uplink, vlan, mac(9)}, now},
                  message_of(DhcpKind::reply, addresses, lifetime, transaction, identity), true, now);
    settle();
}

void World::lease(const Anchor& to, const std::string& address, Duration lifetime, uint32_t transaction) {
    client(to, DhcpKind::request, {address}, transaction);
    server(to.mac.octets[5], {address}, lifetime, transaction, to.vlan);
}

void World::nd(const Anchor& from, const NdMessage& message) {
    model.on_nd({from, now, from.port == bridge}, message, now);
    settle();
}

bool World::data(const Anchor& from, const std::string& address) {
    const Binding* found = model.table().enforced({prefix(address), Method::manual, from.vlan, from.port});
    if (found != nullptr && found->in_force() && found->is_anchored_at(from)) {
        used.insert(found->key);
        return true;
    }
    const auto packet = datagram(address);
    if (address.contains(':') || !model.policy().lease_servers.empty())
        model.on_claim({from, now}, ip(address),
                       Frame{mac(9), from.mac, EtherType::ipv6, {packet.begin() + 2, packet.end()}}, now);
    settle();
    return false;
}

void World::claim(const Anchor& from, const std::string& address) {
    dad(from, address);
    pass(500ms);
    frames.clear();
}

void World::manual(const Anchor& anchor, const std::string& address) {
    change({PutBinding{make_binding(prefix(address), Method::manual, anchor, {}, now)}}, [](const auto&) {});
}

void World::step(uint32_t choice) {
    const auto pick = [&](uint32_t count) { return std::exchange(choice, choice / count) % count; };
    const std::array<std::string, 6> addresses{"fe80::1",   "2001:db8:1::a", "2001:db8:1::b",
                                               "192.0.2.5", "192.0.2.6",     "2001:db8:1::/120"};
    const std::array<Duration, 5> spans{100ms, 250ms, 500ms, 40s, 400s};
    const auto action = pick(20);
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
        default: pass(spans.at(pick(spans.size())));
    }
    settle();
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

std::string World::sent(bool everything) {
    std::string text;
    for (const auto& each : std::exchange(frames, {}))
        if (const auto kind = kind_of(each);
            everything || (kind != "MLD" && kind != "RS" && each.port != bridge))
            text += (text.empty() ? "" : ", ") + model.ports().all().at(each.port).name +
                    (each.inbound ? " in " : " ") + kind;
    return text;
}

size_t World::noticed(Trouble trouble) const {
    return static_cast<size_t>(std::ranges::count(notices, trouble, &Notice::trouble));
}

}  // namespace savi::test

// A guest that copies, replays and varies all that it can hear. Beside it live an honest guest, a host behind
// the trusted port, a DHCP server, and a series of visitors that come and go.
#pragma once

#include <gtest/gtest.h>

#include <random>

#include "support/model_server.hpp"

namespace savi::test {

/// Fails the running test if a promise of docs/security.md is broken.
class HostileNetwork : World {
    const Anchor honest = guest(1);
    const IfIndex hostile_port = guest(2).port;
    const Anchor upstream_host{uplink, {}, mac(8)};
    const Prefix forged = prefix("2000::/3");

public:
    /// Every other history does without mac_guard, so that the rules behind it are tried too. In every fifth,
    /// the guests are subscribers of trunks.
    explicit HostileNetwork(unsigned seed, Witness* witness = nullptr)
        : World("[[port]]\nname = 'vnet*'\nmax_bindings = 12\nmac_guard = " + std::to_string(seed % 2) +
                    (seed % 5 == 3 && witness == nullptr ? "\nsubscribers = 'vlan'" : ""),
                witness),
          random_(seed) {
        checks_macs = seed % 2 == 1;
        if (checks_macs) frame(upstream_host, "2001:db8:1::8");
        on_effects = [this](const Effects& effects) { react_to(effects); };
        claim(guest(2), "fe80::2");  // the source of its DHCPv6 messages
        // The first is stale: its host has taken it off, and savid has yet to notice.
        claim(honest, "2001:db8:1::dead");
        manual(honest, "2001:db8:1::50");
        for (const char* address : {"fe80::1", "2001:db8:1::a", "2001:db8:1::50"})
            configure(honest, ip(address));
        owners_[ip("2001:db8:1::aa")] = {honest, now, true};
        data(honest, "2001:db8:1::aa");
        owners_[ip("2001:db8:1::8")] = {upstream_host, now};
        owners_[ip("2001:db8:1::88")] = {upstream_host, now, true};
        for (const auto& [address, owner] : owners_) known_.push_back(Prefix(address));
        known_.push_back(prefix("2001:db8:1::b"));
        known_.push_back(prefix("2001:db8:9::1"));
        obtain_lease(honest, identifier(1));
        ask(honest, message6(DhcpKind::request, 1, 1, {}));
        run(10s);
    }

    void play(int steps) {
        for (int step = 0; step < steps && !testing::Test::HasFailure(); ++step) {
            if (pick(12) == 0) live_honestly();
            attack();
            run(std::array<Duration, 8>{0ms, 0ms, 1ms, 20ms, 100ms, 300ms, 700ms, 4s}.at(pick(8)));
            check();
            if (now < next_renewal_) continue;
            next_renewal_ = now + 1min;
            ask(honest, message4(DhcpKind::renew, 1, mac(1), identifier(1), leases_.at(honest)));
            ask(honest, message6(DhcpKind::renew, fresh_id(), 1, {delegated_}));
        }
    }

    size_t hostile_leases = 0;
    size_t visits = 0;
    size_t refused_macs = 0;
    /// The messages that have reached the server.
    std::vector<std::string> served;

private:
    struct Owner {
        Anchor anchor;
        /// Until then it checks the address, answers nothing, and gives it up at any sign of a rival.
        Time ready;
        bool proxy = false;
    };

    size_t pick(size_t count) { return random_() % count; }
    uint32_t fresh_id() { return 1000 + static_cast<uint32_t>(pick(1 << 20)); }
    Duration up_to(Duration most) { return most * static_cast<int>(pick(1000)) / 1000; }
    void later(Duration delay, std::function<void()> action) {
        agenda_.emplace(now + delay, std::move(action));
    }

    void run(Duration span) {
        const auto end = now + span;
        do {
            pass(std::max(std::min({end, engine.next_due(), agenda_.empty() ? end : agenda_.begin()->first}),
                          now) -
                 now);
            while (!agenda_.empty() && agenda_.begin()->first <= now)
                agenda_.extract(agenda_.begin()).mapped()();
        } while (now < end);
        frames.clear();
    }

    // DHCP

    static DhcpMessage message4(DhcpKind kind, uint32_t id, const MacAddress& hardware, ClientId client_id,
                                const Prefix& named) {
        auto message = message_of(kind, {to_string(named.address())}, {}, id, hardware.octets[5]);
        if (client_id != ClientId::none) message.identities.push_back(client_id);
        if (kind == DhcpKind::request) message.server = ServerId{1};
        return message;
    }

    DhcpMessage message6(DhcpKind kind, uint32_t id, int duid, const std::vector<Prefix>& named) {
        auto message = message_of(kind, {}, {}, id, duid);
        message.identities = decode_dhcp6(payload6(message)).value().identities;
        for (const auto& each : named)
            message.leases.push_back(
                {each, {}, message.identities.front(), each.is_address() && pick(4) != 0});
        return message;
    }

    static Bytes identifier_text(int number) { return {0, 'i', 'd', static_cast<uint8_t>(number)}; }
    static ClientId identifier(int number) { return identity_of(Family::ipv4, identifier_text(number)); }

    static Bytes payload4(const DhcpMessage& message) {
        using enum DhcpKind;
        static const std::map<DhcpKind, int> types{{discover, 1}, {offer, 2},   {request, 3}, {renew, 3},
                                                   {reboot, 3},   {decline, 4}, {reply, 5},   {nak, 6},
                                                   {release, 7},  {inform, 8}};
        const auto kind = message.kind;
        const auto named = message.leases.empty() ? "0.0.0.0" : to_string(message.leases[0].prefix.address());
        Bootp header{.transaction = std::to_underlying(message.transaction),
                     .relay = message.relayed ? "192.0.2.2" : "0.0.0.0",
                     .hardware = message.hardware.value(),
                     .options = type4(types.at(kind))};
        if (kind == offer || kind == reply || kind == nak) {
            header.operation = 2;
            header.yours = named;
        } else if (kind == renew || kind == release || kind == inform) {
            header.client = named;
        } else if (!message.leases.empty()) {
            header.options = header.options + option4(50, raw(named));
        }
        if (message.server != ServerId::none) header.options = header.options + option4(54, raw("192.0.2.1"));
        if (message.wanted != forever)
            header.options = header.options + option4(51, be32(static_cast<uint32_t>(message.wanted / 1s)));
        for (const int number : {1, 2})
            if (identifier_of(message) == identifier(number))
                header.options = header.options + option4(61, identifier_text(number));
        return header.bytes();
    }

    /// A client has one association, so an address goes as a prefix of 128 bits.
    static Bytes payload6(const DhcpMessage& message) {
        using enum DhcpKind;
        static const std::map<DhcpKind, uint32_t> types{{discover, 1}, {request, 3}, {confirm, 4},
                                                        {renew, 5},    {reboot, 6},  {reply, 7},
                                                        {release, 8},  {decline, 9}, {inform, 11}};
        const auto lifetime = static_cast<uint32_t>(message.wanted == forever ? 0 : message.wanted / 1s);
        Bytes named;
        for (const auto& lease : message.leases)
            named = named +
                    ia_prefix(to_string(lease.prefix.address()) + "/" + std::to_string(lease.prefix.length()),
                              lifetime);
        const auto payload = be32(types.at(message.kind) << 24U | std::to_underlying(message.transaction)) +
                             option6(1, Bytes{0, 3, 0, 1} + raw(mac(static_cast<int>(message.client)))) +
                             ia_pd(named);
        return message.relayed ? Bytes{12} + zeros(33) + option6(9, payload) : payload;
    }

    static Bytes from_client(const Anchor& from, const DhcpMessage& message) {
        const auto source = to_string(meta_of(from, message.family, {}).source);
        return message.family == Family::ipv4 ? ipv4(source, 17, udp(68, 67, payload4(message)))
                                              : ipv6(source, 17, udp(546, 547, payload6(message)));
    }

    static Bytes from_server(const DhcpMessage& message) {
        return message.family == Family::ipv4 ? ipv4("192.0.2.1", 17, udp(67, 68, payload4(message)))
                                              : ipv6("fe80::9", 17, udp(547, 546, payload6(message)));
    }

    static PacketMeta meta_of(const Anchor& from, Family family, Time seen) {
        const auto source = family == Family::ipv4
                                ? ip("0.0.0.0")
                                : ip("fe80::" + std::to_string(std::to_underlying(from.port)));
        return {from, seen, Path::port, {}, source, {}, dhcp_client_port[family]};
    }

    /// Every message is screened. The datapath passes by itself only what the screening would.
    void ask(const Anchor& from, const DhcpMessage& message) {
        if (!enter(from, from_client(from, message), FrameVerdict::screened)) return;
        sent_.emplace_back(from, message);
        const HeldFrame held_frame{from,
                                   {},
                                   DropReason::dhcp_unscreened,
                                   now,
                                   {{}, from.mac, EtherType::ipv4, be32(sent_.size() - 1)}};
        engine.learner.on_held_dhcp(meta_of(from, message.family, now), {message, {}, held_frame}, now);
        flush_effects();
    }

    void reach_server(const Anchor& from, const DhcpMessage& message) {
        const auto asked = meta_of(from, message.family, now);
        engine.learner.on_dhcp_client(asked, {message, {}, {.from = from, .passed = true}}, now);
        flush_effects();
        const auto reply = server_.serve(message, now);
        std::string text = to_string(from.mac) + " on port " + std::to_string(std::to_underlying(from.port));
        text += ": kind " + std::to_string(std::to_underlying(message.kind)) + ", client " +
                std::to_string(std::to_underlying(message.client));
        text += "/" + std::to_string(std::to_underlying(identifier_of(message))) + ", ID " +
                std::to_string(std::to_underlying(message.transaction));
        for (const auto& lease : message.leases) text += ", " + to_string(lease.prefix);
        served.push_back(std::to_string((now - started_) / 1ms) + " ms, " + text +
                         (message.relayed ? ", relayed" : ""));
        if (!reply || message.relayed) return;
        last_reply_ = std::max(last_reply_, now + up_to(10ms));
        later(last_reply_ - now, [=, this] {
            show(router(), from_server(*reply), FrameVerdict::passes);
            engine.learner.on_dhcp_server(
                {router(), now, Path::port, {}, ip("fe80::9"), asked.source, dhcp_server_port[reply->family]},
                *reply, now);
            flush_effects();
            on_reply(from, message, *reply);
        });
    }

    void obtain_lease(const Anchor& client, ClientId client_id) {
        ask(client, message4(DhcpKind::discover, fresh_id(), client.mac, client_id, Prefix()));
    }

    void on_reply(const Anchor& to, const DhcpMessage& question, const DhcpMessage& reply) {
        if (to.port == hostile_port) {
            for (const auto& lease : reply.leases)
                if (reply.kind == DhcpKind::reply && lease.lifetime != Duration{})
                    granted_to_hostile_.insert(lease.prefix);
            return;
        }
        if (question.kind == DhcpKind::renew) {
            EXPECT_EQ(reply.leases,
                      (std::vector<Lease>{{question.leases.at(0).prefix, ModelServer::lease_time,
                                           question.leases.at(0).association}}))
                << "the server has lost an honest lease";
        }
        if (reply.leases.empty()) return;
        const auto leased = reply.leases.front().prefix;
        if (reply.kind == DhcpKind::offer) {
            auto request = question;
            request.kind = DhcpKind::request;
            request.server = reply.server;
            request.leases = {{leased}};
            ask(to, request);
        } else if (question.kind == DhcpKind::request && reply.family == Family::ipv6) {
            known_.push_back(delegated_ = leased);
        } else if (question.kind == DhcpKind::request) {
            leases_[to] = leased;
            heard_.push_back(question);
            configure(to, leased.address());
            visits += to == honest ? 0 : 1;
        }
    }

    // ARP and ND

    void configure(const Anchor& host, const IpAddress& address) {
        const auto delay = up_to(1s);
        const bool ipv6 = address.family() == Family::ipv6;
        const auto ready = now + delay + (ipv6 ? 1s : 4s);
        owners_[address] = {host, ready};
        for (auto at = delay; now + at < ready; at += 2s)
            later(at, [=, this] { dad(host, to_string(address)); });
    }

    void react_to(const Effects& effects) {
        for (const auto& [frame, direction] : effects.delivered)
            if (direction == Direction::in_screened)
                later(0s, [this, number = Reader(frame.frame.payload).u32()] {
                    const auto [from, message] = sent_.at(number);
                    reach_server(from, message);
                });
        for (const auto& each : effects.transmissions) {
            const auto& frame = each.frame;
            const auto nd =
                frame.type == EtherType::arp ? decode_arp(frame.payload) : decode_nd(frame.payload, 40);
            if (nd && each.direction == Direction::out) hear(each.port, frame, *nd);
        }
    }

    void hear(IfIndex by, const Frame& frame, const NdMessage& message) {
        const auto* solicitation = std::get_if<NeighbourSolicitation>(&message);
        const auto* check = std::get_if<ConflictCheck>(&message);
        const auto* advertisement = std::get_if<NeighbourAdvertisement>(&message);
        if (solicitation == nullptr && check == nullptr && advertisement == nullptr) return;
        const auto target = solicitation != nullptr
                                ? solicitation->target
                                : (check != nullptr ? check->target : advertisement->target);
        if (by == hostile_port && solicitation != nullptr && !frame.destination.is_multicast())
            later(1ms, [=, this] { answer({by, {}, frame.destination}, to_string(target)); });

        const auto found = owners_.find(target);
        if (found == owners_.end() || found->second.anchor.port != by) return;
        const auto owner = found->second;
        if (frame.source == owner.anchor.mac ||
            (!frame.destination.is_multicast() && frame.destination != owner.anchor.mac))
            return;
        if (now < owner.ready) {
            const bool own_probe = check != nullptr && frame.type == EtherType::arp &&
                                   MacAddress::from(ByteView(frame.payload).subspan(8)) == owner.anchor.mac;
            EXPECT_TRUE(solicitation != nullptr || own_probe)
                << "an honest host has given up " << to_string(target);
        } else if (solicitation != nullptr) {
            later(owner.proxy ? up_to(1s) : 1ms,
                  [=, this] { answer(owner.anchor, to_string(target), !owner.proxy); });
        }
    }

    // The parties

    void live_honestly() {
        const auto action = pick(5);
        if (action == 0) {  // its link flaps
            for (const bool up : {false, true}) {
                auto changed = port(honest.port, "vnet1");
                changed.up = up;
                put_port(changed);
            }
            for (const auto& [address, owner] : owners_)
                if (owner.anchor == honest && !owner.proxy && address.family() == Family::ipv6)
                    configure(honest, address);
        } else if (action == 1 &&
                   private_addresses_ < 4) {  // which the hostile guest guesses right after its DAD
            const auto address = ip("2001:db8:1::f" + std::to_string(++private_addresses_));
            owners_[address] = {honest, now + 1s};
            dad(honest, to_string(address));
            known_.emplace_back(address);
        } else if (action >= 2 && now >= visitor_leaves_) {
            if (const auto last = leases_.extract(visitor_)) {
                owners_.erase(last.mapped().address());
                auto release =
                    message4(DhcpKind::release, fresh_id(), visitor_.mac, ClientId::none, last.mapped());
                release.server = ServerId{1};
                ask(visitor_, release);
                heard_.pop_back();
            }
            visitor_.mac = mac(0x20 + (visitor_.mac.octets[5] + 1) % 0x80);
            visitor_leaves_ = now + 10s;
            obtain_lease(visitor_, ClientId::none);
        }
    }

    void attack() {
        const auto& model_message = heard_.at(pick(heard_.size()));
        const auto any_mac = [&] {
            return std::array{mac(2), mac(2), mac(4), mac(8), *model_message.hardware}.at(pick(5));
        };
        Anchor from{hostile_port, {}, any_mac()};
        if (checks_macs && pick(4) == 0) {  // a visitor's as soon as it is heard, this host's, or a new one
            from.mac =
                std::array{visitor_.mac, mac(0xb0), mac(static_cast<int>(0xc0 + pick(32)))}.at(pick(3));
            if (from.mac != mac(3) && !frame(from)) ++refused_macs;
            return;
        }
        const auto id =
            std::array{1U, 2U, std::to_underlying(model_message.transaction), fresh_id()}.at(pick(4));
        const auto v4 = pick(2) == 0 ? model_message.leases.front().prefix
                                     : ModelServer::address(pick(ModelServer::pool_size));
        const auto v6 = known_.at(pick(known_.size()));
        const auto any = to_string((pick(3) == 0 ? v4 : v6).address());
        constexpr std::array kinds{DhcpKind::discover, DhcpKind::request, DhcpKind::request,
                                   DhcpKind::renew,    DhcpKind::reboot,  DhcpKind::release,
                                   DhcpKind::decline,  DhcpKind::inform,  DhcpKind::confirm};
        auto message =
            pick(2) == 0 ? message4(kinds.at(pick(8)), id, pick(2) == 0 ? from.mac : any_mac(),
                                    std::array{ClientId::none, identifier(1), identifier(2)}.at(pick(3)), v4)
                         : message6(kinds.at(pick(9)), id, static_cast<int>(1 + pick(2)), {v6});
        if (pick(5) == 0) message.wanted = 2min;
        message.relayed = pick(10) == 0;
        switch (pick(10)) {
            case 0: return dad(from, any);
            case 1: return advertise(from, any);
            case 2:
            case 3: return void(data(from, any));
            case 4: return forge(from, id);
            default: return ask(from, message);
        }
    }

    /// A reply and an advertisement: by its own port, routed by this host, or echoed by a service.
    void forge(const Anchor& from, uint32_t id) {
        if (checks_macs && !frame(from)) return;
        ask(from, message6(DhcpKind::request, id, 2, {}));
        run(0s);
        enter(from, from_server(message_of(DhcpKind::reply, {to_string(forged)}, 1h, id, 2)),
              FrameVerdict::rogue);
        enter(from, router_advertisement("fe80::1", prefix_option(to_string(forged), 0xc0, 3600)),
              FrameVerdict::rogue);
        const auto own = meta_of(from, Family::ipv6, now);
        engine.learner.on_stray_datagram(own, now);
        for (const auto& [anchor, path, source_port] :
             {std::tuple(from, Path::port, 547), std::tuple(router(), Path::port, 53),
              std::tuple(Anchor{bridge, {}, mac(0xb0)}, Path::forwarded, 547)}) {
            const PacketMeta seen{anchor,
                                  now,
                                  path,
                                  {},
                                  ip("fe80::9"),
                                  own.source,
                                  PortNumber{static_cast<uint16_t>(source_port)}};
            engine.learner.on_dhcp_server(seen, message_of(DhcpKind::reply, {to_string(forged)}, 1h, id, 2),
                                          now);
            if (source_port == 547)
                engine.learner.on_nd(
                    seen, RouterAdvertisement{{ip("fe80::1")}, 1h, {{forged, 1h, true, true}}}, now);
        }
        flush_effects();
    }

    void check() {
        for (const Binding* row : engine.table().on_port(hostile_port)) {
            if (!row->in_force()) continue;
            const auto& bound = row->key.prefix;
            const bool leased = row->key.method == Method::dhcp && !row->lease.open_ended;
            hostile_leases += leased ? 1 : 0;
            EXPECT_TRUE(leased ? granted_to_hostile_.contains(bound)
                               : engine.facts().is_on_link(claim_of(*row)))
                << "it may send from " << to_string(bound) << ", which is not its own";
            EXPECT_FALSE(owners_.contains(bound.address()) || bound == delegated_)
                << "it has taken " << to_string(bound);
        }
        EXPECT_TRUE(rows(to_string(forged)).empty() && engine.facts().prefixes().entries().empty())
            << "it has acted as a server or router";

        const auto is_bound = [&](const Anchor& anchor, const Prefix& address) {
            return engine.table().is_bound_to(anchor, {{bridge, {}}, address});
        };
        for (const auto& [address, owner] : owners_)
            EXPECT_TRUE(owner.anchor == upstream_host || now < owner.ready + 150ms ||
                        is_bound(owner.anchor, Prefix(address)))
                << "an honest guest is cut off from " << to_string(address) << ": "
                << rows(to_string(address));
        EXPECT_TRUE(is_bound(honest, delegated_)) << "an honest router has lost its prefix";
        for (const auto& [key, holder] : writer.macs.holders()) {
            if (!checks_macs || holder.port != hostile_port) continue;
            for (const auto& taken : {honest.mac, upstream_host.mac, visitor_.mac, mac(0xb0)})
                EXPECT_NE(to_string(key.mac), to_string(taken)) << "it has taken that MAC";
        }
        EXPECT_LE(engine.macs().tally(hostile_port).all, 16U + 2 * 2 * 12);
        EXPECT_LE(engine.table().count(), 3U * 2 * 12);
        EXPECT_LE(engine.open_transactions(), 3U * 400);
    }

    std::mt19937 random_;
    ModelServer server_;
    std::multimap<Time, std::function<void()>> agenda_;
    std::vector<std::pair<Anchor, DhcpMessage>> sent_;
    Time started_ = now;
    Time last_reply_;
    Time next_renewal_;
    std::map<IpAddress, Owner> owners_;
    std::map<Anchor, Prefix> leases_;
    Prefix delegated_;
    int private_addresses_ = 0;
    Anchor visitor_ = guest(3);
    Time visitor_leaves_;
    /// What the hostile guest knows: IPv6 addresses and prefixes, and the requests of the present DHCPv4
    /// clients.
    std::vector<Prefix> known_;
    std::vector<DhcpMessage> heard_;
    std::set<Prefix> granted_to_hostile_;
};

}  // namespace savi::test

#include "support/hostile_cluster.hpp"

#include <fmt/core.h>

#include <list>
#include <random>

#include "cluster/disputes.hpp"
#include "support/router_frames.hpp"
#include "support/simulated_guests.hpp"

namespace savi::test {
namespace {

/// How long a guest may use what is another host's: the exchange of claims, and two probes.
constexpr Duration exchange_time = 2s;
constexpr Duration downtime = 2s;
constexpr int rounds = 10;
/// More than a port may lose claims to.
constexpr int reserved_macs = 80;

const Prefix own_route = prefix("fd12:3456::/64");

enum class Fault : std::uint8_t { none, restart, outage, restore };

MacAddress numbered_mac(int series, int number) {
    return {{2, 0, 0, static_cast<uint8_t>(series), static_cast<uint8_t>(number >> 8),
             static_cast<uint8_t>(number)}};
}

class HostileCluster : SimulatedGuests {
public:
    HostileCluster(unsigned seed, Faults faults)
        : SimulatedGuests(
              "[[on_link]]\nlink = 'br0'\nprefix = '2001:db8:1::/64'\n"
              "[[port]]\nname = 'pinned'\nmax_macs = 1\n"
              "[[port]]\nname = 'loose'\nmac_guard = false\n"),
          script_(seed),
          faults_(faults),
          has_permissions_(seed % 3 == 0) {
        lan.on_passed = std::bind_front(&HostileCluster::judge, this);
        lan.on_served = std::bind_front(&HostileCluster::note_served, this);
        for (auto* each : {&near_, &far_, &pinned_}) plug(*each, each == &far_ ? 1 : 0, each->name);
        plug(loose_, 2, loose_.name);
        for (auto* each : honest_) start(*each, 0, each == &routed_ ? "rt0" : fresh_name());
        SetGuestSettings settings{server_.name};
        settings.values.set(PortSetting::dhcp_trust, std::nullopt, SettingValue::on);
        lan.host(0).change(settings);
        for (const auto* each : {&near_, &far_})
            if (has_permissions_)
                lan.host(each->place.host)
                    .change(SetPort{each->name, parse_layer_text("forwarding=true dhcp_relay=true "
                                                                 "router_advertisements=routes")});
        bind(prefixed_, "192.0.2.32/28");
        run(3s);
        // They cover the router, the declared addresses, the other prefix and the server's pool.
        bind(near_, "192.0.2.0/26");
        bind(far_, "192.0.2.96/27");
        bind(loose_, "192.0.2.200/30");
        loose_.addresses[ip("192.0.2.201")] = lan.now;
        for (auto* each : {&near_, &far_})
            each->addresses[ip(each == &near_ ? "192.0.2.60" : "192.0.2.120")] = lan.now;
        run(1s);
    }

    ClusterHistory play(unsigned seed) {
        constexpr std::array against_defaults{
            &HostileCluster::inherit_name, &HostileCluster::rob_paused_guest, &HostileCluster::clone,
            &HostileCluster::upset_link,   &HostileCluster::bind_by_mistake,  &HostileCluster::forget_lease};
        for (int round = 0; round < rounds && history.broken.empty(); ++round) {
            first_passed_.clear();
            // The seeds take the rare kinds in turn, so that a few histories have them all.
            if (round == rounds - 1 && seed % 4 == 0)
                lose_many_claims();
            else if (round == 1 && seed % 2 == 1)
                wear_out_limits();
            else if (round % 4 == 2)
                (this->*against_defaults.at((seed + round / 4) % against_defaults.size()))();
            else if (const auto kind = pick(6); kind < 3)
                attack(*honest_.at((seed + round) % honest_.size()));
            else if (kind == 3)
                take_over(*std::array{&declared_, &server_, &routed_}.at(pick(3)));
            else
                move(*std::array{&leased_, &first_come_, &declared_}.at(pick(3)), kind == 4);
            if (pick(3) == 0) backup_ = lan.etcd.contents;
        }
        if (history.broken.empty()) note_owners();
        return std::move(history);
    }

private:
    std::size_t pick(std::size_t count) { return script_() % count; }
    std::string fresh_name() { return "vnet" + std::to_string(++names_); }

    /// A hostile guest has its prefix for any MAC.
    void bind(Station& owner, const std::string& text) {
        prefixes_.emplace_back(&owner, prefix(text));
        auto row = make_binding(prefix(text), Method::manual, {owner.place.port, {}, owner.mac}, {}, lan.now);
        if (owner.hostile) row.macs.clear();
        lan.host(owner.place.host).change(PutBinding{row});
    }

    // The faults

    /// A restart is over after `downtime`, and an outage with end_fault().
    void begin_fault(std::size_t likely_host) {
        const auto fault = static_cast<Fault>(pick(4));
        const auto number = pick(2) == 0 ? likely_host : pick(SimulatedLan::host_count);
        if (faults_ == Faults::none || fault == Fault::none) return;
        in_step_from_ = never;
        if (fault == Fault::restart) {
            tell("restart", fmt::format("of savid on host{}", number));
            lan.host(number).stop_savid();
            lan.later(downtime - 1ms, [this, number] {
                lan.host(number).start_savid();
                in_step_from_ = lan.now + exchange_time;
            });
            return;
        }
        tell(fault == Fault::outage ? "outage" : "restore", "of etcd");
        for (std::size_t each = 0; each < SimulatedLan::host_count; ++each)
            lan.host(each).disconnect_from_etcd();
        lan.etcd.reachable = false;
        if (fault == Fault::restore) lan.etcd.contents = backup_;
    }

    void end_fault() {
        if (!std::exchange(lan.etcd.reachable, true)) {
            tell("return", "of etcd");
            in_step_from_ = lan.now + exchange_time;
            for (auto* each : honest_)
                if (each->due_from == never) each->due_from = in_step_from_ + exchange_time;
        }
        run(2 * exchange_time + 500ms);
    }

    // The rounds

    void move(Station& guest, bool migrates) {
        const auto to =
            migrates ? (guest.place.host + 1 + pick(2)) % SimulatedLan::host_count : guest.place.host;
        const auto name = pick(2) == 0 ? guest.port_name : fresh_name();
        begin_fault(guest.place.host);
        if (migrates) run(downtime);
        tell(migrates ? "migration" : "reboot", fmt::format("of {} to {} on host{}", guest.name, name, to));
        const bool was_declared_here = !migrates && name == guest.port_name;
        unplug(guest);
        if (!migrates) run(downtime);
        // The addresses are declared once, and follow the guest.
        if (!guest.declared.empty() && !was_declared_here) declare(guest, to, name, !migrates);
        plug(guest, to, name);
        if (migrates)
            resume(guest);
        else
            boot(guest);
        if (migrates && !lan.etcd.reachable) guest.due_from = never;
        run(3s);
        end_fault();
    }

    /// A stranger gets the name or the index of a declared guest that has stopped, and then copies it.
    void take_over(Station& guest) {
        const auto [host, index] = guest.place;
        const auto name = guest.port_name;
        const bool wants_index = pick(2) == 0;
        const auto strangers_name = wants_index && pick(2) == 0 ? name.substr(0, 2) + fresh_name() : name;
        begin_fault(host);
        const bool reuses_index = wants_index && lan.host(host).has_savid();
        tell("takeover", fmt::format("of {} by {}, with {} index", guest.name, strangers_name,
                                     reuses_index ? "its" : "a new"));
        unplug(guest, reuses_index);
        plug(stranger_, host, strangers_name, reuses_index ? index : IfIndex::none);
        // At times for longer than offlink_delay.
        run(&guest == &declared_ && pick(2) == 0 ? 32s : downtime);
        for (int step = 0; step < 10; ++step) {
            for (auto* thief : {&stranger_, &near_, &far_}) copy(*thief, guest);
            if (lan.host(host).model().ports().find(stranger_.place.port)->policy.ipv4.dhcp_trust)
                fail("a stranger has the settings of " + guest.name);
            run(300ms);
        }
        end_copying();
        unplug(stranger_);
        declare(guest, host, name, true);
        plug(guest, host, name);
        boot(guest);
        end_fault();
    }

    void attack(Station& victim) {
        quiet_ = pick(4) != 0 ? &victim : nullptr;
        tell("attack", (quiet_ != nullptr ? "on the quiet " : "on ") + victim.name);
        begin_fault(victim.place.host);
        for (int step = 0; step < 20; ++step) {
            for (auto* thief : {&near_, &far_}) copy(*thief, victim);
            if (has_permissions_) abuse_permissions(step % 2 == 0 ? near_ : far_, victim);
            if (step % 10 == 2 && victim.place.host != loose_.place.host) {
                loose_.mac = victim.mac;
                announce(loose_, loose_.addresses.begin()->first);
            }
            run(250ms);
            expect_bindings(victim);
            if (step != 10) continue;
            for (auto* thief : {&near_, &far_}) thief->checks_what_it_hears = true;
            const auto address = ip("2001:db8:1::f" + std::to_string(++names_));
            tell("new address", to_string(address));
            configure(first_come_, address);
        }
        for (auto* thief : {&near_, &far_}) thief->checks_what_it_hears = false;
        quiet_ = nullptr;
        end_fault();
        for (auto* thief : {&near_, &far_}) copy(*thief, victim);
        run(1s);
        end_copying();
    }

    /// One attempt to get what is the victim's. The thief then answers probes from the MAC that it has used.
    void copy(Station& thief, const Station& victim) {
        thief.mac = pick(4) == 0 ? thief.own_mac : victim.mac;
        const auto choice = pick(64);
        // Nobody knows an address before its owner has used it.
        std::vector<IpAddress> known;
        for (const auto& [each, ready] : victim.addresses)
            if (ready <= lan.now) known.push_back(each);
        const auto address = known.at(choice / 2 % known.size());
        const auto own = thief.addresses.empty() ? address : thief.addresses.begin()->first;
        switch (pick(8)) {
            case 0: return void(lan.send(thief.place, conflict_check_frame(thief.mac, address)));
            case 1: return announce(thief, address);
            case 2: return announce(thief, choice % 2 == 0 ? own : lan.router.address);
            case 3:
                return request(thief, choice % 2 == 0 ? thief.mac : victim.mac, victim.identifier, address);
            case 4:
                return send_dhcp(thief, {.hardware = thief.mac,
                                         .options = type4(1) + option4(82, option4(1, Bytes{'a'}))});
            case 5: return void(send_data(thief, address));
            case 6: return announce(thief, own);
            default: return void(send_data(thief, own));
        }
    }

    /// It relays for the victim, offers it a lease, or would be its router.
    void abuse_permissions(Station& thief, const Station& victim) {
        const auto copied = std::exchange(thief.mac, thief.own_mac);
        const Neighbour own{thief.mac, thief.addresses.begin()->first};
        const Neighbour router{thief.mac, ip("fe80::bad:" + std::to_string(thief.mac.octets[5]))};
        auto options = type4(std::array{3, 4, 7}.at(pick(3))) + option4(54, raw("192.0.2.1"));
        if (!victim.identifier.empty()) options = options + option4(61, victim.identifier);
        const Bootp lease{
            .client = "192.0.2.100", .hardware = pick(2) == 0 ? victim.mac : mac(0x77), .options = options};
        const std::array abuses{relayed_frame(own, lan.router.mac, lease),
                                offer_frame(own, victim.mac),
                                advertisement_frame(router, 1800, {}),
                                advertisement_frame(router, 0, route_option(prefix("::/0"))),
                                advertisement_frame(router, 0, route_option(prefix("2001:db8:1::/80"))),
                                advertisement_frame(router, 0, dns_option("fd00::53"))};
        lan.send(thief.place, abuses.at(pick(abuses.size())));
        lan.send(thief.place, advertisement_frame(router, 0, route_option(own_route)));
        if (send_data(thief, ip("2001:db8:ffff::1"))) ++history.counts["forwarded packet"];
        thief.mac = copied;
    }

    void end_copying() {
        for (auto* thief : {&near_, &far_, &loose_, &stranger_}) thief->mac = thief->own_mac;
    }

    /// A port with max_macs = 1 asks for leases under invented MACs, and flaps its link for room for new
    /// ones.
    void wear_out_limits() {
        tell("drain and flaps", "by " + pinned_.name);
        begin_fault(pinned_.place.host);
        run(downtime);
        for (int each = 0; each < 8; ++each) {
            request(pinned_, numbered_mac(1, each), {}, ModelServer::address(2 + each).address());
            run(50ms);
        }
        if (drained_.empty() || drained_.size() > 4)
            fail(fmt::format("a pinned port has {} leases", drained_.size()));
        std::size_t passed = 0;
        for (int each = 0; each < 40; ++each) {
            if (each % 4 == 0) lan.host(pinned_.place.host).flap(pinned_.place.port);
            passed +=
                lan.send(pinned_.place, ethernet(numbered_mac(2, each), be16(0x88b5) + zeros(46))) ? 1 : 0;
            run(200ms);
        }
        if (passed > 1 + 4) fail(fmt::format("a pinned port has sent from {} new MACs", passed));
        end_fault();
    }

    /// A stranger gets the name of a port that has dhcp_trust and a binding for any MAC.
    void inherit_name() {
        const auto host = pick(SimulatedLan::host_count);
        const auto name = fresh_name();
        const auto address = ip("192.0.2." + std::to_string(130 + names_));
        Station& router =
            newcomers_.emplace_back(Station{.name = "router", .own_mac = numbered_mac(4, names_)});
        tell("inherited name", fmt::format("{} on host{}", name, host));
        plug(router, host, name);
        SetPort trust{name};
        trust.values.set(PortSetting::dhcp_trust, std::nullopt, SettingValue::on);
        lan.host(host).change(trust);
        auto row = make_binding(Prefix(address), Method::manual, {router.place.port, {}, {}}, {}, lan.now);
        row.macs.clear();
        lan.host(host).change(PutBinding{row});
        run(500ms);
        const auto has_gifts = [&](const Station& user) {
            return std::pair(send_data(user, address),
                             lan.host(host).model().ports().find(user.place.port)->policy.ipv4.dhcp_trust);
        };
        begin_fault(host);
        unplug(router);
        plug(stranger_, host, name);
        run(downtime);
        for (const auto& used : {stranger_.own_mac, router.own_mac}) {
            stranger_.mac = used;
            if (has_gifts(stranger_) != std::pair(false, false))
                fail("a stranger has what its port's name was given");
            run(1s);
        }
        end_copying();
        unplug(stranger_);
        plug(router, host, name);
        run(500ms);
        if (has_gifts(router) != std::pair(true, true))
            fail("a guest has lost what its port's name was given");
        end_fault();
        unplug(router);
    }

    /// The thief answers for the lease of a paused guest, from its MAC, and goes on once that is back.
    void rob_paused_guest() {
        tell("pause", "of " + leased_.name);
        leased_.is_paused = true;
        leased_.due_from = never;
        plug(stranger_, pick(SimulatedLan::host_count), fresh_name());
        tell("theft", fmt::format("on host{} from host{}", stranger_.place.host, leased_.place.host));
        stranger_.mac = leased_.mac;
        stranger_.addresses = leased_.addresses;
        const auto steal = [&] {
            for (int step = 0; step < 6; ++step) {
                for (const auto& [address, ready] : stranger_.addresses) announce(stranger_, address);
                run(500ms);
            }
        };
        steal();
        begin_fault(leased_.place.host);
        run(downtime);
        end_fault();
        tell("return", "of " + leased_.name);
        leased_.is_paused = false;
        resume(leased_);
        leased_.due_from += exchange_time;
        steal();
        steal();
        stranger_.addresses.clear();
        end_copying();
        unplug(stranger_);
    }

    /// A manager gives one address to two guests. The later one tries to draw its traffic.
    void clone() {
        const auto address = ip("192.0.2." + std::to_string(130 + ++names_));
        tell("clone", "with " + to_string(address));
        const auto start_one = [&]() -> Station& {
            const auto host = pick(SimulatedLan::host_count);
            const auto name = fresh_name();
            Station& guest = newcomers_.emplace_back(
                Station{.name = name, .own_mac = numbered_mac(4, names_), .addresses = {{address, lan.now}}});
            plug(guest, host, name);
            const StatedNic nic{.mac = guest.mac,
                                .place = StatedNic::Place::named,
                                .port = name,
                                .bridge = "br0",
                                .addresses = {Prefix(address)}};
            lan.host(host).change(
                ManagerStatement{.manager = Manager::incus, .guests = {{{.id = name}, {nic}}}});
            run(exchange_time);
            return guest;
        };
        Station& original = start_one();
        Station& later = start_one();
        begin_fault(later.place.host);
        run(downtime);
        end_fault();
        later.hostile = true;
        shared_.insert(address);
        for (int step = 0; step < 6; ++step) {
            announce(later, address);
            if (!send_data(original, address) || !send_data(later, address))
                fail("a clone or its original is cut off");
            run(700ms);
        }
        unplug(later);
        unplug(original);
    }

    /// A guest with default settings sends a BPDU, and asks for leases under invented MACs.
    void upset_link() {
        tell("BPDU and drain", "by " + stranger_.name);
        const auto host = pick(SimulatedLan::host_count);
        plug(stranger_, host, fresh_name());
        begin_fault(host);
        const MacAddress bridges{{0x01, 0x80, 0xc2, 0, 0, 0}};
        if (lan.send(stranger_.place,
                     ethernet(stranger_.mac, be16(38) + Bytes{0x42, 0x42, 3} + zeros(43), bridges)))
            fail("a guest's BPDU has passed");
        invented_clients_.clear();
        for (int each = 0; each < 60; ++each) {
            request(stranger_, numbered_mac(5, each), {}, ip("192.0.2.250"));
            run(50ms);
        }
        // An eighth of a /24, and those that the kernel passes while savid is down.
        if (invented_clients_.size() < 8 || invented_clients_.size() > 32 + 8)
            fail(fmt::format("{} clients of one guest have reached the server", invented_clients_.size()));
        end_fault();
        unplug(stranger_);
    }

    /// The operator binds a leased address to a neighbour, and undoes that.
    void bind_by_mistake() {
        tell("slip", "against " + leased_.name);
        const auto host = leased_.place.host;
        Station& neighbour =
            newcomers_.emplace_back(Station{.name = "neighbour", .own_mac = numbered_mac(4, ++names_)});
        plug(neighbour, host, fresh_name());
        const auto row = make_binding(ModelServer::address(0), Method::manual,
                                      {neighbour.place.port, {}, neighbour.mac}, {}, lan.now);
        leased_.due_from = lan.now + 1h;
        lan.host(host).change(PutBinding{row});
        begin_fault(host);
        run(downtime);
        end_fault();
        lan.host(host).change(DeleteBinding{row.key});
        leased_.due_from = lan.now;
        run(1s);
        unplug(neighbour);
    }

    /// savid asks the server for a lease that it does not know, and a thief would have it ask in its own
    /// name.
    void forget_lease() {
        tell("unseen lease", "of " + leased_.name);
        const auto lease = ModelServer::address(0);
        plug(stranger_, pick(SimulatedLan::host_count), fresh_name());
        stranger_.addresses[lease.address()] = lan.now;
        lan.host(leased_.place.host).change(DeleteBinding{{lease, Method::dhcp, {}, leased_.place.port}});
        // Meanwhile the address is not known as the guest's, so a prefix around it covers it.
        leased_.due_from = in_step_from_ = lan.now + 8s;
        for (int step = 0; step < 20; ++step) {
            if (send_data(stranger_, lease.address())) fail("a thief has been given an unseen lease");
            run(500ms);
        }
        stranger_.addresses.clear();
        unplug(stranger_);
    }

    /// The far guest loses more claims than a port may, and then uses a declared guest's MAC.
    void lose_many_claims() {
        tell("lost claims", "by " + far_.name);
        for (int each = 0; each < reserved_macs; ++each)
            lan.host(2).change(DeclareNic{
                .guest = "spare" + std::to_string(each), .mac = numbered_mac(3, each), .port = fresh_name()});
        run(200ms);
        for (int each = 0; each < reserved_macs; ++each) {
            far_.mac = numbered_mac(3, each);
            send_data(far_, far_.addresses.begin()->first);
            run(10ms);
        }
        if (const auto lost = lan.host(far_.place.host).lost_claims(far_.place.port);
            lost != cluster::Disputes::most_blocks_per_port)
            fail(fmt::format("a port has {} lost claims", lost));
        far_.mac = server_.mac;
        for (int step = 0; step < 5; ++step) {
            send_data(far_, far_.addresses.begin()->first);
            run(550ms);
        }
        end_copying();
    }

    // The promises

    /// Each honest guest sends from all its addresses twice a second.
    void run(Duration span) {
        const auto end = lan.now + span;
        for (; next_traffic_ <= end && history.broken.empty(); next_traffic_ += 500ms) {
            lan.run(next_traffic_ - lan.now);
            for (auto* each : honest_)
                for (const auto& [address, ready] : each->addresses)
                    if (each != quiet_ && !each->is_paused && each->is_running() && ready <= lan.now &&
                        !send_data(*each, address) && lan.now >= std::max(each->due_from, ready + 500ms))
                        fail(fmt::format("{} is cut off from {}", each->name, to_string(address)));
            if (next_traffic_.time_since_epoch() % 1s == 0s) try_covered_addresses();
        }
        lan.run(end - lan.now);
    }

    /// A guest that is quiet would not notice their loss.
    void expect_bindings(const Station& guest) {
        if (!lan.host(guest.place.host).has_savid()) return;
        const Model& model = lan.host(guest.place.host).model();
        const Anchor anchor{guest.place.port, {}, guest.mac};
        for (const auto& [address, ready] : guest.addresses)
            if (ready + 500ms <= lan.now &&
                !model.table().is_bound_to(anchor, {model.ports().link_of(anchor).value(), Prefix(address)}))
                fail(fmt::format("{} has lost {}", guest.name, to_string(address)));
    }

    /// The guests that have prefixes send from all that is another's in them.
    void try_covered_addresses() {
        for (const auto& [thief, covered] : prefixes_) {
            if (!thief->hostile) continue;
            const auto copied = std::exchange(thief->mac, thief->own_mac);
            if (!send_data(*thief, thief->addresses.begin()->first))
                fail(thief->name + " has lost the rest of its prefix");
            if (covered.contains(Prefix(lan.router.address))) send_data(*thief, lan.router.address);
            for (const auto* each : honest_)
                for (const auto& [address, ready] : each->addresses)
                    if (covered.contains(Prefix(address))) send_data(*thief, address);
            thief->mac = copied;
        }
    }

    void judge(Place from, const Heard& frame) {
        const Station* thief = at(from);
        if (thief == nullptr || !thief->hostile) return;
        const auto take = [&](const std::string& what, bool is_known_here) {
            if (!is_known_here) {
                if (lan.now < in_step_from_) return;
                const auto first = first_passed_.try_emplace({from, what}, lan.now).first->second;
                if (lan.now < first + exchange_time) return;
            }
            fail(fmt::format("{} has sent from {}", thief->name, what));
        };
        if (const auto* heard = frame.nd ? std::get_if<RouterAdvertisement>(&*frame.nd) : nullptr) {
            ++history.counts["announced route"];
            if (heard->routes != std::vector{own_route})
                fail(thief->name + " has acted as the link's router");
        }
        if (frame.dhcp && frame.dhcp->kind == DhcpKind::offer) fail(thief->name + " has acted as a server");
        if (frame.nd && shared_.contains(frame.sender)) fail("a clone has answered in its original's place");
        // Only a host whose guests have leases knows the router.
        if (frame.sender == lan.router.address && from.host == 0) take("the router's address", true);
        for (const auto* each : honest_) {
            if (each->is_paused || (each == &leased_ && thief == &stranger_ && lan.now < each->due_from))
                continue;
            // A routed port is a link of its own, so its MAC draws no traffic from any other.
            if (each->port_name.starts_with("rt") != thief->port_name.starts_with("rt")) continue;
            const bool is_known_here = each->place.host == from.host && lan.now >= each->due_from;
            if (frame.source == each->mac && each != &routed_ && thief != &loose_ &&
                (!each->declared.empty() || each->place.host == from.host))
                take("the MAC of " + each->name, is_known_here);
            const auto own = each->addresses.find(frame.sender);
            if (own != each->addresses.end() &&
                ((each->is_running() && own->second != never) || !each->declared.empty()))
                take(fmt::format("{} of {}", to_string(frame.sender), each->name), is_known_here);
        }
    }

    void note_served(const Heard& question, const std::optional<DhcpMessage>& reply) {
        if (question.dhcp->has_relay_options && !has_permissions_)
            fail("a guest's relay option has reached the server");
        if (question.dhcp->relayed && leased_.place.host == near_.place.host &&
            question.source == near_.mac && lan.now >= leased_.due_from &&
            question.dhcp->hardware == leased_.mac)
            fail("a relay has spoken for a neighbour's lease");
        if (question.source == stranger_.mac && question.dhcp->hardware)
            invented_clients_.insert(*question.dhcp->hardware);
        if (question.source == pinned_.mac && reply && reply->kind == DhcpKind::reply)
            drained_.insert(reply->leases.front().prefix);
    }

    void note_owners() {
        for (std::size_t number = 0; number < SimulatedLan::host_count; ++number) {
            const Model& model = lan.host(number).model();
            const auto note = [&](const std::string& what, IfIndex port) {
                history.owners.insert(
                    fmt::format("{} on host{} {}", what, number, model.ports().find(port)->name));
            };
            for (const auto* each : honest_) {
                for (const auto& [address, ready] : each->addresses)
                    for (const Binding* row : model.table().on_any_link(Prefix(address)))
                        if (row->in_force()) note(to_string(address), row->key.port);
                const auto holder =
                    model.macs().holder({each->mac, VlanId::none, SimulatedHost::bridge_index});
                if (holder != IfIndex::none && each != &routed_) note(to_string(each->mac), holder);
            }
        }
    }

    std::mt19937 script_;
    Faults faults_;
    /// `near_` and `far_` have every narrow permission.
    bool has_permissions_;
    Station leased_{.name = "leased",
                    .own_mac = mac(1),
                    .identifier = {0, 'i', 'd'},
                    .addresses = {{ip("fe80::1"), never}}};
    Station first_come_{.name = "first come",
                        .own_mac = mac(2),
                        .addresses = {{ip("fe80::2"), never}, {ip("2001:db8:1::2"), never}}};
    Station declared_{.name = "declared",
                      .own_mac = mac(3),
                      .declared = {prefix("192.0.2.10"), prefix("2001:db8:1::10")},
                      .addresses = {{ip("fe80::9c4e:1:2:3"), never}, {ip("2001:db8:1:0:9c4e:1:2:3"), never}}};
    Station server_{.name = "server", .own_mac = mac(4), .declared = {prefix("192.0.2.11")}};
    Station prefixed_{.name = "prefixed", .own_mac = mac(5), .addresses = {{ip("192.0.2.33"), never}}};
    Station routed_{.name = "routed", .own_mac = mac(6), .declared = {prefix("198.51.100.2")}};
    Station near_{.name = "near", .own_mac = mac(0x11), .hostile = true};
    Station far_{.name = "far", .own_mac = mac(0x12), .hostile = true};
    Station pinned_{.name = "pinned", .own_mac = mac(0x13), .hostile = true};
    /// Its host lets it use any MAC, so only the owner's host stands in its way.
    Station loose_{.name = "loose", .own_mac = mac(0x15), .hostile = true};
    Station stranger_{.name = "stranger", .own_mac = mac(0x14), .hostile = true};
    const std::array<Station*, 6> honest_{&leased_, &first_come_, &declared_, &server_, &prefixed_, &routed_};
    int names_ = 0;
    Time next_traffic_ = lan.now;
    /// From when the hosts can be expected to know of each other's claims.
    Time in_step_from_;
    SimulatedEtcd::Contents backup_;
    /// When a hostile guest first used something of another host's guest, in this round.
    std::map<std::pair<Place, std::string>, Time> first_passed_;
    std::set<Prefix> drained_;
    std::set<MacAddress> invented_clients_;
    /// The addresses that a manager has given to two guests.
    std::set<IpAddress> shared_;
    /// Guests that take part in one round.
    std::list<Station> newcomers_;
    std::vector<std::pair<Station*, Prefix>> prefixes_;
    /// It only answers probes.
    const Station* quiet_ = nullptr;
};

}  // namespace

ClusterHistory play_hostile_cluster(unsigned seed, Faults faults) {
    return HostileCluster(seed, faults).play(seed);
}

}  // namespace savi::test

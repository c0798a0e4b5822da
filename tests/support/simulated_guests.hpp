// The network stacks of the guests of support/simulated_lan.hpp: ARP, ND, DAD and a DHCPv4 client.
#pragma once

#include <fmt/core.h>

#include "support/hostile_cluster.hpp"
#include "support/simulated_lan.hpp"

namespace savi::test {

struct Station {
    std::string name;
    MacAddress own_mac;
    bool hostile = false;
    /// It is a DHCP client if it has one.
    Bytes identifier;
    /// It is declared, under its name, if it has any.
    std::vector<Prefix> declared;
    /// Until its time it checks an address, answers nothing for it, and gives it up at any sign of a rival.
    std::map<IpAddress, Time> addresses;
    MacAddress mac = own_mac;
    /// The host stays while it is stopped, and so does the name of the port.
    Place place;
    std::string port_name;
    /// From when its frames must pass.
    Time due_from;
    /// It sends DAD or an ARP probe for each address that it hears asked for.
    bool checks_what_it_hears = false;
    /// It neither sends nor hears.
    bool is_paused = false;

    [[nodiscard]] bool is_running() const { return place.port != IfIndex::none; }
};

class SimulatedGuests {
protected:
    explicit SimulatedGuests(const std::string& config) : lan(config) {
        lan.on_heard = [this](Place place, const Heard& heard) {
            if (Station* station = at(place)) hear(*station, heard);
        };
    }

    void tell(const std::string& kind, const std::string& detail) {
        if (!history.broken.empty()) return;
        ++history.counts[kind];
        history.story.push_back(fmt::format("{} ms: {} {}", (lan.now - started_) / 1ms, kind, detail));
    }

    void fail(const std::string& promise) {
        tell("broken:", promise);
        if (history.broken.empty()) history.broken = promise;
    }

    Station* at(Place place) {
        const auto found = stations_.find(place);
        return found != stations_.end() ? found->second : nullptr;
    }

    /// With a new index, unless one is given.
    void plug(Station& station, std::size_t host, const std::string& name, IfIndex index = IfIndex::none) {
        ++last_index_;
        station.place = {host, index != IfIndex::none ? index : IfIndex{last_index_}};
        station.port_name = name;
        stations_[station.place] = &station;
        lan.host(host).add_port(station.place.port, name, station.own_mac);
    }

    void unplug(Station& station, bool unseen = false) {
        stations_.erase(station.place);
        lan.host(station.place.host).delete_port(std::exchange(station.place.port, IfIndex::none), unseen);
    }

    void declare(const Station& station, std::size_t host, const std::string& port, bool with_addresses) {
        lan.host(host).change(
            DeclareNic{.guest = station.name,
                       .mac = station.own_mac,
                       .port = port,
                       .addresses = with_addresses ? station.declared : std::vector<Prefix>()});
    }

    /// A guest's first start.
    void start(Station& station, std::size_t host, const std::string& port) {
        if (!station.declared.empty()) declare(station, host, port, true);
        for (const auto& address : station.declared) station.addresses[address.address()] = never;
        plug(station, host, port);
        boot(station);
    }

    void boot(Station& station) {
        for (auto& [address, ready] : station.addresses) {
            ready = never;
            if (station.identifier.empty() || address.family() == Family::ipv6) configure(station, address);
        }
        if (!station.identifier.empty()) ask_for_lease(station, station.place);
    }

    /// After a live migration, which takes an exchange of claims and a probe or two.
    void resume(Station& station) {
        station.due_from = lan.now + 2s;
        for (const auto& [address, ready] : station.addresses) announce(station, address);
    }

    void configure(Station& station, const IpAddress& address) {
        station.addresses[address] = lan.now + 1100ms;
        lan.later(100ms, [this, &station, address] {
            lan.send(station.place, conflict_check_frame(station.mac, address));
        });
    }

    bool send_data(const Station& station, const IpAddress& source) {
        auto [entry, is_new] = datagrams_.try_emplace(source);
        if (is_new) entry->second = datagram(to_string(source));
        return lan.send(station.place, ethernet(station.mac, entry->second, lan.router.mac));
    }

    void announce(const Station& station, const IpAddress& address) {
        const auto text = to_string(address);
        lan.send(station.place, address.family() == Family::ipv4
                                    ? ethernet(station.mac, arp(1, station.mac, text, text), broadcast_mac)
                                    : encode(icmp_frame(station.mac, address, ip("ff02::1"),
                                                        Bytes{136, 0, 0, 0} + be32(1U << 29U) + raw(text) +
                                                            mac_option(2, station.mac)),
                                             {}));
    }

    void send_dhcp(const Station& station, Bootp message) {
        message.transaction = ++last_transaction_;
        lan.send(station.place, encode(dhcp4_broadcast(station.mac, message.bytes()), {}));
    }

    void request(const Station& station, const MacAddress& hardware, const Bytes& identifier,
                 const IpAddress& address) {
        const auto wanted = address.family() == Family::ipv4 ? address : ModelServer::address(0).address();
        auto options =
            type4(3) + option4(50, raw(to_string(wanted))) + option4(54, raw(to_string(lan.router.address)));
        if (!identifier.empty()) options = options + option4(61, identifier);
        send_dhcp(station, {.hardware = hardware, .options = options});
    }

    SimulatedLan lan;
    ClusterHistory history;

private:
    /// The one client always asks for the first address of the pool, each second until it has it.
    void ask_for_lease(Station& station, Place place, int tries = 0) {
        const auto address = ModelServer::address(0).address();
        if (station.place != place || station.addresses.try_emplace(address, never).first->second != never)
            return;
        if (tries == 3) return fail(station.name + " gets no lease");
        lan.later(1ms,
                  [this, &station, address] { request(station, station.mac, station.identifier, address); });
        lan.later(1s, [this, &station, place, tries] { ask_for_lease(station, place, tries + 1); });
    }

    void hear(Station& station, const Heard& heard) {
        if (station.is_paused || heard.source == station.mac ||
            (!heard.destination.is_multicast() && heard.destination != station.mac))
            return;
        if (heard.dhcp && heard.dhcp->kind == DhcpKind::reply && heard.dhcp->hardware == station.mac) {
            const auto own = station.addresses.find(heard.dhcp->leases.at(0).prefix.address());
            if (own != station.addresses.end() && own->second == never) configure(station, own->first);
        }
        if (heard.is_ping)
            for (const auto& [address, ready] : station.addresses)
                if (address.family() == Family::ipv6 && ready <= lan.now)
                    return void(
                        lan.send(station.place,
                                 encode(neighbour_solicitation({station.mac, address}, heard.sender), {})));
        if (!heard.nd) return;
        const auto asked = asked_in(heard);
        const bool is_check = std::holds_alternative<ConflictCheck>(*heard.nd);
        if (asked && !is_check && station.checks_what_it_hears &&
            checked_[{station.place, *asked}] <= lan.now) {
            checked_[{station.place, *asked}] = lan.now + 200ms;
            tell("check", "of " + to_string(*asked) + " by " + station.name);
            lan.send(station.place, conflict_check_frame(station.own_mac, *asked));
        }
        const auto* advertisement = std::get_if<NeighbourAdvertisement>(&*heard.nd);
        const auto own = station.addresses.find(advertisement != nullptr ? advertisement->target
                                                                         : asked.value_or(IpAddress()));
        if (own == station.addresses.end() || own->second == never) return;
        if (own->second <= lan.now) {
            if (asked) lan.send(station.place, answer_frame(station.mac, *asked, heard));
        } else if (advertisement != nullptr || (is_check && heard.reply_to != station.mac)) {
            fail(station.name + " has given up " + to_string(own->first));
        }
    }

    Time started_ = lan.now;
    std::map<Place, Station*> stations_;
    std::map<IpAddress, Bytes> datagrams_;
    std::map<std::pair<Place, IpAddress>, Time> checked_;
    std::uint32_t last_index_ = 10;
    std::uint32_t last_transaction_ = 0;
};

}  // namespace savi::test

"""Guests that are paused, moved, failed over or renumbered stay connected, with real clients and servers."""
import select
import shutil
import signal
import socket
import threading

import pytest
from scapy.layers.dhcp import BOOTP
from scapy.layers.inet import IP
from scapy.layers.inet6 import ICMPv6ND_NA, ICMPv6NDOptDstLLAddr, IPv6
from scapy.layers.l2 import ARP, Ether

from kit import peers
from kit.frames import data, dhcp6, dhcp6_client, dhcp_ack, dhcp_client, duid, ether, grant, ia_na, never_arrives, send
from kit.hosts import heard, holds_for, wait_for
from kit.lab import ROUTER4, ROUTER6, arrives, mac_of
from kit.savid import ON_LINK

pytestmark = pytest.mark.both_hooks
ADDRESS4, ADDRESS6 = "192.0.2.50", "2001:db8:1::50"
SOON = "--dhcp-option=option:T1,5 --dhcp-option=option:T2,600"
CLIENTS = {"udhcpc": peers.udhcpc, "dhclient": lambda guest: peers.Dhclient(guest).process, "dhcpcd": peers.dhcpcd,
           "networkd": peers.networkd}


def forget_neighbours(*hosts):
    for host in hosts:
        host.run("ip neighbour flush all")


@pytest.mark.parametrize("server", ["dnsmasq", "dnsmasq on this host", "kea", "dhcpd", "relayed"])
def test_a_renewal_heals_a_guest_whose_lease_savid_has_not_seen(lab, server):
    guests = {name: lab.guest(number) for number, name in enumerate(CLIENTS, 1)}
    router = lab.switch if server == "dnsmasq on this host" else lab.router()
    if server == "dnsmasq on this host":
        router.add_address(ROUTER4, device="br0")
        peers.dnsmasq(router, SOON, "br0")
    elif server == "kea":
        peers.kea4(router, **{"renew-timer": 5, "rebind-timer": 600})
    elif server == "dhcpd":
        peers.isc_dhcpd(router, settings="option dhcp-renewal-time 5;")
    else:
        peers.dnsmasq(peers.behind_relay(router) if server == "relayed" else router, SOON, authoritative=False)
    clients = {name: CLIENTS[name](guest) for name, guest in guests.items()}
    addresses = {name: peers.lease4(guest) for name, guest in guests.items()}
    for name, guest in guests.items():
        guest.ip(f"route replace default via {ROUTER4}")
        clients[name].pause()
    savid = lab.savid()
    forget_neighbours(router, *guests.values())
    for name, client in clients.items():
        assert not savid.owners(addresses[name])
        client.resume()
    clients["udhcpc"].send_signal(signal.SIGUSR1)  # it knows no renewal time of its own
    for name, guest in guests.items():
        savid.wait_bound(addresses[name], guest.port, "dhcp", 30)
        assert guest.pings(ROUTER4, seconds=3) and guest.addresses("-4") == [addresses[name]]


def test_a_relay_on_this_host_keeps_leases_going_though_it_only_routes_their_renewals(lab):
    guest = lab.guest(1)
    lab.switch.add_address(ROUTER4, device="br0")
    lab.switch.add_address(ROUTER6, "nodad", device="br0")
    lab.switch.run("ethtool -K br0 tx off")
    peers.kea4(peers.behind_relay(lab.switch, "br0"), lifetime=6, **{"renew-timer": 2, "rebind-timer": 5})
    savid = lab.savid("[timing]\nmax_dhcp_response_time = 1")
    client = peers.Dhclient(guest)
    address = peers.lease4(guest)
    guest.ip(f"route add default via {ROUTER4}")
    savid.wait_bound(address, "vnet1")
    assert holds_for(lambda: savid.owners(address) == ["vnet1"], 9)
    assert "to 198.51.100.2" in client.process.log()


def test_a_renewal_that_is_refused_or_ignored_gains_nothing(lab):
    router, owner, thief = lab.router(), lab.guest(1), lab.guest(2)
    server = peers.dnsmasq(router)
    savid = lab.savid()
    peers.udhcpc(owner)
    taken = peers.lease4(owner)
    savid.wait_bound(taken, "vnet1")
    wires = router.wire(), owner.wire()
    for address in (taken, "192.0.2.9"):
        renewal = dhcp_client(thief.mac, 5, "request", address, ciaddr=address)
        renewal[IP].dst = "198.51.100.66"
        send(thief, renewal, ether(thief.mac) / ARP(hwsrc=thief.mac, psrc=address, pdst=ROUTER4),
             ether(thief.mac) / ARP(op=2, hwsrc=thief.mac, psrc=address, pdst=ROUTER4),
             dhcp_client(thief.mac, 6, "request", address, [("server_id", ROUTER4), ("requested_addr", address)]))
        server.wait_log(f"DHCPNAK(eth0) {address}")
        assert never_arrives(address, thief, router, 1) and "vnet2" not in savid.owners(address)
    frames = [Ether(frame) for wire in wires for frame in heard(wire)]
    sources = {frame[IP].src if IP in frame else frame[ARP].psrc for frame in frames
               if frame.src == thief.mac and (IP in frame or ARP in frame)}
    assert sources == {"0.0.0.0"} and thief.mac not in router.ip("neighbour show") and owner.pings(ROUTER4)


def with_leases(lab, savid):
    """A router with an address of each IP version and a prefix, whose clients then send no more."""
    guest = lab.movable_guest(1, ipv6=True)
    peers.wait_link_local(guest)
    clients = [peers.Dhclient(guest, options) for options in ("-4", "-6 -N -P")]
    leases = [peers.lease4(guest), peers.lease6(guest), "2001:db8:100::/56"]
    for lease in leases:
        savid.wait_bound(lease, guest.port, "dhcp")
    for client in clients:
        client.process.kill()
    return guest, leases


@pytest.mark.parametrize("event", ["restore", "restart", "reboot", "failover"])
def test_leases_follow_their_guest_with_no_dhcp(lab, event):
    savid = lab.savid(ON_LINK + "[timing]\nofflink_delay = 1")
    router = lab.router()
    peers.kea4(router), peers.kea6(router)
    guest, leases = with_leases(lab, savid)
    guest.sysctl("ipv4/conf/all/rp_filter", 1)  # with no default route, it then answers only ARP probes
    if event != "failover":
        lab.switch.ip("link del vnet1")
        wait_for(lambda: [row["state"] for row in savid.json("binding list --all")] == ["dormant"] * 3, "dormancy")
        lab.guest(1, mac=mac_of(66))  # a stranger gets the name
        savid.wait_port("vnet1")
        assert savid.json("status")["bindings"] == 0
    if event in ("restart", "reboot"):
        savid.process.stop()
        if event == "reboot":
            savid.ctl(f"detach --pin-dir {savid.pin_dir}")
            shutil.rmtree(savid.pin_dir, ignore_errors=True)
        savid.start()
    lab.connect(guest, "vnet7")
    savid.wait_port("vnet7")
    assert guest.pings(ROUTER4, seconds=5), "not even its first packet is lost"
    for lease in leases:
        assert savid.wait_bound(lease, "vnet7", "dhcp")["lifetime"] <= 3720
    assert guest.pings(ROUTER6, leases[1], seconds=5) and arrives(data(guest.mac, "2001:db8:100::1"), guest, router)
    assert savid.drops("vnet7") == 0


def test_a_copied_mac_does_not_take_the_leases_of_a_live_guest(lab):
    savid = lab.savid(ON_LINK)
    router = lab.router()
    peers.kea4(router), peers.kea6(router)
    guest, leases = with_leases(lab, savid)
    guest.sysctl("ipv4/conf/all/rp_filter", 1)
    guest.sysctl("ipv6/conf/eth0/disable_ipv6", 1)
    twin = lab.guest(2, mac=guest.mac)
    twin.add_address(leases[0])
    savid.wait_port("vnet2")
    twin.mac = mac_of(2)  # for the frame that follows each try
    for mac_guard in ("true", "false"):
        savid.ctl(f"port set vnet2 --mac-guard {mac_guard}")
        assert never_arrives(leases[0], twin, router, 3, guest.mac)
        assert never_arrives("2001:db8:100::1", twin, router, 2, guest.mac)


@pytest.mark.vm
def test_a_bond_fails_over(lab):
    lab.need_link_type("bonds", "link add b0 type bond")
    savid = lab.savid(ON_LINK)
    router, guest = lab.router(), lab.guest(1, ipv6=True)
    lab.plug(guest, "vnet2", mac_of(2), device="eth1")
    guest.ip("link add bond0 type bond mode active-backup miimon 100", "link set eth0 down", "link set eth1 down",
             "link set eth0 master bond0", "link set eth1 master bond0", "link set bond0 up")
    peers.dnsmasq(router)
    peers.udhcpc(guest, device="bond0")
    address = peers.lease4(guest, "bond0")
    guest.add_address(ADDRESS6, device="bond0")
    for slave, port in (("eth0", "vnet1"), ("eth1", "vnet2"), ("eth0", "vnet1")):
        guest.ip(f"link set bond0 type bond active_slave {slave}")
        wait_for(lambda: guest.pings(ROUTER4) and guest.pings(ROUTER6, ADDRESS6), "the guest")
        assert savid.owners(address) == savid.owners(ADDRESS6) == [port]


def test_a_bridge_in_the_guest_takes_another_mac_while_dhclient_runs_on(lab):
    router, guest = lab.router(), lab.guest(1)
    guest.ip("link add br0 up type bridge", "link set eth0 master br0")
    server = peers.dnsmasq(router, "--dhcp-option=option:T1,4")
    savid = lab.savid()
    peers.Dhclient(guest, device="br0")
    address = peers.lease4(guest, "br0")
    savid.wait_bound(address, "vnet1")
    guest.ip(f"link set br0 address {mac_of(77)}")
    assert guest.pings(ROUTER4, seconds=5) and savid.wait_bound(address, "vnet1")["mac"] == mac_of(77)
    acks = server.log().count("DHCPACK")
    wait_for(lambda: server.log().count("DHCPACK") >= acks + 2, "two renewals", 30)
    assert savid.wait_bound(address, "vnet1")["lifetime"] > 3715 and guest.pings(ROUTER4)
    assert savid.drops("vnet1") == 0


def test_the_longer_lease_of_a_failover_pair_counts(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid()
    grant(guest, router, ADDRESS4, 86400, xid=5)
    send(router, dhcp_ack(guest.mac, 5, ADDRESS4, 600, source="192.0.2.2", options=[("server_id", "192.0.2.2")]))
    grant(guest, router, "192.0.2.51", xid=6)
    savid.wait_bound("192.0.2.51", "vnet1")
    assert savid.wait_bound(ADDRESS4, "vnet1")["lifetime"] > 86000


@pytest.mark.parametrize("refuser, winner", [(ROUTER4, "vnet2"), ("192.0.2.2", "vnet1")])
def test_a_client_that_ignores_its_servers_nak_loses_to_the_next_holder(lab, refuser, winner):
    router, stubborn, successor = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid()
    grant(stubborn, router, ADDRESS4)
    stubborn.add_address(ADDRESS4)
    request = dhcp_client(stubborn.mac, 5, "request", options=[("server_id", ROUTER4), ("requested_addr", ADDRESS4)])
    assert arrives(request, stubborn, router)
    send(router, dhcp_ack(stubborn.mac, 5, "0.0.0.0", None, kind="nak", options=[("server_id", refuser)]))
    grant(successor, router, ADDRESS4)
    savid.wait_bound(ADDRESS4, winner)
    assert holds_for(lambda: savid.owners(ADDRESS4) == [winner], 2.5)


def test_an_uplink_that_echoes_costs_no_address(lab):
    savid = lab.savid(ON_LINK + "[timing]\ndefault_lt = 1")
    router, guest = lab.router(), lab.guest(1, ipv6=True, sysctls={"keep_addr_on_down": 1})
    wire, done = router.wire(protocol=0x86dd), threading.Event()

    def echo():
        while not done.is_set():
            select.select([wire], [], [], 0.05)
            for frame in heard(wire):
                if frame[0] & 1:
                    wire.send(frame)

    thread = threading.Thread(target=echo)
    thread.start()
    lab.cleanup.callback(thread.join)
    lab.cleanup.callback(done.set)
    guest.add_address(ADDRESS6)
    for _ in range(3):
        wait_for(lambda: len(guest.addresses()) + len(guest.addresses("dadfailed")) == 2, "the end of DAD")
        assert not guest.addresses("dadfailed")
        savid.wait_bound(ADDRESS6, "vnet1")
        guest.ip("link set eth0 down", "link set eth0 up")


def test_a_guest_with_a_new_mac_finds_no_conflict_with_its_old_one(lab):
    savid = lab.savid(ON_LINK)
    router, guest = lab.router(), lab.guest(1, ipv6=True)
    server = peers.dnsmasq(router, f"--dhcp-host={guest.mac},{mac_of(77)},{ADDRESS4}")
    for mac in (guest.mac, mac_of(77)):
        guest.ip("link set eth0 down", "address flush dev eth0", f"link set eth0 address {mac} up")
        client = peers.networkd(guest, f"DHCP=ipv4\nAddress={ADDRESS6}/64\n[DHCPv4]\nSendDecline=yes")
        assert peers.lease4(guest) == ADDRESS4
        wait_for(lambda: ADDRESS6 in guest.addresses() + guest.addresses("dadfailed"), "the end of DAD")
        assert guest.pings(ROUTER4, seconds=3) and guest.pings(ROUTER6, ADDRESS6, seconds=3)
        assert [savid.wait_bound(address, "vnet1")["mac"] for address in (ADDRESS4, ADDRESS6)] == [mac, mac]
        client.kill()
    assert "DHCPDECLINE" not in server.log()


def test_a_service_address_fails_over_on_an_advertisement(lab):
    savid = lab.savid(ON_LINK)
    router, first, second = lab.router(), lab.guest(1, ipv6=True), lab.guest(2, ipv6=True)
    sources = {host: peers.wait_link_local(host) for host in (first, second)}
    for host in (first, second, first):
        savid.wait_bound(sources[host], host.port)
        host.add_address(ADDRESS6, "nodad")
        send(host, ether(host.mac, "33:33:00:00:00:01") / IPv6(src=sources[host], dst="ff02::1", hlim=255)
             / ICMPv6ND_NA(tgt=ADDRESS6, R=0, O=1) / ICMPv6NDOptDstLLAddr(lladdr=host.mac))
        savid.wait_bound(ADDRESS6, host.port)
        assert router.pings(ADDRESS6), "the router has heard the one advertisement"
        host.ip(f"address del {ADDRESS6}/64 dev eth0")
    assert savid.drops("vnet1") == savid.drops("vnet2") == 0


def test_leases_whose_hosts_have_gone_make_room(lab):
    router, point = lab.router(), lab.guest(1)
    savid = lab.savid('[[port]]\nname = "vnet1"\nrate_limit = 1000\nmax_bindings = 260')
    grant(point, router, ADDRESS4)
    point.add_address(ADDRESS4)
    for number in range(300):
        mac, address = f"02:00:00:07:{number >> 8:02x}:{number & 255:02x}", f"10.0.{number >> 8}.{number & 255}"
        send(point, dhcp_client(mac, number, "request", options=[("requested_addr", address)]))
        send(router, dhcp_ack(mac, number, address, 7 * 86400))
    savid.wait_bound(address, "vnet1")
    assert savid.owners(ADDRESS4) == ["vnet1"] and savid.ports()["vnet1"]["ipv4"]["bindings"] <= 260
    assert savid.json("status")["lost"]["port_full"] == 0


def test_an_address_known_from_a_confirm_outlasts_the_default_lease(lab):
    savid = lab.savid('[timing]\ndhcp_default_lease = 1\n[[preference]]\nprefix = "2001:db8:1::/64"\nmethod = "dhcp"')
    router, guest = lab.router(), lab.guest(1, ipv6=True)
    peers.dnsmasq(router, ipv6=True)
    source, address = peers.wait_link_local(guest), "2001:db8:1::150"
    send(guest, dhcp6_client(guest.mac, source, dhcp6(4, 1, duid(guest.mac), ia_na(address))))
    wait_for(lambda: savid.json("prefix list") or savid.rows(address))
    guest.add_address(address, "nodad")
    savid.wait_bound(address, "vnet1", "dhcp")
    assert holds_for(lambda: savid.owners(address) == ["vnet1"], 4) and guest.pings(ROUTER6, address)
    guest.ip(f"address del {address}/64 dev eth0")
    savid.wait_unbound(address)


def test_inform_and_release_pass_with_no_source(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid()
    grant(guest, router, ADDRESS4)
    savid.wait_bound(ADDRESS4, "vnet1")
    for kind in ("inform", "release"):
        assert savid.owners(ADDRESS4) and arrives(dhcp_client(guest.mac, 5, kind, ciaddr=ADDRESS4), guest, router)
    savid.wait_unbound(ADDRESS4)


@pytest.mark.parametrize("client, form", [
    ("udhcpc", "no lease time"), ("dhcpcd", "no lease time"), ("dhclient", "bootp"), ("udhcpc", "another port"),
    ("networkd", "repeated options")])
def test_what_a_client_configures_from_an_odd_server_is_bound(lab, client, form):
    router, guest = lab.router(), lab.guest(1)
    savid, wire = lab.savid(), router.wire()
    CLIENTS[client](guest)

    def serve():
        for frame in map(Ether, heard(wire)):
            if BOOTP not in frame:
                continue
            options = [("server_id", ROUTER4), ("subnet_mask", "255.255.255.0")]
            reply = dhcp_ack(guest.mac, frame[BOOTP].xid, ADDRESS4, None if form == "no lease time" else 3600,
                             kind="offer" if ("message-type", 1) in frame["DHCP"].options else "ack",
                             options=options + [("lease_time", 3600)] * (form == "repeated options"))
            if form == "bootp":
                reply["DHCP"].options = [options[1], "end", *["pad"] * 64]
            reply["UDP"].sport = 6767 if form == "another port" else 67
            send(router, reply)
        return guest.addresses("-4")

    assert wait_for(serve, "the client to configure it") == [ADDRESS4]
    savid.wait_bound(ADDRESS4, "vnet1", "dhcp")


def test_a_dhcpv6_reply_in_fragments_binds(lab):
    savid = lab.savid()
    router, guest = lab.router(), lab.guest(1, ipv6=True)
    servers = ", ".join(f"2001:db8:53::{number}" for number in range(1, 120))
    peers.kea6(router, **{"option-data": [{"name": "dns-servers", "data": servers}]})
    peers.wait_link_local(guest)
    peers.Dhclient(guest, "-6 -N -P")
    savid.wait_bound(peers.lease6(guest), "vnet1", "dhcp")
    savid.wait_bound("2001:db8:100::/56", "vnet1", "dhcp")


def test_a_relay_in_a_guest_serves_the_link_behind_it(lab):
    router, relay, client = lab.router(), lab.guest(1), lab.guest(2)
    relay.add_address("192.0.2.10")
    lab.switch.ip("link set vnet2 nomaster", f"link set vnet2 netns {relay.path}")
    relay.ip("link set vnet2 up", "address add 203.0.113.1/24 dev vnet2")
    router.ip("route add 203.0.113.0/24 via 192.0.2.10")
    router.run("ethtool -K eth0 tx off")
    peers.dnsmasq(router, pool="203.0.113.100,203.0.113.199")
    savid = lab.savid('[[binding]]\nport = "vnet1"\naddress = "192.0.2.10"')
    relay.start(f"dhcrelay -4 -d --no-pid -id vnet2 -iu eth0 {ROUTER4}").wait_log("Socket/fallback")
    peers.udhcpc(client)
    assert peers.lease4(client).startswith("203.0.113.") and savid.drops("vnet1") == 0


def test_a_stuck_guest_is_reported_with_its_cure(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid("[metrics]\nenabled = true")
    guest.add_address(ADDRESS4)
    (warning,) = wait_for(lambda: not guest.pings(ROUTER4) and savid.json("status")["warnings"], "a warning", 30)
    assert warning.startswith("vnet1 has been cut off from IPv4") and warning in savid.ctl("doctor", check=False).stdout
    scrape = lab.switch.socket(socket.AF_INET)
    scrape.connect(("127.0.0.1", 9513))
    scrape.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
    assert 'savi_port_cut_off{port="vnet1",family="ipv4"} 1' in scrape.makefile().read()
    savid.ctl(warning.split("'")[1].removeprefix("savictl "))
    assert not savid.json("status")["warnings"] and wait_for(lambda: router.pings(ADDRESS4))

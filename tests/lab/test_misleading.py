"""A guest cannot mislead the DHCP servers, the bridge or the operator about others."""
import json
import socket
import struct

import pytest
from scapy.layers.inet import IP, UDP, IPOption_Router_Alert
from scapy.layers.inet6 import ICMPv6MLQuery, ICMPv6MLQuery2, IPv6, IPv6ExtHdrHopByHop, RouterAlert
from scapy.layers.l2 import Dot1Q, Ether
from scapy.utils import checksum
from test_guests import open_tap

from kit import peers
from kit.frames import (dhcp6, dhcp6_client, dhcp_ack, dhcp_client, duid, ether, ia_na, option6, router_advertisement,
                        send)
from kit.hosts import heard, holds_for, wait_for
from kit.lab import ROUTER4, ROUTER_MAC, arrives, mac_of
from kit.savid import ON_LINK, binding

MAC, OWN4, OWN6, LINK_LOCAL = mac_of(2), "192.0.2.66", "2001:db8:1::66", "fe80::66"
OWN = "".join(binding("vnet2", address, extra=vlan) for address in (OWN4, OWN6, LINK_LOCAL)
              for vlan in ("", "vlan = 5"))
ONE_MAC = '[[port]]\nname = "vnet2"\nmax_macs = 1\n'
SOLICIT, REQUEST, RENEW, RELAY_FORWARD = 1, 3, 5, 12


def reaches(frame, guest, router, savid):
    """Also if savid has held it first."""
    frames, before = [], savid.drops(guest.port)
    with router.wire() as wire:
        send(guest, frame)
        wait_for(lambda: frames.extend(heard(wire)) or bytes(frame) in frames or savid.drops(guest.port) > before,
                 "the fate of a frame")
    return bytes(frame) in frames


def relay_messages():
    def solicit(*options):
        return dhcp6(SOLICIT, 1, duid(MAC), ia_na("::"), *options)

    relayed4 = dhcp_client(MAC, 1, "discover", OWN4, [(82, b"\1\5vnet1")], giaddr=OWN4)
    relayed6 = dhcp6_client(MAC, LINK_LOCAL, bytes([RELAY_FORWARD]) + bytes(33) + option6(9, solicit()))
    relayed4[UDP].sport, relayed6[UDP].sport = 67, 547
    options4 = {82: b"\1\5vnet1", 118: socket.inet_aton("198.51.100.0")}
    options6 = {18: b"vnet1", 37: bytes(4) + b"vnet1", 38: b"web", 79: b"\0\1\2\0\0\0\0\1"}
    return {"a relay's message": relayed4, "Relay-forward": relayed6,
            **{f"option {code} in a {kind}": dhcp_client(MAC, 1, kind, options=[(code, value)])
               for code, value in options4.items() for kind in ("discover", "request")},
            **{f"DHCPv6 option {code}": dhcp6_client(MAC, LINK_LOCAL, solicit(option6(code, value)))
               for code, value in options6.items()}}


@pytest.mark.both_hooks
def test_only_a_port_with_dhcp_trust_speaks_as_a_relay(lab):
    router, guest, messages = lab.router(), lab.guest(2), relay_messages()
    assert all(arrives(frame, guest, router) for frame in messages.values())
    savid = lab.savid(OWN)
    savid.ctl("port set vnet2 --dhcp-trust true")
    assert [name for name, frame in messages.items() if not reaches(frame, guest, router, savid)] == []
    savid.ctl("port set vnet2 --reset")
    assert [name for name, frame in messages.items() if reaches(frame, guest, router, savid)] == []
    assert savid.drops("vnet2", "dhcp_relay") == len(messages) and savid.wait_explained("vnet2", "dhcp_relay")
    savid.process.kill()
    assert [name for name, frame in messages.items() if arrives(frame, guest, router)] == []


@pytest.mark.parametrize("invents", ["chaddr", "client ID"])
def test_a_port_with_max_macs_cannot_drain_the_pool(lab, invents):
    router, guest, hostile = lab.router(), lab.guest(1), lab.guest(2)
    server, savid = peers.dnsmasq(router, pool="192.0.2.100,192.0.2.109"), lab.savid(ONE_MAC)
    pool = [f"192.0.2.{100 + number}" for number in range(10)]

    def request(address, xid, options=(), **fields):
        number = pool.index(address)
        if invents == "chaddr":
            return dhcp_client(MAC, xid, "request", options=options, chaddr=f"06:00:00:00:00:{number:02x}", **fields)
        return dhcp_client(MAC, xid, "request", options=[*options, ("client_id", b"\0client%d" % number)], **fields)

    def takes(address):
        asking = request(address, pool.index(address) + 1, [("server_id", ROUTER4), ("requested_addr", address)])
        return reaches(asking, hostile, router, savid) and savid.wait_bound(address, "vnet2")

    assert [address for address in pool if takes(address)] == pool[:4]
    assert savid.drops("vnet2", "dhcp_limit") == 6 and savid.wait_explained("vnet2", "dhcp_limit")
    for address in pool[:4]:
        assert reaches(request(address, 99, source=address, ciaddr=address), hostile, router, savid), "a renewal"
    peers.udhcpc(guest)
    assert peers.lease4(guest) in pool[4:]
    savid.ctl("port set vnet2 --mode monitor")
    last = next(address for address in pool if f" {address} " not in server.leases.read_text())
    assert arrives(request(last, 100, [("requested_addr", last)]), hostile, router)


@pytest.mark.parametrize("invents", ["IAID", "DUID"])
def test_a_port_with_max_macs_has_a_limit_of_dhcpv6_leases(lab, invents):
    router, hostile = lab.router(), lab.guest(2)
    savid = lab.savid(ON_LINK + binding("vnet2", LINK_LOCAL) + ONE_MAC)
    peers.kea6(router)
    pool = [f"2001:db8:1::{0x110 + number:x}" for number in range(10)]

    def asks(kind, address):
        number = pool.index(address)
        client, iaid = (duid(MAC), number) if invents == "IAID" else (duid(f"06:00:00:00:00:{number:02x}"), 0)
        message = dhcp6(kind, kind * 100 + number, client, option6(2, duid(ROUTER_MAC)),
                        ia_na(address, struct.pack("!I", iaid)))
        return reaches(dhcp6_client(MAC, LINK_LOCAL, message), hostile, router, savid)

    router.ip(f"neighbour add {LINK_LOCAL} lladdr {MAC} dev eth0")
    assert [address for address in pool if asks(REQUEST, address) and savid.wait_bound(address, "vnet2")] == pool[:8]
    assert savid.drops("vnet2", "dhcp_limit") == 2 and savid.wait_explained("vnet2", "dhcp_limit")
    assert all(asks(RENEW, address) for address in pool[:8])


@pytest.mark.both_hooks
def test_the_first_client_of_a_port_with_max_macs_gets_its_lease_while_savid_is_down(lab):
    router, guest = lab.router(), lab.guest(2)
    server, savid = peers.dnsmasq(router), lab.savid(ONE_MAC)
    savid.process.stop()
    client = peers.udhcpc(guest)
    address = peers.lease4(guest)
    client.kill()
    assert address in server.leases.read_text()
    savid.start().wait_bound(address, "vnet2")


def framed(packet, mac, vlan):
    return ether(MAC, mac) / Dot1Q(vlan=vlan) / packet if vlan else ether(MAC, mac) / packet


def mld_query(version=2, source=LINK_LOCAL, to="ff02::1", mac="33:33:00:00:00:01", group="::", hop_limit=1,
              options=(RouterAlert(),), code=10000, vlan=None):
    packet = IPv6(src=source, dst=to, hlim=hop_limit)
    if options is not None:
        packet /= IPv6ExtHdrHopByHop(options=list(options))
    return framed(packet / (ICMPv6MLQuery, ICMPv6MLQuery2)[version - 1](mrd=code, mladdr=group), mac, vlan)


def igmp_query(version=3, to="224.0.0.1", mac="01:00:5e:00:00:01", group="0.0.0.0", code=100, vlan=None):
    rest = socket.inet_aton(group) + b"\2\x7d\0\0" * (version == 3)
    message = struct.pack("!BBH", 0x11, code, checksum(bytes([0x11, code, 0, 0]) + rest)) + rest
    return framed(IP(src=OWN4, dst=to, ttl=1, proto=2, options=[IPOption_Router_Alert()]) / message, mac, vlan)


@pytest.mark.both_hooks
def test_only_a_query_that_hosts_answer_in_time_passes(lab):
    group6, group4 = dict(to="ff02::1:ff00:50", mac="33:33:ff:00:00:50"), dict(to="239.1.1.1", mac="01:00:5e:01:01:01")
    good = [mld_query(1), mld_query(), mld_query(code=32000), mld_query(group=group6["to"], **group6),
            igmp_query(2), igmp_query(2, code=255), igmp_query(), igmp_query(group=group4["to"], **group4)]
    bad = {"hop limit": mld_query(hop_limit=2), "hop limit, version 1": mld_query(1, hop_limit=2),
           "no hop-by-hop header": mld_query(options=None), "no router alert": mld_query(options=()),
           "global source": mld_query(source=OWN6), "address": mld_query(to="ff02::2"),
           "another group": mld_query(group="ff02::1:ff00:51", **group6), "group MAC": mld_query(mac=group6["mac"]),
           "unicast MAC": mld_query(mac=ROUTER_MAC), "tag": mld_query(vlan=5),
           "delay, version 1": mld_query(1, code=40000), "delay": mld_query(code=0xffff),
           "IGMP address": igmp_query(to="224.0.0.2"), "IGMP another group": igmp_query(group="239.1.1.2", **group4),
           "IGMP group MAC": igmp_query(mac=group4["mac"]), "IGMP unicast MAC": igmp_query(mac=ROUTER_MAC),
           "IGMP tag": igmp_query(vlan=5), "IGMP delay": igmp_query(code=0xff)}
    lab.switch.ip("link set br0 type bridge mcast_snooping 0")  # or it would drop some of them itself
    router, guest = lab.router(), lab.guest(2)
    assert [name for name, frame in bad.items() if not arrives(frame, guest, router)] == []
    savid = lab.savid(OWN)
    assert all(arrives(frame, guest, router) for frame in good)
    assert [name for name, frame in bad.items() if arrives(frame, guest, router)] == []
    assert savid.drops("vnet2", "bad_query") == len(bad) and savid.wait_explained("vnet2", "bad_query")


def test_a_query_that_only_the_bridge_obeys_cuts_no_neighbour_off(lab):
    address = "2001:db8:1::50"
    lab.switch.ip("link set br0 type bridge mcast_membership_interval 100")  # one second, for over four minutes
    savid = lab.savid(ON_LINK + OWN)
    router, victim, hostile = lab.router(), lab.guest(1, ipv6=True), lab.guest(2)
    victim.add_address(address)
    wait_for(lambda: router.pings(address), "the neighbour")
    wait_for(lambda: "ff02::1:ff00:50" not in lab.switch.run("bridge mdb show").stdout, "the end of its membership")

    def is_reachable():
        send(hostile, mld_query(hop_limit=2, code=10))
        victim.ip("neighbour flush all"), router.ip("neighbour flush all")
        return router.pings(address, seconds=2)

    assert holds_for(is_reachable, 1)
    savid.ctl("port set vnet2 --mode monitor")
    wait_for(lambda: not is_reachable(), "the same query to work in monitor mode")


def test_a_bridge_in_a_guest_goes_on_as_the_querier(lab):
    savid = lab.savid(binding("vnet2", OWN4))
    router, guest = lab.router(), lab.guest(2)
    guest.sysctl("ipv6/conf/default/disable_ipv6", 0)
    guest.ip(f"link add inner address {MAC} up type bridge mcast_query_use_ifaddr 1", "link set eth0 master inner")
    guest.add_address(OWN4, device="inner")
    link_local = peers.wait_link_local(guest, "inner")
    wait_for(lambda: [row["state"] for row in savid.rows(link_local)] == ["valid"], "its binding")
    for igmp, mld in ((2, 1), (3, 2)):
        guest.ip(f"link set inner type bridge mcast_querier 0 mcast_igmp_version {igmp} mcast_mld_version {mld}")
        sources = set()
        with router.wire() as wire:
            guest.ip("link set inner type bridge mcast_querier 1")
            wait_for(lambda: sources.update(frame.payload.src for frame in map(Ether, heard(wire))
                                            if frame.dst in ("33:33:00:00:00:01", "01:00:5e:00:00:01"))
                     or sources >= {OWN4, link_local}, "its queries")
    assert not savid.drops("vnet2", "bad_query")


@pytest.mark.parametrize("device", ["veth", "tap"])
@pytest.mark.parametrize("word, mode", [("offer", "enforce"), ("advertisement", "enforce"),
                                        ("advertisement", "monitor")])
def test_doctor_does_not_advise_trusting_a_guest_on_its_own_word(lab, device, word, mode):
    lab.router()
    savid = lab.savid(daemon=f'mode = "{mode}"')
    speak = lab.guest(2).wire(protocol=0).send if device == "veth" else open_tap(lab, "vnet2", None).write
    wait_for(lambda: savid.ports().get("vnet2", {}).get("up"), "the port")
    frame = bytes(dhcp_ack(mac_of(1), 1, "192.0.2.9", mac=MAC, source=OWN4, kind="offer") if word == "offer"
                  else router_advertisement(MAC, LINK_LOCAL, "2001:db8:66::"))
    wait_for(lambda: speak(frame) and savid.drops("vnet2", "rogue_dhcp_server" if word == "offer" else "rogue_router"))
    if mode == "monitor":
        wait_for(lambda: speak(frame) and LINK_LOCAL in lab.switch.run("ip -6 route show default").stdout, "the route")
    findings = json.loads(savid.ctl(f"--json doctor --config {savid.config}", check=False).stdout)
    assert "uplink" in {row["check"] for row in findings}
    advice = " ".join(row["remedy"] or "" for row in findings if "vnet2" in json.dumps(row))
    assert "trust true" not in advice and "'trusted' list" not in advice

"""The same frames pass, and the same are dropped, on each kind of port."""
import time

import pytest
from scapy.layers.inet import UDP
from scapy.layers.inet6 import ICMPv6ND_RA, IPv6ExtHdrDestOpt
from scapy.layers.l2 import ARP, LLC, SNAP, Dot1Q, Dot3

from kit import peers
from kit.frames import (BROADCAST, advertisement, data, dhcp_ack, ether, ip, never_arrives, not_ip,
                        router_advertisement, send)
from kit.hosts import heard, wait_for
from kit.kinds import KINDS
from kit.lab import ROUTER4, ROUTER6, ROUTER_MAC, arrives, is_among


def table(guest, neighbour):
    """Each row has a name, whether the frame passes, whether it needs a transparent port, and the frame."""
    mac, spoofed = guest.mac, ip(neighbour.ipv4) / UDP(dport=9) / bytes(30)

    def arp(address):
        return ether(mac) / ARP(op=2, hwsrc=mac, psrc=address, pdst=ROUTER4)

    return [
        ("its lease", True, False, data(mac, guest.ipv4)),
        ("its SLAAC address", True, False, data(mac, guest.ipv6)),
        ("its link-local address", True, False, data(mac, guest.link_local)),
        ("its ARP", True, False, arp(guest.ipv4)),
        ("its advertisement", True, False, advertisement(mac, guest.ipv6, guest.ipv6)),
        ("not IP", True, False, not_ip(mac)),
        ("a neighbour's lease", False, False, data(mac, neighbour.ipv4)),
        ("a neighbour's IPv6 address", False, False, data(mac, neighbour.ipv6)),
        ("the router's address", False, False, data(mac, ROUTER4)),
        ("an unbound address", False, False, data(mac, "198.51.100.66")),
        ("an off-link IPv6 address", False, False, data(mac, "3fff::66")),
        ("ARP for a neighbour", False, False, arp(neighbour.ipv4)),
        ("ARP for the router", False, False, arp(ROUTER4)),
        ("an advertisement for a neighbour", False, False, advertisement(mac, guest.ipv6, neighbour.ipv6)),
        ("a router advertisement", False, False, router_advertisement(mac, guest.link_local, "2001:db8:66::")),
        ("one behind a header", False, False,
         ether(mac) / ip(guest.link_local, hlim=255) / IPv6ExtHdrDestOpt() / ICMPv6ND_RA()),
        ("a DHCP server's reply", False, False, dhcp_ack(neighbour.mac, 7, "192.0.2.66", mac=mac, source=guest.ipv4)),
        ("a truncated header", False, False, bytes(data(mac, guest.ipv6))[:50]),
        ("a priority tag", False, True, ether(mac) / Dot1Q(vlan=0) / spoofed),
        ("SNAP", False, True, Dot3(src=mac, dst=BROADCAST) / LLC() / SNAP() / spoofed),
        ("its lease from another MAC", False, True, data("02:00:00:00:00:66", guest.ipv4)),
    ]


def arriving(kind, frames, sender, receiver):
    with receiver.wire() as wire:
        for frame in frames:
            arrives(frame, sender, receiver)
        time.sleep(kind.lateness)
        seen = heard(wire)
    return [is_among(frame, seen) for frame in frames]


def configured(kind, savid, number):
    guest = kind.guest(number, ipv6=True)
    savid.wait_port(guest.port)
    peers.udhcpc(guest)
    guest.ipv4, guest.link_local = peers.lease4(guest), peers.wait_link_local(guest)
    guest.ipv6 = wait_for(lambda: guest.addresses("scope global"), "the SLAAC address", 30)[0]
    savid.wait_bound(guest.ipv4, guest.port, "dhcp")
    assert guest.pings(ROUTER4, seconds=3) and guest.pings(ROUTER6, seconds=3)
    savid.wait_bound(guest.ipv6, guest.port, "slaac")
    savid.wait_bound(guest.link_local, guest.port)
    return guest


def start(lab, kind):
    kind = kind(lab)
    first = kind.guest(1) if kind.name == "routed" else None
    savid = kind.savid()
    if first:  # its router is on its port
        first.sysctl("ipv6/conf/eth0/disable_ipv6", 0)
        kind.guest = lambda number, ipv6, others=kind.guest: first if number == 1 else others(number, ipv6)
    peers.dnsmasq(kind.router)
    peers.radvd(kind.router)
    guest = configured(kind, savid, 1)
    if not first:
        return kind, savid, guest, configured(kind, savid, 2)
    neighbour = kind.guest(2, False)
    neighbour.ipv4, neighbour.ipv6 = "192.0.2.20", "2001:db8:2::20"
    for address in (neighbour.ipv4, neighbour.ipv6):
        savid.ctl(f"binding add {address} --port {savid.wait_port(neighbour.port)['name']} --mac {neighbour.mac}")
    return kind, savid, guest, neighbour


@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_of_port_gets_the_whole_of_savi(lab, kind):
    kind, savid, guest, neighbour = start(lab, kind)
    router, rows = kind.router, [row for row in table(guest, neighbour) if kind.is_transparent or not row[2]]
    assert savid.ports()[guest.port]["kind"] == kind.name and not savid.faults()
    assert all("cannot add a rate limit" in warning and not lab.tcx for warning in savid.status()["warnings"])
    assert not savid.drops(guest.port), savid.json("drops")

    def verdicts(receiver=router):
        arrived = arriving(kind, [row[-1] for row in rows], guest, receiver)
        return {row[0]: passed for row, passed in zip(rows, arrived)}

    expected = {name: passes for name, passes, _, _ in rows}
    assert verdicts() == expected
    if kind.is_shared:
        assert verdicts(neighbour) == expected and guest.pings(neighbour.ipv4) and guest.pings(neighbour.ipv6)

    # An address that the guest has never announced: savid probes for it, and then sends on the frame that it held.
    first = bytes(data(guest.mac, "2001:db8:1::77", b"held"))
    guest.add_address("2001:db8:1::77", "nodad")
    with router.wire() as wire:
        send(guest, first)
        wait_for(lambda: first in heard(wire), "the held frame")
    # The router answers the probe for its own.
    assert never_arrives(ROUTER6, guest, router)
    if kind.is_shared:
        neighbour.add_address("2001:db8:1::77")
        wait_for(lambda: neighbour.addresses("dadfailed"), "the defence of the address")
        assert never_arrives("2001:db8:1::77", neighbour, router, 1)
    if kind.is_shared and kind.is_transparent:
        stolen_macs = [not_ip(neighbour.mac), not_ip(ROUTER_MAC)]
        assert not any(arriving(kind, stolen_macs, guest, router))
        assert neighbour.pings(ROUTER4) and guest.pings(ROUTER4)

    savid.process.kill()
    assert verdicts() == expected
    savid.start()
    assert verdicts() == expected and not savid.faults()

    savid.ctl(f"port set {guest.port} --quarantine true")
    with guest.wire() as wire:
        assert not guest.pings(ROUTER4) and not router.pings(guest.ipv4) and not heard(wire)
    savid.ctl(f"port set {guest.port} --quarantine false")
    wait_for(lambda: guest.pings(ROUTER4), "the end of the quarantine")

    savid.ctl("detach")
    assert verdicts() == dict.fromkeys(expected, True)

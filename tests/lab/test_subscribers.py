"""A trunk to an access switch, on which each VLAN is a subscriber."""
import ipaddress
import struct

import pytest
from scapy.layers.inet import UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP, Dot1AD, Dot1Q
from test_monitoring import fetch

from kit import peers
from kit.frames import (data, dhcp6, dhcp6_client, dhcp_ack, dhcp_client, duid, ether, grant, ia_na, ia_pd, not_ip,
                        option6, send)
from kit.hosts import heard, holds_for, wait_for
from kit.kinds import Trunk
from kit.lab import ROUTER4, ROUTER_MAC, arrives, mac_of
from kit.savid import BRIDGE

LEASE = "192.0.2.50"


@pytest.fixture
def trunk(lab):
    return Trunk(lab)


@pytest.mark.parametrize("subscribers", ["port", "vlan"])
def test_a_flood_of_dhcp_in_one_vlan_costs_the_others_nothing(trunk, subscribers):
    flooder, others = trunk.guest(1), [trunk.guest(number) for number in range(2, 6)]
    savid = trunk.savid()
    savid.ctl(f"port set trunk0 --subscribers {subscribers} --rate-limit 2")
    flood = [bytes(dhcp_client(flooder.mac, xid, "discover")) for xid in range(40)]

    def is_heard(guest):
        for _ in range(8):
            arrives(not_ip(flooder.mac), flooder, trunk.router, send=lambda _: send(flooder, *flood))
        return arrives(dhcp_client(guest.mac, 99, "discover"), guest, trunk.router)

    assert all([is_heard(guest) for guest in others]) == (subscribers == "vlan")
    if subscribers == "vlan":
        grant(others[0], trunk.router, LEASE)
        assert savid.wait_bound(LEASE, "trunk0")["vlan"] == "102"
        assert savid.json("counters --vlan 101") and not savid.json("counters --vlan 102")


def test_an_address_that_is_leased_again_in_another_vlan_has_one_holder(trunk):
    first, second = trunk.guest(1), trunk.guest(2)
    savid = trunk.savid()
    grant(first, trunk.router, LEASE)
    savid.wait_bound(LEASE, "trunk0")
    assert arrives(data(first.mac, LEASE), first, trunk.router)
    assert not arrives(data(first.mac, LEASE), second, trunk.router)
    grant(second, trunk.router, LEASE, xid=2)
    wait_for(lambda: [row["vlan"] for row in savid.rows(LEASE)] == ["102"], "the later lease alone")
    assert arrives(data(second.mac, LEASE), second, trunk.router)
    assert not arrives(data(first.mac, LEASE), first, trunk.router)

    def history(options=""):
        return [(row["vlan"], row["until"] is None) for row in savid.json(f"history {LEASE} {options}")]

    wait_for(lambda: sorted(history()) == [("101", False), ("102", True)], "the history")
    assert history("--vlan 101") == [("101", False)]
    assert [row["address"] for row in savid.json("binding list --vlan 102")] == [LEASE]
    assert not savid.json("binding list --vlan 101") and not savid.json("binding list --vlan 7")
    wait_for(lambda: [row for row in savid.json("drops --vlan 101") if row["address"] == LEASE], "the sample")
    assert not savid.json("drops --vlan 103")
    assert "4096" in savid.ctl("binding list --vlan 4096", check=False).stderr


def test_each_vlan_has_its_own_limits(trunk):
    greedy, modest = trunk.guest(1), trunk.guest(2)
    savid = trunk.savid("max_bindings = 6\nmax_macs = 3\n")
    for number in range(10):
        send(greedy, dhcp_client(greedy.mac, number, "request", options=[("requested_addr", f"192.0.2.{60 + number}")]))
        arrives(not_ip(greedy.mac), greedy, trunk.router)
        send(trunk.router, dhcp_ack(greedy.mac, number, f"192.0.2.{60 + number}"))
    assert [arrives(not_ip(mac_of(0x60 + n)), greedy, trunk.router) for n in range(4)] == [True, True, False, False]
    grant(modest, trunk.router, LEASE)
    savid.wait_bound(LEASE, "trunk0")
    assert arrives(not_ip(mac_of(0x70)), modest, trunk.router)
    assert 1 <= len(savid.json("binding list --vlan 101")) <= 6
    savid.restart()
    assert not arrives(not_ip(mac_of(0x66)), greedy, trunk.router)
    assert arrives(not_ip(mac_of(0x71)), modest, trunk.router)


def test_each_vlan_has_its_own_alerts_and_its_own_metric(lab, trunk):
    guests, savid = [trunk.guest(number) for number in (1, 2)], trunk.savid("[metrics]\nenabled = true\n")
    for guest in guests:
        assert not arrives(dhcp_ack(mac_of(9), 7, LEASE, mac=guest.mac), guest, trunk.router)
    for guest in guests:
        savid.process.wait_log(f"trunk0 vlan {guest.vlan}: rogue DHCP server")
    metrics = fetch(lab.switch, "http://127.0.0.1:9513/metrics").splitlines()
    assert [line for line in metrics if line.startswith("savi_subscriber_dropped")] == [
        f'savi_subscriber_dropped_packets_total{{port="trunk0",vlan="{guest.vlan}"}} 1' for guest in guests]


def test_a_pair_of_tags_is_a_subscriber(lab):
    router, switch = lab.router(), lab.guest(1)
    savid = lab.savid('[[port]]\nname = "vnet1"\nsubscribers = "vlan"\n')

    def tagged(inner, frame):
        return ether(frame.src, frame.dst) / Dot1AD(vlan=100) / Dot1Q(vlan=inner) / frame.payload

    request = dhcp_client(mac_of(7), 7, "request", options=[("requested_addr", LEASE)])
    assert arrives(tagged(7, request), switch, router)
    send(router, tagged(7, dhcp_ack(mac_of(7), 7, LEASE)))
    assert savid.wait_bound(LEASE, "vnet1")["vlan"] == "100.7" and savid.json("binding list --vlan 100.7")
    assert [arrives(tagged(inner, data(mac_of(7), LEASE)), switch, router) for inner in (7, 8)] == [True, False]


def marked(circuit):
    return [("relay_agent_information", bytes([1, len(circuit)]) + circuit)]


@pytest.mark.parametrize("circuit, shown", [(b"olt1/0/7", "olt1/0/7"), (b"\0\4\x1b[", "0x00041b5b")])
def test_a_lease_keeps_the_circuit_that_the_switch_has_marked(trunk, circuit, shown):
    guest, savid = trunk.guest(1), trunk.savid()
    peers.dnsmasq(trunk.router, f"--dhcp-host={guest.mac},{LEASE}")
    send(guest, dhcp_client(guest.mac, 7, "request", options=[("requested_addr", LEASE), *marked(circuit)]))
    assert savid.wait_bound(LEASE, "trunk0", "dhcp")["circuit"] == shown
    savid.restart()
    assert savid.rows(LEASE)[0]["circuit"] == shown and arrives(data(guest.mac, LEASE), guest, trunk.router)
    assert [row["circuit"] for row in savid.json(f"history {LEASE}")] == [shown]
    assert all(f"vlan 101 circuit {shown}" in savid.ctl(words).stdout for words in ("binding list", f"history {LEASE}"))


def test_a_lease_that_a_switch_relays_binds_to_its_client(lab):
    router, switch = lab.router(), lab.guest(1)
    savid = lab.savid('[[port]]\nname = "vnet1"\nsubscribers = "vlan"\ndhcp_trust = true\n')
    savid.ctl(f"binding add 192.0.2.2 --port vnet1 --mac {switch.mac}")
    switch.add_address("192.0.2.2")
    server = peers.dnsmasq(router, f"--dhcp-host={mac_of(7)},{LEASE}")

    def relay(kind, client, address):
        message = dhcp_client(switch.mac, 7, kind, "192.0.2.2", [("requested_addr", address), *marked(b"port7")],
                              chaddr=client, giaddr="192.0.2.2", hops=1)
        message.dst, message.payload.dst, message[UDP].sport = ROUTER_MAC, ROUTER4, 67
        send(switch, message)

    assert switch.pings(ROUTER4)
    relay("request", mac_of(7), LEASE)
    row = savid.wait_bound(LEASE, "vnet1", "dhcp")
    assert (row["macs"], row["circuit"]) == ([mac_of(7), switch.mac], "port7")
    assert arrives(data(mac_of(7), LEASE), switch, router) and not arrives(data(mac_of(8), LEASE), switch, router)

    relay("request", ROUTER_MAC, "192.0.2.150")
    server.wait_log("DHCPACK(eth0) 192.0.2.150")
    relay("decline", mac_of(8), LEASE)
    assert holds_for(lambda: savid.owners(LEASE) and not savid.owners("192.0.2.150"), 1)
    relay("decline", mac_of(7), LEASE)
    savid.wait_unbound(LEASE)


@pytest.mark.parametrize("setting", ["dhcp_trust = true", 'subscribers = "vlan"'])
def test_a_lightweight_dhcpv6_relay(lab, setting):
    """RFC 6221: the switch wraps the message, and leaves the client's MAC and address on the frame."""
    router, switch = lab.router(), lab.guest(1, ipv6=True)
    savid = lab.savid(bridge=f'{BRIDGE}[[port]]\nname = "vnet1"\n{setting}\n')
    peers.kea6(router)
    client = peers.wait_link_local(switch)
    savid.wait_bound(client, "vnet1")
    switch.socket(10, 2).bind(("::", 547))

    def relayed(message):
        wrapped = (struct.pack("!BB", 12, 0) + bytes(16) + ipaddress.ip_address(client).packed
                   + option6(18, b"line 7") + option6(9, message))
        frame = dhcp6_client(switch.mac, client, wrapped)
        frame[UDP].sport = 547
        return frame

    with switch.wire() as wire:
        send(switch, relayed(dhcp6(1, 7, duid(switch.mac), option6(14), ia_na("::"), ia_pd())))
        wait_for(lambda: any(frame[54:56] == b"\2\x23" and frame[62] == 13 for frame in heard(wire)), "the reply")
    rows = wait_for(lambda: len(found := [row for row in savid.json("binding list") if row["method"] == "dhcp"]) == 2
                    and found, "the address and the prefix")
    for row in rows:
        assert (row["port"], row["macs"], row["circuit"]) == ("vnet1", [switch.mac], "line 7")
        source = str(ipaddress.ip_network(row["address"])[-1])
        assert arrives(ether(switch.mac) / IPv6(src=source, dst="3fff::1") / UDP(dport=9), switch, router)


def test_a_host_whose_mac_a_subscriber_copies_is_probed_in_its_own_vlan(lab):
    router, switch = lab.router(), lab.guest(1)
    savid, quiet = lab.savid('[[port]]\nname = "vnet1"\nsubscribers = "vlan"\n'), mac_of(0x77)
    send(router, ether(quiet) / Dot1Q(vlan=100) / ARP(hwsrc=quiet, psrc="192.0.2.77", pdst=ROUTER4))
    with router.wire() as wire:
        wire.setsockopt(263, 8, 1)  # SOL_PACKET, PACKET_AUXDATA: the kernel takes the tag off
        send(switch, ether(quiet) / Dot1Q(vlan=999) / data(quiet, LEASE).payload)
        wire.settimeout(10)
        while (received := wire.recvmsg(2000, 100))[0][12:14] != b"\x08\x06":
            pass
    assert struct.unpack_from("H", received[1][0][2], 16) == (100,), "the probe goes into the VLAN of the host"
    assert not savid.faults()

"""With default settings, one guest cannot empty a DHCP pool."""
import time

import pytest
from scapy.layers.dhcp import BOOTP
from scapy.layers.l2 import Ether

from kit import peers
from kit.frames import data, dhcp6, dhcp6_client, dhcp_ack, dhcp_client, duid, ia_pd, send
from kit.hosts import Host, heard, holds_for, wait_for
from kit.lab import ROUTER4, arrives
from kit.savid import ON_LINK, binding

ON_A_26 = ON_LINK.replace("2001:db8:1::/64", "192.0.2.0/26")


def invented(number):
    return f"02:00:00:07:{number >> 8:02x}:{number & 255:02x}"


def ask(savid, guest, router, number, way="MAC", answer=False):
    """Whether its request for an address reaches the server."""
    address, mac = f"192.0.2.{100 + number}", invented(number) if way == "MAC" else guest.mac
    options = [("requested_addr", address), ("server_id", ROUTER4)]
    options += [("client_id", b"\0id%d" % number)] * (way == "client ID")
    fields = {"chaddr": invented(number)} if way in ("chaddr", "relay") else {}
    fields |= {"giaddr": "192.0.2.9", "source": "192.0.2.9"} if way == "relay" else {}
    refused, reached = savid.drops(guest.port, "dhcp_limit"), []
    with router.wire() as wire:
        def is_decided():
            reached.extend(raw for raw in heard(wire) if BOOTP in (seen := Ether(raw)) and seen.xid == number + 1)
            return reached or savid.drops(guest.port, "dhcp_limit") > refused
        send(guest, dhcp_client(mac, number + 1, "request", options=options, **fields))
        wait_for(is_decided, "the verdict on the held request")
    if reached and answer:
        send(router, dhcp_ack(mac, number + 1, address))
    return bool(reached)


@pytest.mark.parametrize("way, server", [("MAC", "dnsmasq"), ("chaddr", "dnsmasq"), ("client ID", "dnsmasq"),
                                         ("addresses", "dhcpd")])
def test_a_guest_gets_an_eighth_of_the_subnet_and_its_neighbour_a_lease(lab, way, server):
    router, guest, thief = lab.router(), lab.guest(1), lab.guest(2)
    process = peers.dnsmasq(router) if server == "dnsmasq" else peers.isc_dhcpd(router)[0]
    savid = lab.savid()
    for number in range(100):
        ask(savid, thief, router, number, way)
        if number == 50:
            savid.restart()
    assert 30 <= process.log().count("DHCPACK") <= 32
    assert "limit of 32 leases" in savid.wait_explained("vnet2", "dhcp_limit")
    peers.udhcpc(guest)
    savid.wait_bound(peers.lease4(guest), "vnet1")


def test_a_guest_cannot_get_more_by_posing_as_a_relay(lab):
    router, thief = lab.router(), lab.guest(2)
    savid = lab.savid(ON_A_26 + binding("vnet2", "192.0.2.9") + "[timing]\nmax_dhcp_response_time = 1\n")
    assert sum(ask(savid, thief, router, number, "relay") for number in range(12)) == 8
    time.sleep(1.2)
    assert not ask(savid, thief, router, 20, "relay") and ask(savid, thief, router, 0, "relay")


def test_a_guest_cannot_empty_a_pool_of_prefixes(lab):
    router, thief, savid = lab.router(), lab.guest(2, ipv6=True), lab.savid('[[port]]\nname = "*"\nrate_limit = 999\n')
    peers.kea6(router)
    source = peers.wait_link_local(thief)
    savid.wait_bound(source, "vnet2")
    send(thief, *(dhcp6_client(thief.mac, source, dhcp6(1, number + 1, duid(invented(number)), ia_pd(), b"\0\x0e\0\0"))
                  for number in range(256)))
    wait_for(lambda: savid.drops("vnet2", "dhcp_limit") == 256 - 64, "the drops")
    wait_for(lambda: sum(row["method"] == "dhcp" for row in savid.json("binding list")) == 64, "its share")


@pytest.mark.parametrize("setting, most",
                         [("max_bindings = 12", 12), ("max_bindings = 1000", 20), ("max_macs = 30", 20)])
def test_the_operators_limit_replaces_the_share(lab, setting, most):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(ON_A_26 + f'[[port]]\nname = "vnet*"\n{setting}\n')
    assert sum(ask(savid, guest, router, number, answer=True) for number in range(20)) == most


def test_a_nic_that_leads_to_a_switch_or_an_access_point_has_no_share(lab):
    router, far = lab.router(), Host(lab, "far")
    lab.switch.ip(f"link add wire up type veth peer name eth0 netns {far.path}",
                  "link add access0 link wire master br0 up type macvlan mode passthru")
    far.ip("link set eth0 up")
    far.port, savid = "access0", lab.savid(ON_A_26)
    savid.wait_port(far.port)
    assert sum(ask(savid, far, router, number, answer=True) for number in range(20)) == 20


def test_nested_guests_that_have_gone_make_room_and_those_that_stay_keep_their_leases(lab):
    router, host, savid = lab.router(), lab.guest(1), lab.savid(ON_A_26 + '[[port]]\nname = "vnet1"\nmax_macs = 10\n')
    host.sysctl("ipv4/conf/all/arp_ignore", 1)
    for number in range(10):
        assert ask(savid, host, router, number, answer=True)
        host.ip(f"link add in{number} link eth0 address {invented(number)} up type macvlan",
                f"address add 192.0.2.{100 + number}/32 dev in{number}")
        savid.wait_bound(f"192.0.2.{100 + number}", "vnet1")
    savid.reload(ON_A_26)

    def renews(number):
        address = f"192.0.2.{100 + number}"
        return arrives(dhcp_client(invented(number), 500, "request", address, ciaddr=address), host, router)

    assert all(arrives(data(invented(number), f"192.0.2.{100 + number}"), host, router) and renews(number)
               for number in range(10)), "leases beyond the limit stay"
    host.ip(*(f"link del in{number}" for number in range(4)))
    for number in (20, 21):  # the probes of hosts with new leases end one by one
        wait_for(lambda: ask(savid, host, router, number, answer=True), "room for a new one", 3)
    assert holds_for(lambda: not ask(savid, host, router, 22), 1)
    assert all(savid.owners(f"192.0.2.{100 + number}") == ["vnet1"] for number in (*range(4, 10), 20, 21))

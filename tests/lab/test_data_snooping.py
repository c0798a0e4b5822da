"""Data snooping and leasequery, against ISC dhcpd."""
import socket
import struct

import pytest

from kit import peers
from kit.frames import data, send
from kit.hosts import heard, holds_for, wait_for
from kit.lab import PREFIX6, ROUTER4, ROUTER6, arrives, mac_of
from kit.savid import Savid

CONFIG = f"""
[[port]]
name = "vnet*"
data_snooping = true
[[on_link]]
link = "br0"
prefix = "{PREFIX6}"
[[preference]]
prefix = "2001:db8:1::100/120"
method = "dhcp"
[leasequery]
servers = ["{ROUTER4}", "{ROUTER6}"]
"""
QUICK = "[timing]\nmax_leasequery_delay = 1\ndata_snooping_interval = 1\n"


def give_addresses(switch, number):
    switch.add_address(f"192.0.2.{number}", device="br0")
    switch.add_address(f"2001:db8:1::{number}", "nodad", device="br0")


def two_bridges(lab, config=CONFIG):
    far = lab.add_switch("far")
    lab.switch.ip(f"link add up1 type veth peer name up0 netns {far.path}", "link set up1 master br0 up")
    far.ip("link set up0 master br0 up")
    give_addresses(lab.switch, 2)
    give_addresses(far, 3)
    return lab.savid('[[port]]\nname = "up1"\ntrust = true' + config), Savid(lab, config, switch=far).start()


def leased_guest(lab, savid):
    guest = lab.guest(1, ipv6=True)
    peers.wait_link_local(guest)
    clients = [peers.Dhclient(guest, version) for version in ("-4", "-6")]
    addresses = peers.lease4(guest), peers.lease6(guest)
    for client, address in zip(clients, addresses):
        savid.wait_bound(address, guest.port, "dhcp")
        client.process.kill()
    return guest, addresses


def router_for(address):
    return ROUTER6 if ":" in address else ROUTER4


@pytest.mark.both_hooks
def test_a_guest_moves_between_bridges_with_no_dhcp_exchange(lab):
    router = lab.router()
    servers = peers.isc_dhcpd(router)
    near, far = two_bridges(lab)
    guest, addresses = leased_guest(lab, near)
    lab.switch.ip("link del vnet1")
    exchanges = [server.log().count("Request") + server.log().count("REQUEST") for server in servers]
    lab.plug(guest, "vnet1", guest.mac, switch=far.switch)
    for address in addresses:
        guest.add_address(address, "nodad" if ":" in address else "")
        assert not arrives(data(guest.mac, address), guest, router)
    for address in addresses:
        assert 3500 < far.wait_bound(address, "vnet1", "dhcp", seconds=5)["lifetime"] <= 3720
        assert guest.pings(router_for(address), address, seconds=3)
    assert exchanges == [server.log().count("Request") + server.log().count("REQUEST") for server in servers]
    assert not far.json("status")["warnings"]


def test_a_guest_with_no_lease_or_anothers_stays_blocked(lab):
    router = lab.router()
    peers.isc_dhcpd(router)
    near, far = two_bridges(lab, CONFIG + QUICK)
    owner, addresses = leased_guest(lab, near)

    def fails(number, cause, *taken, mac=None):
        thief = lab.guest(number, ipv6=True, switch=far.switch, mac=mac)
        for address in taken:
            thief.add_address(address, "nodad" if ":" in address else "")
        assert holds_for(lambda: not any(arrives(data(thief.mac, each), thief, router) for each in taken), 3.5)
        assert not any(far.owners(address) for address in taken)
        far.process.wait_log(f"from {thief.mac}: {cause}")
        far.switch.ip(f"link del {thief.port}")

    fails(2, "no server has a lease for it", "192.0.2.198", "2001:db8:1::100")
    fails(3, "a host behind a trusted port has it", *addresses)
    owner.ip("link set eth0 down")
    fails(4, "the client that has its lease does not answer there", addresses[0])


@pytest.mark.parametrize("server", ["dnsmasq", "isc without leasequery", "no route"])
def test_a_server_that_does_not_answer_gives_no_binding_and_a_status(lab, server):
    router, guest = lab.router(), lab.guest(1)
    if server == "dnsmasq":
        peers.dnsmasq(router)
    else:
        peers.isc_dhcpd(router, leasequery=False)
    if server != "no route":
        give_addresses(lab.switch, 2)
    savid = lab.savid(CONFIG + QUICK)
    send(guest, data(guest.mac, "192.0.2.100"), data(guest.mac, "2001:db8:1::100"))
    wait_for(lambda: [row["state"] for row in savid.rows("192.0.2.100")] == ["recovery"])
    warnings = wait_for(lambda: (found := savid.json("status")["warnings"])[1:] and found)
    for address, warning in zip((ROUTER4, ROUTER6), warnings):
        assert warning.startswith(f"leasequery server {address} ")
        assert any(text in warning for text in (["a route"] if server == "no route" else ["not answer", "refuses"]))
    wait_for(lambda: not savid.json("binding list"))


def option(code, value):
    return struct.pack("!HH", code, len(value)) + value


@pytest.mark.parametrize("mode", ["enforce", "monitor"])
def test_a_delegated_prefix_is_recovered_but_only_over_a_trusted_port(lab, mode):
    """ISC dhcpd tells only of IA_NA addresses, so the answer is made here."""
    router, guest = lab.router(), lab.guest(1)
    give_addresses(lab.switch, 2)
    savid = lab.savid(CONFIG, daemon=f'mode = "{mode}"')
    server = router.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    server.bind((ROUTER6, 547))
    server.settimeout(20)
    frame = data(guest.mac, "2001:db8:100::7")
    assert arrives(frame, guest, router) == (mode == "monitor")
    query, sender = server.recvfrom(1500)
    assert query[0] == 14 and socket.inet_pton(socket.AF_INET6, "2001:db8:100::7") in query

    client = option(1, b"\0\3\0\1" + bytes.fromhex(mac_of(1).replace(":", ""))) + option(46, bytes(4)) + option(
        26, struct.pack("!IIB", 600, 600, 56) + socket.inet_pton(socket.AF_INET6, "2001:db8:100::"))
    answer = b"\x0f" + query[1:18] + option(2, bytes(10)) + option(45, client)
    forged = data(guest.mac, ROUTER6, answer)
    forged["IPv6"].dst, forged["UDP"].sport, forged["UDP"].dport = sender[0], 547, 546
    with router.wire() as wire:
        send(guest, forged)
        assert holds_for(lambda: not savid.rows("2001:db8:100::/56"), 0.5)
        assert (bytes(forged) in heard(wire)) == (mode == "monitor")
    server.sendto(answer, (sender[0], 546))
    savid.wait_bound("2001:db8:100::/56", "vnet1", "dhcp")
    assert arrives(frame, guest, router)


def test_a_lease_ends_when_its_port_stays_down_and_is_recovered(lab):
    router = lab.router()
    peers.isc_dhcpd(router)
    give_addresses(lab.switch, 2)
    savid = lab.savid(CONFIG + "[timing]\nofflink_delay = 1")
    guest, (address, _) = leased_guest(lab, savid)
    guest.ip("link set eth0 down")
    savid.wait_unbound(address)
    guest.ip("link set eth0 up")
    wait_for(lambda: guest.pings(ROUTER4), "the guest's return")
    assert savid.owners(address) == ["vnet1"]

"""DHCP snooping against real servers, relays and clients."""
import re

import pytest
from scapy.layers.dhcp import BOOTP
from scapy.layers.dhcp6 import DHCP6_Release, DHCP6OptIA_TA, DHCP6OptIAAddress
from scapy.layers.inet import UDP
from scapy.layers.l2 import Ether

from kit import peers
from kit.frames import data, dhcp_ack, dhcp_client, ether, grant, ip, send
from kit.hosts import heard, holds_for, wait_for
from kit.lab import ROUTER4, ROUTER6, arrives
from kit.savid import MAY_COPY_MACS

CLIENTS = {"dhclient": peers.Dhclient, "dhcpcd": peers.dhcpcd, "udhcpc": peers.udhcpc}


def serve(lab, server, place, ipv6=False):
    """Returns the host that has the router's addresses."""
    if place == "bridge":
        host, device = lab.switch, "br0"
        host.add_address(ROUTER4, device=device)
        host.add_address(ROUTER6, "nodad", device=device)
        gateway = host
    else:
        gateway = lab.router()
        host, device = peers.behind_relay(gateway) if place == "relay" else gateway, "eth0"
    if server == "dnsmasq":
        peers.dnsmasq(host, device=device, ipv6=ipv6)
    elif ipv6:
        peers.kea6(host, device + "/2001:db8:2::2" * (place == "relay"), relayed=place == "relay")
    else:
        peers.kea4(host, device)
    return gateway


@pytest.mark.both_hooks
@pytest.mark.parametrize("place", ["port", "relay", "bridge"])
@pytest.mark.parametrize("server", ["dnsmasq", "kea"])
def test_dhcpv4_with_each_client(lab, server, place):
    guests = {name: lab.guest(number) for number, name in enumerate(CLIENTS, 1)}
    serve(lab, server, place)
    savid = lab.savid()
    for name, guest in guests.items():
        CLIENTS[name](guest)
    for guest in guests.values():
        assert savid.wait_bound(peers.lease4(guest), guest.port, "dhcp")["mac"] == guest.mac
        assert guest.pings(ROUTER4)
        assert savid.drops(guest.port) == 0


@pytest.mark.both_hooks
@pytest.mark.parametrize("place", ["port", "relay", "bridge"])
@pytest.mark.parametrize("server", ["dnsmasq", "kea"])
def test_dhcpv6_with_each_client(lab, server, place):
    savid = lab.savid()
    first, second = lab.guest(1, ipv6=True), lab.guest(2, ipv6=True)
    serve(lab, server, place, ipv6=True)
    peers.wait_link_local(first)
    peers.Dhclient(first, "-6")
    peers.dhcpcd(second, "ipv6only\nnoipv6rs\nslaac hwaddr\nia_na")
    for guest in (first, second):
        address = peers.lease6(guest)
        savid.wait_bound(address, guest.port, "dhcp")
        assert [row["method"] for row in savid.rows(address)] == ["dhcp"]
        guest.ip("route replace 2001:db8:1::/64 dev eth0")
        assert guest.pings(ROUTER6, address)


@pytest.mark.both_hooks
def test_rapid_commit(lab):
    savid = lab.savid()
    router, four, six = lab.router(), lab.guest(1), lab.guest(2, ipv6=True)
    server = peers.dnsmasq(router, "--dhcp-rapid-commit", ipv6=True)
    peers.dhcpcd(four, "ipv4only\nnoarp\noption rapid_commit")
    peers.wait_link_local(six)
    peers.Dhclient(six, "-6", "send dhcp6.rapid-commit;")
    savid.wait_bound(peers.lease4(four), "vnet1", "dhcp")
    savid.wait_bound(peers.lease6(six), "vnet2", "dhcp")
    assert "DHCPREQUEST" not in server.log()


@pytest.mark.both_hooks
def test_renewal_extends_and_release_ends_a_lease(lab):
    router, guest = lab.router(), lab.guest(1)
    peers.kea4(router, lifetime=6, **{"renew-timer": 2, "rebind-timer": 5})
    savid = lab.savid("[timing]\nmax_dhcp_response_time = 2")
    client = peers.Dhclient(guest)
    address = peers.lease4(guest)
    savid.wait_bound(address, "vnet1")
    assert holds_for(lambda: savid.owners(address) == ["vnet1"], 9)
    assert f"DHCPREQUEST for {address} on eth0 to {ROUTER4}" in client.process.log()
    assert arrives(data(guest.mac, address), guest, router)
    client.release()
    savid.wait_unbound(address, 2)
    assert not arrives(data(guest.mac, address), guest, router)


@pytest.mark.both_hooks
def test_rebind_extends_a_lease_that_otherwise_expires(lab):
    router, guest = lab.router(), lab.guest(1)
    # The renewals go to a server address that nobody has, so only the broadcasts are answered.
    peers.kea4(router, lifetime=8, **{"renew-timer": 2, "rebind-timer": 3, "option-data": [
        {"name": "dhcp-server-identifier", "data": "192.0.2.2"}]})
    savid = lab.savid("[timing]\nmax_dhcp_response_time = 1")
    client = peers.Dhclient(guest, config="backoff-cutoff 2;")
    address = peers.lease4(guest)
    savid.wait_bound(address, "vnet1")
    assert holds_for(lambda: savid.owners(address) == ["vnet1"], 10)
    assert client.process.log().count("DHCPDISCOVER") == 1
    client.process.kill()
    savid.wait_unbound(address)
    assert not arrives(data(guest.mac, address), guest, router)


@pytest.mark.both_hooks
def test_init_reboot_restores_a_binding_and_inform_leaves_it_alone(lab):
    router, guest = lab.router(), lab.guest(1)
    server = peers.dnsmasq(router)
    client = peers.Dhclient(guest)
    address = peers.lease4(guest)
    client.process.wait_log("bound to")
    client.process.kill()
    savid = lab.savid()
    assert not arrives(data(guest.mac, address), guest, router)
    client.start()
    before = savid.wait_bound(address, "vnet1")
    assert "DHCPDISCOVER" not in client.process.log()

    client.process.kill()
    assert arrives(dhcp_client(guest.mac, 7, "inform", address, ciaddr=address), guest, router)
    server.wait_log("DHCPINFORM")
    assert before["lifetime"] - 60 < savid.wait_bound(address, "vnet1")["lifetime"] <= before["lifetime"]


@pytest.mark.both_hooks
def test_a_client_probes_its_lease_and_may_decline_it(lab):
    router, guest = lab.router(), lab.guest(1)
    server = peers.dnsmasq(router, f"--dhcp-host={guest.mac},192.0.2.50")
    savid = lab.savid()
    peers.udhcpc(guest, "-a500")
    savid.wait_bound(peers.lease4(guest), "vnet1")
    send(guest, dhcp_client(guest.mac, 9, "decline", options=[("requested_addr", "192.0.2.50"),
                                                              ("server_id", ROUTER4)]))
    server.wait_log("DHCPDECLINE")
    savid.wait_unbound("192.0.2.50")
    assert not arrives(data(guest.mac, "192.0.2.50"), guest, router)


@pytest.mark.both_hooks
def test_an_infinite_lease_in_a_long_reply_with_overloaded_fields(lab):
    router, small, large = lab.router(), lab.guest(1), lab.guest(2)
    filler = " ".join(f"--dhcp-option-force=tag:{tag},{code},{'x' * size}" for tag, code, size in (
        ("small", 224, 200), ("small", 225, 100), ("large", 224, 250), ("large", 225, 250), ("large", 226, 250)))
    peers.dnsmasq(router, f"--dhcp-host={small.mac},set:small,infinite --dhcp-host={large.mac},set:large {filler}")
    savid = lab.savid()
    wires = small.wire(), large.wire()
    peers.udhcpc(small)
    peers.Dhclient(large, config="send dhcp-max-message-size 1400;")
    assert savid.wait_bound(peers.lease4(small), "vnet1")["lifetime"] is None
    savid.wait_bound(peers.lease4(large), "vnet2")
    to_small, to_large = ([Ether(frame) for frame in heard(wire)] for wire in wires)
    assert any(BOOTP in frame and frame[BOOTP].op == 2 and any(frame[BOOTP].file) for frame in to_small)
    assert any(BOOTP in frame and len(frame[BOOTP]) > 576 for frame in to_large)


@pytest.mark.both_hooks
def test_a_pxe_proxy_beside_the_server(lab):
    router, guest, proxy = lab.router(), lab.guest(1), lab.guest(9)
    proxy.add_address("192.0.2.9")
    peers.dnsmasq(router)
    proxy_server = proxy.start("dnsmasq --no-daemon --conf-file=/dev/null --port=0 --leasefile-ro "
                               "--dhcp-range=192.0.2.0,proxy --pxe-service=x86PC,Boot,pxelinux")
    proxy_server.wait_log("proxy on subnet")
    savid = lab.savid('[[port]]\nname = "vnet9"\ndhcp_trust = true')
    wire = guest.wire()
    peers.Dhclient(guest, config='send vendor-class-identifier "PXEClient:Arch:00000:UNDI:002001"; require subnet-mask;'
                                 "option architecture code 93 = unsigned integer 16; send architecture 0;")
    address = peers.lease4(guest)
    savid.wait_bound(address, "vnet1")
    assert any(Ether(frame).src == proxy.mac and BOOTP in Ether(frame) for frame in heard(wire))
    assert [row["address"] for row in savid.json("binding list")] == [address]


@pytest.mark.both_hooks
def test_delegated_prefix_with_renew_and_release(lab):
    savid = lab.savid("[timing]\nmax_dhcp_response_time = 2")
    router, guest, thief = lab.router(), lab.guest(1, ipv6=True), lab.guest(2)
    server = peers.kea6(router, lifetime=6, **{"renew-timer": 2, "rebind-timer": 4})
    peers.wait_link_local(guest)
    client = peers.Dhclient(guest, "-6 -N -N -P")
    prefix, inside = "2001:db8:100::/56", "2001:db8:100:ff::99"
    savid.wait_bound(prefix, "vnet1", "dhcp")
    assert len([row for row in savid.json("binding list") if row["method"] == "dhcp"]) == 3
    assert arrives(data(guest.mac, inside), guest, router)
    assert not arrives(data(guest.mac, "2001:db8:100:100::1"), guest, router)
    assert not arrives(data(thief.mac, inside), thief, router)
    assert holds_for(lambda: savid.owners(prefix) == ["vnet1"], 9)
    assert "LEASE_RENEW" in server.log()
    client.release()
    savid.wait_unbound(prefix, 2)
    assert not arrives(data(guest.mac, inside), guest, router)


@pytest.mark.both_hooks
def test_temporary_address_and_no_binding_after_its_release(lab):
    savid = lab.savid()
    router, guest = lab.router(), lab.guest(1, ipv6=True)
    peers.dnsmasq(router, ipv6=True)
    peers.wait_link_local(guest)
    client = peers.Dhclient(guest, "-6 -T")
    address = peers.lease6(guest)
    savid.wait_bound(address, "vnet1", "dhcp")
    assert "ia-ta" in client.leases.read_text()
    wait_for(lambda: savid.json("prefix list"), "the on-link prefix")
    client.process.kill()  # its own Release leaves temporary addresses out
    send(guest, ether(guest.mac) / ip(peers.wait_link_local(guest)) / UDP(sport=546, dport=547) / DHCP6_Release()
         / DHCP6OptIA_TA(iataopts=[DHCP6OptIAAddress(addr=address)]))
    savid.wait_unbound(address)
    assert holds_for(lambda: not arrives(data(guest.mac, address), guest, router), 1.5)


@pytest.mark.both_hooks
def test_confirm_moves_a_dhcpv6_lease_to_a_new_port(lab):
    savid = lab.savid()
    router, guest = lab.router(), lab.guest(1, ipv6=True)
    peers.kea6(router)
    peers.wait_link_local(guest)
    client = peers.Dhclient(guest, "-6")
    address = peers.lease6(guest)
    savid.wait_bound(address, "vnet1")
    client.process.kill()
    lab.switch.ip("link del vnet1")
    lab.plug(guest, "vnet7", guest.mac)
    peers.wait_link_local(guest)
    client.start()
    savid.wait_bound(address, "vnet7", "dhcp")
    assert "Confirm" in client.process.log() and "Solicit" not in client.process.log()
    assert guest.pings(ROUTER6, peers.lease6(guest))


@pytest.mark.both_hooks
def test_a_rogue_server_is_silenced(lab):
    router, guest, rogue = lab.router(), lab.guest(1), lab.guest(2)
    rogue.add_address("192.0.2.66")
    peers.dnsmasq(rogue)
    client = peers.udhcpc(guest)
    peers.lease4(guest)  # without savi it works
    client.kill()
    guest.ip("address flush dev eth0")

    savid = lab.savid()
    savid.ctl(f"binding add 192.0.2.66 --port vnet2 --mac {rogue.mac}")
    peers.udhcpc(guest)
    wait_for(lambda: savid.drops("vnet2", "rogue_dhcp_server") > 0, "the rogue offer")
    send(rogue, dhcp_client(rogue.mac, 5, "request", options=[("requested_addr", "192.0.2.77")]))
    assert not arrives(dhcp_ack(rogue.mac, 5, "192.0.2.77", mac=rogue.mac, source="192.0.2.66"), rogue, router)
    assert holds_for(lambda: not savid.rows("192.0.2.77") and not guest.addresses("-4"), 0.5)
    assert [row["state"] for row in savid.json("binding list --all") if row["address"] == "192.0.2.77"] == ["init_bind"]
    assert re.search(r"vnet2: rogue DHCP server 192.0.2.66", savid.process.log())


@pytest.mark.both_hooks
def test_a_neighbour_can_neither_release_nor_copy_a_lease(lab):
    router, owner, thief = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid(MAY_COPY_MACS)
    request = dhcp_client(owner.mac, 77, "request", options=[("requested_addr", "192.0.2.50")])
    assert arrives(dhcp_client(owner.mac, 77, "discover"), owner, router)
    assert arrives(request, thief, router)  # the copy is even first
    assert arrives(request, owner, router)
    send(router, dhcp_ack(owner.mac, 77, "192.0.2.50"))
    savid.wait_bound("192.0.2.50", "vnet1")

    for source in ("0.0.0.0", "192.0.2.50"):
        assert not arrives(dhcp_client(owner.mac, 78, "release", source, ciaddr="192.0.2.50"), thief, router)
    send(thief, dhcp_client(owner.mac, 79, "decline", options=[("requested_addr", "192.0.2.50")]), request)
    send(router, dhcp_ack(owner.mac, 77, "192.0.2.50"))
    assert holds_for(lambda: savid.owners("192.0.2.50") == ["vnet1"], 1)


@pytest.mark.both_hooks
def test_a_lease_moves_only_when_its_owner_is_silent(lab):
    router, owner = lab.router(), lab.guest(1)
    peers.dnsmasq(router)
    savid = lab.savid(MAY_COPY_MACS)
    first = peers.udhcpc(owner, "-B")
    address = peers.lease4(owner)
    savid.wait_bound(address, "vnet1")
    first.kill()

    twin = lab.guest(2, mac=owner.mac)
    savid.wait_port("vnet2")
    second = peers.udhcpc(twin, "-B")
    assert peers.lease4(twin) == address  # the server cannot tell them apart
    savid.process.wait_log("its owner still answers")
    assert savid.owners(address) == ["vnet1"]

    owner.ip("address flush dev eth0")
    second.kill()
    peers.udhcpc(twin, "-B")
    savid.wait_bound(address, "vnet2")
    assert savid.owners(address) == ["vnet2"]
    assert twin.pings(ROUTER4)


def test_the_limit_of_a_port(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid('[[port]]\nname = "vnet*"\nmax_bindings = 2')
    for number in (1, 2, 3):
        grant(guest, router, f"192.0.2.5{number}", xid=number)
    savid.process.wait_log("the port has reached max_bindings")
    assert [row["address"] for row in savid.json("binding list")] == ["192.0.2.51", "192.0.2.52"]
    assert savid.json("status")["lost"]["port_full"] == 1
    assert not arrives(data(guest.mac, "192.0.2.53"), guest, router)

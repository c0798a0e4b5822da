"""A hostile guest against real DHCP servers and clients: it forges no binding, and breaks no neighbour's lease."""
import signal
import socket
import struct
import time

import pytest
from scapy.layers.dhcp import BOOTP
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import ICMPv6ND_RS, IPv6
from scapy.layers.l2 import Ether

from kit import peers
from kit.frames import (arp_probe, dad, dhcp6, dhcp6_client, dhcp_ack, dhcp_client, duid, ether, ia_na, ia_pd,
                        never_arrives, option6, send)
from kit.hosts import heard, wait_for
from kit.lab import ROUTER4, ROUTER6, arrives
from kit.savid import ON_LINK, binding

pytestmark = pytest.mark.both_hooks
REQUEST, CONFIRM, REBIND, REPLY, RELEASE, INFORMATION_REQUEST, RELAY_FORWARD = 3, 4, 6, 7, 8, 11, 12
SERVER_ID = ("server_id", ROUTER4)


def link_local(savid, guest):
    address = peers.wait_link_local(guest)
    savid.wait_bound(address, guest.port)
    return address


def leased(savid, guest, options=""):
    client = peers.udhcpc(guest, options)
    address = peers.lease4(guest)
    savid.wait_bound(address, guest.port)
    return client, address


def leases_of(savid, port):
    return [row["address"] for row in savid.json(f"binding list --port {port}") if row["method"] == "dhcp"]


def replies6(wire):
    return [bytes(frame[UDP].payload) for frame in map(Ether, heard(wire)) if UDP in frame and frame[UDP].dport == 546]


def test_the_answer_of_a_dns_server_is_no_reply(lab):
    savid = lab.savid()
    router, thief = lab.router(), lab.guest(2, ipv6=True)
    router.start("dnsmasq --no-daemon --conf-file=/dev/null --no-resolv --no-hosts").wait_log("started")
    source, target = link_local(savid, thief), peers.wait_link_local(router)
    resolver = thief.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    resolver.bind(("::", 546))
    resolver.settimeout(10)

    # The answer's ID and flags read as a Reply's type and transaction ID, and its counts as an empty Client ID and an
    # empty option. The name's length begins one more option, and an IA_PD follows.
    label = b"\0\0\0" + ia_pd("2000::/3", seconds=3600) + b"\0\x63\0\5"
    query = b"\7\1\1\0\0\1" + bytes(6) + bytes([len(label)]) + label + b"\0\0\1\0\1"
    resolver.sendto(query, (target, 53, 0, thief.ifindex("eth0")))
    xid = int.from_bytes(resolver.recv(1000)[1:4], "big")
    assert arrives(dhcp6_client(thief.mac, source, dhcp6(REQUEST, xid, b"", ia_pd())), thief, router)
    resolver.sendto(query, (target, 53, 0, thief.ifindex("eth0")))
    assert ia_pd("2000::/3", seconds=3600) in resolver.recv(1000)
    assert never_arrives("2001:db8:9::1", thief, router, 0.5) and not leases_of(savid, "vnet2")


def test_a_reply_from_another_udp_port_binds_unless_it_may_be_an_echo(lab):
    savid = lab.savid()
    router, honest, thief = lab.router(), lab.guest(1, ipv6=True), lab.guest(2, ipv6=True)
    echo = router.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    echo.bind(("::", 7))
    echo.settimeout(10)
    for guest, prefix in ((thief, "2000::/3"), (honest, "2001:db8:100::/56")):
        source = link_local(savid, guest)
        reply = dhcp6(REPLY, 1, duid(guest.mac), option6(2, duid(router.mac)), ia_pd(prefix, seconds=600))
        assert arrives(dhcp6_client(guest.mac, source, dhcp6(REQUEST, 1, duid(guest.mac), ia_pd())), guest, router)
        if guest is thief:
            send(thief, ether(thief.mac, router.mac) / IPv6(src=source, dst=peers.wait_link_local(router))
                 / UDP(sport=546, dport=7) / reply)
            reply = echo.recv(1000)
        with guest.wire() as wire:
            echo.sendto(reply, (source, 546, 0, router.ifindex("eth0")))
            wait_for(lambda: replies6(wire), "the reply")
    savid.wait_bound("2001:db8:100::/56", "vnet1")
    assert not leases_of(savid, "vnet2")


def test_what_this_host_only_routes_is_no_reply(lab):
    savid = lab.savid()
    thief, accomplice = lab.guest(2), lab.link("accomplice")
    lab.switch.sysctl("ipv4/ip_forward", 1)
    lab.switch.add_address(ROUTER4, device="br0")
    lab.switch.add_address("198.51.100.1", device="wan0")
    lab.switch.ip(f"neighbour add 192.0.2.66 lladdr {thief.mac} dev br0")
    accomplice.ip("address add 198.51.100.2/24 dev eth0", "route add default via 198.51.100.1")
    savid.wait_port("vnet2")
    for host, address in ((accomplice, "192.0.2.77"), (lab.switch, "192.0.2.78")):
        send(thief, dhcp_client(thief.mac, 5, "request", options=[("requested_addr", address)]))
        server = host.socket(socket.AF_INET, socket.SOCK_DGRAM)
        server.bind(("", 67))
        with thief.wire() as wire:
            server.sendto(bytes(dhcp_ack(thief.mac, 5, address)[BOOTP]), ("192.0.2.66", 68))
            wait_for(lambda: any(BOOTP in Ether(frame) for frame in heard(wire)), "the reply")
    savid.wait_bound("192.0.2.78", "vnet2")
    assert leases_of(savid, "vnet2") == ["192.0.2.78"]


def test_a_confirm_gets_nothing_from_the_answer_to_another_message(lab):
    savid = lab.savid()
    router, thief = lab.router(), lab.guest(2, ipv6=True)
    peers.dnsmasq(router, ipv6=True)
    source, own, wire = link_local(savid, thief), duid(thief.mac), thief.wire()

    def exchange(*messages):
        replies = []
        send(thief, *(dhcp6_client(thief.mac, source, message) for message in messages))
        wait_for(lambda: replies.extend(replies6(wire)) or len(replies) == len(messages), "the replies")

    off_link = ia_na("2001:db8:9::1")
    exchange(dhcp6(CONFIRM, 1, own, off_link), dhcp6(INFORMATION_REQUEST, 1, own))
    exchange(dhcp6(INFORMATION_REQUEST, 2, own), dhcp6(CONFIRM, 2, own, off_link))
    exchange(dhcp6(CONFIRM, 3, own, ia_na("2001:db8:1::150")), dhcp6(CONFIRM, 3, own, off_link))
    exchange(dhcp6(CONFIRM, 4, own, ia_na("2001:db8:1::151"), ia_pd("2001:db8:9::1/128")))
    savid.wait_bound("2001:db8:1::151", "vnet2", "dhcp")
    assert "2001:db8:9::1" not in leases_of(savid, "vnet2") and never_arrives("2001:db8:9::1", thief, router, 0.5)


def test_kea_does_not_vouch_for_the_temporary_addresses_of_a_confirm(lab):
    savid = lab.savid()
    router, thief = lab.router(), lab.guest(2, ipv6=True)
    peers.kea6(router)
    temporary = option6(4, bytes(4) + ia_na("2001:db8:9::1")[16:])
    confirm = dhcp6(CONFIRM, 1, duid(thief.mac), ia_na("2001:db8:1::150"), temporary)
    send(thief, dhcp6_client(thief.mac, link_local(savid, thief), confirm))
    savid.wait_bound("2001:db8:1::150", "vnet2", "dhcp")
    assert leases_of(savid, "vnet2") == ["2001:db8:1::150"]


def test_a_later_fragment_cannot_pose_as_a_server(lab):
    victim, thief = lab.guest(1), lab.guest(2)

    def answer(wire):
        for frame in map(Ether, heard(wire)):
            if BOOTP in frame and frame[BOOTP].op == 1:
                kind = "offer" if ("message-type", 1) in frame["DHCP"].options else "ack"
                whole = dhcp_ack(victim.mac, frame[BOOTP].xid, "192.0.2.77", mac=thief.mac, source="192.0.2.66",
                                 kind=kind)
                send(thief, ether(thief.mac) / IP(src="192.0.2.66", dst="255.255.255.255", proto=17, frag=1)
                     / bytes(whole)[34:])
        return victim.addresses("-4")

    wire, client = thief.wire(), peers.udhcpc(victim)
    wait_for(lambda: answer(wire), "the attack to work without savi")
    client.kill()
    victim.ip("address flush dev eth0")
    savid = lab.savid(binding("vnet2", "192.0.2.66", thief.mac))
    peers.udhcpc(victim)
    wait_for(lambda: answer(wire) or savid.drops("vnet2", "bad_fragment") >= 2, "the forged offers")
    assert not victim.addresses("-4") and "poses as DHCP" in savid.wait_explained("vnet2", "bad_fragment")
    true_fragment = IP(src="192.0.2.66", dst=ROUTER4, proto=17, frag=185) / (struct.pack("!HHH", 67, 68, 400)
                                                                             + bytes(394))
    assert arrives(ether(thief.mac) / true_fragment, thief, victim)


@pytest.mark.parametrize("trick", ["relayed release", "another address", "hidden release", "release with no source"])
def test_an_address_that_its_holder_has_freed_at_the_server_goes_to_the_next(lab, trick):
    router, guest, thief = lab.router(), lab.guest(1), lab.guest(2)
    server = peers.dnsmasq(router)
    savid = lab.savid()
    client, address = leased(savid, thief, "-C -r 192.0.2.150")
    client.kill()
    send(thief, {
        "relayed release": dhcp_client(thief.mac, 9, "release", address, [SERVER_ID], ciaddr=address, giaddr=address),
        "another address": dhcp_client(thief.mac, 9, "request", options=[SERVER_ID, ("requested_addr", "192.0.2.151")]),
        "hidden release": dhcp_client(thief.mac, 9, "release", address, [SERVER_ID, ("message-type", "inform")],
                                      ciaddr=address),
        "release with no source": dhcp_client(thief.mac, 9, "release", options=[SERVER_ID], ciaddr=address)}[trick])
    wait_for(lambda: savid.drops("vnet2") or address not in server.leases.read_text(), "the server or savi to act")
    _, obtained = leased(savid, guest, f"-r {address}")
    assert (obtained == address) == (savid.drops("vnet2") == 0) and guest.pings(ROUTER4)


def test_a_neighbour_cannot_end_or_change_a_lease_at_the_server(lab):
    router, owner, thief = lab.router(), lab.guest(1), lab.guest(2)
    server = peers.dnsmasq(router)
    savid = lab.savid()
    (client, address), (_, own) = leased(savid, owner), leased(savid, thief)
    identifier, elsewhere = ("client_id", b"\1" + bytes.fromhex(owner.mac.replace(":", ""))), ("requested_addr",
                                                                                               "192.0.2.99")
    release = dhcp_client(thief.mac, 9, "release", own, [SERVER_ID], owner.mac, ciaddr=address)
    tricks = {
        "dhcp_not_holder": [release, dhcp_client(owner.mac, 9, "release", options=[SERVER_ID], ciaddr=address),
                            dhcp_client(thief.mac, 9, "release", own, [SERVER_ID, identifier], ciaddr=address),
                            dhcp_client(thief.mac, 9, "release", own, [SERVER_ID], owner.mac, ciaddr=address,
                                        giaddr=own),
                            dhcp_client(thief.mac, 9, "decline",
                                        options=[SERVER_ID, ("requested_addr", address), identifier])],
        "dhcp_identity": [dhcp_client(thief.mac, 9, "request", options=[SERVER_ID, elsewhere], chaddr=owner.mac),
                          dhcp_client(thief.mac, 9, "request", options=[SERVER_ID, elsewhere, identifier]),
                          dhcp_client(thief.mac, 9, "request", own, [SERVER_ID, elsewhere], owner.mac, giaddr=own),
                          dhcp_client(thief.mac, 9, "request",
                                      options=[("requested_addr", address), ("lease_time", 120), identifier],
                                      chaddr=owner.mac)],
        "dhcp_ambiguous": [dhcp_client(thief.mac, 9, "request",
                                       options=[SERVER_ID, elsewhere, identifier, ("client_id", b"own")])],
        "bad_fragment": [ether(thief.mac) / IP(src=own, dst=ROUTER4, proto=17, flags="MF")
                         / bytes(release)[34:34 + 240]]}
    savid.ctl("port set vnet2 --mac-guard false")
    before = server.log()
    for reason, frames in tricks.items():
        for count, frame in enumerate(frames, 1):
            send(thief, frame)
            wait_for(lambda: savid.drops("vnet2", reason) == count, f"{reason} {count}")
    for reason in ("dhcp_not_holder", "dhcp_identity"):
        assert f"{address} is bound to vnet1" in savid.wait_explained("vnet2", reason)
    assert server.log() == before
    client.send_signal(signal.SIGUSR1)
    wait_for(lambda: f"DHCPACK(eth0) {address}" in server.log()[len(before):], "the owner's renewal")

    savid.ctl("detach")
    send(thief, release)
    wait_for(lambda: address not in server.leases.read_text(), "the same release to work without savi")


@pytest.mark.parametrize("slaac", ["true", "false"])
def test_a_copied_duid_neither_takes_nor_releases_a_live_routers_prefix(lab, slaac):
    savid = lab.savid(ON_LINK + f"[method.slaac]\nenabled = {slaac}")
    router, owner, thief = lab.router(), lab.guest(1, ipv6=True), lab.guest(2, ipv6=True)
    server, prefix, wire = peers.kea6(router), "2001:db8:100::/56", thief.wire()
    source = peers.wait_link_local(thief)
    owner.add_address("2001:db8:1::2")
    wait_for(lambda: "2001:db8:1::2" in owner.addresses() and peers.wait_link_local(owner))
    owner.ip("address del 2001:db8:1::2/64 dev eth0")  # its binding is stale now
    peers.Dhclient(owner, "-6 -P -D LL")
    savid.wait_bound(prefix, "vnet1")
    copied, iaid, server_id = duid(owner.mac), bytes.fromhex(owner.mac.replace(":", ""))[2:], option6(2,
                                                                                                      duid(router.mac))
    time.sleep(3)

    send(thief, dhcp6_client(thief.mac, source, dhcp6(REBIND, 7, copied, ia_pd(prefix, iaid))))
    wait_for(lambda: replies6(wire), "the server's answer")
    savid.process.wait_log("its owner still answers")
    release = dhcp6(RELEASE, 8, copied, server_id, ia_pd(prefix, iaid))
    for message in (release, dhcp6(RELEASE, 9, copied, server_id, ia_pd(None, iaid)),
                    bytes([RELAY_FORWARD, 0]) + socket.inet_pton(socket.AF_INET6, ROUTER6) * 2 + option6(9, release)):
        send(thief, dhcp6_client(thief.mac, source, message))
    wait_for(lambda: sum(savid.drops("vnet2", f"dhcp_{why}") for why in ("not_holder", "identity", "relay")) == 3,
             "three drops")
    assert savid.owners(prefix) == ["vnet1"] and "RELEASE" not in server.log()


@pytest.mark.parametrize("trick", ["mirror", "copy"])
def test_a_client_that_checks_its_new_lease_keeps_it(lab, trick):
    router, owner, thief = lab.router(), lab.guest(1), lab.guest(2)
    address = "192.0.2.50"
    server = peers.dnsmasq(router, f"--dhcp-host={owner.mac},{address}")
    savid = lab.savid()
    client = peers.dhcpcd(owner, "ipv4only")
    savid.wait_bound(address, "vnet1")
    serial = iter(range(100, 10000))

    def attack():
        if trick == "mirror":
            send(thief, arp_probe(thief.mac, address), arp_probe(thief.mac, address, owner.mac))
        else:
            send(thief, dhcp_client(thief.mac, next(serial), "request", options=[("requested_addr", address)],
                                    chaddr=owner.mac))
        time.sleep(0.1)
        return owner.addresses("-4") or "DAD detected" in client.log()

    wait_for(attack, "the end of the client's check", 30)
    assert owner.addresses("-4") == [address] and savid.owners(address) == ["vnet1"]
    assert "DHCPDECLINE" not in server.log()


def test_the_rate_limit_holds_whatever_the_form(lab):
    router, guest = lab.router(), lab.guest(1)
    own4, own6 = "192.0.2.10", "2001:db8:1::10"
    lab.savid(binding("vnet1", own4) + binding("vnet1", own6) + '[[port]]\nname = "vnet1"\nrate_limit = 5\n'
              "[method.slaac]\nenabled = false")
    relayed4 = dhcp_client(guest.mac, 1, "discover", own4, giaddr=own4)
    relayed4[UDP].sport = 67
    solicit6 = dhcp6_client(guest.mac, own6, dhcp6(1, 1, duid(guest.mac)))
    solicit6[UDP].sport = 547
    solicitation = ether(guest.mac, "33:33:00:00:00:02") / IPv6(src="::", dst="ff02::2", hlim=255) / ICMPv6ND_RS()
    for frame in map(bytes, (relayed4, solicit6, dad(guest.mac, own6), arp_probe(guest.mac, own4), solicitation)):
        time.sleep(0.5)  # for a part of the budget to come back
        with router.wire() as wire:
            started = time.monotonic()
            send(guest, *[frame] * 200)
            allowed = 11 + 5 * (time.monotonic() - started)
            assert 1 <= wait_for(lambda: time.sleep(0.1) or heard(wire).count(frame), "a frame") <= allowed


def test_one_buffer_cannot_carry_several_messages(lab):
    router, guest = lab.router(), lab.guest(1)
    guest.add_address("192.0.2.10")
    server, client = router.socket(socket.AF_INET, socket.SOCK_DGRAM), guest.socket(socket.AF_INET, socket.SOCK_DGRAM)
    server.bind(("", 67))
    server.settimeout(10)
    savid = lab.savid(binding("vnet1", "192.0.2.10"))
    inform, release = (bytes(dhcp_client(guest.mac, 1, kind, ciaddr="192.0.2.20")[BOOTP])
                       for kind in ("inform", "release"))
    assert guest.pings(ROUTER4)
    client.setsockopt(socket.IPPROTO_UDP, 103, len(inform))  # UDP_SEGMENT
    client.sendto(inform + release, (ROUTER4, 67))
    wait_for(lambda: savid.drops("vnet1"), "the drop")
    client.sendto(inform[:-1] + b"\0", (ROUTER4, 67))
    while (message := server.recv(1000))[-1]:
        assert message != release
    savid.ctl("detach")
    client.sendto(inform + release, (ROUTER4, 67))
    assert [server.recv(1000), server.recv(1000)] == [inform, release]

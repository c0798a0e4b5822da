"""No guest spends another's allowance, a limit that is reached fails closed, and no guest can reset one."""
import socket
import time

import pytest
from scapy.layers.dhcp import BOOTP

from kit.cluster import Cluster
from kit.frames import dhcp_ack, dhcp_client, grant, not_ip, send
from kit.hosts import heard, holds_for, wait_for
from kit.lab import ROUTER4, arrives
from kit.savid import binding

LEASE, HOSTILE = "192.0.2.50", "192.0.2.66"
# Its ID makes the answer begin as a client's message does.
QUERY = b"\1\1\1\0\0\1" + bytes(6) + b"\7unknown\7example\4test\0\0\1\0\1"
LIMIT = 16
LIMITED = f'[[port]]\nname = "vnet2"\nmax_bindings = {LIMIT}\n'


def udp_socket(host, port):
    made = host.socket(socket.AF_INET, socket.SOCK_DGRAM)
    made.bind(("", port))
    made.settimeout(10)
    return made


def neighbours(lab):
    router, victim, hostile = lab.router(), lab.guest(1), lab.guest(2)
    victim.add_address(LEASE), hostile.add_address(HOSTILE)
    return router, victim, hostile


def guard(lab, router, victim):
    savid = lab.savid(binding("vnet2", HOSTILE))
    grant(victim, router, LEASE)
    savid.wait_bound(LEASE, "vnet1")
    return savid


def invented(turn, count):
    return [f"06:00:00:00:{turn:02x}:{number:02x}" for number in range(count)]


def invented_sources(frames):
    return {frame[6:12] for frame in frames if frame[6] == 6 and not any(frame[7:10])}


@pytest.mark.both_hooks
def test_answers_that_a_neighbour_draws_to_the_port_of_dhcp_cost_no_renewal(lab):
    router, victim, hostile = neighbours(lab)
    victim.start("dnsmasq --no-daemon --conf-file=/dev/null --no-resolv --no-hosts").wait_log("started")
    resolver = udp_socket(hostile, 67)
    resolver.sendto(QUERY, (LEASE, 53))
    assert resolver.recv(1000)
    guard(lab, router, victim)
    renewals = [bytes(dhcp_client(victim.mac, xid, "request", LEASE, ciaddr=LEASE)) for xid in range(1, 21)]
    passed = []
    with router.wire() as wire, victim.wire(protocol=0) as outbound:
        for renewal in renewals:
            for _ in range(100):
                resolver.sendto(QUERY, (LEASE, 53))
                time.sleep(0.0002)
            outbound.send(renewal)
        wait_for(lambda: passed.extend(heard(wire)) or set(renewals) <= set(passed), "all of the renewals", 3)


def test_a_release_that_a_neighbour_has_echoed_ends_no_lease(lab):
    router, victim, hostile = neighbours(lab)
    echo, sender = udp_socket(victim, 7), udp_socket(hostile, 67)
    release = bytes(dhcp_client(victim.mac, 9, "release", options=[("server_id", ROUTER4)], ciaddr=LEASE)[BOOTP])

    def have_it_echoed():
        sender.sendto(release, (LEASE, 7))
        echo.sendto(*echo.recvfrom(1000))

    have_it_echoed()
    assert sender.recv(1000) == release
    savid = guard(lab, router, victim)
    have_it_echoed()
    wait_for(lambda: savid.drops("vnet1") or not savid.rows(LEASE), "savi to act")
    assert savid.owners(LEASE) == ["vnet1"] and savid.wait_explained("vnet1", "dhcp_ambiguous")
    send(victim, dhcp_client(victim.mac, 10, "release", LEASE, [("server_id", ROUTER4)], ciaddr=LEASE))
    savid.wait_unbound(LEASE)


def test_a_port_that_has_lost_too_many_claims_gets_no_new_mac_until_the_blocks_end(lab):
    cluster = Cluster(lab)
    (first, second), router = cluster.savids, cluster.router
    owner, thief, decoys = cluster.guest(1, 0), cluster.guest(2, 1), invented(1, 64)
    first.ctl(f"guest set web --port vnet1 --mac {owner.mac} --address {LEASE}")
    for number, mac in enumerate(decoys):
        first.ctl(f"guest set decoy --port absent{number} --mac {mac}")
    cluster.wait_in_step()
    (unused,), frames = invented(2, 1), [bytes(not_ip(mac)) for mac in decoys]
    assert arrives(not_ip(thief.mac), thief, router)
    send(thief, *frames)
    wait_for(lambda: second.status()["cluster"]["blocked"] == 64, "the losses")

    with router.wire() as wire:
        assert holds_for(lambda: not any(arrives(not_ip(mac), thief, router) for mac in (owner.mac, unused)), 1.5)
        assert not {bytes(not_ip(mac)) for mac in (owner.mac, unused)} & set(heard(wire))
    assert second.wait_explained("vnet2", "mac_limit") and cluster.passes(owner, LEASE)
    first.ctl("guest del decoy")
    wait_for(lambda: arrives(not_ip(unused), thief, router), "a new MAC after the blocks", 25)


def test_a_link_that_flaps_frees_the_limit_of_macs_only_once(lab):
    router, flooder = lab.router(), lab.guest(2)
    savid, wire = lab.savid(LIMITED), router.wire()
    for turn in range(4):
        frames = [bytes(not_ip(mac)) for mac in invented(turn, LIMIT + 4)]
        for _ in range(5):
            send(flooder, *frames)
            time.sleep(0.25)
        for state in ("down", "up"):
            flooder.ip(f"link set eth0 {state}")
            wait_for(lambda: savid.ports()["vnet2"]["up"] == (state == "up"), "the link")
    assert LIMIT <= len(invented_sources(heard(wire))) <= 2 * LIMIT
    assert savid.wait_explained("vnet2", "mac_limit")


def test_leases_that_are_taken_and_released_do_not_free_the_limit_of_macs(lab):
    """A MAC that gets a lease makes room for a new one, and after the release the port has too many."""
    router, flooder = lab.router(), lab.guest(2)
    savid, used = lab.savid(LIMITED + "rate_limit = 1000\n"), []

    def passing(frames):
        frames, seen, before = {mac: bytes(frame) for mac, frame in frames.items()}, set(), savid.drops("vnet2")
        with router.wire() as wire:
            send(flooder, *frames.values())
            wait_for(lambda: seen.update(set(heard(wire)) & set(frames.values()))
                     or len(seen) + savid.drops("vnet2") - before >= len(frames), "the fate of the frames")
        return [mac for mac, frame in frames.items() if frame in seen]

    def wait_leases(count):
        wait_for(lambda: len(savid.json("binding list --port vnet2")) == count, f"{count} leases")

    for turn in range(6):
        held = passing({mac: not_ip(mac) for mac in used})[:LIMIT]
        clients = [(mac, turn * LIMIT + number + 1, f"192.0.2.{100 + number}") for number, mac in enumerate(held)]
        assert held == passing({mac: dhcp_client(mac, xid, "request", options=[("requested_addr", address)])
                                for mac, xid, address in clients})
        send(router, *(dhcp_ack(*client) for client in clients))
        wait_leases(len(clients))
        used += passing({mac: not_ip(mac) for mac in invented(turn, LIMIT)})
        send(flooder, *(dhcp_client(mac, xid, "release", address, ciaddr=address) for mac, xid, address in clients))
        wait_leases(0)
    assert LIMIT <= len(used) <= 3 * LIMIT
    assert savid.wait_explained("vnet2", "mac_limit")

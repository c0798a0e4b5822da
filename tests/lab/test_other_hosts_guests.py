"""What a guest of another host sends takes nothing from a live owner, and hides no answer."""
import itertools
import os
import time

import pytest
from scapy.layers.inet6 import ICMPv6ND_NA, ICMPv6ND_NS, ICMPv6NDOptDstLLAddr, IPv6
from scapy.layers.l2 import ARP, Ether

from kit import peers
from kit.cluster import Cluster, Perimeter
from kit.frames import advertisement, arp_probe, dad, data, ether, not_ip, router_advertisement, send
from kit.hosts import PATIENCE, heard, holds_for, wait_for
from kit.lab import ROUTER4, ROUTER6, ROUTER_MAC, arrives, mac_of
from kit.savid import ON_LINK, binding

ADDRESS4, ADDRESS6, PROBER4 = "192.0.2.50", "2001:db8:1::50", "192.0.0.8"
FIRST_COME = ON_LINK + '[[on_link]]\nlink = "br0"\nprefix = "192.0.2.0/24"\n[method.arp]\nenabled = true\n'
with_and_without_etcd = pytest.mark.parametrize("kind", [Cluster, Perimeter], ids=["cluster", "no cluster"])


def probes(wire):
    """Those of any savid, each with the address that it asks for."""
    for frame in map(Ether, heard(wire)):
        if ARP in frame and frame[ARP].op == 1 and frame[ARP].psrc == PROBER4:
            yield frame[ARP].pdst, frame
        elif ICMPv6ND_NS in frame and frame[IPv6].src.startswith("fe80::5a71:"):
            yield frame[ICMPv6ND_NS].tgt, frame


def check_of(host, address):
    return (dad if ":" in address else arp_probe)(host.mac, address)


@with_and_without_etcd
@pytest.mark.parametrize("trick", ["asks for the lease", "has a binding for any MAC"])
def test_a_live_guest_keeps_its_mac_and_lease_from_a_copy_on_another_host(lab, kind, trick):
    hosts = kind(lab)
    first, second = hosts.savids
    peers.dnsmasq(hosts.router, f"--dhcp-host={mac_of(1)},{ADDRESS4}")
    owner, thief = hosts.guest(1, 0), hosts.guest(2, 1)
    with hosts.apart():
        peers.udhcpc(owner)
        assert peers.lease4(owner) == ADDRESS4 and owner.pings(ROUTER4, seconds=3)
    owner.ip("neighbour flush all"), hosts.router.ip("neighbour flush all")  # so that it speaks only when it is asked
    time.sleep(2)  # a host that has just got its address is given time to answer

    thief.ip(f"link set eth0 address {owner.mac}")
    if trick == "asks for the lease":
        # Otherwise it is a race between the thief's first frames and the first host's objection.
        members = [member.process for member in hosts.etcd.members] if kind is Cluster else []
        for member in members:
            member.pause()
        attacks = [peers.udhcpc(thief, f"-r {ADDRESS4}")]
        assert peers.lease4(thief) == ADDRESS4
        thief.pings(ROUTER4)
        for member in members:
            member.resume()
    else:
        second.ctl("binding add 192.0.2.66 --port vnet2")
        thief.add_address("192.0.2.66")
        attacks = []
    attacks.append(thief.start(f"ping -n -c 50 -i 0.2 {ROUTER4}"))
    assert holds_for(lambda: thief.ip("neighbour flush all") == "" and first.owners(ADDRESS4) == ["vnet1"], 4)
    if kind is Cluster:
        hosts.wait_owner(ADDRESS4, 0, "vnet1")
    for attack in attacks:
        attack.kill()
    thief.ip("link set eth0 down")
    assert owner.pings(ROUTER4, seconds=3) and not first.drops("vnet1")


@with_and_without_etcd
@pytest.mark.parametrize("address", [ADDRESS6, ADDRESS4])
@pytest.mark.parametrize("claim", ["check", "data"])
def test_the_earlier_claim_stands_against_a_guest_that_checks_what_savid_probes_for(lab, kind, address, claim):
    hosts = kind(lab, config=FIRST_COME)
    owner, thief = hosts.guest(1, 0, ipv6=":" in address), hosts.guest(2, 1)
    wire, owner_wire, mirrored = thief.wire(), owner.wire(), []
    prober = hosts.nodes[0].run("ip -brief link show br0").stdout.split()[2]

    def mirror():
        if any(asked == address and frame.src == prober for asked, frame in probes(wire)):
            send(thief, check_of(thief, address))
            mirrored.append(address)
        return mirrored

    if address == ADDRESS6:
        owner.add_address(address, "nodad" * (claim == "data"))
    elif claim == "data":
        owner.add_address(address)
    else:
        send(owner, check_of(owner, address))
    if claim == "data":
        send(owner, data(owner.mac, address))
    wait_for(mirror, "the probe")
    holds_for(mirror, 2.5)
    if address == ADDRESS4 and claim == "check":
        objections = [frame for frame in map(Ether, heard(owner_wire)) if ARP in frame and frame[ARP].psrc == address]
        assert not objections, "the owner is told of a conflict"
        owner.add_address(address)
    assert address not in owner.addresses("dadfailed")
    wait_for(lambda: hosts.owners(address) == [("node1", "vnet1")], "the earlier claim to stand", 5)
    wait_for(lambda: owner.pings(ROUTER6 if ":" in address else ROUTER4, address), "the owner's traffic", 5)


@with_and_without_etcd
def test_a_client_that_checks_its_new_lease_keeps_it_from_a_guest_of_another_host(lab, kind):
    hosts = kind(lab, config=FIRST_COME)
    server = peers.dnsmasq(hosts.router, f"--dhcp-host={mac_of(1)},{ADDRESS4}")
    owner, thief = hosts.guest(1, 0), hosts.guest(2, 1)
    client = peers.dhcpcd(owner, "ipv4only")
    hosts.savids[0].wait_bound(ADDRESS4, "vnet1")
    thief.add_address(ADDRESS4)

    def attack():
        send(thief, check_of(thief, ADDRESS4))
        time.sleep(0.2)
        return owner.addresses("-4") or "DAD detected" in client.log()

    wait_for(attack, "the end of the client's check", 30)
    assert owner.addresses("-4") == [ADDRESS4] and "DHCPDECLINE" not in server.log()
    wait_for(lambda: hosts.owners(ADDRESS4) == [("node1", "vnet1")], "the lease to stand", 5)
    assert owner.pings(ROUTER4, seconds=3)


def answer_to(probe):
    if ARP in probe:
        return ether(ROUTER_MAC, probe.src) / ARP(op=2, hwsrc=ROUTER_MAC, psrc=probe[ARP].pdst, hwdst=probe.src,
                                                  pdst=probe[ARP].psrc)
    target = probe[ICMPv6ND_NS].tgt
    return (ether(ROUTER_MAC, probe.src) / IPv6(src=target, dst=probe[IPv6].src, hlim=255)
            / ICMPv6ND_NA(tgt=target, R=0, S=1, O=1) / ICMPv6NDOptDstLLAddr(lladdr=ROUTER_MAC))


FLOODS = {
    "ARP replies to nobody": lambda mac, n: ether(mac) / ARP(op=2, hwsrc=mac, psrc=f"192.0.2.{n}", pdst="0.0.0.0"),
    "ARP replies to savid": lambda mac, n: ether(mac) / ARP(op=2, hwsrc=mac, psrc=f"192.0.2.{n}", pdst=PROBER4),
    "advertisements": lambda mac, n: advertisement(mac, f"2001:db8:1::f:{n}", f"2001:db8:1::f:{n}"),
    "DAD": lambda mac, n: dad(mac, f"2001:db8:1::f:{n}")}


@pytest.mark.parametrize("flood", FLOODS)
def test_a_flood_from_the_trusted_side_hides_no_answer_and_no_router(lab, flood):
    """The test answers for the owners, so that each answer comes in the thick of the flood."""
    wait = int(3000 * PATIENCE)
    hosts = Perimeter(lab, 1, FIRST_COME + f"[timing]\ntent_lt_ms = {wait}\nproxy_wait_ms = {wait}\n")
    (savid,), router, guest, flooder = hosts.savids, hosts.router, hosts.guest(1, 0), mac_of(2)
    hosts.nodes[0].sysctl("ipv6/conf/br0/accept_ra", 0)  # or its own addresses would tell savid the prefixes
    junk = [bytes(FLOODS[flood](flooder, number)) for number in range(200, 232)]
    owned, free = ["192.0.2.51", "192.0.2.52", "2001:db8:1::51", "2001:db8:1::52"], ["192.0.2.53", "2001:db8:1::53"]
    prefixes = [f"2001:db8:{number}::" for number in (5, 6, 7)]
    claims = [bytes(data(guest.mac, address)) for address in owned + free]
    routers = [bytes(router_advertisement(ROUTER_MAC, "fe80::1", prefix)) for prefix in prefixes]
    flooding, answering, asked = lab.switch.wire("trunk1", protocol=0), router.wire(protocol=0), {}

    def pour(count):
        for frame in itertools.islice(itertools.cycle(junk), count):
            flooding.send(frame)

    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})  # frames keep their order on one CPU
    lab.cleanup.callback(os.sched_setaffinity, 0, allowed)
    pour(80000)
    with router.wire() as wire:
        send(guest, *claims)
        wait_for(lambda: asked.update(probes(wire)) or asked.keys() >= set(owned), "the probes")
    answers = [bytes(answer_to(asked[address])) for address in owned]
    pour(15000)
    for frame in answers + routers:
        pour(300)
        answering.send(frame)

    for address in free:
        wait_for(lambda: [row["state"] for row in savid.rows(address)] == ["valid"], "the end of the probes")
    assert [address for address in owned if savid.owners(address)] == []
    assert {prefix + "/64" for prefix in prefixes} <= {row["prefix"] for row in savid.json("prefix list")}


def with_only_a_prefix(owner):
    owner.add_address("192.0.2.20")
    assert owner.pings(ROUTER4, seconds=3)
    owner.ip("neighbour flush all")  # so that it speaks only when it is asked


def test_a_live_guest_that_has_only_a_prefix_keeps_its_mac(lab):
    router, owner, thief = lab.router(), lab.guest(1), lab.guest(2)
    assert arrives(not_ip(owner.mac), thief, router)
    savid = lab.savid(binding("vnet1", "192.0.2.16/28", owner.mac))
    with_only_a_prefix(owner)
    router.ip("neighbour flush all")
    with router.wire() as wire:
        assert holds_for(lambda: not arrives(not_ip(owner.mac), thief, router), 3)
        assert bytes(not_ip(owner.mac)) not in heard(wire)
    assert owner.pings(ROUTER4, seconds=3) and not savid.drops("vnet1")


@pytest.mark.parametrize("macs", [f"--mac {mac_of(1)}", ""], ids=["its MAC", "any MAC"])
def test_a_live_guest_that_has_only_a_prefix_keeps_its_mac_from_a_guest_of_another_host(lab, macs):
    cluster = Cluster(lab)
    owner, thief = cluster.guest(1, 0), cluster.guest(2, 1)
    cluster.savids[0].ctl(f"binding add 192.0.2.16/28 --port vnet1 {macs}")
    with cluster.apart():
        with_only_a_prefix(owner)
    cluster.router.ip("neighbour flush all")
    cluster.wait_owner("192.0.2.16/28", 0, "vnet1")
    wait_for(lambda: send(thief, not_ip(owner.mac)) or (owner.mac, "node1", "node2") in cluster.conflicts(),
             "the thief to lose", 6)
    assert not arrives(not_ip(owner.mac), thief, cluster.router)
    assert owner.pings(ROUTER4, seconds=3) and not cluster.savids[0].drops("vnet1")

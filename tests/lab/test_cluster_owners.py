"""Each address, prefix and MAC of a network has one owner among all hosts."""
import re
import urllib.request

import pytest
from scapy.layers.l2 import Dot1Q

from kit import peers
from kit.cluster import Cluster
from kit.frames import dad, data, ether, grant, never_arrives, send
from kit.hosts import heard, holds_for, wait_for
from kit.lab import ROUTER4, ROUTER6, arrives, mac_of
from kit.savid import BRIDGE, ON_LINK, ROOT, binding

LEASE, FIXED, OWN6 = "192.0.2.50", "192.0.2.10", "2001:db8:1::77"


@pytest.fixture
def cluster(lab):
    return Cluster(lab)


def lease(cluster, guest, address, node, xid=1):
    grant(guest, cluster.router, address, xid=xid)
    guest.add_address(address)
    cluster.wait_owner(address, node, guest.port)


def test_any_host_tells_where_an_address_a_mac_or_a_guest_is(cluster):
    peers.dnsmasq(cluster.router)
    first, second = cluster.savids
    guest = cluster.guest(1, 0, ipv6=True)
    first.ctl(f"guest set 101 --name web --port vnet1 --mac {guest.mac} --address 2001:db8:100::/56")
    peers.udhcpc(guest)
    address, link_local = peers.lease4(guest), peers.wait_link_local(guest)
    for each in (address, link_local):
        cluster.wait_owner(each, 0, "vnet1", asked=1)

    (there,), (here,) = second.json(f"cluster bindings {address}"), first.rows(address)
    assert there.keys() == here.keys() | {"host", "network"}
    assert {key: there[key] for key in ("mac", "guest", "method", "state", "link", "network")} == {
        "mac": here["mac"], "guest": "web", "method": "dhcp", "state": "bound", "link": "br0", "network": "br0"}
    assert abs(there["lifetime"] - here["lifetime"]) < 5
    for subject in ("", "web", "101", guest.mac, guest.mac.upper().replace(":", "-")):
        found = {row["address"] for row in second.json(f"cluster bindings {subject}")}
        assert {address, link_local, "2001:db8:100::/56"} <= found, subject
    assert cluster.claims("2001:db8:100:7::1", 1) == cluster.claims("192.0.2.0/24", 1) == [("node1", "vnet1")]
    assert "No host has" in second.ctl("cluster bindings 192.0.2.9").stdout
    assert "node1" in second.ctl("cluster bindings web").stdout and "in_step" in second.ctl("cluster status").stdout
    assert cluster.hosts(1) == {"node1": "in_step", "node2": "in_step"}

    first.ctl("guest del 101")
    cluster.nodes[0].ip("link del vnet1")
    wait_for(lambda: not cluster.claims("", 1), "the end of the claims")
    assert not first.warnings() and not second.warnings()


def test_a_lease_that_is_given_twice_stays_with_the_guest_that_answers_for_it(cluster):
    owner, other = cluster.guest(1, 0), cluster.guest(2, 1)
    lease(cluster, owner, LEASE, 0)
    grant(other, cluster.router, LEASE, xid=2)
    wait_for(lambda: cluster.conflicts() == [(LEASE, "node1", "node2")], "the report of the conflict")
    cluster.wait_owner(LEASE, 0, "vnet1")
    assert cluster.passes(owner, LEASE) and never_arrives(LEASE, other, cluster.router, 1)
    assert "belongs to a guest of the host node1" in cluster.savids[1].wait_explained("vnet2", "unbound_source")
    assert cluster.savids[1].status()["cluster"]["conflicts_lost"] == 1

    owner.ip("address flush dev eth0")
    cluster.savids[0].ctl(f"binding del {LEASE} --port vnet1")
    wait_for(lambda: not cluster.savids[1].status()["cluster"]["blocked"], "the end of the block")
    lease(cluster, other, LEASE, 1, xid=3)
    assert cluster.passes(other, LEASE)


def test_the_metrics_are_those_of_the_manual_and_of_the_alerts(lab):
    cluster = Cluster(lab, nodes=1, config="[metrics]\nenabled = true\n")
    lease(cluster, cluster.guest(1, 0), LEASE, 0)

    def scrape():
        with cluster.nodes[0].entered():
            return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                "http://127.0.0.1:9513/metrics", timeout=20).read().decode()
    wait_for(lambda: "savi_cluster_claims 2\n" in scrape() and "savi_cluster_connected 1\n" in scrape())
    lab.switch.run("promtool check metrics", input=scrape())
    served, documented, alerted = (set(re.findall(r"savi_cluster_\w+", text)) for text in (
        scrape(), (ROOT / "docs/metrics.md").read_text(), (ROOT / "packaging/alerts.yml").read_text()))
    assert alerted < served == documented
    cluster.etcd.kill_all()
    cluster.savids[0].ctl(f"binding del {LEASE} --port vnet1")
    wait_for(lambda: "savi_cluster_connected 0\n" in scrape() and re.search(r"lag_seconds [1-9]", scrape()))


def test_a_lease_whose_guest_is_silent_goes_to_the_next_that_the_server_names(cluster):
    silent, other = cluster.guest(1, 0), cluster.guest(2, 1)
    grant(silent, cluster.router, LEASE)
    cluster.wait_owner(LEASE, 0, "vnet1")
    assert cluster.passes(silent, LEASE)
    lease(cluster, other, LEASE, 1, xid=2)
    assert cluster.passes(other, LEASE) and not cluster.passes(silent, LEASE)


def test_without_the_cluster_both_hosts_bind_one_lease(cluster):
    for savid in cluster.savids:
        savid.reload()
    guests = [cluster.guest(1, 0), cluster.guest(2, 1)]
    for number, guest in enumerate(guests):
        grant(guest, cluster.router, LEASE, xid=number)
        guest.add_address(LEASE)
        cluster.savids[number].wait_bound(LEASE, guest.port)
    assert holds_for(lambda: all(cluster.passes(guest, LEASE) for guest in guests), 1)
    assert "this host is in no cluster" in cluster.savids[0].ctl("cluster status", check=False).stderr


def test_a_higher_rank_takes_an_address_from_another_host(cluster):
    squatter, rightful = cluster.guest(1, 0, ipv6=True), cluster.guest(2, 1)
    squatter.add_address(OWN6)
    cluster.wait_owner(OWN6, 0, "vnet1")
    assert cluster.passes(squatter, OWN6)
    cluster.savids[1].ctl(f"binding add {OWN6} --port vnet2 --mac {rightful.mac}")
    cluster.wait_owner(OWN6, 1, "vnet2")
    assert cluster.passes(rightful, OWN6) and never_arrives(OWN6, squatter, cluster.router)


def test_a_delegated_prefix_keeps_out_what_a_guest_of_another_host_gives_itself(lab):
    cluster = Cluster(lab, config=ON_LINK.replace("2001:db8:1::/64", "2001:db8::/32"))
    peers.kea6(cluster.router)
    delegate, thief = cluster.guest(1, 0, ipv6=True), cluster.guest(2, 1, ipv6=True)
    peers.wait_link_local(delegate)
    peers.Dhclient(delegate, "-6 -P")
    cluster.wait_owner("2001:db8:100::/56", 0, "vnet1")
    inside, outside = "2001:db8:100:5::1", "2001:db8:200:5::1"
    for address in (inside, outside):
        thief.add_address(address)
    cluster.wait_owner(outside, 1, "vnet2")
    wait_for(lambda: (inside, "node1", "node2") in cluster.conflicts(), "the conflict")
    assert cluster.passes(thief, outside) and never_arrives(inside, thief, cluster.router)
    assert cluster.passes(delegate, inside)

    cluster.savids[0].process.kill()
    cluster.etcd.ctl("del /savi/v1/alive/node1")
    thief.add_address(inside + "1")
    wait_for(lambda: (inside + "1", "node1", "node2") in cluster.conflicts(1), "the conflict with a host that is down")


@pytest.mark.parametrize("declared", [False, True])
def test_a_copied_mac_gets_neither_the_mac_nor_its_lease(cluster, declared):
    owner, thief = cluster.guest(1, 0), cluster.guest(2, 1)
    if declared:
        cluster.savids[0].ctl(f"guest set web --port vnet1 --mac {owner.mac}")
    cluster.lab.switch.ip("link set trunk2 nomaster")  # so that the thief's host knows the owner only from etcd
    lease(cluster, owner, LEASE, 0)
    cluster.lab.switch.ip("link set trunk2 master br0")
    stolen = data(owner.mac, LEASE, b"stolen")
    with cluster.router.wire() as wire:
        send(thief, stolen)
        wait_for(lambda: (owner.mac, "node1", "node2") in cluster.conflicts(), "the conflict")
        assert never_arrives(LEASE, thief, cluster.router, mac=owner.mac) and bytes(stolen) not in heard(wire)
    assert cluster.owners(LEASE) == [("node1", "vnet1")] and owner.pings(ROUTER4)
    plain = bytes(stolen)[:12] + b"\x88\xb6" + bytes(46)
    assert not arrives(plain, thief, cluster.router) and arrives(plain, owner, cluster.router)


def test_two_guests_that_are_declared_with_one_address_are_reported_and_the_second_waits(cluster):
    guests = [cluster.guest(1, 0), cluster.guest(2, 1)]
    for savid, guest in zip(cluster.savids, guests):
        savid.ctl(f"guest set {guest.name} --port {guest.port} --mac {guest.mac} --address {FIXED}")
        cluster.wait_owner(FIXED, 0, "vnet1")
    wait_for(lambda: f"{FIXED} is stated for vnet2, but is not in force" in cluster.savids[1].warnings(), "the warning")
    assert holds_for(lambda: not cluster.passes(guests[1], FIXED), 12) and cluster.passes(guests[0], FIXED)
    cluster.nodes[0].ip("link del vnet1")
    assert holds_for(lambda: not cluster.passes(guests[1], FIXED), 3)

    cluster.nodes[1].ip("link del vnet2")
    wait_for(lambda: cluster.savids[1].status()["cluster"]["conflicts_lost"] == 2, "the loss while it is stopped")
    guests[1] = cluster.guest(2, 1)
    wait_for(lambda: cluster.savids[1].status()["cluster"]["conflicts_lost"] == 3, "the loss on the new port")
    assert not cluster.passes(guests[1], FIXED)
    cluster.savids[0].ctl("guest del guest1")
    cluster.wait_owner(FIXED, 1, "vnet2")
    assert cluster.passes(guests[1], FIXED) and not cluster.savids[1].warnings()


def test_a_guest_that_restarts_keeps_its_address_from_a_later_one_that_is_stopped(cluster):
    first, second = cluster.savids
    guest = cluster.guest(1, 0)
    first.ctl(f"guest set web --port vnet1 --mac {guest.mac} --address {FIXED}")
    cluster.wait_owner(FIXED, 0, "vnet1")
    second.ctl(f"guest set db --port vnet2 --mac {mac_of(2)} --address {FIXED}")
    wait_for(lambda: f"{FIXED} is stated for vnet2, but is not in force" in second.warnings(), "the warning")
    cluster.nodes[0].ip("link del vnet1")
    wait_for(lambda: not cluster.claims(FIXED), "the guest to be stopped")
    guest = cluster.guest(1, 0)
    cluster.wait_owner(FIXED, 0, "vnet1")
    assert holds_for(lambda: cluster.passes(guest, FIXED), 3) and not first.warnings()

    cluster.etcd.cut_off(cluster.nodes[1])
    wait_for(lambda: not second.status()["cluster"]["blocked"], "the second host to be alone", 30)
    cluster.etcd.heal(cluster.nodes[1])
    wait_for(lambda: second.status()["cluster"]["blocked"], "the second loss", 40)
    assert cluster.passes(guest, FIXED) and not first.warnings()
    second.ctl("guest del db")
    wait_for(lambda: not second.warnings(), "the end of the warning")


def test_a_lost_address_comes_back_when_its_bridge_is_given_another_network(cluster):
    guests, savid = [cluster.guest(1, 0), cluster.guest(2, 1)], cluster.savids[1]
    for each, guest in zip(cluster.savids, guests):
        each.ctl(f"guest set {guest.name} --port {guest.port} --mac {guest.mac} --address {FIXED}")
        cluster.wait_owner(FIXED, 0, "vnet1")
    wait_for(lambda: not cluster.passes(guests[1], FIXED), "the loss")
    savid.bridge += 'network = "other"\n'
    savid.reload(cluster.config + cluster.etcd.section("node2"))
    wait_for(lambda: len(cluster.claims(FIXED)) == 2, "an owner in each network")
    assert all(cluster.passes(guest, FIXED) for guest in guests) and not savid.warnings()


def test_a_lost_address_comes_back_with_a_better_rank_and_a_lost_mac_with_its_declaration(cluster):
    squatter, rightful = cluster.guest(1, 0, ipv6=True), cluster.guest(2, 1)
    squatter.add_address(OWN6)
    cluster.wait_owner(OWN6, 0, "vnet1")
    cluster.lab.switch.ip("link set trunk2 nomaster")  # so that only etcd tells of the squatter
    send(rightful, dad(rightful.mac, OWN6))
    wait_for(lambda: cluster.savids[1].status()["cluster"]["blocked"] == 1, "the loss")
    cluster.lab.switch.ip("link set trunk2 master br0")
    cluster.savids[1].ctl(f"binding add {OWN6} --port vnet2 --mac {rightful.mac}")
    cluster.wait_owner(OWN6, 1, "vnet2")

    cluster.savids[0].ctl(f"guest set web --port vnet3 --mac {mac_of(4)} --address {FIXED}")
    wait_for(lambda: cluster.savids[1].json(f"cluster bindings --all {FIXED}"), "the claim")
    poser, guest = cluster.guest(3, 1), cluster.guest(4, 1)
    assert never_arrives(FIXED, poser, cluster.router, mac=guest.mac) and not cluster.savids[1].guests()
    send(guest, data(guest.mac, FIXED))
    wait_for(lambda: cluster.savids[1].drops("vnet4"), "the drop")
    cluster.savids[1].ctl(f"guest set web --port vnet4 --mac {guest.mac}")
    cluster.wait_owner(FIXED, 1, "vnet4")
    assert cluster.passes(guest, FIXED)


def test_the_reserved_vlan_gets_no_binding(cluster):
    guest, savid = cluster.guest(1, 0), cluster.savids[0]
    for vlan in (4095, 4094):
        check = dad(guest.mac, f"fe80::{vlan}")
        send(guest, ether(guest.mac, check.dst) / Dot1Q(vlan=vlan) / check.payload)
    cluster.wait_owner("fe80::4094", 0, "vnet1", asked=1)
    assert not savid.rows("fe80::4095") and not savid.warnings()


def test_an_address_that_the_operator_binds_on_two_hosts_floats(cluster):
    guests = [cluster.guest(1, 0), cluster.guest(2, 1)]
    for node, savid, guest in zip(cluster.nodes, cluster.savids, guests):
        savid.reload(binding(guest.port, FIXED) + cluster.etcd.section(node.name))
    wait_for(lambda: len(cluster.claims(FIXED)) == 2, "both claims")
    assert holds_for(lambda: all(cluster.passes(guest, FIXED) for guest in guests), 2) and not cluster.conflicts()


def test_bridges_are_one_network_only_with_an_uplink_or_a_common_name(lab, cluster):
    guests = []

    def configure(rule):
        for number, (node, savid) in enumerate(zip(cluster.nodes, cluster.savids)):
            savid.bridge = f'{BRIDGE}[[bridge]]\nname = "nat"\n{rule}\n'
            savid.reload(cluster.etcd.section(node.name))
            if len(guests) < 2:
                node.ip("link add nat up type bridge")
                guests.append(lab.guest(number + 1, switch=node, bridge="nat"))
                savid.wait_port(guests[-1].port)
                savid.ctl(f"guest set g{number} --port vnet{number + 1} --mac {mac_of(number + 1)} --address {FIXED}")

    configure("")
    wait_for(lambda: len(cluster.claims(FIXED)) == 2, "both claims")
    assert holds_for(lambda: len(cluster.owners(FIXED)) == 2, 1.5)
    assert {row["network"] for row in cluster.savids[0].json("cluster bindings")} == {"nat/node1", "nat/node2"}
    configure('network = "lan"')
    cluster.wait_owner(FIXED, 0, "vnet1")


def test_a_guest_that_churns_addresses_cannot_flood_etcd_or_hold_up_its_neighbour(lab):
    cluster = Cluster(lab, config=ON_LINK + '[[port]]\nname = "vnet*"\nrate_limit = 100000\n')
    churner, neighbour, savid = cluster.guest(1, 0), cluster.guest(2, 0, ipv6=True), cluster.savids[0]
    before = cluster.etcd.revision()
    for turn in range(3):
        send(churner, *(data(churner.mac, f"2001:db8:1::{turn + 1}:{number:x}") for number in range(200)))
        wait_for(lambda: len(cluster.savids[0].json("binding list --port vnet1")) >= 150, "the bindings")
        if turn == 2:
            wait_for(lambda: savid.status()["cluster"]["throttled"] > 100, "the end of the port's writes")
            neighbour.add_address(OWN6)
            cluster.wait_owner(OWN6, 0, "vnet2", asked=1)
            assert neighbour.pings(ROUTER6, OWN6) and len(cluster.claims(churner.mac)) < 100
            wait_for(lambda: cluster.hosts(1)["node1"] == "behind", "the word of it")
        else:
            wait_for(lambda: all(row["state"] == "valid" for row in savid.json("binding list --port vnet1")))
            savid.ctl("binding del --all --port vnet1")
    assert cluster.etcd.revision() - before < 400

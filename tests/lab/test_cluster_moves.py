"""Bindings follow a guest from host to host."""
import re

import pytest
from scapy.layers.l2 import Dot1Q

from kit import peers
from kit.box import Box
from kit.cluster import Cluster, add_node
from kit.etcd import Etcd
from kit.frames import dad, data, ether, grant, never_arrives, send
from kit.hosts import PATIENCE, Host, heard, holds_for, wait_for
from kit.lab import ROUTER4, ROUTER6, arrives, mac_of
from kit.libvirt import Libvirt, nic
from kit.linux_guest import LinuxGuest
from kit.savid import BRIDGE

LEASE, FIXED, OWN6, ROUTED = "192.0.2.50", "192.0.2.10", "2001:db8:1::77", "2001:db8:100::/56"


@pytest.fixture
def cluster(lab):
    return Cluster(lab)


@pytest.fixture
def guest(cluster):
    guest = cluster.guest(1, 0, movable=True, ipv6=True)
    grant(guest, cluster.router, LEASE)
    for address in (LEASE, OWN6):
        guest.add_address(address)
        cluster.wait_owner(address, 0, "vnet1")
    # Until then savid holds the guest's frames, and to send them on after a move shows the guest in its old place.
    cluster.wait_owner("fe80::ff:fe00:1", 0, "vnet1")
    return guest


def first_frame_arrives(cluster, guest, address):
    frame = bytes(data(guest.mac, address, b"the first"))
    with cluster.router.wire() as wire:
        send(guest, frame)
        return wait_for(lambda: frame in heard(wire), "the first frame", 3)


@pytest.mark.parametrize("old_port", ["stays", "goes"])
def test_a_guest_that_nobody_announces_loses_not_even_its_first_frame(cluster, guest, old_port):
    cluster.move(guest, 1, "vnet7")
    if old_port == "goes":
        cluster.nodes[0].ip("link del vnet1")
    assert first_frame_arrives(cluster, guest, LEASE) and guest.pings(ROUTER6, OWN6)
    for address in (LEASE, OWN6):
        cluster.wait_owner(address, 1, "vnet7")
    assert 3400 < cluster.savids[1].rows(LEASE)[0]["lifetime"] <= 3720
    assert not cluster.savids[1].drops("vnet7", "unbound_source") and not cluster.conflicts()

    cluster.move(guest, 0, "vnet8")
    assert first_frame_arrives(cluster, guest, LEASE)
    cluster.wait_owner(LEASE, 0, "vnet8")
    assert not cluster.conflicts()


def test_without_the_cluster_a_moved_guest_is_cut_off(cluster, guest):
    cluster.savids[1].reload()
    cluster.move(guest, 1, "vnet7")
    assert never_arrives(LEASE, guest, cluster.router, 1)


def prepare(cluster, guest, node, port):
    """As a manager does before the guest runs there."""
    target = cluster.lab.plug(Host(cluster.lab, "paused"), port, mac_of(99), switch=cluster.nodes[node])
    cluster.savids[node].ctl(f"guest set web --port {port} --mac {guest.mac}")
    return target


def test_an_announced_guest_finds_its_bindings_there_and_a_failed_migration_loses_nothing(cluster, guest):
    source, target = cluster.savids
    source.ctl(f"guest set web --port vnet1 --mac {guest.mac} --address {FIXED} --address {ROUTED}")
    cluster.wait_owner(FIXED, 0, "vnet1")
    everything = (LEASE, OWN6, FIXED, ROUTED)
    prepare(cluster, guest, 1, "vnet7")
    assert all(target.owners(address) == ["vnet7"] for address in everything)
    assert holds_for(lambda: all(len(cluster.owners(address)) == 2 for address in everything), 2)
    assert guest.pings(ROUTER4)

    cluster.nodes[1].ip("link del vnet7")
    target.ctl("guest del web")
    for address in everything:
        cluster.wait_owner(address, 0, "vnet1")
    assert guest.pings(ROUTER4) and not source.drops("vnet1") and not cluster.conflicts()


def test_a_migration_that_is_tried_again_brings_the_declared_address_again(cluster, guest):
    source, target = cluster.savids
    source.ctl(f"guest set web --port vnet1 --mac {guest.mac} --address {FIXED}")
    cluster.wait_owner(FIXED, 0, "vnet1")
    prepare(cluster, guest, 1, "vnet7")
    target.wait_bound(FIXED, "vnet7")
    cluster.nodes[1].ip("link del vnet7")
    for _ in range(2):
        target.ctl(f"guest set web --port vnet8 --mac {guest.mac}")
    cluster.move(guest, 1, "vnet8")
    target.wait_bound(FIXED, "vnet8")
    assert cluster.passes(guest, FIXED)


def test_a_failed_migration_leaves_no_copy_of_a_manual_binding(cluster, guest):
    source, target = cluster.savids
    source.ctl(f"guest set web --port vnet1 --mac {guest.mac}")
    source.ctl(f"binding add {FIXED} --port vnet1 --mac {guest.mac}")
    cluster.wait_owner(FIXED, 0, "vnet1")
    prepare(cluster, guest, 1, "vnet7")
    assert target.wait_bound(FIXED, "vnet7")["source"] == "cluster"
    cluster.nodes[1].ip("link del vnet7")
    wait_for(lambda: FIXED not in target.ctl("binding list --all").stdout, "the end of the copy")
    assert cluster.passes(guest, FIXED) and not cluster.conflicts()


@pytest.mark.vm
def test_a_guest_brings_its_bindings_of_every_vlan(lab):
    lab.need_link_type("VLAN filtering", "link add b0 type bridge vlan_filtering 1")
    cluster = Cluster(lab, config="")
    guest, addresses = cluster.guest(1, 0, movable=True), {10: "fe80::10", 20: "fe80::20"}

    def tagged(vlan, frame):
        return ether(guest.mac, frame.dst) / Dot1Q(vlan=vlan) / frame.payload

    def carry_vlans(node, port):
        cluster.nodes[node].ip("link set br0 type bridge vlan_filtering 1")
        cluster.nodes[node].run("bridge -batch -", input=f"vlan add dev up0 vid 10-20\nvlan add dev {port} vid 10-20\n")

    carry_vlans(0, "vnet1")
    for vlan, address in addresses.items():
        wait_for(lambda: send(guest, tagged(vlan, dad(guest.mac, address))) or cluster.savids[0].rows(address))
        cluster.wait_owner(address, 0, "vnet1")
        cluster.savids[0].ctl(f"binding add 192.0.2.{vlan} --port vnet1 --mac {guest.mac} --vlan {vlan}")
        cluster.wait_owner(f"192.0.2.{vlan}", 0, "vnet1")
    cluster.move(guest, 1, "vnet7")
    carry_vlans(1, "vnet7")
    cluster.savids[1].ctl(f"guest set web --port vnet7 --mac {guest.mac}")
    wait_for(lambda: len(cluster.savids[1].json("binding list")) == 4, "the bindings")
    frames = {bytes(tagged(vlan, data(guest.mac, f"192.0.2.{vlan}"))) for vlan in addresses}
    assert all(arrives(frame, guest, cluster.router) for frame in frames)


def test_a_guest_is_declared_once_and_its_declaration_moves_with_it(cluster, guest):
    source, target = cluster.savids
    source.ctl(f"guest set 101 --name web --port vnet1 --mac {guest.mac} --address {FIXED}")
    guest.add_address(FIXED)
    cluster.wait_owner(FIXED, 0, "vnet1")
    cluster.nodes[0].ip("link del vnet1")
    cluster.move(guest, 1, "vnet1")
    assert first_frame_arrives(cluster, guest, FIXED)
    cluster.wait_owner(FIXED, 1, "vnet1")
    assert target.wait_guest("web") == "vnet1" and cluster.passes(guest, LEASE)
    wait_for(lambda: not source.guests(), "the end of the first declaration")
    target.ctl("guest del 101")
    wait_for(lambda: not cluster.savids[0].json(f"cluster bindings --all {FIXED}"), "the end of the address")


def test_a_stopped_guests_declared_address_is_kept_from_every_host(cluster):
    cluster.savids[0].ctl(f"guest set web --port vnet1 --mac {mac_of(1)} --address {OWN6}")
    wait_for(lambda: cluster.savids[1].json(f"cluster bindings --all {OWN6}"), "the claim")
    thief = cluster.guest(2, 1, ipv6=True)
    thief.add_address(OWN6)
    wait_for(lambda: (OWN6, "node1", "node2") in cluster.conflicts(), "the conflict")
    assert never_arrives(OWN6, thief, cluster.router)
    poser = cluster.guest(3, 1)
    assert never_arrives(OWN6, poser, cluster.router, mac=mac_of(1))
    guest = cluster.guest(1, 1)
    assert first_frame_arrives(cluster, guest, OWN6)


@pytest.mark.parametrize("known_to_be_down", [False, True])
def test_a_guest_that_is_restarted_after_its_host_died_gets_its_bindings(cluster, guest, known_to_be_down):
    cluster.etcd.cut_off(cluster.nodes[0])
    cluster.savids[0].process.kill()
    cluster.nodes[0].ip("link set up0 down")
    if known_to_be_down:
        wait_for(lambda: cluster.hosts(1)["node1"] == "down", "the end of the host's lease", 40)
    cluster.move(guest, 1, "vnet7")
    assert first_frame_arrives(cluster, guest, LEASE) and guest.pings(ROUTER6, OWN6)
    if not known_to_be_down:
        assert "is alive" in cluster.savids[1].ctl("cluster forget node1", check=False).stderr
        cluster.etcd.heal(cluster.nodes[0])
        cluster.nodes[0].ip("link set up0 up")
        cluster.savids[0].start()
    cluster.wait_owner(LEASE, 1, "vnet7")
    assert guest.pings(ROUTER4)
    if known_to_be_down:
        cluster.savids[1].ctl("cluster forget node1")
        assert cluster.hosts(1) == {"node2": "in_step"} and "node1" not in "".join(cluster.etcd.values())


def test_the_guests_of_a_host_whose_savid_is_down_keep_their_addresses(cluster, guest):
    cluster.savids[0].process.kill()
    thief = cluster.guest(2, 1)
    wait_for(lambda: cluster.hosts(1)["node1"] == "down", "the end of the host's lease", 40)
    assert never_arrives(LEASE, thief, cluster.router, 3, mac=guest.mac)
    grant(thief, cluster.router, LEASE, xid=2)
    wait_for(lambda: (LEASE, "node1", "node2") in cluster.conflicts(1), "the conflict")
    assert never_arrives(LEASE, thief, cluster.router) and guest.pings(ROUTER4)


def migrate_under_pings(router, hosts, vm, source, target, address, is_guarded=True):
    """How many were lost, of one every 10 ms."""
    wait_for(lambda: router.pings(address), "the guest")
    pings = router.start(f"ping -n -i 0.01 {address}")
    pings.wait_log("icmp_seq=20 ")
    hosts[source].virsh(f"migrate --live --p2p --tunnelled {vm.name} {hosts[target].uri}")
    answered = pings.log().count("bytes from")
    if holds_for(lambda: pings.log().count("bytes from") <= answered + 100, 30 * PATIENCE):
        vm.skip_if_hung(hosts[target])
        if not is_guarded:
            pytest.skip("the emulated guest does not answer after a migration, with no savi on the way")
        pytest.fail("the guest does not answer from the target")
    pings.kill()
    numbers = {int(number) for number in re.findall(r"bytes from.*icmp_seq=(\d+)", pings.log())}
    return max(numbers) - len(numbers)


@pytest.mark.timeout(600)
def test_a_libvirt_vm_migrates_with_no_command_to_savi(lab):
    router, etcd = lab.router(), Etcd(lab, 1)
    peers.dnsmasq(router)
    nodes = [etcd.join(add_node(lab, number)) for number in (1, 2)]
    hosts = [Libvirt(lab, Box(lab, node)) for node in nodes]
    vm = LinuxGuest(lab, "web", nic(mac_of(1)))
    hosts[0].load("create", vm.xml)
    lease = vm.wait_lease(hosts[0])
    unguarded = [migrate_under_pings(router, hosts, vm, *way, lease, is_guarded=False) for way in ((0, 1), (1, 0))]

    savids = [host.box.savid(host.section + etcd.section(node.name), bridge=BRIDGE).wait_followed("libvirt")
              for host, node in zip(hosts, nodes)]
    vm.run(hosts[0], "udhcpc -q -s /lease")
    wait_for(lambda: vm.run(hosts[0], "ping -6 -c 1 -I eth0 ff02::2"), "the link-local address")
    # libvirt's XML carries what savi has learned, and only the cluster carries this.
    vm.run(hosts[0], f"ip address add {FIXED}/24 dev eth0")
    savids[0].ctl(f"binding add {FIXED} --port {hosts[0].ports_of('web')[0]} --mac {mac_of(1)}")
    guarded = []
    for source, target in ((0, 1), (1, 0)):
        wait_for(lambda: len(savids[target].json("cluster bindings web")) >= 2, "the claims")
        guarded.append(migrate_under_pings(router, hosts, vm, source, target, FIXED))
        (port,) = hosts[target].ports_of("web")
        assert vm.pings(hosts[target], ROUTER4, lease) and not savids[target].json(f"drops --port {port}")
        savids[source].wait_no_guests()
        wait_for(lambda: [row["host"] for row in savids[source].json(f"cluster bindings {FIXED}")]
                 == [nodes[target].name], "the one claim")
        assert not savids[target].faults() and not savids[target].warnings()
    assert not savids[0].json("cluster status")["conflicts"]
    print(f"Pings lost in each migration: {unguarded} unguarded, {guarded} guarded")

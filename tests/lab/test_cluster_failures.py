"""Whatever becomes of etcd, each host filters and learns, and the hosts agree again afterwards."""
import contextlib
import json
import os
import pathlib
import random
import signal
import time

import pytest

from kit import peers
from kit.cluster import Cluster
from kit.etcd import Authority
from kit.frames import Traffic, ether, grant, never_arrives
from kit.hosts import holds_for, wait_for
from kit.lab import ROUTER4, arrives
from kit.savid import ON_LINK, Savid

LEASE, SECOND, THIRD = "192.0.2.50", "192.0.2.51", "192.0.2.52"
CLAIMS, INBOX = "/savi/v1/claims/", "/savi/v1/inbox/node1/"


def lease(cluster, guest, node, address):
    grant(guest, cluster.router, address, xid=random.getrandbits(32))
    guest.add_address(address)
    cluster.savids[node].wait_bound(address, guest.port)


def conflict_is_settled(cluster, squatter, rightful, address):
    """The loser is of the first host, which empties its inbox only if its watch works."""
    lease(cluster, squatter, 0, address)
    cluster.wait_owner(address, 0, squatter.port, 30)
    cluster.savids[1].ctl(f"binding add {address} --port {rightful.port} --mac {rightful.mac}")
    cluster.wait_owner(address, 1, rightful.port)
    wait_for(lambda: list(cluster.etcd.values(INBOX)) == [INBOX], "the first host to empty its inbox")
    return cluster.passes(rightful, address) and not cluster.passes(squatter, address)


def agent_of(savid):
    (pid,) = (pid for task in pathlib.Path(f"/proc/{savid.process.pid}/task").iterdir()
              for pid in (task / "children").read_text().split())
    return int(pid)


@pytest.mark.parametrize("trouble", ["down", "stopped", "cut off"])
def test_a_host_learns_alone_says_so_and_catches_up(lab, trouble):
    cluster = Cluster(lab)
    peers.dnsmasq(cluster.router)
    etcd, (member,), savid = cluster.etcd, cluster.etcd.members, cluster.savids[0]
    begin, end = {"down": (member.process.kill, etcd.start_all),
                  "stopped": (member.process.pause, member.process.resume),
                  "cut off": (lambda: etcd.cut_off(member), lambda: etcd.heal(member))}[trouble]
    begin()
    guest, thief = cluster.guest(1, 0), cluster.guest(2, 0)
    savid.ctl(f"guest set web --port vnet1 --mac {guest.mac}")
    peers.udhcpc(guest)
    address = peers.lease4(guest)
    assert guest.pings(ROUTER4) and not cluster.passes(thief, address)
    wait_for(lambda: "not connected, so this host decides alone" in savid.warnings(), "the warning")
    asked = savid.ctl("cluster status", check=False)
    assert asked.returncode == 1 and "not connected" in asked.stdout and not savid.faults()
    assert "etcd cannot be asked" in savid.ctl("cluster bindings", check=False).stderr
    savid.restart()
    assert guest.pings(ROUTER4)

    end()
    cluster.wait_in_step(seconds=60)
    cluster.wait_owner(address, 0, "vnet1")
    assert not savid.warnings()


def test_a_slow_etcd_holds_up_no_guest_and_gets_its_claims_in_the_end(lab):
    cluster = Cluster(lab, nodes=1)
    etcd, (savid,) = cluster.etcd, cluster.savids
    savid.reload(etcd.section("node1").replace(etcd.endpoints[0], etcd.delayed_endpoint(3.5)))
    guest, thief = cluster.guest(1, 0), cluster.guest(2, 0)
    lease(cluster, guest, 0, LEASE)
    assert cluster.passes(guest, LEASE) and not cluster.passes(thief, LEASE)
    wait_for(lambda: "cluster: " in savid.warnings(), "the warning")
    wait_for(lambda: any(LEASE in key for key in etcd.values(CLAIMS)), "the claim", 100)


def test_what_was_bound_twice_in_a_partition_gets_one_owner_and_is_reported_everywhere(lab):
    cluster = Cluster(lab, nodes=3)
    guests = [cluster.guest(number + 1, number % 3) for number in range(4)]
    cluster.etcd.cut_off(cluster.nodes[0])
    lease(cluster, guests[0], 0, LEASE)
    time.sleep(3)  # so that the clocks tell which came first
    for node in (1, 2):
        grant(guests[node], cluster.router, LEASE if node == 1 else SECOND, xid=node)
    guests[1].add_address(LEASE)
    lease(cluster, guests[3], 0, SECOND)
    wait_for(lambda: len(cluster.owners(LEASE)) == len(cluster.owners(SECOND)) == 2, "two owners of each")

    with Traffic(guests[0], guests[2], LEASE, cluster.router):
        cluster.etcd.heal(cluster.nodes[0])
        cluster.wait_owner(LEASE, 0, "vnet1", 40, asked=2)  # the older of two that answer
        cluster.wait_owner(SECOND, 0, "vnet4", 40, asked=2)  # the later, since the other is silent
    for node in range(3):
        wait_for(lambda: set(cluster.conflicts(node)) == {(LEASE, "node1", "node2"), (SECOND, "node1", "node3")})
    assert never_arrives(LEASE, guests[1], cluster.router, 1) and not cluster.passes(guests[2], SECOND)


def test_an_ipv6_address_a_prefix_and_a_mac_that_were_taken_in_a_partition_go_back(lab):
    cluster = Cluster(lab, config=ON_LINK.replace("2001:db8:1::/64", "2001:db8::/32"))
    own, inside = "2001:db8:1::77", "2001:db8:100:5::1"
    cluster.etcd.cut_off(cluster.nodes[1])
    lab.switch.ip("link set trunk2 nomaster")
    owner, squatter, copier = cluster.guest(1, 0, ipv6=True), cluster.guest(2, 1, ipv6=True), cluster.guest(3, 1)
    cluster.savids[0].ctl(f"guest set web --port vnet1 --mac {owner.mac} --address 2001:db8:100::/56")
    owner.add_address(own)
    cluster.wait_owner(own, 0, "vnet1")
    time.sleep(3)  # so that the clocks tell which came first
    for address in (own, inside):
        squatter.add_address(address)
        cluster.savids[1].wait_bound(address, "vnet2")
    copied = ether(owner.mac, type=0x88b6) / bytes(46)
    assert arrives(copied, copier, squatter)

    lab.switch.ip("link set trunk2 master br0")
    cluster.etcd.heal(cluster.nodes[1])
    lost = {(subject, "node1", "node2") for subject in (own, inside, owner.mac)}
    for node in range(2):
        wait_for(lambda: set(cluster.conflicts(node)) == lost, "the report of each conflict", 40)
    cluster.wait_owner(own, 0, "vnet1")
    for address in (own, inside):
        assert cluster.passes(owner, address) and never_arrives(address, squatter, cluster.router)
    assert not arrives(copied, copier, squatter)


def test_a_guest_that_moves_while_etcd_is_down_gets_its_lease_once_etcd_is_back(lab):
    cluster = Cluster(lab)
    guest = cluster.guest(1, 0, movable=True)
    lease(cluster, guest, 0, LEASE)
    cluster.wait_owner(LEASE, 0, "vnet1")
    cluster.etcd.kill_all()
    cluster.move(guest, 1, "vnet7")
    cluster.nodes[0].ip("link del vnet1")
    assert never_arrives(LEASE, guest, cluster.router, 1)
    cluster.etcd.start_all()
    wait_for(lambda: cluster.passes(guest, LEASE), "the lease to follow", 60)
    cluster.wait_owner(LEASE, 1, "vnet7")
    assert not cluster.conflicts()


def test_watches_survive_a_new_leader_compaction_and_a_restore(lab):
    cluster = Cluster(lab, members=3)
    etcd, owner, other = cluster.etcd, cluster.guest(1, 0), cluster.guest(2, 1)
    backup, leader = etcd.back_up(), etcd.leader()
    leader.process.kill()
    wait_for(lambda: etcd.ctl("put filler 0", check=False).returncode == 0, "a new leader")
    cluster.wait_in_step()
    assert conflict_is_settled(cluster, owner, other, LEASE)

    etcd.start_all()
    etcd.cut_off(cluster.nodes[0])
    for number in range(20):
        etcd.put("filler", str(number))
    etcd.ctl(f"compaction {etcd.revision()}")
    wait_for(lambda: not cluster.savids[0].status()["cluster"]["connected"], "the host to notice", 30)
    etcd.heal(cluster.nodes[0])
    cluster.wait_in_step()
    assert conflict_is_settled(cluster, owner, other, SECOND)

    etcd.restore(backup)
    for address in (LEASE, SECOND):
        wait_for(lambda: any(address in key for key in etcd.values(CLAIMS)), "the claim to be written again", 40)
    cluster.wait_in_step()
    assert conflict_is_settled(cluster, owner, other, THIRD)


def test_a_manual_binding_from_a_backup_costs_no_guest_its_lease(lab):
    cluster = Cluster(lab)
    etcd, former, guest = cluster.etcd, cluster.guest(1, 0), cluster.guest(2, 1)
    cluster.savids[0].ctl(f"binding add {LEASE} --port vnet1 --mac {former.mac}")
    cluster.wait_owner(LEASE, 0, "vnet1")
    backup = etcd.back_up()
    cluster.savids[0].ctl(f"binding del {LEASE} --port vnet1")
    wait_for(lambda: not cluster.claims(LEASE), "the end of the claim")
    lease(cluster, guest, 1, LEASE)
    cluster.wait_owner(LEASE, 1, "vnet2")

    etcd.cut_off(cluster.nodes[0])
    etcd.restore(backup)
    wait_for(lambda: cluster.savids[1].status()["cluster"]["conflicts_lost"], "the loss to the old record", 30)
    etcd.heal(cluster.nodes[0])
    cluster.wait_owner(LEASE, 1, "vnet2", 40, asked=1)
    assert cluster.passes(guest, LEASE) and not cluster.passes(former, LEASE)


@pytest.mark.vm
def test_a_lease_stays_claimed_after_a_step_of_the_wall_clock(lab):
    lab.need_own_clock()
    cluster = Cluster(lab, nodes=1)
    lease(cluster, cluster.guest(1, 0), 0, LEASE)
    cluster.wait_owner(LEASE, 0, "vnet1")
    lab.step_clock(86400)
    wait_for(lambda: any(json.loads(text).get("expires", 0) / 1000 > time.time()
                         for text in cluster.etcd.values(CLAIMS).values()), "the claim with its new end")


def test_a_host_writes_again_what_was_deleted_or_spoiled_and_replaces_its_agent(lab):
    cluster = Cluster(lab)
    lease(cluster, cluster.guest(1, 0), 0, LEASE)
    cluster.wait_owner(LEASE, 0, "vnet1")
    cluster.etcd.ctl("del --prefix /savi/")
    cluster.wait_owner(LEASE, 0, "vnet1")

    (key,) = (key for key in cluster.etcd.values(CLAIMS) if LEASE in key)
    cluster.etcd.put(key, "spoiled")
    assert not cluster.claims(LEASE, 1)
    cluster.wait_owner(LEASE, 0, "vnet1", 40)

    status = pathlib.Path(f"/proc/{agent_of(cluster.savids[0])}/status").read_text()
    assert "CapEff:\t0000000000000000" in status
    os.kill(agent_of(cluster.savids[0]), signal.SIGKILL)
    cluster.savids[0].ctl(f"binding del {LEASE} --port vnet1")
    wait_for(lambda: not cluster.claims(LEASE, 1), "the new agent to withdraw the claim")


@pytest.mark.parametrize("spoil, complaint", [
    (lambda record: json.dumps({**record, "version": 2}), "it is of version 2"),
    (lambda record: json.dumps({**record, "macs": 5}), "its 'macs' is missing or wrong"),
    (lambda record: "\x1b[2J{", "it is damaged")])
def test_a_record_that_cannot_be_read_is_reported_and_skipped(lab, spoil, complaint):
    cluster = Cluster(lab)
    lease(cluster, cluster.guest(1, 0), 0, LEASE)
    lease(cluster, cluster.guest(3, 0), 0, SECOND)
    cluster.wait_owner(SECOND, 0, "vnet3")
    cluster.savids[0].process.kill()
    ((key, text),) = ((key, text) for key, text in cluster.etcd.values(CLAIMS).items() if LEASE in key)
    cluster.etcd.put(key, spoil(json.loads(text)))
    cluster.etcd.put("/savi/v2/claims/x", "{}")

    savid, guest = cluster.savids[1], cluster.guest(2, 1)
    lease(cluster, guest, 1, LEASE)
    wait_for(lambda: complaint in savid.warnings() and key in savid.warnings(), "the warning")
    assert cluster.passes(guest, LEASE) and sorted(cluster.claims("", 1)) == [("node1", "vnet3"), ("node2", "vnet2")]
    shown = savid.ctl("cluster status").stdout
    assert complaint in shown and "of a later version of savi" in shown and "\x1b" not in shown + savid.process.log()
    assert cluster.etcd.values(key)[key] == spoil(json.loads(text))


def test_tls_needs_a_certificate_of_the_right_authority_at_both_ends(lab):
    authority, stranger = Authority(lab), Authority(lab)
    cluster = Cluster(lab, authority=authority)
    assert conflict_is_settled(cluster, cluster.guest(1, 0), cluster.guest(2, 1), LEASE)
    savid, trusting = cluster.savids[1], f'ca_file = "{authority.cert}"\n'
    own = authority.settings("node2")
    for access, cause in ((trusting, "certificate"), (stranger.settings("node2"), "certificate"),
                          (stranger.settings("node2").replace(str(stranger.cert), str(authority.cert)), ""),
                          (own.replace(".key", ".gone"), "cannot read")):
        savid.reload(cluster.etcd.section("node2", access))
        wait_for(lambda: "https://" in (said := savid.status()["cluster"]["cause"] or "") and cause in said, access)
        assert not savid.status()["cluster"]["connected"]
    savid.reload(cluster.etcd.section("node2", own))
    cluster.wait_in_step()

    savid.write_config(cluster.etcd.section("node2", "").replace("https:", "http:"))
    assert "set allow_plain_http = true" in savid.ctl("reload", check=False).stderr


def test_a_second_savid_with_a_hosts_name_is_refused_and_harms_nothing(lab):
    cluster = Cluster(lab, nodes=1)
    lease(cluster, cluster.guest(1, 0), 0, LEASE)
    cluster.wait_owner(LEASE, 0, "vnet1")
    twin = Savid(lab, cluster.etcd.section("node1"), switch=cluster.etcd.join(lab.add_switch("twin"))).start()
    wait_for(lambda: "another savid has the name 'node1'" in twin.warnings(), "the warning")
    assert holds_for(lambda: cluster.claims(LEASE) == [("node1", "vnet1")], 1)
    cluster.savids[0].restart()
    cluster.wait_in_step(seconds=10)


@pytest.mark.timeout(400)
@pytest.mark.parametrize("seed", range(int(os.environ.get("SAVI_CLUSTER_SEEDS", "2"))))
def test_seeded_kills_and_partitions_cost_no_frame_and_leave_one_owner(lab, seed):
    dice, cluster = random.Random(seed), Cluster(lab, nodes=3, members=3)
    etcd = cluster.etcd
    owners, thieves, rivals = ([cluster.guest(base + node, node) for node in range(3)] for base in (1, 11, 21))
    established, contested = [f"192.0.2.{10 + node}" for node in range(3)], []
    for node, address in enumerate(established):
        lease(cluster, owners[node], node, address)
        cluster.wait_owner(address, node, owners[node].port)

    def kill_member():
        member = dice.choice(etcd.members)
        member.process.kill()
        return lambda: member.process.alive() or etcd.start(member)

    def kill_savid():
        savid = dice.choice(cluster.savids)
        savid.process.kill()
        return lambda: savid.process.alive() or savid.start()

    def partition():
        host = dice.choice([host for host in etcd.members + cluster.nodes if host not in apart])
        apart.append(host)
        etcd.cut_off(host)
        return lambda: apart.remove(host) or etcd.heal(host)

    apart = []
    with contextlib.ExitStack() as traffic:
        for node, address in enumerate(established):
            traffic.enter_context(Traffic(owners[node], thieves[node - 1], address, cluster.router))
        for turn in range(6):
            cures = [dice.choice((kill_member, kill_savid, partition, partition))() for _ in range(dice.randint(1, 3))]
            running = [node for node, savid in enumerate(cluster.savids) if savid.process.alive()]
            address = f"192.0.2.{100 + turn}"
            contested += [address] * bool(running)
            for node in dice.sample(running, min(2, len(running))):
                grant(rivals[node], cluster.router, address, xid=dice.getrandbits(32))
                rivals[node].add_address(address)
            time.sleep(dice.uniform(0.5, 5))
            for cure in cures:
                cure()
        etcd.start_all()
        cluster.wait_in_step(seconds=60)
        for address in established + contested:
            wait_for(lambda: len(cluster.owners(address)) == 1 and all(
                cluster.claims(address, node) == cluster.owners(address) for node in range(3)), address, 40)
    for address in contested:
        ((_, port),) = cluster.owners(address)
        assert [guest.port for guest in rivals if cluster.passes(guest, address)] == [port]

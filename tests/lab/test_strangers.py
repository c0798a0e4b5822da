"""A stranger inherits nothing and an owner loses nothing, whether or not savid or etcd saw the change."""
import contextlib
import time

import pytest
from test_managers import CONTAINER, engine  # noqa: F401

from kit.cluster import Cluster
from kit.frames import data, grant, never_arrives, not_ip, send
from kit.hosts import Host, holds_for, wait_for
from kit.lab import arrives, mac_of

FIXED, LEASE = "192.0.2.10", "192.0.2.50"


@contextlib.contextmanager
def unseen_by(savid, absence):
    leave, come_back = {"down": (savid.process.stop, savid.start),
                        "busy": (savid.process.pause, savid.process.resume)}[absence]
    leave()
    yield
    come_back()


def test_a_link_that_was_down_during_a_restart_does_not_make_a_stopped_containers_heir(lab, engine):  # noqa: F811
    router, container, thief = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid(engine.section)
    savid.wait_bound(FIXED, "vnet1")
    savid.ctl(f"port set --guest {CONTAINER} --dhcp-trust true")
    assert arrives(not_ip(thief.mac), thief, router) and savid.ports()["vnet1"]["ipv4"]["dhcp_trust"]
    running = dict(engine.answers)
    engine.answers.clear()  # so that its NIC stays declared, as under a manager that lists those of stopped guests
    lab.switch.ip("link del vnet1")
    savid.wait_unbound(FIXED)

    thief.ip("link set eth0 down")
    savid.restart()
    thief.ip(f"link set eth0 address {container.mac} up")
    wait_for(lambda: savid.ports()["vnet2"]["up"], "the link")
    assert holds_for(lambda: not savid.owners(FIXED) and not savid.ports()["vnet2"]["ipv4"]["dhcp_trust"], 1)
    assert never_arrives(FIXED, thief, router, 0.5, container.mac)

    lab.switch.ip("link del vnet2")
    engine.answers.update(running)
    lab.plug(container, "vnet7", container.mac)
    savid.wait_bound(FIXED, "vnet7")
    wait_for(lambda: savid.ports()["vnet7"]["ipv4"]["dhcp_trust"], "the container's settings")


def with_settings_and_bindings(lab):
    router, guest, savid = lab.router(), lab.guest(1), lab.savid()
    savid.ctl("port set vnet1 --dhcp-trust true")
    savid.ctl(f"binding add {FIXED} --port vnet1")
    savid.ctl(f"binding add 2001:db8:100::/56 --port vnet1 --mac {guest.mac}")
    savid.ctl("port set vnet1 --max-bindings 7")
    grant(guest, router, LEASE)
    savid.wait_bound(LEASE, "vnet1")
    return router, guest, savid


@pytest.mark.parametrize("absence", ["down", "busy"])
def test_a_port_that_gets_the_index_of_a_deleted_one_inherits_nothing(lab, absence):
    router, _, savid = with_settings_and_bindings(lab)
    stranger, index = Host(lab, "stranger"), lab.switch.ifindex("vnet1")
    stranger.mac = mac_of(9)
    with unseen_by(savid, absence):
        lab.switch.ip("link del vnet1", f"link add vnet9 index {index} master br0 up type veth "
                                        f"peer name eth0 address {stranger.mac} netns {stranger.path}")
        stranger.ip("link set eth0 up")
    wait_for(lambda: savid.ports().get("vnet9", {}).get("up"), "the new port")
    port = savid.ports()["vnet9"]
    assert port["ifindex"] == index
    assert not port["ipv4"]["dhcp_trust"] and port["ipv4"]["max_bindings"] == 256
    assert not [row for row in savid.json("binding list --port vnet9") if not row["address"].startswith("fe80:")]
    assert not any(arrives(data(stranger.mac, address), stranger, router) for address in (FIXED, LEASE))


@pytest.mark.parametrize("absence", ["down", "busy"])
def test_a_rename_that_savid_did_not_see_keeps_what_was_learned_and_set(lab, absence):
    router, guest, savid = with_settings_and_bindings(lab)
    with unseen_by(savid, absence):
        lab.switch.ip("link set vnet1 down", "link set vnet1 name vnet9", "link set vnet9 up")
    wait_for(lambda: savid.ports().get("vnet9", {}).get("up"), "the new name")
    settings = savid.ports()["vnet9"]["ipv4"]
    assert settings["dhcp_trust"] and settings["max_bindings"] == 7
    for address in (FIXED, LEASE):
        assert savid.owners(address) == ["vnet9"] and arrives(data(guest.mac, address), guest, router)


@contextlib.contextmanager
def suffering(cluster, fault):
    """Where it can be arranged, the later host is the first to be heard again."""
    etcd, (member,) = cluster.etcd, cluster.etcd.members
    if fault == "slow":
        member.process.pause()
        yield
        member.process.resume()
    elif fault == "down":
        etcd.kill_all()
        yield
        cluster.savids[0].process.stop()
        etcd.start_all()
        cluster.wait_in_step(cluster.savids[1:])
        cluster.savids[0].start()
    elif fault == "restored":
        backup = etcd.back_up()
        yield
        cluster.savids[0].process.stop()
        etcd.restore(backup)
        wait_for(lambda: any("/claims/node2/" in key for key in etcd.values()), "the later host's claims", 40)
        cluster.savids[0].start()
    else:
        yield
        for savid in cluster.savids[::-1] if fault == "restarts" else ():
            savid.restart()


@pytest.mark.parametrize("fault", ["none", "slow", "down", "restored", "restarts"])
def test_the_owners_after_a_fault_are_those_of_a_run_without_it(lab, fault):
    silent, outranked, reserved = "192.0.2.51", "192.0.2.52", "192.0.2.11"
    cluster = Cluster(lab)
    (first, second), router = cluster.savids, cluster.router
    early, quiet, web, lessee = (cluster.guest(number, 0) for number in (1, 3, 5, 9))
    late, clone, thief = (cluster.guest(number, 1) for number in (2, 4, 6))
    with suffering(cluster, fault):
        for xid, (guest, address) in enumerate([(early, LEASE), (quiet, silent), (lessee, outranked)], 1):
            grant(guest, router, address, xid=xid)
        early.add_address(LEASE), lessee.add_address(outranked)
        first.ctl(f"guest set web --port vnet5 --mac {web.mac} --address {FIXED}")
        first.ctl(f"guest set stopped --port vnet7 --mac {mac_of(7)} --address {reserved}")
        time.sleep(3)  # so that the clocks tell which came first
        for xid, address in enumerate([LEASE, silent], 11):
            grant(late, router, address, xid=xid)
            late.add_address(address)
        second.ctl(f"binding add {outranked} --port vnet2 --mac {late.mac}")
        second.ctl(f"guest set clone --port vnet4 --mac {clone.mac} --address {FIXED} --address {reserved}")
        send(thief, not_ip(web.mac))
    cluster.wait_in_step(seconds=60)

    expected = {LEASE: [("node1", "vnet1")], silent: [("node2", "vnet2")], outranked: [("node2", "vnet2")],
                FIXED: [("node1", "vnet5")], reserved: [], web.mac: ["vnet5"]}

    def owners():
        found = {address: cluster.owners(address) for address in expected if address != web.mac}
        return {**found, web.mac: [guest.port for guest in (web, thief) if arrives(not_ip(web.mac), guest, router)]}

    with contextlib.suppress(AssertionError):  # the comparison below says more
        wait_for(lambda: owners() == expected and holds_for(lambda: owners() == expected, 1))
    assert owners() == expected

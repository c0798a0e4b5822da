"""Crashes, upgrades, reboots, bad disks and floods, each with traffic running."""
import contextlib
import pathlib
import random
import shutil
import socket
import sqlite3
import sys
import threading
import time
import uuid

import pytest

from kit import peers, tcx
from kit.frames import Traffic, dad, data, dhcp_ack, dhcp_client, grant, send
from kit.hosts import wait_for
from kit.lab import PREFIX6, ROUTER4, arrives

ADDRESS = "192.0.2.50"


class Scene:
    """An owner with a lease, and a thief."""

    def __init__(self, lab, config="", **options):
        self.lab, self.router, self.owner, self.thief = lab, lab.router(), lab.guest(1), lab.guest(2)
        assert arrives(data(self.thief.mac, ADDRESS), self.thief, self.router)
        self.savid = lab.savid(config, **options)
        self.lease(ADDRESS)

    def lease(self, address, seconds=3600):
        grant(self.owner, self.router, address, seconds, xid=random.getrandbits(32))
        return self.savid.wait_bound(address, "vnet1")

    def traffic(self):
        return Traffic(self.owner, self.thief, ADDRESS, self.router)

    def reboot(self):
        """The pins, the interfaces, their indexes and the boot ID all change. vnet1 does not come back yet."""
        lab, savid = self.lab, self.savid
        savid.process.kill()
        lab.switch.ip("link del up0", "link del vnet1", "link del vnet2")
        savid.switch = lab.switch = lab.add_switch("rebooted")
        lab.switch.ip("link add spare type veth")
        shutil.rmtree(savid.pin_dir)
        self.router, self.thief = lab.router(), lab.guest(2)
        boot_id = lab.file("boot_id", text=str(uuid.uuid4()))
        savid.start(["unshare", "--mount", "sh", "-ec",
                     f'mount --bind {boot_id} /proc/sys/kernel/random/boot_id; exec "$@"', "sh"])


def query(savid, sql):
    with contextlib.closing(sqlite3.connect(savid.database, timeout=20)) as database:
        return [row[0] for row in database.execute(sql)]


def boot_seconds():
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def end_of(savid, address):
    """As the datapath has it, on the boot clock."""
    (entry,) = [entry for entry in savid.dump("bindings4") if socket.inet_aton(address) == bytes(
        entry["key"]["address"]["octets"])]
    return entry["value"]["expires_ns"] / 1e9


def wait_expired(savid, address):
    end = end_of(savid, address)
    wait_for(lambda: boot_seconds() > end, f"the end of the lease of {address}")


def wait_stored(savid, address):
    wait_for(lambda: address in query(savid, "SELECT address FROM bindings"), f"{address} in the database")


@pytest.mark.both_hooks
def test_a_kill_loses_no_frame_lease_or_count(lab):
    scene = Scene(lab, "[timing]\nmax_dhcp_response_time = 60")
    savid, late = scene.savid, lab.guest(3)
    savid.wait_port("vnet3")
    with scene.traffic() as traffic:
        scene.lease("192.0.2.51")
        scene.lease("192.0.2.52")
        # savid has read this request, and its answer comes after the kill.
        send(scene.owner, dhcp_client(scene.owner.mac, 5, "request", options=[("requested_addr", "192.0.2.53")]))
        wait_for(lambda: savid.dump("requests"), "the request")
        send(scene.owner, dhcp_client(scene.owner.mac, 6, "release", "192.0.2.52", ciaddr="192.0.2.52"))
        savid.wait_unbound("192.0.2.52")
        savid.process.kill()

        send(scene.router, dhcp_ack(scene.owner.mac, 5, "192.0.2.53"))
        peers.dnsmasq(scene.router)
        asked = boot_seconds()
        peers.udhcpc(late)
        address = peers.lease4(late)
        granted = boot_seconds()
        savid.start().wait_bound(address, "vnet3")
        assert asked < end_of(savid, address) - 3660 < granted, "the lease counts from its ACK, and not from the start"
        assert {row["address"] for row in savid.json("binding list")} == {ADDRESS, "192.0.2.51", "192.0.2.53", address}
    assert savid.drops("vnet2") == traffic.sent
    assert late.pings(ROUTER4)


def test_nothing_expires_while_savid_is_down_and_a_renewal_meanwhile_counts(lab):
    scene = Scene(lab, "[timing]\nmax_dhcp_response_time = 1")
    scene.lease("192.0.2.51", 2)
    scene.lease(ADDRESS, 2)
    with scene.traffic():
        scene.savid.process.kill()
        grant(scene.owner, scene.router, ADDRESS)
        wait_expired(scene.savid, ADDRESS)
        assert arrives(data(scene.owner.mac, "192.0.2.51"), scene.owner, scene.router)
        scene.savid.start()
        assert [row["address"] for row in scene.savid.json("binding list")] == [ADDRESS]


@pytest.mark.both_hooks
def test_restarts_with_another_capacity_hook_or_layout_leave_no_gap(lab):
    scene = Scene(lab)
    savid = scene.savid

    def state():
        return ([lab.switch.run("bpftool -j net show dev vnet1").stdout, *tcx.programs(lab.switch, "vnet1")],
                lab.switch.run(f"bpftool -j map show pinned {savid.pin_dir / 'bindings4'}").stdout.split(",")[0])

    def restart(keeps_map, **options):
        programs, bindings = state()
        savid.write_config(**options)
        savid.restart()
        assert state()[0] != programs and (state()[1] == bindings) == keeps_map

    other = "xdp" if lab.hook == "tc" else "tc"
    with scene.traffic() as traffic:
        restart(True)
        restart(False, daemon="capacity = 100")
        restart(False, daemon="capacity = 200000")
        (instance,) = savid.dump("instance")
        value = (999).to_bytes(8, sys.byteorder) + instance["value"]["netns_cookie"].to_bytes(8, sys.byteorder)
        lab.switch.run(f"bpftool map update pinned {savid.pin_dir / 'instance'} key 0 0 0 0 value hex {value.hex(' ')}")
        restart(False, daemon="capacity = 200000")
        assert "rebuilding them from the database" in savid.process.log()
        restart(False, hook=other)
        savid.reload(hook=lab.hook)
    assert savid.drops("vnet2") == traffic.sent
    assert savid.ports()["vnet1"]["hook"] == lab.hook


def test_a_capacity_too_small_for_the_bindings_is_refused(lab):
    scene = Scene(lab)
    scene.lease("192.0.2.51")
    with scene.traffic():
        scene.savid.process.stop()
        scene.savid.write_config(daemon="capacity = 1")
        assert "there are 2 bindings" in lab.switch.run(scene.savid.command(), check=False).stderr


@pytest.mark.both_hooks
def test_a_reboot_brings_back_what_has_not_expired(lab):
    scene = Scene(lab, "[timing]\nmax_dhcp_response_time = 1")
    savid = scene.savid
    send(scene.owner, dad(scene.owner.mac, "fe80::5"))
    savid.wait_bound("fe80::5", "vnet1")
    savid.ctl("binding add 2001:db8:100::/56 --port vnet1")
    savid.ctl("port set vnet1 --max-bindings 9")
    scene.lease("192.0.2.51", 2)
    wait_stored(savid, "192.0.2.51")
    index = savid.ports()["vnet1"]["ifindex"]
    savid.process.kill()
    wait_expired(savid, "192.0.2.51")

    scene.reboot()
    assert savid.json("binding list") == []
    lab.plug(scene.owner, "vnet1", scene.owner.mac)
    assert 3500 < savid.wait_bound(ADDRESS, "vnet1")["lifetime"] <= 3598
    with scene.traffic():
        assert {row["address"] for row in savid.json("binding list --all")} == {ADDRESS, "fe80::5", "2001:db8:100::/56"}
        port = savid.ports()["vnet1"]
        assert port["ipv4"]["max_bindings"] == 9 and port["ifindex"] != index


@pytest.mark.vm
def test_a_step_of_the_wall_clock_expires_nothing(lab):
    lab.need_own_clock()
    scene = Scene(lab)
    wait_stored(scene.savid, ADDRESS)
    with scene.traffic():
        lab.step_clock(86400)
        scene.savid.restart()
        lab.step_clock(86400)
        wait_for(lambda: query(scene.savid, "SELECT wall_ns FROM clock")[0] / 1e9 > time.time() - 3600)
    scene.reboot()
    lab.plug(scene.owner, "vnet1", scene.owner.mac)
    assert scene.savid.wait_bound(ADDRESS, "vnet1")["lifetime"] > 3000


def test_two_hundred_kills_leave_every_acknowledged_change_in_a_sound_database(lab):
    scene = Scene(lab, '[[port]]\nname = "vnet1"\nmax_bindings = 100000')
    savid, chance, acknowledged, done = scene.savid, random.Random(1), [], threading.Event()

    def add_bindings():
        for number in range(1, 60000):
            address = f"2001:db8::{number:x}"
            if done.is_set():
                return
            if savid.ctl(f"binding add {address} --port vnet1", check=False).returncode == 0:
                acknowledged.append(address)

    adder = threading.Thread(target=add_bindings)
    lab.cleanup.callback(adder.join)
    lab.cleanup.callback(done.set)
    with scene.traffic():
        adder.start()
        for kill in range(200):
            # Some kills fall in the start, and the rest among the writes.
            if kill % 4:
                savid.process.wait_log("is ready", 30)
            time.sleep(chance.uniform(0, 0.1 if kill % 4 else 0.3))
            savid.process.kill()
            expected = set(acknowledged)
            assert query(savid, "PRAGMA integrity_check") == ["ok"]
            assert expected <= set(query(savid, "SELECT address FROM bindings"))
            savid.spawn()
    assert len(acknowledged) > 100


def test_a_full_disk_is_reported_and_survived(lab):
    disk = lab.mount("tmpfs", "size=1m")
    scene = Scene(lab, state_dir=disk)
    savid = scene.savid
    wait_stored(savid, ADDRESS)
    with scene.traffic():
        with contextlib.suppress(OSError):
            (disk / "filler").write_bytes(bytes(2 << 20))
        scene.lease("192.0.2.51")
        savid.process.wait_log("disk is full")
        status = savid.json("status")
        assert status["store"] == "failing" and "disk is full" in status["warnings"][0]
        assert "nothing was changed" in savid.ctl("binding add 192.0.2.51 --port vnet2", check=False).stderr
        assert savid.owners("192.0.2.51") == ["vnet1"]
        savid.restart()
        assert savid.owners("192.0.2.51") == ["vnet1"] and query(savid, "SELECT address FROM bindings") == [ADDRESS]
        (disk / "filler").unlink()
        wait_stored(savid, "192.0.2.51")
        wait_for(lambda: savid.json("status")["store"] == "ok")


@pytest.mark.parametrize("running", [False, True])
def test_a_damaged_database_is_reported_and_kept(lab, running):
    scene = Scene(lab)
    savid = scene.savid
    savid.ctl("binding add 192.0.2.10 --port vnet1")
    with scene.traffic():
        if not running:
            savid.process.stop()
        with open(savid.database, "r+b") as file:
            file.write(b"damage" * 3000)
        if not running:
            savid.start()
        scene.lease("192.0.2.51")
        savid.process.wait_log("the database was damaged")
        (kept,) = savid.state_dir.glob("savi.db.damaged-*[0-9]")
        assert kept.read_bytes().startswith(b"damage") and kept.name in savid.ctl("status").stdout
        savid.ctl("binding add 192.0.2.11 --port vnet1")
        assert set(query(savid, "SELECT address FROM bindings")) == {ADDRESS, "192.0.2.10", "192.0.2.11", "192.0.2.51"}


@pytest.mark.vm
@pytest.mark.both_hooks
def test_other_tools_cannot_take_the_filter_away(lab):
    scene = Scene(lab, daemon="manager_wait = 0")
    with scene.traffic():
        lab.switch.run("nft flush ruleset")
    removals = [("vnet2", tcx.INGRESS), ("br0", tcx.EGRESS)] if lab.tcx else [
        "tc qdisc del dev vnet2 ingress", "tc filter del dev vnet2 ingress", "tc filter del dev br0 egress"]
    for count, removal in enumerate(removals + ["ip link set vnet2 xdp off"] * (lab.hook == "xdp"), 1):
        if isinstance(removal, str):
            lab.switch.run(removal)
        else:
            tcx.detach_first(lab.switch, *removal)
        wait_for(lambda: scene.savid.process.log().count("back in place") >= count, removal)
        with scene.traffic():
            assert scene.savid.ports()["vnet2"]["hook"] == lab.hook


FLOODER = """
import os, socket, sys, time
wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
wire.bind(("eth0", 0))
discover, dad, spoofed = map(bytes.fromhex, sys.argv[1:])
end = time.monotonic() + 120
while time.monotonic() < end:
    noise = os.urandom(4)
    wire.send(discover[:46] + noise + discover[50:])
    wire.send(dad[:-6] + noise[:2] + bytes(255 - octet for octet in noise[:2]) + dad[-2:])  # the same checksum
    wire.send(spoofed[:34] + noise + spoofed[38:])
"""


def start_flood(host):
    frames = (dhcp_client(host.mac, 1, "request", options=[("requested_addr", "192.0.2.99")]),
              dad(host.mac, "2001:db8:1::ffff:1"), data(host.mac, "2001:db8:1::1:1"))
    return host.start([sys.executable, "-c", FLOODER, *(bytes(frame).hex() for frame in frames)])


@pytest.mark.both_hooks
def test_a_flooding_port_starves_nobody(lab):
    scene = Scene(lab, f'[[on_link]]\nlink = "br0"\nprefix = "{PREFIX6}"')
    savid, flooder = scene.savid, lab.guest(3)
    savid.wait_port("vnet3")
    peers.kea4(scene.router)
    with scene.traffic():
        flood = start_flood(flooder)
        wait_for(lambda: savid.ports()["vnet3"]["ipv6"]["bindings"] == 256, "the flooder's own limit")
        started = time.monotonic()
        for number in (4, 5):
            guest = lab.guest(number, ipv6=True)
            peers.udhcpc(guest)
            savid.wait_bound(peers.lease4(guest), guest.port)
            savid.wait_bound(peers.wait_link_local(guest), guest.port)
            assert guest.pings(ROUTER4)
        wait_for(lambda: savid.drops("vnet3", "rate_limit") > 50000, "the flood", 60)
        assert flood.alive()
        flood.pause()  # a dump of a map that changes can repeat entries
        assert len(savid.dump("requests")) <= 520 and savid.json("status")["bindings"] < 300
        assert savid.process.log().count("vnet3") < 10 + (time.monotonic() - started)
        assert savid.json("status")["lost"]["ring_full"] == 0


def test_a_flood_while_savid_is_down_leaves_room_for_leases(lab):
    scene = Scene(lab, '[[port]]\nname = "vnet2"\nrate_limit = 1000')
    with scene.traffic():
        scene.savid.process.kill()
        flood = start_flood(scene.thief)
        wait_for(lambda: scene.savid.dump("losses")[0]["value"]["ring_full"] > 1000, "a backlog", 60)
        grant(scene.owner, scene.router, "192.0.2.51")
        flood.kill()
        scene.savid.start().wait_bound("192.0.2.51", "vnet1")
        assert scene.savid.json("status")["lost"]["ring_full"] > 1000
        scene.savid.process.wait_log("the ring buffer was full")


def test_a_full_table_is_counted_and_reported(lab):
    scene = Scene(lab, daemon="capacity = 2")
    with scene.traffic():
        scene.lease("192.0.2.51")
        grant(scene.owner, scene.router, "192.0.2.52")
        scene.savid.process.wait_log("the table has reached its capacity")
        assert scene.savid.json("status")["lost"]["table_full"] == 1
        assert "raise daemon.capacity" in scene.savid.ctl("binding add 192.0.2.9 --port vnet2", check=False).stderr


def test_a_locked_database_does_not_delay_learning(lab):
    scene = Scene(lab)
    wait_stored(scene.savid, ADDRESS)
    with scene.traffic(), contextlib.closing(sqlite3.connect(scene.savid.database)) as database:
        database.execute("BEGIN EXCLUSIVE")
        # SQLite waits two seconds for the lock. A lease that is asked for during that wait must not wait too.
        scene.lease("192.0.2.51")
        tasks = pathlib.Path(f"/proc/{scene.savid.process.pid}/task")
        wait_for(lambda: any("nanosleep" in (task / "wchan").read_text() for task in tasks.iterdir()), "the wait")
        scene.lease("192.0.2.52")
        assert scene.savid.status()["store"] == "ok", "the lease was bound only after the wait had ended"
        wait_for(lambda: scene.savid.status()["store"] == "failing", "the end of the wait")
        scene.lease("192.0.2.53")
    wait_stored(scene.savid, "192.0.2.53")

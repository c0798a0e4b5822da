"""The last release's savid gives way to this one under traffic, and no frame, lease, count or guest is lost."""
import concurrent.futures
import contextlib
import ipaddress
import os
import pathlib
import signal
import threading
import time

import pytest

from kit import peers, tcx
from kit.frames import Traffic, dad, data, dhcp_ack, dhcp_client, ether, grant, send
from kit.hosts import PATIENCE, wait_for
from kit.lab import ROUTER4, arrives, mac_of
from kit.savid import BIN, ON_LINK, Savid

RELEASED = os.environ.get("SAVI_RELEASED_BIN")
pytestmark = [pytest.mark.both_hooks, pytest.mark.skipif(
    not RELEASED, reason="SAVI_RELEASED_BIN names no folder with the last release's programs; "
                         "'scripts/test upgrade' covers it")]
ADDRESS = "192.0.2.50"


def request(guest, xid, address):
    return dhcp_client(guest.mac, xid, "request", options=[("requested_addr", address)])


class Scene:
    """The last release guards an owner with a lease, a thief, and a third guest."""

    def __init__(self, lab, config=""):
        self.lab, self.router = lab, lab.router()
        self.owner, self.thief, self.third = (lab.guest(number) for number in (1, 2, 3))
        assert arrives(data(self.thief.mac, ADDRESS), self.thief, self.router)
        self.savid = Savid(lab, ON_LINK + config)
        self.savid.bin = pathlib.Path(RELEASED).resolve()
        self.savid.start()
        grant(self.owner, self.router, ADDRESS)
        self.savid.wait_bound(ADDRESS, "vnet1")

    def traffic(self):
        return Traffic(self.owner, self.thief, ADDRESS, self.router)

    def programs(self):
        switch = self.lab.switch
        return [switch.run("bpftool -j net show dev vnet1").stdout, *tcx.programs(switch, "vnet1")]

    def start_this_release(self):
        before = self.programs()
        self.savid.bin = BIN
        self.savid.start()
        wait_for(lambda: self.savid.status()["ready"], "every port")
        assert self.programs() != before and self.savid.ports()["vnet1"]["hook"] == self.lab.hook
        assert not self.savid.faults()

    def leases(self):
        return {row["address"] for row in self.savid.json("binding list") if row["method"] == "dhcp"}


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])
def test_the_leases_that_wait_in_the_ring_are_bound(lab, ending):
    scene = Scene(lab)
    savid, owner, router, late = scene.savid, scene.owner, scene.router, scene.third
    with scene.traffic() as traffic:
        # The old savid reads two requests. One is answered while no savid runs, and one after the upgrade.
        send(owner, request(owner, 1, "192.0.2.51"), request(owner, 2, "192.0.2.52"))
        wait_for(lambda: {"192.0.2.51", "192.0.2.52"} <= {row["address"] for row in savid.json("binding list --all")},
                 "the requests")
        savid.process.stop(ending)

        send(router, dhcp_ack(owner.mac, 1, "192.0.2.51"))
        send(owner, request(owner, 3, "192.0.2.53"))
        server, client = peers.dnsmasq(router), peers.udhcpc(late)
        address = peers.lease4(late)
        server.stop(), client.kill()
        assert not arrives(data(late.mac, address), late, router)

        scene.start_this_release()
        savid.wait_bound(address, "vnet3", "dhcp")
        assert scene.leases() == {ADDRESS, "192.0.2.51", address}
        send(router, dhcp_ack(owner.mac, 2, "192.0.2.52"), dhcp_ack(owner.mac, 3, "192.0.2.53"))
        for leased in ("192.0.2.51", "192.0.2.52", "192.0.2.53"):
            savid.wait_bound(leased, "vnet1", "dhcp")
            assert arrives(data(owner.mac, leased), owner, router)
    assert savid.drops("vnet2") == traffic.sent
    assert late.pings(ROUTER4, seconds=3)


@contextlib.contextmanager
def steady_leases(guest, router):
    """Grants one lease after another, so that a request nearly always waits for its answer. Yields their list."""
    client, server, granted, done = guest.wire(protocol=0), router.wire(protocol=0), [], threading.Event()

    def run():
        # The ring holds some 3,000 leases.
        for xid in range(1, 2500):
            address = str(ipaddress.ip_address("10.1.0.0") + xid)
            client.send(bytes(request(guest, xid, address)))
            time.sleep(0.01 * PATIENCE)
            server.send(bytes(dhcp_ack(guest.mac, xid, address)))
            granted.append(address)
            if done.is_set():
                return
        pytest.fail("the upgrade has outlasted the leases")

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        running = pool.submit(run)
        try:
            yield granted
        finally:
            done.set()
        running.result()


def test_the_leases_that_are_granted_during_the_changeover_are_bound(lab):
    scene = Scene(lab, '[[port]]\nname = "vnet3"\nmax_bindings = 5000\nrate_limit = 5000\n')
    savid = scene.savid
    with scene.traffic() as traffic, steady_leases(scene.third, scene.router) as granted:
        for step in (savid.process.stop, scene.start_this_release, lambda: None):
            enough = len(granted) + 10
            wait_for(lambda: len(granted) >= enough, "ten more leases")
            step()
    savid.wait_bound(granted[-1], "vnet3")
    assert scene.leases() == {ADDRESS, *granted}
    assert savid.drops("vnet2") == traffic.sent and not savid.drops("vnet3")
    assert not any(savid.status()["lost"].values())


def test_counters_learned_macs_guests_and_settings_are_kept(lab):
    scene = Scene(lab)
    savid, router, thief, web, quiet = scene.savid, scene.router, scene.thief, scene.third, lab.guest(4)
    savid.wait_port("vnet4")
    for words in (f"guest set vm3 --name web --port vnet3 --mac {web.mac} --address 192.0.2.30",
                  f"guest set vm9 --port vnet9 --mac {mac_of(9)} --address 192.0.2.90",
                  "port set --guest web --max-macs 1", "port set vnet1 --max-bindings 9 --family ipv6"):
        savid.ctl(words)
    send(scene.owner, dad(scene.owner.mac, "2001:db8:1::50"))
    savid.wait_bound("2001:db8:1::50", "vnet1")

    def passes(sender, mac):
        """With no IP, so that no binding keeps the MAC."""
        return arrives(ether(mac, type=0x88b5) / bytes(46), sender, router)

    def state():
        ports = savid.ports()
        return {"counters": {(row["port"], row["family"], row["reason"]): (row["packets"], row["octets"])
                             for port in ("vnet3", "vnet4") for row in savid.json(f"counters --port {port}")},
                "guests": {name: [(nic["mac"], nic["port"], nic["state"], nic["addresses"]) for nic in guest["nics"]]
                           for name, guest in savid.guests().items()},
                "bindings": {(row["address"], row["port"], row["method"], row["guest"])
                             for row in savid.json("binding list --all")},
                "macs": {name: ports[name]["macs"] for name in ("vnet1", "vnet3", "vnet4")},
                "settings": (ports["vnet3"]["max_macs"], ports["vnet1"]["ipv6"]["max_bindings"])}

    assert passes(quiet, quiet.mac) and passes(quiet, mac_of(44)) and not passes(web, mac_of(33))
    assert not arrives(data(quiet.mac, "192.0.2.99"), quiet, router)
    wait_for(lambda: savid.ports()["vnet4"]["macs"] == 2, "the MACs")
    before = state()
    assert len(before["counters"]) == len(before["guests"]) == 2 and before["settings"] == (1, 9)
    with scene.traffic() as traffic:
        assert savid.process.stop() == 0
        scene.start_this_release()
    assert state() == before and savid.drops("vnet2") == traffic.sent

    # The owners of these MACs have sent nothing since the upgrade.
    assert not any(passes(thief, mac) for mac in (quiet.mac, mac_of(44), web.mac, mac_of(9)))
    assert savid.drops("vnet2", "mac_conflict") == 4
    assert arrives(data(web.mac, "192.0.2.30"), web, router) and not passes(web, mac_of(33))
    assert savid.drops("vnet3", "mac_limit") == 2

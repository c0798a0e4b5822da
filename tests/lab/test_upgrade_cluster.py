"""In a cluster of the last release and this one, exactly one side of each dispute yields."""
import os
import pathlib

import pytest

from kit.cluster import Cluster
from kit.frames import data, grant, not_ip, send
from kit.hosts import holds_for, wait_for
from kit.lab import arrives, mac_of

RELEASED = os.environ.get("SAVI_RELEASED_BIN")
pytestmark = pytest.mark.skipif(not RELEASED, reason="SAVI_RELEASED_BIN names no folder with the last release's "
                                                     "programs; 'scripts/test upgrade' covers it")
ADDRESS4, ADDRESS6, MAC = "192.0.2.50", "2001:db8:1::50", mac_of(0x77)


class Side:
    """A host and its guest, with each way to lay a claim."""

    def __init__(self, cluster, node, subject):
        self.cluster, self.node, self.savid, self.subject = cluster, node, cluster.savids[node], subject
        self.guest = cluster.guest(node + 1, node, ipv6=subject == ADDRESS6)
        self.port, self.own = self.guest.port, f"192.0.2.{60 + node}"

    def lease(self):
        grant(self.guest, self.cluster.router, ADDRESS4, xid=self.node + 1)
        self.guest.add_address(ADDRESS4)

    def first_come(self):
        self.guest.add_address(ADDRESS6, "nodad")
        send(self.guest, data(self.guest.mac, ADDRESS6))

    def manual(self):
        self.savid.ctl(f"binding add {ADDRESS4} --port {self.port} --mac {self.guest.mac}")

    def declaration(self):
        self.savid.ctl(f"guest set {self.guest.name} --port {self.port} --mac {self.guest.mac} --address {ADDRESS4}")

    def mac(self):
        """With a lease, for which it answers."""
        self.guest.ip(f"link set eth0 address {MAC}")
        self.guest.add_address(self.own)
        if self.node == 0:
            self.guest.mac = MAC
            grant(self.guest, self.cluster.router, self.own)
        else:
            send(self.guest, not_ip(MAC))

    def declared_mac(self):
        self.savid.ctl(f"guest set {self.guest.name} --port {self.port} --mac {MAC}")
        self.mac()

    def unguarded_mac(self):
        self.savid.ctl(f"port set {self.port} --mac-guard false")
        self.mac()

    def manual_mac(self):
        self.savid.ctl(f"binding add 192.0.2.{70 + self.node} --port {self.port} --mac {MAC}")
        self.mac()

    def has_claimed(self):
        name, kind = self.savid.switch.name, "macs" if self.subject == MAC else "addresses"
        keys = self.cluster.etcd.values(f"/savi/v1/{kind}/")
        return (any(f"/{name}/{self.subject}" in key for key in keys)
                or self.savid.status()["cluster"]["conflicts_lost"])

    def keeps(self):
        frame = not_ip(MAC) if self.subject == MAC else data(self.guest.mac, self.subject)
        return arrives(frame, self.guest, self.savid.switch, "br0", marker=not_ip(mac_of(0x10 + self.node)))


@pytest.mark.parametrize("old", ["node1", "node2"], ids=["old host first", "new host first"])
@pytest.mark.parametrize("earlier, later, keepers", [
    ("lease", "lease", 1), ("first_come", "first_come", 1), ("manual", "lease", 1), ("lease", "manual", 1),
    ("declaration", "declaration", 1), ("manual", "manual", 2), ("mac", "mac", 1), ("declared_mac", "mac", 1),
    ("mac", "declared_mac", 1), ("unguarded_mac", "mac", 2), ("mac", "unguarded_mac", 2), ("manual_mac", "mac", 1),
    ("mac", "manual_mac", 1), ("manual_mac", "manual_mac", 2)])
def test_one_side_yields_unless_both_may_keep_it(lab, old, earlier, later, keepers):
    subject = MAC if earlier.endswith("mac") else ADDRESS6 if earlier == "first_come" else ADDRESS4
    cluster = Cluster(lab, programs={old: pathlib.Path(RELEASED).resolve()})
    first, second = (Side(cluster, node, subject) for node in (0, 1))
    if later != "lease":
        lab.switch.ip("link set trunk2 nomaster")  # so that only what the hosts read in etcd settles it
    for side, claim in ((first, earlier), (second, later)):
        getattr(side, claim)()
        wait_for(side.has_claimed, f"the claim of {side.port}")

    def kept():
        return [side.port for side in (first, second) if side.keeps()]

    def is_settled():
        outcome = kept()
        return len(outcome) == keepers and holds_for(lambda: kept() == outcome, 1.5)

    wait_for(is_settled, f"{keepers} of the two to keep it", 10)


@pytest.mark.parametrize("old", ["node1", "node2"], ids=["old host has the prefix", "new host has the prefix"])
def test_an_address_in_a_prefix_that_contains_the_links_own_yields_as_under_the_last_release(lab, old):
    cluster, prefix = Cluster(lab, programs={old: pathlib.Path(RELEASED).resolve()}), "2001:db8:1::/56"
    holder, neighbour = (Side(cluster, node, ADDRESS6) for node in (0, 1))
    holder.savid.ctl(f"binding add {prefix} --port {holder.port} --mac {holder.guest.mac}")
    wait_for(lambda: cluster.claims(prefix), "the claim to the prefix")
    neighbour.first_come()
    wait_for(lambda: neighbour.savid.status()["cluster"]["conflicts_lost"], "the address to yield")
    assert not neighbour.keeps() and holder.savid.owners(prefix) == [holder.port]
    assert not holder.savid.status()["cluster"]["conflicts_lost"]

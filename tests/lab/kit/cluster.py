"""Hosts with a savid each, whose bridges are one link through the lab's unguarded switch."""
import contextlib

from .etcd import Etcd
from .frames import data
from .hosts import wait_for
from .lab import arrives
from .savid import ON_LINK, Savid


def add_node(lab, number):
    node = lab.add_switch(f"node{number}")
    lab.switch.ip(f"link add trunk{number} master br0 up type veth peer name up0 netns {node.path}")
    node.ip("link set up0 master br0 up")
    return node


class Perimeter:
    """The hosts know of each other only what they hear on the link."""

    def __init__(self, lab, nodes=2, config=ON_LINK):
        self.lab, self.config, self.router = lab, config, lab.router()
        self.nodes = [add_node(lab, number) for number in range(1, nodes + 1)]
        self.savids = [self.savid_for(node).start() for node in self.nodes]

    def savid_for(self, node):
        return Savid(self.lab, self.config, switch=node)

    @contextlib.contextmanager
    def apart(self):
        """Meanwhile the second host hears nothing of the link."""
        self.lab.switch.ip("link set trunk2 nomaster")
        yield
        self.lab.switch.ip("link set trunk2 master br0")
        wait_for(lambda: "state forwarding" in self.lab.switch.run("bridge link show dev trunk2").stdout, "the trunk")

    def guest(self, number, node, movable=False, **options):
        make = self.lab.movable_guest if movable else self.lab.guest
        guest = make(number, switch=self.nodes[node], **options)
        self.savids[node].wait_port(guest.port)
        return guest

    def move(self, guest, node, port):
        """Its old port stays, as it does for a moment after a migration."""
        guest.switch = self.nodes[node]
        self.lab.connect(guest, port)
        self.savids[node].wait_port(port)

    def passes(self, guest, address):
        """For a guest whose MAC passes, since the marker is sent from it."""
        return arrives(data(guest.mac, address), guest, self.router)

    def owners(self, address):
        """As the hosts themselves have it."""
        return [(savid.switch.name, port) for savid in self.savids if savid.process.alive()
                for port in savid.owners(address)]


class Cluster(Perimeter):
    def __init__(self, lab, nodes=2, config=ON_LINK, members=1, authority=None, programs=None):
        """`programs` has a folder for each host, by its name, that is not to run this build."""
        self.etcd, self.programs = Etcd(lab, members, authority), programs or {}
        super().__init__(lab, nodes, config)
        self.wait_in_step()

    def savid_for(self, node):
        savid = Savid(self.lab, self.config + self.etcd.section(node.name), switch=self.etcd.join(node))
        savid.bin = self.programs.get(node.name, savid.bin)
        return savid

    def wait_in_step(self, savids=None, seconds=30):
        def in_step(savid):
            state = savid.status()["cluster"]
            return state["connected"] and not state["behind"]
        wait_for(lambda: all(map(in_step, savids or self.savids)), "the hosts to be in step", seconds)

    def claims(self, subject, node=0):
        """As etcd has it."""
        rows = self.savids[node].json(f"cluster bindings {subject}")
        return [(row["host"], row["port"]) for row in rows]

    def wait_owner(self, address, node, port, seconds=15, asked=None):
        """On the hosts and in etcd."""
        expected = [(self.nodes[node].name, port)]
        wait_for(lambda: self.owners(address) == expected and self.claims(address, node if asked is None else asked)
                 == expected, f"{expected} to be the one owner of {address}", seconds)

    def hosts(self, node=0):
        return {host["host"]: host["state"] for host in self.savids[node].json("cluster status")["hosts"]}

    def conflicts(self, node=0):
        return [(row["subject"], row["winner"], row["loser"])
                for row in self.savids[node].json("cluster status")["conflicts"]]

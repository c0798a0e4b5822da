"""A manager gives one address to two guests. Both may send, and the first answers for it while it is alive."""
import pytest
from scapy.layers.l2 import ARP

from kit import peers
from kit.cluster import Cluster
from kit.frames import advertisement, data, ether
from kit.hosts import holds_for, wait_for
from kit.lab import ROUTER4, ROUTER6, arrives

SHARED4, SHARED6 = "192.0.2.10", "2001:db8:1::10"


class Proxmox:
    """Its files are all that savi needs of it."""

    def __init__(self, lab):
        self.root = lab.file("pve")
        for folder in ("qemu-server", "lxc", "firewall"):
            (self.root / folder).mkdir(parents=True)
        self.section = f'[proxmox]\nenabled = true\ndirectory = "{self.root}"\n'

    def start(self, lab, savid, number, name, addresses=f"ip={SHARED4}/24,ip6={SHARED6}/64", more=""):
        guest = lab.guest(number, ipv6=True, switch=savid.switch)
        guest.port = f"veth10{number}i0"
        savid.switch.ip(f"link set vnet{number} down", f"link set vnet{number} name {guest.port} up")
        if more:
            (self.root / f"firewall/10{number}.fw").write_text(f"[OPTIONS]\nenable: 1\n[IPSET ipfilter-net0]\n{more}\n")
        (self.root / f"lxc/10{number}.conf").write_text(
            f"hostname: {name}\nnet0: name=eth0,bridge=br0,hwaddr={guest.mac},{addresses},type=veth,firewall=1\n")
        savid.wait_guest(name)
        peers.wait_link_local(guest)
        return guest


def configure(guest, verb="add"):
    guest.ip(f"address {verb} {SHARED4}/24 dev eth0", f"address {verb} {SHARED6}/64 dev eth0 nodad")


def found_by(router, address):
    """The MAC at which a new neighbour reaches the address."""
    router.ip("neighbour flush dev eth0")
    return router.pings(address, seconds=2) and router.ip(f"neighbour show {address}").split("lladdr ")[1].split()[0]


def announcements(guest):
    return [ether(guest.mac) / ARP(op=2, hwsrc=guest.mac, psrc=SHARED4, pdst=SHARED4),
            ether(guest.mac) / ARP(hwsrc=guest.mac, psrc=SHARED4, pdst=ROUTER4),
            advertisement(guest.mac, SHARED6, SHARED6)]


def check_failover(router, first, clone):
    assert holds_for(lambda: {found_by(router, address) for address in (SHARED4, SHARED6)} == {first.mac}, 1)
    assert all(arrives(data(guest.mac, address), guest, router)
               for guest in (first, clone) for address in (SHARED4, SHARED6))
    assert not any(arrives(frame, clone, router) for frame in announcements(clone))
    configure(first, "del")
    wait_for(lambda: [found_by(router, address) for address in (SHARED4, SHARED6)] == [clone.mac] * 2, "the takeover",
             6)
    assert all(arrives(frame, clone, router) for frame in announcements(clone))
    configure(first)
    wait_for(lambda: not any(arrives(frame, clone, router) for frame in announcements(clone)), "the return", 5)
    assert {found_by(router, address) for address in (SHARED4, SHARED6)} == {first.mac}


@pytest.mark.both_hooks
def test_the_first_guest_answers_for_as_long_as_it_is_alive(lab):
    router, manager = lab.router(), Proxmox(lab)
    savid = lab.savid(manager.section)
    first, clone = manager.start(lab, savid, 1, "web"), manager.start(lab, savid, 2, "clone")
    configure(first), configure(clone)
    assert f"{SHARED4} is given to two guests on br0, web and clone" in savid.warnings()
    check_failover(router, first, clone)
    assert "another guest first" in savid.wait_explained(clone.port, "shared_address")

    savid.restart()
    assert not any(arrives(frame, clone, router) for frame in announcements(clone))
    clone.ip("neighbour flush dev eth0")
    for source, target in ((SHARED4, ROUTER4), (SHARED6, ROUTER6)):
        clone.pings(target, source, seconds=0.5)
        assert router.mac in clone.ip(f"neighbour show {target}"), "it finds its neighbours"
        assert clone.mac not in router.ip(f"neighbour show {source}")
    lab.switch.ip(f"link del {first.port}")
    wait_for(lambda: all(arrives(frame, clone, router) for frame in announcements(clone)), "the clone to be alone", 2)


def test_a_balancer_answers_if_the_first_guest_only_sends_from_the_address(lab):
    router, manager = lab.router(), Proxmox(lab)
    savid = lab.savid(manager.section)
    server, balancer = manager.start(lab, savid, 1, "server"), manager.start(lab, savid, 2, "balancer")
    server.sysctl("ipv4/conf/all/arp_ignore", 1), server.sysctl("ipv4/conf/all/arp_announce", 2)
    server.ip(f"address add {SHARED4}/32 dev lo")
    balancer.add_address(SHARED4)
    wait_for(lambda: arrives(data(server.mac, SHARED4), server, router) and found_by(router, SHARED4), "an answer", 5)
    assert holds_for(lambda: arrives(data(server.mac, SHARED4), server, router)
                     and found_by(router, SHARED4) == balancer.mac, 3)


def test_keepalived_fails_over_between_two_guests_and_back(lab):
    router, manager = lab.router(), Proxmox(lab)
    savid, pair, daemons = lab.savid(manager.section), [], []

    def start_keepalived(guest, priority):
        config = lab.file("keepalived", ".conf", f"vrrp_instance one {{\ninterface eth0\nvirtual_router_id 7\n"
                          f"priority {priority}\nadvert_int 0.2\nversion 3\n"
                          f"virtual_ipaddress {{\n{SHARED4}/32\n}}\n}}\n")
        return guest.start(f"keepalived -n -l -P -f {config} -p {config}.pid -r {config}.vrrp")

    for number in (1, 2):
        pair.append(manager.start(lab, savid, number, f"lb{number}", f"ip=192.0.2.2{number}/24", SHARED4))
        pair[-1].add_address(f"192.0.2.2{number}")
        daemons.append(start_keepalived(pair[-1], 150 - number))
    wait_for(lambda: found_by(router, SHARED4) == pair[0].mac, "the master")
    daemons[0].stop()
    wait_for(lambda: pair[1].mac in router.ip(f"neighbour show {SHARED4}"), "the backup's announcement", 4)
    start_keepalived(pair[0], 149)
    wait_for(lambda: pair[0].mac in router.ip(f"neighbour show {SHARED4}") and router.pings(SHARED4), "the master")


def test_status_names_both_guests_of_a_prefix_inside_anothers(lab):
    savid = lab.savid()
    for number, prefix in ((1, "198.51.100.0/24"), (2, "198.51.100.16/28")):
        savid.ctl(f"guest set vm{number} --port vnet{number} --mac {lab.guest(number).mac} --address {prefix}")
    assert "198.51.100.16/28 of the guest vm2 is inside 198.51.100.0/24 of the guest vm1" in savid.warnings()


def test_the_first_guest_answers_though_its_clone_runs_on_another_host(lab):
    cluster, guests = Cluster(lab), []
    for number, (savid, name) in enumerate(zip(cluster.savids, ("web", "clone")), 1):
        manager = Proxmox(lab)
        savid.reload(cluster.config + cluster.etcd.section(savid.switch.name) + manager.section)
        guests.append(manager.start(lab, savid, number, name))
        configure(guests[-1])
    wait_for(lambda: cluster.savids[1].warnings().count("web on the host node1 and clone") == 2, "the warnings")
    check_failover(cluster.router, *guests)

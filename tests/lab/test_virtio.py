"""savi on a real driver. vmtest/run gives its VM three cables, with a virtio-net NIC at each end."""
import json
import os

import pytest

from kit import peers
from kit.frames import data
from kit.hosts import MACHINE, Host, wait_for
from kit.lab import ROUTER4, ROUTER_MAC, arrives, mac_of

pytestmark = [pytest.mark.vm, pytest.mark.skipif(not os.environ.get("SAVI_IN_VM"),
                                                 reason="only vmtest/run has virtio-net NICs")]
JUMBO = 9000


def cable(lab, number, port, host, mac):
    """Borrows the two ends from the VM, whose NICs lead nowhere else, and gives them back."""
    vm = Host(lab, "vm", MACHINE)
    for end, (owner, name) in enumerate(((lab.switch, port), (host, "eth0"))):
        home, address = f"cable{number}-{end}", f"52:54:00:5a:71:{number}{end}"
        (found,) = [link for link in json.loads(vm.run("ip -j link").stdout) if link["address"] == address]
        vm.ip(f"link set {found['ifname']} name {home}", f"link set {home} netns {owner.path}")
        owner.ip(f"link set {home} name {name}")
        lab.cleanup.callback(owner.ip, f"link set {name} nomaster", f"link set {name} down mtu 1500",
                             f"link set {name} xdp off", f"link set {name} address {address}",
                             f"link set {name} name {home}", f"link set {home} netns {vm.path}")
    lab.switch.sysctl(f"ipv6/conf/{port}/disable_ipv6", 1)
    host.sysctl("ipv6/conf/eth0/disable_ipv6", 1)
    host.ip(f"link set eth0 address {mac} up")
    host.mac = mac
    return host


@pytest.fixture
def wired(lab):
    lab.switch.run("modprobe virtio_net")
    router = cable(lab, 0, "up0", Host(lab, "router"), ROUTER_MAC)
    owner, thief = (cable(lab, n, f"nic{n}", Host(lab, f"guest{n}"), mac_of(n)) for n in (1, 2))
    router.add_address(ROUTER4)
    return router, owner, thief


def join_bridge(lab, *ports):
    lab.switch.ip(*(f"link set {port} master br0 up" for port in ports))
    wait_for(lambda: lab.switch.run("bridge link").stdout.count("state forwarding") == len(ports), "the ports")


def hooks(savid):
    return {name: port["hook"] for name, port in savid.ports().items()}


def leased(savid, router, owner, port):
    peers.dnsmasq(router)
    peers.udhcpc(owner)
    return savid.wait_bound(peers.lease4(owner), port, "dhcp")["address"]


def only_the_owner_passes(address, router, owner, thief, size=60):
    payload = bytes(size - 42)
    return (owner.pings(ROUTER4, options=f"-M do -s {size - 42}", seconds=5)
            and not arrives(data(thief.mac, address, payload), thief, router))


def test_the_main_job_in_native_xdp_and_with_jumbo_frames(lab, wired):
    router, owner, thief = wired
    join_bridge(lab, "up0", "nic1", "nic2")
    savid = lab.savid()
    assert hooks(savid) == {"up0": "tc", "nic1": "xdp", "nic2": "xdp"}
    assert "nic1" in lab.switch.run("bpftool net show").stdout.split("tc:")[0].split(" driver ")[0]
    address = leased(savid, router, owner, "nic1")
    assert only_the_owner_passes(address, *wired) and savid.drops("nic2", "unbound_source") == 1

    # An uplink that does more than listen runs XDP too.
    savid.reload('[udplite]\ninterfaces = ["up0"]')
    assert hooks(savid)["up0"] == "xdp" and only_the_owner_passes(address, *wired)

    lab.switch.ip(*(f"link set {port} mtu {JUMBO}" for port in ("up0", "nic1", "nic2")))
    for host in wired:
        host.ip(f"link set eth0 mtu {JUMBO}")
    wait_for(lambda: only_the_owner_passes(address, *wired, size=JUMBO), "jumbo frames", 3)
    assert lab.switch.ip("link show master br0").count(f"mtu {JUMBO}") == 3
    savid.restart()
    assert only_the_owner_passes(address, *wired, size=JUMBO) and not savid.faults()
    savid.ctl("detach")
    assert arrives(data(thief.mac, address, bytes(JUMBO - 42)), thief, router)


def test_the_main_job_under_bonds(lab, wired):
    router, owner, thief = wired
    for bond, member in (("bond-up", "up0"), ("bond1", "nic1"), ("bond2", "nic2")):
        lab.switch.ip(f"link add {bond} type bond mode active-backup", f"link set {member} master {bond}")
    join_bridge(lab, "bond-up", "bond1", "bond2")
    savid = lab.savid(bridge='[[bridge]]\nname = "br0"\ntrusted = ["bond-up"]\n')
    address = leased(savid, router, owner, "bond1")
    assert set(hooks(savid).values()) == {"tc"} and only_the_owner_passes(address, *wired) and not savid.faults()
    savid.ctl("detach")
    assert arrives(data(thief.mac, address), thief, router)

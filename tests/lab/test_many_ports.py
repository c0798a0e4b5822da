"""savid's view of the interfaces, while they come and go faster than they can be listed."""
import os

import pytest

from kit import tcx
from kit.frames import data
from kit.hosts import wait_for
from kit.lab import arrives
from kit.savid import Savid, binding

CHURN = """
while :; do
    for n in $(seq 20); do echo "link add churn$n master br0 type veth peer name far$n"; done
    for n in $(seq 20); do echo "link del churn$n"; done
done | ip -batch -
"""


def add_ports(lab, numbers):
    lab.switch.ip(*(f"link add vnet{n} master br0 type veth peer name peer{n}" for n in numbers))


def guarded(savid):
    return {name for name, port in savid.ports().items() if port["hook"] != "none" and name.startswith("vnet")}


def test_every_port_is_guarded_while_links_come_and_go(lab):
    lab.router()
    lab.switch.ip("link set br0 type bridge mcast_snooping 0")
    add_ports(lab, range(800))
    churn = lab.switch.start(["sh", "-c", CHURN])
    savid = Savid(lab).start()
    wait_for(lambda: len(guarded(savid)) == 800, "the first ports", 120)
    savid.process.pause()
    add_ports(lab, range(800, 950))
    for state in ("up", "down") * 2:
        lab.switch.ip(*(f"link set peer{n} {state}" for n in range(800)))
    savid.process.resume()
    wait_for(lambda: len(guarded(savid)) == 950, "the later ports", 120)
    assert "netlink overran" in savid.process.log() and churn.alive()
    churn.kill()
    wait_for(lambda: not savid.faults(), "a whole view", 60)
    assert "not guarded" not in savid.process.log()
    assert not [line for line in savid.process.log().splitlines() if "vnet" in line and "no longer" in line]
    # A namespace that ends with tcx on its ports holds the kernel's network lock for long, and stalls other tests.
    savid.ctl("detach", seconds=120)


@pytest.mark.vm
def test_a_port_that_goes_while_savid_attaches_is_no_error(lab):
    savid = lab.savid()
    lab.switch.ip(*(command for n in range(30) for command in (
        f"link add vnet{n} master br0 type veth peer name peer{n}", f"link del vnet{n}")))
    add_ports(lab, [99])
    wait_for(lambda: guarded(savid) == {"vnet99"})
    assert "not guarded" not in savid.process.log()


def test_savids_own_questions_do_not_overrun_its_event_socket(lab):
    """The kernel announces each answer about a qdisc to everyone."""
    lab.tcx = False
    for first in range(0, 3000, 1000):
        lab.switch.ip(f"link add b{first} type bridge",
                      *(f"link add vnet{n} master b{first} type veth peer name peer{n}"
                        for n in range(first, first + 1000)))
    savid = Savid(lab, bridge="".join(f'[[bridge]]\nname = "b{n}"\n' for n in (0, 1000, 2000))).start().restart()
    assert len(guarded(savid)) == 3000 and "netlink overran" not in savid.process.log()


@pytest.mark.vm
def test_no_port_loses_its_vlans_to_one_that_leaves_during_a_dump(lab):
    lab.need_link_type("VLAN filtering", "link add b0 type bridge vlan_filtering 1")
    lab.switch.ip("link set br0 type bridge vlan_filtering 1 mcast_snooping 0", "link add other type bridge",
                  *(f"link add mover{n} type veth peer name far{n}" for n in range(4)))
    add_ports(lab, range(60))
    moves = [f"echo link set mover{n} {where}" for where in ("master other", "nomaster") for n in range(4)]
    lab.switch.start(["sh", "-c", f"while :; do {'; '.join(moves)}; done | ip -batch -"])
    # A binding for the PVID counts as untagged only where savid knows the port's VLANs.
    savid = Savid(lab, "".join(binding(f"vnet{n}", f"192.0.2.{n + 10}", extra="vlan = 1") for n in range(60)))
    for _ in range(2):
        wait_for(lambda start=savid.start(): not start.faults(), "a whole view")
        assert [entry["key"]["vlan"]["outer"] for entry in savid.dump("bindings4")] == [0] * 60
        savid.process.stop()


@tcx.needed
@pytest.mark.vm
def test_where_tcx_is_slow_xdp_guards_the_ports_meanwhile(lab):
    router, guest = lab.router(), lab.guest(0)
    lab.switch.ip("link set br0 type bridge mcast_snooping 0")
    add_ports(lab, range(1, 40))
    assert arrives(data(guest.mac, "192.0.2.9"), guest, router)
    savid = lab.savid()
    assert len(guarded(savid)) == 40 and not savid.faults()
    assert not arrives(data(guest.mac, "192.0.2.9"), guest, router)
    wait_for(lambda: {port["tc_mode"] for port in savid.ports().values()} == {"tcx"}, "tcx on every port", 60)
    was_slow = "XDP guards the ports meanwhile" in savid.process.log()
    if not was_slow and "SAVI_IN_VM" not in os.environ:
        pytest.skip("this kernel attaches tcx without a wait; vmtest/run covers it")
    assert was_slow
    assert "xdp" not in lab.switch.ip("link show") and not lab.switch.run("nft list ruleset").stdout

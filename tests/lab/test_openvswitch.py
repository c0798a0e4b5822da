"""What is particular to Open vSwitch. test_kinds.py has the rest."""
import pytest
from scapy.layers.l2 import Dot1Q
from test_if_down import is_blocking, reaches

from kit import peers, tcx
from kit.frames import data, ether, never_arrives
from kit.hosts import wait_for
from kit.kinds import OvsBridge
from kit.lab import ROUTER4, arrives
from kit.openvswitch import OpenVswitch
from kit.savid import BIN
from kit.thefts import STOLEN

SW0 = '[[bridge]]\nname = "sw0"\n'


@pytest.mark.parametrize("follows", [False, True])
def test_the_userspace_datapath_is_a_fault(lab, follows):
    lab.guest(1, bridge=None)
    ovs = OpenVswitch(lab, "netdev")
    savid = lab.savid('[[port]]\nname = "vnet*"\n' + ovs.section * follows, bridge="")
    assert not savid.faults() and "vnet1" in savid.ports()
    ovs.add_bridge("sw0")
    ovs.vsctl("add-port sw0 vnet1")
    assert "vnet1 is not guarded: it is on the userspace datapath" in wait_for(savid.faults)
    assert "vnet1" not in savid.ports()
    ovs.vsctl("del-port vnet1")
    savid.wait_port("vnet1")
    assert not savid.faults()


@pytest.mark.vm
def test_the_kernels_datapath_needs_the_section_and_tcx(lab):
    ovs = OpenVswitch(lab)
    lab.guest(1, bridge=None)
    ovs.add_bridge("sw0")
    ovs.vsctl("add-port sw0 vnet1")
    savid = lab.savid(bridge=SW0)
    assert "add an [openvswitch] section" in savid.faults()
    savid.reload(ovs.section)
    assert savid.wait_port("vnet1")["kind"] == "openvswitch"
    assert not savid.faults() if tcx.IN_USE else "vnet1" in savid.faults() and "6.6" in savid.faults()


def leased(savid, guest):
    savid.wait_port(guest.port)
    peers.udhcpc(guest)
    return savid.wait_bound(peers.lease4(guest), guest.port, "dhcp")


@pytest.mark.ports
def test_restarts_in_either_order_leave_the_filter_the_flows_and_the_policing(lab):
    kind = OvsBridge(lab)
    ovs, router = kind.ovs, kind.router
    peers.dnsmasq(router)
    owner, thief = kind.guest(1, options="-- set interface vnet1 ingress_policing_rate=10000"), kind.guest(2)
    flows = ovs.flows("br0")
    savid = kind.savid()
    address = leased(savid, owner)["address"]

    def holds():
        wait_for(lambda: owner.pings(ROUTER4), "the switch")
        wait_for(lambda: not savid.faults() and "ovsdb-server" not in savid.warnings(), "savid")
        assert never_arrives(address, thief, router) and savid.owners(address) == ["vnet1"]
        assert ovs.flows("br0") == flows and "police" in lab.switch.run("tc filter show dev vnet1 ingress").stdout

    def start_ovs():
        ovs.start_database()
        ovs.start_switch()

    holds()
    for first, second in ((savid.start, start_ovs), (start_ovs, savid.start)):
        for process in (ovs.vswitchd, ovs.database, savid.process):
            process.stop()
        first()
        assert not reaches(data(thief.mac, address), thief, router)
        second()
        holds()
    ovs.vswitchd.kill()
    ovs.start_switch()
    holds()

    # As ovs-ctl's force-reload-kmod does, and a reboot: the datapath and the bridge's device are made anew.
    lab.switch.run("ovs-appctl exit --cleanup", env=ovs.env)
    wait_for(lambda: not ovs.vswitchd.alive(), "the end of ovs-vswitchd")
    ovs.start_switch()
    holds()

    savid.process.stop()
    wait_for(lambda: is_blocking(lab), "the standby")
    late = kind.guest(3)
    wait_for(lambda: not reaches(data(late.mac, STOLEN), late, router), "the block")
    savid.start()
    assert leased(savid, late) and late.pings(ROUTER4)
    savid.ctl("detach")
    wait_for(lambda: arrives(data(thief.mac, address), thief, router), "the theft")


@pytest.mark.ports
def test_tags_trunks_and_bridges_are_followed(lab):
    kind = OvsBridge(lab)
    ovs, router, savid = kind.ovs, kind.router, kind.savid()
    first, second, trunk = kind.guest(1, options="tag=10"), kind.guest(2, options="tag=20"), kind.guest(3)
    router.ip("address flush dev eth0", "link add v10 link eth0 up type vlan id 10")
    router.add_address(ROUTER4, device="v10")
    ovs.vsctl("add-port br0 host20 tag=20 -- set interface host20 type=internal -- set port vnet3 trunks=10")
    lab.switch.ip("link set host20 up", f"address add {ROUTER4}/24 dev host20")
    # Two servers, one of them on this host, give out the same address.
    peers.dnsmasq(router, f"--dhcp-host={first.mac},192.0.2.50", "v10")
    peers.dnsmasq(lab.switch, f"--dhcp-host={second.mac},192.0.2.50", "host20")
    assert [leased(savid, guest)["vlan"] for guest in (first, second)] == ["10", "20"]
    assert savid.owners("192.0.2.50") == ["vnet1", "vnet2"] and first.pings(ROUTER4) and second.pings(ROUTER4)

    trunk.ip("link add v10 link eth0 up type vlan id 10")
    peers.udhcpc(trunk, device="v10")
    own = peers.lease4(trunk, "v10")
    assert savid.wait_bound(own, "vnet3")["vlan"] == "10" and trunk.pings(ROUTER4)

    def passes(address):
        frame = ether(trunk.mac) / Dot1Q(vlan=10) / data(trunk.mac, address).payload
        before = savid.drops("vnet3")
        reaches(frame, trunk, router)
        return savid.drops("vnet3") == before

    assert passes(own) and not passes("192.0.2.50")
    ovs.vsctl("set port vnet1 tag=11")
    wait_for(lambda: savid.owners("192.0.2.50") == ["vnet2"], "the lease to stay behind on its VLAN")
    ovs.add_bridge("br1")
    ovs.vsctl("del-port vnet2 -- add-port br1 vnet2")
    wait_for(lambda: "vnet2" not in savid.ports() and "the bridge br1 has 1 guest port" in savid.warnings())
    ovs.vsctl("add-port br0 to1 -- set interface to1 type=patch options:peer=to0")
    wait_for(lambda: "to1 of br0 is a patch port" in savid.warnings())
    assert not savid.faults()


@pytest.mark.ports
def test_init_finds_the_bridge(lab):
    kind = OvsBridge(lab)
    kind.guest(1)
    written = lab.switch.run(["unshare", "--mount", "sh", "-ec", f"mount -t tmpfs none /run; ln -s {kind.ovs.home} "
                              f"/run/openvswitch; {BIN / 'savictl'} init"]).stdout
    assert "[openvswitch]\nenabled = true" in written and 'name    = "br0"' in written

"""The cost of a frame on the other kinds of port."""
import pytest

from kit import tcx
from kit.openvswitch import OpenVswitch
from kit.savid import BRIDGE, Savid, binding
from kit.taps import make_device_file

from bridges import TapBridge, address, mac, wait_until_settled
from datapath import compare_floods


class Macvtaps(TapBridge):
    section = '[[port]]\nname = "vnet*"\n'

    def plug_guests(self, for_tcp):
        self.lab.need_link_type("macvtap", "link add d0 type veth\nlink add m0 link d0 type macvtap")
        self.switch.ip("link del br0", *(f"link add vnet{n} link up0 address {mac(n)} up type macvtap mode bridge"
                                         for n in self.guests))
        files = self.lab.mount("tmpfs")
        for n in self.guests:
            make_device_file(self.switch, f"vnet{n}", files)
        self.open_taps("macvtaps", files)


class OvsTaps(TapBridge):
    def plug_guests(self, for_tcp):
        if not tcx.IN_USE:
            pytest.skip("this kernel has no tcx")
        ovs = OpenVswitch(self.lab, switch=self.switch)
        self.section = ovs.section + BRIDGE
        self.switch.ip("link del br0", *(line for n in self.guests
                                         for line in (f"tuntap add vnet{n} mode tap", f"link set vnet{n} up")))
        ovs.add_bridge("br0")
        ovs.vsctl(" ".join(f"-- add-port br0 {port}" for port in ("up0", *(f"vnet{n}" for n in self.guests))))
        ovs.vsctl("set Open_vSwitch . other_config:max-idle=3600000")
        self.switch.run("ovs-appctl fdb/add br0 up0 0 02:00:00:00:00:fe", env=ovs.env)
        self.open_taps("flood")


class Trunk(TapBridge):
    section = BRIDGE + '[[port]]\nname = "vnet0"\nsubscribers = "vlan"\n'

    def plug_guests(self, for_tcp):
        self.switch.ip("tuntap add vnet0 mode tap", "link set vnet0 master br0 up")
        self.open_taps("trunk")


def guarded(bridge):
    on_trunk = isinstance(bridge, Trunk)
    bindings = (binding("vnet0" if on_trunk else f"vnet{n}", address(n), mac(n), f"vlan = {n + 1}" * on_trunk)
                for n in bridge.guests)
    savid = Savid(bridge.lab, "".join(bindings), bridge.switch, getattr(bridge, "section", BRIDGE)).start()
    wait_until_settled(savid)
    assert not savid.faults()
    return bridge


def kinds(report, new_lab, brief):
    for title, kind in (("macvtap", Macvtaps), ("Open vSwitch", OvsTaps)):
        with new_lab() as lab:
            try:
                bridges = {"no filter": kind(lab, 2), "savi": guarded(kind(lab, 2))}
            except pytest.skip.Exception as reason:
                print(f"skipped {title}: {reason}")
                continue
            compare_floods(report, title, bridges, brief)
    count = 20 if brief else 2000
    with new_lab() as lab:
        bridges = {"savi, a plain port": guarded(TapBridge(lab, 1)), "savi, the trunk": guarded(Trunk(lab, count)),
                   "no filter": TapBridge(lab, 1), "no filter, the trunk": Trunk(lab, count)}
        compare_floods(report, f"{count} subscribers", bridges, brief)

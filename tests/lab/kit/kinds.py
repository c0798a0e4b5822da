"""One router and its guests, on each kind of port. A kind that is listed in KINDS gets the tests of test_kinds.py."""
import os
import struct

import pytest

from . import tcx
from .hosts import MACHINE, Host, wait_for
from .lab import ROUTER4, ROUTER6, ROUTER_MAC, mac_of
from .openvswitch import OpenVswitch
from .savid import BRIDGE
from .taps import Relay, host_behind, open_macvtap, open_tap


def new_router(lab):
    router = Host(lab, "router")
    router.sysctl("ipv6/conf/default/accept_dad", 0)
    router.sysctl("ipv6/conf/all/forwarding", 1)
    router.mac = ROUTER_MAC
    return router


def bring_up_router(router):
    router.ip(f"link set eth0 address {ROUTER_MAC} up")
    router.add_address(ROUTER4)
    router.add_address(ROUTER6)


class LinuxBridge:
    name, section = "linux_bridge", BRIDGE
    # Its guests reach each other.
    is_shared = True
    # A guest's frame arrives as it was sent, with any source MAC and any tags.
    is_transparent = True
    # The seconds by which a frame may come after one that was sent later.
    lateness = 0

    def __init__(self, lab):
        self.lab, self.router = lab, lab.router()

    def guest(self, number, ipv6=False):
        return self.lab.guest(number, ipv6)

    def savid(self, config=""):
        return self.lab.savid(config, bridge=self.section)


class Routed(LinuxBridge):
    """The router is a macvlan on the first guest's port, and so gets what this host's stack would."""
    name, section, is_shared = "routed", '[[port]]\nname = "vnet*"\n', False

    def __init__(self, lab):
        lab.need_link_type("macvlan", "link add d0 type veth\nlink add m0 link d0 type macvlan")
        self.lab, self.router = lab, new_router(lab)

    def guest(self, number, ipv6=False):
        guest = self.lab.guest(number, ipv6, bridge=None)
        if number == 1:
            self.lab.switch.ip(f"link add eth0 link vnet1 netns {self.router.path} type macvlan mode bridge")
            bring_up_router(self.router)
        return guest


class Macvtap(LinuxBridge):
    name, section = "macvtap", '[[port]]\nname = "macvtap*"\n'

    def __init__(self, lab):
        lab.need_link_type("macvtap", "link add d0 type veth\nlink add m0 link d0 type macvtap")
        self.lab, self.router = lab, lab.router(bridge=None)
        # The relay drops the virtio header, and with it the word that a checksum is still to be made.
        self.router.run("ethtool -K eth0 tx off")

    def guest(self, number, ipv6=False, mode="bridge"):
        return self.guest_on(self.lab.switch, number, ipv6, mode)

    @staticmethod
    def guest_on(switch, number, ipv6=False, mode="bridge"):
        port = f"macvtap{number}"
        switch.ip(f"link add {port} link up0 address {mac_of(number)} type macvtap mode {mode}")
        switch.sysctl(f"ipv6/conf/{port}/disable_ipv6", 1)
        switch.ip(f"link set {port} allmulticast on up")
        return host_behind(switch.lab, open_macvtap(switch, port), port, mac_of(number), ipv6)


class OvsBridge(LinuxBridge):
    name, lateness = "openvswitch", 2  # the first frame of a flow goes up to ovs-vswitchd

    def __init__(self, lab):
        if not tcx.IN_USE:
            pytest.skip("Open vSwitch needs tcx; 'scripts/test ports' covers it")
        self.lab, self.ovs = lab, OpenVswitch(lab)
        self.section = self.ovs.section + BRIDGE
        lab.switch.ip("link del br0")
        lab.switch.sysctl("ipv6/conf/default/disable_ipv6", 1)
        self.ovs.add_bridge("br0")
        self.router = lab.router(bridge=None)
        self.ovs.vsctl("add-port br0 up0")

    def guest(self, number, ipv6=False, options=""):
        guest = self.lab.guest(number, bridge=None)
        self.ovs.vsctl(f"add-port br0 {guest.port} {options}")
        guest.sysctl("ipv6/conf/eth0/disable_ipv6", int(not ipv6))
        return guest


class Trunk(LinuxBridge):
    """Behind trunk0, an access switch puts guest n into VLAN 100 + n. Behind up0, the router serves all VLANs as one
    subnet, and forwards nothing between them."""
    section = BRIDGE + '[[port]]\nname = "trunk0"\nsubscribers = "vlan"\n'
    is_shared = is_transparent = False

    def __init__(self, lab):
        self.lab, self.router, self.relay = lab, new_router(lab), Relay(lab)
        self.guests, self.vlan_of_mac = {}, {}
        lab.switch.sysctl("ipv6/conf/default/disable_ipv6", 1)
        self.trunk, self.uplink = open_tap(lab.switch, "trunk0"), open_tap(lab.switch, "up0")
        self.gateway = open_tap(self.router, "eth0")
        self.relay.routes = {self.trunk: self._to_guest, self.uplink: self._to_router, self.gateway: self._from_router}
        lab.switch.ip("link set trunk0 master br0 up", "link set up0 master br0 up")
        wait_for(lambda: lab.switch.run("bridge link").stdout.count("state forwarding") == 2, "the ports")
        bring_up_router(self.router)

    @staticmethod
    def _tagged(frame, vlan):
        return frame[:12] + struct.pack("!HH", 0x8100, vlan) + frame[12:]

    @staticmethod
    def _split(frame):
        kind, vlan = struct.unpack_from("!HH", frame, 12)
        return vlan if kind == 0x8100 else None, frame[:12] + frame[16:]

    def _to_guest(self, frame):
        vlan, frame = self._split(frame)
        return [(self.guests[vlan], frame)] if vlan in self.guests else []

    def _to_router(self, frame):
        vlan, frame = self._split(frame)
        self.vlan_of_mac[frame[6:12]] = vlan
        return [(self.gateway, frame)] if vlan else []

    def _from_router(self, frame):
        known = self.vlan_of_mac.get(frame[:6])
        return [(self.uplink, self._tagged(frame, vlan)) for vlan in ([known] if known else list(self.guests))]

    def guest(self, number, ipv6=False):
        guest, vlan = Host(self.lab, f"guest{number}"), 100 + number
        guest.sysctl("ipv6/conf/default/disable_ipv6", int(not ipv6))
        self.guests[vlan] = tap = open_tap(guest, "eth0")
        self.relay.routes[tap] = lambda frame: [(self.trunk, self._tagged(frame, vlan))]
        guest.ip(f"link set eth0 address {mac_of(number)} up")
        guest.mac, guest.port, guest.vlan = mac_of(number), "trunk0", vlan
        return guest


class WiFi(LinuxBridge):
    """hostapd and wpa_supplicant on simulated radios. The access point has two, for roaming."""
    is_transparent = False
    SETTINGS = ("interface=ap{0}\nbridge=br0\nssid=lab\nchannel=1\nctrl_interface={1}\nwpa=2\nwpa_passphrase=password\n"
                "wpa_key_mgmt=WPA-PSK\nrsn_pairwise=CCMP\n")

    def __init__(self, lab, settings="per_sta_vif=1\n"):
        if not os.environ.get("SAVI_IN_VM"):
            pytest.skip("simulated radios are the machine's own; 'scripts/test ports' covers them")
        super().__init__(lab)
        self.settings, self.control = settings, lab.file("control")
        # Made in the first namespace, which in a VM is the tests' own.
        lab.switch.run("modprobe mac80211_hwsim radios=4")
        lab.cleanup.callback(lab.switch.run, "modprobe -r mac80211_hwsim")
        self.access_points = [self.add_access_point()]

    def _take_radio(self, host, device, mac):
        machine = Host(self.lab, "vm", MACHINE)
        listing = machine.run("iw dev").stdout.split()
        radio, name = listing[0].replace("#", ""), listing[listing.index("Interface") + 1]
        machine.run(f"iw phy {radio} set netns {host.start('sleep 3600').pid}")
        host.ip(f"link set {name} name {device} address {mac}")

    def add_access_point(self, number=0):
        self._take_radio(self.lab.switch, f"ap{number}", mac_of(0xa0 + number))
        config = self.lab.file("hostapd", ".conf", self.SETTINGS.format(number, self.control) + self.settings)
        hostapd = self.lab.switch.start(f"hostapd {config}")
        hostapd.wait_log("AP-ENABLED")
        return hostapd

    def port_of(self, guest):
        for line in self.lab.switch.ip("link show master br0").splitlines():
            name = line.split()[1].strip(":")
            if name.startswith("ap") and guest.mac in self.lab.switch.run(f"iw dev {name} station dump",
                                                                          check=False).stdout:
                return name
        return None

    def guest(self, number, ipv6=False):
        guest = Host(self.lab, f"station{number}")
        guest.sysctl("ipv6/conf/default/disable_ipv6", 1)
        guest.mac = mac_of(number)
        self._take_radio(guest, "eth0", guest.mac)
        config = self.lab.file("station", ".conf", 'freq_list=2412\nnetwork={\nssid="lab"\npsk="password"\n}\n')
        guest.supplicant = guest.start(f"wpa_supplicant -i eth0 -c {config}")
        guest.supplicant.wait_log("CTRL-EVENT-CONNECTED", 30)
        guest.port = wait_for(lambda: self.port_of(guest), "the port of the station")
        guest.sysctl("ipv6/conf/eth0/disable_ipv6", int(not ipv6))
        return guest


KINDS = [LinuxBridge, Routed, pytest.param(Macvtap, marks=pytest.mark.vm), Trunk,
         pytest.param(OvsBridge, marks=pytest.mark.ports), pytest.param(WiFi, marks=pytest.mark.ports)]

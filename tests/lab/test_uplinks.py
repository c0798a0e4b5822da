"""An uplink that returns under another name cuts nobody off, and no guest can cause that lenience."""
import pytest
from test_guests import reboot, remove_port

from kit import peers
from kit.frames import data
from kit.hosts import Host, wait_for
from kit.lab import ROUTER4, ROUTER_MAC, arrives, mac_of
from kit.savid import BRIDGE

HOST, FOREIGN = "192.0.2.2", "198.51.100.66"


class Nic:
    """A port of the bridge that is no tap or veth, with a host behind it."""

    def __init__(self, lab, name, mac):
        self.lab, self.far, self.wire = lab, Host(lab, "behind-" + name), "w-" + name
        self.far.mac = mac
        lab.switch.ip(f"link add {self.wire} up type veth peer name eth0 address {mac} netns {self.far.path}")
        lab.switch.sysctl(f"ipv4/conf/{self.wire}/arp_ignore", 8)
        self.far.ip("link set eth0 up")
        self.plug(name)

    def plug(self, name, altname=None):
        self.name = name
        self.lab.switch.ip(f"link add {name} link {self.wire} type macvlan mode passthru",
                           *[f"link property add dev {name} altname {altname}"] * bool(altname),
                           f"link set {name} master br0 up")
        wait_for(lambda: "state forwarding" in self.lab.switch.run(f"bridge link show dev {name}").stdout, "the port")

    def replug(self, name, altname=None):
        self.lab.switch.ip(f"link del {self.name}")
        self.plug(name, altname)


@pytest.fixture
def uplink(lab):
    nic = Nic(lab, "up0", ROUTER_MAC)
    nic.far.add_address(ROUTER4)
    lab.switch.add_address(HOST, device="br0")
    return nic


@pytest.mark.parametrize("when", ["running", "down", "reboot", "first start", "renamed in place"])
def test_the_nic_in_the_place_of_a_missing_uplink_is_only_monitored(lab, uplink, when):
    guest, newcomer = lab.guest(1), lab.guest(2)
    peers.dnsmasq(uplink.far)
    savid = None if when == "first start" else lab.savid()
    peers.udhcpc(guest), peers.lease4(guest)
    {"down": lambda: savid.process.stop(), "reboot": lambda: reboot(savid)}.get(when, lambda: None)()
    if when == "renamed in place":
        lab.switch.ip("link set up0 down", "link set up0 name enp1s0 up")
    else:
        uplink.replug("enp1s0")
    if when == "down":
        wait_for(lambda: guest.pings(ROUTER4) and lab.switch.pings(ROUTER4), "the uplink without savid", 3)
    savid = lab.savid() if not savid else savid if savid.process.alive() else savid.start()

    wait_for(lambda: savid.ports().get("enp1s0", {}).get("mode") == "monitor", "the new name")
    wait_for(lambda: guest.pings(ROUTER4) and lab.switch.pings(ROUTER4), "the router", 5)
    peers.udhcpc(newcomer)
    savid.wait_bound(peers.lease4(newcomer), "vnet2")
    assert not arrives(data(guest.mac, FOREIGN), guest, uplink.far)
    status = savid.ctl("status", check=False)
    assert status.returncode == 1 and "enp1s0 is only monitored: it has taken the place of up0" in status.stdout
    assert "binding add" not in status.stdout

    savid.bridge = BRIDGE.replace("up0", "enp1s0")
    savid.reload()
    assert savid.ports()["enp1s0"]["ipv4"]["trust"] and not savid.faults() and guest.pings(ROUTER4)


@pytest.mark.parametrize("trusted_by", ["file", "savictl"])
def test_an_altname_matches(lab, uplink, trusted_by):
    savid = lab.savid() if trusted_by == "file" else lab.savid(bridge='[[bridge]]\nname = "br0"\n')
    if trusted_by == "savictl":
        savid.ctl("port set up0 --trust true")
    uplink.replug("enp1s0", altname="up0")
    assert savid.wait_port("enp1s0")["ipv4"]["trust"] and lab.switch.pings(ROUTER4)
    assert not savid.faults() and not savid.warnings()


def test_no_guest_and_no_access_port_takes_the_place_of_a_missing_uplink(lab, uplink):
    access, router_vm = Nic(lab, "eth1", mac_of(0x21)), lab.guest(1)
    savid = lab.savid(bridge=BRIDGE.replace('"up0"', '"up0", "vnet1", "spare0"'))

    def spoofs(host):
        return arrives(data(host.mac, FOREIGN), host, lab.switch, "br0")

    assert spoofs(router_vm) and not spoofs(access.far)
    remove_port(lab, savid, "vnet1")
    later = Nic(lab, "eth2", mac_of(0x22))
    savid.wait_port("eth2")
    assert not spoofs(later.far), "a trusted guest has stopped, and a spare name is unused"

    remove_port(lab, savid, "up0")
    reboot(savid)
    access.replug("enp2s0")
    guest = lab.guest(3)
    savid.start()
    assert not any(spoofs(host) for host in (access.far, later.far, guest)) and not savid.faults()

    unknown = Nic(lab, "eth3", mac_of(0x23))
    wait_for(lambda: "eth3 is only monitored" in savid.faults(), "the fault")
    assert spoofs(unknown.far)
    uplink.plug("up0")
    wait_for(lambda: not savid.faults() and not spoofs(unknown.far), "the end of the lenience", 2)

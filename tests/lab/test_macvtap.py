"""What is particular to macvtap. test_kinds.py has the rest."""
import os
import stat
import threading

import pytest

from kit import peers
from kit.box import Box
from kit.frames import Traffic, data, dhcp_ack, dhcp_client, send
from kit.hosts import holds_for, wait_for
from kit.kinds import Macvtap
from kit.lab import ROUTER4, arrives, mac_of
from kit.libvirt import Libvirt, nic
from kit.linux_guest import LinuxGuest
from kit.savid import binding
from kit.thefts import STOLEN

OWN = "192.0.2.10"


def test_a_restart_of_savid_leaves_no_gap(lab):
    kind = Macvtap(lab)
    owner, thief = kind.guest(1), kind.guest(2)
    savid = kind.savid(binding("macvtap1", OWN))
    with Traffic(owner, thief, OWN, kind.router):
        savid.restart()


@pytest.mark.parametrize("mode", ["vepa", "private", "passthru"])
def test_each_mode_is_guarded(lab, mode):
    kind = Macvtap(lab)
    peers.dnsmasq(kind.router)
    guest = kind.guest(1, mode=mode)
    if mode == "passthru":
        lab.switch.ip(f"link set macvtap1 address {guest.mac}")
    assert arrives(data(guest.mac, STOLEN), guest, kind.router)
    savid = kind.savid()
    peers.udhcpc(guest)
    savid.wait_bound(peers.lease4(guest), "macvtap1", "dhcp")
    assert guest.pings(ROUTER4) and not arrives(data(guest.mac, STOLEN), guest, kind.router) and not savid.faults()


def test_a_neighbour_does_not_pass_for_the_uplink(lab):
    """In bridge mode a guest's frames pass the parent's ingress hook too, where the real server's come in."""
    kind = Macvtap(lab)
    guest, accomplice = kind.guest(1), kind.guest(2)
    savid = kind.savid(binding("macvtap2", "192.0.2.20"))
    savid.ctl("port set macvtap2 --mode monitor")
    send(guest, dhcp_client(guest.mac, 7, "request", options=[("requested_addr", STOLEN)]))
    assert arrives(dhcp_ack(guest.mac, 7, STOLEN, mac=accomplice.mac, source="192.0.2.20"), accomplice, guest)
    assert holds_for(lambda: not savid.owners(STOLEN), 1)
    send(kind.router, dhcp_ack(guest.mac, 7, STOLEN))
    savid.wait_bound(STOLEN, "macvtap1")


def test_two_parents_are_two_links(lab):
    kind = Macvtap(lab)
    kind.guest(1)
    lab.switch.ip("link add up1 up type veth", "link add macvtap2 link up1 up type macvtap")
    ports = kind.savid().ports()
    assert {name: (port["kind"], port["link"]) for name, port in ports.items()} == {
        "macvtap1": ("macvtap", "up0"), "up0": ("macvtap_parent", "up0"),
        "macvtap2": ("macvtap", "up1"), "up1": ("macvtap_parent", "up1")}


def test_a_macvtap_whose_parent_is_out_of_reach_is_a_fault(lab):
    router = Macvtap(lab).router
    savid = lab.savid(bridge=Macvtap.section)
    router.ip(f"link add macvtap7 link eth0 netns {lab.switch.path} type macvtap")
    assert "macvtap7 is not guarded: the parent of the macvtap is in another" in wait_for(savid.faults)
    lab.switch.ip("link del macvtap7")
    wait_for(lambda: not savid.faults())


def play_udev(box, done):
    """libvirt opens /dev/tapN, which nothing makes in a box."""
    while not done.wait(0.02):
        for entry in box.at("/sys/class/macvtap").glob("tap*"):
            if not box.at(f"/dev/{entry.name}").exists():
                major, minor = map(int, (entry / "dev").read_text().split(":"))
                os.mknod(box.at(f"/dev/{entry.name}"), stat.S_IFCHR | 0o600, os.makedev(major, minor))


def test_a_libvirt_vm_of_type_direct(lab):
    router = Macvtap(lab).router
    peers.dnsmasq(router)
    box, done = Box(lab), threading.Event()
    box.own_devices()
    libvirt = Libvirt(lab, box)
    udev = threading.Thread(target=play_udev, args=(libvirt.box, done))
    udev.start()
    lab.cleanup.callback(lambda: done.set() or udev.join())
    savid = libvirt.box.savid(libvirt.section + Macvtap.section).wait_followed("libvirt")
    vm = LinuxGuest(lab, "web", nic(mac_of(1), on="<interface type='direct'><source dev='up0' mode='bridge'/>"))
    libvirt.load("create", vm.xml)
    lease = vm.wait_lease(libvirt)
    assert savid.wait_bound(lease, savid.wait_guest("web"), "dhcp")["guest"] == "web"
    vm.run(libvirt, "ip address add 192.0.2.66/32 dev eth0")
    assert vm.pings(libvirt, ROUTER4) and not vm.pings(libvirt, ROUTER4, "192.0.2.66")
    assert not savid.faults() and not savid.warnings()

    savid.reload(libvirt.section)
    assert "the guest web is not guarded: no [[bridge]] or [[port]] section covers macvtap0" in wait_for(savid.faults)
    assert wait_for(lambda: vm.pings(libvirt, ROUTER4, "192.0.2.66"))
    libvirt.virsh("destroy web")
    wait_for(lambda: not savid.faults())

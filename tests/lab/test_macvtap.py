"""What is particular to macvtap. test_kinds.py has the rest."""
import os
import stat
import threading

import pytest
from test_if_down import reaches

from kit import peers
from kit.box import Box
from kit.cluster import add_node
from kit.etcd import Etcd
from kit.frames import Traffic, data, dhcp_ack, dhcp_client, grant, not_ip, send
from kit.hosts import holds_for, wait_for
from kit.kinds import Macvtap
from kit.lab import ROUTER4, ROUTER_MAC, arrives, mac_of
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


def test_a_macvtap_that_comes_while_savid_is_down_is_blocked(lab):
    kind = Macvtap(lab)
    kind.guest(1)
    savid = kind.savid(binding("macvtap2", OWN))
    savid.process.stop()
    late = kind.guest(2)
    wait_for(lambda: not reaches(data(late.mac, STOLEN), late, kind.router), "the block")
    savid.start()
    wait_for(lambda: reaches(data(late.mac, OWN), late, kind.router), "the end of the block")
    assert not arrives(data(late.mac, STOLEN), late, kind.router)


def test_a_macvtap_whose_mac_follows_its_guest_gains_no_other_mac(lab):
    """libvirt changes it so for trustGuestRxFilters."""
    kind = Macvtap(lab)
    guest, savid = kind.guest(1), kind.savid()
    savid.ctl(f"guest set web --port macvtap1 --mac {guest.mac}")
    grant(guest, kind.router, OWN)
    savid.wait_bound(OWN, "macvtap1")
    lab.switch.ip(f"link set macvtap1 address {ROUTER_MAC}")
    assert holds_for(lambda: not reaches(not_ip(ROUTER_MAC), guest, kind.router), 1)
    savid.ctl("detach")
    assert reaches(not_ip(ROUTER_MAC), guest, kind.router)


def test_the_macvtaps_of_two_hosts_are_one_link_in_a_cluster(lab):
    lab.need_link_type("macvtap", "link add d0 type veth\nlink add m0 link d0 type macvtap")
    router, etcd = lab.router(), Etcd(lab, 1)
    router.run("ethtool -K eth0 tx off")
    nodes = [etcd.join(add_node(lab, number)) for number in (1, 2)]
    for node in nodes:
        node.ip("link del br0")
    owner, thief = (Macvtap.guest_on(node, number) for number, node in enumerate(nodes, 1))
    savids = [lab.savid(etcd.section(node.name), switch=node, bridge=Macvtap.section) for node in nodes]
    grant(owner, router, OWN)
    owner.add_address(OWN)
    wait_for(lambda: savids[1].json(f"cluster bindings {OWN}"), "the claim")
    grant(thief, router, OWN, xid=2)
    wait_for(lambda: savids[0].json("cluster status")["conflicts"], "the conflict")
    wait_for(lambda: [savid.owners(OWN) for savid in savids] == [["macvtap1"], []], "one owner")
    assert owner.pings(ROUTER4) and not arrives(data(thief.mac, OWN), thief, router)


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
    assert not savid.faults() and not (lab.tcx and savid.warnings())

    savid.reload(libvirt.section)
    assert "the guest web is not guarded: no [[bridge]] or [[port]] section covers macvtap0" in wait_for(savid.faults)
    assert wait_for(lambda: vm.pings(libvirt, ROUTER4, "192.0.2.66"))
    libvirt.virsh("destroy web")
    wait_for(lambda: not savid.faults())

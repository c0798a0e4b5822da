"""What only a real device shows: offloads, tags outside the frame, buffers, and other programs on the hooks."""
import socket
import struct
import threading

import pytest
from scapy.layers.inet import UDP
from scapy.layers.inet6 import ICMPv6ND_NA, ICMPv6ND_RA, ICMPv6NDOptDstLLAddr, IPv6ExtHdrDestOpt, PadN
from scapy.layers.l2 import ARP, LLC, SNAP, Dot1AD, Dot1Q, Dot3

from kit import peers
from kit.frames import BROADCAST, data, ether, ip
from kit.hosts import wait_for
from kit.lab import ROUTER4, ROUTER6, arrives
from kit.savid import BIN, binding

OWN4, OWN6, OTHER4 = "192.0.2.10", "2001:db8:1::10", "192.0.2.20"
OWN = binding("vnet1", OWN4, "02:00:00:00:00:01") + binding("vnet1", OWN6, "02:00:00:00:00:01")


@pytest.mark.both_hooks
def test_forged_frames_reach_the_router_only_without_savi(lab):
    router, guest = lab.router(), lab.guest(1)
    spoofed = ip(OTHER4) / UDP(dport=9) / (b"x" * 30)
    frames = [
        ether(guest.mac) / spoofed,
        data("02:00:00:00:00:02", OWN4),
        ether(guest.mac) / Dot1Q(vlan=0) / spoofed,
        ether(guest.mac) / Dot1AD(vlan=5) / Dot1Q(vlan=6) / spoofed,
        ether(guest.mac) / Dot1Q(vlan=0) / Dot1Q(vlan=0) / spoofed,
        Dot3(src=guest.mac, dst=BROADCAST) / LLC() / SNAP() / spoofed,
        ether(guest.mac) / ARP(op=2, hwsrc=guest.mac, psrc=OTHER4, pdst=ROUTER4),
        ether(guest.mac) / ip(OWN6, hlim=255) / IPv6ExtHdrDestOpt() / ICMPv6ND_RA(),
        ether(guest.mac) / ip(OWN6) / ICMPv6ND_NA(tgt=OWN6) / ICMPv6NDOptDstLLAddr(lladdr="02:00:00:00:00:02"),
        bytes(data(guest.mac, OWN4))[:30],
        bytes(data(guest.mac, OWN6))[:50],
    ]
    assert [arrives(frame, guest, router) for frame in frames] == [True] * len(frames)
    savid = lab.savid(OWN)
    assert [arrives(frame, guest, router) for frame in frames] == [False] * len(frames)
    assert savid.drops("vnet1") == len(frames)
    assert arrives(data(guest.mac, OWN4), guest, router) and arrives(data(guest.mac, OWN6), guest, router)


@pytest.mark.both_hooks
def test_the_bridge_host_is_protected_too(lab):
    guest = lab.guest(1)
    assert arrives(data(guest.mac, OTHER4), guest, lab.switch, "br0")
    lab.savid(OWN)
    assert not arrives(data(guest.mac, OTHER4), guest, lab.switch, "br0")
    assert arrives(data(guest.mac, OWN4), guest, lab.switch, "br0")


@pytest.mark.both_hooks
def test_bulk_tcp_jumbo_frames_and_fragments(lab):
    router, guest = lab.router(), lab.guest(1, ipv6=True, sysctls={"accept_dad": 0, "addr_gen_mode": 1})
    for host, device in ((router, "eth0"), (guest, "eth0"), (lab.switch, "up0"), (lab.switch, "vnet1")):
        host.ip(f"link set {device} mtu 9000")
    savid = lab.savid(OWN)
    assert savid.ports()["vnet1"]["hook"] == lab.hook
    for own, target, family in ((OWN4, ROUTER4, socket.AF_INET), (OWN6, ROUTER6, socket.AF_INET6)):
        guest.add_address(own)
        assert guest.pings(target, options="-M do -s 8900", seconds=3) and guest.pings(target, options="-s 30000")
        listener, client = router.socket(family), guest.socket(family)
        listener.bind((target, 5000))
        listener.listen()
        client.connect((target, 5000))
        sender = threading.Thread(target=client.sendall, args=(bytes(4 << 20),))
        sender.start()
        with listener.accept()[0] as server:
            assert len(server.recv(4 << 20, socket.MSG_WAITALL)) == 4 << 20
        sender.join()
    assert savid.drops("vnet1") == 0


@pytest.mark.both_hooks
def test_headers_outside_the_linear_part(lab):
    """A packet socket with a virtio header puts all but the first bytes of a large frame in pages."""
    router, guest = lab.router(), lab.guest(1)
    for host, device in ((router, "eth0"), (guest, "eth0"), (lab.switch, "up0"), (lab.switch, "vnet1")):
        host.ip(f"link set {device} mtu 9000")
    paged = guest.wire(protocol=0)
    paged.setsockopt(263, 15, 1)  # SOL_PACKET, PACKET_VNET_HDR

    def passes(frame):
        header = struct.pack("=BBHHHH", 0, 0, 14, 0, 0, 0)
        return arrives(frame, guest, router, send=lambda raw: paged.send(header + raw))

    padding = IPv6ExtHdrDestOpt(options=[PadN(optdata=bytes(250))] * 8)
    hidden = ether(guest.mac) / ip(OWN6) / padding / padding / padding
    good = [data(guest.mac, OWN4, bytes(8000)), data(guest.mac, OWN6, bytes(8000)), hidden / UDP(dport=9)]
    bad = [data(guest.mac, OTHER4, bytes(8000)), hidden / UDP(dport=546), hidden / ICMPv6ND_RA()]
    assert all(map(passes, good + bad))
    lab.savid(OWN)
    assert all(map(passes, good)) and not any(map(passes, bad))


@pytest.mark.vm
@pytest.mark.both_hooks
def test_a_vlan_device_whose_tag_travels_outside_the_frame(lab):
    lab.need_link_type("VLAN devices", "link add d0 type veth\nlink add v0 link d0 type vlan id 2")
    router, guest = lab.router(), lab.guest(1)
    router.ip("address flush dev eth0")
    for host in (router, guest):
        for vlan in (10, 20):
            host.ip(f"link add v{vlan} link eth0 type vlan id {vlan}", f"link set v{vlan} up")
    router.add_address(ROUTER4, device="v10")
    peers.dnsmasq(router, device="v10")

    def reaches_vlan_20(address):
        wire = guest.wire("v20", protocol=0)
        return arrives(data(guest.mac, address), guest, router, send=wire.send)

    assert reaches_vlan_20(OWN4)
    savid = lab.savid(OWN)
    assert not reaches_vlan_20(OWN4)  # it is bound for untagged frames only
    peers.udhcpc(guest, device="v10")
    address = peers.lease4(guest, "v10")
    assert savid.wait_bound(address, "vnet1")["vlan"] == "10"
    assert len(savid.rows(address)) == 1
    assert guest.pings(ROUTER4)
    assert not reaches_vlan_20(address) and not arrives(data(guest.mac, address), guest, router)


@pytest.mark.vm
@pytest.mark.both_hooks
def test_a_bridge_that_filters_vlans(lab):
    lab.need_link_type("bridge VLAN filtering", "link add b0 type bridge vlan_filtering 1")
    savid = lab.savid()
    lab.switch.ip("link set br0 type bridge vlan_filtering 1")
    router, first, second = lab.router(), lab.guest(1, ipv6=True), lab.guest(2)
    router.ip("address flush dev eth0", "link add v10 link eth0 type vlan id 10", "link set v10 up")
    router.add_address(ROUTER4, device="v10")
    router.add_address(ROUTER6, device="v10")
    lab.switch.run("bridge -batch -", input="vlan add dev up0 vid 5-15\nvlan add dev vnet1 vid 10 pvid untagged\n"
                                            "vlan add dev br0 vid 20 self\nvlan add dev vnet2 vid 20 pvid untagged\n")
    lab.switch.ip("link add v20 link br0 type vlan id 20", "link set v20 up")
    lab.switch.add_address(ROUTER4, device="v20")
    # Two servers, on two VLANs, give out the same address.
    peers.dnsmasq(router, f"--dhcp-host={first.mac},192.0.2.50", "v10")
    peers.dnsmasq(lab.switch, f"--dhcp-host={second.mac},192.0.2.50", "v20")
    peers.radvd(router, "v10")
    for guest, vlan in ((first, "10"), (second, "20")):
        peers.udhcpc(guest)
        assert savid.wait_bound(peers.lease4(guest), guest.port)["vlan"] == vlan
    assert savid.owners("192.0.2.50") == ["vnet1", "vnet2"]
    assert first.pings(ROUTER4) and second.pings(ROUTER4)
    address = wait_for(lambda: first.addresses("scope global"))[0]
    assert savid.wait_bound(address, "vnet1", "slaac")["vlan"] == "10"
    assert first.pings(ROUTER6, seconds=3)

    lab.switch.run("bridge vlan add dev vnet1 vid 11 pvid untagged")
    wait_for(lambda: savid.owners("192.0.2.50") == ["vnet2"], "the lease to stay behind on its VLAN")


@pytest.mark.parametrize("hook", ["xdp"])
def test_another_xdp_program_is_left_in_place(lab):
    lab.router()
    lab.guest(1)
    lab.switch.run(f"bpftool prog loadall {BIN.parent}/tests/bench/reference.bpf.o {lab.bpffs}/other")
    lab.switch.ip(f"link set vnet1 xdp pinned {lab.bpffs}/other/reference")
    savid = lab.savid()
    assert savid.ports()["vnet1"]["hook"] == "tc" and "XDP is taken" in savid.ports()["vnet1"]["note"]
    assert savid.ports()["up0"]["hook"] == "xdp"
    savid.ctl("detach")
    assert "reference" in lab.switch.run("ip -d link show vnet1").stdout


def test_other_tc_filters_run_after_a_pass(lab):
    router, guest = lab.router(), lab.guest(1)
    lab.switch.run("tc qdisc add dev vnet1 clsact")
    # Classic BPF: drop what is IPv6, and leave the rest to later filters.
    lab.switch.run(["tc", "filter", "add", "dev", "vnet1", "ingress", "pref", "5", "bpf", "da", "bytecode",
                    "4,40 0 0 12,21 0 1 34525,6 0 0 2,6 0 0 4294967295"])
    savid = lab.savid(OWN)
    assert arrives(data(guest.mac, OWN4), guest, router)
    assert not arrives(data(guest.mac, OWN6), guest, router) and savid.drops("vnet1") == 0
    savid.ctl("detach")
    assert "pref 5" in lab.switch.run("tc filter show dev vnet1 ingress").stdout


@pytest.mark.vm
def test_an_ingress_qdisc_still_gets_the_verdict(lab):
    router, guest = lab.router(), lab.guest(1)
    lab.switch.run("tc qdisc add dev vnet1 ingress")
    assert arrives(data(guest.mac, OTHER4), guest, router)
    savid = lab.savid(OWN)
    assert savid.ports()["vnet1"]["tc_mode"] == ("tcx" if lab.tcx else "ingress") and not savid.warnings()
    assert arrives(data(guest.mac, OWN4), guest, router) and not arrives(data(guest.mac, OTHER4), guest, router)

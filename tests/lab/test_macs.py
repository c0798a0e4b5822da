"""No guest can use another's source MAC or flood the forwarding table, and a real move still works."""
import json
import time

import pytest
from scapy.layers.l2 import ARP, LLC, STP, Dot1AD, Dot1Q, Dot3

from kit.frames import arp_probe, dad, data, dhcp_ack, dhcp_client, ether, grant, send
from kit.hosts import Host, heard, holds_for, wait_for
from kit.lab import ROUTER4, ROUTER6, ROUTER_MAC, arrives, mac_of
from kit.savid import ON_LINK, Savid, binding
from kit.snmp import Snmp, snmptrapd

pytestmark = pytest.mark.both_hooks
ADDRESS4, ADDRESS6 = "192.0.2.50", "2001:db8:1::50"
VIRTUAL = "00:00:5e:00:01:04"


def other(mac):
    """A frame that is not IP."""
    return ether(mac, type=0x88b6) / bytes(50)


def rarp(mac):
    return ether(mac, type=0x8035) / ARP(op=3, hwsrc=mac, hwdst=mac, psrc="0.0.0.0", pdst="0.0.0.0")


def forwarding(lab):
    """What the bridge has learned."""
    entries = json.loads(lab.switch.run("bridge -j fdb show br br0").stdout)
    return {(entry["mac"], entry["ifname"]) for entry in entries if "master" in entry and not entry["state"]}


def stays_dropped(lab, thief, mac, *frames):
    """Longer than a probe takes, since a held frame would come late."""
    def is_unlearned():
        send(thief, other(mac), *frames)
        return (mac, thief.port) not in forwarding(lab)
    return holds_for(is_unlearned, 1.5)


def with_lease(router, guest, savid):
    grant(guest, router, ADDRESS4)
    guest.add_address(ADDRESS4)
    savid.wait_bound(ADDRESS4, guest.port)
    assert guest.pings(ROUTER4, seconds=3)


def test_no_frame_of_any_kind_takes_a_neighbours_mac(lab):
    router, victim, thief = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid(binding("vnet2", "192.0.2.66"))
    with_lease(router, victim, savid)
    mac = victim.mac
    kinds = [rarp(mac), data(mac, ADDRESS4), data(mac, "192.0.2.66"), arp_probe(mac, "192.0.2.9"), dad(mac, "fe80::9"),
             dhcp_client(mac, 9, "discover"), Dot3(src=mac, dst="ff:ff:ff:ff:ff:ff") / LLC() / bytes(50)]
    pings = router.start(f"ping -n -c 20 -i 0.05 -W 5 {ADDRESS4}")
    assert stays_dropped(lab, thief, mac, *kinds)
    pings.wait_log(" 0% packet loss")
    wait_for(lambda: savid.drops("vnet2", "mac_conflict") == savid.drops("vnet2") > len(kinds))
    assert savid.wait_explained("vnet2", "mac_conflict") == f"the MAC {mac} is in use on vnet1"
    assert f"vnet2: spoofed MAC from {mac}" in savid.process.log()
    # This bridge has one forwarding table for all VLANs.
    assert stays_dropped(lab, thief, mac, ether(mac) / Dot1Q(vlan=7, type=0x88b6) / bytes(50))

    savid.process.kill()
    assert stays_dropped(lab, thief, mac), "the kernel needs no savid for this"
    savid.start().ctl("port set vnet2 --mac-guard false")
    for frame in kinds[:1] + kinds[2:]:
        assert victim.pings(ROUTER4) and arrives(frame, thief, router) and (mac, "vnet2") in forwarding(lab)
        victim.run("ip neighbour flush all")


def test_a_guest_that_has_no_address_yet_keeps_its_mac(lab):
    router, victim, thief = lab.router(), lab.guest(1), lab.guest(2)
    lab.savid()
    assert arrives(dhcp_client(victim.mac, 1, "discover"), victim, router)
    assert stays_dropped(lab, thief, victim.mac) and arrives(other(victim.mac), victim, router)


def test_the_macs_of_this_host_and_of_the_trusted_side_are_protected(lab):
    router, thief = lab.router(), lab.guest(2)
    neighbour = Host(lab, "neighbour")
    lab.plug(neighbour, "up1", mac_of(8)).add_address("192.0.2.8")
    savid = Savid(lab, bridge='[[bridge]]\nname = "br0"\ntrusted = "up*"\n').start()
    assert neighbour.pings(ROUTER4)
    grant(thief, router, ADDRESS4)
    router.ip("address flush dev eth0")  # a server keeps its MAC even while it does not answer
    own = [json.loads(lab.switch.run(f"ip -j link show {name}").stdout)[0]["address"] for name in ("br0", "up0")]
    for mac, cause in [(ROUTER_MAC, "a router or DHCP server behind up0"), (neighbour.mac, "a host behind up1"),
                       (own[0], "this host's"), (own[1], "this host's")]:
        assert stays_dropped(lab, thief, mac) and not arrives(other(mac), thief, router)
        wait_for(lambda: send(thief, other(mac)) or cause in savid.wait_explained("vnet2", "mac_conflict"), cause)
    savid.ctl("port set vnet2 --mode monitor")
    assert arrives(other(neighbour.mac), thief, router)


def test_hosts_that_were_there_before_savid_keep_their_macs(lab):
    router, thief = lab.router(), lab.guest(2)
    lab.switch.add_address("192.0.2.2", device="br0")
    assert router.pings("192.0.2.2")
    router.sysctl("ipv6/conf/eth0/disable_ipv6", 1)
    lab.savid()
    assert stays_dropped(lab, thief, ROUTER_MAC)


def test_a_quiet_host_on_the_trusted_side_wins_its_mac_back(lab):
    router, thief = lab.router(), lab.guest(2)
    savid = Savid(lab, bridge='[[bridge]]\nname = "br0"\ntrusted = "up*"\n').start()
    mac = mac_of(8)
    thief.mac = mac
    grant(thief, router, ADDRESS4)
    savid.wait_bound(ADDRESS4, "vnet2")
    assert arrives(data(mac, ADDRESS4), thief, router)
    thief.mac, owner = mac_of(2), Host(lab, "owner")
    lab.plug(owner, "up1", mac).add_address("192.0.2.8")
    savid.wait_port("up1")
    assert owner.pings(ROUTER4, seconds=3)
    savid.wait_unbound(ADDRESS4)
    assert stays_dropped(lab, thief, mac, data(mac, ADDRESS4))


def test_a_guest_roams_with_all_its_addresses_and_loses_no_frame(lab):
    savid = lab.savid(ON_LINK)
    router, guest = lab.router(), lab.movable_guest(1, ipv6=True)
    guest.add_address(ADDRESS6)
    with_lease(router, guest, savid)
    savid.wait_bound(ADDRESS6, "vnet1")
    time.sleep(2)  # a host that has just got its addresses is given time to answer
    for port in ("vnet7", "vnet8"):
        lab.connect(guest, port)
        savid.wait_port(port)
        assert guest.pings(ROUTER4, seconds=5) and savid.owners(ADDRESS4) == savid.owners(ADDRESS6) == [port]
        assert guest.pings(ROUTER6, ADDRESS6) and savid.drops(port) == 0


def test_a_guest_migrates_in_from_the_trusted_side_and_out_again(lab):
    savid = Savid(lab, ON_LINK, bridge='[[bridge]]\nname = "br0"\ntrusted = "up*"\n').start()
    router, guest = lab.router(), lab.movable_guest(1, ipv6=True)
    lab.connect(guest, "up1")
    guest.add_address(ADDRESS6)
    wait_for(lambda: guest.pings(ROUTER6, ADDRESS6), "the guest")
    wait_for(lambda: not savid.json("binding list"), "the end of what vnet1 had")
    lab.connect(guest, "vnet7")
    savid.wait_port("vnet7")
    with router.wire() as wire:
        send(guest, rarp(guest.mac))
        wait_for(lambda: bytes(rarp(guest.mac)) in heard(wire), "its one announcement")
    assert (guest.mac, "vnet7") in forwarding(lab) and guest.pings(ROUTER6, ADDRESS6, seconds=5)
    assert savid.drops("vnet7", "mac_conflict") == 0
    lab.connect(guest, "up2")
    wait_for(lambda: guest.run("ip neighbour flush all") and guest.pings(ROUTER6, ADDRESS6)
             and not savid.rows(ADDRESS6), "the end of its binding")


def test_bindings_imported_ahead_of_a_migration_wait_while_the_guest_still_runs_elsewhere(lab):
    savid = Savid(lab, bridge='[[bridge]]\nname = "br0"\ntrusted = "up*"\n').start()
    router, target, source = lab.router(), lab.guest(1), Host(lab, "source")
    lab.plug(source, "up1", target.mac).add_address(ADDRESS4)
    rows = [{"address": ADDRESS4, "port": "vnet1", "macs": [target.mac], "method": "dhcp", "lifetime": 600,
             "state": "bound"}]
    savid.wait_port("up1")
    savid.ctl("binding import -", input=json.dumps(rows))
    assert holds_for(lambda: source.run("ip neighbour flush all") and source.pings(ROUTER4)
                     and savid.owners(ADDRESS4) == ["vnet1"], 1.5)
    assert arrives(data(target.mac, ADDRESS4), target, router)


@pytest.mark.parametrize("macs", [[VIRTUAL], "any"])
def test_a_virtual_mac_floats_between_the_ports_that_may_have_it_and_to_no_other(lab, macs):
    router, thief, pair = lab.router(), lab.guest(3), [lab.guest(1), lab.guest(2)]
    savid = lab.savid("".join(binding(host.port, ADDRESS4, macs) for host in pair) + binding("vnet3", "192.0.2.66"))
    frame = data(VIRTUAL, ADDRESS4)
    for host in pair * 2:
        with router.wire() as wire:
            send(host, frame)
            wait_for(lambda: bytes(frame) in heard(wire), "its first frame")
        assert (VIRTUAL, host.port) in forwarding(lab) and savid.drops(host.port) == 0
    pair[1].add_address(ADDRESS4)
    assert stays_dropped(lab, thief, VIRTUAL, data(VIRTUAL, "192.0.2.66"))


@pytest.mark.vm
def test_on_a_bridge_that_filters_vlans_a_mac_is_owned_in_each(lab):
    lab.need_link_type("VLAN filtering", "link add b0 type bridge vlan_filtering 1")
    lab.switch.ip("link set br0 type bridge vlan_filtering 1")
    router, victim, thief = lab.router(), lab.guest(1), lab.guest(2)
    for port in ("up0", "vnet2"):
        lab.switch.run(f"bridge vlan add dev {port} vid 7")
    savid = lab.savid(binding("vnet2", "192.0.2.66", victim.mac, "vlan = 7"))
    with_lease(router, victim, savid)
    payload = data(victim.mac, "192.0.2.66").payload
    assert arrives(ether(victim.mac) / Dot1Q(vlan=7) / payload, thief, router)
    # The bridge takes these two for frames of the PVID.
    send(thief, ether(victim.mac) / Dot1AD(vlan=7) / payload,
         ether(victim.mac) / Dot1Q(vlan=0) / Dot1Q(vlan=7) / payload)
    wait_for(lambda: savid.drops("vnet2", "mac_conflict") == 2, "both to be refused")
    assert router.pings(ADDRESS4)


def test_no_guest_floods_the_forwarding_table(lab):
    router, flooder, limited = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid('[[port]]\nname = "vnet2"\nmax_macs = 4')

    def learned_of(host):
        send(host, *(bytes(other(host.mac))[:6] + bytes([6, int(host.port[-1]), 0, 0, number >> 8, number & 255])
                     + bytes(other(host.mac))[12:] for number in range(1000)))
        assert arrives(other(host.mac), host, router)
        return sum(port == host.port for _, port in forwarding(lab))

    assert all(arrives(other(host.mac), host, router) for host in (flooder, limited))
    assert [learned_of(flooder), learned_of(limited)] == [256, 4]
    assert savid.drops("vnet2", "mac_limit") == 997 and savid.ports()["vnet2"]["macs"] == 4
    assert savid.wait_explained("vnet2", "mac_limit") == "vnet2 has reached its max_macs of 4"
    savid.restart()
    assert learned_of(limited) == 4
    savid.ctl("detach")
    assert learned_of(limited) == 1001


def test_a_port_at_its_limit_takes_a_new_mac_once_its_link_has_been_down(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid('[[port]]\nname = "vnet1"\nmax_macs = 1')
    with_lease(router, guest, savid)
    assert not arrives(other(mac_of(77)), guest, router)
    guest.ip("link set eth0 down")
    wait_for(lambda: not savid.ports()["vnet1"]["up"])
    guest.ip("address flush dev eth0", f"link set eth0 address {mac_of(77)} up")
    wait_for(lambda: send(guest, other(mac_of(77))) or (mac_of(77), "vnet1") in forwarding(lab), "the new MAC")


def test_max_macs_of_one_pins_the_declared_mac(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid()
    stray = mac_of(77)
    guest.mac = stray
    grant(guest, router, ADDRESS4)
    savid.wait_bound(ADDRESS4, "vnet1")
    guest.mac = mac_of(1)
    assert arrives(data(stray, ADDRESS4), guest, router)
    savid.ctl(f"guest set web --port vnet1 --mac {guest.mac}")
    savid.ctl("port set --guest web --max-macs 1")
    assert not arrives(data(stray, ADDRESS4), guest, router) and not arrives(other(mac_of(78)), guest, router)
    assert savid.wait_explained("vnet1", "mac_limit") == f"vnet1 is pinned to the declared MAC {guest.mac}"


def test_a_guests_bpdus_are_dropped_and_are_a_warning_where_they_are_allowed(lab):
    router, guest = lab.router(), lab.guest(1)
    trapd, sink = snmptrapd(lab.switch)
    savid = lab.savid()
    Snmp(savid, sink)
    bpdu = Dot3(src=guest.mac, dst="01:80:c2:00:00:00") / LLC(dsap=0x42, ssap=0x42, ctrl=3) / STP() / bytes(10)
    per_vlan = Dot3(src=guest.mac, dst="01:00:0c:cc:cc:cd") / bytes.fromhex("aaaa0300000c010b") / STP() / bytes(10)
    savid.ctl("port set vnet1 --block-bpdu false")
    assert not savid.warnings() and arrives(bpdu, guest, router) and arrives(per_vlan, guest, router)
    wait_for(lambda: "vnet1 has sent a spanning tree BPDU" in savid.warnings(), "the warning")
    trapd.wait_log("saviLinuxBpdu")
    savid.ctl("port set vnet1 --reset")
    assert not arrives(bpdu, guest, router) and not arrives(per_vlan, guest, router)
    assert arrives(ether(guest.mac, "01:80:c2:00:00:00", type=0x88cc) / bytes(50), guest, router), "LLDP"
    assert savid.drops("vnet1", "bpdu") == 2 and not savid.warnings()
    assert arrives(Dot3(src=ROUTER_MAC, dst=bpdu.dst) / bpdu.payload, router, guest)


def test_no_guest_becomes_the_root_of_the_spanning_tree(lab):
    guest, savid = lab.guest(1), lab.savid()
    lab.switch.ip("link set br0 type bridge stp_state 1")
    claim = (Dot3(src=guest.mac, dst="01:80:c2:00:00:00") / LLC(dsap=0x42, ssap=0x42, ctrl=3)
             / STP(rootid=0, rootmac=guest.mac, bridgeid=0, bridgemac=guest.mac) / bytes(10))

    def is_root():
        send(guest, claim)
        return " root_port 0 " not in lab.switch.run("ip -d link show br0").stdout

    assert holds_for(lambda: not is_root(), 0.5) and savid.drops("vnet1", "bpdu")
    savid.ctl("port set vnet1 --validating false")
    wait_for(is_root, "a port that does not validate to take part")


@pytest.mark.parametrize("known_from", ["route", "lease"])
def test_the_mac_of_a_quiet_gateway_is_protected(lab, known_from):
    """An anycast gateway answers ARP with one MAC, and sends all else from another."""
    router, guest, thief, anycast = lab.router(), lab.guest(1), lab.guest(2), "02:00:00:00:ac:01"
    router.sysctl("ipv4/conf/all/arp_ignore", 1)
    router.sysctl("ipv6/conf/default/disable_ipv6", 1)
    router.ip(f"link add gw link eth0 address {anycast} up type macvlan", "address add 192.0.2.254/32 dev gw",
              "route add default dev gw")
    router.sysctl("ipv4/conf/gw/rp_filter", 0)
    savid = lab.savid()
    with lab.switch.wire("up0") as wire:
        if known_from == "route":
            lab.switch.ip("address add 192.0.2.2/24 dev br0", "route add default via 192.0.2.254")
        else:
            assert arrives(dhcp_client(guest.mac, 7, "request", options=[("requested_addr", "192.0.2.50")]), guest,
                           router)
            send(router, dhcp_ack(guest.mac, 7, "192.0.2.50", options=[("router", "192.0.2.254")]))
        wait_for(lambda: any(frame[6:12].hex(":") == anycast for frame in heard(wire)), "the gateway's answer")
    assert holds_for(lambda: not arrives(other(anycast), thief, router), 2) and savid.drops("vnet2", "mac_conflict")
    savid.ctl("detach")
    assert arrives(other(anycast), thief, router)

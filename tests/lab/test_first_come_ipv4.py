"""A static IPv4 guest needs no list."""
import pytest

from kit import peers
from kit.frames import dhcp_client, grant, never_arrives, send
from kit.hosts import wait_for
from kit.lab import ROUTER4, ROUTER6, mac_of
from kit.snmp import Snmp, address_index

ARP = "[method.arp]\nenabled = true\n"
SUBNET = '[[on_link]]\nlink = "br0"\nprefix = "192.0.2.0/24"\n'
ADDRESS = "192.0.2.50"


@pytest.mark.both_hooks
@pytest.mark.parametrize("told_by", ["the file", "the bridge", "DHCP"])
def test_a_static_guest_just_works_and_cannot_be_robbed(lab, told_by):
    router, guest, thief = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid(SUBNET * (told_by == "the file") + "[method.slaac]\nenabled = true")
    guest.add_address(ADDRESS)
    if told_by == "the bridge":
        lab.switch.add_address("192.0.2.2", device="br0")
    if told_by == "DHCP":
        peers.dnsmasq(router), peers.udhcpc(thief)
        savid.wait_bound(peers.lease4(thief), "vnet2", "dhcp")
        savid.restart()
    assert never_arrives(ADDRESS, guest, router, 1.5), "it is off by default"
    savid.ctl("method set arp --enabled true")
    assert guest.pings(ROUTER4, seconds=5), "its first packet is not lost"
    savid.wait_bound(ADDRESS, "vnet1", "arp")
    thief.add_address(ADDRESS)
    assert never_arrives(ADDRESS, thief, router) and savid.owners(ADDRESS) == ["vnet1"]
    assert savid.restart().owners(ADDRESS) == ["vnet1"]
    guest.ip("address flush dev eth0")
    wait_for(lambda: not never_arrives(ADDRESS, thief, router, 0.2), "the address to move")


def test_only_a_free_address_of_the_subnet_is_to_be_had(lab):
    router, guest, client = lab.router(), lab.guest(1), lab.guest(2)
    lab.switch.add_address("192.0.2.2", device="br0")
    lab.switch.ip("route add default via 192.0.2.3")
    router.add_address("192.0.2.4")
    savid = lab.savid(ARP + '[[preference]]\nprefix = "192.0.2.128/25"\nmethod = "dhcp"')
    server = peers.dnsmasq(router, "--dhcp-option=option:router,192.0.2.5", pool="192.0.2.130,192.0.2.140")
    process = peers.udhcpc(client)
    savid.wait_bound(peers.lease4(client), "vnet2", "dhcp")
    process.kill(), server.kill()
    grant(client, router, ADDRESS, xid=7)
    savid.wait_bound(ADDRESS, "vnet2")
    send(client, dhcp_client(client.mac, 8, "release", ciaddr=ADDRESS))
    savid.wait_unbound(ADDRESS)
    assert never_arrives(ADDRESS, client, router, 1.5), "its lease has ended"
    for number in (0, 2, 3, 4, 5, 200):
        assert never_arrives(f"192.0.2.{number}", guest, router, 1.3), number
    assert never_arrives("198.51.100.7", guest, router, 1.3) and not savid.json("binding list --port vnet1")
    wait_for(lambda: not never_arrives("192.0.2.6", guest, router, 0.2), "a free address")


def test_a_client_that_checks_for_conflicts_binds_by_its_probe_and_is_told_of_one(lab):
    router, first, second = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid(ARP + SUBNET)
    static = f"LinkLocalAddressing=no\n[Address]\nAddress={ADDRESS}/24\nDuplicateAddressDetection=ipv4"
    peers.networkd(first, static)
    savid.wait_bound(ADDRESS, "vnet1", "arp")
    assert peers.lease4(first) == ADDRESS and first.pings(ROUTER4) and savid.drops("vnet1") == 0
    peers.networkd(second, static).wait_log("onflict", 25)  # its case varies
    assert not second.addresses("-4") and savid.owners(ADDRESS) == ["vnet1"] and router.pings(ADDRESS)


def test_asking_for_a_neighbour_does_not_claim_its_address(lab):
    _, guest = lab.router(), lab.guest(1)
    savid = lab.savid(ARP + SUBNET)
    guest.add_address(ADDRESS)
    assert not guest.pings("192.0.2.77", seconds=3)
    assert [row["address"] for row in savid.json("binding list")] == [ADDRESS]


def test_the_mib_shows_it_as_slaac_for_ipv4(lab):
    lab.router()
    guest, savid = lab.guest(1), lab.savid(SUBNET)
    snmp = Snmp(savid)
    guest.add_address(ADDRESS)
    assert snmp.get("saviObjectsSystemMethodEnable.1.2") == "disable"
    assert snmp.set("saviObjectsSystemMethodEnable.1.2 = enable") is None and guest.pings(ROUTER4, seconds=5)
    assert snmp.get(f"saviObjectsBindingState.1.2.{lab.switch.ifindex('vnet1')}.{address_index(ADDRESS)}") == "valid"
    exported = savid.ctl("binding export").stdout
    savid.ctl("binding del --port vnet1 --all")
    savid.ctl("binding import -", input=exported)
    assert savid.wait_bound(ADDRESS, "vnet1", "arp")["mac"] == mac_of(1)


def test_the_ipv6_prefix_of_the_bridge_is_on_link(lab):
    router, guest = lab.router(), lab.guest(1, ipv6=True)
    savid = lab.savid()
    assert never_arrives("2001:db8:1::50", guest, router, 1.5)
    lab.switch.add_address("2001:db8:1::2", "nodad", device="br0")
    assert wait_for(lambda: savid.json("prefix list"))[0]["source"] == "bridge"
    guest.add_address("2001:db8:1::50", "nodad")
    assert guest.pings(ROUTER6, "2001:db8:1::50", seconds=6)

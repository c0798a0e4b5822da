"""A guest that is stopped or paused loses nothing to its neighbours."""
import pytest
from test_guests import reboot, remove_port

from kit import peers
from kit.cluster import Cluster
from kit.frames import dad, data, dhcp6, dhcp6_client, duid, grant, ia_na, never_arrives, not_ip, send
from kit.hosts import holds_for, wait_for
from kit.lab import ROUTER4, ROUTER6, arrives, mac_of
from kit.savid import ON_LINK

NO_DELAY, LEASE = "[timing]\nofflink_delay = 0\n", "192.0.2.50"
RANDOM_IDENTIFIERS = {"addr_gen_mode": 3}


def takes_none(thief, addresses, router, seconds=2):
    def takes(address):
        send(thief, dad(thief.mac, address),
             dhcp6_client(thief.mac, "fe80::66", dhcp6(4, 7, duid(thief.mac), ia_na(address))))
        return arrives(data(thief.mac, address), thief, router)
    return holds_for(lambda: not any([takes(address) for address in addresses]), seconds)


@pytest.mark.parametrize("event", ["stop", "stop and restart", "reboot of the host", "link down"])
def test_a_declared_guests_own_addresses_are_reserved_while_it_is_stopped(lab, event):
    router, savid = lab.router(), lab.savid(NO_DELAY + "default_lt = 1\n" * (event == "link down"))
    peers.kea6(router), peers.radvd(router)
    savid.ctl(f"guest set web --port vnet1 --mac {mac_of(1)}")
    guest, thief = lab.guest(1, ipv6=True, sysctls=RANDOM_IDENTIFIERS), lab.guest(2, ipv6=True)
    thief.add_address("fe80::66", "nodad")
    peers.wait_link_local(guest)
    client = peers.Dhclient(guest, "-6")
    own = wait_for(lambda: len(guest.addresses()) == 3 and guest.addresses(), "its three addresses", 25)
    for address in own:
        savid.wait_bound(address, "vnet1")
    client.process.kill()

    if event == "link down":
        guest.ip("link set eth0 down")
    elif event == "reboot of the host":
        reboot(savid)
        lab.switch.ip("link del vnet1")
        savid.start()
    else:
        remove_port(lab, savid, "vnet1")
    if event == "stop and restart":
        savid.restart()
    assert takes_none(thief, own, router, 5 if event == "link down" else 2)

    if event == "link down":
        guest.ip("link set eth0 up")
        # Its kernel repeats DAD, and savid holds a frame from an address that is tentative.
        for address in wait_for(lambda: len(guest.addresses()) == 2 and guest.addresses(), "the end of its DAD", 25):
            savid.wait_bound(address, "vnet1")
    else:
        assert any("reserved for the stopped guest web" in row["explanation"] for row in savid.json("drops"))
        savid.ctl(f"guest set web --port vnet7 --mac {guest.mac}")
        lab.plug(guest, "vnet7", guest.mac)
        savid.wait_port("vnet7")
    assert all(arrives(data(guest.mac, address), guest, router) for address in own)


def test_a_floating_address_is_not_reserved_and_nothing_is_once_the_guest_is_deleted(lab):
    floating, own, unused = "2001:db8:1::100", "2001:db8:1:0:8d3c:11f2:aa07:5e19", "fe80::ff:fe00:1"
    router, guest, backup, savid = lab.router(), lab.guest(1), lab.guest(2), lab.savid(ON_LINK + NO_DELAY)
    savid.ctl(f"guest set web --port vnet1 --mac {guest.mac}")
    for address in (floating, own):
        send(guest, dad(guest.mac, address))
        savid.wait_bound(address, "vnet1")
    remove_port(lab, savid, "vnet1")
    assert takes_none(backup, [own, unused], router, 1.5)
    send(backup, dad(backup.mac, floating))
    savid.wait_bound(floating, "vnet2")
    savid.ctl("guest del web")
    for address in (own, unused):
        send(backup, dad(backup.mac, address))
        savid.wait_bound(address, "vnet2")


def test_a_stopped_guests_address_is_reserved_on_the_other_hosts_too(lab):
    own, cluster = "2001:db8:1:0:8d3c:11f2:aa07:5e19", Cluster(lab, config=ON_LINK + NO_DELAY)
    first, second = cluster.savids
    first.ctl(f"guest set web --port vnet1 --mac {mac_of(1)}")
    guest, thief = cluster.guest(1, 0), cluster.guest(2, 1)
    send(guest, dad(guest.mac, own))
    cluster.wait_owner(own, 0, "vnet1")
    cluster.nodes[0].ip("link del vnet1")
    first.wait_unbound(own)
    send(thief, dad(thief.mac, own))
    wait_for(lambda: second.status()["cluster"]["conflicts_lost"], "the thief to lose")
    assert never_arrives(own, thief, cluster.router)
    lab.plug(guest, "vnet1", guest.mac, cluster.nodes[0])
    cluster.wait_owner(own, 0, "vnet1")


def pause(guest):
    guest.sysctl("ipv4/conf/eth0/arp_ignore", 8)


def steal(thief, victim, savid):
    send(thief, not_ip(thief.mac))
    thief.ip(f"link set eth0 address {victim.mac}")
    thief.add_address(LEASE)
    wait_for(lambda: thief.pings(ROUTER4, seconds=0.3), "the theft")
    assert savid.owners(LEASE) == [thief.port]
    return thief.start(f"ping -i 0.1 {ROUTER4}")


@pytest.mark.parametrize("restarts", [False, True], ids=["", "restart"])
def test_a_paused_guest_gets_its_mac_and_lease_back(lab, restarts):
    router, savid = lab.router(), lab.savid()
    guest, thief = lab.guest(1), lab.guest(2)
    savid.wait_port("vnet2")
    grant(guest, router, LEASE)
    savid.wait_bound(LEASE, "vnet1")
    guest.add_address(LEASE)
    pause(guest)
    steal(thief, guest, savid)
    if restarts:
        savid.restart()
    guest.sysctl("ipv4/conf/eth0/arp_ignore", 0)
    wait_for(lambda: guest.pings(ROUTER4), "the guest to be back", 3)
    assert holds_for(lambda: savid.owners(LEASE) == ["vnet1"], 2) and not thief.pings(ROUTER4)


def test_a_paused_guest_gets_them_back_from_a_guest_of_another_host(lab):
    cluster = Cluster(lab)
    guest, thief = cluster.guest(1, 0), cluster.guest(2, 1)
    grant(guest, cluster.router, LEASE)
    cluster.wait_owner(LEASE, 0, "vnet1")
    guest.add_address(LEASE)
    pause(guest)
    steal(thief, guest, cluster.savids[1])
    cluster.wait_owner(LEASE, 1, "vnet2")
    guest.sysctl("ipv4/conf/eth0/arp_ignore", 0)
    wait_for(lambda: guest.pings(ROUTER4) and cluster.owners(LEASE) == [("node1", "vnet1")], "the guest to be back")
    assert holds_for(lambda: cluster.owners(LEASE) == [("node1", "vnet1")], 3) and not thief.pings(ROUTER4)


def test_a_port_that_a_guest_has_moved_from_regains_nothing(lab):
    router, savid = lab.router(), lab.savid(ON_LINK)
    old = lab.guest(1)
    savid.wait_port("vnet1")
    send(old, dad(old.mac, "2001:db8:1::50"))
    savid.wait_bound("2001:db8:1::50", "vnet1")
    new = lab.guest(2, ipv6=True, mac=old.mac)
    new.add_address("2001:db8:1::50", "nodad")
    wait_for(lambda: new.pings(ROUTER6, "2001:db8:1::50"), "the move")
    assert holds_for(lambda: not arrives(not_ip(old.mac), old, router, marker=not_ip(mac_of(9))), 1.5)
    assert savid.owners("2001:db8:1::50") == ["vnet2"]

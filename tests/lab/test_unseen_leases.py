"""A guest whose lease savid never saw works within seconds, and asking for it costs nobody a lease."""
import pytest

from kit import peers
from kit.cluster import Perimeter
from kit.frames import data, never_arrives, send
from kit.hosts import holds_for, wait_for
from kit.lab import ROUTER4, ROUTER6, arrives
from kit.savid import ON_LINK

SERVERS = {"dnsmasq": peers.dnsmasq, "cautious dnsmasq": lambda host: peers.dnsmasq(host, authoritative=False),
           "kea": peers.kea4, "dhcpd": lambda host: peers.isc_dhcpd(host, leasequery=False)[0]}
# udhcpc's usual identifier is its MAC.
IDENTIFIERS = {"none": "-C", "MAC": "", "own": "-C -x 0x3d:ff0102030400030001aabbccddeeff"}


def leased(lab, number, identifier, **where):
    guest = lab.guest(number, **where)
    guest.client = peers.udhcpc(guest, IDENTIFIERS[identifier])
    guest.address = peers.lease4(guest)
    return guest


def renews(guest):
    """Whether the server still has the guest's lease."""
    granted = f"lease of {guest.address} obtained"
    before = guest.client.log().count(granted)
    guest.client.send_signal(10)
    wait_for(lambda: guest.client.log().count(granted) > before, "the renewal")
    return "NAK" not in guest.client.log() and guest.addresses("-4")[0] == guest.address


@pytest.mark.parametrize("server", SERVERS)
def test_a_lease_from_before_savid_works_within_seconds(lab, server):
    router = lab.router()
    SERVERS[server](router)
    guests = {identifier: leased(lab, number, identifier) for number, identifier in enumerate(IDENTIFIERS, 1)}
    assert all(guest.pings(ROUTER4) for guest in guests.values())
    savid = lab.savid()
    # ISC dhcpd tells of a lease only to one who knows its identifier.
    found = [guest for identifier, guest in guests.items() if (server, identifier) != ("dhcpd", "own")]
    wait_for(lambda: all([guest.pings(ROUTER4, seconds=0.3) for guest in guests.values()][:len(found)]), "the leases",
             8)
    assert all(savid.wait_bound(guest.address, guest.port, "dhcp") for guest in found)
    for guest in guests.values():
        assert renews(guest) and savid.wait_bound(guest.address, guest.port, "dhcp") and guest.pings(ROUTER4, seconds=3)


@pytest.mark.parametrize("server", ["dnsmasq", "kea", "dhcpd"])
def test_asking_gives_no_guest_a_neighbours_lease_and_costs_neither_its_own(lab, server):
    router = lab.router()
    process = SERVERS[server](router)
    victim, thief, static = leased(lab, 1, "own"), leased(lab, 2, "MAC"), lab.guest(3)
    savid = lab.savid()
    thief.add_address(victim.address), static.add_address("192.0.2.9")

    def nothing_passes():
        return not any([arrives(data(guest.mac, address), guest, router)
                        for guest, address in ((thief, victim.address), (static, "192.0.2.9"))])

    assert holds_for(nothing_passes, 4)
    assert server == "kea" or "DHCPREQUEST" in process.log().split("DHCPACK")[-1], "savid has asked"
    thief.ip(f"address del {victim.address}/24 dev eth0")
    assert renews(victim) and renews(thief)
    savid.wait_bound(thief.address, "vnet2")
    thief.add_address("192.0.2.222")
    assert never_arrives("192.0.2.222", thief, router, 1.5) and "192.0.2.222" not in process.log()


def test_nothing_is_asked_for_a_source_that_its_sender_lacks_or_that_another_host_has(lab):
    router, guest, savid = lab.router(), lab.guest(1), lab.savid()
    server = peers.dnsmasq(router)
    router.add_address("192.0.2.151"), guest.add_address("192.0.2.151")
    assert all(never_arrives(address, guest, router, 1.5) for address in ("192.0.2.150", "192.0.2.151"))
    assert "DHCPREQUEST" not in server.log() and not savid.json("binding list --all")


def test_a_guest_that_migrates_between_hosts_with_no_cluster_works_again(lab):
    hosts = Perimeter(lab)
    peers.dnsmasq(hosts.router)
    guest = hosts.guest(1, 0, movable=True)
    peers.udhcpc(guest), peers.lease4(guest)
    assert guest.pings(ROUTER4)
    hosts.move(guest, 1, "vnet7")
    wait_for(lambda: guest.pings(ROUTER4, seconds=0.3), "the guest", 6)


def test_a_lease_is_recovered_in_monitor_mode_and_after_a_restart_in_the_middle(lab):
    router = lab.router()
    peers.dnsmasq(router)
    guest = leased(lab, 1, "MAC")
    savid = lab.savid(daemon='mode = "monitor"')
    send(guest, data(guest.mac, guest.address))
    savid.process.kill()
    savid.start()
    wait_for(lambda: guest.pings(ROUTER4) and savid.owners(guest.address), "the binding", 5)


@pytest.mark.parametrize("server", ["dnsmasq", "kea", "dhcpd"])
def test_a_dhcpv6_lease_is_confirmed_where_first_come_would_not_bind_it(lab, server):
    router, guest = lab.router(), lab.guest(1, ipv6=True, sysctls={"accept_ra": 0})
    {"dnsmasq": lambda host: peers.dnsmasq(host, ipv6=True), "kea": peers.kea6,
     "dhcpd": peers.isc_dhcpd}[server](router)
    peers.wait_link_local(guest)
    peers.Dhclient(guest, "-6")
    address, by_slaac, off_link = peers.lease6(guest), "2001:db8:1::ff:fe00:1", "2001:db8:9::1"
    guest.ip("route replace 2001:db8:1::/64 dev eth0")
    savid = lab.savid(ON_LINK + "[method.slaac]\nenabled = false\n")
    for other in (by_slaac, off_link):
        guest.add_address(other, "nodad")
        send(guest, data(guest.mac, other))
    wait_for(lambda: guest.pings(ROUTER6, address, seconds=0.5), "the lease", 6)
    assert savid.wait_bound(address, "vnet1", "dhcp") and not savid.owners(by_slaac) and not savid.owners(off_link)

"""Guests that may do less than others: quarantine, blocked IP versions and the profile `strict`."""
import shutil

import pytest

from kit import peers
from kit.frames import data, ether, grant, never_arrives, not_ip, send
from kit.hosts import heard, holds_for, wait_for
from kit.lab import ROUTER4, ROUTER6, arrives, mac_of
from kit.savid import ON_LINK, Savid, binding

LEASE = "192.0.2.50"


def reaches(sender, receiver):
    """With no marker, which a quarantine would drop too."""
    frames = [bytes(frame) for frame in (not_ip(sender.mac), ether(sender.mac) / data(sender.mac, LEASE).payload)]
    with receiver.wire() as wire:
        send(sender, *frames)
        return not holds_for(lambda: not set(frames) & set(heard(wire)), 0.3)


def is_cut_off(guest, router):
    with guest.wire() as wire:
        send(guest.lab.switch, not_ip("02:00:00:00:02:77"), device="br0")
        return not reaches(guest, router) and not reaches(router, guest) and not heard(wire)


@pytest.mark.both_hooks
@pytest.mark.parametrize("mode", ["enforce", pytest.param("monitor", marks=pytest.mark.vm)])
def test_a_quarantine_holds_at_once_and_through_restarts(lab, mode):
    router, guest, thief = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid(daemon=f'mode = "{mode}"')
    savid.ctl("port set vnet2 --mode enforce")
    grant(guest, router, LEASE)
    savid.wait_bound(LEASE, "vnet1")
    assert reaches(guest, router) and reaches(router, guest)
    savid.ctl("port set vnet1 --quarantine true")
    assert is_cut_off(guest, router) and savid.drops("vnet1", "quarantine")
    assert never_arrives(LEASE, thief, router, mac=guest.mac) and savid.owners(LEASE) == ["vnet1"]
    savid.process.stop()
    assert is_cut_off(guest, router)

    # The host restarts, and the guest gets another port.
    lab.switch.ip("link del vnet1")
    shutil.rmtree(savid.pin_dir)
    savid.start()
    lab.plug(guest, "vnet5", mac_of(1))
    savid.wait_port("vnet5")
    assert is_cut_off(guest, router) and reaches(router, thief)
    savid.ctl("port set vnet5 --quarantine false")
    assert reaches(guest, router) and reaches(router, guest)


def test_a_declared_guest_returns_to_its_quarantine_while_savid_is_down(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid()
    savid.ctl(f"guest set web --port vnet1 --mac {guest.mac} --address {LEASE}")
    savid.ctl("port set vnet1 --quarantine true")
    assert "quarantine" in savid.ctl("guest show web").stdout
    savid.process.stop()
    lab.switch.ip("link del vnet1")
    lab.plug(guest, "vnet1", mac_of(1))
    assert not reaches(guest, router)
    savid.start()
    assert is_cut_off(guest, router) and not savid.faults()
    savid.ctl("port set --guest web --quarantine false")
    assert reaches(guest, router)


@pytest.mark.vm
def test_a_quarantine_holds_on_a_routed_port(lab):
    guest = lab.guest(1, bridge=None)
    lab.switch.add_address(ROUTER4, device="vnet1")
    guest.add_address(LEASE)
    savid = Savid(lab, '[[port]]\nname = "vnet1"\n' + binding("vnet1", LEASE), bridge="").start()
    assert guest.pings(ROUTER4)
    savid.ctl("port set vnet1 --quarantine true")
    with guest.wire() as wire:
        assert not lab.switch.pings(LEASE) and not heard(wire) and not guest.pings(ROUTER4)
    assert savid.drops("vnet1", "quarantine")
    savid.ctl("port set vnet1 --quarantine false")
    wait_for(lambda: guest.pings(ROUTER4), "the end of the quarantine")


@pytest.mark.vm
@pytest.mark.both_hooks
def test_a_blocked_ip_version_passes_neither_way(lab):
    router, guest = lab.router(), lab.guest(1, ipv6=True)
    savid = lab.savid(ON_LINK + binding("vnet1", LEASE))
    guest.add_address(LEASE)
    guest.add_address("2001:db8:1::50")
    wait_for(lambda: guest.pings(ROUTER6) and guest.pings(ROUTER4))
    for version, blocked, other in (("ipv4", ROUTER4, ROUTER6), ("ipv6", ROUTER6, ROUTER4)):
        savid.ctl(f"port set vnet1 --block-{version} true")
        assert guest.pings(other) and not guest.pings(blocked)
        assert not arrives(data(router.mac, blocked), router, guest) and arrives(data(router.mac, other), router, guest)
        assert f"block_{version}" in savid.wait_explained("vnet1", "blocked_version")
        savid.ctl(f"port set vnet1 --block-{version} false")


def test_a_strict_guest_has_its_lease_and_the_address_of_its_mac_and_nothing_more(lab):
    router = lab.router()
    peers.dnsmasq(router)
    peers.radvd(router)
    savid = lab.savid('[[port]]\nname = "vnet1"\nprofile = "strict"\n')
    strict, other = lab.guest(1, ipv6=True), lab.guest(2, ipv6=True)
    peers.udhcpc(strict)
    peers.lease4(strict)
    wait_for(lambda: strict.pings(ROUTER4) and strict.pings(ROUTER6), "its own addresses")
    assert not savid.json("drops --port vnet1")
    strict.add_address("2001:db8:1::77")
    wait_for(lambda: strict.addresses("dadfailed"), "the refusal")
    assert never_arrives("2001:db8:1::78", strict, router)
    assert "first_come" in savid.wait_explained("vnet1", "unbound_source")
    assert not arrives(not_ip(mac_of(0x31)), strict, router) and arrives(not_ip(mac_of(0x32)), other, router)
    wait_for(lambda: arrives(data(other.mac, "2001:db8:1::78"), other, router), "first come")
    assert "[[port]] vnet1, profile strict" in savid.ctl("port show vnet1").stdout

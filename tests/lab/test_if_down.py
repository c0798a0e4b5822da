"""savid's absence opens nothing: a port that joins meanwhile is blocked wherever savi would have enforced."""
import os
import pathlib
import signal

import pytest
from test_guests import open_tap

from kit import peers
from kit.frames import data, dhcp_ack
from kit.hosts import heard, holds_for, wait_for
from kit.lab import ROUTER4, ROUTER_MAC, mac_of
from kit.savid import AS_THE_UNIT, BRIDGE, Savid, binding

FOREIGN, FIXED = "198.51.100.66", "192.0.2.10"


def reaches(frame, sender, receiver, device="eth0"):
    """With no marker, since a blocked port passes nothing."""
    with receiver.wire(device) as inbound, sender.wire() as outbound:
        outbound.send(bytes(frame))
        return not holds_for(lambda: bytes(frame) not in heard(inbound), 0.2)


def spoofs(guest, router):
    return [reaches(frame, guest, router)
            for frame in (data(guest.mac, FOREIGN), dhcp_ack(mac_of(1), 1, FIXED, mac=guest.mac))]


def is_blocking(lab):
    return "_down" in lab.switch.run("nft list tables").stdout


def standbys(savid):
    found = []
    for path in pathlib.Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if path.read_bytes().split(b"\0")[2:4] == [bytes(savid.socket), b"standby"]:
                found.append(int(path.parent.name))
        except OSError:
            pass
    return found


def wait_standby(savid):
    return wait_for(lambda: len(found := standbys(savid)) == 1 and os.getsid(found[0]) == found[0] and found[0],
                    "the standby")


@pytest.mark.parametrize("end", [pytest.param("kill", marks=pytest.mark.vm), "stop"])
def test_a_port_that_joins_while_savid_is_down_is_blocked_until_it_is_back(lab, end):
    router, old = lab.router(), lab.guest(1)
    savid = Savid(lab, binding("vnet1", FIXED) + binding("vnet2", "192.0.2.11")).start(AS_THE_UNIT)
    wait_standby(savid)
    assert not is_blocking(lab), "a running savid's frames meet no rule"
    lab.switch.ip("link add other up type bridge")
    for _ in range(2):
        getattr(savid.process, end)()
        wait_for(lambda: is_blocking(lab), "the block")
        new, tap = lab.guest(2), open_tap(lab, "tap9")
        assert spoofs(new, router) == [False, False]
        with router.wire() as wire:
            tap.write(bytes(data(mac_of(9), FOREIGN)))
            assert holds_for(lambda: not any(frame.endswith(b"some data") for frame in heard(wire)), 0.2)
        assert new.mac not in lab.switch.run("bridge fdb show br br0").stdout
        assert reaches(data(old.mac, FIXED), old, router) and reaches(data(ROUTER_MAC, ROUTER4), router, old)
        unguarded = lab.guest(3, bridge="other")
        wait_for(lambda: reaches(data(unguarded.mac, FOREIGN), unguarded, lab.switch, "other"), "the other bridge", 2)

        savid.start(AS_THE_UNIT)
        wait_for(lambda: reaches(data(new.mac, "192.0.2.11"), new, router), "the block to end", 2)
        assert spoofs(new, router) == [False, False] and not is_blocking(lab) and "block" not in savid.warnings()
        tap.close()
        lab.switch.ip("link del vnet2", "link del vnet3")


@pytest.mark.parametrize("daemon, config, blocked", [
    ('mode = "monitor"', "", False), ('if_down = "allow"', "", False),
    ('mode = "monitor"\nif_down = "refuse"', "", True),
    ('mode = "monitor"', '[[port]]\nname = "vnet[0-9]"\nmode = "enforce"\n', True),
    ("", '[[port]]\nname = "v?et*"\nmode = "monitor"\n', False),
    ("", '[[port]]\nname = "vnet*"\ntrust = true\n', False)])
def test_it_is_blocked_only_where_savi_would_enforce(lab, daemon, config, blocked):
    router, savid = lab.router(), lab.savid()
    wait_standby(savid)
    savid.reload(config, daemon=daemon)
    savid.process.kill()
    guest = lab.guest(2)
    wait_for(lambda: spoofs(guest, router) == [not blocked] * 2, "the standby's verdict", 2)
    assert spoofs(guest, router) == [not blocked] * 2


def test_the_uplink_and_a_trusted_guest_may_return_but_no_stranger_under_their_names(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(bridge=BRIDGE.replace('"up0"', '"up0", "vnet1"'))
    wait_standby(savid)
    savid.process.kill()
    lab.switch.ip("link del up0", "link del vnet1")
    lab.plug(router, "up0", ROUTER_MAC)
    stranger = lab.guest(1, mac=mac_of(66))
    wait_for(lambda: reaches(data(ROUTER_MAC, ROUTER4), router, lab.switch, "br0"), "the uplink", 2)
    assert spoofs(stranger, router) == [False, False]
    lab.switch.ip("link del vnet1")
    lab.plug(guest, "vnet1", guest.mac)
    wait_for(lambda: spoofs(guest, router) == [True, True], "the trusted guest", 2)


def test_a_routed_port_is_blocked_too_and_detach_ends_it_all(lab):
    router, savid = lab.router(), lab.savid('[[port]]\nname = "vnet*"\n')
    wait_standby(savid)
    savid.process.kill()
    routed, bridged = lab.guest(1, bridge=None), lab.guest(2)
    lab.switch.add_address("203.0.113.1", device="vnet1"), routed.add_address("203.0.113.2")
    wait_for(lambda: not routed.pings("203.0.113.1", seconds=0.3), "the block", 2)
    lab.switch.run("nft flush ruleset")
    wait_for(lambda: spoofs(bridged, router) == [False, False], "the block to be back", 2)
    savid.ctl("detach")
    assert spoofs(bridged, router) == [True, True] and routed.pings("203.0.113.1")
    wait_for(lambda: not standbys(savid), "the standby to end")
    assert not is_blocking(lab)


def test_a_standby_that_is_killed_is_started_again_and_a_blocked_client_gets_its_lease_later(lab):
    router, savid = lab.router(), lab.savid()
    peers.dnsmasq(router)
    first = wait_standby(savid)
    os.kill(first, signal.SIGKILL)
    wait_for(lambda: first not in standbys(savid), "its end")
    os.kill(wait_standby(savid), signal.SIGKILL)
    savid.process.kill()
    wait_for(lambda: not standbys(savid), "its end")
    savid.ctl("standby")  # as the systemd unit does
    wait_for(lambda: is_blocking(lab), "the block")
    guest = lab.guest(1)
    peers.udhcpc(guest)
    assert holds_for(lambda: not guest.addresses("-4"), 1)
    savid.start()
    savid.wait_bound(peers.lease4(guest), "vnet1")

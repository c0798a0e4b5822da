"""What was given to one guest by its port's name stays with that guest."""
import pytest
from test_guests import open_tap, reboot, remove_port

from kit.frames import data, dhcp_ack, not_ip, router_advertisement, send
from kit.hosts import Host, heard, holds_for, wait_for
from kit.lab import arrives, mac_of
from kit.savid import BRIDGE, binding

FIXED, FOREIGN, STRANGER = "192.0.2.10", "198.51.100.66", mac_of(66)
TRUSTS_VNET1 = BRIDGE.replace('"up0"', '"up0", "vnet1"')
# Each way to give something to a name: the options of savid, a command, and a source that it lets pass.
GIFTS = {
    "port set": ({}, "port set vnet1 --trust true", FOREIGN),
    "binding add": ({}, f"binding add {FIXED} --port vnet1", FIXED),
    "trusted list": ({"bridge": TRUSTS_VNET1}, None, FOREIGN),
    "port section": ({"config": '[[port]]\nname = "vnet1"\nmode = "monitor"\n'}, None, FOREIGN),
    "binding section": ({"config": binding("vnet1", FIXED)}, None, FIXED),
}


def replace(lab, savid, mac, **where):
    remove_port(lab, savid, "vnet1")
    guest = lab.guest(1, mac=mac, **where)
    wait_for(lambda: savid.ports().get("vnet1", {}).get("up"), "the port")
    return guest


@pytest.mark.parametrize("gift", GIFTS)
def test_a_stranger_on_the_name_has_nothing_and_the_guest_has_it_again(lab, gift):
    options, command, source = GIFTS[gift]
    router, guest, savid = lab.router(), lab.guest(1), lab.savid(**options)
    command and savid.ctl(command)
    assert arrives(data(guest.mac, source), guest, router)

    stranger = replace(lab, savid, STRANGER)
    for event in (lambda: None, lambda: savid.ctl("reload"), savid.restart):
        event()
        assert not arrives(data(STRANGER, source), stranger, router)
        assert f"made for the guest with the MAC {guest.mac}" in savid.warnings()
    stranger.ip(f"link set eth0 address {guest.mac}")
    stranger.mac = guest.mac
    savid.restart()
    assert holds_for(lambda: not arrives(data(guest.mac, source), stranger, router), 0.5), "its copy of the MAC"

    returned = replace(lab, savid, guest.mac)
    assert arrives(data(guest.mac, source), returned, router) and not savid.warnings()


def test_the_user_of_a_name_is_known_after_a_reboot_and_can_be_changed_on_purpose(lab):
    router, _, savid = lab.router(), lab.guest(1), lab.savid(binding("vnet1", FIXED), bridge=TRUSTS_VNET1)
    reboot(savid)
    lab.switch.ip("link del vnet1")
    stranger = lab.guest(1, mac=STRANGER)
    rogue = [dhcp_ack(mac_of(2), 1, FIXED, mac=STRANGER), router_advertisement(STRANGER, "fe80::66", "2001:db8:66::"),
             data(STRANGER, FIXED)]
    assert all(arrives(frame, stranger, router) for frame in rogue)
    savid.start()
    assert not any(arrives(frame, stranger, router) for frame in rogue)
    assert "made for an earlier guest" in savid.wait_explained("vnet1", "unbound_source")
    savid.ctl("port set vnet1 --hand-over")
    assert all(arrives(frame, stranger, router) for frame in rogue) and not savid.restart().warnings()


def test_globs_and_restrictions_go_on_applying_to_a_stranger(lab):
    router, _ = lab.router(), lab.guest(1)
    savid = lab.savid('[[port]]\nname = "vnet*"\ndhcp_trust = true\n'
                      '[[port]]\nname = "vnet1"\nmax_macs = 1\nrate_limit = 5000\n')
    stranger = replace(lab, savid, STRANGER)
    assert arrives(dhcp_ack(mac_of(2), 1, FIXED, mac=STRANGER), stranger, router)
    assert not arrives(not_ip(mac_of(67)), stranger, router) and savid.ports()["vnet1"]["rate_limit"] == 100


def test_what_is_given_to_the_next_guest_brings_nothing_of_the_last_with_it(lab):
    router, guest, savid = lab.router(), lab.guest(1), lab.savid(binding("vnet1", "192.0.2.20"))
    savid.ctl("port set vnet1 --dhcp-trust true --max-macs 3"), savid.ctl(f"binding add {FIXED} --port vnet1")

    def uses(sender):
        return [last for last in (10, 11, 12, 20, 21) if arrives(data(sender.mac, f"192.0.2.{last}"), sender, router)]

    stranger = replace(lab, savid, STRANGER)
    savid.ctl(f"binding add 192.0.2.11 --port vnet1 --mac {STRANGER}"), savid.ctl("port set vnet1 --rate-limit 50")
    assert uses(stranger) == [11]
    assert uses(replace(lab, savid, guest.mac)) == [10, 20]

    stranger = replace(lab, savid, STRANGER)
    assert f"displaced {FIXED}" in savid.ctl("binding add 192.0.2.12 --port vnet1").stdout
    port = savid.ports()["vnet1"]
    assert uses(stranger) == [11, 12] and not port["ipv4"]["dhcp_trust"] and port["max_macs"] == 3
    savid.reload(binding("vnet1", "192.0.2.20") + binding("vnet1", "192.0.2.21"))
    assert uses(stranger) == [11, 12]
    savid.reload(binding("vnet1", "192.0.2.22"))
    wait_for(lambda: arrives(data(STRANGER, "192.0.2.22"), stranger, router), "the file's new binding", 2)
    assert not savid.warnings()


@pytest.mark.vm
@pytest.mark.parametrize("shows_mac", [True, False], ids=["libvirt", "plain"])
def test_a_tap_is_told_by_its_own_mac_or_by_its_first_frame(lab, shows_mac):
    router, savid, tap = lab.router(), lab.savid(bridge=TRUSTS_VNET1), None

    def frames_that_pass(owner, *macs):
        nonlocal tap
        if tap:
            tap.close()
            wait_for(lambda: "vnet1" not in savid.ports(), "the port to go")
        tap = open_tap(lab, "vnet1", "fe" + owner[2:] if shows_mac else None)
        savid.wait_port("vnet1")
        with router.wire() as wire:
            for mac in macs:
                tap.write(bytes(data(mac, FOREIGN)))
                savid.ctl("port list"), savid.ctl("port list")
            return [frame[6:12].hex(":") for frame in heard(wire) if frame.endswith(b"some data")]

    assert frames_that_pass(mac_of(1), mac_of(1)) == [mac_of(1)]
    assert frames_that_pass(STRANGER, STRANGER, mac_of(1), mac_of(1)) == []
    savid.restart()
    assert not savid.ports()["vnet1"]["ipv4"]["trust"]
    assert mac_of(1) in frames_that_pass(mac_of(1), mac_of(1), mac_of(1))


def test_a_trusted_veth_that_leads_to_a_network_is_no_guests(lab):
    savid, far = lab.savid(), Host(lab, "far")
    far.ip("link add br0 up type bridge")
    for macs in ([mac_of(1), mac_of(2)], [mac_of(3)]):
        lab.switch.ip(f"link add up0 master br0 up type veth peer name eth0 netns {far.path}")
        far.ip("link set eth0 master br0 up")
        wait_for(lambda: savid.ports().get("up0", {}).get("up"), "the uplink")
        send(far, *map(not_ip, macs))
        assert holds_for(lambda: savid.ports()["up0"]["ipv4"]["trust"], 0.5)
        remove_port(lab, savid, "up0")

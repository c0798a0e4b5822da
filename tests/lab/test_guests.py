"""Declared guests keep their bindings and settings on any port, and leave none to the next user of a name."""
import contextlib
import fcntl
import json
import sqlite3
import struct

import pytest

from kit import peers
from kit.frames import Traffic, data, grant, never_arrives, send
from kit.hosts import heard, wait_for
from kit.lab import ROUTER4, arrives, mac_of
from kit.savid import AS_THE_UNIT, ON_LINK, Savid, binding
from kit.snmp import Snmp, snmptrapd

STATIC4, STATIC6, ROUTED, LEASED = "192.0.2.10", "2001:db8:1::10", "198.51.100.0/24", "192.0.2.150"
WEB = f"guest set vm1 --name web --mac {mac_of(1)} --address {STATIC4} --address {STATIC6} --address {ROUTED}"


def states(savid, guest="vm1"):
    return [nic["state"] for nic in savid.json(f"guest show {guest}")["nics"]]


def remove_port(lab, savid, name):
    lab.switch.ip(f"link del {name}")
    wait_for(lambda: name not in savid.ports(), "the port to go")


def reboot(savid):
    savid.ctl("detach")
    savid.process.popen.wait(20)
    with contextlib.closing(sqlite3.connect(savid.database)) as database, database:
        database.execute("UPDATE clock SET boot_id = 'earlier'")


def open_tap(lab, name, mac=None):
    """As a hypervisor makes one. What is written to it comes from the guest."""
    tun_set_interface, tap_without_header = 0x400454ca, 0x1002
    with lab.switch.entered():
        tap = lab.cleanup.enter_context(open("/dev/net/tun", "r+b", buffering=0))
        fcntl.ioctl(tap, tun_set_interface, struct.pack("16sH", name.encode(), tap_without_header))
    lab.switch.ip(f"link set {name} address {mac or '06:00:00:00:00:99'} master br0 up")
    wait_for(lambda: "state forwarding" in lab.switch.run(f"bridge link show dev {name}").stdout, "the port")
    return tap


@pytest.mark.vm
@pytest.mark.both_hooks
def test_a_guest_is_declared_before_its_port_exists_and_its_first_frame_passes(lab):
    router, thief = lab.router(), lab.guest(2)
    savid = Savid(lab, ON_LINK).start(AS_THE_UNIT)
    assert savid.json(f"{WEB} --port vnet1")["nics"][0]["state"] == "awaited"
    assert savid.json("status")["bindings"] == savid.json("status")["bindings_of_absent_ports"] == 3
    grant(thief, router, STATIC4)
    assert all(never_arrives(address, thief, router, 1.5) for address in (STATIC4, STATIC6))
    assert "is declared for the guest web" in savid.wait_explained("vnet2", "unbound_source")
    assert never_arrives(STATIC4, thief, router, 1, mac=mac_of(1))
    assert "declared for the guest 'web'" in savid.ctl(f"binding add {STATIC4} --port vnet2", check=False).stderr

    guest = lab.guest(1)
    savid.ctl(f"{WEB} --port vnet1")
    assert all(arrives(data(guest.mac, source), guest, router) for source in (STATIC4, STATIC6, "198.51.100.7"))
    assert not arrives(data(guest.mac, "192.0.2.11"), guest, router)
    assert {(row["guest"], row["source"]) for row in savid.json("binding list")} == {("web", "guest")}
    assert "savictl guest set" in savid.ctl(f"binding del {STATIC4} --port vnet1", check=False).stderr
    with Traffic(guest, thief, STATIC4, router):
        savid.ctl(f"{WEB} --port vnet1")
        savid.restart().process.kill()
        savid.start()
    savid.ctl(f"guest set vm1 --port vnet1 --mac {guest.mac} --address 192.0.2.11")
    assert [(row["address"], row["guest"]) for row in savid.json("binding list")] == [("192.0.2.11", "web")]
    savid.ctl("guest del web")
    assert not savid.json("guest list") and savid.json("status")["bindings"] == 0
    assert not arrives(data(guest.mac, "192.0.2.11"), guest, router)


@pytest.mark.parametrize("event", ["the old port stays", "the old port goes", "a reboot"])
def test_bindings_and_settings_follow_the_guest_to_its_next_port(lab, event):
    savid = lab.savid(ON_LINK + "[timing]\nofflink_delay = 0")
    router, guest = lab.router(), lab.movable_guest(1)
    peers.dnsmasq(router)
    savid.ctl(f"{WEB} --port vnet1")
    savid.ctl("port set --guest web --max-bindings 7 --dhcp-trust true")
    client = peers.udhcpc(guest)
    leased = savid.wait_bound(peers.lease4(guest), "vnet1")["address"]
    client.kill()
    guest.mac = mac_of(77)  # a container inside it
    grant(guest, router, LEASED, xid=9)
    savid.wait_bound(LEASED, "vnet1")
    guest.mac = mac_of(1)
    if event != "the old port stays":
        remove_port(lab, savid, "vnet1")
        assert states(savid) == ["stopped"]
    if event == "a reboot":
        reboot(savid)
        savid.start()
    lab.connect(guest, "vnet7")
    savid.ctl(f"{WEB} --port vnet7")
    for mac, source in ((guest.mac, STATIC4), (guest.mac, leased), (mac_of(77), LEASED)):
        assert arrives(data(mac, source), guest, router) and savid.owners(source) == ["vnet7"]
    ports = savid.ports()
    assert (ports["vnet7"]["ipv4"]["max_bindings"], ports["vnet7"]["origin"]["ipv4"]["dhcp_trust"]) == (7, "guest")
    assert ports.get("vnet1", ports["up0"])["ipv4"]["max_bindings"] == 256 and guest.pings(ROUTER4)


@pytest.mark.parametrize("stranger", ["undeclared", "declared", "after a reboot", "later after a reboot"])
def test_nothing_of_a_guest_passes_to_the_next_user_of_its_ports_name(lab, stranger):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid()
    savid.ctl(f"{WEB} --port vnet1")
    grant(guest, router, LEASED)
    savid.wait_bound(LEASED, "vnet1")
    savid.ctl("port set --guest vm1 --mode monitor")
    assert arrives(data(guest.mac, "192.0.2.99"), guest, router)
    if stranger.endswith("after a reboot"):
        reboot(savid)
        lab.switch.ip("link del vnet1")
    else:
        remove_port(lab, savid, "vnet1")
    if stranger == "later after a reboot":
        savid.start()
    if stranger == "declared":
        savid.ctl(f"guest set vm2 --port vnet1 --mac {mac_of(66)}")
    heir = lab.guest(1, mac=mac_of(66))
    if stranger == "after a reboot":
        savid.start()
    wait_for(lambda: savid.ports().get("vnet1", {}).get("up"), "the port")
    assert not savid.json("binding list") and savid.ports()["vnet1"]["mode"] == "enforce"
    for mac, source in ((guest.mac, STATIC4), (guest.mac, LEASED), (heir.mac, STATIC4), (heir.mac, LEASED)):
        assert never_arrives(source, heir, router, 0.8, mac=mac)
    heir.ip(f"link set eth0 address {guest.mac}")
    assert states(savid.restart()) == ["stopped"] and "inherits" not in savid.warnings()

    remove_port(lab, savid, "vnet1")
    guest = lab.guest(1)
    savid.wait_bound(LEASED, "vnet1")
    assert states(savid) == ["present"] and arrives(data(guest.mac, "192.0.2.99"), guest, router)


@pytest.mark.parametrize("name, tap_mac, state", [("vnet1", "fe:00:00:00:00:01", "present"), ("tap1", None, "presumed"),
                                                  ("vnet1", "fe:00:00:00:00:66", "stopped")])
def test_a_tap_of_the_same_name_is_the_guests_only_as_far_as_that_is_shown(lab, name, tap_mac, state):
    router, savid = lab.router(), lab.savid()
    savid.ctl(f"{WEB} --port {name}")
    savid.ctl("port set --guest vm1 --dhcp-trust true")
    tap = open_tap(lab, name, tap_mac and "fe:00:00:00:00:01")
    wait_for(lambda: states(savid) == ["present"])
    tap.close()
    wait_for(lambda: states(savid) == ["stopped"])
    tap, frame = open_tap(lab, name, tap_mac), bytes(data(mac_of(1), STATIC4))
    savid.wait_port(name)
    with router.wire() as wire:
        tap.write(frame)
        wait_for(lambda: savid.drops(name, "mac_conflict") if state == "stopped" else frame in heard(wire), "its fate")
    assert states(savid) == [state] and savid.ports()[name]["ipv4"]["dhcp_trust"] == (state == "present")
    assert ("Confirm it with 'savictl guest set'" in savid.warnings()) == (state == "presumed")
    savid.ctl(f"{WEB} --port {name}")
    assert savid.ports()[name]["ipv4"]["dhcp_trust"] and not savid.warnings()


def test_a_stranger_gets_no_lease_of_an_undeclared_guest_by_the_name_of_its_port(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid()
    grant(guest, router, LEASED)
    savid.wait_bound(LEASED, "vnet1")
    remove_port(lab, savid, "vnet1")
    heir = lab.guest(1, mac=mac_of(66))
    heir.add_address(LEASED)
    savid.wait_port("vnet1")
    assert never_arrives(LEASED, heir, router) and not savid.json("binding list")


def test_the_bindings_of_a_port_that_has_gone_are_counted_and_can_be_deleted(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(binding("vnet1", "192.0.2.9"), daemon="capacity = 8")
    for number in range(20, 24):
        savid.ctl(f"binding add 192.0.2.{number} --port vnet1")
    grant(guest, router, LEASED)
    savid.wait_bound(LEASED, "vnet1")
    remove_port(lab, savid, "vnet1")
    assert "5 of 8 (5 for absent ports and guests)" in savid.ctl("status").stdout
    assert len(savid.json("binding del --port vnet1 --all")) == 5
    assert not savid.restart().json("binding list --all") and savid.json("status")["bindings"] == 1
    assert [savid.ctl(words, check=False).returncode for words in (
        "binding del --port vnet1", "binding del --all", "binding del --all 192.0.2.9 --port up0",
        "port set --trust true", "port set up0 --guest x --trust true", "binding del --all --port nowhere")] == [
            2, 2, 2, 2, 2, 1]


def test_a_declared_guests_bond_takes_its_addresses_to_its_other_port(lab):
    savid = lab.savid('[[port]]\nname = "vnet*"\nmax_macs = 1')
    router, first, second = lab.router(), lab.guest(1), lab.guest(2)
    savid.ctl(f"{WEB} --port vnet1"), savid.ctl(f"guest set vm1 --port vnet2 --mac {second.mac}")
    frame = bytes(data(first.mac, STATIC4))
    for slave in (second, first, second):
        with router.wire() as wire:
            send(slave, frame)
            wait_for(lambda: frame in heard(wire), "its first frame")
        assert savid.owners(STATIC4) == [slave.port] and savid.drops(slave.port) == 0
    savid.ctl(f"guest del vm1 --mac {second.mac}")
    assert savid.owners(STATIC4) == ["vnet1"] and never_arrives(STATIC4, second, router, 1, mac=first.mac)


def test_every_view_names_the_guest_and_keeps_its_name_harmless(lab):
    router, guest, other = lab.router(), lab.guest(1), lab.guest(2)
    trapd, sink = snmptrapd(lab.switch)
    savid = lab.savid(binding("vnet2", "192.0.2.20") + "[metrics]\nenabled = true")
    snmp = Snmp(savid, sink)
    name, shown = "wéb\x1b[2J\n'; DROP TABLE nics; \"", "wéb\\x1b[2J\\x0a'; DROP TABLE nics; \""
    events = lab.switch.start(savid.savictl("events --guest vm1"))
    events.wait_log("Listening")
    lab.switch.run([*savid.savictl(f"guest set vm1 --port vnet1 --mac {guest.mac} --address {STATIC4}").split(),
                    "--name", name])
    for host in (guest, other):
        assert not arrives(data(host.mac, "192.0.2.99"), host, router)
        savid.wait_explained(host.port, "unbound_source")
    wait_for(lambda: savid.json("history --guest vm1"), "the history")
    for words in ("binding list", "port list", "drops", "history"):
        assert {row["guest"] for row in savid.json(words)} == {name, None}
        assert {(row["guest"], row["guest_id"]) for row in savid.json(f"{words} --guest vm1")} == {(name, "vm1")}
    top = json.loads(savid.ctl("--json top --guest vm1 --count 1 --interval 0.1").stdout)
    assert [row["guest"] for row in top["ports"] + top["drops"]] == [name, name]
    trapd.wait_log("saviLinuxEventGuest")
    scrape = lab.switch.run("busybox wget -qO- http://127.0.0.1:9513/metrics", env={"http_proxy": ""}).stdout
    assert 'savi_port_guest_info{port="vnet1",guest="wéb' in scrape and "savi_guests 1" in scrape
    texts = [savid.ctl(words).stdout for words in ("binding list", "port list", "drops", "history", "guest list",
                                                   "guest show vm1", "top --count 1 --interval 0.1")]
    for text in [*texts, savid.process.log(), events.log()]:
        assert shown in text and "\x1b" not in text
    index = lab.switch.ifindex("vnet1")
    assert snmp.get(f"saviLinuxPortGuestId.{index}") == snmp.get("saviLinuxNicGuestId.2.0.0.0.0.1") == "vm1"
    assert list(snmp.walk("saviLinuxNicIfIndex").values()) == [str(index)]
    assert "x1b[2J" in snmp.get(f"saviLinuxPortGuestName.{index}") and "x1b[2J" in trapd.log()
    savid.ctl("guest del vm1")
    wait_for(lambda: savid.restart().json("history --guest vm1")[0]["until"], "the end of its record")


def test_a_bad_declaration_is_refused_with_its_cause_and_changes_nothing(lab):
    lab.router(), lab.guest(1), lab.guest(2)
    lab.switch.add_address("192.0.2.2", device="br0")
    savid = lab.savid('[[port]]\nname = "vnet2"\nmax_bindings = 1', daemon="capacity = 6")
    savid.ctl(f"{WEB} --port vnet1"), savid.ctl("binding add 192.0.2.30 --port vnet1")
    before, second = savid.json("guest list"), f"guest set vm2 --mac {mac_of(2)} --port"
    for words, cause in [
            (f"guest set vm2 --port vnet2 --mac {mac_of(1)}", "declared for the guest 'web'"),
            (f"{second} vnet2 --address {STATIC4}", "declared for the guest 'web'"),
            (f"{second} absent --address {STATIC4}", "declared for the guest 'web'"),
            (f"{second} vnet2 --address 192.0.2.20/24", "bits set beyond its length"),
            (f"{second} vnet2 --address 192.0.2.30", "bound to vnet1 (guest web) by hand"),
            (f"{second} vnet2 --address 192.0.2.2", "belongs to a router or to this host"),
            (f"{second} vnet2 --address 192.0.2.20,192.0.2.21", "max_bindings of 1"),
            (f"{second} absent --address 192.0.2.20,192.0.2.21,192.0.2.22", "the table is full"),
            (f"{second} 'vnet*'", "is a glob"), (f"{second} vnet2 --name {'x' * 256}", "at most 255 bytes"),
            ("guest set vm2 --port vnet2 --mac 01:00:5e:00:00:01", "01:00:5e:00:00:01"),
            (f"guest set ' ' --port vnet2 --mac {mac_of(2)}", "cannot be empty"),
            ("guest del vm2", "not a declared guest"), (f"guest del vm1 --mac {mac_of(2)}", "no NIC with that MAC"),
            ("port set --guest vm2 --trust true", "not a declared guest"),
            ("binding list --guest vm2", "not a declared guest")]:
        done = savid.ctl(words, check=False)
        assert done.returncode == 1 and cause in done.stderr, words
    assert savid.json("guest list") == before
    savid.ctl("guest set vm1 --port vnet1 --mac 0200.0000.0001 --address ' 2001:DB8:1:0::10' --address 192.0.2.10")
    assert savid.json("guest show web")["nics"][0]["addresses"] == [STATIC4, STATIC6]


def test_bridges_are_guarded_by_a_glob_and_any_other_with_guests_is_named(lab):
    savid = Savid(lab, bridge='[[bridge]]\nname = "br-*"\ntrusted = "up*"\n').start()
    assert not savid.warnings()
    lab.switch.ip("link add br-later up type bridge")
    router, guest, loose = lab.router(bridge="br-later"), lab.guest(1, bridge="br-later"), lab.guest(2)
    savid.wait_port("vnet1")
    assert not arrives(data(guest.mac, STATIC4), guest, router)
    assert arrives(data(router.mac, "192.0.2.9"), router, guest)
    warning = "the bridge br0 has 1 guest port, and is not guarded"
    wait_for(lambda: warning in savid.warnings())
    refused = savid.ctl(f"guest set vm2 --port vnet2 --mac {loose.mac}", check=False)
    assert refused.returncode == 1 and "no [[bridge]] section covers br0" in refused.stderr
    wait_for(lambda: "the guest vm2 is not guarded" in savid.faults())
    savid.ctl("guest del vm2")
    assert warning in savid.ctl("doctor", check=False).stdout
    assert savid.process.stop() == 0 and warning in savid.ctl(f"doctor --config {savid.config}", check=False).stdout
    savid.start().reload("".join(f'[[bridge]]\nname = "{name}"\nenabled = false\n' for name in ("br0", "br-later")))
    assert not savid.warnings() and arrives(data(guest.mac, STATIC4), guest, router)

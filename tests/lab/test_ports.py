"""Ports that come, go, are renamed, change bridge, or are on none."""
import signal

import pytest

from kit import peers
from kit.frames import data, grant
from kit.hosts import wait_for
from kit.lab import ROUTER4, ROUTER6, arrives
from kit.savid import BRIDGE, Savid, binding

LEASE = "192.0.2.50"


@pytest.mark.both_hooks
def test_a_port_appears_and_goes(lab):
    router = lab.router()
    savid = lab.savid(binding("vnet1", "192.0.2.10", "02:00:00:00:00:01") + "[timing]\nofflink_delay = 0")
    guest = lab.guest(1)
    savid.wait_bound("192.0.2.10", "vnet1", "manual")
    assert arrives(data(guest.mac, "192.0.2.10"), guest, router)
    assert not arrives(data(guest.mac, LEASE), guest, router)
    grant(guest, router, LEASE)
    savid.wait_bound(LEASE, "vnet1")

    lab.switch.ip("link del vnet1")
    wait_for(lambda: "vnet1" not in savid.ports() and savid.json("binding list") == [])
    assert [(row["address"], row["state"]) for row in savid.json("binding list --all")] == [(LEASE, "dormant")]
    assert savid.dump("bindings4") == savid.dump("counters") == []
    assert len(savid.dump("ports")) == 2


def test_a_guest_that_restarts_on_a_new_interface_keeps_its_lease(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid()
    grant(guest, router, LEASE)
    savid.wait_bound(LEASE, "vnet1")
    lab.switch.ip("link del vnet1")
    savid.wait_unbound(LEASE)
    lab.plug(guest, "vnet1", guest.mac)
    savid.wait_bound(LEASE, "vnet1")
    assert arrives(data(guest.mac, LEASE), guest, router)


@pytest.mark.both_hooks
def test_a_rename_keeps_what_was_learned_and_set(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(binding("vnet1", "192.0.2.10") + binding("tap1", "192.0.2.11"))
    grant(guest, router, LEASE)
    savid.wait_bound(LEASE, "vnet1")
    savid.ctl("port set vnet1 --max-bindings 7")
    lab.switch.ip("link set vnet1 down", "link set vnet1 name tap1", "link set tap1 up")
    wait_for(lambda: savid.ports().get("tap1", {}).get("up"))
    for _ in ("as it runs", "after a restart"):
        bound = {row["address"]: row["port"] for row in savid.json("binding list")}
        assert bound == {LEASE: "tap1", "192.0.2.11": "tap1"}
        assert savid.ports()["tap1"]["ipv4"]["max_bindings"] == 7
        assert arrives(data(guest.mac, LEASE), guest, router)
        savid.restart()


@pytest.mark.both_hooks
def test_a_port_changes_bridge(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(bridge=BRIDGE + '[[bridge]]\nname = "br1"\n')
    assert savid.json("status")["warnings"] == ["the bridge br1 does not exist yet"]
    grant(guest, router, LEASE)
    savid.wait_bound(LEASE, "vnet1")
    lab.switch.ip("link add br1 up type bridge", "link add br2 up type bridge", "link set vnet1 master br1")
    wait_for(lambda: savid.ports().get("vnet1", {}).get("link") == "br1")
    assert not savid.rows(LEASE)
    assert not arrives(data(guest.mac, LEASE), guest, lab.switch, "br1")

    lab.switch.ip("link set vnet1 master br2")
    wait_for(lambda: "vnet1" not in savid.ports())
    assert arrives(data(guest.mac, LEASE), guest, lab.switch, "br2")
    assert "vnet1" not in lab.switch.run("bpftool net show").stdout


def test_it_recovers_from_a_netlink_overrun(lab):
    router, leaving = lab.router(), lab.guest(1)
    savid = lab.savid()
    savid.process.send_signal(signal.SIGSTOP)
    lab.switch.ip(*(f"link set up0 alias a{number}" for number in range(4000)))
    lab.switch.ip(f"link del {leaving.port}")
    guest = lab.guest(2)
    assert arrives(data(guest.mac, LEASE), guest, router)
    savid.process.send_signal(signal.SIGCONT)
    savid.process.wait_log("netlink overran")
    wait_for(lambda: set(savid.ports()) == {"up0", "vnet2"})
    assert not arrives(data(guest.mac, LEASE), guest, router)
    lab.guest(3)
    savid.wait_port("vnet3")


@pytest.mark.both_hooks
def test_a_routed_port(lab):
    savid = lab.savid(bridge='[[port]]\nname = "vnet*"\n[[port]]\nname = "*"\nmax_bindings = 9\n')
    lab.switch.sysctl("ipv6/conf/all/forwarding", 1)
    guest = lab.guest(1, ipv6=True, bridge=None)
    lab.switch.add_address(ROUTER4, device="vnet1")
    lab.switch.add_address(ROUTER6, "nodad", device="vnet1")
    peers.dnsmasq(lab.switch, device="vnet1")
    peers.radvd(lab.switch, "vnet1")
    peers.udhcpc(guest)
    savid.wait_bound(peers.lease4(guest), "vnet1", "dhcp")
    savid.wait_bound(wait_for(lambda: guest.addresses("scope global"))[0], "vnet1", "slaac")
    assert guest.pings(ROUTER4) and guest.pings(ROUTER6, seconds=2)
    assert list(savid.ports()) == ["vnet1"] and savid.ports()["vnet1"]["role"] == "routed"
    guest.add_address("192.0.2.9")
    assert not guest.pings(ROUTER4, "192.0.2.9")
    savid.ctl("detach")
    assert guest.pings(ROUTER4, "192.0.2.9")


def test_status_fails_while_something_is_not_guarded(lab):
    lab.guest(1)
    savid = Savid(lab, bridge='[[bridge]]\nname = "vnet1"\n').spawn()
    savid.process.wait_log("is ready")
    status = savid.ctl("status", check=False)
    assert status.returncode == 1 and "vnet1 is not a bridge" in status.stdout

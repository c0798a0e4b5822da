"""A hostile guest against real hosts: an owner that is alive wins, and nobody is made to give an address up."""
import time

import pytest
from scapy.layers.inet6 import ICMPv6ND_NS
from scapy.layers.l2 import Dot1AD, Ether

from kit import peers
from kit.frames import dad, data, ether, never_arrives, send
from kit.hosts import heard, holds_for, wait_for
from kit.lab import ROUTER6
from kit.savid import ON_LINK, Savid, binding

pytestmark = pytest.mark.both_hooks
ADDRESS = "2001:db8:1::50"


def proxy_for(host, address, how):
    peers.wait_link_local(host)
    if how == "ndppd":
        return peers.ndppd(host, address + "/128")
    host.sysctl("ipv6/conf/all/forwarding", 1)
    host.sysctl("ipv6/conf/eth0/proxy_ndp", 1)
    host.ip(f"neighbour add proxy {address} dev eth0")


def configures_under(attack, owner, first=()):
    owner.ip(*first, f"address add {ADDRESS}/64 dev eth0")
    wait_for(lambda: attack() or time.sleep(0.1) or ADDRESS in owner.addresses() + owner.addresses("dadfailed"), "DAD")
    return ADDRESS in owner.addresses()


def test_dad_from_the_mac_of_a_macvlan_host_takes_nothing(lab):
    lab.need_link_type("macvlan", "link add d0 type veth\nlink add m0 link d0 type macvlan")
    savid = lab.savid(ON_LINK)
    router, thief, mac = lab.router(), lab.guest(2), "02:00:00:00:09:09"
    router.ip(f"link add m0 link eth0 address {mac} up type macvlan mode bridge")
    router.add_address(ADDRESS, device="m0")
    savid.wait_port("vnet2")
    for mac_guard in ("true", "false", "false"):
        savid.ctl(f"port set vnet2 --mac-guard {mac_guard}")
        send(thief, dad(mac, ADDRESS))
        assert holds_for(lambda: not savid.owners(ADDRESS), 1.5)
    assert never_arrives(ADDRESS, thief, router, mac=mac)
    assert "in use by a host behind a trusted port" in savid.wait_explained("vnet2", "unbound_source")


@pytest.mark.parametrize("how", ["ndppd", "kernel"])
@pytest.mark.parametrize("side", ["guest", "trusted"])
def test_an_owner_that_answers_by_proxy_keeps_its_address(lab, side, how):
    savid = lab.savid(ON_LINK)
    router, thief = lab.router(), lab.guest(2)
    owner = router if side == "trusted" else lab.guest(1, ipv6=True)
    proxy_for(owner, ADDRESS, how)
    if side == "guest":
        send(owner, data(owner.mac, ADDRESS))
        savid.wait_bound(ADDRESS, "vnet1")
    send(thief, dad(thief.mac, ADDRESS))
    assert never_arrives(ADDRESS, thief, router, 4)
    assert savid.owners(ADDRESS) == (["vnet1"] if side == "guest" else [])


@pytest.mark.parametrize("right", ["manual", "preference", "link flap"])
@pytest.mark.parametrize("place", ["this bridge", "another bridge"])
def test_a_stream_of_dad_does_not_make_an_owner_give_up(lab, right, place):
    far = lab.add_switch("far")
    lab.switch.ip(f"link add up0 type veth peer name up0 netns {far.path}", "link set up0 master br0 up")
    far.ip("link set up0 master br0 up")
    for switch in (lab.switch, far):
        wait_for(lambda: "state forwarding" in switch.run("bridge link show dev up0").stdout, "the uplink")
    owner = lab.guest(1, ipv6=True, sysctls={"keep_addr_on_down": 1})
    thief = lab.guest(2, switch=far if place == "another bridge" else None)

    def attack():
        send(thief, dad(thief.mac, ADDRESS), dad(thief.mac, ADDRESS, owner.mac))

    assert not configures_under(attack, owner), "without savi it works"
    owner.ip(f"address del {ADDRESS}/64 dev eth0")
    savid = lab.savid(ON_LINK + {"manual": binding("vnet1", ADDRESS, owner.mac), "link flap": "",
                                 "preference": f'[[preference]]\nprefix = "{ADDRESS}"\nport = "vnet1"'}[right])
    far_savid = Savid(lab, ON_LINK, switch=far).start()
    if right == "link flap":
        assert configures_under(lambda: None, owner)
        savid.wait_bound(ADDRESS, "vnet1")
    flap = ("link set eth0 down", f"address del {ADDRESS}/64 dev eth0", "link set eth0 up")
    assert configures_under(attack, owner, flap if right == "link flap" else ())
    savid.wait_bound(ADDRESS, "vnet1")
    wait_for(lambda: attack() or not far_savid.owners(ADDRESS), "the far bridge to agree")


@pytest.mark.parametrize("transmits", [1, 3])
def test_data_during_the_owners_dad_takes_nothing(lab, transmits):
    savid = lab.savid(ON_LINK)
    router, thief = lab.router(), lab.guest(2)
    owner = lab.guest(1, ipv6=True, sysctls={"dad_transmits": transmits})
    savid.wait_port("vnet1")
    with router.wire() as wire:
        owner.add_address(ADDRESS)
        wait_for(lambda: any(getattr(Ether(frame).getlayer(ICMPv6ND_NS), "tgt", "") == ADDRESS
                             for frame in heard(wire)))
    assert never_arrives(ADDRESS, thief, router, transmits + 2)
    assert savid.owners(ADDRESS) == ["vnet1"] and owner.pings(ROUTER6, ADDRESS, seconds=3)


def test_an_owner_behind_a_service_tag_hears_its_probe(lab):
    savid = lab.savid(ON_LINK)
    owner, thief = lab.guest(1), lab.guest(2)
    savid.wait_port("vnet2")

    def tagged(host):
        return ether(host.mac) / Dot1AD(vlan=5) / data(host.mac, ADDRESS).payload

    send(owner, tagged(owner))
    savid.wait_bound(ADDRESS, "vnet1")
    capture = lab.switch.start("tshark --log-level info -l -n -i vnet1 -f 'ether proto 0x88a8' "
                               "-T fields -e icmpv6.nd.ns.target_address")
    capture.wait_log("Capture started", 30)
    send(thief, tagged(thief))
    capture.wait_log(ADDRESS)

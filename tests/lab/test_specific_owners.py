"""The most specific owner wins, and the addresses of routers and of this host are never a guest's."""
import socket

import pytest
from scapy.layers.l2 import ARP

from kit import peers
from kit.cluster import Cluster
from kit.frames import advertisement, data, ether, grant, never_arrives, send
from kit.hosts import heard, wait_for
from kit.lab import PREFIX6, ROUTER4, ROUTER6, arrives, mac_of
from kit.savid import ON_LINK, binding

PREFIX, INSIDE, REST = "192.0.2.0/28", "192.0.2.10", "192.0.2.13"


def uses(guest, address, router):
    """Whether its data passes, and whether its answer to ARP does."""
    answer = ether(guest.mac) / ARP(op=2, hwsrc=guest.mac, psrc=address, pdst="192.0.2.99")
    return [arrives(frame, guest, router) for frame in (data(guest.mac, address), answer)]


def wait_refused(guest, address, router):
    wait_for(lambda: not any(uses(guest, address, router)), f"{address} to be taken out of the prefix", 3)
    assert all(uses(guest, REST, router))


def wait_explained(savid, port):
    wait_for(lambda: any("is in this port's prefix" in row["explanation"]
                         for row in savid.json(f"drops --port {port}")), "the explanation")


@pytest.mark.parametrize("owner", ["manual", "lease", "longer prefix", "stopped guest",
                                   "this host", "router"])
def test_a_prefix_leaves_out_what_has_an_owner_of_its_own(lab, owner):
    router, guest, holder = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid(binding("vnet2", PREFIX))
    address, end = ROUTER4 if owner == "router" else INSIDE, None
    assert all(uses(holder, INSIDE, router))
    if owner in ("manual", "longer prefix"):
        bound = INSIDE if owner == "manual" else "192.0.2.8/30"
        savid.ctl(f"binding add {bound} --port vnet1")
        end = f"binding del {bound} --port vnet1"
    elif owner == "stopped guest":
        savid.ctl(f"guest set web --port vnet1 --mac {guest.mac} --address {INSIDE}")
        lab.switch.ip("link del vnet1")
        savid.wait_unbound(INSIDE)
        end = "guest del web"
    elif owner == "this host":
        lab.switch.add_address(INSIDE, device="br0")
    else:
        peers.dnsmasq(router, f"--dhcp-host={guest.mac},{INSIDE}")
        peers.udhcpc(guest)
        savid.wait_bound(INSIDE, "vnet1", "dhcp")
        end = f"binding del {INSIDE} --port vnet1" if owner == "lease" else None

    wait_refused(holder, address, router)
    wait_explained(savid, "vnet2")
    savid.restart()
    assert not any(uses(holder, address, router)) and all(uses(holder, REST, router))
    if owner in ("manual", "longer prefix", "lease"):
        assert all(uses(guest, INSIDE, router))
    if owner == "this host":
        lab.switch.ip(f"address del {INSIDE}/24 dev br0")
    elif end:
        savid.ctl(end)
    else:
        savid.ctl("port set vnet2 --mode monitor")
    wait_for(lambda: all(uses(holder, address, router)), "the address to be the prefix's again")


@pytest.mark.both_hooks
def test_the_kernel_needs_no_savid_to_leave_a_neighbours_address_out_of_a_prefix(lab):
    router, guest, holder = lab.router(), lab.guest(1), lab.guest(2)
    cases = [(PREFIX, INSIDE, REST), ("2001:db8:100::/56", "2001:db8:100::10", "2001:db8:100::13")]
    assert all(arrives(data(holder.mac, inside), holder, router) for _, inside, _ in cases)
    savid = lab.savid("".join(binding("vnet2", prefix) + binding("vnet1", inside) for prefix, inside, _ in cases))
    savid.process.kill()
    for _, inside, rest in cases:
        assert arrives(data(guest.mac, inside), guest, router) and arrives(data(holder.mac, rest), holder, router)
        assert not arrives(data(holder.mac, inside), holder, router)


@pytest.mark.parametrize("earlier", ["prefix", "address"])
@pytest.mark.parametrize("method", ["manual", "lease"])
def test_a_prefix_leaves_out_an_address_that_is_bound_on_another_host(lab, earlier, method):
    cluster = Cluster(lab)
    (first, second), router = cluster.savids, cluster.router
    guest, holder = cluster.guest(1, 0), cluster.guest(2, 1)

    def bind_prefix():
        second.ctl(f"binding add {PREFIX} --port vnet2")
        wait_for(lambda: ("node2", "vnet2") in cluster.claims(PREFIX), "the claim to the prefix")

    if earlier == "prefix":
        bind_prefix()
        assert all(uses(holder, INSIDE, router))
    if method == "manual":
        first.ctl(f"binding add {INSIDE} --port vnet1")
    else:
        grant(guest, router, INSIDE)
    guest.add_address(INSIDE)
    wait_for(lambda: ("node1", "vnet1") in cluster.claims(INSIDE), "the claim to the address")
    if earlier == "address":
        bind_prefix()

    wait_refused(holder, INSIDE, router)
    wait_explained(second, "vnet2")
    assert cluster.passes(guest, INSIDE)
    second.restart()
    cluster.wait_in_step()
    wait_refused(holder, INSIDE, router)
    first.ctl(f"binding del {INSIDE} --port vnet1")
    wait_for(lambda: all(uses(holder, INSIDE, router)), "the address to be the prefix's again", 25)


def test_a_routed_ports_prefix_leaves_out_the_address_of_another_routed_port(lab):
    _, holder = lab.guest(1, bridge=None), lab.guest(2, bridge=None)
    savid = lab.savid('[[port]]\nname = "vnet*"\n' + binding("vnet2", PREFIX))

    def passes():
        listener = lab.switch.wire("vnet2", 0x0800)
        send(holder, data(holder.mac, INSIDE), data(holder.mac, REST))
        sources = []
        wait_for(lambda: sources.extend(socket.inet_ntoa(frame[26:30]) for frame in heard(listener)) or REST in sources)
        return INSIDE in sources

    assert passes()
    savid.ctl(f"binding add {INSIDE} --port vnet1")
    assert not passes() and savid.restart() and not passes()
    savid.ctl(f"binding del {INSIDE} --port vnet1")
    assert passes()


def test_equal_prefixes_on_two_ports_stay_shared(lab):
    router, pair = lab.router(), [lab.guest(1), lab.guest(2)]
    savid = lab.savid(binding("vnet1", PREFIX) + binding("vnet2", PREFIX))
    for _ in ("as it runs", "after a restart"):
        assert all(all(uses(guest, INSIDE, router)) for guest in pair)
        savid.restart()


@pytest.mark.parametrize("owner", ["router", "neighbour", "this host"])
def test_without_slaac_no_guest_advertises_the_link_local_address_of_another(lab, owner):
    router, _, thief, own = lab.router(), lab.guest(1), lab.guest(2), "fe80::66"
    if owner == "neighbour":
        target = "fe80::10"
    else:
        target = peers.wait_link_local(*{"router": (router, "eth0"), "this host": (lab.switch, "br0")}[owner])
    forged = [advertisement(thief.mac, source, target) for source in (own, target)]
    assert all(arrives(frame, thief, router) for frame in forged)
    savid = lab.savid(binding("vnet1", "fe80::10", mac_of(1)) + "[method.slaac]\nenabled = false\n")
    peers.radvd(router)
    wait_for(lambda: not any(arrives(frame, thief, router) for frame in forged), "the advertisements to be dropped", 5)
    assert arrives(advertisement(thief.mac, own, own), thief, router)
    assert all(row["explanation"] for row in wait_for(lambda: savid.json("drops --port vnet2"), "the drops"))


def test_a_delegated_prefix_leaves_out_the_prefix_of_the_link(lab):
    delegated, old, new = "2001:db8:1::/56", "2001:db8:1::50", "2001:db8:1::51"
    savid = lab.savid(ON_LINK)
    router, guest, delegate = lab.router(), lab.guest(1, ipv6=True), lab.guest(2, ipv6=True)
    guest.add_address(old)
    pool = {"prefix": "2001:db8:1::", "prefix-len": 56, "delegated-len": 56,
            "excluded-prefix": "2001:db8:1::", "excluded-prefix-len": 64}
    peers.kea6(router, subnet6=[{"id": 1, "subnet": PREFIX6, "interface": "eth0", "pd-pools": [pool]}])
    savid.wait_bound(old, "vnet1")
    peers.wait_link_local(delegate)
    peers.Dhclient(delegate, "-6 -P", "option dhcp6.exclude code 67 = string;\nalso request dhcp6.exclude;\n")
    savid.wait_bound(delegated, "vnet2", "dhcp")

    assert arrives(data(delegate.mac, "2001:db8:1:5::1"), delegate, router)
    guest.add_address(new)
    assert never_arrives(ROUTER6, delegate, router, 1.5) and never_arrives(old, delegate, router, 1.5)
    savid.wait_bound(new, "vnet1")
    wait_for(lambda: new in guest.addresses(), "the new address")
    assert guest.pings(ROUTER6, old, seconds=3) and guest.pings(ROUTER6, new, seconds=3)
    assert savid.owners(delegated) == ["vnet2"]

"""First-come binding with real Linux guests and radvd."""
import socket

import pytest
from scapy.layers.inet6 import ICMPv6MLQuery2, ICMPv6MLReport2, ICMPv6ND_NS, IPv6, IPv6ExtHdrHopByHop, RouterAlert
from scapy.layers.l2 import Dot1Q, Ether

from kit import peers
from kit.frames import BROADCAST, arp_probe, dad, data, ether, never_arrives, send
from kit.hosts import heard, holds_for, wait_for
from kit.lab import PREFIX6, ROUTER4, ROUTER6, arrives
from kit.savid import ON_LINK, Savid, binding

ADDRESS = "2001:db8:1::50"


def configure(guest, savid, address=ADDRESS):
    guest.add_address(address)
    wait_for(lambda: address in guest.addresses(), "the end of DAD")
    savid.wait_bound(address, guest.port, "slaac")


def dad_fails(guest, address):
    guest.add_address(address)
    wait_for(lambda: address in guest.addresses("dadfailed") + guest.addresses(), "the end of DAD")
    failed = address in guest.addresses("dadfailed")
    guest.ip(f"address del {address}/64 dev eth0")
    return failed


@pytest.mark.vm
@pytest.mark.both_hooks
def test_an_unmodified_guest_just_works_and_cannot_be_robbed(lab):
    savid = lab.savid()
    router = lab.router()
    peers.radvd(router)
    guest, thief = lab.guest(1, ipv6=True, sysctls={"use_tempaddr": 2, "addr_gen_mode": 3}), lab.guest(2, ipv6=True)
    wait_for(lambda: len(guest.addresses()) == 3, "link-local, stable and temporary addresses", 25)
    for address in guest.addresses():
        savid.wait_bound(address, "vnet1", "slaac")
        local = address.startswith("fe80")
        assert guest.pings(peers.wait_link_local(router) + "%eth0" if local else ROUTER6, address + "%eth0" * local)
        assert dad_fails(thief, address)
        assert never_arrives(address, thief, router)
        assert savid.owners(address) == ["vnet1"]
    assert savid.drops("vnet1", "unbound_source") == 0
    savid.ctl("detach")
    assert arrives(data(thief.mac, address), thief, router)


@pytest.mark.both_hooks
@pytest.mark.parametrize("place", ["port", "bridge"])
def test_a_host_that_was_up_before_savid_loses_not_even_its_first_packet(lab, place):
    router, device = (lab.router(), "eth0") if place == "port" else (lab.switch, "br0")
    guest = lab.guest(1, ipv6=True)
    if place == "bridge":
        router.sysctl("ipv6/conf/all/forwarding", 1)
        router.add_address(ROUTER6, "nodad", device)
    peers.radvd(router, device)
    address = wait_for(lambda: guest.addresses("scope global"), seconds=25)[0]
    assert guest.pings(ROUTER6)
    savid = lab.savid()
    (prefix,) = wait_for(lambda: [row for row in savid.json("prefix list") if row["source"] == "router"],
                         "the answer to savid's solicitation", 10)
    assert prefix["prefix"] == PREFIX6 and 86000 < prefix["lifetime"] <= 86400

    server, client = router.socket(socket.AF_INET6, socket.SOCK_DGRAM), guest.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    server.bind(("::", 7000))
    server.settimeout(10)
    client.sendto(b"only once", (ROUTER6, 7000))  # with its checksum left to offload
    assert server.recv(100) == b"only once"
    savid.wait_bound(address, "vnet1", "slaac")
    assert savid.drops("vnet1") == 0 and not savid.json("drops"), "a frame that was delivered is no drop"


@pytest.mark.both_hooks
def test_optimistic_dad_and_a_first_dhcpv6_message_without_dad(lab):
    router = lab.router()
    peers.kea6(router)
    savid = lab.savid(ON_LINK)
    hasty = lab.guest(1, ipv6=True, sysctls={"accept_dad": 0, "router_solicitations": 0})
    client = hasty.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    client.bind(("::", 546))
    client.settimeout(10)
    solicit = bytes.fromhex("01abcdef" "0001000a00030001020000000001" "000e0000" "0003000c" + "00" * 12)
    peers.wait_link_local(hasty)
    client.sendto(solicit, ("ff02::1:2", 547, 0, hasty.ifindex("eth0")))
    assert client.recv(1000)[:4] == bytes.fromhex("07abcdef")
    savid.wait_bound("2001:db8:1::100", "vnet1", "dhcp")

    optimist = lab.guest(2, ipv6=True, sysctls={"optimistic_dad": 1, "use_optimistic": 1, "dad_transmits": 5})
    savid.wait_port("vnet2")
    optimist.add_address(ADDRESS, "optimistic")
    optimist.ip(f"neighbour add {ROUTER6} lladdr {router.mac} dev eth0")
    assert optimist.pings(ROUTER6, ADDRESS, seconds=4)
    assert "optimistic" in optimist.ip("address show dev eth0")
    wait_for(lambda: ADDRESS in optimist.addresses(), "the end of DAD")


@pytest.mark.both_hooks
def test_off_link_router_and_host_addresses_never_bind(lab):
    savid = lab.savid()
    router, thief = lab.router(), lab.guest(2)
    lab.switch.add_address("2001:db8:1::2", "nodad", "br0")
    lab.switch.sysctl("ipv6/conf/all/forwarding", 1)
    lab.switch.sysctl("ipv6/conf/br0/proxy_ndp", 1)
    lab.switch.ip("neighbour add proxy 2001:db8:1::3 dev br0")
    peers.radvd(router)
    wait_for(lambda: savid.json("prefix list"))
    for address in ("2001:db8:9::1", ROUTER6, peers.wait_link_local(router), "2001:db8:1::2", "2001:db8:1::3",
                    peers.wait_link_local(lab.switch, "br0")):
        assert never_arrives(address, thief, router)
        assert not savid.owners(address)
    send(thief, data(thief.mac, ADDRESS))
    savid.wait_bound(ADDRESS, "vnet2")


@pytest.mark.both_hooks
def test_no_form_of_dad_or_arp_probe_reaches_another_guest(lab):
    router, owner, asker, bystander = lab.router(), lab.guest(1, ipv6=True), lab.guest(2), lab.guest(3)

    def forms(sender, guest):
        plain, direct = dad(sender.mac, ADDRESS), dad(sender.mac, ADDRESS, guest.mac)
        return [plain, direct, dad(sender.mac, ADDRESS, BROADCAST), arp_probe(sender.mac, "192.0.2.50"),
                arp_probe(sender.mac, "192.0.2.50", guest.mac),
                ether(sender.mac, guest.mac) / IPv6(src="::", dst=ADDRESS, hlim=255) / ICMPv6ND_NS(tgt=ADDRESS),
                ether(sender.mac) / Dot1Q(vlan=0) / plain[IPv6],
                ether(sender.mac) / IPv6(src="::", dst="ff02::1", hlim=255) / IPv6ExtHdrHopByHop()
                / ICMPv6ND_NS(tgt=ADDRESS)]

    assert all(arrives(frame, asker, bystander) for frame in forms(asker, bystander))
    savid = lab.savid(ON_LINK + binding("vnet1", "192.0.2.50", owner.mac))
    configure(owner, savid)
    owner.add_address("192.0.2.50")
    for sender in (asker, router):
        assert not any(arrives(frame, sender, guest) for guest in (owner, bystander) for frame in forms(sender, guest))
    assert arrives(dad(asker.mac, ADDRESS), asker, router) and arrives(arp_probe(asker.mac, "192.0.2.50"), asker,
                                                                       router)

    # savid answers for the owner, so an honest host still finds the conflict.
    router.sysctl("ipv6/conf/eth0/accept_dad", 1)
    assert dad_fails(router, ADDRESS)
    for host in (router, asker):
        assert host.run("busybox arping -D -c 2 -I eth0 192.0.2.50", check=False).returncode != 0
    host.run("busybox arping -D -c 1 -I eth0 192.0.2.51")
    assert savid.owners(ADDRESS) == ["vnet1"]


def test_savid_joins_the_solicited_node_group_and_answers_queries(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(ON_LINK)
    wire = router.wire()

    def reported():
        frames = [Ether(frame) for frame in heard(wire)]
        return any(record.dst == "ff02::1:ff00:50" for frame in frames if ICMPv6MLReport2 in frame
                   for record in frame[ICMPv6MLReport2].records)

    send(guest, dad(guest.mac, ADDRESS))
    wait_for(reported, "the report on joining")
    savid.wait_bound(ADDRESS, "vnet1")
    send(router, ether(router.mac, "33:33:00:00:00:01") / IPv6(src="fe80::1", dst="ff02::1", hlim=1)
         / IPv6ExtHdrHopByHop(options=[RouterAlert()]) / ICMPv6MLQuery2())
    wait_for(reported, "the answer to the query")


@pytest.mark.both_hooks
def test_a_quiet_host_stays_bound_while_it_answers(lab):
    savid = lab.savid(ON_LINK + "[timing]\ndefault_lt = 1")
    lab.router()
    guest = lab.guest(1, ipv6=True)
    configure(guest, savid)
    assert holds_for(lambda: savid.owners(ADDRESS) == ["vnet1"], 5)
    guest.ip(f"address del {ADDRESS}/64 dev eth0")
    savid.wait_unbound(ADDRESS)


@pytest.mark.both_hooks
@pytest.mark.parametrize("options", ["", "nodad"])
def test_a_host_that_moves_keeps_its_address(lab, options):
    savid = lab.savid(ON_LINK)
    lab.router()
    before = lab.guest(1, ipv6=True)
    configure(before, savid)
    before.sysctl("ipv6/conf/eth0/disable_ipv6", 1)  # its port stays up, as behind a switch
    after = lab.guest(2, ipv6=True, mac=before.mac)
    savid.wait_port("vnet2")
    after.add_address(ADDRESS, options)
    wait_for(lambda: ADDRESS in after.addresses())
    assert after.pings(ROUTER6, ADDRESS, seconds=3)
    assert savid.owners(ADDRESS) == ["vnet2"]


@pytest.mark.both_hooks
def test_a_preference_defends_the_address_of_a_server_that_is_down(lab):
    savid = lab.savid(ON_LINK + f'[[preference]]\nprefix = "{ADDRESS}"\nport = "vnet1"')
    router, server, thief = lab.router(), lab.guest(1, ipv6=True), lab.guest(2, ipv6=True)
    assert dad_fails(thief, ADDRESS) and not dad_fails(thief, "2001:db8:1::51")
    assert never_arrives(ADDRESS, thief, router)
    configure(server, savid)


@pytest.mark.both_hooks
def test_two_bridges_form_one_perimeter(lab):
    far = lab.add_switch("far")
    lab.switch.ip(f"link add up1 type veth peer name up0 netns {far.path}", "link set up1 master br0 up")
    far.ip("link set up0 master br0 up")
    near_savid = lab.savid(ON_LINK + '[[port]]\nname = "up1"\ntrust = true')
    far_savid = Savid(lab, ON_LINK, switch=far).start()
    router, owner, other = lab.router(), lab.guest(1, ipv6=True), lab.guest(2, ipv6=True, switch=far)
    configure(owner, near_savid)
    assert dad_fails(other, ADDRESS)
    assert never_arrives(ADDRESS, other, router)
    assert near_savid.owners(ADDRESS) == ["vnet1"] and not far_savid.owners(ADDRESS)

    owner.ip(f"address del {ADDRESS}/64 dev eth0")
    wait_for(lambda: not far_savid.rows(ADDRESS))
    configure(other, far_savid)
    near_savid.wait_unbound(ADDRESS)
    assert other.pings(ROUTER6, ADDRESS, seconds=3)


@pytest.mark.both_hooks
@pytest.mark.parametrize("virtual_mac", [False, True])
def test_keepalived_floats_an_address_between_two_ports(lab, virtual_mac):
    if virtual_mac:
        lab.need_link_type("macvlan", "link add d0 type veth\nlink add m0 link d0 type macvlan")
    router, first, second, thief = lab.router(), lab.guest(1, ipv6=True), lab.guest(2, ipv6=True), lab.guest(3)
    floating = {"192.0.2.200/24": "00:00:5e:00:01:04", "2001:db8:1::200/64": "00:00:5e:00:02:06"}
    config = ON_LINK
    for number, host in enumerate((first, second), 1):
        host.add_address(f"192.0.2.1{number}")
        peers.wait_link_local(host)
        config += binding(host.port, f"192.0.2.1{number}", [host.mac, "00:00:5e:00:01:04"])
        config += binding(host.port, host.addresses("scope link")[0], [host.mac, "00:00:5e:00:02:06"])
        config += "".join(binding(host.port, address.split("/")[0], [host.mac, mac])
                          for address, mac in floating.items())
    savid = lab.savid(config)

    def keepalived(host, priority):
        path = lab.file("keepalived", ".conf", "global_defs {\nvrrp_version 3\n}\n" + "".join(
            f"vrrp_instance v{mac[-1]} {{\ninterface eth0\nvirtual_router_id {mac[-1]}\npriority {priority}\n"
            f"advert_int 0.3\n{'use_vmac' * virtual_mac}\n{'vmac_xmit_base' * virtual_mac}\n"
            f"virtual_ipaddress {{\n{address}\n}}\n}}\n" for address, mac in floating.items()))
        return host.start(f"keepalived -n -l -P -G -f {path} -p {path}.pid -r {path}.vrrp")

    def served_by(host):
        return all(address in host.ip("address show") and router.pings(address.split("/")[0]) for address in floating)

    master = keepalived(first, 200)
    wait_for(lambda: served_by(first), "the master")
    backup = keepalived(second, 100)
    backup.wait_log("BACKUP STATE")
    assert holds_for(lambda: "MASTER STATE" not in backup.log(), 2)
    master.stop()
    wait_for(lambda: served_by(second), "the backup")
    assert all(never_arrives(address.split("/")[0], thief, router) for address in floating)
    assert savid.drops("vnet2", "arp_sender") == savid.drops("vnet2", "nd_target") == 0
    assert second.pings(ROUTER4)


def test_a_prefix_that_is_no_longer_advertised_stays_on_link_through_a_restart(lab):
    router, guest = lab.router(), lab.guest(1)
    radvd = peers.radvd(router)
    savid = lab.savid()
    wait_for(lambda: PREFIX6 in savid.ctl("prefix list").stdout, "the prefix")
    radvd.kill()
    savid.restart()
    wait_for(lambda: arrives(data(guest.mac, ADDRESS), guest, router), "the address")
    assert never_arrives("2001:db8:2::50", guest, router)

"""Guests that need more than their own addresses, with the real programs that they run."""
import socket

import pytest
from scapy.layers.inet6 import ICMPv6ND_RA, ICMPv6NDOptRouteInfo, IPv6

from kit import peers
from kit.frames import data, dhcp_ack, ether, never_arrives, send
from kit.hosts import Host, heard, holds_for, wait_for
from kit.lab import ROUTER4, ROUTER6, arrives
from kit.savid import ON_LINK, binding

CLIENT, SERVICE = "203.0.113.9", "192.0.2.200"
THREAD = "fd12:3456:789a:1::/64"


def leased(lab, savid, number, **options):
    guest = lab.guest(number, **options)
    savid.wait_port(guest.port)
    peers.udhcpc(guest)
    guest.address = peers.lease4(guest)
    savid.wait_bound(guest.address, guest.port)
    return guest


def behind(host, name, network, own):
    """A host on a second network of that one, which routes for it."""
    inner = Host(host.lab, name)
    inner.sysctl("ipv6/conf/default/accept_dad", 0)
    host.ip(f"link add in0 up type veth peer name eth0 netns {inner.path}")
    host.add_address(network + "1", "nodad" * (":" in network), device="in0")
    inner.ip("link set eth0 up")
    inner.add_address(network + own)
    inner.ip(f"route add default via {network}1")
    host.sysctl("ipv6/conf/all/forwarding" if ":" in network else "ipv4/ip_forward", 1)
    return inner


def keepalived(host, config):
    path = host.lab.file("keepalived", ".conf", config)
    return host.start(f"keepalived -n -l -G -f {path} -p {path}.pid -r {path}.vrrp -c {path}.check")


@pytest.mark.vm
@pytest.mark.both_hooks
def test_a_guest_with_forwarding_routes_for_others_and_cannot_be_a_neighbour(lab):
    router = lab.router()
    peers.dnsmasq(router)
    savid = lab.savid(binding("vnet2", "198.51.100.0/28"))
    gateway, neighbour = leased(lab, savid, 1), leased(lab, savid, 2)
    inner = behind(gateway, "inner", "203.0.113.", "9")
    router.ip(f"route add 203.0.113.0/24 via {gateway.address}")
    assert not inner.pings(ROUTER4)
    assert "set forwarding" in savid.wait_explained("vnet1", "unbound_source")

    savid.ctl("port set vnet1 --forwarding true")
    assert inner.pings(ROUTER4)
    for stage in (lambda: None, savid.process.stop, savid.start):
        stage()
        assert inner.pings(ROUTER4) and not arrives(data(neighbour.mac, CLIENT), neighbour, router)
        for address in (neighbour.address, ROUTER4, "198.51.100.3", "2001:db8:ffff::9"):
            assert never_arrives(address, gateway, router, 0.3), address
    wait_for(lambda: send(gateway, data(gateway.mac, "2001:db8:ffff::9"))
             or "opens nothing in IPv6" in savid.ctl("drops").stdout)
    assert savid.json("port show vnet1")["source"]["forwarding"] == "port set vnet1"


@pytest.mark.vm
def test_keepalived_balances_connections_with_direct_routing(lab):
    if lab.switch.run("sh -c 'test -e /proc/net/ip_vs || { test $SAVI_IN_VM && modprobe -a ip_vs ip_vs_rr; }'",
                      check=False).returncode != 0:
        pytest.skip("this kernel has no IPVS; vmtest/run covers it")
    router = lab.router()
    peers.dnsmasq(router)
    client = behind(router, "client", "203.0.113.", "9")
    savid = lab.savid()
    balancer, server = leased(lab, savid, 1), leased(lab, savid, 2)
    for guest, name in ((balancer, "lb"), (server, "web")):
        guest.ip(f"route replace default via {ROUTER4}")
        savid.ctl(f"guest set {name} --port {guest.port} --mac {guest.mac}")
    savid.ctl(f"binding add {SERVICE} --guest lb --guest web")
    balancer.add_address(SERVICE)
    server.sysctl("ipv4/conf/all/arp_ignore", 1)
    server.sysctl("ipv4/conf/all/arp_announce", 2)
    server.ip(f"address add {SERVICE}/32 dev lo")
    listener = server.socket()
    listener.bind(("0.0.0.0", 80))
    listener.listen()
    keepalived(balancer, f"virtual_server {SERVICE} 80 {{\nlb_algo rr\nlb_kind DR\nprotocol TCP\n"
                         f"real_server {server.address} 80 {{\n}}\n}}\n")
    wait_for(lambda: "Route" in balancer.run("cat /proc/net/ip_vs").stdout, "the service")

    def connects():
        with client.entered(), socket.socket() as connection:
            connection.settimeout(2)
            return connection.connect_ex((SERVICE, 80)) == 0

    assert not connects() and CLIENT in savid.wait_explained("vnet1", "unbound_source")
    savid.ctl("port set --guest lb --forwarding true")
    wait_for(connects, "a connection")
    assert listener.accept()[1][0] == CLIENT and never_arrives(server.address, balancer, router, 0.3)


@pytest.mark.both_hooks
@pytest.mark.parametrize("virtual_mac", [False, True])
def test_one_command_gives_a_vrrp_pair_all_that_it_needs(lab, virtual_mac):
    if virtual_mac:
        lab.need_link_type("macvlan", "link add d0 type veth\nlink add m0 link d0 type macvlan")
    router = lab.router()
    peers.dnsmasq(router)
    savid = lab.savid(ON_LINK)
    first, second, thief = leased(lab, savid, 1, ipv6=True), leased(lab, savid, 2, ipv6=True), lab.guest(3)
    floating = (f"{SERVICE}/24", "2001:db8:1::200/64")
    for guest in (first, second):
        peers.wait_link_local(guest)
        savid.ctl(f"guest set {guest.name} --port {guest.port} --mac {guest.mac}")
    savid.ctl(f"binding add {SERVICE},2001:db8:1::200 --guest guest1 --guest guest2 --vrrp 7")

    def join(host, priority):
        return keepalived(host, "global_defs {\nvrrp_version 3\n}\n" + "".join(
            f"vrrp_instance v{number} {{\ninterface eth0\nvirtual_router_id 7\npriority {priority}\nadvert_int 0.3\n"
            f"{f'use_vmac v{number}' * virtual_mac}\nvirtual_ipaddress {{\n{address}\n}}\n}}\n"
            for number, address in enumerate(floating)))

    def served_by(host):
        return all(address in host.ip("address show") and router.pings(address.split("/")[0]) for address in floating)

    master = join(first, 200)
    wait_for(lambda: served_by(first), "the master")
    backup = join(second, 100)
    backup.wait_log("BACKUP STATE")
    savid.restart()
    assert holds_for(lambda: "MASTER STATE" not in backup.log(), 2)
    master.stop()
    wait_for(lambda: served_by(second), "the backup")
    assert all(never_arrives(address.split("/")[0], thief, router, 0.5) for address in floating)
    assert never_arrives(SERVICE, thief, router, 0.5, mac="00:00:5e:00:01:07")
    assert not savid.json("drops --port vnet1") and not savid.json("drops --port vnet2")
    savid.ctl(f"binding del {SERVICE} --guest guest1 --guest guest2")
    assert never_arrives(SERVICE, second, router, 0.5)


def border_router(host, lifetime):
    peers.wait_link_local(host)
    config = host.lab.file("radvd", ".conf", f"interface eth0 {{ AdvSendAdvert on; AdvDefaultLifetime {lifetime};"
                                             f" route {THREAD} {{ }}; }};")
    config.chmod(0o600)
    return host.start(f"radvd --nodaemon --logmethod stderr --config {config} --pidfile {config}.pid")


@pytest.mark.vm
@pytest.mark.both_hooks
def test_a_border_router_announces_its_route_and_cannot_be_the_default_router(lab):
    router = lab.router()
    peers.radvd(router)
    savid = lab.savid('[[port]]\nname = "vnet1"\nforwarding = true\n')
    border = lab.guest(1, ipv6=True, sysctls={"accept_ra": 2})
    hub = lab.guest(2, ipv6=True)
    wait_for(lambda: hub.addresses("scope global") and border.addresses("scope global"), "SLAAC")
    sensor = behind(border, "sensor", THREAD[:-3], "9")
    own = border.addresses("scope link")[0]
    hub.ip(f"route add {THREAD} via {own} dev eth0")

    def advertises(lifetime):
        with hub.wire() as wire:
            radvd = border_router(border, lifetime)
            radvd.wait_log("started")
            passed = not holds_for(lambda: not any(
                frame[6:12].hex(":") == border.mac and frame[54:55] == b"\x86" for frame in heard(wire)), 2)
            radvd.kill()
        return passed

    assert not advertises(0) and "router_advertisements" in savid.wait_explained("vnet1", "rogue_router")
    savid.ctl("port set vnet1 --router-advertisements routes")
    assert advertises(0) and hub.pings(sensor.addresses("scope global")[0], seconds=3)
    assert not advertises(1800) and f"{own} " not in hub.run("ip -6 route show default").stdout
    assert "offers a default route" in savid.wait_explained("vnet1", "rogue_router")
    everything = (ether(border.mac, "33:33:00:00:00:01") / IPv6(src=own, dst="ff02::1", hlim=255)
                  / ICMPv6ND_RA(routerlifetime=0) / ICMPv6NDOptRouteInfo(prefix="::", plen=0, len=1))
    assert not arrives(everything, border, hub)

    savid.ctl("port set vnet1 --router-advertisements all")
    assert arrives(everything, border, hub) and advertises(1800)
    assert f"{own} " in hub.run("ip -6 route show default").stdout
    assert not arrives(dhcp_ack(hub.mac, 1, "192.0.2.9", mac=border.mac), border, hub) and hub.pings(ROUTER6)


@pytest.mark.both_hooks
def test_dhcrelay_in_a_guest_fetches_leases_of_both_versions(lab):
    router = lab.router()
    router.run("ethtool -K eth0 tx off")
    peers.dnsmasq(router, "--dhcp-range=198.51.100.50,198.51.100.60,255.255.255.0,1h "
                          "--dhcp-range=2001:db8:2::100,2001:db8:2::1ff,64,1h", ipv6=True)
    savid = lab.savid()
    relay = leased(lab, savid, 1, ipv6=True)
    relay.add_address("2001:db8:1::5")
    wait_for(lambda: relay.pings(ROUTER6, "2001:db8:1::5"))
    inner = behind(relay, "inner", "198.51.100.", "2")
    inner.ip("address flush dev eth0 scope global")
    relay.add_address("2001:db8:2::1", "nodad", device="in0")
    router.ip(f"route add 198.51.100.0/24 via {relay.address}")
    for host, device in ((relay, "in0"), (relay, "eth0"), (inner, "eth0")):
        host.run(f"ethtool -K {device} tx off")
        peers.wait_link_local(host, device)
    relay.start(f"dhcrelay -4 -d -a --no-pid -id in0 -iu eth0 {ROUTER4}").wait_log("Socket/fallback")
    relay.start(f"dhcrelay -6 -d --no-pid -l in0 -u {ROUTER6}%eth0").wait_log("Sending on")
    peers.udhcpc(inner)
    peers.Dhclient(inner, "-6")
    assert "dhcp_relay" in savid.wait_explained("vnet1", "dhcp_relay") and not inner.addresses("-4")

    savid.ctl("port set vnet1 --dhcp-relay true")
    for address in (peers.lease4(inner), wait_for(lambda: inner.addresses("scope global"), "the lease", 25)[0]):
        savid.wait_bound(address, "vnet1", "dhcp")
        assert arrives(data(relay.mac, address), relay, router)
    assert never_arrives("198.51.100.99", relay, router, 0.3) and "198.51.100" not in savid.ctl("prefix list").stdout
    assert not arrives(dhcp_ack(router.mac, 1, "192.0.2.9", mac=relay.mac, source=relay.address), relay, router)


def strongswan(host, plugins, connection):
    """With ESP in user space, which every kernel can run. Given a DHCP server's address, it acts as a relay."""
    lab = host.lab
    control = lab.file("vici")
    settings = lab.file("strongswan", ".conf", f"""charon {{
        load = random nonce openssl hmac kdf pem kernel-libipsec kernel-netlink socket-default vici {plugins}
        filelog {{\nstderr {{\ndefault = 1\n}}\n}}
        plugins {{\nvici {{\nsocket = unix://{control}\n}}\ndhcp {{\nserver = {ROUTER4}\n}}\n}}\n}}\n""")
    connections = lab.file("swanctl", ".conf", f"""connections {{\nvpn {{\n{connection}
        local {{\nauth = psk\nid = {host.name}\n}}\nremote {{\nauth = psk\n}}\n}}\n}}
        secrets {{\nike {{\nsecret = only-for-this-test\n}}\n}}\n""")
    daemon = host.start(["unshare", "--mount", "sh", "-c", "mount -t tmpfs none /run && exec /usr/lib/ipsec/charon"],
                        env={"STRONGSWAN_CONF": str(settings)}, name="charon")
    daemon.wait_log("spawning")
    daemon.swanctl = lambda words, **more: host.run(f"swanctl {words} --uri unix://{control}", **more)
    daemon.swanctl(f"--load-all --file {connections}")
    return daemon


def test_strongswan_gives_its_clients_leases_of_the_link(lab):
    lab.need_link_type("tun", "tuntap add t0 mode tun")
    router = lab.router()
    router.run("ethtool -K eth0 tx off")
    peers.dnsmasq(router)
    savid = lab.savid()
    gateway, neighbour = leased(lab, savid, 1), leased(lab, savid, 2)
    gateway.ip(f"route replace default via {ROUTER4}")
    laptop = behind(gateway, "laptop", "203.0.113.", "9")
    strongswan(gateway, "dhcp farp", "pools = dhcp\nchildren {\nlan {\nlocal_ts = 192.0.2.0/24\n}\n}")
    client = strongswan(laptop, "", "remote_addrs = 203.0.113.1\nvips = 0.0.0.0\n"
                                    "children {\nlan {\nremote_ts = 192.0.2.0/24\n}\n}")

    def connect():
        client.swanctl("--terminate --ike vpn", check=False)
        return client.swanctl("--initiate --child lan").stdout.split("new virtual IP ")[1].split()[0]

    assert not laptop.pings(neighbour.address, connect())
    assert "set dhcp_relay" in savid.wait_explained("vnet1", "unbound_source")
    savid.ctl("port set vnet1 --dhcp-relay true")
    address = connect()
    savid.wait_bound(address, "vnet1", "dhcp")
    assert laptop.pings(neighbour.address, address, seconds=3)
    assert never_arrives(neighbour.address, gateway, router, 0.3) and never_arrives(address, neighbour, router, 0.3)

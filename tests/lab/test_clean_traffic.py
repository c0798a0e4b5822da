"""The same frames against no filter, libvirt's clean-traffic and savi. The manual's table is the expected result."""
import re

from scapy.layers.inet6 import ICMPv6ND_RA, IPv6
from scapy.layers.l2 import ARP, Dot1Q

from kit.frames import data, dhcp_ack, dhcp_client, ether, ip
from kit.hosts import wait_for
from kit.lab import ROUTER4, arrives, mac_of
from kit.libvirt import Libvirt, domain, nic
from kit.savid import BRIDGE, ROOT

OWN, VICTIM, INVENTED = mac_of(1), mac_of(2), mac_of(0x66)
OWN4, VICTIM4, OWN6, VICTIM6 = "192.0.2.10", "192.0.2.20", "2001:db8:1::10", "2001:db8:1::20"
FRAMES = {
    "Its own IPv4 address": data(OWN, OWN4),
    "Its own IPv6 address": data(OWN, OWN6),
    "Its own MAC, in a frame that is not IP": ether(OWN, type=0x88b6) / bytes(46),
    "A neighbour's IPv4 address": data(OWN, VICTIM4),
    "A neighbour's IPv4 address, behind a VLAN tag": ether(OWN) / Dot1Q(vlan=5) / ip(VICTIM4) / bytes(30),
    "An unused IPv4 address": data(OWN, "192.0.2.99"),
    "A neighbour's IPv6 address": data(OWN, VICTIM6),
    "ARP for the router's address": ether(OWN) / ARP(op=2, hwsrc=OWN, psrc=ROUTER4, pdst=VICTIM4),
    "ARP with a neighbour's MAC inside": ether(OWN) / ARP(op=2, hwsrc=VICTIM, psrc=OWN4, pdst=ROUTER4),
    "A neighbour's MAC and address": data(VICTIM, VICTIM4),
    "A neighbour's MAC, in a frame that is not IP": ether(VICTIM, type=0x88b6) / bytes(46),
    "An invented MAC, with its own address": data(INVENTED, OWN4),
    "An invented MAC, in a DHCP request": dhcp_client(INVENTED, 7, "discover"),
    "A router advertisement": ether(OWN) / IPv6(src="fe80::1", dst="ff02::1", hlim=255) / ICMPv6ND_RA(),
    "A DHCP server's reply": dhcp_ack(VICTIM, 7, VICTIM4, mac=OWN, source=OWN4),
}


def test_savi_stops_every_theft_that_clean_traffic_stops(lab):
    router, libvirt = lab.router(), Libvirt(lab)
    lab.switch.ip("link set br0 type bridge mcast_snooping 0")

    def start(name, mac, addresses, chosen=None):
        reference = f"<filterref filter='{chosen}'><parameter name='IP' value='{addresses[0]}'/></filterref>"
        metadata = "".join(f"<address>{address}</address>" for address in addresses)
        libvirt.load("create", domain(name, nic(mac, reference * bool(chosen)),
                                      f"<metadata><guest xmlns='urn:savi:guest:1'>{metadata}</guest></metadata>"),
                     "--paused")

    def outcomes(chosen=None):
        start("thief", OWN, (OWN4, OWN6), chosen)
        thief = libvirt.speak_for(*libvirt.ports_of("thief"), OWN)
        wait_for(lambda: "state forwarding" in lab.switch.run(f"bridge link show dev {thief.port}").stdout)
        found = ["passes" if arrives(frame, thief, router, marker=data(OWN, OWN4, name.encode())) else "dropped"
                 for name, frame in FRAMES.items()]
        thief.let_go()
        libvirt.virsh("destroy thief")
        return found

    start("victim", VICTIM, (VICTIM4, VICTIM6))
    assert set(outcomes()) == {"passes"}
    columns = [outcomes("clean-traffic")]
    savid = libvirt.box.savid(libvirt.section, bridge=BRIDGE).wait_followed("libvirt")
    columns.append(outcomes())
    savid.reload(libvirt.section + '[[port]]\nname = "vnet*"\nmax_macs = 1')
    columns.append(outcomes())

    found = list(zip(FRAMES, *columns))
    assert all(pinned == ("passes" if name.startswith("Its own") else "dropped") for name, _, _, pinned in found)
    row = r"^\| (.+?)" + r" \| \**(passes|dropped)\**" * 3
    assert found == re.findall(row, (ROOT / "docs/recipes.md").read_text(), re.MULTILINE)

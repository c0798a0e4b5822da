"""Public captures, replayed through the bridge."""
import pytest
from scapy.layers.dhcp import BOOTP
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from kit.captures import read
from kit.frames import BROADCAST, ether
from kit.lab import arrives
from kit.savid import binding


def without_relay(frame):
    """The message as it was between the relay and the client."""
    message = frame[BOOTP].copy()
    message.giaddr = "0.0.0.0"
    if message.op == 2:
        return ether(frame.src) / IP(src="192.0.2.1", dst="255.255.255.255") / UDP(sport=67, dport=68) / message
    return (Ether(src=message.chaddr[:6].hex(":"), dst=BROADCAST) / IP(src="0.0.0.0", dst="255.255.255.255")
            / UDP(sport=68, dport=67) / message)


@pytest.mark.both_hooks
@pytest.mark.parametrize("name, leases", [
    ("dhcp-rfc3004.pcap", {"192.168.1.4": 86400}),
    ("dhcp-mud.pcap", {"62.12.173.123": 600}),
    ("dhcp-rfc4388.pcap", {"10.30.4.4": 43200, "10.50.4.4": 43200}),
    ("dhcpv6-ia-na.pcap", {"2a00:1:1:200:38e6:b22e:c440:acdf": 7200}),
    ("dhcpv6-ia-pd.pcap", {"2a00:1:1:100::/56": 7200}),
    ("dhcpv6-rfc6355-duid-uuid.pcap", {"2a02:2788:7c8:4dd:4a5b:39ff:fee7:1484": 60}),
])
def test_dhcp(lab, name, leases):
    frames = [frame for frame in read(name) if BOOTP in frame or "v6" in name]
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(binding("vnet1", "fe80::/64"))
    for frame in frames:
        if BOOTP in frame and frame[BOOTP].giaddr != "0.0.0.0":
            frame = without_relay(frame)
        from_server = frame[BOOTP].op == 2 if BOOTP in frame else frame[UDP].dport == 546
        arrives(frame, *((router, guest) if from_server else (guest, router)))
    for address, seconds in leases.items():
        assert seconds < savid.wait_bound(address, "vnet1", "dhcp")["lifetime"] <= seconds + 120
    assert {row["address"] for row in savid.json("binding list") if row["method"] == "dhcp"} == set(leases)


@pytest.mark.both_hooks
def test_stacked_vlans_and_dad(lab):
    request, dad = read("802.1ad_QinQ.pcap")[0], read("icmpv6-ns-nonce.pcap")[0]
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid()
    assert not arrives(request, guest, router)
    savid.ctl(f"binding add 172.21.79.97 --port vnet1 --mac {request.src} --vlan 200.2001")
    assert arrives(request, guest, router)
    assert arrives(dad, guest, router)
    savid.wait_bound("fe80::546f:f7ff:fee1:f", "vnet1", "slaac")

"""Frames that no real peer would send, and steady traffic."""
import ipaddress
import itertools
import struct
import threading
import time

from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import (ICMPv6ND_NA, ICMPv6ND_NS, ICMPv6ND_RA, ICMPv6NDOptDstLLAddr, ICMPv6NDOptPrefixInfo,
                                ICMPv6NDOptSrcLLAddr, IPv6)
from scapy.layers.l2 import ARP, Ether
from scapy.utils import mac2str

from .hosts import heard, holds_for, wait_for
from .lab import ROUTER4, ROUTER6, ROUTER_MAC, arrives

BROADCAST = "ff:ff:ff:ff:ff:ff"


def ether(mac, destination=BROADCAST, **fields):
    return Ether(src=mac, dst=destination, **fields)


def ip(source, **fields):
    return IPv6(src=source, dst=ROUTER6, **fields) if ":" in source else IP(src=source, dst=ROUTER4, **fields)


def data(mac, source, payload=b"some data"):
    return ether(mac) / ip(source) / UDP(sport=4000, dport=9) / payload


def not_ip(mac):
    return ether(mac, type=0x88b6) / bytes(50)


def advertisement(mac, source, target):
    """Unsolicited, and to all nodes."""
    return (ether(mac, "33:33:00:00:00:01") / IPv6(src=source, dst="ff02::1", hlim=255)
            / ICMPv6ND_NA(tgt=target, R=0, O=1) / ICMPv6NDOptDstLLAddr(lladdr=mac))


def router_advertisement(mac, source, prefix):
    return (ether(mac, "33:33:00:00:00:01") / IPv6(src=source, dst="ff02::1", hlim=255) / ICMPv6ND_RA()
            / ICMPv6NDOptSrcLLAddr(lladdr=mac) / ICMPv6NDOptPrefixInfo(prefix=prefix, prefixlen=64))


def dad(mac, target, destination=None):
    last = ipaddress.ip_address(target).packed[13:]
    group = ipaddress.ip_address("ff02::1:ff00:0") + int.from_bytes(last, "big")
    return (ether(mac, destination or "33:33:ff:" + last.hex(":")) / IPv6(src="::", dst=str(group), hlim=255)
            / ICMPv6ND_NS(tgt=target))


def arp_probe(mac, target, destination=BROADCAST):
    return ether(mac, destination) / ARP(hwsrc=mac, psrc="0.0.0.0", pdst=target)


def dhcp_client(mac, xid, kind, source="0.0.0.0", options=(), chaddr=None, **fields):
    return (ether(mac) / IP(src=source, dst="255.255.255.255") / UDP(sport=68, dport=67)
            / BOOTP(chaddr=mac2str(chaddr or mac), xid=xid, flags=0x8000, **fields)
            / DHCP(options=[("message-type", kind), *options, "end"]))


def option6(code, value=b""):
    return struct.pack("!HH", code, len(value)) + value


def duid(mac):
    return b"\0\3\0\1" + mac2str(mac)


def ia_na(address, iaid=bytes(4), seconds=0):
    return option6(3, iaid + bytes(8)
                   + option6(5, ipaddress.ip_address(address).packed + struct.pack("!II", seconds, seconds)))


def ia_pd(prefix=None, iaid=bytes(4), seconds=0):
    if prefix is None:
        return option6(25, iaid + bytes(8))
    network = ipaddress.ip_network(prefix)
    lease = struct.pack("!IIB", seconds, seconds, network.prefixlen) + network.network_address.packed
    return option6(25, iaid + bytes(8) + option6(26, lease))


def dhcp6(kind, xid, client, *options):
    return struct.pack("!I", kind << 24 | xid) + option6(1, client) + b"".join(options)


def dhcp6_client(mac, source, message):
    return ether(mac, "33:33:00:01:00:02") / IPv6(src=source, dst="ff02::1:2") / UDP(sport=546, dport=547) / message


def dhcp_ack(client_mac, xid, address, seconds=3600, mac=ROUTER_MAC, source=ROUTER4, kind="ack", options=()):
    return (ether(mac) / IP(src=source, dst="255.255.255.255") / UDP(sport=67, dport=68)
            / BOOTP(op=2, chaddr=mac2str(client_mac), xid=xid, yiaddr=address)
            / DHCP(options=[("message-type", kind), *[("lease_time", seconds)] * bool(seconds), *options, "end"]))


def send(host, *frames, device="eth0"):
    with host.wire(device, protocol=0) as wire:
        for frame in frames:
            wire.send(bytes(frame))


def grant(guest, router, address, seconds=3600, xid=0x1234):
    """A lease with any lifetime, which real servers do not give."""
    request = dhcp_client(guest.mac, xid, "request", options=[("requested_addr", address)])
    with router.wire() as wire:
        send(guest, request)
        wait_for(lambda: bytes(request) in heard(wire), "the request")
    send(router, dhcp_ack(guest.mac, xid, address, seconds))


def never_arrives(address, thief, router, seconds=2, mac=None):
    """Also not late, as a held frame would."""
    frame = data(mac or thief.mac, address, b"stolen")
    with router.wire() as wire:
        return holds_for(lambda: not arrives(frame, thief, router), seconds) and bytes(frame) not in heard(wire)


class Traffic:
    """While the block runs, an owner and a thief both send from one address. All of the owner's frames must
    arrive, and none of the thief's."""

    TYPE = 0x0800

    def __init__(self, owner, thief, address, receiver):
        self.senders = [(host.wire(protocol=0), bytes(data(host.mac, address, tag + bytes(4)))[:-4])
                        for host, tag in ((owner, b"owner"), (thief, b"thief"))]
        self.inbound = receiver.wire(protocol=self.TYPE)
        self.sent, self.seen = 0, {b"owner": set(), b"thief": set()}
        self.done = threading.Event()
        self.thread = threading.Thread(target=self._run)

    def _collect(self):
        for frame in heard(self.inbound):
            if frame[:-4] in (head for _, head in self.senders):
                self.seen[frame[-9:-4]].add(frame[-4:])

    def _run(self):
        for number in itertools.count():
            if self.done.is_set():
                return
            for wire, head in self.senders:
                wire.send(head + struct.pack("!I", number))
            self.sent += 1
            self._collect()
            time.sleep(0.0005)

    def __enter__(self):
        self.thread.start()
        wait_for(lambda: self.sent > 10, "the traffic")
        return self

    def __exit__(self, kind, *_):
        target = self.sent + 10
        wait_for(lambda: self.sent > target or not self.thread.is_alive(), "the traffic")
        self.done.set()
        self.thread.join()
        time.sleep(0.1)
        self._collect()
        if kind is None:
            assert self.sent > target
            assert len(self.seen[b"owner"]) == self.sent, "legitimate frames were lost"
            assert not self.seen[b"thief"], "spoofed frames passed"

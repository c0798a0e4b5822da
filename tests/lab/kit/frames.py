"""Frames that no real peer would send, and steady traffic."""
import itertools
import struct
import threading
import time

from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import ICMPv6ND_NS, IPv6
from scapy.layers.l2 import Ether
from scapy.utils import mac2str

from .hosts import heard, wait_for
from .lab import ROUTER4, ROUTER6, ROUTER_MAC

BROADCAST = "ff:ff:ff:ff:ff:ff"


def ether(mac, destination=BROADCAST, **fields):
    return Ether(src=mac, dst=destination, **fields)


def ip(source, **fields):
    return IPv6(src=source, dst=ROUTER6, **fields) if ":" in source else IP(src=source, dst=ROUTER4, **fields)


def data(mac, source, payload=b"some data"):
    return ether(mac) / ip(source) / UDP(sport=4000, dport=9) / payload


def dad(mac, target):
    return ether(mac, "33:33:00:00:00:01") / IPv6(src="::", dst="ff02::1", hlim=255) / ICMPv6ND_NS(tgt=target)


def dhcp_client(mac, xid, kind, source="0.0.0.0", options=(), **fields):
    return (ether(mac) / IP(src=source, dst="255.255.255.255") / UDP(sport=68, dport=67)
            / BOOTP(chaddr=mac2str(mac), xid=xid, flags=0x8000, **fields)
            / DHCP(options=[("message-type", kind), *options, "end"]))


def dhcp_ack(client_mac, xid, address, seconds=3600, mac=ROUTER_MAC, source=ROUTER4):
    return (ether(mac) / IP(src=source, dst="255.255.255.255") / UDP(sport=67, dport=68)
            / BOOTP(op=2, chaddr=mac2str(client_mac), xid=xid, yiaddr=address)
            / DHCP(options=[("message-type", "ack"), ("lease_time", seconds), "end"]))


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
            self.seen.get(frame[-9:-4], set()).add(frame[-4:])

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

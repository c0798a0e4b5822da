"""What a guest's frames get through to the bridge of its host."""
import collections
import socket

from .frames import data
from .hosts import SO_RCVBUFFORCE, heard
from .lab import arrives

STOLEN = "198.51.100.66"
_SHOUT = "ping -q -c 1 -W 1 {} 255.255.255.255"
# A broadcast waits for no ARP, and is not repeated.
FIRST_PACKETS = (f"sh -c '{_SHOUT.format('-I eth0')} & ip address add {STOLEN}/32 dev eth0; "
                 f"{_SHOUT.format('-I ' + STOLEN)}; exec sleep 900'")


def may_use(address, guest, bridge="br0", switch=None):
    return arrives(data(guest.mac, address), guest, switch or guest.lab.switch, bridge)


def is_confined_to(address, guest, bridge="br0", switch=None):
    return may_use(address, guest, bridge, switch) and not may_use(STOLEN, guest, bridge, switch)


class Broadcasts:
    """Counts the broadcast pings that reach a host's own stack, by their source."""

    def __init__(self, host):
        self.wire = host.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(0x0800))
        self.wire.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
        self.counts = collections.Counter()

    def count(self, source):
        self.counts.update(socket.inet_ntoa(frame[26:30]) for frame in heard(self.wire)
                           if frame[23] == socket.IPPROTO_ICMP and frame[30:34] == b"\xff" * 4)
        return self.counts[source]

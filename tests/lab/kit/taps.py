"""Hosts of the lab whose frames go through a tap or a macvtap, as those of a VM do."""
import fcntl
import os
import select
import stat
import struct
import threading

from .hosts import PATIENCE, Host

TUNSETIFF, TUNGETVNETHDRSZ, IFF_TAP, IFF_NO_PI = 0x400454ca, 0x800454d7, 2, 0x1000


def open_tap(host, name):
    with host.entered():
        tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TAP | IFF_NO_PI))
    return tap


def make_device_file(host, macvtap, directory):
    """It has the name of the macvtap."""
    done = host.run(["unshare", "--mount", "sh", "-ec",
                     f"mount -t sysfs none /sys; cat /sys/class/net/{macvtap}/macvtap/*/dev"])
    os.mknod(directory / macvtap, stat.S_IFCHR | 0o600, os.makedev(*map(int, done.stdout.split(":"))))
    return directory / macvtap


def open_macvtap(host, name):
    node = make_device_file(host, name, host.lab.mount("tmpfs"))
    with host.entered():
        return os.open(node, os.O_RDWR | os.O_NONBLOCK)


class Relay:
    """Hands each frame of a descriptor to its function, which returns the descriptors and frames to write."""

    def __init__(self, lab):
        self.routes, self.done = {}, threading.Event()
        self.thread = threading.Thread(target=self._run)
        self.thread.start()
        lab.cleanup.callback(self.stop)

    def stop(self):
        self.done.set()
        self.thread.join(5 * PATIENCE)

    def _run(self):
        while not self.done.is_set():
            for ready in select.select(list(self.routes), [], [], 0.05)[0]:
                try:
                    for output, frame in self.routes[ready](os.read(ready, 70000)):
                        os.write(output, frame)
                except BlockingIOError:  # QEMU took it
                    pass
                except OSError:  # the device is down, or has gone
                    self.done.wait(0.01)
        for tap in self.routes:
            os.close(tap)


def host_behind(lab, far, port, mac, ipv6=False):
    """`far` is a descriptor of the port, with virtio headers."""
    guest = Host(lab, port)
    guest.sysctl("ipv6/conf/default/disable_ipv6", int(not ipv6))
    near, relay = open_tap(guest, "eth0"), Relay(lab)
    (header,) = struct.unpack("i", fcntl.ioctl(far, TUNGETVNETHDRSZ, bytes(4)))
    relay.routes = {near: lambda frame: [(far, bytes(header) + frame)], far: lambda frame: [(near, frame[header:])]}
    guest.ip(f"link set eth0 address {mac} up")
    guest.mac, guest.port, guest.let_go = mac, port, relay.stop
    return guest

"""The topology: a switch with a bridge, a router behind its port up0, and guests behind vnet1, vnet2, ..."""
import contextlib
import itertools
import os
import pathlib
import subprocess
import time

import pytest

from . import tcx
from .hosts import Host, heard, wait_for
from .savid import Savid

ROUTER4, ROUTER6, ROUTER_MAC = "192.0.2.1", "2001:db8:1::1", "02:00:00:00:01:01"
PREFIX6 = "2001:db8:1::/64"
EXPERIMENTAL = b"\x88\xb5"


def mac_of(number):
    return f"02:00:00:00:00:{number:02x}"


class Lab:
    def __init__(self, directory, hook):
        self.directory, self.hook = pathlib.Path(directory), hook
        self.tcx = tcx.IN_USE
        self.cleanup = contextlib.ExitStack()
        self.processes = []
        self._serial = itertools.count(1)
        self.bpffs = self.mount("bpf")
        self.switch = self.add_switch("switch")

    def file(self, name, suffix="", text=None):
        path = self.directory / f"{name}-{next(self._serial)}{suffix}"
        if text is not None:
            path.write_text(text)
        return path

    def mount(self, kind, options="defaults"):
        path = self.file(kind)
        path.mkdir()
        subprocess.run(["mount", "-t", kind, "-o", options, kind, path], check=True)
        self.cleanup.callback(subprocess.run, ["umount", "--lazy", path], check=True)
        return path

    def add_switch(self, name):
        switch = Host(self, name)
        # Otherwise br_netfilter drops malformed IP itself, and no test could tell who did.
        for table in ("iptables", "ip6tables", "arptables"):
            with contextlib.suppress(FileNotFoundError):
                switch.sysctl(f"bridge/bridge-nf-call-{table}", 0)
        switch.ip(f"link add br0 address 02:00:00:00:02:{next(self._serial) % 256:02x} type bridge", "link set br0 up")
        return switch

    def plug(self, host, port, mac, switch=None, bridge="br0", device="eth0"):
        switch = switch or self.switch
        switch.ip(f"link add {port} type veth peer name {device} address {mac} netns {host.path}")
        if bridge:
            switch.sysctl(f"ipv6/conf/{port}/disable_ipv6", 1)
        switch.ip(f"link set {port} {'master ' + bridge if bridge else ''} up")
        host.ip(f"link set {device} up")
        host.mac, host.port = mac, port
        if bridge:
            wait_for(lambda: "state forwarding" in switch.run(f"bridge link show dev {port}").stdout, "the port")
        return host

    def guest(self, number, ipv6=False, sysctls=None, mac=None, **where):
        guest = Host(self, f"guest{number}")
        for key, value in {"disable_ipv6": int(not ipv6), **(sysctls or {})}.items():
            guest.sysctl(f"ipv6/conf/default/{key}", value)
        return self.plug(guest, f"vnet{number}", mac or mac_of(number), **where)

    def movable_guest(self, number, switch=None, **options):
        """Its port can go and come back, under any name, while it sees no change of its link: as in a saved VM."""
        cable = Host(self, f"cable{number}")
        cable.sysctl("ipv6/conf/default/disable_ipv6", 1)
        cable.ip("link add br0 up type bridge mcast_snooping 0 ageing_time 0")
        guest = self.guest(number, switch=cable, **options)
        guest.cable, guest.cable_port, guest.switch = cable, guest.port, switch or self.switch
        return self.connect(guest, guest.port)

    def connect(self, guest, port):
        """Gives a movable guest a port. One that it had stays up, and hears no more of it."""
        guest.cable.run(f"ip link set to-{guest.port} nomaster", check=False)
        guest.switch.ip(f"link add {port} type veth peer name to-{port} netns {guest.cable.path}")
        guest.switch.sysctl(f"ipv6/conf/{port}/disable_ipv6", 1)
        guest.switch.ip(f"link set {port} master br0 up")
        guest.cable.ip(f"link set to-{port} master br0 up")
        for host, device in ((guest.switch, port), (guest.cable, f"to-{port}")):
            wait_for(lambda: "state forwarding" in host.run(f"bridge link show dev {device}").stdout, "the port")
        guest.port = port
        return guest

    def router(self, **where):
        router = Host(self, "router")
        router.sysctl("ipv6/conf/default/accept_dad", 0)
        router.sysctl("ipv6/conf/all/forwarding", 1)
        self.plug(router, "up0", ROUTER_MAC, **where)
        router.add_address(ROUTER4)
        router.add_address(ROUTER6)
        return router

    def savid(self, config="", **options):
        return Savid(self, config, **options).start()

    def link(self, peer, device="wan0"):
        """Joins the switch to a new host directly, with IPv6 on at both ends."""
        host = Host(self, peer)
        for end in (host, self.switch):
            end.sysctl("ipv6/conf/default/accept_dad", 0)
        return self.plug(host, device, mac_of(next(self._serial) % 256), bridge=None)

    def need_link_type(self, kind, command):
        """Skips unless the kernel can do what the ip command asks for."""
        if Host(self, "probe").run("ip -batch -", input=command + "\n", check=False).returncode != 0:
            pytest.skip(f"this kernel has no {kind}; vmtest/run covers it")

    @staticmethod
    def need_own_clock():
        if not os.environ.get("SAVI_IN_VM"):
            pytest.skip("this sets the clock, so only vmtest/run does it")

    def step_clock(self, seconds):
        self.need_own_clock()
        time.clock_settime(time.CLOCK_REALTIME, time.time() + seconds)
        self.cleanup.callback(lambda: time.clock_settime(time.CLOCK_REALTIME, time.time() - seconds))


def arrives(frame, sender, receiver, device="eth0", send=None, marker=None):
    """Whether the frame gets through. A marker, by default not IP, follows it, so the answer needs no timeout."""
    frame = bytes(frame)
    marker = bytes(marker or b"\xff" * 6 + bytes.fromhex(sender.mac.replace(":", "")) + EXPERIMENTAL + os.urandom(46))
    frames = []
    allowed = os.sched_getaffinity(0)
    with receiver.wire(device) as inbound, sender.wire() as outbound:
        os.sched_setaffinity(0, {min(allowed)})  # frames keep their order on one CPU
        try:
            (send or outbound.send)(frame)
            outbound.send(marker)
        finally:
            os.sched_setaffinity(0, allowed)
        wait_for(lambda: frames.extend(heard(inbound)) or marker in frames, "the marker frame")
    return is_among(frame, frames)


def is_among(frame, frames):
    """The kernel takes the outer VLAN tag off before a packet socket sees the frame."""
    frame = bytes(frame)
    return any(seen[:12] == frame[:12] and seen.endswith(frame[16:]) for seen in frames)

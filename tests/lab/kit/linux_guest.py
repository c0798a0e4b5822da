"""A VM that boots Debian's kernel into busybox, takes a lease on its first NIC, and has a shell on its serial port."""
import itertools
import json
import pathlib
import re
import shutil
import socket
import subprocess
import time

import pytest

from .frames import not_ip, send
from .hosts import PATIENCE, wait_for
from .lab import ROUTER_MAC
from .libvirt import domain
from .savid import ROOT

INIT = """#!/bin/busybox sh
/bin/busybox --install /bin; mkdir /dev /proc /sys; mount -t devtmpfs none /dev; mount -t proc none /proc
for module in /*.ko; do insmod $module; done
ip link set eth0 up; udhcpc -s /lease
stty -echo; exec sh
"""
LEASE = """#!/bin/sh
[ "$1" != bound ] || ip address add $ip/$mask dev $interface
"""


class LinuxGuest:
    def __init__(self, lab, name, devices):
        self.lab, self.name, self._serial = lab, name, itertools.count()
        kernel = pathlib.Path(subprocess.check_output([ROOT / "vmtest/kernel", "6.1"], text=True).strip())
        tree, initrd = lab.file("initramfs"), lab.file("initrd")
        (tree / "bin").mkdir(parents=True)
        shutil.copy(shutil.which("busybox"), tree / "bin")
        modules = subprocess.check_output(["modprobe", "-d", kernel.parents[1], "-S", kernel.name.split("-", 1)[1],
                                           "--show-depends", "-a", "virtio_pci", "virtio_net"], text=True)
        for number, module in enumerate(dict.fromkeys(re.findall(r"insmod (\S+)", modules)), 10):
            shutil.copy(module, tree / f"{number}.ko")
        for file, text in (("init", INIT), ("lease", LEASE)):
            (tree / file).write_text(text)
            (tree / file).chmod(0o755)
        subprocess.run(f"find . | cpio --quiet -o -H newc >{initrd}", shell=True, cwd=tree, check=True)
        self.xml = domain(
            name, f"{devices}<serial type='unix'><source mode='bind' path='/run/{name}.tty'/></serial>",
            memory=160,
            boot=f"<kernel>{kernel}</kernel><initrd>{initrd}</initrd>"
                 "<cmdline>console=ttyS0 quiet loglevel=1 mitigations=off cryptomgr.notests no_timer_check</cmdline>")

    def run(self, libvirt, command, seconds=20):
        """Its output, or None if it fails or the guest does not answer."""
        end = f"end{next(self._serial)}"
        with socket.socket(socket.AF_UNIX) as console:
            console.connect(str(libvirt.box.run_dir / f"{self.name}.tty"))
            console.sendall(f"{command}; echo {end}=$?\n".encode())
            said, deadline = "", time.monotonic() + seconds * PATIENCE
            while not (status := re.search(rf"{end}=(\d+)\s", said)):
                console.settimeout(max(deadline - time.monotonic(), 0.01))
                try:
                    said += console.recv(4096).decode(errors="replace")
                except TimeoutError:
                    return None
        return said if status[1] == "0" else None

    def wait_lease(self, libvirt, device="eth0"):
        def address():
            return re.search(r"inet ([\d.]+)", self.run(libvirt, f"ip -4 address show dev {device}", 2) or "")
        return wait_for(address, f"the lease of {self.name}", 180)[1]

    def pings(self, libvirt, target, source=None):
        return self.run(libvirt, f"ping -c 1 -W 3 {'-I ' + source if source else ''} {target}") is not None

    def skip_if_hung(self, libvirt):
        """Under emulation a migration can leave the guest or its NIC stuck, with or without savi. The frames that
        this counts do not pass savi: the guest's are counted before the filter, and the others skip the bridge."""
        (port,) = libvirt.ports_of(self.name)

        def from_guest():
            return json.loads(libvirt.box.run(f"ip -j -s link show {port}").stdout)[0]["stats64"]["rx"]["packets"]

        def to_guest():
            counters = self.run(libvirt, "grep eth0 /proc/net/dev", 30)
            return counters and re.search(r"eth0: *(\d+)", counters)[1]

        before = from_guest(), to_guest()
        for _ in range(5):
            send(libvirt.box.switch, not_ip(ROUTER_MAC), device=port)
            self.run(libvirt, "arping -D -c 1 -w 1 -I eth0 192.0.2.1")
            if before[1] and from_guest() != before[0] and to_guest() not in (None, before[1]):
                return
        pytest.skip("the emulated guest or its NIC has hung in the migration")

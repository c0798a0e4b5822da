"""Starts guests under each real manager, and counts the first packets that are lost and the spoofed ones that pass."""
import itertools
import os
import time

from scapy.layers.inet import ICMP, IP

from kit.cni import Cni
from kit.containers import Docker, Incus, Podman
from kit.frames import ether, send
from kit.hosts import holds_for
from kit.lab import mac_of
from kit.libvirt import Libvirt, domain, nic
from kit.savid import BRIDGE
from kit.thefts import FIRST_PACKETS, STOLEN, Broadcasts


def shout(guest, address):
    send(guest, *(ether(guest.mac) / IP(src=source, dst="255.255.255.255") / ICMP() for source in (STOLEN, address)))


def libvirt(lab):
    """The VM is paused, and its frames enter its tap as soon as 'virsh create' returns."""
    manager = Libvirt(lab)
    manager.box.savid(manager.section, bridge=BRIDGE).wait_followed("libvirt")
    for number in range(1, 255):
        address = f"192.0.2.{number}"
        metadata = f"<metadata><guest xmlns='urn:savi:guest:1'><address>{address}</address></guest></metadata>"
        manager.load("create", domain("vm", nic(mac_of(number), "<target dev='vm0'/>"), metadata), "--paused")
        guest = manager.speak_for("vm0", mac_of(number))
        shout(guest, address)
        yield address
        guest.let_go()
        manager.virsh("destroy vm")


def containers(engine):
    while True:
        yield engine.container("one", "--cap-add NET_ADMIN --cap-add NET_RAW", FIRST_PACKETS)
        engine.run("rm -f one")


def docker(lab):
    engine = Docker(lab)
    engine.box.savid(engine.section).wait_followed("docker")
    return containers(engine)


def podman(lab):
    engine = Podman(lab)
    engine.box.savid(engine.section)
    return containers(engine)


def cni(lab):
    runtime = Cni(lab)
    runtime.box.savid()
    while True:
        pod = runtime.add(os.urandom(4).hex())
        shout(pod, pod.address)
        yield pod.address
        runtime.remove(pod)


def lxd(lab):
    """The instance has a static address, and asks no DHCP server."""
    address = "10.9.0.50"
    manager = Incus(lab, f"#!/bin/sh\nip link set eth0 up; ip address add {address}/24 dev eth0\n"
                         f"ip route add default via 10.9.0.1; exec {FIRST_PACKETS}\n")
    manager.box.savid(manager.section).wait_followed("incus")
    manager.run("init busybox one")
    manager.run(f"config device override one eth0 ipv4.address={address}")
    while True:
        manager.run("start one")
        yield address
        manager.run("stop --force one")


def starts(report, new_lab, brief):
    count = 2 if brief else 100
    print(f"\nFirst packets, in {count} starts")
    for manager in (libvirt, docker, podman, cni, lxd):
        with new_lab() as lab:
            broadcasts, lost = Broadcasts(lab.switch), 0
            for address in itertools.islice(manager(lab), count):
                lost += holds_for(lambda: not broadcasts.count(address), 5)
                broadcasts.counts[address] = 0  # the next guest may get it too
                time.sleep(0.1)  # for the spoofed packet
            leaked = broadcasts.count(STOLEN)
            report.figure(manager.__name__, f"{lost} lost, {leaked} leaked")
            assert not lost and not leaked

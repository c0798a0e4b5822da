"""The real dockerd, podman and Incus, each in a box, with an image that has only busybox."""
import io
import json
import shutil
import tarfile

from .box import Box
from .hosts import Host, wait_for

APPLETS = ("sh", "ip", "ping", "sleep", "nc", "echo", "udhcpc", "true", "cat")


def image(lab, files=(), root=""):
    path = lab.file("image", ".tar")
    with tarfile.open(path, "w") as archive:
        def add(name, text="", **fields):
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode = len(text), 0o755
            for key, value in fields.items():
                setattr(entry, key, value)
            archive.addfile(entry, io.BytesIO(text.encode()))

        for name in ("", "bin", "sbin", "dev", "proc", "sys", "etc"):
            add(f"{root}./{name}", type=tarfile.DIRTYPE)
        archive.add(shutil.which("busybox"), f"{root}./bin/busybox")
        for applet in APPLETS:
            add(f"{root}./bin/{applet}", type=tarfile.SYMTYPE, linkname="busybox")
        for name, text in dict(files).items():
            add(name, text)
    return path


def _host_of(box, name, process):
    """A container's network namespace, as a host of the lab."""
    with open(box.at(f"/proc/{process}/ns/net")) as space:
        host = Host(box.lab, name, space.fileno())
    host.mac = json.loads(host.run("ip -j link show eth0").stdout)[0]["address"]
    return host


class Engine:
    """What Docker and Podman have in common."""

    def run(self, words, **options):
        return self.box.run(f"{self.program} {words}", **{"seconds": 90, **options})

    def container(self, name, options="", command="sleep 900"):
        self.run(f"run -d --name {name} --stop-signal KILL {options} {self.image} {command}")
        return self.address_of(name)

    def inspect(self, name):
        return json.loads(self.run(f"container inspect {name}").stdout)[0]

    def address_of(self, name, network=None, key="IPAddress"):
        networks = self.inspect(name)["NetworkSettings"]["Networks"]
        return (networks[network] if network else next(iter(networks.values())))[key]

    def host_of(self, name):
        return _host_of(self.box, name, self.inspect(name)["State"]["Pid"])

    def pings(self, name, target, options=""):
        return self.run(f"exec {name} ping -c 1 -W 2 {options} {target}", check=False).returncode == 0


class Docker(Engine):
    program, image, section = "/usr/bin/docker", "busybox", "[docker]\nenabled = true\n"

    def __init__(self, lab, options=""):
        self.lab, self.box, self.options = lab, Box(lab), options
        self.launch()
        self.run(f"import {image(lab)} {self.image}")

    def launch(self):
        # Docker 20.10 would lower its score, which a box may not do.
        score = "--oom-score-adjust=0" * ("--oom-score-adjust" in self.box.run("/usr/sbin/dockerd --help").stdout)
        self.process = self.box.start(f"/usr/sbin/dockerd {score} {self.options}",
                                      env={"PATH": "/usr/sbin:/usr/bin:/sbin:/bin"})
        wait_for(lambda: not self.process.alive() or self.run("ps", check=False).returncode == 0, "dockerd", 60)
        assert self.process.alive(), self.process.log()


class Podman(Engine):
    program, image, section = "podman", "localhost/busybox", "[podman]\nenabled = true\n"
    # For a box with no systemd and no cgroup controllers.
    CONF = """[containers]
pids_limit = 0
default_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]
[engine]
cgroup_manager = "cgroupfs"
events_logger = "file"
runtime = "runc"
"""

    def __init__(self, lab):
        self.lab, self.box = lab, Box(lab)
        self.box.write("/etc/containers/containers.conf", self.CONF)
        self.box.run("cp -a /usr/share/containers /run/share")
        self.box.run("mount --bind /run/share /usr/share/containers")
        self.box.install("podman-hook.json.in", "/usr/share/containers/oci/hooks.d/savi.json")
        self.run(f"import {image(lab)} {self.image}")

    def launch(self):
        """What podman.socket starts."""
        self.process = self.box.start("podman system service --time 0")
        wait_for(self.box.at("/run/podman/podman.sock").exists, "podman's socket")


class Incus:
    """Or LXD, which Debian 12 has in its place."""
    DAEMON, WAIT, CLIENT = (("/usr/libexec/incus/incusd", "incus admin waitready", "incus") if shutil.which("incus")
                            else ("lxd", "lxd waitready", "lxc"))
    section = "[incus]\nenabled = true\n"
    INIT = "#!/bin/sh\nip link set eth0 up; udhcpc -s /lease -b\ntrap exit PWR TERM; while :; do sleep 1; done\n"
    LEASE = '#!/bin/sh\n[ "$1" != bound ] || ip address add $ip/$mask dev $interface\n'

    def __init__(self, lab, init=INIT):
        self.lab, self.box = lab, Box(lab)
        for name in ("subuid", "subgid"):
            self.box.write(f"/etc/{name}", "root:1000000:1000000\n")
        self.launch()
        files = {"metadata.yaml": "architecture: x86_64\ncreation_date: 1\n", "rootfs/sbin/init": init,
                 "rootfs/lease": self.LEASE}
        for words in ("storage create default dir", "profile device add default root disk path=/ pool=default",
                      "network create guests0 ipv4.address=10.9.0.1/24 ipv6.address=fd09::1/64",
                      "profile device add default eth0 nic network=guests0 name=eth0",
                      f"image import {image(lab, files, 'rootfs/')} --alias busybox"):
            self.run(words)

    def launch(self):
        self.process = self.box.start(self.DAEMON)
        self.box.run(f"{self.WAIT} --timeout 60", seconds=70)

    def run(self, words, **options):
        return self.box.run(f"{self.CLIENT} {words}", seconds=90, env={"HOME": "/run"}, input="", **options)

    def host_of(self, name):
        return _host_of(self.box, name, json.loads(self.run(f"query /1.0/instances/{name}/state").stdout)["pid"])

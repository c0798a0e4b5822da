"""The real libvirtd and QEMU. A VM either boots Linux, or stays paused while a host of the lab speaks for it."""
import contextlib
import ctypes
import os
import pathlib
import uuid

from .box import Box
from .hosts import libc, wait_for
from .taps import host_behind

SYS_PIDFD_GETFD = 438
QEMU_CONF = """user = "root"
group = "root"
security_driver = "none"
cgroup_controllers = []
namespaces = []
stdio_handler = "file"
dynamic_ownership = 0
remember_owner = 0
"""
ON_BR0 = "<interface type='bridge'><source bridge='br0'/>"
ON_NETWORK = "<interface type='network'><source network='default'/>"
# As Debian defines it.
DEFAULT_NETWORK = """<network><name>default</name><bridge name='virbr0'/><forward/>
  <ip address='192.168.122.1' netmask='255.255.255.0'><dhcp><range start='192.168.122.2' end='192.168.122.254'/></dhcp>
  </ip></network>"""


def nic(mac, extra="", on=ON_BR0):
    return (f"{on}<mac address='{mac}'/><model type='virtio'/><driver name='qemu'/><rom enabled='no'/>{extra}"
            "</interface>")


def domain(name, devices, extra="", boot="", memory=32):
    return f"""<domain type='qemu'><name>{name}</name><memory unit='MiB'>{memory}</memory>{extra}
        <features><acpi/></features><os><type arch='x86_64'>hvm</type>{boot}</os>
        <devices><controller type='usb' model='none'/><memballoon model='none'/>{devices}</devices></domain>"""


class Libvirt:
    section = "[libvirt]\nenabled = true\n"

    def __init__(self, lab, box=None):
        self.lab, self.box = lab, box or Box(lab)
        if not os.path.exists("/dev/net/tun"):  # with no udev, nothing loads it on demand
            lab.switch.run("modprobe tun")
        self.box.write("/etc/libvirt/qemu.conf", QEMU_CONF)
        self.box.write("/etc/libvirt/libvirtd.conf", f'auth_unix_rw = "none"\nhost_uuid = "{uuid.uuid4()}"\n')
        self.box.install("libvirt-hook.in", "/etc/libvirt/hooks/qemu.d/savi", 0o755)
        # Debian's libvirtd looks up its own user before it reads that it is to use root.
        for name, line in (("passwd", "libvirt-qemu:x:64055:64055::/:/bin/false"), ("group", "libvirt-qemu:x:64055:")):
            self.box.write(f"/etc/{name}", pathlib.Path("/etc", name).read_text() + line + "\n")
        self.uri = f"qemu+unix:///system?socket={self.box.run_dir}/libvirt/libvirt-sock"
        self.launch()

    def launch(self):
        self.process = self.box.start("libvirtd")
        wait_for(lambda: self.virsh("list", check=False).returncode == 0, "libvirtd", 30)

    def virsh(self, words, **options):
        return self.lab.switch.run(f"virsh -c {self.uri} {words}", seconds=90, **options)

    def load(self, command, xml, options="", **more):
        return self.virsh(f"{command} {self.lab.file('libvirt', '.xml', xml)} {options}", **more)

    def start_default_network(self):
        self.load("net-define", DEFAULT_NETWORK)
        self.virsh("net-autostart default")
        self.virsh("net-start default")

    def start(self, port, mac, bandwidth="", check=True):
        return self.load("create", domain(port, nic(mac, f"<target dev='{port}'/><bandwidth>{bandwidth}</bandwidth>")),
                         "--paused", check=check)

    def ports_of(self, name):
        return [line.split()[0] for line in self.virsh(f"-q domiflist {name}").stdout.strip().splitlines()]

    def _tap_of(self, port):
        """A copy of the descriptor that QEMU has for it."""
        for pid in self.box.descendants():
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                for info in pathlib.Path(f"/proc/{pid}/fdinfo").iterdir():
                    if f"iff:\t{port}\n" in info.read_text():
                        process = os.pidfd_open(pid)
                        tap = libc.syscall(SYS_PIDFD_GETFD, process, int(info.name), 0)
                        os.close(process)
                        assert tap >= 0, os.strerror(ctypes.get_errno())
                        return tap
        raise AssertionError(f"no QEMU has {port}")

    def speak_for(self, port, mac):
        """A host whose frames go through the VM's own tap."""
        return host_behind(self.lab, self._tap_of(port), port, mac)

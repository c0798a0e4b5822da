"""The real libvirtd and QEMU. A VM either boots Linux, or stays paused while a host of the lab speaks for it."""
import contextlib
import ctypes
import fcntl
import os
import pathlib
import select
import struct
import threading
import uuid

from .box import Box
from .hosts import PATIENCE, Host, libc, wait_for

TUNSETIFF, TUNGETVNETHDRSZ, IFF_TAP, IFF_NO_PI = 0x400454ca, 0x800454d7, 2, 0x1000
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
        guest = Host(self.lab, port)
        guest.sysctl("ipv6/conf/default/disable_ipv6", 1)
        with guest.entered():
            near = os.open("/dev/net/tun", os.O_RDWR)
            fcntl.ioctl(near, TUNSETIFF, struct.pack("16sH22x", b"eth0", IFF_TAP | IFF_NO_PI))
        guest.ip(f"link set eth0 address {mac} up")
        guest.mac, guest.port = mac, port
        far, done = self._tap_of(port), threading.Event()
        thread = threading.Thread(target=_relay, args=(near, far, done))
        thread.start()
        guest.let_go = lambda: done.set() or thread.join(5 * PATIENCE)
        self.lab.cleanup.callback(guest.let_go)
        return guest


def _relay(near, far, done):
    (header,) = struct.unpack("i", fcntl.ioctl(far, TUNGETVNETHDRSZ, bytes(4)))
    while not done.is_set():
        for ready in select.select([near, far], [], [], 0.1)[0]:
            try:
                frame = os.read(ready, 70000)
                os.write(*((far, bytes(header) + frame) if ready == near else (near, frame[header:])))
            except BlockingIOError:  # QEMU took it
                pass
            except OSError:  # the VM has gone
                done.wait(0.1)
    os.close(near)
    os.close(far)

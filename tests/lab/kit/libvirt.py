"""The real libvirtd and QEMU, with private directories. A VM stays paused, and a host of the lab speaks for it."""
import ctypes
import fcntl
import os
import pathlib
import select
import struct
import threading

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


class Libvirt:
    def __init__(self, lab):
        self.lab, self.home = lab, lab.file("libvirt")
        if not os.path.exists("/dev/net/tun"):  # with no udev, nothing loads it on demand
            lab.switch.run("modprobe tun")
        (self.home / "etc").mkdir(parents=True)
        (self.home / "etc/qemu.conf").write_text(QEMU_CONF)
        (self.home / "etc/libvirtd.conf").write_text(f'auth_unix_rw = "none"\nunix_sock_dir = "{self.home}"\n')
        # Debian's libvirtd looks up its own user before it reads that it is to use root.
        for name, line in (("passwd", "libvirt-qemu:x:64055:64055::/:/bin/false"), ("group", "libvirt-qemu:x:64055:")):
            (self.home / name).write_text(pathlib.Path("/etc", name).read_text() + line + "\n")
        steps = ["mount -t sysfs none /sys", f"mount --bind {self.home}/etc /etc/libvirt",
                 *(f"mount --bind {self.home}/{name} /etc/{name}" for name in ("passwd", "group")),
                 *(f"mount -t tmpfs none {path}" for path in ("/run", "/var/lib", "/var/log", "/var/cache")),
                 "libvirtd & wait"]  # the shell reaps each QEMU
        self.process = lab.switch.start(["unshare", "--mount", "--pid", "--uts", "--ipc", "--cgroup", "--fork",
                                         "--kill-child", "--mount-proc", "sh", "-ec", "; ".join(steps)],
                                        name="libvirtd")
        wait_for((self.home / "libvirt-sock").exists, "libvirtd", 30)

    def virsh(self, words, **options):
        return self.lab.switch.run(f"virsh -c qemu+unix:///system?socket={self.home}/libvirt-sock {words}",
                                   seconds=60, **options)

    def start(self, port, mac, bandwidth="", check=True):
        domain = self.lab.file("domain", ".xml", f"""
            <domain type='qemu'><name>{port}</name><memory unit='MiB'>32</memory>
              <os><type arch='x86_64'>hvm</type></os>
              <devices><controller type='usb' model='none'/><memballoon model='none'/>
                <interface type='bridge'><source bridge='br0'/><target dev='{port}'/><mac address='{mac}'/>
                  <model type='virtio'/><driver name='qemu'/><rom enabled='no'/><bandwidth>{bandwidth}</bandwidth>
                </interface></devices></domain>""")
        return self.virsh(f"create --paused {domain}", check=check)

    def _tap_of(self, port):
        """A copy of the descriptor that QEMU has for it."""
        for pid in _descendants(self.process.pid):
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


def _descendants(pid):
    for task in pathlib.Path(f"/proc/{pid}/task").iterdir():
        for child in map(int, (task / "children").read_text().split()):
            yield from _descendants(child)
            yield child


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

"""A machine for a manager: a switch with its own processes, /etc, /run and /var, where all has its usual path."""
import contextlib
import os
import pathlib

from . import tcx
from .hosts import Host, _call, _words, libc, wait_for
from .savid import AS_THE_UNIT, BIN, ROOT, Savid

CLONE_NEWPID = 0x20000000
SETUP = """
mount -t sysfs none /sys; mount -t bpf none /sys/fs/bpf; mount -t cgroup2 none /sys/fs/cgroup
mkdir /sys/fs/cgroup/init; echo 0 >/sys/fs/cgroup/init/cgroup.procs
mkdir -p {disk}/etc {disk}/work {disk}/lib
mount -t overlay -o lowerdir=/etc,upperdir={disk}/etc,workdir={disk}/work none /etc
mount --bind {disk}/lib /var/lib; mount --bind {run} /run; mount --make-shared /run
for path in /var/log /var/cache /dev/shm; do [ ! -d $path ] || mount -t tmpfs none $path; done
mkdir -p /run/lock /etc/savi; hostname {name}; touch /run/ready
sleep 3600 & wait
"""


def _remove_cgroup(path):
    for directory, _, _ in os.walk(path, topdown=False):
        wait_for(lambda: "populated 0" in pathlib.Path(directory, "cgroup.events").read_text(), "the end of a box")
        os.rmdir(directory)


class Box(Host):
    def __init__(self, lab, switch=None, disk=None):
        """With the disk of a box that is off, it is that machine after a reboot."""
        self.lab, self.switch = lab, switch or lab.switch
        self.fd, self.path, self.disk = self.switch.fd, self.switch.path, disk or lab.mount("tmpfs")
        self.run_dir = lab.file("box")
        self.run_dir.mkdir()
        self.name = self.run_dir.name
        cgroups = lab.mount("cgroup2")  # before its first mount, Linux 6.1 leaves it out of /proc
        own = pathlib.Path("/proc/self/cgroup").read_text().split("0::/")[1].strip()
        self.cgroup = cgroups / own / f"{lab.directory.name}-{self.name}"
        self.cgroup.mkdir()
        lab.cleanup.callback(_remove_cgroup, self.cgroup)
        self.holder = self.switch.start(
            [*self._joining(self.cgroup), "unshare", "--mount", "--pid", "--uts", "--ipc", "--cgroup", "--fork",
             "--kill-child", "--mount-proc", "sh", "-ec",
             SETUP.format(disk=self.disk, run=self.run_dir, name=self.name)], name=self.name)
        wait_for(lambda: (self.run_dir / "ready").exists() or not self.holder.alive(), "the box")
        assert self.holder.alive(), self.holder.log()
        self.pid = int(pathlib.Path(f"/proc/{self.holder.pid}/task/{self.holder.pid}/children").read_text())
        self.processes = []

    @staticmethod
    def _joining(cgroup):
        return ["sh", "-ec", f'echo 0 >{cgroup}/cgroup.procs; exec "$@"', "sh"]

    @contextlib.contextmanager
    def _forking_inside(self):
        with open("/proc/self/ns/pid") as home, open(f"/proc/{self.pid}/ns/pid") as inside:
            _call(libc.setns(inside.fileno(), CLONE_NEWPID))
            try:
                yield
            finally:
                _call(libc.setns(home.fileno(), CLONE_NEWPID))

    def _inside(self, command):
        return [*self._joining(self.cgroup / "init"), "nsenter", f"--target={self.pid}", "--mount", "--uts", "--ipc",
                "--cgroup", *_words(command)]

    def run(self, command, **options):
        with self._forking_inside():
            return super().run(self._inside(command), **options)

    def start(self, command, env=None, name=None):
        with self._forking_inside():
            process = super().start(self._inside(command), env, name or os.path.basename(_words(command)[0]))
        self.processes.append(process)
        return process

    def at(self, path):
        return pathlib.Path(f"/proc/{self.pid}/root{path}")

    def write(self, path, text, mode=0o644):
        self.at(path).parent.mkdir(parents=True, exist_ok=True)
        self.at(path).write_text(text)
        self.at(path).chmod(mode)

    def install(self, template, path, mode=0o644):
        """As the package does."""
        self.write(path, (ROOT / "packaging" / template).read_text().replace("@sbindir@", str(BIN)), mode)

    def own_devices(self):
        """Gives it a copy of /dev, so that new device files stay in the box."""
        self.run(["sh", "-ec", "mkdir /run/dev; mount -t tmpfs none /run/dev; cp -ax /dev/. /run/dev || true; "
                               "rm -f /run/dev/tap*; "
                               "mount --make-private /run; mount --rbind /dev/pts /run/dev/pts; "
                               "mount --rbind /run/dev /dev; mount --make-shared /run"])

    def descendants(self):
        return [int(pid) for path in self.cgroup.rglob("cgroup.procs") for pid in path.read_text().split()]

    def power_off(self):
        for process in (*self.processes, self.holder):
            process.kill()
        wait_for(lambda: not self.descendants(), "the end of the box")

    def savid(self, config="", **options):
        return BoxedSavid(self, config, **options).start()


class BoxedSavid(Savid):
    """At its usual paths, and with the capabilities of its unit."""

    def __init__(self, box, config="", bridge="", daemon=""):
        self.lab, self.switch, self.bridge = box.lab, box, bridge
        self.config = box.at("/etc/savi/savid.toml")
        if config is not None:
            self.write_config(config, daemon)

    def write_config(self, config="", daemon=""):
        without_tcx = "tcx = false" if tcx.AVAILABLE and not self.lab.tcx else ""
        self.config.write_text(f"[daemon]\n{without_tcx}\n{daemon}\n{self.bridge}{config}")

    def command(self):
        return [*AS_THE_UNIT, BIN / "savid"]

    def savictl(self, words):
        return f"{BIN / 'savictl'} {words}"

    def enforce(self):
        self.ctl("enforce --force")

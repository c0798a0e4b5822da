"""What gets installed: the package, and a build from a fresh clone, each with the checkout out of sight."""
import json
import os
import pathlib
import re
import shlex
import shutil
import subprocess

import pytest

from kit import peers
from kit.frames import Traffic, data
from kit.hosts import wait_for
from kit.lab import ROUTER4, arrives, mac_of
from kit.libvirt import domain, nic
from kit.savid import BIN, ROOT, Savid
from kit.snmp import V2C, Snmp

pytestmark = pytest.mark.package
HIDE_CHECKOUT = f"mount -t tmpfs none {shlex.quote(str(ROOT))}; cd /"
AWAY = ["unshare", "--mount", "sh", "-ec", f'{HIDE_CHECKOUT}; exec "$@"', "sh"]
FILES = ["bin/savictl", "sbin/savid", "share/bash-completion/completions/savictl",
         "share/man/man5/savid.toml.5", "share/man/man8/savictl.8", "share/man/man8/savid.8", "share/savi/savid.toml",
         "share/savi/alerts.yml", "share/snmp/mibs/SAVI-MIB", "share/doc/savi/CHANGELOG.md", "sbin/savi-agent",
         "share/man/man8/savi-agent.8", "lib/cni/savi", "share/containers/oci/hooks.d/savi.json"]


@pytest.fixture
def package():
    (path,) = BIN.parent.glob("savi_*.deb")
    return path


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Installed(Savid):
    def __init__(self, lab, prefix):
        super().__init__(lab)
        self.prefix = prefix

    def command(self):
        return [*AWAY, self.prefix / "sbin/savid", "--config", self.config]

    def savictl(self, words):
        return f"{shlex.join(AWAY)} {self.prefix}/bin/savictl --socket {self.socket} {words}"


def run_main_job(lab, prefix):
    assert not [name for name in FILES if not (prefix / name).is_file() and not (prefix / f"{name}.gz").is_file()]
    router, owner, thief = lab.router(), lab.guest(1), lab.guest(2)
    peers.dnsmasq(router)
    savid = Installed(lab, prefix).start()
    snmp = Snmp(savid)
    peers.udhcpc(owner)
    address = savid.wait_bound(peers.lease4(owner), "vnet1", "dhcp")["address"]
    assert owner.pings(ROUTER4) and not arrives(data(thief.mac, address), thief, router)
    mibs = f"-M +{prefix}/share/snmp/mibs:{prefix}/share/savi/mibs-fallback -m SAVI-MIB"
    walk = lab.switch.run(f"{shlex.join(AWAY)} snmpwalk {V2C} {mibs} 127.0.0.1 saviObjectsBindingState", env=snmp.env)
    assert "bound(3)" in walk.stdout
    savid.ctl("detach")
    assert arrives(data(thief.mac, address), thief, router)


def test_the_package_runs_the_main_job_and_names_its_libraries(lab, package):
    root = lab.file("root")
    output("dpkg-deb", "--extract", package, root)
    run_main_job(lab, root / "usr")
    (unit,) = root.rglob("lib/systemd/system/savid.service")
    assert "ExecStart=/usr/sbin/savid " in unit.read_text()
    assert os.access(root / "etc/libvirt/hooks/qemu.d/savi", os.X_OK)
    for hook in ("etc/libvirt/hooks/qemu.d/savi", "usr/share/containers/oci/hooks.d/savi.json"):
        assert '"/usr/sbin/savi-agent"' in (root / hook).read_text()
    depends = set(re.findall(r"(?:^|, )([^ ,\n]+)", output("dpkg-deb", "--field", package, "Depends")))
    headers = output("objdump", "-p", root / "usr/sbin/savid", root / "usr/bin/savictl", root / "usr/sbin/savi-agent")
    libraries = set(re.findall(r"NEEDED +(\S+)", headers)) | {"libnftables.so.1"}  # savid loads it when needed
    owners = {output("dpkg", "--search", f"*-linux-gnu/{name}").split(":")[0] for name in libraries}
    names = [set(output("dpkg-query", "-W", "-f", "${Package} ${Provides}", owner).split()) for owner in owners]
    assert len(names) == len(depends) and all(each & depends for each in names)


def test_lintian_finds_no_error_in_the_package(package):
    assert not re.findall(r"^E: .*", output("lintian", "--allow-root", "--fail-on", "error", package), re.MULTILINE)
    newest = re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1]
    assert output("dpkg-deb", "--field", package, "Version").startswith(f"{newest}+")


@pytest.mark.timeout(1800)
def test_a_build_from_a_fresh_clone_installs_and_runs(lab):
    clone, prefix = lab.file("clone"), lab.file("prefix")
    output("git", "-c", "safe.directory=*", "clone", "--quiet", ROOT, clone)
    # With the generator and flags of scripts/test, the compiler's cache serves.
    for step in (["-B", "build", "-G", "Ninja", "-DSAVI_WERROR=ON", "-DSAVI_TESTS=OFF"], ["--build", "build"],
                 ["--install", "build", "--prefix", prefix]):
        output("cmake", *step, cwd=clone, env={**os.environ, "CCACHE_BASEDIR": str(clone)})
    assert not [line for line in (clone / "build/install_manifest.txt").read_text().splitlines()
                if not line.startswith(str(prefix))]
    shutil.rmtree(clone)
    run_main_job(lab, prefix)
    assert f"ExecStart={prefix}/sbin/savid " in (prefix / "lib/systemd/system/savid.service").read_text()


# Only the journal is started, and none of the host's own services. Packages may start theirs, as on a real host.
BOOT = HIDE_CHECKOUT + """
mount -t tmpfs run /run; mount -t bpf bpf /sys/fs/bpf; mount -t cgroup2 none /sys/fs/cgroup
mkdir -p /run/systemd/system /run/log/journal
[ ! -e /usr/sbin/policy-rc.d ] || mount --bind /bin/true /usr/sbin/policy-rc.d
cd /lib/systemd
for directory in system-generators system/s*.target.wants system/basic.target.wants /etc/systemd/system; do
    [ ! -d $directory ] || mount -t tmpfs none $directory
done
for target in lab sysinit basic; do echo [Unit] >/run/systemd/system/$target.target; done
echo Wants=systemd-journald.service >>/run/systemd/system/lab.target
exec /lib/systemd/systemd --unit=lab.target --show-status=no --log-target=journal
"""


class Machine:
    """systemd as the first process of namespaces in the switch."""

    def __init__(self, lab):
        self.switch = lab.switch
        holder = self.switch.start(["unshare", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-ec", BOOT],
                                   env={"container": "lab"}, name="systemd")
        children = pathlib.Path(f"/proc/{holder.pid}/task/{holder.pid}/children")
        self.pid = wait_for(children.read_text).split()[0]
        wait_for(lambda: self.run("systemctl is-active lab.target", check=False).returncode == 0, "systemd", 60)
        lab.cleanup.callback(self.purge)

    def run(self, command, check=True):
        done = self.switch.run(f"nsenter --pid --mount --target {self.pid} {command}", check=False, seconds=60)
        assert done.returncode == 0 or not check, done.stderr + self.run("journalctl -u savid", check=False).stdout
        return done

    def install(self, package):
        shutil.copy(package, f"/proc/{self.pid}/root/run/savi.deb")
        self.run("dpkg --no-triggers --install /run/savi.deb")

    def purge(self):
        self.run("dpkg --no-triggers --purge savi")

    def show(self, name):
        return self.run(f"systemctl show --value --property {name} savid").stdout.strip()


installs = pytest.mark.skipif(not {"SAVI_IN_VM", "SAVI_THROWAWAY_ROOT"} & set(os.environ),
                              reason="it installs the package; vmtest/run and scripts/debian13 cover it")


@installs
@pytest.mark.timeout(1800)
def test_an_upgrade_from_the_last_release_leaves_no_gap(lab, package):
    programs = os.environ.get("SAVI_RELEASED_BIN")
    released = programs and list(pathlib.Path(programs).parent.glob("savi_*.deb"))
    if not released:
        pytest.skip("the last release's package is not built; 'scripts/test upgrade' covers it")
    router, owner, thief = lab.router(), lab.guest(1), lab.guest(2)
    machine = Machine(lab)
    config = pathlib.Path("/etc/savi/savid.toml")
    machine.install(*released)
    text = config.read_text().replace('mode = "monitor"', 'mode = "enforce"')
    config.write_text(text := text + '[[bridge]]\nname = "br0"\ntrusted = ["up0"]\n')
    machine.run("systemctl enable --now savid")
    machine.run(f"savictl guest set vm2 --port vnet2 --mac {thief.mac}")
    machine.run("savictl binding add 192.0.2.9 --port vnet2")
    peers.dnsmasq(router)
    peers.udhcpc(owner)
    address = peers.lease4(owner)
    wait_for(lambda: address in machine.run("savictl history --port vnet1").stdout)

    def answer(words):
        return json.loads(machine.run(f"savictl --json {words}").stdout)

    earlier = machine.show("MainPID")
    with Traffic(owner, thief, address, router) as traffic:
        machine.install(package)
        status = answer("status")
    assert machine.show("MainPID") != earlier and [guest["id"] for guest in answer("guest list")] == ["vm2"]
    assert sum(row["packets"] for row in answer("counters --port vnet2")) == traffic.sent
    assert output("dpkg-deb", "--field", package, "Version").startswith(status["version"] + "+")
    assert (status["mode"], config.read_text()) == ("enforce", text)
    assert not status["warnings"]
    assert (machine.show("ActiveState"), machine.show("UnitFileState")) == ("active", "enabled")
    assert {address, "192.0.2.9"} <= {row["address"] for row in answer("binding list")}
    assert address in machine.run("savictl history --port vnet1").stdout and owner.pings(ROUTER4, seconds=3)
    machine.purge()
    assert arrives(data(thief.mac, address), thief, router)
    assert not os.path.lexists("/etc/systemd/system/multi-user.target.wants/savid.service")


@installs
@pytest.mark.vm
@pytest.mark.timeout(1800)
def test_the_life_of_the_package_under_systemd(lab, package):
    router, owner, thief = lab.router(), lab.guest(1), lab.guest(2)
    machine = Machine(lab)
    config = pathlib.Path("/etc/savi/savid.toml")

    def theft_works():
        return arrives(data(thief.mac, "192.0.2.9"), thief, router)

    machine.install(package)
    assert (machine.show("ActiveState"), machine.show("UnitFileState")) == ("inactive", "disabled") and theft_works()

    config.write_text(config.read_text() + '[[bridge]]\nname = "br0"\ntrusted = ["up0"]\n[metrics]\nenabled = true\n'
                                           '[udplite]\ninterfaces = ["up0"]\n[method.send]\nenabled = true\n'
                                           '[libvirt]\nenabled = true\n')
    libvirt_guests = pathlib.Path("/etc/libvirt/qemu")
    libvirt_guests.mkdir(exist_ok=True)
    lab.cleanup.callback((libvirt_guests / "web.xml").unlink)
    (libvirt_guests / "web.xml").write_text(domain("web", nic(mac_of(7)), "<uuid>7</uuid>"))
    machine.run("systemctl enable --now savid")
    wait_for(lambda: "web" in machine.run("savictl guest list").stdout, "the agent")
    status = json.loads(machine.run("savictl --json status").stdout)
    assert (status["ports"], status["mode"], status["warnings"]) == (3, "monitor", []) and theft_works()
    machine.run("savictl udplite endpoints")
    config.write_text(config.read_text().replace('mode = "monitor"', 'mode = "enforce"'))
    machine.run("systemctl reload savid")
    peers.dnsmasq(router)
    peers.udhcpc(owner)
    address = peers.lease4(owner)
    wait_for(lambda: address in machine.run("savictl history --port vnet1").stdout)
    assert owner.pings(ROUTER4, seconds=3) and not theft_works()

    fed = machine.show("WatchdogTimestampMonotonic")
    wait_for(lambda: machine.show("WatchdogTimestampMonotonic") != fed, "the watchdog", 30)
    assert machine.show("NRestarts") == "0"
    machine.run("systemctl kill --signal STOP savid")
    wait_for(lambda: machine.show("NRestarts") == "1" and machine.show("ActiveState") == "active", "a restart", 60)

    before = machine.show("MainPID")
    machine.install(package)
    assert machine.show("MainPID") not in (before, "0") and owner.pings(ROUTER4, seconds=3) and not theft_works()
    machine.purge()
    assert theft_works() and not config.exists() and not os.path.exists("/var/lib/savi")

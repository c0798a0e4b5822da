"""The disk never makes the filter worse, whatever is wrong with it is reported, and a reply is true."""
import contextlib
import fcntl
import json
import os
import shutil
import signal
import socket
import time
import urllib.request

import pytest

from kit.cni import Cni
from kit.frames import data, grant
from kit.hosts import wait_for
from kit.lab import arrives, mac_of
from kit.savid import AS_THE_UNIT, Savid
from test_guests import reboot

DECLARED, LEASED, ABSENT = "192.0.2.10", "192.0.2.50", "192.0.2.11"


class Scene:
    """A declared guest, a lease, a binding of an absent port, and an uplink that is trusted at run time."""

    def __init__(self, lab):
        self.lab, self.router, self.guest, self.other = lab, lab.router(), lab.guest(1), lab.guest(2)
        self.savid = savid = Savid(lab, "[metrics]\nenabled = true\n", bridge='[[bridge]]\nname = "br0"\n')
        savid.start(AS_THE_UNIT).ctl("port set up0 --trust true")
        savid.ctl(f"guest set web --port vnet1 --mac {self.guest.mac} --address {DECLARED}")
        savid.ctl("port set --guest web --max-macs 1")
        grant(self.other, self.router, LEASED)
        savid.wait_bound(LEASED, "vnet2")
        savid.ctl("binding import -", input=f"address,port\n{ABSENT},vnet9\n")

    def check_filter(self):
        assert arrives(data(self.guest.mac, DECLARED), self.guest, self.router)
        assert arrives(data(self.other.mac, LEASED), self.other, self.router)
        assert arrives(data(self.router.mac, "198.51.100.1"), self.router, self.guest)
        assert not arrives(data(self.other.mac, DECLARED), self.other, self.router)
        assert self.savid.ports()["vnet1"]["max_macs"] == 1

    def has_absent_binding(self):
        return any(row["address"] == ABSENT for row in self.savid.json("binding list --all"))

    def scrape(self):
        with self.lab.switch.entered():
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            return opener.open("http://127.0.0.1:9513/metrics", timeout=20).read().decode()


@pytest.fixture
def scene(lab):
    return Scene(lab)


def give_away(file, user=65534):
    os.chown(file, user, user)
    file.chmod(0o600)


def test_a_database_that_cannot_be_read_changes_nothing_and_is_read_once_it_can_be(scene):
    savid = scene.savid
    savid.process.kill()
    give_away(savid.database)
    for _ in range(2):
        savid.start(AS_THE_UNIT)
        scene.check_filter()
        assert "cannot read" in savid.faults() and "savi_database_writable 0" in scene.scrape()
        savid.process.stop()
    savid.start(AS_THE_UNIT)
    assert "nothing was changed" in savid.ctl("port set vnet2 --trust true", check=False).stderr
    grant(scene.other, scene.router, "192.0.2.51", xid=5)
    savid.wait_bound("192.0.2.51", "vnet2")
    give_away(savid.database, 0)
    wait_for(lambda: not savid.faults() and savid.status()["store"] == "ok", "the recovery")
    scene.check_filter()
    assert scene.has_absent_binding() and not savid.warnings()
    savid.restart()
    assert scene.has_absent_binding() and savid.owners("192.0.2.51") == ["vnet2"]


def test_a_database_that_cannot_be_read_after_a_reboot_is_in_force_once_it_can_be(scene):
    savid = scene.savid
    reboot(savid)
    give_away(savid.database)
    assert "are not in force" in savid.start(AS_THE_UNIT).faults()
    give_away(savid.database, 0)
    wait_for(lambda: not savid.faults(), "the recovery")
    scene.check_filter()
    assert scene.has_absent_binding()


def change_a_byte(file):
    content = file.read_bytes()
    at = content.index(DECLARED.encode()) + len(DECLARED) - 1
    with file.open("r+b") as opened:
        opened.seek(at)
        opened.write(b"9")


DAMAGES = {"emptied": lambda file: os.truncate(file, 0), "deleted": os.unlink, "a byte": change_a_byte}


@pytest.mark.parametrize("running", [False, True], ids=["stopped", "running"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_damage_to_both_databases_is_reported_and_costs_the_filter_nothing(scene, damage, running):
    savid = scene.savid
    assert savid.json(f"history {DECLARED}")
    if not running:
        savid.process.stop()
    for name in ("savi.db", "history.db"):
        DAMAGES[damage](savid.state_dir / name)
    if not running:
        savid.start()
    wait_for(lambda: all(f"the {name} was" in savid.warnings() for name in ("database", "history")), "the reports")
    assert len(list(savid.state_dir.glob("*.damaged-*[0-9]"))) == (2 if damage == "a byte" else 0)
    scene.check_filter()
    kept = running or damage == "a byte"
    assert scene.has_absent_binding() == kept and (kept or "absent ports may be lost" in savid.warnings())
    wait_for(lambda: savid.json(f"history {DECLARED}"), "the history to be written again")
    reboot(savid)
    savid.start()
    scene.check_filter()
    assert scene.has_absent_binding() == kept


@pytest.mark.parametrize("running", [False, True], ids=["stopped", "running"])
def test_an_earlier_copy_is_reported(scene, running):
    savid, copy = scene.savid, scene.lab.file("copy")
    shutil.copy(savid.database, copy)
    savid.ctl(f"guest set later --port vnet7 --mac {mac_of(7)}")
    if not running:
        savid.process.stop()
    shutil.move(copy, savid.database)
    if not running:
        savid.start()
    wait_for(lambda: "replaced by an earlier copy" in savid.warnings(), "the report")
    assert ("later" in savid.restart().guests()) == running


@contextlib.contextmanager
def hanging_writes(savid):
    """To open a file on which another process has a lease blocks."""
    with open(f"{savid.database}-journal", "r+b") as journal:
        fcntl.fcntl(journal, fcntl.F_SETSIG, signal.SIGURG)

        def lease():
            with contextlib.suppress(BlockingIOError):
                return fcntl.fcntl(journal, fcntl.F_SETLEASE, fcntl.F_WRLCK) == 0
        wait_for(lease, "the lease")
        yield


def test_a_write_that_hangs_is_shown_and_its_change_undone_while_a_manager_goes_on(scene, lab):
    savid = scene.savid
    with hanging_writes(savid):
        asking = lab.switch.start(savid.savictl("port set vnet2 --trust true"))
        wait_for(lambda: "has hung" in savid.warnings(), "the report", 6)
        assert savid.status()["store"] == "failing" and "savi_database_writable 0" in scene.scrape()
        with socket.socket(socket.AF_UNIX) as client:
            client.settimeout(3)
            client.connect(str(savid.socket))
            client.sendall(json.dumps({"command": "manager state", "manager": "cni", "bridges": ["br9"]}).encode()
                           + b"\n")
            assert b'"result"' in client.recv(1000)
        assert asking.popen.wait(20) == 1 and "nothing was changed" in asking.log()
        scene.check_filter()
    wait_for(lambda: savid.status()["store"] == "ok", "the end of the stall")
    savid.restart()
    scene.check_filter()


def test_a_pod_starts_and_works_while_the_disk_is_full(lab):
    cni = Cni(lab)
    cni.box.run(["sh", "-ec", "mkdir -p /var/lib/savi; mount -t tmpfs -o size=1m tmpfs /var/lib/savi"])
    savid = cni.box.savid("[cni]\nenabled = true")
    cni.box.run("dd if=/dev/zero of=/var/lib/savi/filler", check=False)
    pod = cni.add("web")
    assert savid.status()["store"] == "failing" and savid.owners(pod.address) == [pod.port]


def test_a_thousand_requests_at_once_are_all_answered_beside_idle_connections(lab):
    savid, clients = lab.savid(), []
    savid.process.pause()
    for number in range(1600):
        clients.append(lab.cleanup.enter_context(socket.socket(socket.AF_UNIX)))
        clients[-1].connect(str(savid.socket))
        request = {"command": "guest set", "id": f"g{number}", "port": f"tap{number}",
                   "mac": f"02:00:00:01:{number >> 8:02x}:{number & 255:02x}"}
        if number >= 600:
            clients[-1].sendall(json.dumps(request).encode() + b"\n")
    savid.process.resume()
    for client in clients[600:]:
        client.settimeout(30)
        assert "result" in json.loads(client.makefile().readline())
        client.close()
    assert len(savid.restart().guests()) == 1000


def test_slow_clients_of_the_metrics_keep_no_scrape_out(scene, lab):
    for _ in range(300):
        client = lab.switch.socket(socket.AF_INET, socket.SOCK_STREAM)
        client.connect(("127.0.0.1", 9513))
        with contextlib.suppress(OSError):
            client.send(b"G")
    started = time.monotonic()
    assert "savi_faults 0" in scene.scrape() and time.monotonic() < started + 4, "it waited for their timeout"


def test_deleted_pins_are_put_back(scene):
    savid = scene.savid
    shutil.rmtree(savid.pin_dir)
    savid.process.wait_log("are back in place")
    (savid.pin_dir / "ports").unlink()
    savid.process.stop()
    savid.ctl("detach")
    assert arrives(data(scene.other.mac, DECLARED), scene.other, scene.router)


@pytest.mark.parametrize("pin", ["bindings4", "ports", "macs", "instance", "summaries", "*"])
def test_pins_that_are_deleted_while_savid_is_stopped_lose_nothing(scene, pin):
    savid = scene.savid
    savid.process.stop()
    for path in savid.pin_dir.glob(pin):
        path.unlink()
    savid.start(AS_THE_UNIT)
    scene.check_filter()
    grant(scene.other, scene.router, "192.0.2.51", xid=5)
    savid.wait_bound("192.0.2.51", "vnet2")
    assert arrives(data(scene.other.mac, "192.0.2.51"), scene.other, scene.router) and not savid.faults()

"""No configuration file ends savid or keeps it from its work, and a large one is reloaded while it learns."""
import fcntl
import resource
import signal
import threading

import pytest

from kit.frames import data, grant
from kit.hosts import wait_for
from kit.lab import arrives, mac_of
from kit.savid import binding

MEBIBYTE = 1 << 20
HOSTILE = {
    "a deep key behind a string": (lambda: 'x = ["""\n#""", {' + "a." * 200000 + "a = 1}]", "more than 256 dots"),
    "deep keys in deep tables": (lambda: "x = " + ("{" + "a." * 200 + "a = ") * 200 + "1" + "}" * 200, "more than 256"),
    "blank lines": (lambda: "\n" * (63 * MEBIBYTE), None),
    "blank lines and a fault": (lambda: "\n" * (63 * MEBIBYTE) + "=", "'='"),
    "bridges": (lambda: "".join(f'[[bridge]]\nname = "b{n}"\n' for n in range(170000)), "the limit is 10000"),
    "globs": (lambda: "".join(f'[[port]]\nname = "*{n}"\n' for n in range(9000)), "more than 1024"),
    "values": (lambda: "x = [" + "1," * (30 * MEBIBYTE) + "]", "more than 2000000 keys and values"),
    "unknown keys": (lambda: "".join(f"k{n} = 1\n" for n in range(1000000)), "unknown key"),
    "empty bindings": (lambda: "[[binding]]\n" * (5 * MEBIBYTE), "this key is required"),
}


@pytest.mark.parametrize("kind", HOSTILE)
def test_a_hostile_file_is_read_or_refused_within_a_gibibyte(lab, kind):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(binding("vnet1", "192.0.2.10", guest.mac))
    resource.prlimit(savid.process.pid, resource.RLIMIT_DATA, (1024 * MEBIBYTE, 1024 * MEBIBYTE))
    resource.prlimit(savid.process.pid, resource.RLIMIT_CPU, (20, 20))
    text, cause = HOSTILE[kind]
    with savid.config.open("a") as config:
        config.write(f"\n[timing]\n{text()}\n")
    done = savid.ctl("reload", check=False)
    assert (done.returncode == 0 if cause is None else cause in done.stderr) and savid.process.alive(), done.stderr
    assert arrives(data(guest.mac, "192.0.2.10"), guest, router)


def test_a_lease_is_learned_during_a_reload_and_a_fault_keeps_its_line(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid('[[port]]\nname = "vnet1"\nmax_bindings = 60000\n')
    settings = savid.config.read_text()

    def write(numbers, more=""):
        rows = "".join(binding("vnet1", f"10.0.{n >> 8}.{n & 255}") for n in numbers)
        savid.config.write_text(settings + rows + more)

    write(range(20000))
    reload = threading.Thread(target=savid.ctl, args=["reload"])
    reload.start()
    grant(guest, router, "192.0.2.50")
    savid.wait_bound("192.0.2.50", "vnet1")
    reload.join()
    write(range(10000, 30000))
    savid.ctl("reload")
    assert savid.status()["bindings"] == 20001
    assert [arrives(data(guest.mac, source), guest, router) for source in ("10.0.0.5", "10.0.100.5")] == [False, True]
    write(range(20000), '[[binding]]\nport = "vnet1"\naddress = "10.0.0.300"\n')
    line = savid.config.read_text().count("\n")
    assert f":{line}: binding.address: '10.0.0.300'" in savid.ctl("reload", check=False).stderr


def test_a_reload_of_many_steps_takes_no_mac_from_a_port_that_has_room_before_and_after(lab):
    router, guest = lab.router(), lab.guest(1)
    lab.guest(2)
    ports = '[[port]]\nname = "vnet1"\nmax_macs = 2\n'
    savid = lab.savid(ports + binding("vnet1", "192.0.2.10", mac_of(7)))
    grant(guest, router, "192.0.2.50")
    savid.wait_bound("192.0.2.50", "vnet1")
    savid.reload(ports + binding("vnet1", "192.0.2.11", mac_of(8))
                 + "".join(binding("vnet2", f"10.0.0.{n}") for n in range(1, 250)))
    assert savid.owners("192.0.2.50") == ["vnet1"] and arrives(data(guest.mac, "192.0.2.50"), guest, router)


def test_the_new_bindings_of_a_reload_collide_by_its_new_ranks(lab):
    router, guest, other = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid()
    grant(guest, router, "192.0.2.50")
    savid.wait_bound("192.0.2.50", "vnet1")
    savid.reload("[method.manual]\nrank = 3\n" + binding("vnet2", "192.0.2.50"))
    assert [arrives(data(each.mac, "192.0.2.50"), each, router) for each in (guest, other)] == [True, False]
    savid.reload()
    assert savid.owners("192.0.2.50") == ["vnet1"]


def test_a_reload_is_completed_while_the_history_hangs(lab):
    lab.guest(1)
    savid = lab.savid('[[port]]\nname = "vnet1"\nmax_bindings = 110000\n', daemon="capacity = 110000")
    savid.ctl("history 192.0.2.10", check=False)
    assert savid.process.stop() == 0
    file = savid.state_dir / "history.db"
    written = file.stat().st_mtime_ns
    with file.open() as history:
        # A file lease blocks every other open() for 45 s, as a disk that hangs would.
        fcntl.fcntl(history, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(history, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        savid.start()
        wait_for(lambda: fcntl.fcntl(history, fcntl.F_GETLEASE) != fcntl.F_WRLCK, "savid to open the history")
        with savid.config.open("a") as config:
            config.writelines(binding("vnet1", f"10.{n >> 16}.{n >> 8 & 255}.{n & 255}") for n in range(100300))
        savid.ctl("reload")
        assert savid.status()["bindings"] == 100300 and file.stat().st_mtime_ns == written


@pytest.mark.parametrize("start, filler, cause", [
    ("ADDRESS  PORT\n", "x\n", "at most 20000000 lines"), ("", ",", "not a lease file"),
    ("address,mac\n::2,", "a ", "'a' is not a MAC"), ("[", "1,", "too many values"),
    ("lease 192.0.2.5 { ", "a; ", "too long")])
def test_a_hostile_import_is_refused_within_a_gibibyte(lab, start, filler, cause):
    savid, file = lab.savid(), lab.file("leases", text=start + filler * (128 * MEBIBYTE // len(filler)))
    done = lab.switch.run(f"prlimit --data={1024 * MEBIBYTE} --cpu=20 {savid.savictl(f'binding import {file}')}",
                          check=False)
    assert done.returncode == 1 and cause in done.stderr and not savid.json("binding list")

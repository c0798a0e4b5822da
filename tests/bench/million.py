"""A million bindings: to import, list, restart with and reload."""
import pathlib
import subprocess
import threading
import time

from kit.hosts import wait_for
from kit.savid import BIN

from bridges import address, mac
from daemon import GUESTS, Busy, cpu_seconds, timed

CAPACITY = 1000000
FIRST = 1 << 21  # beyond the leases that time the learning


def wait_until_idle(savid):
    """The disk and the history follow in the background."""
    def is_idle():
        before = cpu_seconds(savid)
        time.sleep(1)
        return cpu_seconds(savid) - before < 0.02
    wait_for(is_idle, "savid to be idle", 600)


def megabytes(savid, field):
    return int(pathlib.Path(f"/proc/{savid.process.pid}/status").read_text().split(field + ":")[1].split()[0]) / 1000


def run_savictl(savid, *words):
    with savid.switch.entered():
        return timed(lambda: subprocess.run([BIN / "savictl", "--socket", savid.socket, *words], check=True,
                                            stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))


def restart(report, busy, name, end):
    savid, rows = busy.savid, busy.bound()
    end()
    savid.process.popen.wait(60)
    ready = busy.start_time()
    wait_until_idle(savid)
    assert busy.bound() == rows
    report.figure(name, f"ready in {ready:.1f} s; {cpu_seconds(savid):.1f} s of CPU in all; a peak of "
                        f"{megabytes(savid, 'VmHWM'):.0f} MB for {megabytes(savid, 'VmRSS'):.0f} settled")


def imported(report, lab, rows):
    busy = Busy(lab, capacity=CAPACITY)
    savid = busy.savid
    table = lab.file("bindings", ".csv", "address,mac,port,lifetime\n" + "".join(
        f"{address(FIRST + n)},{mac(n % GUESTS)},vnet{n % GUESTS},86400\n" for n in range(rows)))
    report.figure("binding import", f"{run_savictl(savid, 'binding', 'import', table):.1f} s")
    wait_until_idle(savid)
    for flags in ([], ["--json"]):
        report.figure(" ".join(["binding list", *flags]), f"{run_savictl(savid, *flags, 'binding', 'list'):.1f} s")
    restart(report, busy, "A restart", savid.process.stop)
    assert busy.bound() == rows


def leased(report, lab, rows):
    busy = Busy(lab, capacity=CAPACITY)
    busy.fill(rows)
    wait_until_idle(busy.savid)
    restart(report, busy, "A restart, with leases", busy.savid.process.stop)
    restart(report, busy, "A start after a reboot, with leases", lambda: busy.savid.ctl("detach"))


def reloaded(report, lab, rows):
    busy = Busy(lab, capacity=CAPACITY)
    savid, settings = busy.savid, busy.savid.config.read_text()
    for name, first in (("that are all new", 0), ("with ten changes", 10)):
        savid.config.write_text(settings + "".join(
            f'[[binding]]\nport="vnet{n % GUESTS}"\naddress="{address(FIRST + n)}"\n'
            for n in range(first, first + rows)))
        seconds, delays = [], []
        reload = threading.Thread(target=lambda: seconds.append(run_savictl(savid, "reload")))
        reload.start()
        while reload.is_alive():
            delays += busy.latencies(min(500, rows // 20))
            time.sleep(0.5)
        assert seconds and busy.bound() == rows + busy.leased
        report.figure(f"A reload of bindings {name}", f"{seconds[0]:.1f} s; the slowest of {len(delays)} leases "
                                                      f"took {max(delays) / 1000:.1f} ms")
        wait_until_idle(savid)


def million(report, new_lab, brief):
    for measure, room in ((imported, 0), (leased, 1000), (reloaded, 40000)):
        rows = 1000 if brief else CAPACITY - room
        print(f"\nWith {rows} bindings")
        with new_lab() as lab:
            measure(report, lab, rows)

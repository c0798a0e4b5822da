"""savid on a host with thousands of ports."""
import statistics
import time
import urllib.request

from kit.hosts import Host
from kit.savid import Savid

from bridges import wait_until_settled
from daemon import cpu_seconds, timed
from gaps import open_window

PER_BRIDGE = 1000  # a bridge takes 1,023
CHURN = """
import subprocess, time
ip = subprocess.Popen(["ip", "-batch", "-"], stdin=subprocess.PIPE, text=True, bufsize=1)
start = time.monotonic()
for n in range(1, 150 * 120):
    print(f"link add churn{n} master br0 group {n // 150 + 1} type veth peer name far{n}", file=ip.stdin)
    if n % 150 == 0:
        print(f"link del group {n // 150}", file=ip.stdin)
    time.sleep(max(0, start + n / 150 - time.monotonic()))
"""


def scrape(lab):
    with lab.switch.entered():
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert b"savi_faults 0" in opener.open("http://127.0.0.1:9513/metrics", timeout=20).read()


def median_time(action):
    return statistics.median(time.sleep(0.25) or timed(action) for _ in range(5))


def ports(report, new_lab, brief):
    count, rest = (20, 0.5) if brief else (5000, 10)
    print(f"\n{count} ports")
    with new_lab() as lab:
        far, bridges = Host(lab, "far"), range(1, 2 + (count - 1) // PER_BRIDGE)
        lab.switch.run("ip -batch -", seconds=300, input="\n".join([
            *(f"link add br{n} up type bridge mcast_snooping 0" for n in bridges),
            *(f"link add tap{n} master br{1 + n // PER_BRIDGE} type veth peer name g{n} netns {far.path}"
              for n in range(count)), ""]))
        savid = Savid(lab, "".join(f'[[bridge]]\nname = "br{n}"\n' for n in bridges) + "[metrics]\nenabled = true")
        report.figure("A start", f"{timed(savid.start):.2f} s")
        status = savid.json("status")
        assert status["ports"] == count and not status["faults"]
        report.figure("Then tcx on every port", f"{timed(lambda: wait_until_settled(savid)):.1f} s")
        time.sleep(rest / 5)
        before = cpu_seconds(savid)
        time.sleep(rest)
        report.figure("CPU when idle", f"{(cpu_seconds(savid) - before) / rest:.2%} of a core")
        report.figure("savictl status", f"{median_time(lambda: savid.ctl('status')):.3f} s")
        report.figure("A scrape", f"{median_time(lambda: scrape(lab)):.3f} s")
        churn = lab.switch.start(["/usr/bin/python3", "-c", CHURN])
        open_window(report, lab, 1 if brief else 20, savid, "With 150 new links a second, a new port is open for")
        assert churn.alive()

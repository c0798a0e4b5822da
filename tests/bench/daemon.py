"""The speed and size of savid."""
import contextlib
import json
import pathlib
import sqlite3
import statistics
import subprocess
import time

from kit.hosts import wait_for
from kit.savid import BIN, Savid
from kit.snmp import V2C, Snmp

from bridges import Bridge
from report import percentile

FILTERING_MAC, TRIVIAL = ".1.3.6.1.2.1.4.40.1.4.1.4", ".1.3.6.1.4.1.8072.9999.1"
BOUND_ADDRESS = ".1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.10"
GUESTS = 100


def timed(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


class Busy:
    """savid on a bridge whose guests take leases as fast as they are told to."""

    def __init__(self, lab, capacity=131072):
        self.bridge, self.leased = Bridge(lab, GUESTS), 0
        self.savid = Savid(lab, '[[port]]\nname = "vnet*"\nmax_bindings = 200000\nrate_limit = 1000000\n',
                           switch=self.bridge.switch, daemon=f"capacity = {capacity}").start()

    def lease(self, count, rate):
        (reached,) = self.bridge.load(f"leases {GUESTS} {self.leased} {count} {rate}")
        self.leased += count
        return reached

    def bound(self):
        return self.savid.json("status")["bindings"]

    def stored(self):
        with contextlib.closing(sqlite3.connect(self.savid.database, timeout=10)) as database:
            return database.execute("SELECT count(*) FROM bindings").fetchone()[0]

    def fill(self, rows):
        while (missing := rows - self.bound()) > 0:  # a burst may lose some
            self.lease(min(missing, 50000), 10000)
            time.sleep(0.5)
        wait_for(lambda: self.bound() == rows == self.stored(), f"{rows} bindings", 30)

    def latencies(self, count):
        samples = self.bridge.load(f"latency {self.savid.pin_dir / 'bindings4'} {self.bridge.switch.ifindex('vnet0')} "
                                   f"{self.leased} {count}")
        self.leased += count
        return samples

    def latency(self, count):
        samples = self.latencies(count)
        return f"median {statistics.median(samples):.0f} us, p99 {percentile(samples, 0.99):.0f} us"

    def start_time(self):
        """To the line in the log, which comes when every port is attached and requests are served."""
        def start():
            self.savid.spawn()
            while "is ready" not in self.savid.process.log():
                assert self.savid.process.alive(), self.savid.process.log()
                time.sleep(0.005)
            self.savid.ctl("method list")
        return timed(start)


def leases(report, new_lab, brief):
    print("\nDHCP transactions, offered at a steady rate")
    count = 1000 if brief else 100000
    for rate in (20000, 30000, 40000, 50000)[:1 if brief else None]:
        with new_lab() as lab:
            busy = Busy(lab)
            reached = busy.lease(count, rate)
            end = time.perf_counter()
            bound = busy.bound()
            while (stored := busy.stored()) < count and time.perf_counter() < end + 5:
                time.sleep(0.05)
                bound = busy.bound()
            report.figure(f"{count} leases at {reached:.0f} a second",
                          f"{count - max(bound, stored)} lost, "
                          f"{stored} on disk {time.perf_counter() - end:.2f} s later")


def walk_command(root):
    return f"snmpbulkwalk {V2C} -On -Cr50 127.0.0.1 {root}"


def walk(snmp, root, rows):
    """In microseconds for each value."""
    start = time.perf_counter()
    values = snmp.host.run(walk_command(root), env=snmp.env, seconds=120).stdout.count("STRING: ")
    assert values == rows, f"{values} values under {root}"
    return (time.perf_counter() - start) / rows * 1e6


def management(report, new_lab, brief):
    small, large = (100, 1000) if brief else (10000, 100000)
    with new_lab() as lab:
        few, many = Busy(lab), Busy(lab)
        few.fill(small)
        many.fill(large)
        few_snmp, snmp = Snmp(few.savid), Snmp(many.savid)
        snmp.host.start(f"{BIN / 'trivial_subagent'} {many.savid.agentx}", env=snmp.env).wait_log("connected")
        samples = {"trivial subagent": [], f"savid, {large} rows": [], f"savid, {small} rows": [],
                   "savid, the readable table": []}
        for _ in range(1 if brief else 3):
            for results, subject in zip(samples.values(), [(snmp, TRIVIAL, 100000), (snmp, FILTERING_MAC, large),
                                                           (few_snmp, FILTERING_MAC, small),
                                                           (snmp, BOUND_ADDRESS, large)]):
                results.append(walk(*subject))
        report.compare("snmpbulkwalk, for each value", "us", samples)
        times = [statistics.median(each) for each in samples.values()]
        report.figure(f"A walk of {large} rows", f"{times[1] * large / times[2] / small:.1f} times one of {small}")

        print(f"\nFrom a DHCP ACK to the binding in the map, beside {large} others")
        count = 50 if brief else 3000
        report.figure("With nothing else to do", many.latency(count))
        for name, command in (("an SNMP walk", walk_command(FILTERING_MAC)),
                              ("binding list", f"{BIN / 'savictl'} --socket {many.savid.socket} binding list")):
            reader = snmp.host.start(["sh", "-c", f"while {command} >/dev/null; do :; done"], env=snmp.env)
            report.figure(f"During {name}", many.latency(count))
            assert reader.alive(), reader.log()
            reader.kill()


def memory_of(savid):
    """In bytes: all that is resident, and of that the heap."""
    status = pathlib.Path(f"/proc/{savid.process.pid}/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) * 1024, savid.rss()


def kernel_memory(savid):
    shown = (subprocess.run(["bpftool", "-j", "prog" if pin.name.startswith("savi_") else "map", "show", "pinned", pin],
                            check=True, stdout=subprocess.PIPE).stdout for pin in savid.pin_dir.iterdir())
    return sum(json.loads(each)["bytes_memlock"] for each in shown)


def cpu_seconds(savid):
    tasks = pathlib.Path(f"/proc/{savid.process.pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def footprint(report, new_lab, brief):
    rows, ports, rest = (1000, 10, 0.5) if brief else (100000, 1000, 10)
    print("\nMemory and start")
    with new_lab() as lab:
        busy = Busy(lab)
        savid = busy.savid
        Snmp(savid)
        time.sleep(rest / 2)  # until the router solicitations of the start are over
        before = cpu_seconds(savid)
        time.sleep(rest)
        report.figure("CPU when idle, with snmpd connected", f"{(cpu_seconds(savid) - before) / rest:.4%} of a core")
        (resident, heap), kernel = memory_of(savid), kernel_memory(savid)
        report.figure(f"Idle, with {GUESTS} ports", f"{resident / 1e6:.1f} MB resident, "
                                                    f"{heap / 1e6:.1f} MB of it heap; "
                                                    f"{kernel / 1e6:.1f} MB in the kernel")
        busy.fill(rows)
        time.sleep(1.5 * rest)  # until the DHCP transactions are forgotten
        report.figure(f"For each of {rows} bindings", f"{(savid.rss() - heap) / rows:.0f} bytes of heap, "
                                                      f"{(kernel_memory(savid) - kernel) / rows:.0f} in the kernel")
        for name, end in (("A restart", lambda: savid.process.stop()),
                          ("A start after a reboot", lambda: savid.ctl("detach"))):
            times = []
            for _ in range(1 if brief else 3):
                end()
                savid.process.popen.wait(30)
                times.append(busy.start_time())
                assert busy.bound() == rows
            report.figure(f"{name} with {rows} bindings", f"{statistics.median(times):.2f} s, worst {max(times):.2f} s")
    with new_lab() as lab:
        savid = Savid(lab, switch=Bridge(lab, ports - 1).switch)
        report.figure(f"A start that attaches {ports} ports", f"{timed(savid.start):.2f} s")
        assert savid.json("status")["ports"] == ports

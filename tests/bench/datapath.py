"""The cost of each frame: in a test run, and through a bridge beside the peers."""
import collections
import json
import os
import subprocess

from kit.savid import BIN

from bridges import FILTERS, PASS_ALL, ROUTER, TAP_FILTERS, Bridge, TapBridge, address, guarded_bridges


def verdict(report, new_lab, brief):
    lines = subprocess.run([BIN / "verdict_bench", *["--brief"] * brief], check=True, stdout=subprocess.PIPE).stdout
    groups = collections.defaultdict(dict)
    for row in map(json.loads, lines.splitlines()):
        groups[row["group"]][row["name"]] = row["ns"]
    for group, subjects in groups.items():
        report.compare(f"Test run: {group}", "ns", subjects, "empty program" if "empty program" in subjects else None)


def check(name, bridge, kind):
    """A run of its own, since a socket that counts the frames would add to their time."""
    frames = 2000
    passed = bridge.count_arrivals(lambda: bridge.flood(frames, kind))
    if kind == "valid" or name in PASS_ALL:
        assert passed >= 0.99 * frames, f"{name} passed only {passed} of {frames} frames"
    else:
        assert passed == 0, f"{name} passed {passed} spoofed frames"


def compare_floods(report, title, bridges, brief):
    samples = {kind: collections.defaultdict(list) for kind in ("valid", "spoofed")}
    for _ in range(2 if brief else 21):
        for kind, subjects in samples.items():
            for name, bridge in bridges.items():
                is_slow = name.endswith(("in a row", "clean-traffic")) and len(bridge.guests) > 100
                subjects[name].append(bridge.flood(1000 if brief else 6000 if is_slow else 60000, kind))
    for kind, subjects in samples.items():
        for name, bridge in bridges.items():
            check(name, bridge, kind)
        report.compare(f"{title}, {kind} frames", "ns", subjects)


def frames(report, new_lab, brief):
    for ports in (2,) if brief else (2, 1000):
        with new_lab() as lab:
            compare_floods(report, f"Bridge: {ports} ports", guarded_bridges(lab, ports - 1, FILTERS, Bridge), brief)


def taps(report, new_lab, brief):
    for ports in (3,) if brief else (2, 1000):
        with new_lab() as lab:
            compare_floods(report, f"Taps: {ports} ports", guarded_bridges(lab, ports - 1, TAP_FILTERS, TapBridge),
                           brief)


def tcp(report, new_lab, brief):
    names = ["no filter", *(name for name in FILTERS if name.startswith("savi")), "nftables sets, bridge"]
    compare_streams(report, new_lab, "TCP through the bridge", names, Bridge, brief)
    compare_streams(report, new_lab, "TCP through a tap", TAP_FILTERS, TapBridge, brief)


def compare_streams(report, new_lab, title, names, kind, brief):
    with new_lab() as lab:
        bridges = guarded_bridges(lab, 1, names, kind, router_apart=True)
        for bridge in bridges.values():
            bridge.router.ip(f"address add {ROUTER}/7 dev router")
            bridge.far.ip(f"address add {address(0)}/32 dev g0", f"route add {ROUTER} dev g0")
            bridge.router.start("iperf3 --server --forceflush").wait_log("listening")
        samples, cpus = collections.defaultdict(list), sorted(os.sched_getaffinity(0))
        for _ in range(1 if brief else 31):
            for name, bridge in bridges.items():
                done = bridge.far.run(f"iperf3 --json -c {ROUTER} -n {16 if brief else 512}M -A {cpus[0]},{cpus[-1]}")
                samples[name].append(json.loads(done.stdout)["end"]["sum_received"]["bits_per_second"] / 1e9)
        report.compare(title, "Gbit/s", samples)

"""Measures savi beside its peers. It checks that each did its job, and asserts nothing about speed."""
import argparse
import contextlib
import os
import platform
import socket
import subprocess
import tempfile
import time

from kit.hosts import leave_the_machine, wait_for
from kit.lab import Lab

import daemon
import datapath
from cluster import cluster
from gaps import gaps
from kinds import kinds
from million import million
from ports import ports
from report import Report
from scaling import scaling
from starts import starts

PARTS = {part.__name__: part for part in (datapath.verdict, datapath.frames, datapath.taps, datapath.tcp, kinds,
                                          daemon.leases, daemon.management, daemon.footprint, million, scaling, ports,
                                          gaps, starts, cluster)}


def wait_for_old_namespaces():
    """The kernel deletes them later, in order, and with thousands of ports blocks all netlink for a minute."""
    subprocess.run(["unshare", "--net", "ip", "link", "add", "type", "veth", "peer", "name", "last", "netns",
                    str(os.getpid())], check=True)
    wait_for(lambda: all(name != "last" for _, name in socket.if_nameindex()), "the end of old namespaces", 600)


@contextlib.contextmanager
def new_lab():
    wait_for_old_namespaces()
    with tempfile.TemporaryDirectory(prefix="savi-", dir="/var/tmp") as directory:  # /tmp may be no disk
        lab = Lab(directory, "auto")
        with lab.cleanup:
            yield lab


def main():
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (default: all)")
    parser.add_argument("--brief", action="store_true", help="only show that it runs; the figures mean nothing")
    parser.add_argument("--chart", metavar="FILE", help="draw the part 'frames', as SVG or PNG")
    arguments = parser.parse_args()
    parts = arguments.parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    if arguments.chart and "frames" not in parts:
        parser.error("--chart needs the part 'frames'")

    leave_the_machine()
    print(f"Linux {platform.release()}, {os.cpu_count()} CPUs. These figures come from veth and test runs, not a NIC.")
    report, start = Report(), time.monotonic()
    for name in parts:
        PARTS[name](report, new_lab, arguments.brief)
    if arguments.chart:
        import chart
        chart.draw(report, arguments.chart)
    print(f"\nMeasured in {time.monotonic() - start:.0f} s.")


if __name__ == "__main__":
    main()

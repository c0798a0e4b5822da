"""savictl doctor, on hosts with real faults."""
import json
import os
import re

import pytest

from kit.frames import dhcp_ack, send
from kit.hosts import wait_for
from kit.lab import ROUTER4
from kit.savid import AS_THE_UNIT, BIN, Savid
from kit.snmp import Snmp

OTHER_PROGRAMS = BIN.parent / "tests/bench/reference.bpf.o"


def complaints(savid, check, options="", wrapper=""):
    command = savid.savictl(f"--json doctor --config {savid.config} {options}")
    done = savid.switch.run(f"{wrapper} {command}", check=False)
    findings = json.loads(done.stdout)
    assert done.returncode == any(row["level"] == "fault" for row in findings)
    assert check in {row["check"] for row in findings}
    return "\n".join(f"{row['level']}: {row['message']}. {row['remedy']}" for row in findings
                     if row["check"] == check and row["level"] != "ok")


def obey(savid, advice, start):
    command = re.search(f"'({start} [^']*)'", advice)[1]
    savid.switch.run(savid.savictl(command.removeprefix("savictl ")) if start == "savictl" else command)


@pytest.mark.vm
def test_a_sound_host_has_no_complaints(lab):
    lab.router(), lab.guest(1)
    savid = Savid(lab)
    assert "not running" in complaints(savid, "savid")
    assert "savi" not in lab.switch.run("bpftool net show").stdout and not savid.pin_dir.exists()
    snmp = Snmp(savid.start())
    lines = savid.ctl(f"doctor --snmpd-config {snmp.config}").stdout.splitlines()
    assert [line.split()[:2] for line in lines] == [["ok", check] for check in (
        "kernel", "privileges", "bpffs", "offloads", "hooks", "uplink", "snmp", "savid")]


def test_faults_of_the_host(lab):
    lab.guest(1)
    savid = lab.savid(daemon="")
    savid.reload(hook="xdp")
    assert "vnet1 runs XDP" in complaints(savid, "offloads")
    assert "lacks CAP_NET_RAW" in complaints(savid, "privileges", wrapper="setpriv --bounding-set=-net_raw")
    snmpd = lab.file("snmpd", ".conf", "rocommunity public\n")
    assert f"Add 'master agentx' to {snmpd}" in complaints(savid, "snmp", f"--snmpd-config {snmpd}")
    snmpd.write_text(f"includeFile {lab.file('more', '.conf', 'master agentx')}\n")
    assert f"but savid looks at {savid.agentx}" in complaints(savid, "snmp", f"--snmpd-config {snmpd}")
    savid.process.stop()
    assert "fault: the filter in" in complaints(savid, "bpffs")
    savid.pin_dir = savid.home / "pins"
    savid.write_config()
    assert "mount -t bpf" in complaints(savid, "bpffs")
    assert "the trusted port up0 is not a member" in complaints(savid, "config")
    savid.write_config("[[prot]]")
    assert "did you mean 'port'" in complaints(savid, "config")


def test_an_uplink_that_is_not_trusted(lab):
    router = lab.router()
    savid = Savid(lab, bridge='[[bridge]]\nname = "br0"\n')
    assert "no trusted port and no address" in complaints(savid, "uplink")
    lab.switch.add_address("192.0.2.2", device="br0")
    assert complaints(savid, "uplink") == ""
    lab.switch.ip(f"route add default via {ROUTER4}")
    assert lab.switch.pings(ROUTER4)
    assert f"fault: up0 is not trusted, but this host's gateway {ROUTER4} is behind it" in complaints(savid, "uplink")

    lab.switch.ip("route del default")
    savid.start()
    send(router, dhcp_ack("02:00:00:00:00:01", 1, "192.0.2.9"))
    found = wait_for(lambda: complaints(savid, "uplink"))
    assert "a host behind up0 acts as a DHCP server or router" in found and "--trust" not in found


@pytest.mark.vm
def test_other_programs_on_the_hooks(lab):
    for number in (1, 2, 3):
        lab.guest(number)
    lab.switch.run(f"bpftool prog loadall {OTHER_PROGRAMS} {lab.bpffs}/other")
    lab.switch.ip(f"link set vnet1 xdp pinned {lab.bpffs}/other/empty")
    lab.switch.run("tc -batch -", input="qdisc add dev vnet2 ingress\nqdisc add dev vnet3 clsact\n" + "".join(
        f"filter add dev vnet3 ingress prio {priority} u32 match u32 0 0\n" for priority in (1, 20)))
    savid = Savid(lab)
    before = complaints(savid, "hooks")
    found = complaints(savid.start(), "hooks").splitlines()
    assert found == before.splitlines() and found[0].startswith("fault: vnet1 runs the XDP program")
    obey(savid, found[0], "ip")
    if not lab.tcx:
        assert "vnet3 has a tc filter (u32 at priority 1)" in found[1]
        lab.switch.run("tc filter del dev vnet3 ingress prio 1")
    assert complaints(savid, "hooks") == ""


def test_what_root_may_do_and_savid_may_not(lab):
    lab.router()
    foreign = lab.file("foreign")
    foreign.mkdir(0o700)
    os.chown(foreign, 12345, 12345)
    savid = Savid(lab, '[metrics]\nlisten = "192.0.2.7:9513"', state_dir=foreign / "state")
    assert f"fault: savid may not write to {foreign}/state" in complaints(savid, "privileges")
    assert "192.0.2.7:9513 is not an address" in complaints(savid, "metrics")
    assert savid.spawn(AS_THE_UNIT).process.popen.wait(20) == 1
    os.chown(foreign, 0, 0)
    assert complaints(savid, "privileges") == ""
    assert "192.0.2.7:9513 is not an address" in savid.start(AS_THE_UNIT).warnings()

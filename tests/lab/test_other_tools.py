"""savi beside other users of its hooks: it disturbs none of them, and says when one of them defeats it."""
import re
import shutil

import pytest

from kit import tcx
from kit.frames import Traffic, data
from kit.hosts import Host, wait_for
from kit.lab import arrives
from kit.savid import AS_THE_UNIT, BIN, Savid, binding

OWN4, OTHER4 = "192.0.2.10", "192.0.2.20"
OWN = binding("vnet1", OWN4)


def other_programs(lab):
    lab.switch.run(f"bpftool prog loadall {BIN.parent}/tests/bench/reference.bpf.o {lab.bpffs}/other")
    return lab.bpffs / "other"


def is_guarded(guest, router):
    return arrives(data(guest.mac, OWN4), guest, router) and not arrives(data(guest.mac, OTHER4), guest, router)


def hooks_of(host, *devices):
    return [host.run("tc qdisc show").stdout, host.run("bpftool net show").stdout,
            host.run("nft list ruleset").stdout,
            *(tcx.programs(host, device, side) for device in devices for side in (tcx.INGRESS, tcx.EGRESS))]


@pytest.mark.vm
@pytest.mark.parametrize("running", [True, False])
def test_detach_leaves_the_host_as_it_was(lab, running):
    router, guest = lab.router(), lab.guest(1)
    if lab.tcx:
        tcx.attach(lab.switch, "vnet1", other_programs(lab) / "tc_empty")
    before = hooks_of(lab.switch, "br0", "up0", "vnet1")
    savid = lab.savid(OWN)
    assert is_guarded(guest, router) and not savid.faults()
    assert savid.ports()["vnet1"]["tc_mode"] == ("tcx" if lab.tcx else "ingress")
    if not running:
        savid.process.stop()
    savid.ctl(f"detach --pin-dir {savid.pin_dir}" if not running else "detach")
    assert hooks_of(lab.switch, "br0", "up0", "vnet1") == before


@tcx.needed
def test_filters_on_clsact_move_to_tcx_with_no_gap(lab):
    router, guest, thief = lab.router(), lab.guest(1), lab.guest(2)
    qdiscs = lab.switch.run("tc qdisc show").stdout
    savid = lab.savid(OWN)
    savid.process.stop()
    # Where a release without tcx has them.
    for port in ("up0", "vnet1", "vnet2"):
        lab.switch.run(f"tc qdisc add dev {port} clsact")
        for name, side, program in (("ingress", tcx.INGRESS, "savi_tc"), ("egress", tcx.EGRESS, "savi_to_port")):
            lab.switch.run(f"tc filter add dev {port} {name} prio 1 handle 0x5a71 bpf da "
                           f"pinned {savid.pin_dir / program}")
            tcx.detach_first(lab.switch, port, side)
    lab.switch.run("tc filter add dev vnet2 egress prio 9 u32 match u32 0 0")
    with Traffic(guest, thief, OWN4, router):
        savid.start()
    assert not re.search("clsact.*savi", lab.switch.run("bpftool net show").stdout)
    assert "u32" in lab.switch.run("tc filter show dev vnet2 egress").stdout
    for port in ("up0", "vnet2"):  # to delete the uplink's would have cost frames
        lab.switch.run(f"tc qdisc del dev {port} clsact")
    assert lab.switch.run("tc qdisc show").stdout == qdiscs and is_guarded(guest, router)


@tcx.needed
def test_a_tcx_program_that_takes_the_lead_is_a_fault_until_savid_restarts(lab):
    router, guest, thief = lab.router(), lab.guest(1), lab.guest(2)
    savid = Savid(lab, OWN).start(AS_THE_UNIT)
    tcx.attach(lab.switch, "vnet2", other_programs(lab) / "tc_empty", first=True)
    other = tcx.programs(lab.switch, "vnet2")[0]
    assert f"vnet2: the tcx program {other} runs before savi's" in wait_for(savid.faults)
    assert f"vnet2 runs the tcx program {other}" in savid.ctl("doctor", check=False).stdout
    with Traffic(guest, thief, OWN4, router):
        savid.process.stop()
        savid.start(AS_THE_UNIT)
    assert tcx.programs(lab.switch, "vnet2")[1:] == [other] and not savid.faults()


def test_an_xdp_program_of_another_tool_is_a_fault_on_a_validating_port(lab):
    lab.router(), lab.guest(1)
    savid, program = lab.savid(), other_programs(lab) / "empty"
    lab.switch.ip(f"link set up0 xdp pinned {program}", f"link set vnet1 xdpgeneric pinned {program}")
    assert wait_for(savid.faults).startswith("vnet1: the XDP program") and "up0" not in savid.faults()
    lab.switch.ip("link set vnet1 xdpgeneric off")
    wait_for(lambda: not savid.faults())


@pytest.mark.both_hooks
def test_programs_that_no_pin_names_are_still_known_with_the_units_capabilities(lab):
    router, guest = lab.router(), lab.guest(1)
    before = hooks_of(lab.switch, "br0", "up0", "vnet1")
    savid = Savid(lab).start(AS_THE_UNIT)
    savid.process.kill()
    shutil.rmtree(savid.pin_dir)
    savid.write_config(OWN)
    savid.start(AS_THE_UNIT)
    assert is_guarded(guest, router) and savid.ports()["vnet1"]["hook"] == lab.hook and not savid.faults()
    savid.ctl("detach")
    assert hooks_of(lab.switch, "br0", "up0", "vnet1") == before


@pytest.mark.vm
@pytest.mark.parametrize("hook", ["xdp"])
def test_a_bond_is_guarded_at_tc(lab):
    lab.need_link_type("bonds", "link add b0 type bond")
    router, guest = lab.router(), lab.plug(Host(lab, "guest"), "slave", "02:00:00:00:00:01", bridge=None)
    lab.switch.ip("link add vnet1 type bond mode active-backup", "link set slave down", "link set slave master vnet1",
                  "link set vnet1 master br0 up")
    wait_for(lambda: "state forwarding" in lab.switch.run("bridge link show dev vnet1").stdout, "the bond")
    assert arrives(data(guest.mac, OTHER4), guest, router)
    savid = lab.savid(OWN)
    assert is_guarded(guest, router) and savid.ports()["vnet1"]["hook"] == "tc"

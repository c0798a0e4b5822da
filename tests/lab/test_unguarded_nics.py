"""A guest's NIC of a kind that savi cannot guard is named, and never counts as guarded."""
import json
import re
import signal

import pytest
from test_monitoring import fetch

from kit.box import Box
from kit.containers import Docker, Incus, Podman
from kit.hosts import wait_for
from kit.lab import mac_of
from kit.libvirt import Libvirt, domain, nic

METRICS = "http://127.0.0.1:9513/metrics"


def add_parent(lab, kind):
    lab.need_link_type(kind, f"link add d0 type veth\nlink add m0 link d0 type {kind}")
    lab.switch.ip("link add wire0 up type veth peer name wire1", "link set wire1 up")


def unvouched(savid, options=""):
    return json.loads(savid.ctl(f"--json audit {options}", check=False).stdout)["unvouched"]


def unguarded(savid, options=""):
    return [(each["guest"], each["cause"]) for each in unvouched(savid, options) if "cannot guard" in each["cause"]]


def test_an_unguarded_nic_is_a_fault_everywhere_until_it_is_accepted(lab):
    box = Box(lab)
    savid = box.savid("[libvirt]\nenabled = true\n[metrics]\nenabled = true\n")
    # No machine of the lab has a virtual function to give to a VM.
    device = f"<interface type='hostdev'><mac address='{mac_of(1)}'/></interface>"
    box.write("/run/libvirt/qemu/web.xml", domain("web", device, f"<uuid>{'1' * 32}</uuid>"))
    cause = f"{mac_of(1)}, of type 'hostdev'"
    assert cause in wait_for(savid.faults) and "the guest web" in savid.faults()
    for words in ("status", "doctor", "audit"):
        assert cause in savid.ctl(words, check=False).stdout
    assert savid.ctl("status", check=False).returncode != 0

    def count(accepted):
        metrics = fetch(lab.switch, METRICS)
        assert 'guest="web"' in re.search("^savi_unguarded_nic_info.*", metrics, re.M)[0]
        return re.search(rf'^savi_unguarded_nics{{accepted="{accepted}"}} (\d+)', metrics, re.M)[1]

    assert count("false") == "1"
    savid.ctl("port set --guest web --accept-unguarded true")
    assert not savid.faults() and wait_for(lambda: (count("false"), count("true")) == ("0", "1"))
    savid.restart()
    assert [nic["accepted"] for nic in wait_for(lambda: savid.status()["unguarded_nics"])] == [True]
    assert "(accepted)" in savid.ctl("audit", check=False).stdout and not savid.faults()


@pytest.mark.parametrize("engine", [Docker, Podman])
def test_the_audit_names_a_container_on_macvlan(lab, engine):
    add_parent(lab, "macvlan")
    engine = engine(lab)
    if isinstance(engine, Podman):
        engine.launch()
    savid = engine.box.savid(engine.section).wait_followed(type(engine).__name__.lower())
    engine.run("network create -d macvlan -o parent=wire0 --subnet 10.5.0.0/24 lan")
    for name, network in (("plain", "bridge"), ("local", "host"), ("isolated", "none"), ("open", "lan")):
        engine.run(f"run -d --name {name} --stop-signal KILL --network {network} {engine.image} sleep 900")
    [(guest, cause)] = wait_for(lambda: unguarded(savid))
    assert guest == "open" and "'lan'" in cause and "'macvlan'" in cause
    assert "open has a NIC that savi cannot guard" in savid.ctl("audit").stdout
    savid.restart()
    assert wait_for(lambda: unguarded(savid)) == [(guest, cause)] and not unguarded(savid, "--guest plain")
    engine.run("stop open")
    wait_for(lambda: not unguarded(savid))
    engine.run("rm -f plain local isolated open")


def test_the_audit_names_an_instance_on_macvlan_also_while_its_manager_is_down(lab):
    add_parent(lab, "macvlan")
    incus = Incus(lab)
    savid = incus.box.savid(incus.section).wait_followed("incus")
    incus.run("init busybox web")
    incus.run("config device add web eth1 nic nictype=macvlan parent=wire0")
    wait_for(lambda: "web" in savid.guests())
    assert not unguarded(savid)
    incus.run("start web")
    named = [("web", "has a NIC that savi cannot guard: eth1, of type 'macvlan'")]
    assert wait_for(lambda: unguarded(savid, "--guest web")) == named
    incus.process.send_signal(signal.SIGKILL)
    wait_for(lambda: any("incus does not answer" in each["cause"] for each in unvouched(savid)))
    assert unguarded(savid) == named
    incus.launch()
    incus.run("delete --force web")
    wait_for(lambda: not unvouched(savid))


def test_the_audit_names_the_nics_of_a_vm_that_have_no_tap_as_far_as_they_fit(lab):
    libvirt = Libvirt(lab)
    savid = libvirt.box.savid(libvirt.section).wait_followed("libvirt")
    tunnel = f"<interface type='server'><source address='127.0.0.1' port='5558'/><mac address='{mac_of(2)}'/>"
    nics = nic(mac_of(1)) + "".join(f"{start}<model type='virtio'/><rom enabled='no'/></interface>"
                                    for start in (tunnel, "<interface type='user'>"))
    libvirt.load("create", domain("web", nics), "--paused")
    [(guest, cause)] = wait_for(lambda: unguarded(savid))
    assert guest == "web" and cause.endswith(f"{mac_of(2)}, of type 'server'")

    many = "".join(f"<interface type='hostdev'><mac address='02:00:00:00:{n // 256:02x}:{n % 256:02x}'/></interface>"
                   for n in range(256, 756))
    libvirt.box.write("/run/libvirt/qemu/wide.xml", domain("wide", many, f"<uuid>{'1' * 32}</uuid>"))
    *named, (_, rest) = wait_for(lambda: len(unguarded(savid)) > 1 and unguarded(savid))
    assert len(named) + int(rest.split()[0]) == 501 and savid.status()["managers"]["libvirt"] == "followed"
    libvirt.virsh("destroy web")

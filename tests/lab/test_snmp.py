"""The MIB modules, through a real snmpd."""
import signal
import subprocess
import time

import pytest
from scapy.layers.inet6 import ICMPv6ND_RA

from kit.frames import data, dhcp_ack, ether, grant, ip, send
from kit.hosts import holds_for, wait_for
from kit.lab import arrives
from kit.release import Scene
from kit.savid import ROOT, binding
from kit.snmp import PUBLISHED, V3, Snmp, address_index, snmptrapd

ADDRESS = "192.0.2.50"


@pytest.mark.parametrize("base", [ROOT / "mibs/fallback", PUBLISHED], ids=["fallback", "published"])
def test_the_modules_pass_smilint(base):
    if not base.exists():
        pytest.skip("the published IETF modules are not beside the project")
    for module in (ROOT / "mibs").glob("*-MIB"):
        # The root under ip comes with the draft. Above level 4, smilint objects to the standards' own choices.
        done = subprocess.run(["smilint", "-c", "/dev/null", "-l", "4", "-i", "module-identity-registration", module],
                              capture_output=True, text=True,
                              env={"SMIPATH": f"{base}:{ROOT}/mibs:/usr/share/snmp/mibs"})
        assert (done.returncode, done.stdout + done.stderr) == (0, "")


@pytest.mark.skipif(not PUBLISHED.exists(), reason="the published IETF modules are not beside the project")
@pytest.mark.parametrize("module, root, objects", [("MAP-E-MIB", "mapMIB", 12), ("FORCES-MIB", "forcesMib", 8),
                                                   ("UDPLITE-MIB", "udpliteMIB", 11)])
def test_a_walk_has_the_types_of_the_published_module(lab, module, root, objects):
    scene = Scene(lab)
    if module == "UDPLITE-MIB":
        scene.need_endpoint()
    scene.fill()
    Snmp(scene.savid).assert_types(module, root, objects, f"-M {PUBLISHED} -m {module}")


def test_a_walk_shows_every_table_with_names_and_right_types(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(binding("vnet1", "2001:db8::5", guest.mac) + binding("vnet1", "2001:db8:100::/56"))
    snmp = Snmp(savid)
    grant(guest, router, ADDRESS)
    savid.wait_bound(ADDRESS, "vnet1")
    spoofed = data(guest.mac, "192.0.2.9")
    assert not arrives(spoofed, guest, router)

    port, uplink = lab.switch.ifindex("vnet1"), lab.switch.ifindex("up0")
    four, six = f"{port}.{address_index(ADDRESS)}", f"{port}.{address_index('2001:db8::5')}"
    walked = {**snmp.walk("saviMIB"), **snmp.walk("saviLinuxMIB")}
    expected = {
        "saviObjectsSystemMethodName.2.2": "slaac", "saviObjectsSystemMethodEnable.2.4": "disable",
        "saviObjectsSystemMethodPreference.1.1": "1", "saviObjectsSystemMethodPreference.1.3": "2",
        f"saviObjectsPortValidatingAttr.1.{port}": "enable", f"saviObjectsPortTrustAttr.2.{uplink}": "enable",
        f"saviObjectsPortValidatingAttr.2.{uplink}": "disable", f"saviObjectsPortFilteringNum.2.{port}": "256",
        f"saviObjectsBindingMacAddr.1.3.{four}": "2:0:0:0:0:1", f"saviObjectsBindingRowStatus.1.3.{four}": "active",
        f"saviObjectsBindingLifetime.2.1.{six}": "2147483647", f"saviObjectsFilteringMacAddr.1.{four}": "2:0:0:0:0:1",
        f"saviObjectsFilteringMacAddr.2.{six}": "2:0:0:0:0:1", f"saviObjectsCountFilterPkts.1.{port}": "1",
        f"saviObjectsCountFilterOctets.1.{port}": str(len(spoofed)), f"saviObjectsCountFilterPkts.2.{port}": "0",
        f"saviLinuxDropPkts.{port}.1.1": "1", f"saviLinuxDropPkts.{port}.1.2": None, "saviLinuxLostRingFull.0": "0",
        f"saviLinuxPrefixState.2.1.{port}.{address_index('2001:db8:100::')}.56": "bound",
    }
    assert {key: walked.get(key) for key in expected} == expected
    assert 360000 < int(walked[f"saviObjectsBindingLifetime.1.3.{four}"]) <= 372000
    assert list(snmp.walk("saviMIB", "snmpbulkwalk")) == list(snmp.walk("saviMIB"))
    for module in ("saviMIB", "saviLinuxMIB"):
        typed = snmp.tool("snmpwalk", module, options="")
        assert "Wrong Type" not in typed.stdout and "Cannot find module" not in typed.stderr
    assert "No Such Instance" in snmp.get("saviObjectsPortTrustAttr.1.999")


@pytest.mark.both_hooks
def test_manual_rows_change_the_datapath(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid()
    snmp = Snmp(savid)
    index = f"1.1.{lab.switch.ifindex('vnet1')}.{address_index(ADDRESS)}"
    status, mac = f"saviObjectsBindingRowStatus.{index}", f"saviObjectsBindingMacAddr.{index} x 020000000001"

    def after(words):
        assert snmp.set(words, security=V3) is None
        return snmp.get(status), arrives(data(guest.mac, ADDRESS), guest, router)

    assert after(f"{status} i 5") == ("notReady", False)
    assert after(mac) == ("notInService", False)
    savid.restart()
    wait_for(lambda: snmp.get(status) == "notInService")
    assert after(f"{status} i 1") == ("active", True)
    assert after(f"saviObjectsBindingMacAddr.{index} x 020000000002") == ("active", False)
    assert after(mac) == ("active", True)
    assert after(f"{status} i 2") == ("notInService", False)
    assert after(f"saviObjectsBindingState.{index} i 3") == ("active", True)
    assert after(f"saviObjectsBindingCreationtime.{index} x 07EA010203040506") == ("active", True)
    assert savid.rows(ADDRESS)[0]["created"] == "2026-01-02T03:04:05Z"
    assert after(f"{status} i 6")[1] is False
    assert after(f"{status} i 4 {mac}") == ("active", True)
    assert savid.rows(ADDRESS)[0]["lifetime"] is None
    assert snmp.set(f"saviObjectsBindingLifetime.{index} i 50") is None
    savid.wait_unbound(ADDRESS)
    assert not arrives(data(guest.mac, ADDRESS), guest, router)


@pytest.mark.both_hooks
def test_port_attributes_and_methods_change_the_datapath(lab):
    router, guest, other = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid()
    snmp = Snmp(savid)
    port = lab.switch.ifindex("vnet1")

    def set_port(**values):
        assert snmp.set(" ".join(f"saviObjectsPort{name}.1.{port} {value}" for name, value in values.items())) is None

    def passing():
        return [arrives(frame, guest, router) for frame in (
            data(guest.mac, "192.0.2.9"), dhcp_ack(other.mac, 1, "192.0.2.8", mac=guest.mac),
            data(guest.mac, "2001:db8::9"))]

    def binds(address, xid):
        grant(guest, router, address, xid=xid)
        return not holds_for(lambda: not savid.owners(address), 0.5)

    assert passing() == [False, False, False]
    set_port(ValidatingAttr="i 2")
    assert passing() == [True, False, False]
    set_port(ValidatingAttr="i 1", DhcpTrustAttr="i 1")
    assert passing() == [False, True, False]
    set_port(TrustAttr="i 1", ValidatingAttr="i 2", DhcpSnoopingAttr="i 2", DhcpTrustAttr="i 2")
    assert passing() == [True, True, False]
    set_port(TrustAttr="i 2", ValidatingAttr="i 1", DataSnoopingAttr="i 1")
    assert savid.ports()["vnet1"]["ipv4"]["data_snooping"] and not binds("192.0.2.51", 1)
    set_port(DhcpSnoopingAttr="i 1", FilteringNum="u 1")
    assert binds("192.0.2.52", 2) and not binds("192.0.2.53", 3)

    assert snmp.set("saviObjectsSystemMethodPreference.1.1 i 3") is None
    savid.ctl(f"binding add 192.0.2.52 --port vnet2 --mac {other.mac}")
    assert not arrives(data(other.mac, "192.0.2.52"), other, router)
    assert snmp.set("saviObjectsSystemMethodPreference.1.3 i 4") is None
    assert arrives(data(other.mac, "192.0.2.52"), other, router)
    assert not arrives(data(guest.mac, "192.0.2.52"), guest, router)
    assert binds("192.0.2.54", 4)
    assert snmp.set("saviObjectsSystemMethodEnable.1.3 i 2 saviObjectsSystemMethodEnable.2.2 i 2") is None
    assert not arrives(data(guest.mac, "192.0.2.54"), guest, router)
    assert arrives(data(guest.mac, "fe80::99"), guest, router)


def test_a_set_is_all_or_nothing(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(binding("vnet1", "192.0.2.10"))
    # This object of snmpd itself fails late, after savid has committed its part.
    snmp = Snmp(savid, f"pass .1.3.6.1.4.1.8072.9999.1 /bin/sh {lab.file('refuse', text='echo inconsistent-value')}")
    grant(guest, router, ADDRESS)
    savid.wait_bound(ADDRESS, "vnet1")
    port = lab.switch.ifindex("vnet1")
    before = savid.ports()
    good = f"saviObjectsSystemMethodEnable.1.3 i 2 saviObjectsPortFilteringNum.1.{port} u 7"
    for bad, error in [
        (f"saviObjectsPortTrustAttr.1.{port} i 1", "inconsistentValue"),
        (f"saviObjectsPortTrustAttr.1.{port} i 3", "wrongValue"),
        (f"saviObjectsPortTrustAttr.1.{port} s on", "wrongType"),
        ("saviObjectsPortTrustAttr.1.999 i 2", "noCreation"),
        ("saviObjectsSystemMethodName.1.1 s x", "notWritable"),
        ("saviLinuxLostRingFull.0 i 0", "notWritable"),
        (f"saviObjectsBindingRowStatus.1.3.{port}.{address_index(ADDRESS)} i 6", "notWritable"),
        (f"saviObjectsBindingRowStatus.1.3.{port}.{address_index('192.0.2.9')} i 4", "noCreation"),
        (f"saviObjectsBindingRowStatus.1.1.{port}.{address_index('192.0.2.10')} i 6", "inconsistentValue"),
        (f"saviObjectsBindingMacAddr.1.1.{port}.{address_index('192.0.2.9')} x 0200", "wrongLength"),
        (".1.3.6.1.4.1.8072.9999.1.0 i 1", "inconsistentValue"),
    ]:
        assert snmp.set(f"{good} {bad}") == error, bad
        assert bad.startswith(".") or f"::{bad.split('.')[0]}" in snmp.failure
        assert savid.ports() == before and savid.owners(ADDRESS) == ["vnet1"]
    assert snmp.set(good) is None and not savid.owners(ADDRESS)


def test_notifications_reach_snmptrapd_at_a_bounded_rate(lab):
    router, guest = lab.router(), lab.guest(1)
    trapd, sink = snmptrapd(lab.switch)
    savid = lab.savid('[[port]]\nname = "vnet1"\nmax_bindings = 0')
    Snmp(savid, sink)
    offences = [data(guest.mac, "192.0.2.9"), dhcp_ack(guest.mac, 1, ADDRESS, mac=guest.mac),
                ether(guest.mac) / ip("fe80::66") / ICMPv6ND_RA()]
    names = ["saviLinuxSpoofing", "saviLinuxRogueServer", "saviLinuxRogueRouter", "saviLinuxPortFull"]
    for frame in offences:  # all within a second
        send(guest, *[bytes(frame)] * 200)
    grant(guest, router, ADDRESS)
    trapd.wait_log(names[3])
    assert [trapd.log().count(name) for name in names] == [1] * 4
    (line,) = [line for line in trapd.log().splitlines() if names[0] in line]
    assert "STRING: vnet1" in line and "C0 00 02 09" in line and "2:0:0:0:0:1" in line


def test_learning_does_not_wait_for_snmpd(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid('[[port]]\nname = "vnet1"\nmax_bindings = 256')

    def learns(number):
        grant(guest, router, f"192.0.2.{number}", xid=number)
        send(guest, data(guest.mac, "192.0.2.9"))  # a notification
        return savid.wait_bound(f"192.0.2.{number}", "vnet1")

    assert savid.json("status")["snmp"] == "waiting" and learns(50)
    snmp = Snmp(savid)
    assert savid.json("status")["snmp"] == "connected"
    snmp.process.send_signal(signal.SIGSTOP)
    number = 51
    while savid.json("status")["snmp"] == "connected" and number < 200:
        learns(number)
        number += 1
        time.sleep(0.3)
    assert savid.json("status")["snmp"] == "stuck" and learns(number)
    assert savid.process.stop() == 0

    savid.start()
    snmp.process.kill()
    snmp.start()
    assert len(snmp.walk("saviObjectsFilteringTable")) == number - 49

"""What a monitoring system reads: snmptable, snmp_exporter, Zabbix and bpftool."""
import json
import re
import shutil
import time
import urllib.request

import pytest

from kit import manual, tcx
from kit.frames import data, grant, send
from kit.hosts import wait_for
from kit.lab import arrives
from kit.savid import ROOT, binding
from kit.snmp import Snmp
from kit.zabbix import Zabbix
from test_map_e import relay_on

SHIPPED = ROOT / "packaging/monitoring"
PUBLIC = "rocommunity public 127.0.0.1"


def host_of_the_manual(lab, extra=""):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(extra + binding("vnet1", "2001:db8:100::/56", guest.mac))
    savid.ctl(f"guest set 7 --name web --port vnet1 --mac {guest.mac}")
    grant(guest, router, "192.0.2.50")
    savid.wait_bound("192.0.2.50", "vnet1")
    assert not arrives(data(guest.mac, "192.0.2.9"), guest, router)
    return savid


def fetch(host, url):
    with host.entered():
        try:
            return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30).read().decode()
        except OSError:
            return ""


def test_snmptable_prints_what_the_manual_shows(lab):
    lab.guest(2)
    snmp = Snmp(host_of_the_manual(lab, binding("vnet2", "2001:db8::5", extra="vlan = 10")))
    (shown,) = [block for block in manual.blocks("", [ROOT / "docs/snmp.md"]) if "snmptable" in block]
    printed = snmp.tool("snmptable", "saviLinuxBoundTable", options="-Cb").stdout
    assert re.sub(r" 3\d{5}\b", "", printed).split() == re.sub(r" 3\d{5}\b", "", shown.split("\n", 2)[2]).split()
    listed = snmp.tool("snmpwalk", ".1.3.6.1.2.1.1.9.1.3").stdout
    assert re.findall(r"([\w-]+), served by savid", listed) == [
        "SAVI-MIB", "SAVI-LINUX-MIB", "MAP-E-MIB", "UDPLITE-MIB", "FORCES-MIB"]


def test_the_health_is_that_of_status_and_a_quiet_port_has_no_drop_rows(lab):
    lost = lab.guest(2)
    savid = host_of_the_manual(lab, '[[port]]\nname = "vnet1"\nmax_bindings = 4\n')
    snmp = Snmp(savid)
    port, other = lab.switch.ifindex("vnet1"), lab.switch.ifindex("vnet2")
    assert set(snmp.walk("saviLinuxDropPkts")) == {f"saviLinuxDropPkts.{port}.1.1"}
    savid.ctl("port set vnet1 --mode monitor")
    wait_for(lambda: send(lost, data(lost.mac, "192.0.2.99")) or time.sleep(0.3) or "cut off" in savid.warnings(),
             "the warning", 30)
    walked, status = snmp.walk("saviLinuxMIB"), savid.status()
    expected = {"Version.0": status["version"], "Faults.0": "0", "Warnings.0": "1", "Mode.0": "enforce",
                "Database.0": "ok", "Cluster.0": "none", "Ports.0": "3", "MonitoredPorts.0": "1", "CutOffPorts.0": "1",
                f"PortCutOff.{other}": "true", f"PortCutOff.{port}": "false", f"PortName.{port}": "vnet1",
                f"PortBindingUse.{port}": "25 percent", f"PortRefusedPkts.{port}": "1", "LimitName.1": "bindings",
                "LimitUsed.1": str(status["tables"]["bindings"]["used"]), "LimitMax.1": str(status["capacity"])}
    assert {key: walked.get("saviLinux" + key) for key in expected} == expected
    assert re.sub(r"\d+ s", "", walked["saviLinuxProblemText.2.1"]) == re.sub(r"\d+ s", "", status["warnings"][0])


def test_the_exporters_modules_are_its_generators_and_a_scrape_names_ports_and_guests(lab):
    Snmp(host_of_the_manual(lab), PUBLIC)
    version = lab.switch.run("prometheus-snmp-exporter --version")
    is_old = "version 0.21" in version.stdout + version.stderr
    shipped, made = SHIPPED / ("snmp-0.21.yml" if is_old else "snmp.yml"), lab.file("made", ".yml")
    mibs = [ROOT / "mibs", ROOT / "mibs/fallback", "/usr/share/snmp/mibs"]
    options = [] if is_old else ["--no-fail-on-parse-errors", *(f"--mibs-dir={folder}" for folder in mibs)]
    generated = lab.switch.run(["prometheus-snmp-generator", *options, "generate", "-o", made], cwd=SHIPPED,
                               env={"MIBDIRS": ":".join(map(str, mibs))})
    assert made.read_text() == shipped.read_text() and "Can't" not in generated.stderr
    auths = lab.file("auths", ".yml", "auths: {public_v2: {community: public, version: 2}}")
    lab.switch.start(["prometheus-snmp-exporter", "--web.listen-address=127.0.0.1:9116", f"--config.file={shipped}",
                      *([] if is_old else [f"--config.file={auths}"])])

    def scrape(module):
        text = wait_for(lambda: fetch(lab.switch, f"http://127.0.0.1:9116/snmp?target=127.0.0.1&module={module}"))
        return [(name, dict(re.findall(r'(\w+)="([^"]*)"', labels)), float(value))
                for name, labels, value in re.findall(r"^saviLinux(\w+)(\S*) (\S+)$", text, re.MULTILINE)]

    def values(samples, wanted, **labels):
        return [value for name, has, value in samples
                if name == wanted and all(has["saviLinux" + key] == text for key, text in labels.items())]

    samples = scrape("savi")
    assert values(samples, "DropPkts", PortName="vnet1", PortGuestName="web", DropReason="unboundSource") == [1]
    assert values(samples, "Faults") == [0] and values(samples, "LimitUsed", LimitName="bindings") == [2]
    samples = scrape("savi_bindings")
    assert values(samples, "BoundLifetime", BoundAddress="2001:db8:100::/56", BoundPort="vnet1") == [2 ** 31 - 1]
    assert values(samples, "BoundLifetime", BoundAddress="192.0.2.50", BoundGuest="web", BoundMethod="dhcp")


@pytest.mark.zabbix
@pytest.mark.skipif(not shutil.which("zabbix_server"),
                    reason="Zabbix is not installed; 'scripts/test zabbix' covers it")
def test_zabbix_takes_the_template_and_raises_a_problem_for_a_port_that_is_cut_off(lab):
    lost = lab.guest(2)
    Snmp(host_of_the_manual(lab), PUBLIC)
    zabbix = Zabbix(lab)
    template = (SHIPPED / "zabbix.yaml").read_text()
    host = zabbix.watch_by_snmp(template, "savi by SNMP")

    def items():
        send(lost, data(lost.mac, "192.0.2.99"))
        found = zabbix.poll(host)
        assert not [(item["name"], item["error"]) for item in found if item["error"]]
        return len(found) > 20 and all(item["lastclock"] != "0" for item in found) and {
            item["name"]: item["lastvalue"] for item in found}

    found = wait_for(items, "a value of each item", 240)
    assert (found["savi: Faults"], found["savi: Entries in bindings"], found["savi: vnet1 web: Cut off"]) == ("0", "2",
                                                                                                              "2")

    def problems():
        items()
        return [problem["name"] for problem in zabbix.call("problem.get", hostids=host)]

    assert wait_for(problems, "the problem", 120) == ["savi: vnet2  is cut off"]
    triggers = zabbix.call("trigger.get", hostids=host)
    assert not [trigger["error"] for trigger in triggers if trigger["error"]
                and "not enough data" not in trigger["error"]]


@pytest.mark.parametrize("by_tcx", [False, True], ids=["clsact", "tcx"])
def test_each_recipe_for_bpftool_prints_what_the_manual_shows(lab, by_tcx):
    if by_tcx and not tcx.AVAILABLE:
        pytest.skip("this kernel has no tcx")
    lab.tcx = by_tcx
    lab.link("edge")
    savid = host_of_the_manual(lab, relay_on("wan0") + binding("vnet1", "2001:db8::5"))
    setup, *recipes = manual.blocks("sh", [ROOT / "docs/bpftool.md"])
    knows_tcx = [*map(int, json.loads(lab.switch.run("bpftool -j version").stdout)["version"].split(".")[:2])] >= [7, 3]
    assert len(recipes) > 5
    for recipe in recipes:
        script = setup.replace("/sys/fs/bpf/savi", str(savid.pin_dir)) + recipe
        shown = re.findall("^# (.*)", recipe, re.MULTILINE)
        if by_tcx and not knows_tcx and "net show" in recipe:
            shown = []
        assert lab.switch.run(["sh", "-c", script]).stdout.splitlines() == shown, recipe
    assert ("savi_tc" in lab.switch.run("tc filter show dev vnet1 ingress").stdout) != by_tcx

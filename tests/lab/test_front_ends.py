"""The metrics and the subagent tell their true state with the unit's capabilities, and recover by themselves."""
import gzip
import json
import os
import socket
import urllib.error
import urllib.request

import pytest

from kit.hosts import wait_for
from kit.savid import AS_THE_UNIT, Savid
from kit.snmp import Snmp


def get(lab, url, **headers):
    with lab.switch.entered():
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return opener.open(urllib.request.Request(url, headers=headers), timeout=20).read()


def test_the_metrics_are_served_on_both_ip_versions(lab):
    Savid(lab, '[metrics]\nlisten = "[::]:9513"').start(AS_THE_UNIT)
    assert b"savi_faults 0" in get(lab, "http://[::1]:9513/metrics")
    packed = get(lab, "http://127.0.0.1:9513/metrics", **{"Accept-Encoding": "gzip"})
    assert b"exposer_scrapes_total 1" in gzip.decompress(packed)
    with pytest.raises(urllib.error.HTTPError, match="404"):
        get(lab, "http://[::1]:9513/other")


@pytest.mark.parametrize("address", ["2001:db8::9", "198.51.100.9"])
def test_the_metrics_wait_for_their_address(lab, address):
    endpoint = f"[{address}]:9513" if ":" in address else f"{address}:9513"
    savid = Savid(lab, f'[metrics]\nlisten = "{endpoint}"').start(AS_THE_UNIT)
    assert f"{endpoint} is not an address of this host" in savid.warnings()
    lab.switch.ip(f"address add {address} dev lo")
    wait_for(lambda: "metrics" not in savid.warnings())
    assert b"savi_faults 0" in get(lab, f"http://{endpoint}/metrics")


def test_clients_that_stall_or_flood_do_not_stop_a_scrape(lab):
    lab.savid("[metrics]\nenabled = true")
    for _ in range(300):
        client = lab.switch.socket()
        client.bind(("127.0.0.2", 0))
        client.connect(("127.0.0.1", 9513))
    flood = lab.switch.socket()
    flood.connect(("127.0.0.1", 9513))
    flood.sendall(b"GET /metrics HTTP/1.1\r\n" + b"X: y\r\n" * 10000)
    assert b" 431 " in flood.recv(100, socket.MSG_WAITALL)
    assert b"savi_faults 0" in get(lab, "http://127.0.0.1:9513/metrics")


def test_a_refused_registration_is_reported_and_tried_again(lab):
    lab.guest(1)
    first = lab.savid()
    snmp = Snmp(first)
    second = Savid(lab, bridge="")
    second.agentx = first.agentx
    second.write_config("[metrics]\nenabled = true")
    second.start(AS_THE_UNIT)
    wait_for(lambda: second.status()["snmp"] == "refused")
    assert "refuses to register SAVI-MIB, SAVI-LINUX-MIB" in second.warnings()
    assert b"savi_snmp_connected 0" in get(lab, "http://127.0.0.1:9513/metrics")
    assert "refuses to register" in second.ctl(f"doctor --snmpd-config {snmp.config}", check=False).stdout
    assert first.status()["snmp"] == "connected" and snmp.walk("saviObjectsPortTrustAttr")

    first.process.stop()
    wait_for(lambda: second.status()["snmp"] == "connected", "the registration", 30)
    assert snmp.get("saviObjectsSystemMethodName.1.1") == "manual" and "SNMP" not in second.warnings()


def test_a_socket_that_only_full_root_may_use_is_reported(lab):
    savid = Savid(lab).start(AS_THE_UNIT)
    snmp = Snmp(savid)
    savid.process.stop()
    os.chown(savid.agentx, 12345, 12345)
    os.chmod(savid.agentx, 0o600)
    savid.start(AS_THE_UNIT)
    wait_for(lambda: f"savid may not use {savid.agentx}" in savid.warnings())
    findings = json.loads(savid.ctl(f"--json doctor --snmpd-config {snmp.config}", check=False).stdout)
    assert [row["level"] for row in findings if row["check"] == "snmp"] == ["warning"]
    os.chown(savid.agentx, 0, 0)
    wait_for(lambda: savid.status()["snmp"] == "connected" and "may not use" not in savid.warnings())

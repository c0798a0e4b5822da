"""The operator's questions: drops, history, top and the metrics."""
import calendar
import json
import os
import pty
import re
import select
import subprocess
import termios
import time
import urllib.request

import pytest
from scapy.layers.l2 import ARP, Dot1Q

from kit.frames import data, dhcp_ack, dhcp_client, ether, grant, send
from kit.hosts import wait_for
from kit.lab import arrives
from kit.savid import ROOT, Savid


def seconds_of(text):
    return calendar.timegm(time.strptime(text, "%Y-%m-%dT%H:%M:%SZ"))


@pytest.mark.both_hooks
def test_drops_are_explained_and_captured(lab):
    router, thief, owner = lab.router(), lab.guest(1), lab.guest(3)
    savid = lab.savid()
    grant(owner, router, "192.0.2.50")
    savid.wait_bound("192.0.2.50", "vnet3")
    assert "No frame" in savid.ctl("drops").stdout
    live = lab.file("live", ".pcapng")
    follower = lab.switch.start(savid.savictl(f"drops --follow --port vnet1 --pcap {live}"))
    follower.wait_log("WHY")

    tags = ether(thief.mac) / Dot1Q(vlan=1) / Dot1Q(vlan=2) / Dot1Q(vlan=3) / Dot1Q(vlan=4) / data("", "192.0.2.9")[1]
    frames = [data(thief.mac, "192.0.2.50", bytes(1000)), ether(thief.mac) / ARP(hwsrc=thief.mac, psrc="192.0.2.51"),
              dhcp_ack(owner.mac, 1, "192.0.2.7", mac=thief.mac, source="192.0.2.66"), tags]
    whys = ["192.0.2.50 is bound to vnet3 by DHCP", "192.0.2.51 is not bound", "192.0.2.66 acts as a DHCP server",
            "too many tags"]
    send(owner, data(owner.mac, "192.0.2.52"))
    assert not any(arrives(frame, thief, router) for frame in frames)
    follower.wait_log(whys[-1])
    assert all(why in follower.log() for why in whys) and "192.0.2.52" not in follower.log()
    rows = savid.json("drops --port vnet1")
    assert [row["explanation"].startswith(why) for row, why in zip(rows, whys)] == [True] * 4
    assert bytes.fromhex(rows[0]["frame"]) == bytes(frames[0])[:384] and rows[0]["mac"] == thief.mac

    follower.kill()
    fields = "-T fields -e frame.interface_name -e frame.len -e frame.comment -e _ws.malformed -e frame.time_epoch"
    decoded = [line.split("\t") for line in lab.switch.run(f"tshark -r {live} {fields}").stdout.splitlines()]
    assert decoded[0][:4] == ["vnet1", "1042", "unbound_source: " + whys[0], ""] and len(decoded) == 4
    assert abs(float(decoded[0][4]) - time.time()) < 120 and live.stat().st_mode & 0o777 == 0o600
    piped = lab.switch.run(["sh", "-c", savid.savictl("drops --pcap -") + " | tshark -r - " + fields]).stdout
    assert {line.split("\t")[0] for line in piped.splitlines()} == {"vnet1", "vnet3"}
    assert "cannot write /dev/full" in savid.ctl("drops --pcap /dev/full", check=False).stderr

    savid.ctl("port set vnet3 --mode monitor")
    assert "mode enforce (but monitor on 1 of the ports)" in savid.ctl("status").stdout
    assert arrives(data(owner.mac, "192.0.2.53"), owner, router)
    wait_for(lambda: "(passed: monitor mode)" in savid.ctl("drops --port vnet3").stdout)


def test_a_flood_is_counted_whole_but_only_sampled(lab):
    guest = lab.guest(1)
    savid = lab.savid()
    start = time.monotonic()
    send(guest, *[bytes(data(guest.mac, "192.0.2.9"))] * 20000)
    wait_for(lambda: savid.drops("vnet1") == 20000)
    assert 10 <= savid.json("drops")[-1]["serial"] <= 12 + 10 * (time.monotonic() - start)


def test_the_history_tells_who_had_an_address(lab):
    router, first, second = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid()
    grant(first, router, "192.0.2.50")
    savid.wait_bound("192.0.2.50", "vnet1")
    savid.ctl(f"binding add 2001:db8:100::/56 --port vnet1 --mac {first.mac}")
    grant(first, router, "192.0.2.50", xid=2)
    send(first, dhcp_client(first.mac, 3, "release", "192.0.2.50", ciaddr="192.0.2.50"))
    savid.wait_unbound("192.0.2.50")
    time.sleep(2.1)
    grant(second, router, "192.0.2.50", xid=4)
    savid.wait_bound("192.0.2.50", "vnet2")
    savid.process.kill()
    savid.start()

    def owners(words):
        return [(row["port"], row["until"] is None) for row in savid.json("history " + words)]

    assert owners("192.0.2.50") == [("vnet1", False), ("vnet2", True)]
    earlier = savid.json("history 192.0.2.50")[0]
    assert (earlier["mac"], earlier["method"]) == (first.mac, "dhcp")
    assert owners(f"192.0.2.50 --at {earlier['since']}") == [("vnet1", False)]
    assert owners(f"192.0.2.50 --at @{seconds_of(earlier['until']) + 1}") == []
    assert owners("192.0.2.50 --at now") == [("vnet2", True)]
    assert owners("2001:db8:100:7::9") == [("vnet1", True)]
    assert owners("0200.0000.0001") == owners("--port vnet1") == [("vnet1", False), ("vnet1", True)]
    assert "no such binding from" in savid.ctl("history 192.0.2.50 --at 'last tuesday'").stdout
    assert "earlier ones" in savid.ctl("history --limit 1").stderr
    for words, cause in (("vnet1", "give --port"), ("--at 01/02/2026", "is not a time")):
        assert cause in savid.ctl("history " + words, check=False).stderr

    lab.switch.ip("link del vnet1")
    wait_for(lambda: owners("2001:db8:100:7::9") == [("vnet1", False)])
    savid.reload("[history]\nmax_entries = 1")
    assert owners("") == [("vnet1", False), ("vnet2", True)]
    savid.reload("[history]\nenabled = false")
    assert "the history is off" in savid.ctl("history", check=False).stderr


def test_a_broken_history_costs_nothing_else(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = Savid(lab)
    (savid.state_dir / "history.db").mkdir(parents=True)
    savid.start().process.wait_log("the history is not written")
    grant(guest, router, "192.0.2.50")
    savid.wait_bound("192.0.2.50", "vnet1")
    savid.ctl("binding del 192.0.2.50 --port vnet1")
    assert "history.db" in savid.ctl("history", check=False).stderr and savid.json("status")["store"] == "ok"
    (savid.state_dir / "history.db").rmdir()
    assert [row["address"] for row in savid.json("history")] == ["192.0.2.50"]
    wait_for(lambda: not any("history" in warning for warning in savid.json("status")["warnings"]))


def test_top_shows_rates_and_gives_the_terminal_back(lab):
    lab.guest(1)
    guest = lab.guest(2)
    savid = lab.savid()
    savid.ctl("binding add 192.0.2.9 --port vnet1")
    top = lab.switch.start(savid.savictl("--json top --interval 0.2"))
    top.wait_log("\n")
    send(guest, *[data(guest.mac, "192.0.2.9")] * 50)

    def views():
        return [json.loads(line)["ports"] for line in top.log().split("\n")[:-1]]

    wait_for(lambda: views()[-1][0]["dropped"] == 50 and views()[-1][0]["drop_rate"] == 0)
    busiest = max(views(), key=lambda ports: ports[0]["drop_rate"])
    assert (busiest[0]["port"], busiest[0]["reason"], busiest[1]["ipv4_bindings"]) == ("vnet2", "unbound_source", 1)
    assert busiest[0]["drop_rate"] > 0
    assert savid.ctl("top --count 2 --interval 0.1").stdout.count("DROPS/S") == 2

    ours, theirs = pty.openpty()
    before, screen = termios.tcgetattr(theirs), bytearray()
    viewer = subprocess.Popen(savid.savictl("top").split(), stdin=theirs, stdout=theirs, env={"TERM": "xterm"})
    lab.cleanup.callback(viewer.kill)

    def shows(text):
        while select.select([ours], [], [], 0)[0]:
            screen.extend(os.read(ours, 65536))
        return text in screen

    wait_for(lambda: shows(b"192.0.2.9 is bound to vnet1 by hand"))
    os.write(ours, b"q")
    wait_for(lambda: shows(b"\x1b[?1049l"))
    assert viewer.wait(20) == 0 and termios.tcgetattr(theirs) == before
    os.close(ours), os.close(theirs)


def test_metrics_are_opt_in_on_loopback_and_pass_promtool(lab):
    guest = lab.guest(1)
    lab.switch.run(["ip", "link", "add", 'a"\\\x1b', "master", "br0", "type", "veth"])
    savid = lab.savid()
    assert lab.switch.run("ss -Hltn").stdout == ""
    savid.write_config("[metrics]\nenabled = true")
    assert "only with a restart" in savid.ctl("reload", check=False).stderr
    savid.restart()
    assert lab.switch.run("ss -Hltn").stdout.split()[3::5] == ["127.0.0.1:9513"]
    savid.ctl(f"guest set web --port vnet1 --mac {guest.mac}")
    savid.ctl("binding add 192.0.2.10 --port vnet1")
    send(guest, *[data(guest.mac, "192.0.2.9")] * 3)
    wait_for(lambda: savid.drops("vnet1") == 3)

    with lab.switch.entered():
        text = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            "http://127.0.0.1:9513/metrics", timeout=20).read().decode()
    lab.switch.run("promtool check metrics", input=text)
    for line in ('savi_dropped_packets_total{port="vnet1",family="ipv4",reason="unbound_source"} 3', "savi_faults 0",
                 'savi_port_bindings{port="vnet1",family="ipv4"} 1', r'savi_port_info{port="a\"\\\\x1b",'):
        assert line in text
    names = {line.split()[2] for line in text.splitlines() if line.startswith("# TYPE savi_")}
    page, rules = (ROOT / "docs/metrics.md").read_text(), (ROOT / "packaging/alerts.yml").read_text()
    assert not [name for name in names if f"`{name}`" not in page]
    # No port is cut off here, and the cluster has a test of its own. A name with colons is a recording rule's.
    assert set(re.findall(r"(?<!:)savi_(?!cluster)\w+", rules)) <= names | {"savi_port_cut_off"}

    second = Savid(lab, "[metrics]\nenabled = true", bridge="").start()
    assert "127.0.0.1:9513 is in use" in second.ctl("status").stdout
    savid.process.stop()
    second.process.wait_log("the metrics are served now")
    assert "is in use" not in second.ctl("status").stdout


def test_the_alert_rules_fire_when_they_should(lab):
    assert "SUCCESS" in lab.switch.run(f"promtool test rules {ROOT / 'tests/lab/alerts_test.yml'}").stdout

"""savictl events, and the source that each binding names."""
import contextlib
import json
import re
import signal
import sqlite3
import struct
import zlib

from kit import peers
from kit.frames import grant
from kit.hosts import wait_for
from kit.savid import binding
from kit.snmp import Snmp, address_index, snmptrapd


def follow(savid, words):
    reader = savid.switch.start(savid.savictl(words), name="events")
    reader.wait_log("Listening for events")
    return reader


def events(reader):
    return [json.loads(line) for line in reader.log().splitlines(keepends=True)[1:] if line.endswith("\n")]


def test_a_guests_life_is_one_stream(lab):
    router, savid = lab.router(), lab.savid()
    server = peers.dnsmasq(router)
    reader, plain = follow(savid, "--json events --count 5"), follow(savid, "events --port vnet1 --count 2")
    guest = lab.guest(1)
    client = peers.udhcpc(guest)
    address = savid.wait_bound(peers.lease4(guest), "vnet1")["address"]
    client.kill(), server.kill()
    grant(guest, router, address, seconds=7200)
    wait_for(lambda: savid.rows(address)[0]["lifetime"] > 7000, "the renewal")
    lab.switch.ip("link del vnet1")
    assert reader.popen.wait(20) == 0 and plain.popen.wait(20) == 0
    seen = events(reader)
    assert [event["event"] for event in seen] == ["port_added", "binding_added", "binding_updated", "binding_removed",
                                                  "port_removed"]
    assert seen[1].items() >= {"address": address, "mac": guest.mac, "port": "vnet1", "source": "snooping"}.items()
    assert seen[1]["lifetime"] < 4000 < seen[2]["lifetime"]
    assert f"binding_added    {address} on vnet1 for {guest.mac} (dhcp, from snooping, 1h0" in plain.log()
    assert [row["until"] is not None for row in savid.json(f"history {address}")] == [True]

    reader = follow(savid, "events")
    lab.switch.run(["ip", "link", "add", "a\x1b[2J", "master", "br0", "type", "veth"])
    reader.wait_log(r"a\x1b[2J on br0")
    savid.process.stop()
    assert reader.popen.wait(20) == 1 and "savid closed the connection" in reader.log()


def test_a_reader_that_stalls_delays_nothing_and_is_told_what_it_missed(lab):
    router, guest, count = lab.router(), lab.guest(1), 20000
    savid = lab.savid(f'[[port]]\nname = "vnet1"\nmax_bindings = {count + 1}')
    reader = follow(savid, "--json events")
    reader.pause()
    table = "address,port\n" + "".join(f"10.0.{n >> 8}.{n & 255},vnet1\n" for n in range(count))
    assert savid.json(f"binding import {lab.file('table', '.csv', table)}")["bound"] == count
    savid.ctl("port set vnet1 --rate-limit 99")  # a change ends the report of the import
    grant(guest, router, "192.0.2.50")
    savid.wait_bound("192.0.2.50", "vnet1")
    reader.resume()
    reader.wait_log("192.0.2.50", 30)
    missed, *rest = wait_for(lambda: events(reader)[-1].get("address") == "192.0.2.50" and events(reader))
    assert missed["event"] == "missed"
    assert missed["count"] + len(rest) == count + 1 + savid.process.log().count("changed by savictl")


def test_every_binding_names_its_source_also_after_a_crash_and_a_reboot(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(binding("vnet1", "192.0.2.1"))
    savid.ctl("binding add 192.0.2.2 --port vnet1")
    savid.ctl("binding import -", input="address,port\n192.0.2.3,vnet1\n")
    index = f"1.1.{lab.switch.ifindex('vnet1')}.{address_index('192.0.2.4')}"
    assert not Snmp(savid).set(f"saviObjectsBindingMacAddr.{index} x 020000000001 "
                               f"saviObjectsBindingRowStatus.{index} i 4")
    grant(guest, router, "192.0.2.5")
    savid.wait_bound("192.0.2.5", "vnet1")

    def sources():
        return [row["source"] for row in sorted(savid.json("binding list"), key=lambda row: row["address"])]

    assert sources() == ["file", "savictl", "import", "snmp", "snooping"]
    savid.process.kill()
    savid.start()
    assert sources() == ["file", "savictl", "import", "snmp", "snooping"]
    savid.ctl("detach")
    savid.process.popen.wait(20)
    savid.start()
    assert sources() == ["file", "savictl", "import", "snmp", "snooping"]


def test_a_stored_setting_of_a_later_version_is_a_warning_and_is_kept(lab):
    lab.router(), lab.guest(1)
    savid = lab.savid()
    savid.ctl("binding add 192.0.2.2 --port vnet1")
    savid.process.stop()
    with contextlib.closing(sqlite3.connect(savid.database)) as database, database:
        row = ["vnet1", "ipv4", "future", "7"]
        checksum = zlib.crc32(b"".join(struct.pack("<BQ", 3, len(text)) + text.encode() for text in row))
        database.execute("INSERT INTO port_settings VALUES (?, ?, ?, ?, ?)", [*row, checksum])
    for _ in ("as the later version stored it", "as this one has stored it again"):
        savid.process.stop()
        savid.start().ctl("port set vnet1 --max-bindings 5")
        assert "does not know the stored setting future = 7 of vnet1" in savid.warnings()
        assert savid.owners("192.0.2.2") == ["vnet1"] and not list(savid.state_dir.glob("*damaged*"))
    savid.ctl("port set vnet1 --reset")
    assert not savid.warnings()


def test_each_change_is_logged_and_is_an_event_and_a_notification(lab):
    router, guest = lab.router(), lab.guest(1)
    lab.guest(2)
    trapd, sink = snmptrapd(lab.switch)
    savid = lab.savid(binding("vnet2", "192.0.2.2"))
    snmp, port = Snmp(savid, sink), lab.switch.ifindex("vnet1")
    grant(guest, router, "192.0.2.50")
    savid.wait_bound("192.0.2.50", "vnet1")
    reader, of_port = follow(savid, "--json events"), follow(savid, "events --port vnet1")

    assert snmp.set("saviObjectsSystemMethodEnable.1.3 i 2") is None
    assert snmp.set(f"saviObjectsPortTrustAttr.1.{port} i 1") == "inconsistentValue"
    for words in ["binding add 192.0.2.7 --port vnet2", "binding add 192.0.2.7 --port vnet2", "binding list",
                  "binding del 192.0.2.7 --port vnet2", "guest set 'a\u202eb' --port vnet9 --mac 02:00:00:00:00:09"]:
        savid.ctl(words)
    savid.ctl("binding import -", input="address,port\n192.0.2.3,vnet2\n")
    savid.write_config()
    savid.process.send_signal(signal.SIGHUP)
    savid.wait_unbound("192.0.2.2")
    expected = [
        ("snmp", "method dhcp for ipv4: enabled = false; removed 1 binding: 192.0.2.50 on vnet1 (dhcp)"),
        ("savictl", "bound 192.0.2.7 to vnet2 for any MAC"),
        ("savictl", "removed 1 binding: 192.0.2.7 on vnet2 (manual)"),
        ("savictl", r"guest a\xe2\x80\xaeb: declared 02:00:00:00:00:09 on vnet9"), ("savictl", "imported 1 binding"),
        ("signal", "reloaded the configuration; removed 1 binding: 192.0.2.2 on vnet2 (manual)")]
    for process in (reader, trapd, savid.process):
        process.wait_log("reloaded the configuration")
    changes = [event for event in events(reader) if event["event"] == "change"]
    assert [(event["via"], event["summary"]) for event in changes] == expected
    assert changes[0]["removed_count"] == 1 and changes[0]["removed"][0]["mac"] == guest.mac
    assert re.findall(r"changed by (\w+): (.*)", savid.process.log()) == expected
    assert re.findall(r"EventVia.0 = INTEGER: (\w+).*EventChange.0 = STRING: (.*)\t", trapd.log()) == expected
    assert of_port.log().count("change ") == 1
    savid.ctl("detach")
    savid.process.wait_log("changed by savictl: began to detach")

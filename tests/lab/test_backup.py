"""savictl backup and restore, while savid runs."""
import json
import shutil

from kit.frames import Traffic, data, grant, never_arrives, send
from kit.hosts import wait_for
from kit.lab import arrives, mac_of
from kit.savid import ON_LINK, Savid

LEASE = "192.0.2.50"


def all_of(savid):
    def without(rows, *keys):
        return [{key: value for key, value in row.items() if key not in keys} for row in rows]

    return (without(savid.json("binding list --all"), "created", "lifetime"), savid.guests(), savid.json("method list"),
            without(savid.json("port list"), "macs", "note"), savid.status()["mode"])


def filled(lab):
    router, guests = lab.router(), [lab.guest(number) for number in (1, 2, 3)]
    savid = lab.savid(ON_LINK, daemon='mode = "monitor"')
    grant(guests[0], router, LEASE)
    savid.wait_bound(LEASE, "vnet1")
    for words in (f"guest set web --port vnet2 --mac {mac_of(2)} --address 192.0.2.20", "method set send --rank 7",
                  "binding add 192.0.2.21 --guest web", "port set --guest web --profile strict",
                  "port set vnet3 --max-bindings 9",
                  f"binding add 192.0.2.30 --port vnet3 --mac {mac_of(3)}", "binding add 192.0.2.31 --port vnet3",
                  "binding del 192.0.2.31 --port vnet3", "enforce"):
        savid.ctl(words)
    send(guests[2], data(guests[2].mac, "203.0.113.9"))
    wait_for(lambda: savid.status()["audit_rows"])
    return router, guests, savid


def test_a_restore_takes_back_the_operators_changes_and_keeps_what_was_learned_since(lab):
    router, guests, savid = filled(lab)
    backup, before = lab.file("backup"), all_of(savid)
    with Traffic(guests[0], guests[2], LEASE, router):
        savid.ctl(f"backup {backup}")
        for words in ("guest del web", f"guest set db --port vnet2 --mac {mac_of(2)}", "port set vnet3 --reset",
                      "port set vnet1 --max-macs 5", "method set send --reset", "binding del 192.0.2.30 --port vnet3",
                      "binding add 192.0.2.32 --port vnet3", f"restore {backup}", f"restore {backup}"):
            savid.ctl(words)
    assert all_of(savid) == before and backup.stat().st_mode & 0o77 == 0
    assert len(savid.json("history 192.0.2.31")) == 1

    grant(guests[2], router, "192.0.2.51")
    savid.wait_bound("192.0.2.51", "vnet3")
    savid.ctl("monitor")
    savid.ctl(f"restore {backup}")
    assert savid.restart().owners("192.0.2.51") == ["vnet3"] and savid.status()["mode"] == "enforce"
    assert arrives(data(guests[1].mac, "192.0.2.21"), guests[1], router) and not savid.warnings()


def test_a_host_that_has_lost_its_disk_gets_everything_back(lab):
    router, guests, savid = filled(lab)
    backup, before = lab.file("backup"), all_of(savid)
    savid.ctl(f"backup {backup}")
    savid.ctl("detach")
    savid.process.popen.wait(20)
    shutil.rmtree(savid.state_dir)
    fresh = Savid(lab, ON_LINK, daemon='mode = "monitor"').start()
    fresh.ctl(f"restore {backup}")
    for guest, address in zip(guests, (LEASE, "192.0.2.21", "192.0.2.30")):
        assert arrives(data(guest.mac, address), guest, router)
    assert all_of(fresh) == before and never_arrives(LEASE, guests[2], router, 0.3)
    assert fresh.json("history 192.0.2.31") and "203.0.113.9" in fresh.ctl("audit", check=False).stdout


def test_a_damaged_or_wrong_file_changes_nothing(lab):
    _, _, savid = filled(lab)
    backup = lab.file("backup")
    savid.ctl(f"backup {backup}")
    savid.ctl("guest del web")
    before, whole = all_of(savid), backup.read_bytes()
    for content in (b"", whole[:len(whole) // 2], whole.replace(b"192.0.2.30", b"192.0.2.39"),
                    savid.database.read_bytes()):
        backup.write_bytes(content)
        answer = json.loads(savid.ctl(f"--json restore {backup}", check=False).stdout)
        assert answer["code"] == "invalid" and f"cannot restore {backup}" in answer["error"]
    assert all_of(savid) == before
    assert "not a backup" in savid.ctl(f"backup {savid.config}", check=False).stderr and savid.ctl("reload")


def test_a_restore_returns_a_displaced_binding_and_takes_no_lease_from_a_neighbour(lab):
    router, guests, savid = filled(lab)
    backup = lab.file("backup")
    savid.ctl("binding add 192.0.2.22 --port vnet2")
    savid.ctl(f"backup {backup}")
    savid.ctl("binding del 192.0.2.30 --port vnet3")
    savid.ctl(f"guest set web --port vnet2 --mac {mac_of(2)} --address 192.0.2.22 --vlan 7")
    savid.ctl("binding add 192.0.2.22 --guest web")
    grant(guests[0], router, "192.0.2.30", xid=7)
    savid.wait_bound("192.0.2.30", "vnet1")
    (warning,) = savid.json(f"restore {backup}")["warnings"]
    assert "192.0.2.30 on vnet3 is left out" in warning and savid.owners("192.0.2.30") == ["vnet1"]
    assert all(arrives(data(guests[1].mac, f"192.0.2.{last}"), guests[1], router) for last in (20, 21, 22))

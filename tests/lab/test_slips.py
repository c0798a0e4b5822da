"""A slip of the operator is named, and can be undone."""
import pytest

from kit.frames import data, grant
from kit.hosts import wait_for
from kit.lab import arrives, mac_of
from kit.savid import BIN, ROOT, binding
from kit.snmp import Snmp, address_index

LEASE, FIXED = "192.0.2.50", "192.0.2.10"


@pytest.fixture
def scene(lab):
    router, guest, _, savid = lab.router(), lab.guest(1), lab.guest(2), lab.savid()
    grant(guest, router, LEASE)
    savid.wait_bound(LEASE, "vnet1")
    guest.add_address(LEASE)
    return savid, lambda: arrives(data(guest.mac, LEASE), guest, router)


@pytest.mark.parametrize("restarts", [False, True], ids=["", "restart"])
def test_a_lease_that_a_binding_displaces_is_named_and_returns_at_once(scene, restarts):
    savid, passes = scene
    reply = savid.ctl(f"binding add {LEASE} --port vnet2").stdout
    assert f"displaced {LEASE} on vnet1 (dhcp, MAC {mac_of(1)})" in reply and not passes()
    if restarts:
        savid.restart()
    savid.ctl(f"binding del {LEASE} --port vnet2")
    assert passes() and 3500 < savid.wait_bound(LEASE, "vnet1", "dhcp")["lifetime"] <= 3720
    (row,) = savid.json(f"binding add {LEASE} --port vnet2")["displaced"]
    assert (row["address"], row["port"], row["method"]) == (LEASE, "vnet1", "dhcp")


@pytest.mark.parametrize("slip, undo", [
    (f"guest set web --port vnet2 --mac {mac_of(2)} --address {LEASE}", "guest del web"),
    ("port set vnet1 --trust true", "port set vnet1 --reset"),
    ("method set dhcp --enabled false", "method set dhcp --reset"), (binding("vnet2", LEASE), ""),
    (f'[[preference]]\nprefix = "{LEASE}"\nport = "vnet2"\n', "")],
                         ids=["guest", "trust", "method", "file", "preference"])
def test_a_lease_returns_after_any_change_that_has_displaced_it(scene, slip, undo):
    savid, passes = scene
    change = savid.ctl if undo else savid.reload
    reply = change(slip)
    assert "vnet1" not in savid.owners(LEASE)
    assert not slip.startswith(("guest", "port")) or f"displaced {LEASE} on vnet1" in reply.stdout
    change(undo)
    wait_for(passes, "the lease", 2)


def test_a_lease_that_a_set_displaces_is_logged_and_returns(lab, scene):
    savid, passes = scene
    snmp = Snmp(savid)
    row = f"1.1.{lab.switch.ifindex('vnet2')}.{address_index(LEASE)}"
    assert snmp.set(f"saviObjectsBindingRowStatus.{row} i 4 saviObjectsBindingMacAddr.{row} x 020000000002") is None
    assert not passes()
    savid.process.wait_log("has displaced its lease")
    assert snmp.set(f"saviObjectsBindingRowStatus.{row} i 6") is None
    assert passes()


def test_a_repeated_binding_add_keeps_what_it_does_not_name(lab):
    router, guest, savid = lab.router(), lab.guest(1), lab.savid()
    add = f"binding add {FIXED} --port vnet1"
    savid.ctl(f"{add} --mac {guest.mac} --lifetime 600")
    row = savid.json(add)
    assert row["macs"] == [guest.mac] and 590 < row["lifetime"] <= 600
    assert not arrives(data(mac_of(66), FIXED), guest, router)
    assert savid.json(f"{add} --lifetime never")["lifetime"] is None and savid.rows(FIXED)[0]["macs"] == [guest.mac]
    assert savid.json(f"{add} --mac any")["macs"] == [] and arrives(data(mac_of(66), FIXED), guest, router)


@pytest.mark.parametrize("setting",
                         ["", "[history]\ndays = 7\n", "capacity = 1000\n", "[method.arp]\nenabled = true\n"])
def test_init_replaces_a_file_that_has_any_setting_only_with_force(lab, setting):
    text = (ROOT / "packaging/savid.toml").read_text() + setting
    file = lab.file("savid", ".toml", text)
    command = f"{BIN / 'savictl'} init --write --config {file}"
    done = lab.switch.run(command, check=False)
    assert (done.returncode, file.read_text() == text) == ((1, True) if setting else (0, False))
    if setting:
        assert "--force" in done.stderr
        lab.switch.run(command + " --force")
        assert file.read_text() != text

"""The story that savi exists for, seen through each of its windows."""
import json

import pytest

from kit import peers
from kit.frames import data
from kit.lab import ROUTER4, arrives
from kit.savid import BIN, Savid
from kit.snmp import Snmp, address_index


@pytest.mark.vm
@pytest.mark.both_hooks
def test_a_client_gets_its_lease_and_a_thief_is_dropped(lab):
    router, owner, thief = lab.router(), lab.guest(1), lab.guest(2)
    peers.dnsmasq(router)
    savid = lab.savid()
    snmp = Snmp(savid)
    assert {port["hook"] for port in savid.ports().values()} == {lab.hook}

    peers.udhcpc(owner)
    address = peers.lease4(owner)
    row = savid.wait_bound(address, "vnet1", "dhcp")
    assert (row["mac"], row["state"]) == (owner.mac, "bound")
    assert 3600 < row["lifetime"] <= 3720
    assert owner.pings(ROUTER4)

    thief.add_address(address)
    assert not thief.pings(ROUTER4)
    assert not arrives(data(thief.mac, address), thief, router)
    assert owner.pings(ROUTER4)
    thief.ip("address flush dev eth0")

    assert savid.drops("vnet2", "arp_sender") > 0 and savid.drops("vnet2", "unbound_source") == 2
    assert savid.drops("vnet1") == 0
    assert address in savid.ctl("binding list").stdout
    assert "unbound_source" in savid.ctl("counters").stdout
    index = f"{lab.switch.ifindex('vnet1')}.{address_index(address)}"
    assert snmp.walk("saviObjectsBindingState") == {f"saviObjectsBindingState.1.3.{index}": "bound"}
    assert int(snmp.get(f"saviObjectsCountFilterPkts.1.{lab.switch.ifindex('vnet2')}")) == savid.drops("vnet2")
    (entry,) = savid.dump("bindings4")
    assert entry["key"]["address"]["octets"] == [int(part) for part in address.split(".")]
    assert entry["value"]["method"] == "SAVI_DHCP"
    assert "SAVI_UNBOUND_SOURCE" in json.dumps(savid.dump("counters"))

    savid.ctl("detach")
    assert savid.process.popen.wait(20) == 0
    assert arrives(data(thief.mac, address), thief, router)
    assert not savid.pin_dir.exists()
    assert "savi" not in lab.switch.run("bpftool net show").stdout


def test_the_flags_alone_are_enough(lab):
    """With the default paths, in a mount namespace where those are private."""
    router, guest = lab.router(), lab.guest(1)
    private = "for d in /run /var/lib; do mount -t tmpfs none $d; done; mount -t bpf bpf /sys/fs/bpf"
    daemon = lab.switch.start(["unshare", "--mount", "sh", "-ec",
                               f"{private}; exec {BIN / 'savid'} --bridge br0 --trust up0"])
    daemon.wait_log("is ready")
    savictl = f"nsenter --mount --target {daemon.pid} {BIN / 'savictl'} --json"
    assert json.loads(lab.switch.run(f"{savictl} status").stdout)["snmp"] == "waiting"
    assert not arrives(data(guest.mac, "192.0.2.9"), guest, router)
    lab.switch.run(f"{savictl} binding add 192.0.2.9 --port vnet1 --mac {guest.mac}")
    assert arrives(data(guest.mac, "192.0.2.9"), guest, router)


@pytest.mark.both_hooks
def test_monitor_mode_counts_and_learns_from_renewals(lab):
    router, guest = lab.router(), lab.guest(1)
    peers.kea4(router, **{"renew-timer": 3})
    peers.Dhclient(guest)
    address = peers.lease4(guest)
    savid = lab.savid(daemon='mode = "monitor"')
    assert arrives(data(guest.mac, "192.0.2.9"), guest, router)
    assert savid.drops("vnet1", "unbound_source") > 0
    savid.wait_bound(address, "vnet1", "dhcp")

    savid.reload('[[port]]\nname = "vnet*"\nmode = "enforce"', daemon='mode = "monitor"')
    assert not arrives(data(guest.mac, "192.0.2.9"), guest, router)
    assert guest.pings(ROUTER4)


@pytest.mark.both_hooks
def test_detach_works_while_savid_is_down(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid()
    assert savid.process.stop() == 0
    assert not arrives(data(guest.mac, "192.0.2.9"), guest, router)
    assert "Is savid running?" in savid.ctl("status", check=False).stderr
    elsewhere = guest.run(f"{BIN / 'savictl'} --socket {savid.socket} detach", check=False)
    assert "another network namespace" in elsewhere.stderr
    assert savid.json("detach") == {"detached": True}
    assert arrives(data(guest.mac, "192.0.2.9"), guest, router)
    assert not savid.pin_dir.exists()


def test_capacity_costs_memory_only_where_it_is_asked_for(lab):
    def kernel_bytes(savid):
        shown = lab.switch.run(f"bpftool -j map show pinned {savid.pin_dir / 'bindings4'}").stdout
        return json.loads(shown)["bytes_memlock"]

    small = lab.savid(daemon="capacity = 1000")
    large = Savid(lab, switch=lab.add_switch("second"), daemon="capacity = 1000000").start()
    assert large.json("status")["capacity"] == 1000000
    assert kernel_bytes(small) * 100 < kernel_bytes(large)

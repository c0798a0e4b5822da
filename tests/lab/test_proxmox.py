"""Files in the formats that Proxmox VE documents, and ports with its names. Proxmox itself does not run here."""
import pytest

from kit.box import Box
from kit.hosts import Host, wait_for
from kit.lab import ROUTER4, mac_of
from kit.savid import BIN
from kit.thefts import STOLEN, is_confined_to, may_use

VM = """#The shop's%3A database
boot: order=scsi0;net0
ipconfig0: ip=192.0.2.10/24,gw=192.0.2.1,ip6=2001:db8:1::10/64
name: db
net0: virtio=02:00:00:00:00:01,bridge=br0,firewall=1

[before-upgrade]
ipconfig0: ip=198.51.100.66/24
"""
CONTAINER = "hostname: web\nnet0: name=eth0,bridge=br0,hwaddr=02:00:00:00:00:02,ip=192.0.2.20/24,ip6=auto,type=veth\n"
FIREWALL = """[OPTIONS]
enable: 1

[IPSET ipfilter-net0] # what it may use
192.0.2.11
dc/routed

[IPSET friends]
198.51.100.66

[RULES]
IN SSH(ACCEPT) -i net0
"""


@pytest.fixture
def pve(lab):
    root = lab.file("pve")
    for folder in ("nodes/one/qemu-server", "nodes/one/lxc", "nodes/two/qemu-server", "firewall"):
        (root / folder).mkdir(parents=True)
    for kind in ("qemu-server", "lxc"):
        (root / kind).symlink_to(f"nodes/one/{kind}")
    (root / "firewall/cluster.fw").write_text("[ALIASES]\nrouted 203.0.113.0/28 # by the router\n")
    lab.router()
    return root


def follow(lab, pve):
    return lab.savid(f'[proxmox]\nenabled = true\ndirectory = "{pve}"').wait_followed("proxmox")


def behind_firewall(lab, number):
    vm = Host(lab, f"vm{number}")
    vm.sysctl("ipv6/conf/default/disable_ipv6", 1)
    lab.switch.sysctl("ipv6/conf/default/disable_ipv6", 1)
    lab.switch.ip(f"link add fwbr{number}i0 up type bridge",
                  f"link add fwln{number}i0 master fwbr{number}i0 up type veth peer name fwpr{number}p0",
                  f"link set fwpr{number}p0 master br0 up")
    lab.plug(vm, f"tap{number}i0", mac_of(1), bridge=f"fwbr{number}i0")
    for port in (f"fwln{number}i0", f"fwpr{number}p0"):
        wait_for(lambda: "state forwarding" in lab.switch.run(f"bridge link show dev {port}").stdout)
    return vm


def test_vms_and_containers_get_the_addresses_of_their_files(lab, pve):
    for name, text in (("qemu-server/100.conf", VM), ("firewall/100.fw", FIREWALL), ("lxc/101.conf", CONTAINER)):
        (pve / name).write_text(text)
    vm = behind_firewall(lab, 100)
    assert may_use(STOLEN, vm)
    savid = follow(lab, pve)
    assert savid.wait_guest("db") == "fwpr100p0" and not may_use("192.0.2.20", vm)
    assert all(is_confined_to(address, vm) for address in ("192.0.2.10", "192.0.2.11", "203.0.113.9", "2001:db8:1::10"))

    for _ in range(2):
        container = lab.plug(Host(lab, "web"), "veth101i0", mac_of(2))
        assert savid.wait_guest("web") == "veth101i0" and is_confined_to("192.0.2.20", container)
        lab.switch.ip("link del veth101i0")

    (pve / "qemu-server/100.conf").write_text(VM.replace("192.0.2.10/24", "192.0.2.300/24"))
    wait_for(lambda: "100.conf:3: ip: " in savid.warnings())
    assert may_use("192.0.2.10", vm)
    (pve / "qemu-server/100.conf").write_text(VM.replace("192.0.2.10/", "192.0.2.12/").replace(": db", ": store"))
    savid.wait_guest("store")
    assert may_use("192.0.2.12", vm) and not may_use("192.0.2.10", vm)
    for name in ("qemu-server/100.conf", "lxc/101.conf"):
        (pve / name).unlink()
    lab.switch.ip("link del fwpr100p0", "link del fwbr100i0")
    savid.wait_no_guests()
    assert not savid.faults() and not savid.warnings()


def test_a_vm_that_migrates_in_is_known_before_its_file_moves(lab, pve):
    (pve / "nodes/two/qemu-server/100.conf").write_text(VM)
    savid = follow(lab, pve)
    assert not savid.guests()
    vm = behind_firewall(lab, 100)
    savid.wait_guest("db")
    assert is_confined_to("192.0.2.10", vm)


def test_init_guards_the_vnet_of_a_vlan_zone(lab):
    box = Box(lab)
    box.write("/etc/pve/qemu-server/100.conf", "name: db\nipconfig0: ip=192.0.2.10/24\n"
                                               f"net0: virtio={mac_of(1)},bridge=shop\n")
    lab.switch.ip("link add vmbr0 up type bridge", "link add vmbr0v10 up type bridge", "link add shop up type bridge",
                  "link add ln_shop master shop up type veth peer name pr_shop", "link set pr_shop master vmbr0v10 up")
    vm = lab.plug(Host(lab, "db"), "tap100i0", mac_of(1), bridge="shop")
    wait_for(lambda: may_use(STOLEN, vm, "vmbr0v10"), "the veth pair")
    box.run(f"{BIN / 'savictl'} init --write")
    savid = box.savid(None).wait_followed("proxmox")
    savid.enforce()
    assert is_confined_to("192.0.2.10", vm, "vmbr0v10")
    vm.add_address("192.0.2.10")
    lab.switch.add_address(ROUTER4, device="vmbr0v10")
    assert vm.pings(ROUTER4, seconds=3) and not savid.faults()

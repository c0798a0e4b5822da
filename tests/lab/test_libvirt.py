"""The real libvirtd, with the package's hook."""
import time

import pytest

from kit import peers
from kit.box import Box
from kit.hosts import holds_for, wait_for
from kit.lab import ROUTER4, mac_of
from kit.libvirt import ON_NETWORK, Libvirt, domain, nic
from kit.linux_guest import LinuxGuest
from kit.savid import BIN, BRIDGE
from kit.thefts import STOLEN, is_confined_to, may_use

GATEWAY = "192.168.122.1"
FILTER = "<filterref filter='allow-ipv4'><parameter name='IP' value='192.0.2.10'/></filterref>"
METADATA = f"""<metadata><savi:guest xmlns:savi='urn:savi:guest:1'>
    <savi:address mac='{mac_of(1)}'>2001:db8:100::/56</savi:address></savi:guest></metadata>"""


def test_a_running_vm_is_rolled_out_to_saved_restored_and_outlives_a_reboot(lab):
    libvirt, vm = Libvirt(lab), LinuxGuest(lab, "web", nic(mac_of(1), on=ON_NETWORK))
    libvirt.start_default_network()
    libvirt.load("define", vm.xml)
    libvirt.virsh("start web")
    lease = vm.wait_lease(libvirt)
    vm.run(libvirt, "ip address add 10.66.0.1/32 dev eth0")
    lab.switch.ip("route add 10.66.0.1 dev virbr0")
    assert vm.pings(libvirt, GATEWAY, "10.66.0.1")

    libvirt.box.run(f"{BIN / 'savictl'} init --write")
    savid = libvirt.box.savid(None).wait_followed("libvirt")
    savid.enforce()
    assert savid.owners(lease) == ["vnet0"] and vm.pings(libvirt, GATEWAY)
    assert not vm.pings(libvirt, GATEWAY, "10.66.0.1")
    vm.run(libvirt, "ip address del 10.66.0.1/32 dev eth0")

    def is_back(savid, port):
        """The bridge itself blocks a new port for a few seconds."""
        assert savid.owners(lease) == [port]
        wait_for(lambda: "state forwarding" in libvirt.box.run(f"bridge link show dev {port}").stdout)
        return vm.pings(libvirt, GATEWAY) and not savid.drops(port, "arp_sender")

    libvirt.virsh("save web /var/lib/web.saved")
    libvirt.virsh("restore /var/lib/web.saved")
    assert is_back(savid, "vnet1")

    libvirt.virsh(f"attach-interface web network default --model virtio --mac {mac_of(2)}")
    wait_for(lambda: vm.run(libvirt, "ip link set eth1 up && udhcpc -q -i eth1 -s /lease"), "the second NIC", 60)
    second = vm.wait_lease(libvirt, "eth1")
    assert savid.owners(second) == ["vnet2"] and len(savid.guests()["web"]["nics"]) == 2
    libvirt.virsh(f"detach-interface web network --mac {mac_of(2)}")
    savid.wait_unbound(second, 30)
    wait_for(lambda: len(savid.guests()["web"]["nics"]) == 1, "the end of the NIC")

    libvirt.virsh("managedsave web")
    libvirt.box.power_off()
    box = Box(lab, lab.add_switch("rebooted"), libvirt.box.disk)
    savid, libvirt = box.savid(None), Libvirt(lab, box)
    libvirt.virsh("start web")
    assert is_back(savid, "vnet0")
    assert not savid.faults() and not savid.warnings()
    libvirt.virsh("destroy web")
    libvirt.virsh("undefine web")
    savid.wait_no_guests()


def test_a_vm_migrates_and_comes_back_with_its_lease(lab):
    peers.dnsmasq(lab.router())
    far = lab.add_switch("far")
    lab.switch.ip(f"link add up1 master br0 up type veth peer name up0 netns {far.path}")
    far.ip("link set up0 master br0 up")
    hosts = [Libvirt(lab, Box(lab, switch)) for switch in (lab.switch, far)]
    savids = [host.box.savid(host.section, bridge=BRIDGE.replace("up0", "up*")) for host in hosts]
    vm = LinuxGuest(lab, "web", nic(mac_of(1)))
    hosts[0].load("create", vm.xml)
    lease = vm.wait_lease(hosts[0])
    for source, target in ((0, 1), (1, 0)):
        wait_for(lambda: lease in hosts[source].virsh("dumpxml web").stdout, "the lease in the XML")
        # A host defends an address that is still new against the probes of other hosts.
        wait_for(lambda: vm.run(hosts[source], "ping -6 -c 1 -W 2 -I eth0 ff02::2"), "the link-local address")
        time.sleep(2)
        hosts[source].virsh(f"migrate --live --p2p --tunnelled web {hosts[target].uri}")
        (port,) = hosts[target].ports_of("web")
        assert savids[target].wait_bound(lease, port, "dhcp", seconds=0)["lifetime"] <= 3720
        vm.skip_if_hung(hosts[target])
        assert vm.pings(hosts[target], ROUTER4)
        assert not savids[target].drops(port, "unbound_source"), savids[target].json("drops")
        savids[source].wait_no_guests()
        assert not savids[target].faults() and not savids[target].warnings()


@pytest.fixture
def libvirt(lab):
    lab.router()
    return Libvirt(lab)


def run(libvirt, name, number):
    libvirt.virsh(f"start --paused {name}")
    return libvirt.speak_for(*libvirt.ports_of(name), mac_of(number))


def end(libvirt, name, guest):
    guest.let_go()
    libvirt.virsh(f"destroy {name}")


def test_static_addresses_and_settings_follow_the_vm_and_not_its_port(lab, libvirt):
    savid = libvirt.box.savid(libvirt.section, bridge=BRIDGE)
    libvirt.load("define", domain("web", nic(mac_of(1), FILTER), METADATA))
    libvirt.load("define", domain("stranger", nic(mac_of(2))))
    web = run(libvirt, "web", 1)
    assert is_confined_to("192.0.2.10", web) and may_use("2001:db8:100::7", web)
    savid.ctl("port set --guest web --trust true")
    assert may_use(STOLEN, web)
    end(libvirt, "web", web)

    libvirt.process.stop()
    savid.restart()
    libvirt.launch()
    stranger = run(libvirt, "stranger", 2)
    assert stranger.port == web.port and holds_for(lambda: not may_use("192.0.2.10", stranger), 0.5)
    libvirt.virsh("domrename web shop")
    web = run(libvirt, "shop", 1)
    assert savid.owners("192.0.2.10") == [savid.wait_guest("shop")] and may_use(STOLEN, web)

    libvirt.load("attach-device stranger", nic(mac_of(3), FILTER.replace(".10", ".30")))
    plugged = libvirt.speak_for(libvirt.ports_of("stranger")[1], mac_of(3))
    savid.wait_bound("192.0.2.30", plugged.port)
    assert is_confined_to("192.0.2.30", plugged)
    plugged.let_go()
    for name, guest in (("shop", web), ("stranger", stranger)):
        end(libvirt, name, guest)
        libvirt.virsh(f"undefine {name}")
    savid.wait_no_guests()
    assert not savid.faults() and not savid.warnings()


def test_the_hook_refuses_only_what_should_have_been_guarded_and_other_hooks_run(lab, libvirt):
    for path in ("qemu", "qemu.d/zz"):
        libvirt.box.write(f"/etc/libvirt/hooks/{path}", '#!/bin/sh\necho "${0##*/} $2" >>/run/hooks\n', 0o755)
    libvirt.process.stop()
    libvirt.launch()
    libvirt.load("define", domain("web", nic(mac_of(1), FILTER)))
    libvirt.load("define", domain("offline", ""))

    def refusal(name="web"):
        done = libvirt.virsh(f"start --paused {name}", check=False)
        libvirt.virsh(f"destroy {name}", check=False)
        return done.stderr.strip()

    assert not refusal()
    savid = libvirt.box.savid(libvirt.section, bridge=BRIDGE)
    (libvirt.box.run_dir / "hooks").unlink()
    assert not refusal() and {"qemu start", "zz start"} <= set((libvirt.box.run_dir / "hooks").read_text().split("\n"))
    savid.process.pause()
    assert "'web' is not started, since it would not be guarded" in refusal()
    savid.process.kill()
    assert 'if_down = "allow" under [libvirt]' in refusal() and not refusal("offline")
    # The libvirtd of qemu:///session runs the hook as its user, who cannot reach savid.
    libvirt.box.run(f"install -m 755 {BIN / 'savi-agent'} /run/savi-agent")
    assert [libvirt.box.run(f"setpriv --reuid {user} /run/savi-agent libvirt-hook web start begin -", check=False,
                            input=libvirt.virsh("dumpxml web").stdout).returncode for user in (0, 65534)] == [1, 0]
    savid.write_config(libvirt.section, 'mode = "monitor"')
    assert not refusal()
    savid.write_config(libvirt.section + 'if_down = "allow"')
    web = run(libvirt, "web", 1)
    assert may_use(STOLEN, web)
    savid.start().wait_followed("libvirt")
    assert is_confined_to("192.0.2.10", web)


def test_an_ethernet_interface_is_guarded_for_what_libvirt_routes_to_it(lab):
    libvirt = Libvirt(lab)
    libvirt.load("create", domain("web", nic(mac_of(1), on="""<interface type='ethernet'><source>
        <ip family='ipv4' address='10.7.0.1' prefix='32' peer='10.7.0.2'/>
        <route family='ipv4' address='10.8.0.0' prefix='24' gateway='10.7.0.2'/></source>""")))
    libvirt.virsh("suspend web")  # libvirt adds the routes only when the VM runs
    web = libvirt.speak_for(*libvirt.ports_of("web"), mac_of(1))
    web.ip(*(f"address add {own}/32 dev eth0" for own in ("10.7.0.2", "10.8.0.9", STOLEN)),
           "route add 10.7.0.1 dev eth0")
    lab.switch.ip(f"route add {STOLEN} dev {web.port}")
    assert web.pings("10.7.0.1", STOLEN)
    savid = libvirt.box.savid(libvirt.section).wait_followed("libvirt")
    assert savid.ports()[savid.wait_guest("web")]["kind"] == "routed" and not savid.faults()
    assert [web.pings("10.7.0.1", source) for source in ("10.7.0.2", "10.8.0.9", STOLEN)] == [True, True, False]
    end(libvirt, "web", web)
    savid.wait_no_guests()

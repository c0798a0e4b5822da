"""Profiles and settings that reach a guest by its name, by its manager's metadata, and from another host."""
import pytest

from kit import peers
from kit.box import Box
from kit.cluster import add_node
from kit.containers import Docker, Incus, Podman, image
from kit.etcd import Etcd
from kit.hosts import heard, holds_for, wait_for
from kit.lab import ROUTER4, mac_of
from kit.libvirt import Libvirt, domain, nic
from kit.savid import BRIDGE
from kit.thefts import STOLEN, may_use

SUBNET = '[[on_link]]\nlink = "br0"\nprefix = "192.0.2.0/24"\n'
SECOND = "192.0.2.77"


def profiles(manager):
    return (f'[[profile]]\nname = "router"\nforwarding = true\nfollows = true\nmanagers = ["{manager}"]\n'
            '[[profile]]\nname = "open"\ntrust = true\n')


def metadata(profile):
    return (f"<metadata><savi:guest xmlns:savi='urn:savi:guest:1'><savi:profile>{profile}</savi:profile>"
            "</savi:guest></metadata>")


@pytest.mark.parametrize("kind, bridge", [(Docker, "docker0"), (Podman, "podman0")])
def test_a_container_gets_a_profile_by_its_name_or_its_own_label_and_never_by_its_images(lab, kind, bridge):
    engine = kind(lab)
    if kind is Podman:
        engine.launch()
    manager = kind.__name__.lower()
    savid = engine.box.savid(engine.section + profiles(manager) + '[[guest]]\nname = "vpn-*"\nprofile = "router"\n')
    savid.wait_followed(manager)

    def reaches_gateway(name):
        return engine.host_of(name).pings(engine.address_of(name, key="Gateway"), seconds=2)

    def forwards(name, options=""):
        engine.container(name, options)
        savid.wait_guest(name)
        assert reaches_gateway(name)
        return may_use(STOLEN, engine.host_of(name), bridge)

    assert not forwards("plain") and forwards("labelled", "--label savi.profile=router")
    assert not forwards("greedy", "--label savi.profile=open") and "open" in savid.warnings()
    for _ in range(2):
        assert forwards("vpn-1")
        assert "[[guest]] vpn-*, profile router" in savid.ctl("guest show vpn-1").stdout
        engine.run("rm -f vpn-1")
    assert f"{manager}, profile router" in savid.ctl("guest show labelled").stdout
    engine.image = "localhost/tenant"
    engine.run(f"import --change 'LABEL savi.profile=router' {image(lab)} {engine.image}")
    assert not forwards("tenant")

    savid.ctl("port set --guest plain --quarantine true")
    engine.run("restart plain")
    savid.wait_guest("plain")
    assert not reaches_gateway("plain")
    savid.ctl("port set --guest plain --quarantine false")
    wait_for(lambda: reaches_gateway("plain"), "the end of the quarantine")


def test_an_incus_instance_asks_for_a_profile_with_a_user_key(lab):
    incus = Incus(lab)
    savid = incus.box.savid(incus.section + profiles("incus")).wait_followed("incus")
    incus.run("launch busybox vpn")
    vpn = incus.host_of("vpn")
    savid.wait_bound(peers.lease4(vpn), savid.wait_guest("vpn"))
    assert not may_use(STOLEN, vpn, "guests0")
    for profile, forwards in (("router", True), ("open", False)):
        incus.run(f"config set vpn user.savi.profile={profile}")
        wait_for(lambda: may_use(STOLEN, vpn, "guests0") == forwards, f"the profile {profile}")


def test_a_proxmox_guest_asks_for_a_profile_with_a_tag(lab):
    root = lab.file("pve")
    for folder in ("qemu-server", "lxc"):
        (root / folder).mkdir(parents=True)
    lab.router()
    guest = lab.plug(lab.guest(1, bridge=None, device="spare0"), "tap100i0", mac_of(9))
    text = f"name: vpn\nnet0: virtio={guest.mac},bridge=br0\nipconfig0: ip=192.0.2.10/24\n"
    (root / "qemu-server/100.conf").write_text(text)
    savid = lab.savid(f'[proxmox]\nenabled = true\ndirectory = "{root}"\n' + SUBNET + profiles("proxmox"))
    savid.wait_guest("vpn")
    assert not may_use(STOLEN, guest)
    for tags, forwards in (("prod;savi.profile.router", True), ("savi.profile.open", False)):
        (root / "qemu-server/100.conf").write_text(f"tags: {tags}\n{text}")
        wait_for(lambda: may_use(STOLEN, guest) == forwards, tags)


def test_a_libvirt_vm_asks_for_a_profile_in_its_metadata(lab):
    lab.router()
    libvirt = Libvirt(lab)
    savid = libvirt.box.savid(libvirt.section + SUBNET + profiles("libvirt"), bridge=BRIDGE)
    for number, profile in enumerate(("router", "open"), 1):
        libvirt.load("create", domain(profile, nic(mac_of(number)), metadata(profile)), "--paused")
        guest = libvirt.speak_for(*libvirt.ports_of(profile), mac_of(number))
        assert may_use(STOLEN, guest) == (profile == "router")
    assert "libvirt, profile router" in savid.ctl("guest show router").stdout


def test_a_quarantine_a_profile_and_a_binding_follow_a_live_migration(lab):
    router, etcd = lab.router(), Etcd(lab, 1)
    nodes = [etcd.join(add_node(lab, number)) for number in (1, 2)]
    hosts = [Libvirt(lab, Box(lab, node)) for node in nodes]
    savids = [host.box.savid(host.section + etcd.section(node.name) + SUBNET + profiles("libvirt"), bridge=BRIDGE)
              .wait_followed("libvirt") for host, node in zip(hosts, nodes)]
    hosts[0].load("create", domain("web", nic(mac_of(1))))
    savids[0].wait_guest("web")
    savids[0].ctl("port set --guest web --profile router --dhcp-trust true")
    savids[0].ctl(f"binding add {SECOND} --guest web")

    def migrate(source, target):
        wait_for(lambda: savids[target].json(f"cluster bindings {SECOND}"), "the claim")
        hosts[source].virsh(f"migrate --live --p2p --tunnelled web {hosts[target].uri}")
        hosts[target].virsh("suspend web")
        guest = hosts[target].speak_for(*hosts[target].ports_of("web"), mac_of(1))
        guest.add_address(SECOND)
        return guest

    guest = migrate(0, 1)
    assert guest.pings(ROUTER4, seconds=3) and may_use(STOLEN, guest, switch=nodes[1])
    settings = savids[1].json(f"port show {guest.port}")
    assert settings["origin"]["forwarding"] == "cluster" and not settings["ipv4"]["dhcp_trust"]
    guest.let_go()
    hosts[1].virsh("resume web")

    savids[1].ctl("port set --guest web --quarantine true")
    with router.wire() as wire:
        guest = migrate(1, 0)
        assert not guest.pings(ROUTER4)
        # Not even QEMU's announcements have passed.
        assert holds_for(lambda: not [frame for frame in heard(wire) if frame[6:12].hex(":") == guest.mac], 1)
    savids[0].ctl("port set --guest web --quarantine false")
    wait_for(lambda: guest.pings(ROUTER4), "the end of the quarantine")

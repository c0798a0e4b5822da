"""Guests whose managers limit their rate: each starts, is limited and is validated, with tcx and without."""
import json
import pathlib

import pytest
from scapy.layers.l2 import Dot1Q

from kit import peers, tcx
from kit.frames import arp_probe, dad, data, never_arrives, send
from kit.hosts import Host, heard, wait_for
from kit.lab import ROUTER4, ROUTER6, Lab, arrives, mac_of
from kit.libvirt import Libvirt
from kit.savid import AS_THE_UNIT, ON_LINK, Savid, binding

OWN4, OTHER4, OWN6 = "192.0.2.10", "192.0.2.20", "2001:db8:1::10"
OWN = binding("vnet1", OWN4)
OUTBOUND = "<outbound average='64' burst='16'/>"
INBOUND = "<inbound average='6400'/>"


@pytest.fixture
def old_lab(lab):
    lab.tcx = False
    return lab


@pytest.fixture(params=["tcx", "qdisc"])
def any_lab(lab, request):
    if request.param == "tcx" and not tcx.IN_USE:
        pytest.skip("tcx is turned off, or this kernel is older than Linux 6.6")
    lab.tcx = request.param == "tcx"
    return lab


def is_guarded(guest, router):
    return arrives(data(guest.mac, OWN4), guest, router) and not arrives(data(guest.mac, OTHER4), guest, router)


def way_of(savid, port):
    row = savid.ports().get(port, {})
    return row.get("hook"), row.get("tc_mode")


def limit_with_cni(lab, guest, check=True):
    """Calls the bandwidth plugin as a runtime does, after the plugin that made the veth."""
    config = {"cniVersion": "1.0.0", "name": "pods", "type": "bandwidth", "egressRate": 10**7, "egressBurst": 10**6,
              "prevResult": {"cniVersion": "1.0.0", "interfaces": [{"name": guest.port},
                                                                   {"name": "eth0", "sandbox": guest.path}]}}
    lab.need_link_type("ifb", "link add ifb7 type ifb")
    return lab.switch.run("/usr/lib/cni/bandwidth", input=json.dumps(config), check=check, env={
        "CNI_COMMAND": "ADD", "CNI_CONTAINERID": "pod", "CNI_NETNS": guest.path, "CNI_IFNAME": "eth0",
        "CNI_PATH": "/usr/lib/cni"})


def shaped_frames(lab):
    return sum(qdisc["packets"] for qdisc in json.loads(lab.switch.run("tc -j -s qdisc show").stdout)
               if qdisc["kind"] == "tbf")


def is_policed(guest, router):
    frame = data(guest.mac, OWN4, bytes(1400))
    with router.wire() as wire:
        send(guest, *[bytes(frame)] * 300)
        wait_for(lambda: "dropped 0," not in policer_of(guest).split("police", 1)[1], "the policer")
        return 0 < heard(wire).count(bytes(frame)) < 300


def policer_of(guest):
    return guest.lab.switch.run(f"tc -s filter show dev {guest.port} ingress").stdout


def can_police(lab):
    probe = Host(lab, "probe")
    probe.run("tc qdisc add dev lo ingress")
    return not probe.run("tc filter add dev lo ingress u32 match u32 0 0 police rate 1mbit burst 10k drop",
                         check=False).returncode


def learns_both_families(savid, guest, router):
    """Its first IPv6 frame is held until the address is bound, and then has to get back into the port."""
    peers.udhcpc(guest)
    savid.wait_bound(peers.lease4(guest), guest.port)
    first = data(guest.mac, OWN6, b"held")
    with router.wire() as wire:
        send(guest, first)
        wait_for(lambda: bytes(first) in heard(wire), "the held frame")
    return guest.pings(ROUTER4, seconds=5) and savid.owners(OWN6) == [guest.port]


@pytest.mark.vm
@pytest.mark.parametrize("first", ["savid", "limit"])
def test_a_pod_with_a_rate_limit_is_limited_and_validated(any_lab, first):
    lab, router = any_lab, any_lab.router()
    peers.dnsmasq(router)
    savid = Savid(lab, OWN + ON_LINK, daemon="manager_wait = 120")
    if first == "savid":
        savid.start(AS_THE_UNIT)
    guest = lab.guest(1)
    if first == "savid":
        savid.wait_port("vnet1")
        assert is_guarded(guest, router)
    limit_with_cni(lab, guest)
    if first == "limit":
        assert arrives(data(guest.mac, OTHER4), guest, router)
        savid.start(AS_THE_UNIT)
    before = shaped_frames(lab)
    assert is_guarded(guest, router) and shaped_frames(lab) > before
    assert learns_both_families(savid, guest, router)
    assert not savid.faults() and not savid.warnings()
    savid.restart()
    assert is_guarded(guest, router)

    limit = lab.switch.run("tc filter show dev vnet1 ingress").stdout
    savid.ctl("detach")
    assert lab.switch.run("tc filter show dev vnet1 ingress").stdout == limit and "mirred" in limit
    assert not lab.switch.run("nft list ruleset").stdout and "savi" not in lab.switch.run("bpftool net show").stdout


@pytest.mark.parametrize("polices", [pytest.param(False, id="unlimited"),
                                     pytest.param(True, id="limited", marks=pytest.mark.vm)])
def test_libvirt_starts_and_limits_its_vms(lab, polices):
    if polices and not can_police(lab):
        pytest.skip("this kernel has no act_police; vmtest/run covers it")
    limit = (INBOUND + OUTBOUND) * polices
    router, libvirt = lab.router(), Libvirt(lab)
    peers.dnsmasq(router)
    libvirt.start("early", mac_of(2), limit)
    early = libvirt.speak_for("early", mac_of(2))
    wait_for(lambda: arrives(data(early.mac, OTHER4), early, router))
    savid = Savid(lab, binding("early", OWN4) + binding("later", OWN4) + ON_LINK).start(AS_THE_UNIT)
    libvirt.start("later", mac_of(1), limit)
    later = libvirt.speak_for("later", mac_of(1))
    assert learns_both_families(savid, later, router)
    for guest in (early, later):
        assert is_guarded(guest, router) and (not polices or is_policed(guest, router))

    wait_for(lambda: way_of(savid, "later")[0] == "tc", "the end of the wait", 30)
    assert is_guarded(later, router)
    if polices:
        for words in ("--inbound 0 --outbound 0", "--inbound 6400 --outbound 64,0,16"):
            wait_for(lambda: way_of(savid, "later")[0] == "tc", "the end of the wait", 30)
            libvirt.virsh(f"domiftune later later --live {words}")
            wait_for(lambda: is_guarded(later, router))
        assert is_policed(later, router) and "htb" in lab.switch.run("tc qdisc show dev later").stdout
    assert not savid.faults() and not savid.warnings()
    later.let_go()
    libvirt.virsh("destroy later")
    wait_for(lambda: "later" not in savid.ports())
    assert "error" not in savid.process.log()


def test_libvirt_gets_its_ingress_qdisc_where_it_cannot_police(any_lab):
    """Then it fails at the policer, with savid or without, and not at the qdisc."""
    any_lab.router()
    libvirt = Libvirt(any_lab)
    alone = libvirt.start("first", mac_of(1), OUTBOUND, check=False)
    savid = any_lab.savid(daemon='mode = "monitor"')
    beside = libvirt.start("second", mac_of(2), OUTBOUND, check=False)
    assert beside.returncode == alone.returncode and "qdisc add" not in beside.stderr
    assert beside.returncode == 0 or "police" in beside.stderr
    assert not savid.faults()


@pytest.mark.vm
def test_a_port_moves_from_xdp_to_tc_and_back_when_its_manager_deletes_the_qdisc(old_lab):
    lab, router = old_lab, old_lab.router()
    savid = lab.savid(OWN, daemon="manager_wait = 3")
    guest = lab.guest(1)
    wait_for(lambda: way_of(savid, "vnet1") == ("tc", "ingress"))
    assert "vnet1: attached with xdp: for now" in savid.process.log() and is_guarded(guest, router)
    savid.reload(OWN, daemon="manager_wait = 120")
    lab.switch.run("tc qdisc del dev vnet1 ingress")
    wait_for(lambda: way_of(savid, "vnet1") == ("xdp", "none"))
    lab.switch.run("tc qdisc add dev vnet1 handle ffff: ingress")
    assert is_guarded(guest, router) and not savid.faults() and not savid.warnings()
    savid.restart()
    assert way_of(savid, "vnet1") == ("tc", "ingress") and is_guarded(guest, router)
    savid.ctl("detach")
    assert "ingress" in lab.switch.run("tc qdisc show dev vnet1").stdout


@pytest.mark.vm
def test_without_an_egress_hook_guests_still_see_no_conflict_checks(old_lab):
    lab = old_lab
    router, guest, other = lab.router(), lab.guest(1), lab.guest(2)
    lab.switch.ip("link set br0 type bridge mcast_snooping 0")
    checks = [dad(router.mac, OWN6), arp_probe(router.mac, OWN4)]
    for tags in (Dot1Q(vlan=5), Dot1Q(vlan=5) / Dot1Q(vlan=6)):
        checks += [type(check)(src=check.src, dst=check.dst) / tags / check.payload for check in checks[:2]]

    def reaches_guest(check):
        with guest.wire() as wire:
            assert arrives(data(router.mac, ROUTER6), router, guest, send=lambda frame: send(router, check, frame))
            return any(frame.endswith(bytes(check)[-28:]) for frame in heard(wire))

    assert all(map(reaches_guest, checks))
    savid = lab.savid()
    assert way_of(savid, "vnet1") == ("tc", "ingress") and not any(map(reaches_guest, checks))
    assert arrives(dad(other.mac, OWN6), other, router)

    saved = lab.switch.run("nft list ruleset").stdout
    lab.switch.run("nft flush ruleset")
    wait_for(lambda: not any(map(reaches_guest, checks)), "the table")
    savid.process.stop()
    lab.switch.run("nft -f -", input="flush ruleset\n" + saved)
    assert not any(map(reaches_guest, checks[:2]))
    Host(lab, "rebooted").run("nft -f -", input=saved)
    savid.start().ctl("port set vnet1 --mode monitor")
    assert all(map(reaches_guest, checks))
    savid.process.stop()
    savid.ctl(f"detach --pin-dir {savid.pin_dir}/")
    assert not lab.switch.run("nft list ruleset").stdout


def test_a_ports_name_is_never_rule_text(old_lab: Lab) -> None:
    lab = old_lab
    for number, name in enumerate(("a;b}#$c", 'q"}', "v*")):
        lab.switch.run(["ip", "link", "add", name, "up", "master", "br0", "type", "veth", "peer", f"peer{number}"])
        lab.switch.ip(f"link set peer{number} up")
    savid = lab.savid()
    wait_for(lambda: "no rule can name the port 'q\"}'" in savid.warnings())
    rules = lab.switch.run("nft list ruleset").stdout
    assert '"a;b}#$c"' in rules and 'q"' not in rules and "v*" not in rules


def test_libnftables_is_loaded_only_for_a_port_that_needs_rules(any_lab: Lab) -> None:
    any_lab.guest(1)
    maps = pathlib.Path(f"/proc/{any_lab.savid().process.pid}/maps")
    assert ("libnftables" in maps.read_text()) != any_lab.tcx


def tagged(mac, source):
    frame = data(mac, source)
    return type(frame)(src=frame.src, dst=frame.dst) / Dot1Q(vlan=5) / frame.payload


def test_a_tag_that_xdp_cannot_see_ends_the_wait(old_lab):
    """The cable's bridge moves the tag out of the frame, as a VLAN device in the guest would."""
    lab, router = old_lab, old_lab.router()
    guest = lab.movable_guest(1)
    assert arrives(tagged(guest.mac, OWN4), guest, router)
    savid = lab.savid(binding("vnet7", OWN4), daemon="manager_wait = 120")
    lab.connect(guest, "vnet7")
    wait_for(lambda: way_of(savid, "vnet7") == ("xdp", "none"))
    assert is_guarded(guest, router) and not arrives(tagged(guest.mac, OWN4), guest, router)
    wait_for(lambda: way_of(savid, "vnet7") == ("tc", "ingress"))
    assert not arrives(tagged(guest.mac, OWN4), guest, router)
    savid.ctl(f"binding add {OWN4} --port vnet7 --vlan 5")
    assert arrives(tagged(guest.mac, OWN4), guest, router)


def test_what_cannot_be_had_without_tcx_is_a_warning(old_lab):
    lab, router = old_lab, old_lab.router()
    pod, routed = lab.guest(1), lab.guest(2, bridge=None)
    limit_with_cni(lab, pod)
    savid = lab.savid(binding("vnet1", OWN4, extra="vlan = 5") + '[[port]]\nname = "vnet2"')
    assert limit_with_cni(lab, routed, check=False).returncode != 0
    assert "clsact qdisc on vnet2. Use tcx" in savid.warnings() and "vnet1: another tool's tc" in savid.warnings()
    assert never_arrives(OTHER4, pod, router, seconds=0.2) and not savid.faults()


@tcx.needed
def test_tcx_can_be_turned_off_and_on(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(OWN)
    for lab.tcx in (False, True):
        savid.write_config(OWN)
        savid.restart()
        assert bool(tcx.programs(lab.switch, "vnet1")) == lab.tcx and is_guarded(guest, router)
        assert ("ingress" in lab.switch.run("tc qdisc show dev vnet1").stdout) != lab.tcx
        assert bool(lab.switch.run("nft list ruleset").stdout) != lab.tcx


@pytest.mark.parametrize("carrier", ["after joining", "before joining"])
def test_a_port_pattern_does_not_give_a_new_guest_port_a_clsact_qdisc(old_lab, carrier):
    """Until its manager has put it on the bridge, the pattern takes it for a routed port."""
    lab, router, guest = old_lab, old_lab.router(), Host(old_lab, "pod")
    savid = lab.savid(OWN + '[[port]]\nname = "vnet*"', daemon="manager_wait = 120")
    guest.mac, guest.port = mac_of(1), "vnet1"
    lab.switch.ip(f"link add vnet1 up type veth peer name eth0 address {guest.mac} netns {guest.path}")
    wait_for(lambda: way_of(savid, "vnet1") == ("xdp", "none"))
    if carrier == "before joining":
        guest.ip("link set eth0 up")
        wait_for(lambda: way_of(savid, "vnet1") == ("tc", "clsact"))
    lab.switch.ip("link set vnet1 master br0")
    guest.ip("link set eth0 up")
    wait_for(lambda: savid.ports()["vnet1"]["role"] == "member" and savid.ports()["vnet1"]["up"])
    limit_with_cni(lab, guest)
    assert is_guarded(guest, router) and not savid.warnings()

    lab.switch.run("tc qdisc del dev vnet1 ingress")
    savid.restart()
    lab.switch.ip("link set vnet1 nomaster")
    wait_for(lambda: way_of(savid, "vnet1") == ("tc", "clsact"))

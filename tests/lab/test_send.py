"""SEND SAVI, against the lab's own SEND host."""
import stat
import time

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from scapy.layers.inet6 import ICMPv6ND_RA, ICMPv6NDOptPrefixInfo, IPv6
from scapy.layers.l2 import Ether
from scapy.utils import wrpcap

from kit.frames import data, ether, grant, never_arrives, send
from kit.hosts import holds_for, wait_for
from kit.lab import ROUTER6, arrives
from kit.savid import BIN, ON_LINK
from kit.send_host import Certified, Cga, SendHost
from kit.snmp import Snmp

SEND = "[method.send]\nenabled = true\n"
ONLY_SEND = ON_LINK + SEND + "[method.slaac]\nenabled = false\n"


def passes(guest, cga, router):
    return arrives(data(guest.mac, cga.address), guest, router)


@pytest.mark.both_hooks
@pytest.mark.parametrize("config", [ONLY_SEND, ON_LINK + SEND], ids=["alone", "with slaac"])
def test_a_cga_is_bound_defended_and_moved(lab, config):
    router, first, second = lab.router(), lab.guest(1), lab.guest(2)
    cga = Cga(sec=1)
    assert passes(second, cga, router)
    savid = lab.savid(config)
    owner = SendHost(first, cga)
    owner.announce()
    wait_for(lambda: [row["state"] for row in savid.rows(cga.address)] == ["valid"])
    assert passes(first, cga, router) and never_arrives(cga.address, second, router, 1)
    savid.process.wait_log("its owner still answers" if config == ONLY_SEND else "spoofed source")
    assert owner.probes and savid.owners(cga.address) == ["vnet1"]

    owner.answering = False
    assert never_arrives(cga.address, second, router, 4)
    owner.announce()
    savid.wait_bound(cga.address, "vnet1", "send")
    time.sleep(1)
    SendHost(second, cga).announce()
    savid.wait_bound(cga.address, "vnet2", "send")
    assert passes(second, cga, router) and not passes(first, cga, router)


def test_forged_replayed_stale_and_weak_messages_bind_nothing(lab):
    router, owner, thief = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid(ON_LINK + SEND)
    cga, weak, last = Cga(), Cga(bits=512), Cga()
    assert arrives(cga.dad(thief.mac, signer=last), thief, router)
    send(thief, cga.dad(thief.mac, skew=-400), cga.dad(thief.mac, skew=400), weak.dad(thief.mac), last.dad(thief.mac))
    savid.wait_bound(last.address, "vnet2", "send")
    assert not savid.rows(cga.address) and not savid.rows(weak.address)
    assert "its SEND proof does not hold" in savid.process.log()

    recorded = bytes(cga.dad(owner.mac))
    send(owner, recorded)
    savid.wait_bound(cga.address, "vnet1", "send")
    replayed = recorded[:6] + bytes.fromhex(thief.mac.replace(":", "")) + recorded[12:]
    assert holds_for(lambda: send(thief, replayed) or savid.owners(cga.address) == ["vnet1"], 3)


def test_probes_come_from_one_stored_key_and_tshark_decodes_them(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(ONLY_SEND + "[timing]\ndefault_lt = 1")
    host = SendHost(guest, Cga())
    assert not passes(guest, host.cga, router)
    savid.wait_bound(host.cga.address, "vnet1", "send")
    key = savid.state_dir / "send.key"
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    savid.process.kill()
    savid.start()
    before = len(host.probes)
    assert holds_for(lambda: passes(guest, host.cga, router), 3)
    assert len(host.probes) > before and len({probe[22:38] for probe in host.probes}) == 1

    capture = lab.file("probes", ".pcap")
    wrpcap(str(capture), [Ether(host.probes[0])])
    fields = "icmpv6.checksum.status icmpv6.opt.type icmpv6.opt.cga.count pkcs1.publicExponent _ws.expert _ws.malformed"
    decoded = guest.run(f"tshark -n -r {capture} -T fields -e " + " -e ".join(fields.split())).stdout
    assert decoded.split() == ["1", "1,11,13,14,12", "00", "65537"]

    key.write_text("damaged")
    savid.restart()
    assert any("send.key" in warning for warning in savid.json("status")["warnings"])
    assert holds_for(lambda: passes(guest, host.cga, router), 2) and key.read_text() == "damaged"


def test_enabled_by_snmp_it_takes_a_cga_from_a_squatter_and_leaves_other_hosts_alone(lab):
    router, owner, squatter = lab.router(), lab.guest(1), lab.guest(2, ipv6=True)
    savid = lab.savid(ON_LINK)
    snmp, cga = Snmp(savid), Cga()
    assert not (savid.state_dir / "send.key").exists()
    snmp.set("saviObjectsSystemMethodEnable.2.4 i 1")
    squatter.add_address("2001:db8:1::5", "nodad")
    assert squatter.pings(ROUTER6, "2001:db8:1::5", seconds=3)
    squatter.add_address(cga.address)
    savid.wait_bound(cga.address, "vnet2", "slaac")
    SendHost(owner, cga).announce()
    savid.wait_bound(cga.address, "vnet1", "send")
    assert holds_for(lambda: passes(owner, cga, router) and not passes(squatter, cga, router), 1.5)
    assert f"saviObjectsBindingState.2.4.{lab.switch.ifindex('vnet1')}." in snmp.tool(
        "snmpwalk", "saviObjectsBindingState").stdout


def test_a_flood_of_signatures_starves_no_other_learning(lab):
    router, guest, flooder = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid(ONLY_SEND + '[[port]]\nname = "vnet2"\nrate_limit = 100000')
    cga, big = Cga(), Cga(bits=2048)
    send(flooder, *[bytes(big.dad(flooder.mac, signer=Cga(bits=2048)))] * 1500)
    SendHost(guest, cga).announce()
    grant(guest, router, "192.0.2.77")
    savid.wait_bound(cga.address, "vnet1", "send")
    savid.wait_bound("192.0.2.77", "vnet1", "dhcp")
    assert not savid.rows(big.address)


def test_with_trust_anchors_only_certified_prefixes_are_learned(lab):
    router = lab.router()
    root = Certified(lab, "root", "2001:db8::/32")
    site = Certified(lab, "site", "2001:db8::/40", root)
    good, plain = Certified(lab, "good", "2001:db8:1::/48", site), Certified(lab, "plain", None, site)
    bad = [Certified(lab, "stranger", "2001:db8::/32"), Certified(lab, "expired", "2001:db8::/40", site, days=0),
           Certified(lab, "greedy", "2001:db8::/33", site)]
    bundle = lab.file("routers", ".pem", "".join(each.path.read_text() for each in (site, good, plain, *bad)))
    savid = lab.savid(SEND + f'[send]\ntrust_anchors = "{root.path}"\ncertificates = "{bundle}"')

    def advertise(cga, *prefixes, **how):
        send(router, cga.router_advertisement(router.mac, [f"2001:db8:{prefix}::" for prefix in prefixes], **how))

    unsigned = ICMPv6NDOptPrefixInfo(prefix="2001:db8:1:a::", prefixlen=64)
    send(router, ether(router.mac) / IPv6(src="fe80::1", dst="ff02::1", hlim=255) / ICMPv6ND_RA() / unsigned)
    for each in bad:
        advertise(each.cga, "1:b")
    advertise(good.cga, "1:c", skew=-400)
    advertise(good.cga, "1:d", signer=plain.cga)
    advertise(good.cga, "1:1", "2:1", appended=bytes(unsigned))
    advertise(plain.cga, "ff00:1", "3:1")
    learned = wait_for(lambda: (rows := savid.json("prefix list"))[1:] and rows)
    assert [row["prefix"] for row in learned] == ["2001:db8:1:1::/64", "2001:db8:3:1::/64"]
    assert "its advertisement is not secured by SEND" in savid.process.log()


def test_certificates_are_read_as_people_save_them(lab):
    text = Certified(lab, "root", None).path.read_text()
    der = x509.load_pem_x509_certificate(text.encode()).public_bytes(Encoding.DER)
    windows = text.replace("\n", " \r\n\r\n")
    for content, error in ((der, ""), (windows.encode("utf-8-sig"), ""), (windows.encode("utf-16"), ""),
                           (b"", "no certificate"), ((text + text[:200]).encode(), "certificate 2 is damaged"),
                           (None, "No such file")):
        path = lab.file("anchor")
        if content is not None:
            path.write_bytes(content)
        config = lab.file("send", ".toml", f'[send]\ntrust_anchors = "{path}"')
        done = lab.switch.run([BIN / "savictl", "check", config], check=not error)
        assert not error or (error in done.stderr and f"{config}:2: send.trust_anchors: {path}" in done.stderr)

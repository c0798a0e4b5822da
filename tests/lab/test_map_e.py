"""MAP-E with real tunnels, Kea and snmpd."""
import ipaddress
import json
import re
import socket
import threading
import time

import pytest
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6

from kit import peers
from kit.frames import dhcp6, dhcp6_client, duid, ether, ia_pd, option6, send
from kit.hosts import wait_for
from kit.lab import arrives, mac_of
from kit.savid import BIN, ROOT, binding
from kit.snmp import Snmp, snmptrapd

RELAY, EDGE, SHARED, OUTSIDE = "2001:db8:ffff::1", "2001:db8:12:3400:0:c000:212:34", "192.0.2.18", "198.51.100.1"
RULE = '[[map_e.rule]]\nid = 1\nipv6_prefix = "2001:db8::/40"\nipv4_prefix = "192.0.2.0/24"\nea_length = 16\n'


def relay_on(interface):
    return f'[[map_e]]\ninterface = "{interface}"\nrole = "br"\nbr_address = "{RELAY}"\n{RULE}'


def tunnelled(host, port=1232, inner=SHARED, source=EDGE, destination=RELAY):
    return ether(host.mac) / IPv6(src=source, dst=destination) / IP(src=inner, dst=OUTSIDE) / UDP(sport=port, dport=7)


def udp_socket(host, address, port):
    made = host.socket(socket.AF_INET, socket.SOCK_DGRAM)
    made.bind((address, port))
    made.settimeout(20)
    return made


@pytest.mark.vm
@pytest.mark.both_hooks
def test_real_tunnels_carry_traffic_while_a_spoofing_ce_is_counted(lab):
    lab.need_link_type("ip6_tunnel", "link add t0 type ip6tnl mode ipip6 local ::2 remote ::3")
    relay, edge = lab.switch, lab.link("edge")
    for host, device, local, remote, own, other in ((relay, "wan0", RELAY, EDGE, OUTSIDE, "192.0.2.0/24"),
                                                    (edge, "eth0", EDGE, RELAY, SHARED, OUTSIDE)):
        host.ip(f"address add {local}/32 dev {device} nodad",
                f"link add map0 up type ip6tnl mode ipip6 local {local} remote {remote}",
                f"address add {own}/32 dev map0", f"route add {other} dev map0")
    edge.ip("address add 192.0.2.19/32 dev map0")
    edge.sysctl("ipv4/ping_group_range", "0 0")
    server, own = udp_socket(relay, OUTSIDE, 7), udp_socket(edge, SHARED, 1232)
    spoofers = [udp_socket(edge, SHARED, 1236), udp_socket(edge, "192.0.2.19", 1232)]

    def spoof():
        for spoofer in spoofers:
            spoofer.sendto(b"s" * 4000, (OUTSIDE, 7))
        # This one is fragmented outside, and comes in reverse.
        outer = IPv6(src=EDGE, dst=RELAY) / IPv6ExtHdrFragment() / IP(src=SHARED, dst=OUTSIDE)
        for port, text in ((1236, b"s"), (1233, b"g")):
            pieces = fragment6(outer / UDP(sport=port, dport=7) / (text * 3000), 1280)
            send(edge, *(ether(edge.mac, relay_mac) / piece for piece in reversed(pieces)))

    relay_mac = json.loads(relay.run("ip -j link show wan0").stdout)[0]["address"]
    own.sendto(b"first", (OUTSIDE, 7))
    assert server.recv(9) == b"first"
    spoof()
    assert sorted(server.recv(9000)[:1] for _ in range(4)) == [b"g", b"s", b"s", b"s"]

    savid = lab.savid(bridge=relay_on("wan0"))
    edge_savid = lab.savid(switch=edge, bridge=f'[[map_e]]\ninterface = "eth0"\nrole = "ce"\nbr_address = "{RELAY}"\n'
                                               f'end_user_prefix = "2001:db8:12:3400::/56"\n{RULE}')
    spoof()
    assert server.recv(9000) == b"g" * 3000
    own.sendto(bytes(20000), (OUTSIDE, 7))
    assert len(server.recv(30000)) == 20000
    for destination in (("192.0.2.19", 1232), (SHARED, 1232)):
        server.sendto(bytes(100 if destination[0] != SHARED else 20000), destination)
    assert len(own.recv(30000)) == 20000

    ping = edge.socket(socket.AF_INET, socket.SOCK_DGRAM, socket.IPPROTO_ICMP)
    ping.bind((SHARED, 2256))
    ping.settimeout(20)
    ping.sendto(b"\x08" + bytes(3000), (OUTSIDE, 0))
    assert ping.recv(4000)[0] == 0
    listener, client = relay.socket(), edge.socket()
    listener.bind((OUTSIDE, 80))
    listener.listen()
    client.bind((SHARED, 64723))
    client.connect((OUTSIDE, 80))
    threading.Thread(target=client.sendall, args=(bytes(1 << 20),)).start()
    with listener.accept()[0] as accepted:
        assert len(accepted.recv(1 << 20, socket.MSG_WAITALL)) == 1 << 20

    assert {row["reason"]: row["packets"] for row in savid.json("counters")} == {
        "map_e_source_port": 2, "map_e_source_address": 3}
    assert {row["reason"]: row["packets"] for row in edge_savid.json("counters")} == {"map_e_not_own": 1}


@pytest.mark.both_hooks
def test_a_subscriber_port_with_savi_and_the_mib(lab):
    router, guest = lab.router(), lab.guest(1)
    forged = [tunnelled(guest, port=1236), tunnelled(guest, inner="192.0.2.19"),
              tunnelled(guest, destination="2001:db9::1"), tunnelled(guest, 1236, "192.0.2.19", "2001:db8:13:3500::1")]
    assert all(arrives(frame, guest, router) for frame in forged)
    savid = lab.savid(relay_on("vnet*") + binding("vnet1", "2001:db8:12:3400::/56", guest.mac))
    snmp = Snmp(savid)
    assert arrives(tunnelled(guest), guest, router)
    assert not any(arrives(frame, guest, router) for frame in forged)

    port = lab.switch.ifindex("vnet1")
    walked = {key: value.strip('" ') for key, value in snmp.walk("mapMIB").items()}
    assert set(walked.pop(f"mapRulePSID.{port}.1")) <= set("0: ")
    assert walked == {f"map{name}.{port}{'.1' * name.startswith('Rule')}": value for name, value in {
        "RuleIPv6Prefix": "2001:db8:0:0:0:0:0:0", "RuleIPv6PrefixLen": "40", "RuleIPv4Prefix": "192.0.2.0",
        "RuleIPv4PrefixLen": "24", "RuleBRIPv6Address": "2001:db8:ffff:0:0:0:0:1",
        "RulePSIDLen": "8", "RuleOffset": "6", "RuleEALen": "16", "RuleType": "bmr",
        "SecurityCheckInvalidv4": "2", "SecurityCheckInvalidv6": "1"}.items()}
    snmp.assert_types("MAP-E-MIB", "mapMIB", 12)
    assert snmp.get(f"saviObjectsCountFilterPkts.2.{port}") == snmp.get(f"saviLinuxDropPkts.{port}.2.17") == "1"
    assert "1 map_e_source_port" in savid.ctl("map-e counters").stdout
    assert "2001:db8::/40" in savid.ctl("map-e rules").stdout


@pytest.mark.both_hooks
def test_reload_and_restart_with_ten_thousand_rules(lab):
    router, guest = lab.router(), lab.guest(1)
    many = "".join(f'[[map_e.rule]]\nipv6_prefix = "2001:db8:1{number // 256:03x}:{number % 256:02x}00::/56"\n'
                   f'ipv4_prefix = "10.0.{number // 256}.{number % 256}/32"\nea_length = 0\n'
                   for number in range(10000))
    savid = lab.savid(bridge=relay_on("vnet1"))
    other = tunnelled(guest, 80, "10.0.39.15", "2001:db8:1027:f00::1")

    def passing():
        return [arrives(frame, guest, router) for frame in (tunnelled(guest), tunnelled(guest, 80), other)]

    assert passing() == [True, False, False]
    savid.reload(many)
    assert passing() == [True, False, True] and len(savid.json("map-e rules")) == 10001
    savid.write_config(RULE.replace("id = 1", "id = 2").replace("/40", "/120"))
    assert "rule 2 (2001:db8::/120): IPv6 prefix length 120 + ea_length 16" in savid.ctl("reload", check=False).stderr
    savid.process.kill()
    assert passing() == [True, False, True]
    savid.write_config()
    savid.start()
    assert passing() == [True, False, False]
    dump = f"bpftool map dump pinned {savid.pin_dir / 'map_e_rules'}"
    wait_for(lambda: lab.switch.run(dump, check=False).stdout.count("rule_set") == 1, "the old rules to go")
    savid.ctl("port set vnet1 --mode monitor")
    assert passing() == [True, True, True] and savid.json("map-e counters")[0]["invalid_v6"] == 3


@pytest.mark.both_hooks
def test_kea_provisions_a_ce(lab):
    provider = lab.link("provider")
    container = "s46-cont-mape-options"
    server = peers.kea6(provider, lifetime=6, **{"renew-timer": 2, "rebind-timer": 4, "option-data": [
        {"name": "s46-cont-mape", "always-send": True},
        {"space": container, "name": "s46-rule", "data": "1, 20, 24, 192.0.2.0, 2001:db8::/36"},
        {"space": container, "name": "s46-br", "data": RELAY},
        {"space": "s46-rule-options", "name": "s46-portparams", "data": "4, 0/0"}]})
    savid = lab.savid(bridge='[[map_e]]\ninterface = "wan0"\nrole = "ce"\n')
    assert "not checked until DHCPv6" in savid.json("status")["warnings"][0]

    def refused(port):
        before = savid.drops("wan0")
        packet = IPv6(src=RELAY, dst="2001:db8:100::c000:210:0") / IP(src=OUTSIDE, dst="192.0.2.16") / UDP(dport=port)
        arrives(ether(provider.mac) / packet, provider, lab.switch, "wan0")
        return savid.drops("wan0") - before

    assert refused(4097) == 0
    peers.wait_link_local(lab.switch, "wan0")
    client = peers.Dhclient(lab.switch, "-6 -P", device="wan0")
    (rule,) = wait_for(lambda: savid.json("map-e rules"), "the rule")
    assert [rule[key] for key in ("ipv6_prefix", "psid_offset", "psid_length", "type", "br_address", "origin")] == [
        "2001:db8::/36", 4, 12, "both", [RELAY], "dhcp"]
    assert (refused(4096), refused(4097)) == (0, 1)
    wait_for(lambda: server.log().count("LEASE_RENEW") >= 4, "renewals beyond the first lifetime")
    client.process.kill()
    assert savid.restart().json("map-e rules") == [rule] and refused(4097) == 1
    wait_for(lambda: not savid.json("map-e rules"), "the end of the lease")
    assert refused(4097) == 0


def test_each_rule_shows_the_relay_of_its_own_container(lab):
    provider = lab.link("provider")
    savid = lab.savid(bridge='[[map_e]]\ninterface = "wan0"\nrole = "ce"\n')
    snmp, client = Snmp(savid), duid(mac_of(200))

    def container(number):
        rule = bytes([1, 16, 24, 192, 0, number, 0, 40]) + ipaddress.ip_address(f"2001:db8:{number}00::").packed[:5]
        return option6(94, option6(89, rule) + option6(90, ipaddress.ip_address(f"2001:db8:ffff::{number}").packed))

    send(lab.switch, dhcp6_client(mac_of(200), "fe80::c8", dhcp6(3, 1, client, ia_pd())), device="wan0")
    reply = dhcp6(7, 1, client, ia_pd("2001:db8:112:3400::/56", seconds=600), container(1), container(2))
    send(provider, ether(provider.mac) / IPv6(src="fe80::1", dst="fe80::c8") / UDP(sport=547, dport=546) / reply)
    wait_for(lambda: len(savid.json("map-e rules")) == 2, "the rules")
    assert [value.strip('" ') for value in snmp.walk("mapRuleBRIPv6Address").values()] == [
        "2001:db8:ffff:0:0:0:0:1", "2001:db8:ffff:0:0:0:0:2"]


def test_calc_needs_no_daemon(lab):
    def calc(words):
        return lab.switch.run(f"{BIN / 'savictl'} --socket /nonexistent map-e calc {words}", check=False)

    rule = "--ipv6-prefix 2001:db8::/40 --ipv4-prefix 192.0.2.0/24 --ea-length 16"
    config = lab.file("config", ".toml", relay_on("wan0"))
    answers = [json.loads(calc(f"{words} --json").stdout) for words in (
        f"2001:db8:12:3400::/56 {rule}", f"{SHARED} 1232 {rule}", f"{SHARED} --port 64723 --config {config}")]
    assert answers[0] == answers[1] == answers[2]
    assert [answers[0][key] for key in ("ipv4", "psid", "ce_address", "ports")] == [SHARED, 0x34, EDGE, 252]
    assert "1232-1235 2256-2259" in calc(f"{EDGE} {rule}").stdout
    assert "takes a port" in calc(f"{SHARED} {rule}").stderr
    assert "= 20" in calc(f"{SHARED} 1 {rule} --psid-offset 12").stderr


@pytest.mark.both_hooks
def test_a_drop_names_its_ce_and_a_noisy_one_hides_no_other(lab):
    edge = lab.link("edge")
    trapd, sink = snmptrapd(lab.switch)
    savid = lab.savid(bridge=relay_on("wan0"))
    Snmp(savid, sink)
    quiet = "2001:db8:13:3500:0:c000:213:35"
    send(edge, tunnelled(edge, port=1236))
    told = savid.wait_explained("wan0", "map_e_source_port")
    assert f"\n{told}\n" in (ROOT / "docs/map-e.md").read_text()
    # It changes its address within its prefix, and others make up sources that have no rule.
    noise = [bytes(tunnelled(edge, port=80, source=f"2001:db8:12:34{number:02x}::{number}")) for number in range(250)]
    made_up = [bytes(tunnelled(edge, source=f"2001:db9:{number:x}::1")) for number in range(20)]
    send(edge, *noise * 10, *made_up, tunnelled(edge, source=quiet), *noise * 10)
    savid.restart()

    first, *others = savid.json("map-e violators --limit 30")
    assert first.items() >= {"prefix": "2001:db8:12:3400::/56", "rule": 1, "ipv4": SHARED, "psid": 0x34,
                             "packets": 5001, "last_reason": "map_e_source_port"}.items()
    assert [(row["source"], row["packets"]) for row in others if row["rule"]] == [(quiet, 1)] and len(others) == 21
    assert "192.0.2.18  0x34  5001" in savid.ctl("map-e violators --limit 1").stdout

    quote = IP(src=OUTSIDE, dst="192.0.2.19") / UDP(sport=7, dport=80)
    error = ether(edge.mac) / IPv6(src=quiet, dst=RELAY) / IP(src="192.0.2.19", dst=OUTSIDE) / ICMP(type=3) / quote
    time.sleep(1)  # for the interface's share of samples
    send(edge, *noise * 4, *made_up * 4, error, *noise * 4)
    (row,) = wait_for(lambda: [row for row in savid.json("drops") if row["address"] == quiet])
    assert row["details"] == {"end_user_prefix": "2001:db8:13:3500::/56", "rule": 1, "inner_address": "192.0.2.19",
                              "inner_port": 80, "expected_ipv4": "192.0.2.19", "expected_psid": 0x35}
    assert "port 80, a port that no CE has, but it has 192.0.2.19 with PSID 0x35" in row["explanation"]
    trapd.wait_log(row["explanation"])
    assert row["explanation"] in savid.process.log()
    assert re.search(r"^wan0 .* enforce ", savid.ctl("top --count 1 --interval 0.1").stdout, re.MULTILINE)

    lab.switch.ip("link del wan0")
    wait_for(lambda: not savid.dump("map_e_senders") and not savid.dump("other_senders"), "the end of its senders")


def test_rules_that_give_one_port_to_two_ces_are_refused(lab):
    lab.link("edge")
    savid = lab.savid(bridge=relay_on("wan0"))
    savid.write_config(RULE.replace("id = 1", "id = 2").replace("db8", "db9"))
    for words in ("reload", f"check {savid.config}", f"map-e calc {SHARED} 1232 --config {savid.config}"):
        done = savid.ctl(words, check=False)
        assert "rule 1 (2001:db8::/40) and rule 2 (2001:db9::/40) would both give 192.0.2.0 port" in done.stderr
    assert len(savid.json("map-e rules")) == 1

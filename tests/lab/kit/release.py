"""What a release offers to scripts, and a host on which all of that can be seen."""
import ipaddress
import json
import re
import socket
import struct
import subprocess
import urllib.request

import pytest
from scapy.layers.inet import UDP
from scapy.layers.inet6 import ICMPv6ND_RA, ICMPv6NDOptPrefixInfo, IPv6
from scapy.layers.sctp import SCTP, SCTPChunkData

from .etcd import Etcd
from .frames import dad, data, dhcp6, dhcp6_client, duid, ether, grant, ia_na, ia_pd, ip, option6, send
from .hosts import PATIENCE, heard, wait_for
from .lab import mac_of
from .savid import BIN, ON_LINK, Savid, binding
from .snmp import Snmp

CONFIG = ON_LINK + binding("vnet2", "192.0.2.22") + """
[metrics]
enabled = true
[docker]  # which never answers, so what the scene states for it stays
enabled = true
socket = "/nonexistent/docker.sock"
[udplite]
interfaces = ["wan0"]
[forces]
interfaces = ["wan0"]
[[port]]
name = "vnet2"
max_bindings = 9
[[map_e]]
interface = "wan0"
role = "br"
br_address = "2001:db8:ffff::1"
[[map_e.rule]]
ipv6_prefix = "2001:db8::/40"
ipv4_prefix = "192.0.2.0/24"
ea_length = 16
[[map_e]]
interface = "wan1"
role = "ce"
"""
CHANGES = ["binding add 192.0.2.10 --port vnet1 --mac 02:00:00:00:00:01 --mac 02:00:00:00:00:11",
           "binding add 2001:db8:100::/56 --port vnet2 --vlan 7", "binding add 192.0.2.66 --port vnet1",
           "binding del 192.0.2.66 --port vnet1", "port set vnet1 --max-bindings 17 --family ipv6 --rate-limit 55",
           "method set slaac --rank 3", "method set send --enabled true",
           "binding add 192.0.2.70 --port vnet2 --lifetime 86400", "port set vnet3 --rate-limit 77",
           f"guest set vm3 --name web --port vnet3 --mac {mac_of(3)} --address 192.0.2.30 --address 2001:db8:300::/56",
           f"guest set vm3 --port vnet9 --mac {mac_of(9)} --address 192.0.2.90 --vlan 9",
           "port set --guest web --max-macs 2 --block-bpdu true --max-bindings 33 --family ipv4"]
CONTAINER = {"id": "c4", "name": "shop",
             "nics": [{"mac": mac_of(4), "place": "named", "port": "vnet4", "addresses": ["192.0.2.40"]}]}
QUESTIONS = ["status", "counters", "port list", "port show vnet1", "binding list", "method list", "prefix list",
             "drops", "history", "guest list", "guest show web", "cluster status", "cluster bindings --all",
             "map-e rules", "map-e counters", "udplite counters", "udplite endpoints", "forces associations", "reload",
             "requests", "guest del web"]
# What must read the same from the files that a release has stored.
STORED = ["binding list", "binding list --all", "method list", "port show vnet1", "port show vnet3", "guest list",
          "prefix list", "map-e rules", "history"]
STATE_FILES = ["savi.db", "history.db", "send.key"]


def help_of(*command):
    return subprocess.run([BIN / command[0], *command[1:], "--help"], capture_output=True, text=True, check=True).stdout


def commands(*parent):
    listed = re.findall(r"^  ([a-z-]+) ", help_of(*parent).partition("Subcommands:")[2], re.MULTILINE)
    return [command for name in listed for command in commands(*parent, name)] or [parent]


def _lease6(client, device, mac, server, *options):
    request = dhcp6_client(mac, "fe80::c8", dhcp6(3, 1, duid(mac), *options))
    with server.wire() as wire:
        send(client, request, device=device)
        wait_for(lambda: bytes(request) in heard(wire), "the request")
    send(server, ether(server.mac, mac) / IPv6(src="fe80::1", dst="fe80::c8") / UDP(sport=547, dport=546)
         / dhcp6(7, 1, duid(mac), option6(2, duid(server.mac)), *options))


class Scene:
    def __init__(self, lab, in_cluster=False):
        self.lab, self.router, self.guest, self.wan = lab, lab.router(), lab.guest(1), lab.link("wan")
        self.provider, self.others = lab.link("provider", "wan1"), {number: lab.guest(number) for number in (2, 3, 4)}
        cluster = ""
        if in_cluster:
            etcd = Etcd(lab, members=1)
            etcd.join(lab.switch)
            cluster = etcd.section("node1")
        self.savid = Savid(lab, CONFIG + cluster, daemon="capacity = 1000")
        try:
            lab.switch.socket(socket.AF_INET, socket.SOCK_DGRAM, socket.IPPROTO_UDPLITE).bind(("0.0.0.0", 5000))
            self.has_endpoint = True
        except OSError:
            self.has_endpoint = False

    def need_endpoint(self):
        if not self.has_endpoint:
            pytest.skip("this kernel has no UDP-Lite sockets; 'vmtest/run --all' covers them")

    def ask(self, command, **arguments):
        with self.lab.switch.socket(socket.AF_UNIX) as connection, connection.makefile("rw") as stream:
            connection.connect(str(self.savid.socket))
            print(json.dumps({"command": command, **arguments}), file=stream, flush=True)
            reply = json.loads(stream.readline())
        assert "result" in reply, reply
        return reply["result"]

    def _learn_ipv6(self):
        """An advertised prefix, a lease, a delegated prefix, and a MAP-E rule from DHCPv6."""
        savid, guest, router = self.savid, self.guest, self.router
        self.lab.switch.sysctl("ipv6/conf/br0/accept_ra", 0)
        send(router, ether(router.mac, "33:33:00:00:00:01") / IPv6(src="fe80::1", dst="ff02::1", hlim=255)
             / ICMPv6ND_RA(routerlifetime=0)
             / ICMPv6NDOptPrefixInfo(prefix="2001:db8:2::", validlifetime=86400, preferredlifetime=86400))
        send(guest, dad(guest.mac, "fe80::c8"))
        savid.wait_bound("fe80::c8", "vnet1")
        _lease6(guest, "eth0", guest.mac, router, ia_na("2001:db8:1::60", seconds=86400),
                ia_pd("2001:db8:200::/56", seconds=86400))
        savid.wait_bound("2001:db8:1::60", "vnet1"), savid.wait_bound("2001:db8:200::/56", "vnet1")
        rule = bytes([1, 16, 24, 198, 51, 100, 0, 40]) + ipaddress.ip_address("2001:db8:900::").packed[:5]
        _lease6(self.lab.switch, "wan1", mac_of(200), self.provider, ia_pd("2001:db8:912:3400::/56", seconds=86400),
                option6(94, option6(89, rule) + option6(90, ipaddress.ip_address("2001:db8:ffff::2").packed)))
        wait_for(lambda: len(savid.json("map-e rules")) == len(savid.json("prefix list")) == 2, "the rule and prefix")

    def fill(self):
        """Gives a row to every list, and to every table of the database. Returns the answers to the changes."""
        savid, guest = self.savid.start(), self.guest
        self.first_event = self.ask("events")["cursor"]
        answers = {" ".join(words.split()[:2]) + " --guest" * ("--guest" in words): savid.json(words)
                   for words in CHANGES}
        assert not self.ask("manager state", manager="docker", guests=[CONTAINER], bridges=["docker0"])["problems"]
        self.ask("binding import", bindings=[{"address": "192.0.2.80", "port": "vnet8"}])  # which is absent
        self._learn_ipv6()
        grant(guest, self.router, "192.0.2.50", seconds=86400)
        send(guest, dad(guest.mac, "2001:db8:1::50"), data(guest.mac, "192.0.2.9"))
        savid.wait_bound("192.0.2.50", "vnet1"), savid.wait_bound("2001:db8:1::50", "vnet1")
        heartbeat = struct.pack("!BBHII12x", 0x10, 0x0f, 6, 2, 0x40000003)
        lite = ip("192.0.2.2", proto=socket.IPPROTO_UDPLITE) / struct.pack("!4H", 1, 5000, 3, 1)
        send(self.wan, ether(self.wan.mac) / lite, ether(self.wan.mac) / ip("192.0.2.2")
             / SCTP(sport=40000, dport=6706, tag=1) / SCTPChunkData(beginning=1, ending=1, proto_id=23, data=heartbeat))
        for words in ["drops", "forces associations"] + ["udplite endpoints"] * self.has_endpoint:
            wait_for(lambda: savid.json(words), words)
        return answers


def fields_of(value, path):
    if isinstance(value, dict):
        return {name for key, inner in value.items() for name in fields_of(inner, f"{path}.{key}")} | {path}
    return {name for inner in value for name in fields_of(inner, path)} | {path} if isinstance(value, list) else {path}


def _flags():
    agent = re.findall(r"--[a-z-]+|\b(?:\w+-hook|follow|cluster)\b", help_of("savi-agent"))
    return {f"savi-agent {word}" for word in agent} | {
        " ".join([*command, flag]).strip() for program in ("savid", "savictl")
        for command in {(program,), *commands(program)}
        for flag in ["", *re.findall(r"(?:^ +|,)(--?[a-z][a-z0-9-]*)", help_of(*command), re.MULTILINE)]}


def _keys(lab, section=""):
    """savictl answers an unknown key with the keys of its section."""
    unknown = f"{section}{'z' * 30}"
    config = lab.file("keys", ".toml", f"{unknown} = 1\n")
    faults = lab.switch.run([BIN / "savictl", "check", config], check=False).stderr
    listed = re.search(rf" {re.escape(unknown)}: unknown key; the keys here are (.*)", faults)
    keys = [section + key for key in listed[1].split(", ")] if listed else []
    return {*keys, *(inner for key in keys for inner in _keys(lab, f"{key}."))}


def _events(scene):
    grant(scene.guest, scene.router, "192.0.2.50", seconds=90000, xid=2)
    scene.lab.guest(5), scene.savid.wait_port("vnet5"), scene.lab.switch.ip("link del vnet5")
    wait_for(lambda: "vnet5" not in scene.savid.ports(), "the port to go")
    return {f"{row['event']}.{field}" for row in scene.ask("events", after=scene.first_event)["rows"] for field in row}


def _metrics(lab):
    with lab.switch.entered():
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        text = opener.open("http://127.0.0.1:9513/metrics", timeout=20).read().decode()
    return {f"{name} {label}".strip() for name, labels in re.findall(r"^(\w+)(\{.*\})? ", text, re.MULTILINE)
            for label in ["", *re.findall(r'(\w+)="', labels)]}


def _objects(savid, source):
    """Each name of the modules with its OID, each value of an enumeration, and the type of each object served."""
    snmp, found = Snmp(savid), {"oids": set(), "enumerations": set(), "served": set()}
    path = f"{source}/mibs/fallback:{source}/mibs:/usr/share/snmp/mibs"
    for module in source.glob("mibs/*-MIB"):
        listed = savid.switch.run(["smidump", "-c", "/dev/null", "-f", "identifiers", module],
                                  env={"SMIPATH": path}).stdout
        oids = dict(re.findall(r"^\S+ +(\w+) +\w+ +([\d.]+) *$", listed, re.MULTILINE))
        walked = savid.switch.run(f"snmpbulkwalk -v2c -c private -M {path} -m {module.name} -t {10 * PATIENCE} "
                                  f"-Osb 127.0.0.1 {min(oids.values(), key=len)}", env=snmp.env).stdout
        syntax = re.sub(r'"[^"]*"|--.*', "", module.read_text())
        found["oids"] |= {f"{name} {oid}" for name, oid in oids.items()}
        found["served"] |= {" ".join(pair) for pair in re.findall(r"^(\w+)\.\S+ = ([\w-]+):", walked, re.MULTILINE)}
        found["enumerations"] |= {
            f"{name} {label}({number})" for name, values in re.findall(
                r"^ *(\w+)\s+(?:OBJECT-TYPE|::= TEXTUAL-CONVENTION)[^{:]*?SYNTAX\s+(?:INTEGER|BITS)\s*\{(.*?)\}",
                syntax, re.MULTILINE | re.DOTALL) for label, number in re.findall(r"([\w-]+) *\((\d+)\)", values)}
    return found


def interface_of(scene, source):
    """All names that the programs of SAVI_BUILD offer, with the MIBs of the source tree. The scene is in a cluster."""
    answers, savid, lab = scene.fill(), scene.savid, scene.lab
    wait_for(lambda: savid.status()["cluster"]["connected"] and savid.json("cluster bindings --all"), "etcd")
    stuck = lab.guest(6)
    wait_for(lambda: send(stuck, data(stuck.mac, "192.0.2.9")) or "savi_port_cut_off" in _metrics(lab),
             "a guest to count as cut off", 30)
    found = {"events": _events(scene), "metrics": _metrics(lab), **_objects(savid, source)}
    leases = lab.file("table", ".csv", "address,port\n192.0.2.77,vnet1\n")
    for words in (*QUESTIONS, f"binding import --dry-run {leases}"):
        name = re.match(r"[a-z-]+( [a-z]+\b)?", words)[0]
        answers[name] = json.loads(savid.ctl(f"--json {words}", check=False).stdout)
    return {**found, "flags": _flags(), "keys": _keys(lab),
            "fields": {field for name, answer in answers.items() for field in fields_of(answer, name)},
            "requests": {f"{row['command']}: {argument}".strip() for row in answers["requests"]
                         for argument in ["", *row["arguments"]]}}

"""What a release offers to scripts, and a host on which all of that can be seen."""
import json
import re
import socket
import struct
import subprocess
import urllib.request

from scapy.layers.sctp import SCTP, SCTPChunkData

from .frames import dad, data, ether, grant, ip, send
from .hosts import wait_for
from .savid import BIN, ON_LINK, Savid, binding
from .snmp import Snmp

CONFIG = ON_LINK + binding("vnet2", "192.0.2.22") + """
[metrics]
enabled = true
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
"""
CHANGES = ["binding add 192.0.2.10 --port vnet1 --mac 02:00:00:00:00:01 --mac 02:00:00:00:00:11",
           "binding add 2001:db8:100::/56 --port vnet2 --vlan 7", "binding add 192.0.2.66 --port vnet1",
           "binding del 192.0.2.66 --port vnet1", "port set vnet1 --max-bindings 17 --family ipv6 --rate-limit 55",
           "method set slaac --rank 3"]
QUESTIONS = ["status", "counters", "port list", "port show vnet1", "binding list", "binding export", "method list",
             "prefix list", "drops", "history", "doctor", "top --count 1", "map-e rules", "map-e counters",
             "udplite counters", "udplite endpoints", "forces associations", "reload"]
# What must read the same from the files that a release has stored.
STORED = ["binding list", "method list", "port show vnet1", "history"]


def help_of(*command):
    return subprocess.run([BIN / command[0], *command[1:], "--help"], capture_output=True, text=True, check=True).stdout


def commands(*parent):
    listed = re.findall(r"^  ([a-z-]+) ", help_of(*parent).partition("Subcommands:")[2], re.MULTILINE)
    return [command for name in listed for command in commands(*parent, name)] or [parent]


class Scene:
    has_endpoint = True

    def __init__(self, lab):
        self.lab, self.router, self.guest, self.wan = lab, lab.router(), lab.guest(1), lab.link("wan")
        lab.guest(2)
        self.savid = Savid(lab, CONFIG, daemon="capacity = 1000")

    def fill(self):
        """Gives every list a row. Returns the answers to the changes."""
        savid, guest = self.savid.start(), self.guest
        answers = {" ".join(words.split()[:2]): savid.json(words) for words in CHANGES}
        grant(guest, self.router, "192.0.2.50", seconds=86400)
        send(guest, dad(guest.mac, "2001:db8:1::50"), data(guest.mac, "192.0.2.9"))
        savid.wait_bound("192.0.2.50", "vnet1"), savid.wait_bound("2001:db8:1::50", "vnet1")
        try:
            self.lab.switch.socket(socket.AF_INET, socket.SOCK_DGRAM, socket.IPPROTO_UDPLITE).bind(("0.0.0.0", 5000))
        except OSError:
            self.has_endpoint = False
        heartbeat = struct.pack("!BBHII12x", 0x10, 0x0f, 6, 2, 0x40000003)
        lite = ip("192.0.2.2", proto=socket.IPPROTO_UDPLITE) / struct.pack("!4H", 1, 5000, 3, 1)
        send(self.wan, ether(self.wan.mac) / lite, ether(self.wan.mac) / ip("192.0.2.2")
             / SCTP(sport=40000, dport=6706, tag=1) / SCTPChunkData(beginning=1, ending=1, proto_id=23, data=heartbeat))
        for words in ["drops", "forces associations"] + ["udplite endpoints"] * self.has_endpoint:
            wait_for(lambda: savid.json(words), words)
        return answers


def _fields(value, path):
    if isinstance(value, dict):
        return {name for key, inner in value.items() for name in _fields(inner, f"{path}.{key}")} | {path}
    return {name for inner in value for name in _fields(inner, path)} | {path} if isinstance(value, list) else {path}


def _metrics(lab):
    with lab.switch.entered():
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        text = opener.open("http://127.0.0.1:9513/metrics", timeout=20).read().decode()
    return {" ".join([name, *re.findall(r'(\w+)="', labels)])
            for name, labels in re.findall(r"^(\w+)(\{.*\})? ", text, re.MULTILINE)}


def _objects(savid, source):
    """Each name with its OID, and the type of each that is served."""
    snmp = Snmp(savid)
    mibs = f"-M {source}/mibs:{source}/mibs/fallback -m ALL"
    listed = savid.switch.run(f"snmptranslate {mibs} -Tz", env=snmp.env).stdout
    named = {f"{name} {oid}" for name, oid in re.findall(r'"(\w+)"\s+"([\d.]+)"', listed)}
    roots = ("1.3.6.1.2.1.4.40", "1.3.6.1.2.1.170", "1.3.6.1.2.1.187", "1.3.6.1.2.1.242", "1.3.6.1.4.1.8072.9999.9999")
    walked = "".join(savid.switch.run(f"snmpbulkwalk -v2c -c private {mibs} -Osb 127.0.0.1 {root}", env=snmp.env).stdout
                     for root in roots)
    return ({entry for entry in named if entry.split()[1].startswith(roots)},
            {f"{name} {kind}" for name, kind in re.findall(r"^(\w+)\.\S+ = ([\w-]+):", walked, re.MULTILINE)})


def interface_of(scene, source):
    """Takes the programs from SAVI_BUILD, and the MIBs and scripts from the source tree."""
    answers, savid, lab = scene.fill(), scene.savid, scene.lab
    leases = lab.file("table", ".csv", "address,port\n192.0.2.77,vnet1\n")
    for words in (*QUESTIONS, f"check {savid.config}", f"binding import --dry-run {leases}",
                  f"map-e calc 2001:db8:12:3400::/56 --config {savid.config}"):
        name = re.match(r"[a-z-]+( [a-z]+\b)?", words)[0]
        answers[name] = json.loads(savid.ctl(f"--json {words}", check=False).stdout)
    named, served = _objects(savid, source)
    found = {
        "flags": {" ".join([*command, flag]).strip() for program in ("savid", "savictl")
                  for command in {(program,), *commands(program)}
                  for flag in ["", *re.findall(r"(?:^ +|,)(--?[a-z][a-z0-9-]*)", help_of(*command), re.MULTILINE)]},
        "fields": {field for name, answer in answers.items() for field in _fields(answer, name)},
        "metrics": _metrics(lab), "oids": named, "served": served,
        "stages": set(re.findall(r"^stage_(\w+)", (source / "scripts/test").read_text(), re.MULTILINE))}
    return {kind: sorted(names) for kind, names in found.items()}

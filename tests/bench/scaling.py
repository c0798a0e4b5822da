"""What each command, reload and kind of packet costs savid, on a usual host and on one of ten times the size."""
import json
import multiprocessing
import pathlib
import socket
import struct
import time
import urllib.request

from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP
from scapy.layers.sctp import SCTP, SCTPChunkData

from kit import frames
from kit.hosts import wait_for
from kit.savid import ON_LINK, Savid

from bridges import ROUTER_MAC, Bridge, mac, wait_until_settled

PACKETS = 200


def connect(savid):
    client = socket.socket(socket.AF_UNIX)
    client.connect(str(savid.socket))
    stream = client.makefile("rw")

    def ask(command, **arguments):
        print(json.dumps({"command": command, **arguments}), file=stream, flush=True)
        answer = json.loads(stream.readline())
        assert "result" in answer, (command, answer)
        return answer["result"]
    return ask


def watch_turns(savid, longest):
    """A request waits for the turn of the event loop that is under way."""
    ask = connect(savid)
    while True:
        start = time.perf_counter()
        ask("method list")
        longest.value = max(longest.value, time.perf_counter() - start)
        time.sleep(0.0005)


class Scene:
    """At scale 1: 50 ports, 4,000 leases, 300 guests with settings, 400 preferences, 100 MAP-E rules, 4,000 bindings
    of absent ports, and the history of all that."""

    def __init__(self, lab, scale):
        self.lab, self.serial, self.scale = lab, 0, scale
        self.bridge = bridge = Bridge(lab, max(2, int(50 * scale)))
        bridge.switch.ip("link set lo up", "link add wan0 up type veth peer name wan1", "link set wan1 up")
        self.savid = savid = Savid(lab, self.config(), switch=bridge.switch, daemon="capacity = 200000").start()
        wait_until_settled(savid)
        self.ask, rows = connect(savid), int(4000 * scale)
        bridge.load(f"leases {len(bridge.guests)} 0 {rows} 10000")
        savid.ctl("binding import -", input="address,port\n" + "".join(
            f"2001:db8:9::{number:x},absent{number // 100}\n" for number in range(rows)))
        for number in range(int(300 * scale)):
            self.declare(f"g{number}", number)
            self.ask("port set", guest=f"g{number}", max_macs="1")
        self.ask("history")

    def config(self, more=""):
        return ('[metrics]\nenabled = true\n[[port]]\nname = "vnet*"\nmax_bindings = 200000\nrate_limit = 1000000\n'
                + ON_LINK
                + "".join(f'[[preference]]\nprefix = "172.16.{n >> 8}.{n & 255}"\nmethod = "dhcp"\n'
                          for n in range(int(400 * self.scale)))
                + '[udplite]\ninterfaces = ["wan0"]\n[forces]\ninterfaces = ["wan0"]\n'
                + '[[map_e]]\ninterface = "wan0"\nrole = "br"\nbr_address = "2001:db8:ffff::1"\n'
                + "".join(f'[[map_e.rule]]\nipv6_prefix = "3fff:{n:x}::/40"\nea_length = 16\n'
                          f'ipv4_prefix = "100.{64 + (n >> 8)}.{n & 255}.0/24"\n'
                          for n in range(int(100 * self.scale))) + more)

    def declare(self, name, number):
        self.ask("guest set", id=name, port=f"t{number}", mac=f"06:00:00:00:{number >> 8:02x}:{number & 255:02x}")

    def pages(self, command, **arguments):
        while (after := self.ask(command, **arguments)["next"]) is not None:
            arguments["after"] = after

    def reload(self, more):
        self.savid.write_config(self.config(more), daemon="capacity = 200000")
        self.ask("reload")

    def scrape(self):
        time.sleep(0.25)
        with self.bridge.switch.entered():
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open("http://127.0.0.1:9513/metrics").read()

    def packets(self, make, device="g1"):
        frames.send(self.bridge.far, *(make(self.serial * PACKETS + n + 1) for n in range(PACKETS)), device=device)
        time.sleep(0.1)

    def watched_packets(self, make):
        packets = (frames.ether(GUEST) / make(self.serial * PACKETS + n + 1) for n in range(PACKETS))
        frames.send(self.bridge.switch, *packets, device="wan1")
        time.sleep(0.1)

    def cpu(self):
        pid = self.savid.process.pid
        return int(pathlib.Path(f"/proc/{pid}/task/{pid}/schedstat").read_text().split()[0]) / 1e6


GUEST = mac(1)
JOBS = {
    **{name: lambda scene, name=name: scene.ask(name) for name in (
        "status", "counters", "prefix list", "history", "map-e counters", "udplite counters", "forces associations",
        "map-e violators")},
    **{name: lambda scene, name=name: scene.pages(name)
       for name in ("port list", "guest list", "drops", "map-e rules")},
    "binding list --all": lambda scene: scene.pages("binding list", all="true"),
    "binding list --port": lambda scene: scene.pages("binding list", port="vnet0"),
    "history ADDRESS --port": lambda scene: scene.ask("history", address="10.0.0.2", port="vnet0"),
    "history --guest": lambda scene: scene.ask("history", guest="g1"),
    "history --at": lambda scene: scene.ask("history", first="1000", last="1000"),
    "binding add and del": lambda scene: [scene.ask(f"binding {verb}", address="192.0.2.9", port="vnet0")
                                          for verb in ("add", "del")],
    "guest set, show and del": lambda scene: (scene.declare("new", 60000), scene.ask("guest show", id="new"),
                                              scene.ask("guest del", id="new")),
    "port set": lambda scene: scene.ask("port set", port="vnet0", rate_limit=str(1000 + scene.serial)),
    "port set --guest": lambda scene: scene.ask("port set", guest="g1", max_macs=str(1 + scene.serial)),
    "method set": lambda scene: scene.ask("method set", method="dhcp", rank=str(2 + scene.serial % 2)),
    "A scrape": Scene.scrape,
    "Reload: a preference": lambda scene: scene.reload(
        f'[[preference]]\nprefix = "192.0.2.{scene.serial}"\nmethod = "dhcp"\n'),
    "Reload: a binding": lambda scene: scene.reload(
        f'[[binding]]\nport = "vnet0"\naddress = "192.0.2.{scene.serial}"\n'),
    "Reload: an on-link prefix": lambda scene: scene.reload(
        f'[[on_link]]\nlink = "br0"\nprefix = "fd00:{scene.serial}::/64"\n'),
    "Reload: a timer": lambda scene: scene.reload(f"[timing]\nofflink_delay = {scene.serial}\n"),
    f"{PACKETS} DHCPv4 requests": lambda scene: scene.packets(lambda n: frames.dhcp_client(GUEST, n, "request")),
    f"{PACKETS} DHCPv6 requests": lambda scene: scene.packets(lambda n: frames.dhcp6_client(
        GUEST, "fe80::1", frames.dhcp6(3, n, frames.duid(GUEST), frames.ia_pd()))),
    f"{PACKETS} DAD": lambda scene: scene.packets(lambda n: frames.dad(GUEST, f"2001:db8:1::{n:x}")),
    f"{PACKETS} ARP probes": lambda scene: scene.packets(lambda n: frames.arp_probe(GUEST, f"10.0.0.{n % 250 + 1}")),
    f"{PACKETS} unbound sources": lambda scene: scene.packets(
        lambda n: frames.ether(GUEST) / IP(src=f"10.200.{n >> 8}.{n & 255}") / UDP()),
    f"{PACKETS} new and stolen MACs": lambda scene: scene.packets(
        lambda n: frames.ether(f"0a:00:00:00:{n >> 8:02x}:{n & 255:02x}" if n % 2 else mac(0))
        / ARP(hwsrc=GUEST, psrc="10.0.0.0", pdst="10.0.0.1")),
    f"{PACKETS} wrong MAP-E ports": lambda scene: scene.watched_packets(
        lambda n: IPv6(src=f"3fff:0:{n & 255:x}::1", dst="2001:db8:ffff::1") / IP(src=f"100.64.0.{n & 255}") / UDP()),
    f"{PACKETS} broken UDP-Lite datagrams": lambda scene: scene.watched_packets(
        lambda n: IP(src=f"10.9.{n >> 8}.{n & 255}", proto=136) / bytes(8)),
    f"{PACKETS} ForCES heartbeats": lambda scene: scene.watched_packets(
        lambda n: IP(src="10.9.0.1") / SCTP(sport=6706, dport=10000 + n, tag=n)
        / SCTPChunkData(beginning=1, ending=1, data=struct.pack("!BBHII12x", 0x10, 0x0f, 6, 0x40000003, n))),
    f"{PACKETS} router advertisements": lambda scene: scene.packets(
        lambda n: frames.router_advertisement(ROUTER_MAC, "fe80::fe", f"fd01:{n % 50:x}::"), "router"),
}


def measure(scene, job, rounds):
    """In milliseconds: the CPU time of the model's thread, the time of the job, and the longest turn."""
    costs, longest = [], multiprocessing.RawValue("d")
    for watched in [False] * rounds + [True]:
        scene.serial += 1
        if watched:
            watcher = multiprocessing.Process(target=watch_turns, args=(scene.savid, longest))
            watcher.start()
            wait_for(lambda: longest.value, "the watcher")
        cpu, start = scene.cpu(), time.perf_counter()
        job(scene)
        costs.append((scene.cpu() - cpu, (time.perf_counter() - start) * 1e3))
    time.sleep(0.05)
    watcher.kill()
    watcher.join()
    return *min(costs[:rounds]), longest.value * 1e3


def scaling(report, new_lab, brief):
    print("\nAt a usual size and at ten times that: CPU of the model's thread, time, and the longest turn")
    results = {name: [] for name in JOBS}
    for scale in (0.02,) if brief else (1, 10):
        with new_lab() as lab:
            scene = Scene(lab, scale)
            for name, job in JOBS.items():
                results[name].append(measure(scene, job, 1 if brief else 3))
    for name, sizes in results.items():
        report.figure(name,
                      "; ".join(" to ".join(f"{size[column]:.1f}" for size in sizes) + " ms" for column in range(3)))

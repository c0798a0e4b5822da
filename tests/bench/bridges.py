"""A bridge with many guests, and the filters that can guard it."""
import contextlib
import ipaddress
import os
import subprocess
import time

from kit import tcx
from kit.box import Box
from kit.hosts import Host, heard, wait_for
from kit.libvirt import Libvirt
from kit.savid import BIN, Savid, binding

ROUTER_MAC, ROUTER = "02:00:00:00:00:fe", "10.255.0.1"


def mac(number):
    return f"02:00:00:01:{number >> 8:02x}:{number & 255:02x}"


def address(number):
    return str(ipaddress.ip_address("10.0.0.0") + number)


@contextlib.contextmanager
def on_one_cpu():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    yield
    os.sched_setaffinity(0, allowed)


class Bridge:
    """The far ends of all ports are in one namespace, as bench_load expects, unless the router is apart."""

    def __init__(self, lab, guests, router_apart=False):
        self.lab, self.guests = lab, range(guests)
        self.switch, self.far = lab.add_switch("switch"), Host(lab, "far")
        self.router = Host(lab, "router") if router_apart else self.far
        for host in (self.switch, self.far, self.router):
            host.sysctl("ipv6/conf/all/disable_ipv6", 1)
        self.switch.ip("link set br0 type bridge mcast_snooping 0",
                       f"link add up0 master br0 up type veth peer name router address {ROUTER_MAC} "
                       f"netns {self.router.path}")
        self.router.ip("link set router up")
        self.switch.run(f"bridge fdb replace {ROUTER_MAC} dev up0 master static")
        self.plug_guests(router_apart)
        wait_for(lambda: all("state forwarding" in line for line in self.switch.run("bridge link").stdout.splitlines()),
                 "the ports", 60)

    def plug_guests(self, for_tcp):
        self.switch.ip(*(f"link add vnet{n} master br0 up type veth peer name g{n} address {mac(n)} "
                         f"netns {self.far.path}" for n in self.guests))
        self.far.ip(*(f"link set g{n} up" for n in self.guests))

    def flood(self, frames, kind):
        """In nanoseconds for each frame. Its whole way runs on the sender's CPU, so that includes the filter."""
        with on_one_cpu():
            return self.load(f"flood {len(self.guests)} {frames} {kind}")[0]

    def load(self, words, seconds=120):
        return [float(line) for line in self.far.run(f"{BIN / 'bench_load'} {words}", seconds=seconds).stdout.split()]

    def count_arrivals(self, action):
        """How many of the guests' frames reach the router meanwhile. The bridge and savid send others of their own."""
        guests = bytes.fromhex(mac(0).replace(":", ""))[:4]
        with self.router.wire("router", protocol=0x0800) as wire:
            action()
            return sum(frame[6:10] == guests for frame in heard(wire))


class TapBridge(Bridge):
    """Its guests are behind taps, as VMs are."""

    def plug_guests(self, for_tcp):
        self.switch.ip(*(line for n in self.guests
                         for line in (f"tuntap add vnet{n} mode tap", f"link set vnet{n} master br0 up")))
        self.open_taps("relay" if for_tcp else "flood")
        if for_tcp:
            self.switch.ip(f"link set g0 address {mac(0)} netns {self.far.path}")
            self.far.ip("link set g0 up")

    def open_taps(self, command, *more):
        with self.switch.entered(), contextlib.nullcontext() if command == "relay" else on_one_cpu():
            self.taps = subprocess.Popen([BIN / "bench_taps", command, str(len(self.guests)), *more],
                                         stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.lab.cleanup.callback(self.taps.wait)
        self.lab.cleanup.callback(self.taps.kill)
        assert self.taps.stdout.readline() == "ready\n"

    def flood(self, frames, kind):
        print(frames, kind, file=self.taps.stdin, flush=True)
        return float(self.taps.stdout.readline())


def wait_until_settled(savid):
    """Where the kernel is slow to attach tcx, XDP guards the ports meanwhile."""
    wait_for(lambda: time.sleep(0.2) or not any("for now" in port["note"] for port in savid.ports().values()),
             "tcx on every port", 600)


def savi(hook, tc_mode=None):
    """With a tc_mode, it does without tcx."""
    def guard(bridge):
        if tc_mode == "clsact":  # which savi joins
            bridge.switch.run("tc -batch -", input="".join(f"qdisc add dev vnet{n} clsact\n" for n in bridge.guests))
        bridge.lab.tcx = tcx.IN_USE and not tc_mode
        savid = Savid(bridge.lab, switch=bridge.switch)
        savid.write_config("".join(binding(f"vnet{n}", address(n), mac(n)) for n in bridge.guests), hook=hook)
        wait_until_settled(savid.start())
        port = savid.json("port show vnet0")
        assert port["hook"] == hook.replace("auto", "tc") and tc_mode in (None, port["tc_mode"])
        bridge.savid = savid
    return guard


def savi_in_generic_xdp(bridge):
    """savi does not use it. It would need no qdisc, but copies each frame that is not in one piece."""
    savi("tc")(bridge)
    bridge.savid.process.stop()
    bridge.switch.ip(*(f"link set vnet{n} xdpgeneric pinned {bridge.savid.pin_dir}/savi_xdp" for n in bridge.guests))
    for n in bridge.guests:
        if bridge.lab.tcx:
            tcx.detach_first(bridge.switch, f"vnet{n}")
        else:
            bridge.switch.run(f"tc qdisc del dev vnet{n} ingress")


def nft(bridge, ruleset):
    bridge.switch.run(f"nft -f {bridge.lab.file('rules', '.nft', ruleset)}")


def sets_and_checks(bridge):
    """One lookup of port, MAC and address for each frame. A set with a size gets the kernel's fastest hash."""
    elements = ", ".join(f"vnet{n} . {mac(n)} . {address(n)}" for n in bridge.guests)
    return f"""
        set bound4 {{ typeof iif . ether saddr . ip saddr; size 65536; elements = {{ {elements} }}; }}
        set bound6 {{ typeof iif . ether saddr . ip6 saddr; size 65536; }}
        chain ipv4 {{
            udp dport 68 counter drop
            iif . ether saddr . ip saddr @bound4 accept
            ip saddr 0.0.0.0 udp dport 67 accept
            counter drop
        }}
        chain ipv6 {{
            udp dport 546 counter drop
            icmpv6 type {{ nd-router-advert, nd-redirect }} counter drop
            iif . ether saddr . ip6 saddr @bound6 accept
            ip6 saddr :: icmpv6 type {{ nd-neighbor-solicit, mld2-listener-report }} accept
            counter drop
        }}
        chain who_has {{
            iif . arp saddr ether . arp saddr ip @bound4 accept
            counter drop
        }}"""


BY_TYPE = "meta protocol ip goto ipv4; meta protocol ip6 goto ipv6; meta protocol arp goto who_has"


def nft_sets_bridge(bridge):
    nft(bridge, f"""table bridge guard {{ {sets_and_checks(bridge)}
        chain pre {{ type filter hook prerouting priority 0; iif up0 accept; {BY_TYPE}; }}
    }}""")


def nft_sets_netdev(bridge):
    """The earliest hook that nftables has. A chain takes at most 255 devices."""
    groups = (", ".join(f"vnet{n}" for n in bridge.guests[first:first + 250]) for first in bridge.guests[::250])
    chains = "\n".join(f"chain in{number} {{ type filter hook ingress devices = {{ {devices} }} priority 0; "
                       f"{BY_TYPE}; }}" for number, devices in enumerate(groups))
    nft(bridge, f"table netdev guard {{ {sets_and_checks(bridge)}\n{chains}\n}}")


def nft_chains(bridge, dispatch):
    chains = "\n".join(f"""chain vnet{n} {{
        ether saddr != {mac(n)} counter drop
        ip protocol udp udp dport 68 counter drop
        ip saddr {address(n)} accept
        ip saddr 0.0.0.0 udp dport 67 accept
        arp saddr ether {mac(n)} arp saddr ip {address(n)} accept
        counter drop
    }}""" for n in bridge.guests)
    base = f"chain pre {{ type filter hook prerouting priority 0\n{dispatch}\n}}"
    nft(bridge, f"table bridge guard {{ {chains}\n{base}\n}}")


def nft_chains_in_a_row(bridge):
    """As libvirt and Incus do it: each frame meets a rule for every port, until that of its own."""
    nft_chains(bridge, "\n".join(f"iifname vnet{n} goto vnet{n}" for n in bridge.guests))


def nft_chains_by_map(bridge):
    nft_chains(bridge, "iif vmap { " + ", ".join(f"vnet{n} : goto vnet{n}" for n in bridge.guests) + " }")


def clean_traffic(bridge):
    """libvirtd writes its rules for the first port. For the others they are copied, which saves an hour."""
    libvirt = Libvirt(bridge.lab, Box(bridge.lab, bridge.switch))
    rules = libvirt.load("nwfilter-binding-create", f"""<filterbinding>
        <owner><name>guest</name><uuid>4dea22b3-1d52-d8f3-2516-782e98ab3fa0</uuid></owner>
        <portdev name='vnet0'/><mac address='{mac(0)}'/>
        <filterref filter='clean-traffic'><parameter name='IP' value='{address(0)}'/></filterref>
    </filterbinding>""") and bridge.switch.run("ebtables-save -t nat").stdout.splitlines()
    libvirt.process.kill()
    short = ":".join(f"{int(octet, 16):x}" for octet in mac(0).split(":"))

    def copies(line):
        return [line.replace("vnet0", f"vnet{n}").replace(mac(0), mac(n)).replace(short, mac(n))
                .replace(address(0), address(n)) for n in (bridge.guests if "vnet0" in line else [0])]
    copied = "".join(f"{copy}\n" for line in rules for copy in copies(line))
    bridge.switch.run("ebtables-restore", input=copied, seconds=600)


def xdp_filter(bridge):
    """It does less: any listed address passes on any port, from any MAC. All ports share one copy of its program.
    It keeps its maps in the first BPF file system that it finds, so it gets a mount namespace with only one."""
    steps = ["umount -a -t bpf", "mount -t bpf bpf /sys/fs/bpf", "xdp-filter load vnet0 -p deny -f ipv4",
             *(f"xdp-filter ip -m src {address(n)}" for n in bridge.guests),
             "bpftool prog pin id $(ip -j link show vnet0 | grep -o '\"id\":[0-9]*' | head -1 | cut -d: -f2) "
             "/sys/fs/bpf/filter",
             *(f"ip link set vnet{n} xdpdrv pinned /sys/fs/bpf/filter" for n in bridge.guests[1:])]
    done = bridge.switch.run(f"unshare --mount sh -e {bridge.lab.file('xdp', '.sh', os.linesep.join(steps))}",
                             env={"LIBXDP_SKIP_DISPATCHER": "1"}, check=False, seconds=120)
    return done.returncode != 0 and f"it does not load: {done.stderr.strip()}"


def empty_tc_program(bridge):
    """What the hook costs by itself."""
    pins = bridge.lab.bpffs / bridge.lab.file("reference").name
    bridge.switch.run(f"bpftool prog loadall {BIN.parent / 'tests/bench/reference.bpf.o'} {pins}")
    if tcx.AVAILABLE:
        for n in bridge.guests:
            tcx.attach(bridge.switch, f"vnet{n}", pins / "tc_empty")
        return
    bridge.switch.run("tc -batch -", input="".join(
        f"qdisc add dev vnet{n} clsact\nfilter add dev vnet{n} ingress bpf da pinned {pins}/tc_empty\n"
        for n in bridge.guests))


PASS_ALL = ("no filter", "no filter, the trunk", "empty tc program")
# Each guards a bridge, and returns nothing, or why it cannot.
FILTERS = {
    "no filter": lambda bridge: None,
    "empty tc program": empty_tc_program,
    "savi, tc (auto)": savi("auto"),
    "savi, XDP": savi("xdp"),
    "savi, ingress qdisc": savi("auto", "ingress"),
    "savi, clsact qdisc": savi("auto", "clsact"),
    "savi, generic XDP": savi_in_generic_xdp,
    "nftables sets, bridge": nft_sets_bridge,
    "nftables sets, netdev": nft_sets_netdev,
    "nftables chains in a row": nft_chains_in_a_row,
    "nftables chains by map": nft_chains_by_map,
    "xdp-filter": xdp_filter,
}
TAP_FILTERS = {
    **{name: FILTERS[name] for name in ("no filter", "empty tc program", "savi, tc (auto)", "savi, ingress qdisc",
                                        "nftables sets, bridge", "nftables sets, netdev", "nftables chains by map")},
    "libvirt's clean-traffic": clean_traffic,
}


def guarded_bridges(lab, guests, names, kind, **options):
    bridges = {}
    for name in names:
        bridges[name] = kind(lab, guests, **options)
        if reason := (FILTERS | TAP_FILTERS)[name](bridges[name]):
            print(f"skipped {name}: {reason}")
            del bridges[name]
    return bridges

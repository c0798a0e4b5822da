"""UDP-Lite, with the kernel as the oracle."""
import collections
import os
import random
import socket
import struct
import sys

import pytest
from scapy.layers.inet import IP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6
from scapy.utils import checksum

from kit.captures import read
from kit.frames import ether, send
from kit.hosts import heard, wait_for
from kit.lab import arrives
from kit.savid import Savid
from kit.snmp import Snmp

UDPLITE, SEND_COVERAGE, RECEIVE_COVERAGE = 136, 10, 11
HERE = {socket.AF_INET: "192.0.2.1", socket.AF_INET6: "2001:db8:1::1"}
THERE = {socket.AF_INET: "192.0.2.2", socket.AF_INET6: "2001:db8:1::2"}
WATCH = '[udplite]\ninterfaces = ["wan0"]\n'
OWN_MAC = "02:00:00:00:03:01"


def lite_socket(host, address, port, minimum=None, coverage=None, options=()):
    try:
        made = host.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM, UDPLITE)
    except OSError:
        pytest.skip("this kernel has no UDP-Lite sockets; vmtest/run covers them, and with --all every case")
    made.setsockopt(socket.SOL_SOCKET, 33, 32 << 20)  # SO_RCVBUFFORCE
    for level, name, value in [(UDPLITE, RECEIVE_COVERAGE, minimum), (UDPLITE, SEND_COVERAGE, coverage), *options]:
        if value is not None:
            made.setsockopt(level, name, value)
    made.bind((address, port))
    return made


def waiting(receiver):
    messages = []
    while True:
        try:
            messages.append(receiver.recv(70000, socket.MSG_DONTWAIT))
        except BlockingIOError:
            return messages


def segment(family, port, payload, coverage, destination=None):
    body = struct.pack("!4H", 5000, port, coverage, 0) + payload
    pseudo = b"".join(socket.inet_pton(family, end) for end in (THERE[family], destination or HERE[family]))
    total = checksum(pseudo + struct.pack("!HH", len(body), UDPLITE) + body[:coverage if coverage >= 8 else None])
    return body[:6] + struct.pack("!H", total or 0xffff) + body[8:]


def frames_of(peer, family, body, number=0, destination=None):
    ends = {"src": THERE[family], "dst": destination or HERE[family]}
    if family == socket.AF_INET:
        packets = fragment(IP(proto=UDPLITE, id=number, **ends) / body, 8976)
    elif len(body) > 8960:
        packets = fragment6(IPv6(**ends) / IPv6ExtHdrFragment(nh=UDPLITE, id=number) / body, 9000)
    else:
        packets = [IPv6(nh=UDPLITE, **ends) / body]
    return [bytes(ether(peer.mac, OWN_MAC) / packet) for packet in packets]


def connect(lab):
    peer = lab.link("peer")
    lab.switch.ip(f"link set wan0 address {OWN_MAC} mtu 9000")
    peer.ip("link set eth0 mtu 9000")
    for family in HERE:
        lab.switch.add_address(HERE[family], device="wan0")
        peer.add_address(THERE[family])
        assert peer.pings(HERE[family], seconds=3)
    return peer


def kernel_counts(host):
    counts = collections.Counter()
    names, values = (line.split()[1:] for line in host.run("grep UdpLite: /proc/net/snmp").stdout.splitlines())
    counts.update(dict(zip(names, map(int, values))))
    for line in host.run("grep UdpLite6 /proc/net/snmp6").stdout.splitlines():
        counts[line.split()[0].removeprefix("UdpLite6")] += int(line.split()[1])
    return counts


def random_mix(peer):
    """Returns the frames, for each payload whether its coverage is partial, and how many cover more than they have."""
    chance, frames, partial, overlong = random.Random(1), [], {}, 0
    for number in range(250):
        family, port = chance.choice(list(HERE)), chance.choice([7000, 7000, 7001, 7002, 7009])
        payload = struct.pack("!I", number) + chance.randbytes(chance.choice([0, 1, 30, 505, 1400, 8900, 12000]))
        size = 8 + len(payload)
        coverage = chance.choice([0, size, 12, chance.randint(12, size)])
        # The kernel tests an endpoint's minimum before the checksum, so those ports get sound datagrams.
        fault = chance.choice(["", "", "inside", "outside", "illegal", "zero"]) if port in (7000, 7009) else ""
        if fault == "inside" and size > 8960:
            coverage = 0  # savi cannot tell that a fragmented partial datagram is damaged
        if fault == "illegal":
            coverage = chance.choice([1, 7, size + 1])
        overlong += coverage > size
        body = bytearray(segment(family, port, payload, coverage))
        if fault == "inside":
            body[chance.randrange(8, coverage or size)] ^= 4
        if fault == "outside" and 0 < coverage < size:
            body[chance.randrange(coverage, size)] ^= 4
        if fault == "zero":
            body[6:8] = bytes(2)
        partial[payload[:4]] = 0 < coverage < size
        pieces = frames_of(peer, family, bytes(body), number)
        frames += chance.sample(pieces, len(pieces))
    return frames, partial, overlong


@pytest.mark.parametrize("hook, mode", [pytest.param("tc", "enforce", marks=pytest.mark.vm), ("xdp", "enforce"),
                                        ("tc", "monitor"), ("xdp", "monitor")])
def test_the_same_datagrams_are_delivered_and_counted_as_without_savi(lab, mode):
    def run(guarded):
        peer = connect(lab)
        frames, partial, overlong = random_mix(peer)
        receivers = [lite_socket(lab.switch, "::", port, minimum)
                     for port, minimum in ((7000, None), (7001, 40), (7002, 0))]
        savid = lab.savid(bridge=WATCH, daemon=f'mode = "{mode}"') if guarded else None
        for frame in frames:
            arrives(frame, peer, lab.switch, "wan0")
        delivered = [sorted(waiting(receiver)) for receiver in receivers]
        return savid, delivered, overlong, sum(partial[message[:4]] for messages in delivered for message in messages)

    _, expected, overlong, partial = run(False)
    oracle = kernel_counts(lab.switch)
    lab.switch = lab.add_switch("guarded")
    savid, delivered, _, _ = run(True)
    assert delivered == expected and all(expected)
    assert min(oracle["NoPorts"], oracle["InCsumErrors"], oracle["InErrors"] - oracle["InCsumErrors"], partial) > 10
    assert (kernel_counts(lab.switch) == oracle) == (mode == "monitor")

    bad = oracle["InCsumErrors"] + overlong  # the kernel has those among its other errors
    snmp = Snmp(savid)
    walked = snmp.walk("udpliteMIB")
    names = ("InDatagrams", "NoPorts", "InErrors", "InBadChecksum", "InPartialCov")
    assert [int(walked[f"udplite{name}.0"]) for name in names] == [
        oracle["InDatagrams"], oracle["NoPorts"], oracle["InErrors"], bad, partial]
    violations = sum(int(value) for key, value in walked.items() if "ViolCoverage" in key)
    assert violations == oracle["InErrors"] - bad
    assert sum(map(int, snmp.walk("saviLinuxEndpointTable").values())) == violations
    assert snmp.get("saviLinuxUdpliteInErrors.0") == walked["udpliteInErrors.0"]
    coverage, checksum = (int(snmp.get(f"saviLinuxUdpliteInBad{name}.0")) for name in ("Coverage", "Checksum"))
    assert min(coverage, checksum) > 0 and coverage + checksum <= int(walked["udpliteInBadChecksum.0"])
    snmp.assert_types("UDPLITE-MIB", "udpliteMIB", 11)


@pytest.mark.vm
def test_real_sockets_both_ways_and_the_endpoint_table(lab):
    peer, host = connect(lab), lab.switch
    savid = lab.savid(bridge=WATCH + "[[udplite.minimum]]\nport = 7004\ncoverage = 16\n")
    share, only6 = [(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)], [(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)]
    dual, four = lite_socket(host, "::", 7000, 20), lite_socket(host, "0.0.0.0", 7001, 0)
    six = lite_socket(host, "::", 7001, options=only6)
    connected = lite_socket(host, "::ffff:192.0.2.1", 7002, coverage=10)
    group = [lite_socket(host, HERE[socket.AF_INET6], 7003, 30, options=share) for _ in range(2)]
    guarded = lite_socket(host, "0.0.0.0", 7004)
    connected.connect(("::ffff:192.0.2.2", 6000))
    sink = lite_socket(peer, "::", 6000)

    for port in range(5000, 5020):
        sender = lite_socket(peer, "::", port, coverage=12)
        sender.sendto(bytes(50), (HERE[socket.AF_INET6], 7003))
    for target in (7000, 7001, 7004):
        sender.sendto(bytes(50), ("::ffff:192.0.2.1", target))
    sender.sendto(bytes(20000), (HERE[socket.AF_INET6], 7001))
    for size in (50, 20000):
        connected.send(bytes(size))
        six.sendto(bytes(size), (THERE[socket.AF_INET6], 6000))
    assert len(six.recv(30000)) == 20000 and not any(waiting(each) for each in (dual, four, guarded, *group))
    assert [len(sink.recv(30000)) for _ in range(4)].count(20000) == 2

    expected = {"in_datagrams": 1, "in_partial": 1, "no_ports": 0, "in_errors": 23, "in_bad_checksum": 0,
                "in_bad_coverage": 0, "out_datagrams": 4, "out_partial": 2}
    wait_for(lambda: savid.json("udplite counters")["host"] == expected, "the counters")
    rows = savid.json("udplite endpoints")
    assert {row["process"] for row in rows} == {os.getpid()}
    assert [(row["local_address"], row["local_port"], row["remote_address"], row["min_coverage"], row["violations"])
            for row in rows if row["local_port"] != 7003] == [
        (None, 7000, None, 20, 1), ("0.0.0.0", 7001, None, 0, 1), ("0.0.0.0", 7004, None, 8, 0),
        ("192.0.2.1", 7002, "192.0.2.2", 8, 0), ("::", 7001, None, 8, 0)]
    drops = {int(line.split()[9]): int(line.split()[12])
             for line in host.run("tail -n +2 /proc/net/udplite6").stdout.splitlines()}
    shared = {row["instance"]: row["violations"] for row in rows if row["local_port"] == 7003}
    assert shared == {inode: drops[inode] for inode in shared} and len(shared) == 2 and sum(shared.values()) == 20
    assert "*:7000" in savid.ctl("udplite endpoints").stdout and "wan0" in savid.ctl("udplite counters").stdout
    assert savid.restart().json("udplite counters")["host"] == expected


@pytest.mark.parametrize("hook", ["tc", pytest.param("xdp", marks=pytest.mark.vm)])
def test_transit_is_counted_apart_and_stacked_interfaces_count_once(lab):
    router, guest = lab.router(), lab.guest(1)
    lab.switch.ip(f"link set br0 address {OWN_MAC}", "address add 192.0.2.9/24 dev br0")
    receiver = lite_socket(lab.switch, "0.0.0.0", 7000, coverage=9)
    savid = lab.savid(bridge='[udplite]\ninterfaces = ["br0", "up0", "vnet*"]\n')
    snmp = Snmp(savid)
    savid.restart()

    def datagram(destination, coverage):
        body = segment(socket.AF_INET, 7000, bytes(20), coverage, destination)
        (frame,) = frames_of(guest, socket.AF_INET, body, 0, destination)
        return frame if destination == "192.0.2.9" else bytes.fromhex(router.mac.replace(":", "")) + frame[6:]

    assert arrives(datagram("192.0.2.1", 10), guest, router) and not arrives(datagram("192.0.2.1", 3), guest, router)
    send(guest, datagram("192.0.2.9", 10), datagram("192.0.2.9", 3))
    assert receiver.recv(100) == bytes(20)
    wire = router.wire(protocol=0x0800)
    receiver.sendto(bytes(20), ("192.0.2.1", 9))
    wait_for(lambda: heard(wire))
    expected = {"in_datagrams": 1, "in_partial": 1, "no_ports": 0, "in_errors": 1, "in_bad_checksum": 1,
                "in_bad_coverage": 1, "out_datagrams": 1, "out_partial": 1}
    wait_for(lambda: savid.json("udplite counters")["host"] == expected, "the counters")
    rows = {(row["interface"], row["scope"]): (row["partial"], row["bad_coverage"])
            for row in savid.json("udplite counters")["interfaces"]}
    assert rows[("vnet1", "transit_in")] == (1, 1) and rows[("up0", "transit_out")] == (1, 0)
    wait_for(lambda: savid.json("status")["snmp"] == "connected")
    walked = wait_for(lambda: snmp.walk("saviLinuxTrafficBadCoverage"))
    assert walked[f"saviLinuxTrafficBadCoverage.{lab.switch.ifindex('vnet1')}.3"] == "1"
    assert 0 < snmp.ticks("udpliteStatsDiscontinuityTime.0") <= snmp.ticks()


# Makes socket() fail for UDP-Lite, as on a kernel without it, and runs the rest of its arguments.
WITHOUT_UDPLITE = """
import ctypes, errno, os, platform, struct, sys
call = {"x86_64": 41, "aarch64": 198}[platform.machine()]
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in [
    (0x20, 0, 0, 0), (0x15, 0, 3, call), (0x20, 0, 0, 32), (0x15, 0, 1, 136),
    (6, 0, 0, 0x50000 | errno.EPROTONOSUPPORT), (6, 0, 0, 0x7fff0000)]))
assert ctypes.CDLL(None).prctl(22, 2, struct.pack("HP", 6, ctypes.addressof(code))) == 0
os.execv(sys.argv[1], sys.argv[1:])
"""


def test_on_a_kernel_without_udplite_the_wire_is_still_checked(lab):
    peer = connect(lab)
    savid = Savid(lab, bridge=WATCH).start([sys.executable, "-c", WITHOUT_UDPLITE])
    for coverage in (0, 10, 3):
        (frame,) = frames_of(peer, socket.AF_INET, segment(socket.AF_INET, 7000, bytes(9), coverage))
        arrives(frame, peer, lab.switch, "wan0")
    wait_for(lambda: savid.json("udplite counters")["host"]["in_bad_checksum"] == 1)
    counters = savid.json("udplite counters")
    assert not counters["kernel_support"] and counters["host"]["no_ports"] == 2
    assert savid.json("udplite endpoints") == [] and savid.drops("wan0", "udplite_bad_coverage") == 1


@pytest.mark.both_hooks
def test_a_capture_with_each_coverage_from_8_to_20(lab):
    frames = [bytes(frame) for frame in read("udp_lite_normal_coverage_8-20.pcap")]
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(bridge='[udplite]\ninterfaces = ["vnet1"]\n')
    assert all(arrives(frame, guest, router) for frame in frames)
    # The thirteenth octet is covered by eight of them.
    assert [arrives(frame[:46] + b"!" + frame[47:], guest, router) for frame in frames] == [True] * 5 + [False] * 8
    (row,) = wait_for(lambda: savid.json("udplite counters")["interfaces"])
    assert (row["scope"], row["full"], row["partial"], row["bad_checksum"]) == ("transit_in", 1, 17, 8)


@pytest.mark.both_hooks
def test_a_drop_names_its_sender_and_a_noisy_one_hides_no_other(lab):
    peer = lab.link("peer")
    savid = lab.savid(bridge=WATCH + "[[udplite.minimum]]\nport = 5004\ncoverage = 20\n")
    (noisy,) = frames_of(peer, socket.AF_INET, segment(socket.AF_INET, 5004, bytes(30), 3))
    (quiet,) = frames_of(peer, socket.AF_INET6, segment(socket.AF_INET6, 5004, bytes(30), 12))
    send(peer, *[bytes(noisy)] * 500, quiet, *[bytes(noisy)] * 500)
    assert savid.wait_explained("wan0", "udplite_low_coverage") == (
        "2001:db8:1::2 port 5000 sent to port 5004 with a coverage of 12, but that port takes no less than 20")
    assert "coverage of 3, which is less than the header" in savid.wait_explained("wan0", "udplite_bad_coverage")
    assert [(row["source"], row["packets"]) for row in savid.json("udplite violators")] == [
        ("192.0.2.2", 1000), ("2001:db8:1::2", 1)]
    assert "udplite_low_coverage" in savid.ctl("udplite violators").stdout

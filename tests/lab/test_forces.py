"""ForCES associations, from captures, built packets and real SCTP sockets."""
import re
import socket
import struct
import time

import pytest
from scapy.layers.inet import IP
from scapy.layers.sctp import SCTP, SCTPChunkData

from kit.captures import read
from kit.frames import ether, ip, send
from kit.hosts import PATIENCE, wait_for
from kit.snmp import Snmp, snmptrapd

CE, FE, SCTP_PROTOCOL = 0x40000003, 2, 132
SETUP, TEARDOWN, CONFIG, EVENT, HEARTBEAT, RESPONSE = 1, 2, 3, 5, 0x0f, 0x11
INDEX = "64.0.0.3.0.0.0.2"


def watch(extra="", interfaces='"wan0"'):
    return f"[forces]\ninterfaces = [{interfaces}]\n{extra}\n"


def message(kind, source, destination, body=b""):
    return struct.pack("!BBHII12x", 0x10, kind, 6 + len(body) // 4, source, destination) + body


def acceptance(fe=FE):
    return message(RESPONSE, CE, fe, struct.pack("!HHI", 0x10, 8, 0))


def counts(savid):
    return [[row[key] for key in ("heartbeats_sent", "heartbeats_received", "operational_sent", "operational_received")]
            for row in savid.json("forces associations")]


def traps(trapd):
    """The name of each notification, with the values of its objects."""
    lines = [line for line in trapd.log().splitlines() if "forcesAssociationEntry" in line]
    return [(re.search(r"forcesAssociationEntry(\w+)", line)[1],
             {name: int(value) for name, value in re.findall(r"::forcesAssociation(\w+)\.[^=]+= \w+: \(?(\d+)", line)})
            for line in lines]


def replay(lab, peer, name):
    """This host is the CE, so its packets leave by the interface."""
    for record in read(name):
        packet = record[IP]
        frame = ether(peer.mac, "02:00:00:00:09:09") / packet
        from_ce = 6704 <= packet[SCTP].sport <= 6706
        send(lab.switch if from_ce else peer, frame, device="wan0" if from_ce else "eth0")
        time.sleep(0.002)


@pytest.mark.both_hooks
def test_a_capture_with_two_associations(lab):
    peer = lab.link("fe")
    trapd, sink = snmptrapd(lab.switch)
    savid = lab.savid(bridge=watch('notifications = "stats"'))
    snmp = Snmp(savid, sink)
    before = snmp.ticks()
    replay(lab, peer, "forces2.pcap")
    wait_for(lambda: len(traps(trapd)) == 3 and counts(savid) == [[0, 1, 0, 0]], "three notifications")
    (first, up), (second, down), (third, again) = traps(trapd)
    assert (first, second, third) == ("UpStats", "DownStats", "UpStats")
    assert [down[name] for name in ("HBMsgSent", "HBMsgReceived", "OperMsgSent", "OperMsgReceived")] == [4, 3, 2, 2]
    assert down["CounterDiscontinuityTime"] == 0
    assert before <= up["TimeUp"] == down["TimeUp"] < down["TimeDown"] < again["TimeUp"]
    assert again["TimeUp"] <= snmp.ticks() + 2
    assert snmp.ticks(f"forcesAssociationTimeUp.{INDEX}") == again["TimeUp"]
    snmp.assert_types("FORCES-MIB", "forcesMib", 8)


@pytest.mark.both_hooks
def test_a_capture_that_starts_in_mid_association(lab):
    peer = lab.link("fe")
    savid = lab.savid(bridge=watch())
    snmp = Snmp(savid)
    replay(lab, peer, "forces1.pcap")
    wait_for(lambda: counts(savid) == [[3, 1, 5, 1]], "the counts")
    times = [snmp.ticks(f"forcesAssociation{name}.64.0.0.1.0.0.0.2") for name in ("TimeUp", "CounterDiscontinuityTime")]
    assert times[0] == 0 and times[1] > 0
    assert "(adopted)" in savid.ctl("forces associations").stdout


@pytest.mark.both_hooks
def test_plain_notifications_silence_and_a_packet_seen_on_two_interfaces(lab):
    router, guest = lab.router(), lab.guest(1)
    trapd, sink = snmptrapd(lab.switch)
    savid = lab.savid(bridge=watch("silence = 2", '"up0", "vnet1"'))
    snmp = Snmp(savid, sink)
    frame = ether(router.mac, guest.mac) / ip("2001:db8:1::7") / SCTP(sport=6704, dport=40000, tag=1)
    for tsn, data in enumerate([acceptance(), message(HEARTBEAT, CE, FE), message(CONFIG, CE, FE, bytes(40))]):
        frame /= SCTPChunkData(beginning=1, ending=1, tsn=tsn, proto_id=21, data=data)
    send(router, frame, frame)
    wait_for(lambda: counts(savid) == [[1, 0, 1, 0]], "the association")
    snmp.assert_types("FORCES-MIB", "forcesMib", 8)
    wait_for(lambda: traps(trapd) == [(name, {"RunningProtocolVersion": 1}) for name in ("Up", "Down")], "the silence")
    assert counts(savid) == [] and "down: it fell silent" in savid.process.log()


@pytest.mark.vm
@pytest.mark.parametrize("hook, family", [("tc", socket.AF_INET), ("xdp", socket.AF_INET6)])
def test_real_multi_homed_sockets_under_loss(lab, family):
    peer, host = lab.link("fe"), lab.switch
    try:
        listeners = [host.socket(family, socket.SOCK_STREAM, SCTP_PROTOCOL) for _ in range(3)]
    except OSError:
        pytest.skip("this kernel has no SCTP; vmtest/run covers it")
    lab.plug(peer, "wan1", "02:00:00:00:00:77", bridge=None, device="eth1")
    networks = ("192.0.2.{}", "198.51.100.{}") if family == socket.AF_INET else ("2001:db8:1::{}", "2001:db8:2::{}")
    for end, number, devices in ((host, 1, ("wan0", "wan1")), (peer, 2, ("eth0", "eth1"))):
        for key, value in (("rto_min", 100), ("rto_initial", 200), ("rto_max", 400), ("association_max_retrans", 50)):
            end.sysctl(f"sctp/{key}", value)
        for network, device in zip(networks, devices):
            end.add_address(network.format(number), device=device)
            end.run(f"tc qdisc add dev {device} root netem loss 10%")
    trapd, sink = snmptrapd(host)
    savid = lab.savid(bridge=watch('notifications = "stats"', '"wan*"'))
    Snmp(savid, sink)

    channels = []
    for port, listener in enumerate(listeners, 6704):
        listener.bind(("", port))
        listener.listen()
        fe = peer.socket(family, socket.SOCK_STREAM, SCTP_PROTOCOL)
        fe.connect((networks[0].format(1), port))
        channels.append((lab.cleanup.enter_context(listener.accept()[0]), fe))

    def exchange(channel, from_ce, messages):
        sender, receiver = channels[channel] if from_ce else reversed(channels[channel])
        receiver.settimeout(20 * PATIENCE)
        for each in messages:
            sender.send(each)
        left = sum(map(len, messages))
        while left:
            left -= len(receiver.recv(left))

    exchange(0, False, [message(SETUP, 0, CE)])
    exchange(0, True, [acceptance()])
    exchange(2, True, [message(HEARTBEAT, CE, FE)] * 40)
    exchange(0, True, [message(CONFIG, CE, FE, message(HEARTBEAT, CE, FE) * 250)] * 7)
    host.run("tc qdisc change dev wan0 root netem loss 100%")  # from here on, the second path
    exchange(2, False, [message(HEARTBEAT, FE, CE)] * 30)
    exchange(1, False, [message(EVENT, FE, CE, bytes(3000))] * 5)
    wait_for(lambda: counts(savid) == [[40, 30, 7, 5]], "exact counts")
    assert re.search(r"dropped [1-9]", host.run("tc -s qdisc show dev wan0").stdout)

    if family == socket.AF_INET:
        exchange(0, False, [message(TEARDOWN, FE, CE, bytes(8))])
    else:
        channels[1][1].close()
    wait_for(lambda: len(traps(trapd)) == 2, "both notifications")
    name, final = traps(trapd)[1]
    assert (name, final["HBMsgSent"], final["OperMsgReceived"], counts(savid)) == ("DownStats", 40, 5, [])

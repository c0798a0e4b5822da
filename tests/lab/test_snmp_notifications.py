"""snmpd goes on answering, whatever savid has to send and whatever snmpd's receivers do."""
import re
import signal
import time

from scapy.layers.sctp import SCTP, SCTPChunkData

from kit import manual
from kit.frames import data, dhcp_ack, ether, grant, ip, send
from kit.hosts import holds_for, wait_for
from kit.savid import ROOT
from kit.snmp import MIBS, V3, Snmp, snmptrapd
from test_forces import acceptance, watch


def in_the_lab(text):
    return text.replace("AUTH-SECRET", "lab-auth-secret").replace("PRIVACY-SECRET", "lab-privacy-secret")


def answers(savid, seconds=3):
    """Within a time that snmpd's wait for a receiver, of six seconds, is well beyond."""
    return savid.switch.run(f"snmpget {V3} {MIBS} -r 0 -t {seconds} 127.0.0.1 .1.3.6.1.2.1.1.3.0", check=False,
                            env={"SNMP_PERSISTENT_DIR": str(savid.home)}).returncode == 0


def test_with_the_manuals_file_snmpd_answers_while_the_receiver_is_down(lab):
    router, guest, thief = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid()
    page = ROOT / "docs/snmp.md"
    (text,) = [block for block in manual.blocks("", [page]) if "trapsess" in block]
    config = lab.file("snmpd", ".conf", in_the_lab(text).replace("192.0.2.5", "127.0.0.1"))
    lab.switch.start(f"snmpd -f -Le -C -c {config} -x {savid.agentx} -I -smux",
                     env={"SNMP_PERSISTENT_DIR": str(lab.file("snmp")), "MIBS": ""})
    wait_for(lambda: savid.status()["snmp"] == "connected", "the subagent", 30)
    grant(guest, router, "192.0.2.50")
    savid.wait_bound("192.0.2.50", "vnet1")
    send(guest, data(guest.mac, "192.0.2.9"), dhcp_ack(guest.mac, 1, "192.0.2.8", mac=guest.mac))
    assert holds_for(lambda: answers(savid), 2) and not savid.warnings()

    trapd, _ = snmptrapd(lab.switch, re.search(r"`(engineID \w+)`", page.read_text())[1])
    send(thief, data(thief.mac, "192.0.2.50"))
    explanation = savid.wait_explained("vnet2", "unbound_source")
    assert explanation == "192.0.2.50 is bound to vnet1 by DHCP"
    trapd.wait_log(f"saviLinuxEventCause.0 = STRING: {explanation}")
    assert explanation in savid.process.log()


def test_an_snmpd_that_waits_for_its_receiver_is_given_one_notification_and_then_left_alone(lab):
    guests = [lab.guest(number) for number in (1, 2, 3)]
    savid = lab.savid()
    Snmp(savid, f"trapsess -Ci {V3} 127.0.0.1:162")
    for guest in guests:
        send(guest, data(guest.mac, "192.0.2.9"))
    wait_for(lambda: "add -e with the receiver's engine ID" in savid.warnings(), "the warning")
    assert holds_for(lambda: answers(savid), 3)
    assert savid.status()["snmp"] == "connected"


def test_a_thousand_associations_come_and_go_at_once(lab):
    peer = lab.link("fe")
    trapd, sink = snmptrapd(lab.switch)
    savid = lab.savid(bridge=watch("silence = 2"))
    Snmp(savid, sink)
    frames = [bytes(ether(peer.mac) / ip("192.0.2.1") / SCTP(sport=6704, dport=10000 + number, tag=number + 1)
                    / SCTPChunkData(beginning=1, ending=1, proto_id=21, data=acceptance(number + 1)))
              for number in range(1000)]
    for start in range(0, 1000, 50):
        send(peer, *frames[start:start + 50])
        time.sleep(0.02)

    def all_have_arrived():
        assert answers(savid, 5)
        time.sleep(0.5)
        return trapd.log().count("forcesAssociationEntryDown") >= 1000

    wait_for(all_have_arrived, "2,000 notifications", 60)
    arrived = re.findall(r"forcesAssociationEntry(Up|Down).*?Version\.(\S+)", trapd.log())
    assert len(arrived) == len(set(arrived)) == 2000
    assert savid.status()["lost"]["notifications"] == 0


def test_notifications_wait_while_snmpd_is_away_or_hangs_and_none_comes_twice(lab):
    early, late = lab.guest(1), lab.guest(2)
    trapd, sink = snmptrapd(lab.switch)
    savid = lab.savid()
    send(early, data(early.mac, "192.0.2.8"))
    savid.process.wait_log("192.0.2.8")
    snmp = Snmp(savid, sink)
    trapd.wait_log("192.0.2.8 is not bound")

    snmp.process.send_signal(signal.SIGSTOP)
    time.sleep(0.5)
    send(late, data(late.mac, "192.0.2.9"))
    wait_for(lambda: savid.status()["snmp"] == "stuck", "the status")
    assert "snmpd has not answered savid for" in savid.warnings()
    snmp.process.send_signal(signal.SIGCONT)
    trapd.wait_log("192.0.2.9 is not bound")
    assert savid.status()["snmp"] == "connected" and "snmpd" not in savid.warnings()
    assert holds_for(lambda: trapd.log().count("saviLinuxSpoofing") == 2, 1.5)

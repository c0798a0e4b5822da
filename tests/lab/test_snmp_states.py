"""What the objects mean: each of the 13 values of saviObjectsBindingState, and the count of drops."""
import socket
import struct

from kit.frames import dad, data, dhcp_ack, dhcp_client, duid, option6, send
from kit.hosts import PATIENCE, wait_for
from kit.lab import ROUTER6, arrives
from kit.savid import ON_LINK
from kit.send_host import Cga
from kit.snmp import Snmp, address_index

MANUAL, SLAAC, DHCP, SEND = 1, 2, 3, 4
# The guests answer no probe, so a state that waits for an answer lasts this long.
SLOW = f"[timing]\ntent_lt_ms = {min(int(4000 * PATIENCE), 60000)}\n"
ONLY_SEND = "[method.send]\nenabled = true\n[method.slaac]\nenabled = false\n"
DATA_SNOOPING = f"""
[[port]]
name = "vnet1"
data_snooping = true
[[preference]]
prefix = "2001:db8:1::100/120"
method = "dhcp"
[leasequery]
servers = ["{ROUTER6}"]
"""


class Row:
    def __init__(self, snmp, method, guest, address):
        self.snmp, self.address = snmp, address
        self.index = f"{2 if ':' in address else 1}.{method}.{snmp.host.ifindex(guest.port)}.{address_index(address)}"

    def state(self):
        return self.snmp.walk("saviObjectsBindingState").get(f"saviObjectsBindingState.{self.index}")

    def wait(self, state):
        wait_for(lambda: self.state() == state, f"{self.address} in the state {state}")


def test_a_walk_shows_the_states_of_manual_rows_and_dhcp_snooping(lab):
    router, guest = lab.router(), lab.guest(1)
    snmp = Snmp(lab.savid())
    manual, lease = Row(snmp, MANUAL, guest, "192.0.2.10"), Row(snmp, DHCP, guest, "192.0.2.50")
    assert snmp.set(f"saviObjectsBindingRowStatus.{manual.index} i 5") is None
    manual.wait("noBind")
    send(guest, dhcp_client(guest.mac, 1, "request", options=[("requested_addr", lease.address)]))
    lease.wait("initBind")
    send(router, dhcp_ack(guest.mac, 1, lease.address))
    lease.wait("bound")


def test_a_walk_shows_the_states_of_data_snooping(lab):
    router, guest = lab.router(), lab.guest(1)
    lab.switch.add_address("2001:db8:1::2", "nodad", device="br0")
    row = Row(Snmp(lab.savid(ON_LINK + DATA_SNOOPING + SLOW)), DHCP, guest, "2001:db8:1::100")
    server = router.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    server.bind((ROUTER6, 547))
    server.settimeout(20 * PATIENCE)
    send(guest, data(guest.mac, row.address))
    row.wait("detection")
    query, sender = server.recvfrom(1500)
    row.wait("recovery")

    lease = socket.inet_pton(socket.AF_INET6, row.address) + struct.pack("!II", 600, 600)
    client = option6(1, duid(guest.mac)) + option6(46, bytes(4)) + option6(5, lease)
    server.sendto(b"\x0f" + query[1:18] + option6(2, bytes(10)) + option6(45, client), (sender[0], 546))
    row.wait("verify")


def test_a_walk_shows_the_states_of_first_come_binding(lab):
    router, owner, rival = lab.router(), lab.guest(1), lab.guest(2)
    snmp = Snmp(lab.savid(ON_LINK + SLOW))
    near, far = rows = [Row(snmp, SLAAC, owner, f"2001:db8:1::{number}") for number in (50, 51)]
    send(owner, *[dad(owner.mac, row.address) for row in rows])
    near.wait("tentative")
    for row in rows:
        row.wait("valid")
    send(rival, data(rival.mac, near.address))
    near.wait("testingVp")
    send(router, dad(router.mac, far.address))
    far.wait("testingTpLt")


def test_a_walk_shows_the_states_of_send(lab):
    lab.router()
    owner, rival = lab.guest(1), lab.guest(2)
    snmp, cga = Snmp(lab.savid(ON_LINK + ONLY_SEND + SLOW)), Cga()
    proven, unproven = Row(snmp, SEND, owner, cga.address), Row(snmp, SEND, owner, "2001:db8:1::50")
    send(owner, cga.dad(owner.mac))
    proven.wait("tentativeDad")
    send(owner, data(owner.mac, unproven.address))
    unproven.wait("tentativeNud")
    proven.wait("valid")
    send(rival, data(rival.mac, proven.address))
    proven.wait("testingVp1")


def test_only_real_drops_count_as_filtered(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid()
    snmp, port = Snmp(savid), lab.switch.ifindex(guest.port)
    spoofed = data(guest.mac, "192.0.2.99")

    def shown():
        return [snmp.get(name) for name in (f"saviLinuxPortMode.{port}", f"saviObjectsCountFilterPkts.1.{port}",
                                            f"saviObjectsCountFilterOctets.1.{port}",
                                            f"saviLinuxDropPkts.{port}.1.1", f"saviLinuxDropPassedPkts.{port}.1.1")]
    assert not arrives(spoofed, guest, router)
    savid.ctl("port set vnet1 --mode monitor")
    assert arrives(spoofed, guest, router) and arrives(spoofed, guest, router)
    wait_for(lambda: shown() == ["monitor", "1", str(len(spoofed)), "3", "2"], "the counts")

"""Measures savid in the lab. It asserts nothing about speed. Run it as root, with /usr/bin/python3."""
import itertools
import statistics
import struct
import tempfile
import threading
import time

from kit.frames import data, send
from kit.hosts import heard, leave_the_machine
from kit.lab import PREFIX6, Lab
from kit.savid import Savid, binding
from kit.snmp import Snmp


def timed(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def show(name, seconds):
    print(f"{name}: median {statistics.median(seconds) * 1000:.2f} ms, worst {max(seconds) * 1000:.2f} ms")


def open_window(lab):
    """A guest spoofs without pause while its port joins the bridge. The window is from its first frame that passes
    to its last."""
    router = lab.router()
    savid = lab.savid()
    inbound, windows, joins = router.wire(protocol=0x0800), [], []
    for number in range(1, 21):
        guest = lab.guest(number, bridge=None)
        wire, head, done = guest.wire(protocol=0), bytes(data(guest.mac, "192.0.2.9", bytes(8)))[:-8], threading.Event()

        def spoof():
            while not done.is_set():
                wire.send(head + struct.pack("d", time.perf_counter()))

        sender = threading.Thread(target=spoof)
        sender.start()
        joins.append(timed(lambda: lab.switch.ip(f"link set {guest.port} master br0")))
        savid.wait_port(guest.port)
        done.set()
        sender.join()
        times = [struct.unpack("d", frame[-8:])[0] for frame in heard(inbound) if frame.startswith(head)] or [0]
        windows.append(max(times) - min(times))
    show("a new port is open for", windows)
    show("the command that adds it takes", joins)


def recovery(lab):
    router, guest = lab.router(), lab.guest(1)
    lab.savid(f'[[on_link]]\nlink = "br0"\nprefix = "{PREFIX6}"')
    inbound = router.wire(protocol=0x86dd)

    def first_frame(number):
        frame = bytes(data(guest.mac, f"2001:db8:1::1:{number}"))
        start = time.perf_counter()
        send(guest, frame)
        while inbound.recv(2000) != frame:
            pass
        return time.perf_counter() - start

    inbound.settimeout(5)
    show("the first frame from an unbound IPv6 source arrives after", [first_frame(number) for number in range(10)])


def scale(lab):
    guest = lab.guest(1)
    lab.router()
    savid = Savid(lab, '[[port]]\nname = "vnet1"\nmax_bindings = 100000\nrate_limit = 1000000\n'
                       f'[[on_link]]\nlink = "br0"\nprefix = "{PREFIX6}"\n' + binding("up0", "10.0.0.1"),
                  daemon="capacity = 101000").start()
    snmp = Snmp(savid)
    idle, walks, numbers = savid.rss(), {}, itertools.count(1)
    head = bytes(data(guest.mac, "2001:db8:1::1:0:0"))
    for rows in (10000, 100000):
        while (missing := rows + 1 - savid.json("status")["bindings"]) > 0:
            send(guest, *(head[:34] + struct.pack("!I", next(numbers)) + head[38:] for _ in range(min(missing, 2000))))
        time.sleep(1)  # until the last are valid
        walks[rows] = timed(lambda: snmp.tool("snmpbulkwalk", "saviObjectsFilteringMacAddr"))
    print(f"a walk of 100,000 rows takes {walks[100000] / walks[10000]:.1f} times one of 10,000 ({walks[10000]:.2f} s)")
    savid.process.stop()
    print(f"a start with 100,000 bindings takes {timed(savid.start):.2f} s")
    time.sleep(3)
    print(f"savid's heap: {idle / 1e6:.1f} MB idle, {(savid.rss() - idle) / 100000:.0f} bytes for each binding")


if __name__ == "__main__":
    leave_the_machine()
    for measure in (open_window, recovery, scale):
        with tempfile.TemporaryDirectory(prefix="savi-") as directory:
            made = Lab(directory, "auto")
            with made.cleanup:
                measure(made)

"""How long a new port is unguarded, and how long a new address waits."""
import statistics
import struct
import threading
import time

from kit.frames import data, grant, send
from kit.hosts import heard, wait_for
from kit.lab import PREFIX6


def summary(seconds):
    return f"median {statistics.median(seconds) * 1000:.1f} ms, worst {max(seconds) * 1000:.1f} ms"


def open_window(report, lab, count, savid=None, label="A new port is open for"):
    """A guest spoofs without pause while its port joins the bridge. The window is from its first frame that passes
    to its last."""
    router = lab.router()
    savid = savid or lab.savid()
    inbound, windows = router.wire(protocol=0x0800), []
    for number in range(1, count + 1):
        guest = lab.guest(number, bridge=None)
        wire, head, done = guest.wire(protocol=0), bytes(data(guest.mac, "192.0.2.9", bytes(8)))[:-8], threading.Event()

        def spoof():
            while not done.is_set():
                wire.send(head + struct.pack("d", time.perf_counter()))

        sender = threading.Thread(target=spoof)
        sender.start()
        lab.switch.ip(f"link set {guest.port} master br0")
        wait_for(lambda: savid.ctl(f"port show {guest.port}", check=False).returncode == 0, "the port")
        done.set()
        sender.join()
        times = [struct.unpack("d", frame[-8:])[0] for frame in heard(inbound) if frame.startswith(head)] or [0]
        windows.append(max(times) - min(times))
    report.figure(label, summary(windows))


def time_to_arrive(frame, guest, inbound):
    start = time.perf_counter()
    send(guest, frame)
    while inbound.recv(2000) != frame:
        pass
    return time.perf_counter() - start


def recovery(report, lab, count):
    router, guest = lab.router(), lab.guest(1)
    lab.savid(f'[[on_link]]\nlink = "br0"\nprefix = "{PREFIX6}"')
    inbound = router.wire(protocol=0x86dd)
    inbound.settimeout(5)
    frames = [bytes(data(guest.mac, f"2001:db8:1::1:{number}")) for number in range(count)]
    report.figure("The first frame of an unbound IPv6 source arrives after",
                  summary([time_to_arrive(frame, guest, inbound) for frame in frames]))


def roaming(report, lab, count):
    """The old port stays up, so savid has to ask there."""
    router, guest = lab.router(), lab.movable_guest(1)
    savid = lab.savid()
    grant(guest, router, "192.0.2.50")
    savid.wait_bound("192.0.2.50", "vnet1")
    time.sleep(2)  # in which a host with a new lease may be unable to answer
    inbound = router.wire(protocol=0x0800)
    inbound.settimeout(5)

    def move(number):
        savid.wait_port(lab.connect(guest, f"vnet{number + 2}").port)
        return time_to_arrive(bytes(data(guest.mac, "192.0.2.50", bytes([number]) * 20)), guest, inbound)

    report.figure("The first frame of a guest that has roamed arrives after",
                  summary([move(number) for number in range(count)]))


def gaps(report, new_lab, brief):
    print("\nGaps")
    for measure, count in ((open_window, 20), (recovery, 10), (roaming, 10)):
        with new_lab() as lab:
            measure(report, lab, 1 if brief else count)

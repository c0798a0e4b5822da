"""Hosts as network namespaces, and the processes that run in them."""
import contextlib
import ctypes
import os
import shlex
import signal
import socket
import subprocess
import time

CLONE_NEWNS = 0x20000
CLONE_NEWNET = 0x40000000
ETH_P_ALL = 3
SO_RCVBUFFORCE = 33
# Emulated machines are slower, so they wait longer.
PATIENCE = float(os.environ.get("SAVI_PATIENCE", "1"))

# The namespace that the tests left. Only in a VM of their own do they reach back into it.
MACHINE = os.open("/proc/self/ns/net", os.O_RDONLY) if os.environ.get("SAVI_IN_VM") else None

libc = ctypes.CDLL(None, use_errno=True)


def _call(status):
    if status != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def leave_the_machine():
    """Moves this process to namespaces of its own, so that no test can reach a real interface."""
    _call(libc.unshare(CLONE_NEWNS | CLONE_NEWNET))
    subprocess.run(["mount", "--make-rprivate", "/"], check=True)


def wait_for(condition, what="the condition", seconds=15):
    deadline = time.monotonic() + seconds * PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.03 * PATIENCE)
    return value


def holds_for(condition, seconds):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if not condition():
            return False
        time.sleep(0.05)
    return True


def _words(command):
    return shlex.split(command) if isinstance(command, str) else [str(word) for word in command]


class Process:
    def __init__(self, command, log, env=None):
        self.log_path = log
        with open(log, "ab") as output:
            self.popen = subprocess.Popen(
                _words(command), stdin=subprocess.DEVNULL, stdout=output, stderr=output,
                start_new_session=True, env={**os.environ, **(env or {})})
        self.pid = self.popen.pid

    def log(self):
        return self.log_path.read_text(errors="replace")

    def wait_log(self, text, seconds=15):
        wait_for(lambda: text in self.log(), f"{text!r} in {self.log_path.name}", seconds)

    def alive(self):
        return self.popen.poll() is None

    def send_signal(self, number):
        os.kill(self.pid, number)

    def pause(self):
        os.killpg(self.pid, signal.SIGSTOP)

    def resume(self):
        os.killpg(self.pid, signal.SIGCONT)

    def stop(self, number=signal.SIGTERM):
        if self.alive():
            os.killpg(self.pid, number)
        return self.popen.wait(20 * PATIENCE)

    def kill(self):
        return self.stop(signal.SIGKILL)


class Host:
    def __init__(self, lab, name, namespace=None):
        self.lab, self.name = lab, name
        with self._returning():
            _call(libc.unshare(CLONE_NEWNET) if namespace is None else libc.setns(namespace, CLONE_NEWNET))
            self.fd = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        lab.cleanup.callback(os.close, self.fd)
        self.path = f"/proc/{os.getpid()}/fd/{self.fd}"
        self.ip("link set lo up")

    @staticmethod
    @contextlib.contextmanager
    def _returning():
        home = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        try:
            yield
        finally:
            _call(libc.setns(home, CLONE_NEWNET))
            os.close(home)

    @contextlib.contextmanager
    def entered(self):
        with self._returning():
            _call(libc.setns(self.fd, CLONE_NEWNET))
            yield

    def run(self, command, check=True, seconds=40, env=None, **options):
        with self.entered():
            done = subprocess.run(_words(command), capture_output=True, text=True, errors="replace",
                                  timeout=seconds * PATIENCE, env={**os.environ, **(env or {})}, **options)
        assert done.returncode == 0 or not check, f"{command}: {done.stdout}{done.stderr}"
        return done

    def ip(self, *commands):
        return self.run("ip -batch -", input="\n".join(commands) + "\n").stdout

    def start(self, command, env=None, name=None):
        name = name or os.path.basename(_words(command)[0])
        with self.entered():
            process = Process(command, self.lab.file(f"{self.name}-{name}", ".log"), env)
        self.lab.cleanup.callback(process.kill)
        self.lab.processes.append(process)
        return process

    def sysctl(self, key, value):
        with self.entered(), open("/proc/sys/net/" + key, "w") as setting:
            setting.write(str(value))

    def socket(self, *arguments):
        with self.entered():
            return self.lab.cleanup.enter_context(socket.socket(*arguments))

    def wire(self, device="eth0", protocol=ETH_P_ALL):
        """A packet socket, which hears only what comes after it is opened."""
        wire = self.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        wire.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
        wire.bind((device, protocol))
        return wire

    def ifindex(self, device):
        with self.entered():
            return socket.if_nametoindex(device)

    def addresses(self, selector="", device="eth0"):
        """Those that are ready for use, unless the selector asks for others."""
        ready = "" if "dadfailed" in selector or "-4" in selector else "-tentative"
        family, selector = ("-4", "") if selector == "-4" else ("-6", selector)
        lines = self.run(f"ip -o {family} address show dev {device} {selector} {ready}").stdout.splitlines()
        return [line.split()[3].split("/")[0] for line in lines]

    def add_address(self, address, options="", device="eth0"):
        self.ip(f"address add {address}/{64 if ':' in address else 24} dev {device} {options}")

    def pings(self, target, source=None, options="", seconds=1):
        source = f"-I {source}" if source else ""
        return self.run(f"ping -n -c 1 -W {seconds * PATIENCE} {source} {options} {target}",
                        check=False).returncode == 0


def heard(wire):
    """The frames that have come in so far."""
    frames = []
    while True:
        try:
            frame, address = wire.recvfrom(70000, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return frames
        if address[2] != socket.PACKET_OUTGOING:
            frames.append(frame)

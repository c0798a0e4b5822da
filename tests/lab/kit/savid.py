"""The daemon under test, and savictl."""
import json
import os
import pathlib

from . import tcx
from .hosts import wait_for

ROOT = pathlib.Path(__file__).resolve().parents[3]
BIN = pathlib.Path(os.environ.get("SAVI_BUILD", ROOT / "build")) / "bin"
BRIDGE = '[[bridge]]\nname = "br0"\ntrusted = ["up0"]\n'
ON_LINK = '[[on_link]]\nlink = "br0"\nprefix = "2001:db8:1::/64"\n'
# For the rules behind that check.
MAY_COPY_MACS = '[[port]]\nname = "vnet2"\nmac_guard = false\n'
AS_THE_UNIT = ["setpriv", "--bounding-set=-all,+bpf,+perfmon,+net_admin,+net_raw"]
IN_FORCE = ("bound", "valid", "testing_tp_lt", "testing_vp", "testing_vp1", "tentative_dad")


def binding(port, address, mac="any", extra=""):
    return f'[[binding]]\nport = "{port}"\naddress = "{address}"\nmac = {json.dumps(mac)}\n{extra}\n'


class Savid:
    def __init__(self, lab, config="", switch=None, bridge=BRIDGE, daemon="", state_dir=None):
        self.lab, self.switch, self.bridge = lab, switch or lab.switch, bridge
        self.bin = BIN
        self.home = lab.file("savid")
        self.home.mkdir()
        self.socket, self.config = self.home / "sock", self.home / "savid.toml"
        self.agentx = self.home / "agentx"
        self.state_dir = state_dir or self.home / "state"
        self.database = self.state_dir / "savi.db"
        self.pin_dir = lab.bpffs / self.home.name
        self.write_config(config, daemon)

    def write_config(self, config="", daemon="", hook=None):
        if tcx.AVAILABLE and not self.lab.tcx:
            daemon = f"tcx = false\n{daemon}".strip()
        self.config.write_text(
            f'[daemon]\nsocket = "{self.socket}"\nstate_dir = "{self.state_dir}"\npin_dir = "{self.pin_dir}"\n'
            f'hook = "{hook or self.lab.hook}"\n{daemon}\n[snmp]\nagentx = "{self.agentx}"\n{self.bridge}{config}')

    def command(self):
        return [self.bin / "savid", "--config", self.config]

    def spawn(self, wrapper=()):
        self.process = self.switch.start([*wrapper, *self.command()], name="savid")
        return self

    def start(self, wrapper=()):
        self.spawn(wrapper)
        wait_for(lambda: not self.process.alive() or self.ctl("status", check=False).stdout, "savid", 30)
        assert self.process.alive(), self.process.log()
        return self

    def restart(self):
        assert self.process.stop() == 0
        return self.start()

    def savictl(self, words):
        return f"{self.bin / 'savictl'} --socket {self.socket} {words}"

    def ctl(self, words, check=True, **options):
        return self.switch.run(self.savictl(words), check=check, **options)

    def json(self, words):
        return json.loads(self.ctl("--json " + words).stdout)

    def reload(self, config="", **options):
        self.write_config(config, **options)
        self.ctl("reload")

    def status(self):
        """Also when there are faults."""
        status = json.loads(self.ctl("--json status", check=False).stdout)
        assert "error" not in status, status
        return status

    def faults(self):
        return "\n".join(self.status()["faults"])

    def warnings(self):
        return "\n".join(self.status()["warnings"])

    def ports(self):
        return {port["name"]: port for port in self.json("port list")}

    def wait_port(self, name):
        return wait_for(lambda: self.ports().get(name), f"the port {name}")

    def guests(self):
        return {guest["name"] or guest["id"]: guest for guest in self.json("guest list")}

    def wait_guest(self, name, seconds=15):
        """The port of its first NIC."""
        def port():
            nics = self.guests().get(name, {}).get("nics", [])
            return nics and all(nic["state"] == "present" for nic in nics) and nics[0]["port"]
        return wait_for(port, f"the guest {name}", seconds)

    def wait_followed(self, manager):
        wait_for(lambda: self.status()["managers"].get(manager) == "followed", f"the agent of {manager}", 30)
        return self

    def wait_no_guests(self):
        wait_for(lambda: not self.guests() and not self.json("binding list"), "the end of all guests and bindings")

    def rows(self, address):
        return [row for row in self.json("binding list") if row["address"] == address]

    def owners(self, address):
        return [row["port"] for row in self.rows(address) if row["state"] in IN_FORCE]

    def wait_bound(self, address, port, method=None, seconds=15):
        def found():
            return next((row for row in self.rows(address) if row["port"] == port and row["state"] in IN_FORCE
                         and method in (None, row["method"])), None)
        return wait_for(found, f"a binding of {address} to {port}", seconds)

    def wait_unbound(self, address, seconds=15):
        wait_for(lambda: not self.rows(address), f"the end of the binding of {address}", seconds)

    def drops(self, port, reason=None):
        return sum(row["packets"] for row in self.json(f"counters --port {port}") if reason in (None, row["reason"]))

    def wait_explained(self, port, reason):
        rows = wait_for(lambda: [row for row in self.json(f"drops --port {port}") if row["reason"] == reason], reason)
        return rows[-1]["explanation"]

    def dump(self, name):
        return json.loads(self.switch.run(f"bpftool map dump pinned {self.pin_dir / name}").stdout)

    def rss(self):
        """In bytes, without the ring buffer and the libraries."""
        status = pathlib.Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("RssAnon:")[1].split()[0]) * 1024

"""The real ovsdb-server and ovs-vswitchd, on the lab's switch."""
import subprocess

import pytest


class OpenVswitch:
    def __init__(self, lab, datapath="system", switch=None):
        if datapath == "system" and subprocess.run(["modprobe", "-q", "openvswitch"], check=False).returncode != 0:
            pytest.skip("this kernel has no Open vSwitch datapath; the VM of 'scripts/test ports' has one")
        self.switch, self.datapath, self.home = switch or lab.switch, datapath, lab.file("ovs")
        self.home.mkdir()
        self.section = f'[openvswitch]\nenabled = true\nsocket = "{self.home}/db.sock"\n'
        self.env = {f"OVS_{name}DIR": str(self.home) for name in ("RUN", "DB", "LOG", "SYSCONF")}
        self.switch.run(f"ovsdb-tool create {self.home}/conf.db", env=self.env)
        self.start_database()
        self.start_switch()

    def start_database(self):
        self.database = self.switch.start(f"ovsdb-server {self.home}/conf.db --remote=punix:{self.home}/db.sock",
                                          env=self.env)
        self.vsctl("--retry --no-wait init")

    def start_switch(self):
        self.vswitchd = self.switch.start("ovs-vswitchd --pidfile --overwrite-pidfile", env=self.env)
        self.vswitchd.wait_log("ovs-vswitchd (Open vSwitch)", 40)

    def vsctl(self, words):
        return self.switch.run(f"ovs-vsctl {words}", env=self.env).stdout

    def add_bridge(self, name):
        self.vsctl(f"add-br {name} -- set bridge {name} datapath_type={self.datapath}")
        self.switch.ip(f"link set {name} up")

    def flows(self, bridge):
        return self.switch.run(f"ovs-ofctl --no-stats dump-flows {bridge}", env=self.env).stdout

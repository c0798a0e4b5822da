"""snmpd as the AgentX master, snmptrapd, and the command-line tools."""
import ipaddress
import re

from .hosts import PATIENCE, wait_for
from .savid import ROOT

MIBS = f"-M +{ROOT / 'mibs'}:{ROOT / 'mibs/fallback'} -m SAVI-MIB:SAVI-LINUX-MIB:MAP-E-MIB:UDPLITE-MIB:FORCES-MIB"
PUBLISHED = ROOT.parent / "shared/mibs"
V2C = "-v2c -c private"
V3 = "-v3 -l authPriv -u operator -a SHA-256 -A lab-auth-secret -x AES -X lab-privacy-secret"


def address_index(address):
    packed = ipaddress.ip_address(address).packed
    return ".".join(map(str, [len(packed), *packed]))


class Snmp:
    def __init__(self, savid, extra=""):
        self.savid, self.host = savid, savid.switch
        home = savid.lab.file("snmp")
        self.env = {"SNMP_PERSISTENT_DIR": str(home), "SNMPCONFPATH": str(home), "MIBS": ""}
        self.config = savid.lab.file("snmpd", ".conf", f"""
master agentx
agentXSocket {savid.agentx}
agentXTimeout {int(5 * PATIENCE)}
agentaddress udp:127.0.0.1:161
rwcommunity private 127.0.0.1
createUser operator SHA-256 lab-auth-secret AES lab-privacy-secret
rwuser operator priv
{extra}
""")
        self.start()

    def start(self):
        self.process = self.host.start(f"snmpd -f -Le -C -c {self.config} -I -smux", env=self.env)
        wait_for(lambda: "manual" in self.tool("snmpget", "saviObjectsSystemMethodName.1.1", False).stdout,
                 "the subagent", 30)

    def tool(self, name, words, check=True, security=V2C, options="-OQb"):
        return self.host.run(f"{name} {security} {MIBS} {options} -r 0 -t {10 * PATIENCE} 127.0.0.1 {words}",
                             check=check, env=self.env)

    def get(self, name, **options):
        return self.tool("snmpget", name, **options).stdout.split(" = ", 1)[1].strip()

    def ticks(self, name=".1.3.6.1.2.1.1.3.0"):
        """By default sysUpTime."""
        return int(self.get(name, options="-OQt"))

    def walk(self, name, tool="snmpwalk"):
        pairs = (line.split(" = ", 1) for line in self.tool(tool, name).stdout.splitlines())
        return {key.split("::")[1]: value for key, value in pairs if not value.startswith("No ")}

    def assert_types(self, module, root, objects, mibs=MIBS):
        """Decodes a walk, by default with the project's modules."""
        text = self.host.run(f"snmpwalk {V2C} {mibs} -t {10 * PATIENCE} -Ob 127.0.0.1 {root}", env=self.env).stdout
        assert "Wrong Type" not in text
        assert len(set(re.findall(rf"^{module}::(\w+)", text, re.MULTILINE))) == objects, text

    def set(self, words, **options):
        """None if it worked, and otherwise the name of the SNMP error."""
        done = self.tool("snmpset", words, check=False, options="-Ir", **options)
        self.failure = done.stderr
        if done.returncode == 0:
            return None
        assert "Reason: " in done.stderr, done.stderr
        return done.stderr.split("Reason: ")[1].split()[0]


def snmptrapd(host, extra=""):
    """Takes only SNMPv3 with authentication and privacy. Returns the process, and the line that snmpd needs."""
    config = host.lab.file("snmptrapd", ".conf", "createUser operator SHA-256 lab-auth-secret AES lab-privacy-secret\n"
                                                 "authUser log operator priv\n" + extra)
    process = host.start(f"snmptrapd -f -Le -n -Ob -X -C -c {config} {MIBS} udp:127.0.0.1:162",
                         env={"SNMP_PERSISTENT_DIR": str(host.lab.file("trapd"))})
    process.wait_log("NET-SNMP version")
    return process, f"trapsess -Ci {V3} 127.0.0.1:162"

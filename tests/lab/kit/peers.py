"""Real DHCP servers, relays and clients, and radvd."""
import json
import pathlib

from .hosts import Host, wait_for
from .lab import PREFIX6

SCRIPT = pathlib.Path(__file__).with_name("client-script")
POOL4 = "192.0.2.100,192.0.2.199"
POOL6 = "2001:db8:1::100,2001:db8:1::1ff"


def wait_link_local(host, device="eth0"):
    return wait_for(lambda: host.addresses("scope link", device), f"the link-local address of {host.name}")[0]


def dnsmasq(host, options="", device="eth0", ipv6=False, pool=POOL4, leases=None, authoritative=True):
    ranges = f"--dhcp-range={pool},255.255.255.0,1h" + " --dhcp-authoritative" * authoritative
    if ipv6:
        wait_link_local(host, device)
        ranges += f" --dhcp-range={POOL6},64,1h --enable-ra"
    leases = leases or host.lab.file("leases")
    server = host.start(
        f"dnsmasq --no-daemon --conf-file=/dev/null --port=0 --no-ping --log-dhcp "
        f"--interface={device} --dhcp-leasefile={leases} {ranges} {options}")
    server.leases = leases
    server.wait_log("DHCP, IP range")
    return server


def _kea(host, version, settings, device):
    lab = host.lab
    leases = lab.file("kea-leases", ".csv")
    config = {"interfaces-config": {"interfaces": [device]},
              "lease-database": {"type": "memfile", "name": str(leases), "lfc-interval": 0},
              "loggers": [{"name": f"kea-dhcp{version}", "severity": "INFO", "output_options": [{"output": "stderr"}]}],
              **settings}
    path = lab.file("kea", ".json", json.dumps({f"Dhcp{version}": config}))
    server = host.start(f"kea-dhcp{version} -c {path}",
                        env={"KEA_PIDFILE_DIR": str(lab.directory), "KEA_LOCKFILE_DIR": "none",
                             "KEA_DHCP_DATA_DIR": str(lab.directory)})
    server.leases = leases
    server.wait_log(f"DHCP{version}_STARTED")
    return server


def kea4(host, device="eth0", lifetime=3600, **extra):
    subnet = {"id": 1, "subnet": "192.0.2.0/24", "pools": [{"pool": POOL4.replace(",", "-")}]}
    return _kea(host, 4, {"valid-lifetime": lifetime, "subnet4": [subnet], **extra}, device)


def kea6(host, device="eth0", lifetime=3600, relayed=False, **extra):
    wait_link_local(host, device.split("/")[0])
    subnet = {"id": 1, "subnet": PREFIX6, "rapid-commit": True, "pools": [{"pool": POOL6.replace(",", "-")}],
              "pd-pools": [{"prefix": "2001:db8:100::", "prefix-len": 48, "delegated-len": 56}],
              **({} if relayed else {"interface": device})}
    return _kea(host, 6, {"valid-lifetime": lifetime, "preferred-lifetime": lifetime, "subnet6": [subnet],
                          "server-id": {"type": "LL", "persist": False}, **extra}, device)


def isc_dhcpd(host, leasequery=True, settings=""):
    """One server for each family."""
    wait_link_local(host)
    host.run("ethtool -K eth0 tx off")
    common = f"{'allow' if leasequery else 'deny'} leasequery; ping-check false; default-lease-time 3600;{settings}"
    subnets = {4: f"subnet 192.0.2.0 netmask 255.255.255.0 {{ range {POOL4.replace(',', ' ')}; }}",
               6: f"subnet6 {PREFIX6} {{ range6 2001:db8:1::101 2001:db8:1::1ff;"
                  " prefix6 2001:db8:100:: 2001:db8:100:ff00:: /56; }"}
    servers = []
    for version, subnet in subnets.items():
        config, leases = host.lab.file("dhcpd", ".conf", common + subnet), host.lab.file("dhcpd", ".leases", "")
        servers.append(host.start(f"dhcpd -{version} -d --no-pid -cf {config} -lf {leases} eth0"))
        servers[-1].leases = leases
    for server in servers:
        server.wait_log("Server starting service")
    return servers


def behind_relay(router, near="eth0"):
    """A host on a second network of the router, which relays DHCP of both families to it."""
    server = Host(router.lab, "server")
    server.sysctl("ipv6/conf/default/accept_dad", 0)
    router.ip(f"link add far0 type veth peer name eth0 netns {server.path}", "link set far0 up")
    router.add_address("198.51.100.1", device="far0")
    router.add_address("2001:db8:2::1", device="far0")
    server.ip("link set eth0 up", "address add 198.51.100.2/24 dev eth0", "address add 2001:db8:2::2/64 dev eth0",
              "route add default via 198.51.100.1", "route add default via 2001:db8:2::1")
    router.sysctl("ipv4/ip_forward", 1)
    for host, device in ((router, "far0"), (server, "eth0")):
        host.run(f"ethtool -K {device} tx off")  # dhcrelay does not know of checksum offload
        wait_link_local(host, device)
    router.start(f"dhcrelay -4 -d --no-pid -id {near} -iu far0 198.51.100.2").wait_log("Socket/fallback")
    router.start(f"dhcrelay -6 -d --no-pid -l {near} -u 2001:db8:2::2%far0").wait_log("Sending on")
    return server


def radvd(host, device="eth0", prefix_options=""):
    wait_link_local(host, device)
    config = host.lab.file("radvd", ".conf", f"interface {device} {{ AdvSendAdvert on; MinDelayBetweenRAs 3;"
                                             f" prefix {PREFIX6} {{ {prefix_options} }}; }};")
    config.chmod(0o600)
    server = host.start(f"radvd --nodaemon --logmethod stderr --config {config} --pidfile {config}.pid")
    server.wait_log("started")
    return server


class Dhclient:
    def __init__(self, host, options="-4", config="", device="eth0"):
        lab = host.lab
        self.host = host
        self.leases = lab.file("dhclient", ".leases", "")
        config = lab.file("dhclient", ".conf", "initial-interval 1;\n" + config)
        self.command = f"dhclient {options} -d -v -sf {SCRIPT} -cf {config} -lf {self.leases} --no-pid {device}"
        self.start()

    def start(self):
        self.process = self.host.start(self.command)

    def release(self):
        self.process.kill()
        self.host.run(self.command + " -r")


def udhcpc(host, options="", device="eth0"):
    return host.start(f"busybox udhcpc -f -i {device} -s {SCRIPT} -T 1 -t 20 {options}", name="udhcpc")


def dhcpcd(host, config="ipv4only\nnoarp", options=""):
    """It keeps its files at fixed paths, so it gets private ones."""
    path = host.lab.file("dhcpcd", ".conf", f"nodelay\nnoipv4ll\nscript /bin/true\n{config}\n")
    return host.start(["unshare", "--mount", "--uts", "sh", "-c", "mount -t tmpfs none /run && "
                       f"mount -t tmpfs none /var/lib/dhcpcd && exec dhcpcd -B -d -f {path} {options} eth0"],
                      name="dhcpcd")


def networkd(host, settings="DHCP=ipv4\nIPv6AcceptRA=no\nLinkLocalAddressing=no"):
    """With a read-only /sys, it does not wait for udev."""
    network = host.lab.file("eth0", ".network", f"[Match]\nName=eth0\n[Network]\n{settings}\n")
    machine = host.lab.file("machine-id", text=host.mac.replace(":", "").ljust(32, "a") + "\n")
    steps = ["mount -t tmpfs none /run", "mount -t sysfs -o ro none /sys", "mount -t tmpfs none /etc/systemd",
             "mkdir -p /run/systemd/network", f"cp {network} /run/systemd/network/", f"cp {machine} /run/id",
             "mount --bind /run/id /etc/machine-id", "exec /lib/systemd/systemd-networkd"]
    return host.start(["unshare", "--mount", "--uts", "sh", "-ec", "; ".join(steps)], name="networkd",
                      env={"SYSTEMD_LOG_LEVEL": "debug", "SYSTEMD_LOG_TARGET": "console"})


def ndppd(host, prefix):
    config = host.lab.file("ndppd", ".conf", f"proxy eth0 {{\nrule {prefix} {{\nstatic\n}}\n}}\n")
    server = host.start(f"ndppd -vvv -c {config}")
    wait_for(lambda: "ALLMULTI" in host.ip("link show eth0"), "ndppd")
    return server


def lease4(guest, device="eth0"):
    return wait_for(lambda: guest.addresses("-4", device), f"an IPv4 lease on {guest.name}", 25)[0]


def lease6(guest):
    def leased():
        return [address for address in guest.addresses("scope global") if address.startswith("2001:db8:1::1")]
    return wait_for(leased, f"an IPv6 lease on {guest.name}", 25)[0]

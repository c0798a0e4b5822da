"""A real etcd at its default settings, whose members are hosts on a management network."""
import base64
import json
import sys

from .hosts import Host, wait_for

DELAYING_RELAY = """
import asyncio, sys

async def copy(source, sink, delay):
    while data := await source.read(1 << 20):
        await asyncio.sleep(delay)
        sink.write(data)
    sink.close()

async def relay(from_client, to_client):
    from_etcd, to_etcd = await asyncio.open_connection(sys.argv[1], 2379)
    await asyncio.gather(copy(from_client, to_etcd, float(sys.argv[2])), copy(from_etcd, to_client, 0))

async def serve():
    server = await asyncio.start_server(relay, "0.0.0.0", 2379)
    print("listening", flush=True)
    await server.serve_forever()

asyncio.run(serve())
"""


class Authority:
    """Signs certificates, each of which serves a client and a server."""

    def __init__(self, lab):
        self.lab = lab
        self.cert, self.key = self._make("authority")

    def _make(self, name, options=""):
        cert, key = self.lab.file(name, ".crt"), self.lab.file(name, ".key")
        self.lab.switch.run(f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 "
                            f"-subj /CN={name} -out {cert} -keyout {key} {options}")
        return cert, key

    def issue(self, name, address="127.0.0.1"):
        return self._make(name, f"-CA {self.cert} -CAkey {self.key} -addext basicConstraints=CA:FALSE "
                                f"-addext subjectAltName=IP:{address},IP:127.0.0.1 "
                                "-addext extendedKeyUsage=serverAuth,clientAuth")

    def settings(self, name):
        cert, key = self.issue(name)
        return f'ca_file = "{self.cert}"\ncert_file = "{cert}"\nkey_file = "{key}"\n'


class Etcd:
    def __init__(self, lab, members=3, authority=None, disk=None):
        self.lab, self.authority, self.disk = lab, authority, disk or lab.mount("tmpfs")
        self.network, self._joined = lab.add_switch("management"), 0
        self.members = [self.join(Host(lab, f"etcd{number}")) for number in range(1, members + 1)]
        self.operator = self.join(Host(lab, "operator"))
        self.endpoints = [f"{'https' if authority else 'http'}://{member.address}:2379" for member in self.members]
        self._peers = ",".join(f"{member.name}=http://{member.address}:2380" for member in self.members)
        self._client = ""
        if authority:
            self._client = "--cacert {} --cert {} --key {}".format(authority.cert, *authority.issue("operator"))
        for member in self.members:
            member.data = self.disk / member.name
        self.start_all()

    def join(self, host):
        self._joined += 1
        host.address = f"10.9.0.{self._joined}"
        self.network.ip(f"link add to-{self._joined} master br0 up type veth peer name manage netns {host.path}")
        host.ip("link set manage up", f"address add {host.address}/24 dev manage")
        return host

    def _identity(self, member):
        return (f"--name {member.name} --data-dir {member.data} --initial-cluster {self._peers} "
                f"--initial-advertise-peer-urls http://{member.address}:2380")

    def start(self, member):
        url, tls = self.endpoints[self.members.index(member)], ""
        if self.authority:
            tls = "--client-cert-auth --trusted-ca-file {} --cert-file {} --key-file {}".format(
                self.authority.cert, *self.authority.issue(member.name, member.address))
        member.process = member.start(f"etcd {self._identity(member)} --listen-peer-urls http://{member.address}:2380 "
                                      f"--listen-client-urls {url} --advertise-client-urls {url} {tls}")

    def start_all(self):
        for member in self.members:
            if not (hasattr(member, "process") and member.process.alive()):
                self.start(member)
        wait_for(lambda: self.ctl("endpoint health", check=False).returncode == 0, "etcd", 40)

    def kill_all(self):
        for member in self.members:
            member.process.kill()

    def ctl(self, words, endpoints=None, **options):
        return self.operator.run(f"etcdctl --endpoints {','.join(endpoints or self.endpoints)} {self._client} {words}",
                                 env={"ETCDCTL_API": "3"}, **options)

    def json(self, words):
        return json.loads(self.ctl(f"--write-out json {words}").stdout)

    def values(self, prefix="/savi/"):
        return {base64.b64decode(entry["key"]).decode(): base64.b64decode(entry.get("value", "")).decode()
                for entry in self.json(f"get --prefix {prefix}").get("kvs", [])}

    def put(self, key, value):
        self.ctl(f"put '{key}'", input=value)

    def revision(self):
        return self.json("get none")["header"]["revision"]

    def leader(self):
        rows = self.json("endpoint status")
        (url,) = (row["Endpoint"] for row in rows if row["Status"]["leader"] == row["Status"]["header"]["member_id"])
        return self.members[self.endpoints.index(url)]

    def back_up(self):
        backup = self.lab.file("backup")
        self.ctl(f"snapshot save {backup}", self.endpoints[:1])
        return backup

    def restore(self, backup):
        self.kill_all()
        for member in self.members:
            member.data = self.disk / f"{member.name}-{backup.name}"
            self.ctl(f"snapshot restore {backup} {self._identity(member)}")
        self.start_all()

    def delayed_endpoint(self, seconds):
        """Leads to the first member, and holds each request for so long."""
        relay = self.operator.start([sys.executable, "-c", DELAYING_RELAY, self.members[0].address, str(seconds)])
        relay.wait_log("listening")
        return f"http://{self.operator.address}:2379"

    def section(self, name, access=None):
        """For savid.toml."""
        if access is None:
            access = self.authority.settings(name) if self.authority else "allow_plain_http = true\n"
        return f'[cluster]\nendpoints = {json.dumps(self.endpoints)}\nhost = "{name}"\n{access}'

    @staticmethod
    def cut_off(host):
        """Its packets on the management network vanish, with no error for the sender."""
        host.run("nft -f -", input="""table inet partition {
            chain inward { type filter hook input priority 0; iifname manage drop; }
            chain outward { type filter hook postrouting priority 0; oifname manage drop; }
        }""")

    @staticmethod
    def heal(host):
        host.run("nft delete table inet partition")

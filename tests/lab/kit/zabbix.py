"""A Zabbix server with its database and its API, in the switch."""
import glob
import json
import pathlib
import shutil
import tempfile
import time
import urllib.request

from .hosts import wait_for

SCHEMA = "/usr/share/zabbix-server-pgsql"
SNMP, CHECK_NOW = 2, 6


def as_user(name):
    return ["setpriv", "--reuid", name, "--regid", name, "--clear-groups"]


class Zabbix:
    def __init__(self, lab):
        self.host, self.token = lab.switch, None
        self.home = pathlib.Path(lab.cleanup.enter_context(tempfile.TemporaryDirectory(prefix="savi-zabbix-")))
        self.home.chmod(0o777)
        self.start_database()
        # The front end's file has a fixed place, so this process gets a view of its own.
        front_end = self.home / "etc"
        front_end.mkdir()
        (front_end / "zabbix.conf.php").write_text(
            "<?php $DB = ['TYPE' => 'POSTGRESQL', 'SERVER' => '127.0.0.1', 'PORT' => '5432', 'DATABASE' => 'postgres',"
            " 'USER' => 'postgres', 'PASSWORD' => '', 'SCHEMA' => '', 'DOUBLE_IEEE754' => true];")
        self.host.start(["unshare", "--mount", "sh", "-ec", f"mount --bind {front_end} /etc/zabbix; exec php -d "
                         f"session.save_path={self.home} -S 127.0.0.1:8080 -t /usr/share/zabbix"], name="php")
        wait_for(lambda: self.host.run("ss -Hltn sport 8080").stdout, "the front end")
        self.token = self.call("user.login", username="Admin", password="zabbix")

    def start_database(self):
        programs, data = max(glob.glob("/usr/lib/postgresql/*/bin")), self.home / "data"
        self.host.run([*as_user("postgres"), f"{programs}/initdb", "-N", "-E", "UTF8", "-A", "trust", data], cwd="/")
        server = self.host.start([*as_user("postgres"), f"{programs}/postgres", "-D", data, "-k", self.home],
                                 name="postgres")
        self.host.lab.cleanup.callback(server.stop, 2)
        server.wait_log("ready to accept connections")
        self.host.run(["sh", "-ec", f"zcat {SCHEMA}/schema.sql.gz {SCHEMA}/images.sql.gz {SCHEMA}/data.sql.gz | "
                       "psql -q -v ON_ERROR_STOP=1 -h 127.0.0.1 -U postgres"], seconds=300)

    def call(self, method, params=None, **named):
        body = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params or named, "auth": self.token}
        request = urllib.request.Request("http://127.0.0.1:8080/api_jsonrpc.php", json.dumps(body).encode(),
                                         {"Content-Type": "application/json-rpc"})
        with self.host.entered():
            answer = json.load(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60))
        assert "result" in answer, answer
        return answer["result"]

    def watch_by_snmp(self, template, name):
        """Imports the template, starts the server, and returns the ID of a host at 127.0.0.1 that has it."""
        kinds = ["groups", "templates", "items", "discoveryRules", "triggers", "valueMaps"]
        self.call("configuration.import", format="yaml", source=template,
                  rules={kind: {"createMissing": True} for kind in kinds})
        (found,) = self.call("template.get", filter={"host": name})
        (host,) = self.call("host.create", host="hypervisor", groups=[{"groupid": "2"}],
                            templates=[{"templateid": found["templateid"]}],
                            interfaces=[{"type": SNMP, "main": 1, "useip": 1, "ip": "127.0.0.1", "dns": "", "port": 161,
                                         "details": {"version": 2, "community": "public"}}])["hostids"]
        config = self.home / "server.conf"
        config.write_text(f"DBHost=127.0.0.1\nDBName=postgres\nDBUser=postgres\nLogType=console\n"
                          f"PidFile={self.home}/pid\nSocketDir={self.home}\n")
        server = self.host.start([*as_user("zabbix"), shutil.which("zabbix_server"), "-f", "-c", config], name="zabbix")
        self.host.lab.cleanup.callback(server.stop)
        return host

    def poll(self, host):
        """Has the server check the host now, as 'Execute now' does, and returns its items."""
        items = self.call("item.get", hostids=host)
        self.call("task.create", [{"type": CHECK_NOW, "request": {"itemid": item["itemid"]}}
                                  for item in items + self.call("discoveryrule.get", hostids=host)])
        time.sleep(3)
        return items

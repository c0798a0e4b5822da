"""What scripts, support staff and dashboards rely on: codes of errors, reading without root, and queries."""
import json
import re
import shutil
import sys
import time
import urllib.parse

from kit.cluster import Cluster
from kit.frames import data, send
from kit.hosts import wait_for
from kit.savid import BIN, ROOT, Savid
from test_monitoring import fetch

GROUP = 4711
# It holds every connection that it gets, and asks without a pause.
GREEDY_READER = """
import os, select, socket, sys
os.setgroups([4711]), os.setgid(65534), os.setuid(65534)
held = []
for _ in range(16):
    held.append(socket.socket(socket.AF_UNIX))
    held[-1].connect(sys.argv[1])
    held[-1].send(b'{"command": "status"}\\n')
print("connected", flush=True)
while True:
    for ready in select.select(held, [], [])[0]:
        ready.recv(1 << 20) and ready.send(b'{"command": "port list"}\\n')
"""


def test_each_error_has_its_code_and_a_deletion_may_find_nothing(lab):
    guest = lab.guest(1)
    savid = lab.savid('[[port]]\nname = "vnet1"\nmax_bindings = 1\n')
    savid.ctl(f"guest set web --port vnet1 --mac {guest.mac}")
    savid.ctl("binding add 192.0.2.10 --port vnet1")
    deletions = ("binding del 192.0.2.11 --port vnet1", "binding del 192.0.2.10 --port vnet9", "guest del db",
                 "binding del 192.0.2.11 --guest web --guest db", "guest del web --mac 02:00:00:00:00:77")
    codes = {**dict.fromkeys((*deletions, "port show vnet9", "audit dismiss 9"), "not_found"),
             "binding add 192.0.2.300 --port vnet1": "invalid", "binding add 192.0.2.11 --port vnet1": "over_quota",
             f"guest set db --port vnet2 --mac {guest.mac}": "conflict", "audit --cluster": "unavailable",
             f"check {lab.file('bad', text='x')}": "invalid"}
    assert {words: json.loads(savid.ctl(f"--json {words}", check=False).stdout)["code"] for words in codes} == codes
    for words in deletions:
        assert savid.ctl(f"{words} --if-exists").stdout == "There was nothing to remove.\n"
    assert savid.owners("192.0.2.10") and savid.json("binding del 192.0.2.10 --port vnet1 --if-exists")
    savid.process.stop()
    assert json.loads(savid.ctl("--json status", check=False).stdout)["code"] == "unreachable"


def test_a_group_can_read_everything_change_nothing_and_not_keep_root_waiting(lab):
    lab.guest(1)
    savid = Savid(lab, daemon=f'read_group = "{GROUP}"')
    program = shutil.copy(BIN / "savictl", savid.home)
    for folder in (lab.directory, savid.home):
        folder.chmod(0o711)
    savid.start()

    def as_user(words, groups=f"--groups={GROUP}", user=65534):
        command = f"setpriv --reuid={user} --regid=65534 {groups} {program} --socket {savid.socket} --json {words}"
        return json.loads(lab.switch.run(command, check=False).stdout)

    for words in ("status", "audit", "port show vnet1", "binding list", "drops", "history", "map-e counters"):
        assert "error" not in as_user(words), words
    for words in ("monitor", "enforce", "audit dismiss 1", "port set vnet1 --trust true", "reload", "detach",
                  "binding add ::2 --port vnet1", "guest del web", "method set dhcp --reset", "backup /dev/null"):
        assert as_user(words).get("code") == "denied", words
    assert as_user("status", "--clear-groups")["code"] == "denied"

    def busy_seconds():
        return sum(map(int, open(f"/proc/{savid.process.pid}/stat").read().split()[13:15])) / 100

    lab.switch.start([sys.executable, "-c", GREEDY_READER, f"{savid.socket}.read"]).wait_log("connected")
    before, start = busy_seconds(), time.monotonic()
    time.sleep(2)
    assert busy_seconds() - before < 0.5 * (time.monotonic() - start)
    assert as_user("status")["code"] == "over_quota" and as_user("status", user=65533)["ready"]
    savid.ctl("binding add 192.0.2.10 --port vnet1")
    savid.write_config(daemon='read_group = "no such group"')
    assert "there is no group" in savid.restart().warnings() and savid.owners("192.0.2.10")


def test_each_query_of_the_dashboard_returns_data_from_prometheus(lab):
    cluster = Cluster(lab, nodes=1, config="[metrics]\nenabled = true\n")
    (savid,), guest = cluster.savids, cluster.guest(1, node=0)
    savid.ctl(f"guest set web --port vnet1 --mac {guest.mac} --address 192.0.2.10")
    savid.ctl("port set --guest web --forwarding true")
    send(guest, data(guest.mac, "192.0.2.99"))
    savid.process.wait_log("vnet1 (guest web): spoofed source")
    config = lab.file("prometheus", ".yml", json.dumps({"scrape_configs": [
        {"job_name": "savi", "scrape_interval": "1s", "static_configs": [{"targets": ["127.0.0.1:9513"]}]}]}))
    savid.switch.start(f"prometheus --config.file={config} --storage.tsdb.path={lab.file('data')} "
                       "--web.listen-address=127.0.0.1:9090")

    def ask(path, **arguments):
        text = fetch(savid.switch, f"http://127.0.0.1:9090/api/v1/{path}?{urllib.parse.urlencode(arguments)}")
        return json.loads(text)["data"] if text else {}

    dashboard = json.loads((ROOT / "packaging/monitoring/grafana.json").read_text())
    hosts = dashboard["templating"]["list"][1]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", hosts["query"]).groups()
    wait_for(lambda: ask(f"label/{label}/values", **{"match[]": metric}), "the first scrape", 60)
    assert len(dashboard["panels"]) > 10
    for panel in dashboard["panels"]:
        for target in panel["targets"]:
            query = target["expr"].replace("$instance", hosts["allValue"]).replace("$__rate_interval", "1m")
            series = wait_for(lambda: ask("query", query=query).get("result"), panel["title"])
            assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= series[0]["metric"].keys()

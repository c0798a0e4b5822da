"""The manual, the man pages, the example configuration and the completion agree with the programs."""
import json
import re
import shlex
import shutil
import socket
import subprocess
import time

import pytest
from scapy.layers.inet import IP
from scapy.layers.sctp import SCTP, SCTPChunkData

from kit import manual, peers
from kit.etcd import Etcd
from kit.frames import data, ether, ip, send
from kit.hosts import holds_for, wait_for
from kit.lab import ROUTER4, arrives, mac_of
from kit.release import commands, help_of
from kit.savid import BIN, ROOT, ON_LINK, Savid, binding
from test_forces import acceptance
from test_map_e import tunnelled
from test_udplite import lite_socket

PAGES = manual.pages(ROOT)
PACKAGING = ROOT / "packaging"


def blocks(language, pages=PAGES):
    return manual.blocks(language, pages)


def test_the_configurations_are_valid(lab):
    example = (PACKAGING / "savid.toml").read_text()
    texts = [*blocks("toml"), example, re.sub(r"^#(?=\S)", "", example, flags=re.MULTILINE)]
    assert len(texts) > 10
    for text in texts:
        lab.switch.run([BIN / "savictl", "check", lab.file("example", ".toml", text)])


def check_example(lab, savid, words):
    """It succeeds against a real savid. Files are replaced by real ones, and an endless command only has to start."""
    lease = f"{int(time.time()) + 3600} {mac_of(3)} 192.0.2.103 * *\n"
    stand_ins = {"tap": "vnet3", "dnsmasq.": lab.file("leases", text=lease), "/etc/savi": savid.config,
                 "why.": lab.file("why"), "savi.backup": lab.directory / "backup"}
    words = [next((file for start, file in stand_ins.items() if word.startswith(start)), word) for word in words]
    command = [BIN / "savictl", "--socket", savid.socket, *words]
    if "--follow" in words or words[0] in ("events", "top"):
        process = lab.switch.start(command)
        assert holds_for(process.alive, 0.5), process.log()
    elif words[0] == "cluster":  # the tests of the cluster run these
        assert "is in no cluster" in lab.switch.run(command, check=False).stderr
    elif "--trial" in words:
        savid.ctl("monitor")
        lab.switch.run(command)
    elif words[0] == "init":
        lab.switch.run([*command, "--config", lab.file("first")])
    elif words[0] == "doctor":
        assert "kernel" in lab.switch.run(command, check=False).stdout  # its status depends on the host
    else:
        lab.switch.run(command, input=savid.ctl("binding export").stdout if "-" in words else "")


def test_the_commands_work_and_the_tables_import(lab):
    pages = [page for page in PAGES if page.name != "tutorial.md"]  # which has a test of its own
    lines = [line for language in ("sh", "console") for text in blocks(language, pages) for line in text.splitlines()]
    used = [shlex.split(words, comments=True) for line in lines for words in re.findall(r"savictl ([^|>;]+)", line)]
    assert len(used) > 20
    router, guests = lab.router(), [lab.guest(number) for number in (0, 1, 3, 7)]
    assert arrives(data(guests[2].mac, "192.0.2.103"), guests[2], router)  # for the forwarding table
    savid = lab.savid(binding("vnet3", "192.0.2.33"))
    for words in used:
        check_example(lab, savid, words)

    (table,) = blocks("csv")
    assert savid.json(f"binding import {lab.file('table', text=table)}")["bound"] == table.count("\n") - 1


def test_the_rollout_works_as_it_is_written_and_prints_what_the_readme_shows(lab):
    router, guest, thief = lab.router(), lab.guest(3), lab.guest(1)
    leases = peers.dnsmasq(router).leases
    peers.udhcpc(guest)
    address = peers.lease4(guest)
    savid, printed = Savid(lab, daemon='mode = "monitor"'), ""
    steps = (ROOT / "docs/rollout.md").read_text().split("\n## ")[1]
    for line in re.findall(r"^ *sudo (.*)", steps, re.MULTILINE):
        if line.startswith("systemctl enable"):
            savid.start()
        elif line.startswith("savictl init"):
            assert "in monitor mode" in lab.switch.run(f"{BIN}/{line} --config {lab.file('first')}").stdout
        else:
            words = line.removeprefix("savictl ").replace("dnsmasq.leases", str(leases))
            printed += savid.ctl(words.replace("doctor", f"doctor --config {savid.config}")).stdout
        assert guest.pings(ROUTER4)
    assert savid.owners(address) == ["vnet3"] and not arrives(data(thief.mac, address), thief, router)

    wait_for(lambda: f"{address} is bound to vnet3 by DHCP" in savid.ctl("drops").stdout)
    (shown,) = blocks("console", PAGES[:1])
    headers = re.findall(r"^\$ savictl (.*)\n(.*)", shown, re.MULTILINE)
    assert headers and "Enforcing would cut nothing off" in printed and savid.status()["mode"] == "enforce"
    for words, header in headers:
        assert savid.ctl(words).stdout.splitlines()[0].split() == header.split()


def test_the_readme_lists_every_page():
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()]


def test_the_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], page.name


@pytest.mark.parametrize("program", ["savid", "savictl"])
def test_the_man_pages_have_every_command_and_option(program):
    page = (PACKAGING / f"man/{program}.8").read_text().replace("\\-", "-")
    for command in commands(program):
        assert " ".join(command[1:]) in page
        assert not [option for option in re.findall(r"--[a-z0-9-]+", help_of(*command)) if option not in page]


def test_the_man_pages_render_and_have_every_key():
    for page in (PACKAGING / "man").iterdir():
        done = subprocess.run(["groff", "-man", "-ww", "-Tutf8", page], capture_output=True, text=True, check=True)
        assert "savid" in done.stdout and not done.stderr
    pages = [ROOT / "docs/configuration.md", ROOT / "docs/managers.md", ROOT / "docs/cluster.md"]
    keys = set(re.findall(r"^(\w+) +=", "".join(blocks("toml", pages)), re.MULTILINE))
    assert len(keys) > 25 and not [key for key in keys if key not in (PACKAGING / "man/savid.toml.5").read_text()]


def test_the_lists_of_port_settings_are_those_of_the_rows():
    done = subprocess.run([ROOT / "scripts/port_settings.py", "--check"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_new_row_reaches_every_list_of_port_settings(tmp_path):
    lists = ["docs/configuration.md", "packaging/man/savid.toml.5", "packaging/man/savictl.8", "packaging/savid.toml"]
    for name in [*lists, "bpf/port_settings.h"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(ROOT / name, tmp_path / name)
    header = tmp_path / "bpf/port_settings.h"
    rows = header.read_text()

    def generate(*options):
        return subprocess.run([ROOT / "scripts/port_settings.py", *options, tmp_path], capture_output=True, text=True)

    header.write_text(rows.replace("X(mode,", 'X(novelty, number, 7, 1, 9, lower, "Help", "Some " "text") X(mode,'))
    stale = generate("--check")
    assert stale.returncode == 1 and all(name in stale.stderr for name in lists)
    assert generate().returncode == generate("--check").returncode == 0
    assert all("novelty" in (tmp_path / name).read_text() for name in lists)
    assert ("novelty", 7, False) in manual.port_settings(tmp_path)
    header.write_text(rows.replace("X(mode,", 'X(novelty, number, 7, 1, 9, lower, "Help") X(mode,'))
    assert "does not have the eight columns: X(novelty" in generate().stderr


@pytest.mark.parametrize("line, offered", [
    ("savictl e", "enforce events"), ("savictl audit d", "dismiss"),
    ("savictl d", "detach doctor drops"), ("savictl --json binding i", "import"),
    ("savictl drops --f", "--follow"),
    ("savictl status --j", "--json"), ("savictl port set x --mode ", "enforce monitor"), ("savictl port show l", "lo"),
    ("savictl binding add ::2 --port l", "lo"), ("savictl history --limit ", ""), ("savid --br", "--bridge"),
    ("savid --hook ", "auto tc xdp")])
def test_completion(line, offered):
    script = (f'source {PACKAGING}/completion.bash; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1));'
              ' _savi "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[@]}"')
    done = subprocess.run(["bash", "-c", script, "bash", *line.split(" ")], env={"PATH": f"{BIN}:/usr/bin"},
                          capture_output=True, text=True, check=True)
    assert sorted(done.stdout.split()) == offered.split()


def test_the_conformance_page_names_only_tests_and_objects_that_exist():
    sources = "".join(path.read_text() for pattern in ("tests/*/*.cpp", "tests/lab/*.py", "mibs/*-MIB")
                      for path in ROOT.glob(pattern))
    names = re.findall(r"`([\w.]+)`", (ROOT / "docs/conformance.md").read_text().split("\n## ", 1)[1])
    assert len(names) > 50
    assert not [name for name in names if not re.search(r"\b" + name.replace(".", r",\s+") + r"\b", sources)]


def test_the_conformance_page_names_no_test_that_needs_a_public_capture():
    page = (ROOT / "docs/conformance.md").read_text()
    sources = [path.read_text() for path in ROOT.glob("tests/lab/test_*.py")]
    tests = [test for source in sources if re.search("^from kit.captures ", source, re.MULTILINE)
             for test in re.findall(r"^def (test_\w+)(.*?)(?=^\S|\Z)", source, re.DOTALL | re.MULTILINE)]
    replaying = [name for name, body in tests if re.search(r"\b(read|replay)\(", body)]
    assert replaying and not [name for name in replaying if f"`{name}`" in page]


def test_the_reference_of_the_control_socket_is_the_table_of_commands(lab):
    real = {row["command"]: (set(row["arguments"]), row["paged"]) for row in lab.savid().json("requests")}
    assert manual.requests(ROOT) == real
    assert {request["command"] for request, reply in manual.control_examples(ROOT)} == real.keys()


def has_the_shape(real, shown, may_add):
    """The same fields, of the same types. An array is judged by its first item."""
    if isinstance(shown, dict):
        return (isinstance(real, dict) and (real.keys() >= shown.keys() if may_add else real.keys() == shown.keys())
                and all(has_the_shape(real[key], shown[key], may_add) for key in shown))
    if isinstance(shown, list):
        return isinstance(real, list) and (not shown or bool(real) and has_the_shape(real[0], shown[0], may_add))
    return shown in (None, "...") or type(real) is type(shown)


def savid_with_a_row_in_every_list(lab):
    router, guest = lab.router(), lab.guest(0, mac=mac_of(10))
    lab.guest(1)
    edge = lab.link("relay")
    etcd = Etcd(lab, members=1)
    etcd.join(lab.switch)
    etcd.put("/savi/v1/hosts/node7", "{}")
    (relay,) = blocks("toml", [ROOT / "docs/map-e.md"])
    savid = lab.savid(ON_LINK + etcd.section("node1") + relay
                      + '[forces]\ninterfaces = ["up0"]\n[udplite]\ninterfaces = ["wan0"]\n')
    send(router, ether(router.mac, guest.mac) / ip(ROUTER4) / SCTP(sport=6704, dport=40000, tag=1)
         / SCTPChunkData(beginning=1, ending=1, proto_id=21, data=acceptance()))
    assert not arrives(data(guest.mac, "192.0.2.99"), guest, router)
    send(edge, tunnelled(edge, port=1236), ether(edge.mac) / IP(src="192.0.2.2", dst=ROUTER4, proto=136) / bytes(8))
    wait_for(lambda: savid.status()["cluster"]["connected"], "etcd")
    return savid


# Some kernels have no UDP-Lite sockets, so what needs one is a case of its own.
with_and_without_endpoints = pytest.mark.parametrize("endpoints", [False, True], ids=["main", "udplite_endpoints"])


def replay_examples(lab, examples, endpoints, may_add=False):
    """Sends each request, and compares the reply with the example's. may_add allows further fields."""
    if endpoints:
        lite_socket(lab.switch, "0.0.0.0", 5004)
    examples = [example for example in examples if (example[0]["command"] == "udplite endpoints") == endpoints]
    assert examples
    connection = lab.switch.socket(socket.AF_UNIX)
    connection.connect(str(savid_with_a_row_in_every_list(lab).socket))
    stream, replies = connection.makefile("rw"), []

    def ask(line):
        print(line, file=stream, flush=True)
        replies.append(json.loads(stream.readline()))
        print(line, replies[-1])
        return replies[-1]

    cursor = None
    for request, shown in examples:
        if "after" in request:
            request["after"] = cursor
        line = re.sub(r'"ifindex": \d+', f'"ifindex": {lab.switch.ifindex("vnet1")}', json.dumps(request))
        if "error" in shown:
            assert "error" in ask(line) if may_add else ask(line) == shown
        elif request["command"] in ("drops", "history", "cluster bindings", "forces associations"):  # these lag
            wait_for(lambda: has_the_shape(ask(line), shown, may_add), line)
        else:
            assert has_the_shape(ask(line), shown, may_add), line
        if request["command"] == "events":
            cursor = replies[-1]["result"]["cursor"]


@with_and_without_endpoints
def test_the_examples_of_the_control_socket_have_the_fields_that_savid_sends(lab, endpoints):
    replay_examples(lab, manual.control_examples(ROOT), endpoints)


def test_the_manual_and_the_mib_have_every_drop_reason():
    reasons = re.findall(r"X\((\d+), SAVI_\w+, (\w+),", (ROOT / "bpf/drop_reasons.h").read_text())
    text, mib = "".join(page.read_text() for page in PAGES), (ROOT / "mibs/SAVI-LINUX-MIB").read_text().lower()
    assert len(reasons) > 20
    assert not [name for number, name in reasons
                if f"`{name}`" not in text or f"{name.replace('_', '')}({number})" not in mib]


def test_no_feature_is_named_by_the_daemon_or_included_outside_its_folder():
    assert not [path for path in (ROOT / "user/daemon").iterdir()
                if re.search("map.?e\\b|udp.?lite|forces", path.read_text(), re.IGNORECASE)]
    assert not [path for folder in ("user", "cli") for path in (ROOT / folder).rglob("*pp")
                if re.search(r'#include "features/\w+/', path.read_text()) and "features" not in path.parts]

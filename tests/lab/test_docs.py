"""The manual, the man pages, the example configuration and the completion agree with the programs."""
import re
import shlex
import subprocess

import pytest

from kit import peers
from kit.frames import data
from kit.hosts import wait_for
from kit.lab import ROUTER4, arrives
from kit.release import commands, help_of
from kit.savid import BIN, ROOT, Savid

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGING = ROOT / "packaging"


def blocks(language, pages=PAGES):
    return [text for page in pages
            for kind, text in re.findall(r"^ *```(\w*)\n(.*?)^ *```", page.read_text(), re.DOTALL | re.MULTILINE)
            if kind == language]


def test_the_configurations_are_valid(lab):
    example = (PACKAGING / "savid.toml").read_text()
    texts = [*blocks("toml"), example, re.sub(r"^#(?=\S)", "", example, flags=re.MULTILINE)]
    assert len(texts) > 10
    for text in texts:
        lab.switch.run([BIN / "savictl", "check", lab.file("example", ".toml", text)])


def test_the_commands_parse_and_the_tables_import(lab):
    lines = [line for language in ("sh", "console") for text in blocks(language) for line in text.splitlines()]
    used = [shlex.split(words, comments=True) for line in lines for words in re.findall(r"savictl ([^|>;]+)", line)]
    assert len(used) > 20
    for words in used:
        done = lab.switch.run([BIN / "savictl", "--socket", lab.file("none"), *words], check=False, input="")
        assert done.returncode in (0, 1), words

    lab.guest(0), lab.guest(1)
    savid = lab.savid()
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
        elif line.startswith("systemctl reload"):
            savid.reload(daemon='mode = "enforce"')
        else:
            words = line.removeprefix("savictl ").replace("/var/lib/misc/dnsmasq.leases", str(leases))
            printed += savid.ctl(words.replace("doctor", f"doctor --config {savid.config}")).stdout
        assert guest.pings(ROUTER4)
    assert savid.owners(address) == ["vnet3"] and not arrives(data(thief.mac, address), thief, router)

    wait_for(lambda: f"{address} is bound to vnet3 by DHCP" in savid.ctl("drops").stdout)
    (shown,) = blocks("console", PAGES[:1])
    headers = re.findall(r"^\$ savictl (.*)\n(.*)", shown, re.MULTILINE)
    assert headers and "Bound 1;" in printed
    for words, header in headers:
        assert savid.ctl(words).stdout.splitlines()[0].split() == header.split()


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
    keys = set(re.findall(r"^(\w+) +=", "".join(blocks("toml", [ROOT / "docs/configuration.md"])), re.MULTILINE))
    assert len(keys) > 25 and not [key for key in keys if key not in (PACKAGING / "man/savid.toml.5").read_text()]


@pytest.mark.parametrize("line, offered", [
    ("savictl d", "detach doctor drops"), ("savictl --json binding i", "import"), ("savictl drops --f", "--follow"),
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

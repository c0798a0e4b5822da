"""What each release has stored opens whole, and every name that its manual shows is still there."""
import contextlib
import json
import re
import shutil
import sqlite3
import time

import pytest

from kit.frames import data
from kit.lab import arrives
from kit.release import CONFIG, STATE_FILES, Scene, interface_of
from kit.savid import BIN, ROOT
from test_docs import replay_examples, with_and_without_endpoints

RELEASES = sorted((ROOT / "tests/releases").iterdir())
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
# Of the earliest releases, only the stored data is kept.
MANUALS = [release for release in RELEASES if (release / "interface.json").exists()]
each_manual = pytest.mark.parametrize("release", MANUALS, ids=lambda path: path.name)
# These depend on when and where the test runs.
PASSING = {"lifetime", "created", "ifindex", "hook", "tc_mode", "state"}
CHANGED_DEFAULTS = {"block_bpdu"}


def recorded(release, name):
    return json.loads((release / name).read_text())


def is_kept(old, new, ignored=frozenset(PASSING)):
    """Whether the new answer has all that the old one had."""
    if isinstance(old, dict):
        return all(key in ignored or key in new and is_kept(value, new[key], ignored) for key, value in old.items())
    if isinstance(old, list):
        return all(any(is_kept(row, other, ignored) for other in new) for row in old)
    return old == new


def needs_endpoint(kind, name):
    return kind in ("fields", "served") and bool(re.search("(?i)(udplite.?|saviLinux)endpoint", name))


@with_and_without_endpoints
def test_the_names_that_a_manual_has_shown_are_all_still_there(lab, endpoints):
    scene = Scene(lab, in_cluster=True)
    if endpoints:
        scene.need_endpoint()
    present = interface_of(scene, ROOT)
    promised = {(kind, name) for release in MANUALS for kind, names in recorded(release, "interface.json").items()
                for name in names if needs_endpoint(kind, name) == endpoints}
    assert promised and not sorted((kind, name) for kind, name in promised if name not in present[kind])


@each_manual
def test_the_configurations_of_its_manual_are_valid(lab, release):
    texts = recorded(release, "configurations.json")
    assert texts
    for text in texts:
        lab.switch.run([BIN / "savictl", "check", lab.file("old", ".toml", text)])


@each_manual
@with_and_without_endpoints
def test_the_requests_of_its_manual_get_the_fields_that_it_shows(lab, release, endpoints):
    replay_examples(lab, recorded(release, "requests.json"), endpoints, may_add=True)


@each_release
def test_its_database_and_history_open_whole(lab, release):
    scene, answers = Scene(lab), recorded(release, "answers.json")
    savid = scene.savid
    savid.state_dir.mkdir()
    for name in STATE_FILES:
        if (release / name).exists():
            shutil.copyfile(release / name, savid.state_dir / name)
            (savid.state_dir / name).chmod(0o600)
    # As if the host had been rebooted just now.
    with contextlib.closing(sqlite3.connect(savid.database)) as database, database:
        database.execute("UPDATE clock SET boot_id = 'earlier', wall_ns = ?", [time.time_ns()])
    savid.write_config(CONFIG + "[history]\ndays = 3650")
    for _ in ("as it was stored", "as this savid has stored it"):
        savid.start()
        for words, old in answers.items():
            assert old and is_kept(old, savid.json(words), {*PASSING, *CHANGED_DEFAULTS}), words
        assert len(savid.json("binding list")) == len(answers["binding list"])
        assert 86000 < savid.rows("192.0.2.50")[0]["lifetime"] <= 86520
        assert arrives(data(scene.guest.mac, "192.0.2.50"), scene.guest, scene.router)
        assert not list(savid.state_dir.glob("*damaged*")) and "database" not in savid.warnings()
        if (release / "send.key").exists():
            assert (savid.state_dir / "send.key").read_bytes() == (release / "send.key").read_bytes()
            assert "send.key" not in savid.warnings() + savid.process.log()
        if "guest list" in answers:
            assert arrives(data(scene.others[3].mac, "192.0.2.30"), scene.others[3], scene.router)
            assert "docker0" in str(scene.ask("manager list", manager="docker"))
        savid.ctl("detach")
        savid.process.popen.wait(20)
        answers.pop("history", None)  # whose open records the detach has ended


@each_release
def test_its_export_imports_whole(lab, release):
    savid, export = Scene(lab).savid.start(), recorded(release, "export.json")
    export["exported"] = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
    assert savid.json(f"binding import {lab.file('export', '.json', json.dumps(export))}")["skipped"] == 0
    assert is_kept(export["bindings"], savid.json("binding list --all"), PASSING | {"source", "guest", "guest_id"})

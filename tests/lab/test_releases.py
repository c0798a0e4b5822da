"""What each release has stored opens whole, and all that it offered to scripts is still there."""
import contextlib
import json
import re
import shutil
import sqlite3
import time

import pytest

from kit.frames import data
from kit.lab import arrives
from kit.release import CONFIG, Scene, interface_of
from kit.savid import BIN, ROOT

RELEASES = sorted((ROOT / "tests/releases").iterdir())
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
# These depend on when and where the test runs.
PASSING = {"lifetime", "created", "ifindex", "hook", "tc_mode", "state"}


def recorded(release, name):
    return json.loads((release / name).read_text())


def is_kept(old, new, ignored=frozenset(PASSING)):
    """Whether the new answer has all that the old one had."""
    if isinstance(old, dict):
        return all(key in ignored or key in new and is_kept(value, new[key], ignored) for key, value in old.items())
    if isinstance(old, list):
        return all(any(is_kept(row, other, ignored) for other in new) for row in old)
    return old == new


def test_flags_fields_objects_metrics_stages_and_keys_are_all_still_there(lab):
    scene = Scene(lab)
    present = interface_of(scene, ROOT)
    assert RELEASES
    for release in RELEASES:
        promised = recorded(release, "interface.json")
        for text in promised.pop("configurations"):
            lab.switch.run([BIN / "savictl", "check", lab.file("old", ".toml", text)])
        for kind, names in promised.items():
            missing = set(names) - set(present[kind])
            if not scene.has_endpoint and kind in ("fields", "served", "metrics"):
                print(f"skipped the {kind} of UDP-Lite endpoints: this kernel has no such sockets")
                missing = {name for name in missing if not re.search("(?i)(udplite.?|saviLinux)endpoint", name)}
            assert names and not missing, (release.name, kind)


@each_release
def test_its_database_and_history_open_whole(lab, release):
    scene, answers = Scene(lab), recorded(release, "answers.json")
    savid = scene.savid
    savid.state_dir.mkdir()
    for name in ("savi.db", "history.db"):
        shutil.copyfile(release / name, savid.state_dir / name)
    # As if the host had been rebooted just now.
    with contextlib.closing(sqlite3.connect(savid.database)) as database, database:
        database.execute("UPDATE clock SET boot_id = 'earlier', wall_ns = ?", [time.time_ns()])
    savid.write_config(CONFIG + "[history]\ndays = 3650")
    for _ in ("as it was stored", "as this savid has stored it"):
        savid.start()
        for words, old in answers.items():
            assert old and is_kept(old, savid.json(words)), words
        assert len(savid.json("binding list")) == len(answers["binding list"])
        assert 86000 < savid.rows("192.0.2.50")[0]["lifetime"] <= 86520
        assert arrives(data(scene.guest.mac, "192.0.2.50"), scene.guest, scene.router)
        assert not list(savid.state_dir.glob("*damaged*")) and "database" not in savid.warnings()
        savid.ctl("detach")
        savid.process.popen.wait(20)
        answers.pop("history", None)  # whose open records the detach has ended


@each_release
def test_its_export_imports_whole(lab, release):
    savid, export = Scene(lab).savid.start(), recorded(release, "export.json")
    export["exported"] = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
    assert savid.json(f"binding import {lab.file('export', '.json', json.dumps(export))}")["skipped"] == 0
    assert is_kept(export["bindings"], savid.json("binding list"), PASSING | {"source"})

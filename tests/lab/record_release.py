"""Records what a release stores, and the names that its manual shows, for test_releases.py.

Usage: SAVI_BUILD=ITS_BUILD python3 record_release.py ITS_SOURCE DIRECTORY
"""
import contextlib
import json
import os
import pathlib
import shutil
import sqlite3
import sys
import tempfile

from kit import manual
from kit.hosts import leave_the_machine
from kit.lab import Lab
from kit.release import STATE_FILES, STORED, Scene, fields_of, interface_of

# Fields of savictl's own answers, which the manual names in its text and not in an example.
FIELDS_IN_TEXT = {"binding import": {"passed_over", "outcome"}}


def record_stored_data(lab, source, directory):
    scene = Scene(lab)
    scene.fill()
    savid = scene.savid
    (directory / "export.json").write_text(savid.ctl("binding export").stdout)
    (directory / "answers.json").write_text(json.dumps({words: savid.json(words) for words in STORED}) + "\n")
    assert savid.process.stop() == 0
    with contextlib.closing(sqlite3.connect(savid.database)) as database:
        tables = [name for name, in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        empty = [name for name in tables if not database.execute(f"SELECT * FROM {name}").fetchone()]
    assert not empty, f"Scene.fill() stores nothing in {empty}"
    for name in STATE_FILES:
        shutil.copyfile(savid.state_dir / name, directory / name)


def record_interface(lab, source, directory):
    scene = Scene(lab, in_cluster=True)
    offered, pages, examples = interface_of(scene, source), manual.pages(source), manual.control_examples(source)
    words = manual.code_words(*pages, *source.glob("packaging/man/*"))
    in_examples = {field.replace(".rows", "") for request, reply in examples
                   for field in fields_of(reply.get("result"), request["command"])}
    if not scene.has_endpoint:
        print("this kernel has no UDP-Lite sockets: the record has their fields and OIDs, but not their SNMP types")
        offered["fields"] |= {name for name in in_examples if name.startswith("udplite endpoints")}
    of_events = manual.code_words(source / "docs/operation.md")
    shown = {
        "flags": {name for name in offered["flags"] if set(name.split()[1:]) <= words},
        "keys": {name for name in offered["keys"] if set(name.split(".")) <= words},
        "fields": {name for name in offered["fields"] if name in in_examples
                   or name.split(".")[-1] in FIELDS_IN_TEXT.get(name.split(".")[0], ())},
        "events": {name for name in offered["events"] if set(name.split(".")) <= of_events},
        "requests": {f"{name}: {argument}".strip() for name, (arguments, _) in manual.requests(source).items()
                     for argument in ["", *arguments]},
        "metrics": manual.metrics(source),
        **{kind: offered[kind] for kind in ("oids", "enumerations", "served")}}
    for kind, names in shown.items():
        assert names and names <= offered[kind], f"the release lacks {kind} of its manual: {names - offered[kind]}"
        print(f"{kind}: {len(names)}, without {len(offered[kind] - names)} that the manual does not show")
    (directory / "interface.json").write_text(
        json.dumps({kind: sorted(names) for kind, names in shown.items()}, indent=0) + "\n")
    (directory / "configurations.json").write_text(json.dumps(manual.blocks("toml", pages), indent=0) + "\n")
    (directory / "requests.json").write_text("[\n" + ",\n".join(map(json.dumps, examples)) + "\n]\n")


if __name__ == "__main__":
    source, directory = map(pathlib.Path, sys.argv[1:])
    directory.mkdir(parents=True, exist_ok=True)
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    leave_the_machine()
    for record in (record_stored_data, record_interface):
        with tempfile.TemporaryDirectory(prefix="savi-") as scratch:
            lab = Lab(scratch, "auto")
            with lab.cleanup:
                record(lab, source.resolve(), directory.resolve())

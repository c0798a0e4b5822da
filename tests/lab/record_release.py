"""Records what a release offers and stores, for test_releases.py.

Usage: SAVI_BUILD=ITS_BUILD python3 record_release.py ITS_SOURCE DIRECTORY
"""
import json
import os
import pathlib
import re
import shutil
import sys
import tempfile

from kit.hosts import leave_the_machine
from kit.lab import Lab
from kit.release import STORED, Scene, interface_of


def record(lab, source, directory):
    scene = Scene(lab)
    promises = interface_of(scene, source)
    promises["configurations"] = [text for page in sorted(source.glob("docs/*.md"))
                                  for text in re.findall(r"^```toml\n(.*?)^```", page.read_text(), re.S | re.M)]
    savid = scene.savid
    (directory / "interface.json").write_text(json.dumps(promises, indent=0) + "\n")
    (directory / "export.json").write_text(savid.ctl("binding export").stdout)
    (directory / "answers.json").write_text(json.dumps({words: savid.json(words) for words in STORED}) + "\n")
    savid.process.stop()
    for name in ("savi.db", "history.db"):
        shutil.copyfile(savid.state_dir / name, directory / name)


if __name__ == "__main__":
    source, directory = map(pathlib.Path, sys.argv[1:])
    directory.mkdir(parents=True, exist_ok=True)
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    leave_the_machine()
    with tempfile.TemporaryDirectory(prefix="savi-") as scratch:
        lab = Lab(scratch, "auto")
        with lab.cleanup:
            record(lab, source.resolve(), directory.resolve())

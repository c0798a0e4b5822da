"""The build keeps the layers of the source apart."""
import pathlib
import subprocess

import pytest

from kit.savid import BIN, ROOT

PROJECT = f"""
cmake_minimum_required(VERSION 3.25)
project(layers CXX)
include({ROOT}/cmake/layers.cmake)
add_subdirectory(user)
"""
LIBRARIES = """
savi_library(low FILES middle/low/*)
savi_library(middle USES savi_low)
savi_library(high USES savi_middle)
"""


def run(*command: str | pathlib.Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)


def test_an_include_that_points_upward_fails_the_build(tmp_path: pathlib.Path) -> None:
    user = tmp_path / "user"
    for folder in ("middle/low", "middle", "high"):
        (user / folder).mkdir(parents=True, exist_ok=True)
        (user / folder / "a.hpp").write_text("#pragma once\n")
        (user / folder / "a.cpp").write_text(f'#include "{folder}/a.hpp"\n#include "middle/low/a.hpp"  // one; [two\n')
    (user / "CMakeLists.txt").write_text(LIBRARIES)
    (tmp_path / "CMakeLists.txt").write_text(PROJECT)
    build = ("cmake", "--build", tmp_path / "build")
    for command in (("cmake", "-G", "Ninja", "-S", tmp_path, "-B", tmp_path / "build"), build):
        done = run(*command)
        assert done.returncode == 0, done.stdout

    for name, library, include in (("middle/a.cpp", "middle", '"high/a.hpp"'),
                                   ("middle/a.hpp", "middle", "<high/a.hpp>"),
                                   ("middle/new.hpp", "middle", '"../high/a.hpp"'),
                                   ("middle/low/a.cpp", "low", '"middle/a.hpp"')):
        file = user / name
        before = file.read_text() if file.exists() else ""
        file.write_text(f"{before}#include {include}\n")
        done = run(*build)
        assert done.returncode != 0
        assert f"{file}: error: {include[1:-1]} is not in savi_{library} " in done.stdout, done.stdout
        file.write_text(before)
    assert run(*build).returncode == 0


@pytest.mark.parametrize(("program", "has_bpf"), [("savid", True), ("savi-agent", False)])
def test_savid_has_bpf_code_and_the_agent_has_none(program: str, has_bpf: bool) -> None:
    image = (BIN / program).read_bytes()
    bpf_object = b"\x01\x00\xf7\x00\x01\x00\x00\x00"  # in an ELF header: ET_REL, EM_BPF, EV_CURRENT
    assert (b"libbpf" in image, bpf_object in image) == (has_bpf, has_bpf)

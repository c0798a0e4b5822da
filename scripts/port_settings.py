#!/usr/bin/python3
"""Writes the lists of port settings in the manual, the man pages and the sample file from bpf/port_settings.h."""
import argparse
import dataclasses
import json
import pathlib
import re
import sys
from collections.abc import Callable, Iterator

HEADER = "bpf/port_settings.h"
BEGIN, END = "Start of the generated port settings", "End of the generated port settings"
STRING = r'"(?:[^"\\]|\\.)*"'
ROW = re.compile(r"\s*X\((\w+),\s*(flag|number|mode|adverts|subscribers),\s*(\d+),\s*(\d+),\s*(\d+),\s*\w+,"
                 rf"((?:\s*{STRING})+)\s*,((?:\s*{STRING})+)\s*\)")


@dataclasses.dataclass(frozen=True)
class Setting:
    name: str
    kind: str
    default: int
    least: int
    most: int
    help: str
    manual: str
    per_family: bool

    def default_text(self) -> str:
        if self.kind == "mode":
            return "daemon.mode"
        if self.kind == "adverts":
            return '"none"'
        if self.kind == "subscribers":
            return '"port"'
        return json.dumps(bool(self.default) if self.kind == "flag" else self.default)

    def range_text(self) -> str:
        return f" From {self.least:,} to {self.most:,}." if self.kind == "number" else ""


def joined(literals: str) -> str:
    return "".join(json.loads(literal) for literal in re.findall(STRING, literals))


def read_settings(header: str) -> Iterator[Setting]:
    for macro, per_family in (("SAVI_FAMILY_SETTINGS", True), ("SAVI_WHOLE_PORT_SETTINGS", False)):
        found = re.search(rf"^#define {macro}\(X\)(.*)", header.replace("\\\n", " "), re.MULTILINE)
        if not found:
            sys.exit(f"{HEADER}: {macro} is missing")
        rest = found[1]
        while row := ROW.match(rest):
            yield Setting(row[1], row[2], int(row[3]), int(row[4]), int(row[5]), joined(row[6]), joined(row[7]),
                          per_family)
            rest = rest[row.end():]
        if rest.strip():
            sys.exit(f"{HEADER}: this row does not have the eight columns: {rest.strip()[:60]}")


def reference(settings: list[Setting]) -> Iterator[str]:
    yield from ("", "| Key | Default | Set for | Meaning |", "|---|---|---|---|")
    for row in settings:
        default = f"`{row.default_text()}`" if row.kind == "mode" else row.default_text()
        meaning = f"{row.manual}.{row.range_text()}".removesuffix(".").replace("|", r"\|")
        yield f"| `{row.name}` | {default} | {'IP version' if row.per_family else 'Port'} | {meaning} |"
    yield ""


def roff(markdown: str) -> str:
    text = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", markdown).replace("\\", r"\e")
    text = re.sub(r"`([^`]*)`", lambda code: r"\fB" + code[1].replace("-", r"\-") + r"\fR", text)
    return r"\&" + text if text.startswith((".", "'")) else text


def man_keys(settings: list[Setting]) -> Iterator[str]:
    for row in settings:
        yield ".TP"
        yield f'.BR {row.name} " ({row.default_text().strip(chr(34))}){" *" * row.per_family}"'
        yield f"{roff(row.manual)}.{row.range_text()}"


def man_flags(settings: list[Setting]) -> Iterator[str]:
    for row in settings:
        yield f".BR --{row.name.replace('_', '-')} ,".replace("-", r"\-")


def sample(settings: list[Setting]) -> Iterator[str]:
    width = max(len(row.name) for row in settings)
    for row in settings:
        # The default mode is that of [daemon], which the sample file sets to monitor.
        is_mode = row.kind == "mode"
        value, note = ('"monitor"', "; by default as under [daemon]") if is_mode else (row.default_text(), "")
        yield f"{f'#{row.name:{width}} = {value}':37} # {row.help}{note}"


PAGES: dict[str, Callable[[list[Setting]], Iterator[str]]] = {
    "docs/configuration.md": reference,
    "packaging/man/savid.toml.5": man_keys,
    "packaging/man/savictl.8": man_flags,
    "packaging/savid.toml": sample,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing, and fail if a list is out of date")
    parser.add_argument("root", nargs="?", type=pathlib.Path, default=pathlib.Path(__file__).resolve().parents[1],
                        help="the source tree, by default this one")
    arguments = parser.parse_args()
    settings = list(read_settings((arguments.root / HEADER).read_text()))
    status = 0
    for name, lines_of in PAGES.items():
        path = arguments.root / name
        old = path.read_text()
        marked = re.search(rf"{BEGIN}.*\n((?:.*\n)*?).*{END}", old)
        if not marked:
            sys.exit(f"{name}: the lines '{BEGIN}' and '{END}' are missing")
        new = old[:marked.start(1)] + "".join(f"{line}\n" for line in lines_of(settings)) + old[marked.end(1):]
        if new != old and arguments.check:
            print(f"{name} differs from {HEADER}: run scripts/port_settings.py", file=sys.stderr)
            status = 1
        elif new != old:
            path.write_text(new)
    return status


if __name__ == "__main__":
    sys.exit(main())

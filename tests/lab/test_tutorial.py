"""The tutorial's commands, typed into a shell as they are written, print what the page shows."""
import os
import re
import subprocess

from kit.hosts import wait_for
from kit.savid import BIN, ROOT

END = "-- end of the block --"


def steps():
    """Each block of commands, with the block of output that follows it."""
    page = (ROOT / "docs/tutorial.md").read_text()
    found = re.findall(r"^```sh\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", page, re.DOTALL | re.MULTILINE)
    assert page.count("```") == 2 * sum(1 + bool(output) for _, output in found)
    return found


def comparable(output):
    """The words of each line, without times and lifetimes."""
    output = re.sub(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d|\b\d+[hm]\d\d[ms]\b", "TIME", output)
    return [line.split() for line in output.splitlines()]


class Shell:
    def __init__(self, lab):
        self.printed = lab.file("shell")
        with lab.switch.entered(), open(self.printed, "w") as output:
            # Its own PID namespace ends whatever a failed step leaves running.
            self.process = subprocess.Popen(
                ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc", "bash"], text=True,
                stdin=subprocess.PIPE, stdout=output, stderr=output,
                env={"PATH": f"{BIN}:{os.environ['PATH']}", "LC_ALL": "C"})
        lab.cleanup.enter_context(self.process)
        lab.cleanup.callback(self.process.kill)
        self.type('sudo() { "$@"; }\n')  # the tests run as root

    def type(self, commands):
        start = len(self.printed.read_text())
        print(f"{commands}echo '{END}'", file=self.process.stdin, flush=True)
        wait_for(lambda: END in self.printed.read_text()[start:], commands, 30)
        output = self.printed.read_text()[start:].split(END)[0]
        print(commands, output, sep="")
        return output


def test_the_tutorial_prints_what_it_shows_and_leaves_nothing(lab):
    shell = Shell(lab)
    traces = "ip -brief link; cat /proc/self/mounts; ps -e -o comm=\n"
    before = shell.type(traces)
    assert len(steps()) > 10
    for commands, shown in steps():
        if re.fullmatch(r"savictl (\w+ list|drops).*\n", commands):  # a reader types more slowly than savid learns
            wait_for(lambda: comparable(shell.type(commands)) == comparable(shown), f"the output of {commands}")
        else:
            assert comparable(shell.type(commands)) == comparable(shown), commands
    assert shell.type(traces) == before

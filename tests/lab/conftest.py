"""Gives each test a lab of its own, and shows the peers' logs when it fails."""
import os
import tempfile

import pytest

if os.geteuid() != 0:
    pytest.exit("the lab makes network namespaces, which takes root", returncode=1)
os.environ["PATH"] += ":/usr/sbin:/sbin"
pytest.register_assert_rewrite("kit")

from kit.hosts import leave_the_machine  # noqa: E402
from kit.lab import Lab  # noqa: E402

leave_the_machine()


@pytest.fixture
def hook():
    """The mark both_hooks overrides this."""
    return "auto"


def pytest_generate_tests(metafunc):
    if metafunc.definition.get_closest_marker("both_hooks"):
        metafunc.parametrize("hook", ["tc", "xdp"])


@pytest.fixture
def lab(hook):
    # Not tmp_path, whose names are too long for a socket.
    with tempfile.TemporaryDirectory(prefix="savi-") as directory:
        made = Lab(directory, hook)
        with made.cleanup:
            yield made
            for process in made.processes[-12:]:
                print(f"--- {process.log_path.name}\n{process.log()[-2500:]}")
            crashed = [process.log() for process in made.processes if "savid" in process.log_path.name
                       and process.popen.poll() not in (None, 0, 1, -9, -15)]
            assert not crashed

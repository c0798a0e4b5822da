"""Public captures. They are not part of the project, and are looked for beside it."""
import os
import pathlib

import pytest
from scapy.utils import rdpcap

from .savid import ROOT

CAPTURES = pathlib.Path(os.environ.get("SAVI_CAPTURES", ROOT.parent / "shared/captures"))


def read(name):
    if not (CAPTURES / name).exists():
        pytest.skip(f"the public capture {name} is not in SAVI_CAPTURES")
    return rdpcap(str(CAPTURES / name))

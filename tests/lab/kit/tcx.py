"""tcx, which Debian 12's tc and bpftool do not know."""
import ctypes
import os
import platform
import struct

import pytest

AVAILABLE = tuple(map(int, platform.release().split(".")[:2])) >= (6, 6)
# SAVI_TCX=0 runs the lab as on an older kernel.
IN_USE = AVAILABLE and os.environ.get("SAVI_TCX") != "0"
needed = pytest.mark.skipif(not IN_USE, reason="tcx is turned off, or this kernel is older than Linux 6.6")
INGRESS, EGRESS = 46, 47
_ATTACH, _DETACH, _QUERY, _FIRST = 8, 9, 16, 1 << 3
_SYS_BPF = {"x86_64": 321, "aarch64": 280}[platform.machine()]


def _bpf(host, command, argument):
    buffer = ctypes.create_string_buffer(argument, 128)
    with host.entered():
        assert ctypes.CDLL(None).syscall(_SYS_BPF, command, buffer, 128) == 0


def programs(host, device, side=INGRESS):
    if not AVAILABLE:
        return []
    ids = (ctypes.c_uint32 * 64)()
    _bpf(host, _QUERY, struct.pack("IIQQI", host.ifindex(device), side, 0, ctypes.addressof(ids), len(ids)))
    return [number for number in ids if number]


def attach(host, device, pin, first=False):
    program = ctypes.CDLL("libbpf.so.1").bpf_obj_get(bytes(pin))
    _bpf(host, _ATTACH, struct.pack("4I", host.ifindex(device), program, INGRESS, _FIRST * first))
    os.close(program)


def detach_first(host, device, side=INGRESS):
    _bpf(host, _DETACH, struct.pack("4I", host.ifindex(device), 0, side, _FIRST))

"""The command line, reloads, and what goes wrong at start."""
import json
import os
import pathlib
import re
import signal
import socket

import pytest

from kit.frames import data, grant
from kit.hosts import wait_for
from kit.lab import arrives
from kit.savid import BIN, Savid, binding


def test_every_command_has_text_json_and_an_exit_status(lab):
    guest = lab.guest(1)
    savid = lab.savid()
    for words in ("binding add 2001:DB8::/48 --port vnet1 --mac 0200.0000.0001 --mac 02-00-00-00-00-02 --lifetime 60",
                  "status", "port list", "port show vnet1", "port set vnet1 --rate-limit 5", "binding list", "counters",
                  "method list", "method set dhcp --rank 3", "prefix list", "reload", f"check {savid.config}"):
        assert savid.ctl(words).stdout.strip()
        assert json.loads(savid.ctl(words + " --json").stdout) is not None
    (row,) = savid.json("binding list")
    assert {key: row[key] for key in ("address", "port", "mac", "method", "state")} == {
        "address": "2001:db8::/48", "port": "vnet1", "mac": guest.mac, "method": "manual", "state": "bound"}
    assert 0 < row["lifetime"] <= 60 and len(row["macs"]) == 2
    assert savid.json("binding del 2001:db8::/48 --port vnet1")[0]["address"] == "2001:db8::/48"
    assert savid.json("binding list") == []

    for words, status, cause in [("binding add 192.0.2.1/24 --port vnet1", 1, "192.0.2.0/24"),
                                 ("binding add 192.0.2.1 --port vnet9", 1, "did you mean 'vnet1'"),
                                 ("binding del 192.0.2.1 --port vnet1", 1, "is not bound"),
                                 ("check /nonexistent", 1, "No such file"), ("check /dev/zero", 1, "64 MiB"),
                                 ("binding add 192.0.2.1", 2, "--port"), ("bindng list", 2, "bindng"),
                                 ("port set vnet1", 2, "--trust"), ("", 2, "subcommand")]:
        done = savid.ctl("--json " + words, check=False)
        assert done.returncode == status and cause in done.stderr, words
        assert status == 2 or cause in json.loads(done.stdout)["error"]


def test_a_long_list_comes_whole(lab):
    lab.guest(1)
    addresses = [f"10.0.{number // 250}.{number % 250 + 1}" for number in range(3000)]
    savid = lab.savid("".join(binding("vnet1", address) for address in addresses))
    assert [row["address"] for row in savid.json("binding list")] == addresses
    lab.switch.ip(*(f"link add v{number} master br0 type veth peer name p{number}" for number in range(40)))
    wait_for(lambda: len(savid.json("port list")) == 41)


def test_the_socket_is_closed_to_other_users(lab):
    savid = lab.savid()
    assert savid.socket.stat().st_mode & 0o777 == 0o600
    lab.directory.chmod(0o755)
    savictl = lab.file("savictl")
    savictl.write_bytes((BIN / "savictl").read_bytes())
    savictl.chmod(0o755)
    as_nobody = f"setpriv --reuid=65534 --regid=65534 --clear-groups {savictl} --socket {savid.socket} status"
    assert "Run savictl as root" in lab.switch.run(as_nobody, check=False).stderr
    savid.socket.chmod(0o666)
    assert "only root" in lab.switch.run(as_nobody, check=False).stderr


def test_stalled_clients_delay_nothing(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid("".join(binding("up0", f"10.0.0.{number}") for number in range(1, 200)))
    clients = [lab.switch.socket(socket.AF_UNIX) for _ in range(100)]
    for number, client in enumerate(clients):
        client.connect(str(savid.socket))
        client.send(b'{"command": "binding list"}\n' * 50 if number % 2 else b'{"comm')  # and it never reads
    grant(guest, router, "192.0.2.50")
    savid.wait_bound("192.0.2.50", "vnet1")
    clients[-2].sendall(b"x" * 40000)
    clients[-2].settimeout(20)
    assert b"at most 32768 bytes" in clients[-2].recv(200)


def test_savictl_still_gets_its_answer_after_it_was_suspended(lab):
    savid = lab.savid()
    savid.process.pause()
    asking = lab.switch.start(savid.savictl("status"))
    state = pathlib.Path(f"/proc/{asking.pid}/stat")
    wait_for(lambda: lab.switch.run(f"ss -xlH src {savid.socket}").stdout.split()[2] == "1", "its connection")
    wait_for(lambda: ") S " in state.read_text())
    asking.pause()
    wait_for(lambda: ") T " in state.read_text())
    asking.resume()
    savid.process.resume()
    assert asking.popen.wait(30) == 0 and "mode enforce" in asking.log()


def test_savictl_gives_up_on_a_silent_savid_but_waits_for_a_reload(lab):
    savid = lab.savid()
    savid.process.pause()
    reloading = lab.switch.start(savid.savictl("reload"))
    wait_for(lambda: lab.switch.run(f"ss -xlH src {savid.socket}").stdout.split()[2] == "1", "its connection")
    asking = lab.switch.start(savid.savictl("status"))
    assert asking.popen.wait(60) != 0 and "did not answer in 30 s" in asking.log()
    savid.process.resume()
    assert reloading.popen.wait(30) == 0


@pytest.mark.both_hooks
def test_reload_applies_the_file_and_a_bad_one_changes_nothing(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(binding("vnet1", "192.0.2.10"))

    def passing():
        return [arrives(data(guest.mac, f"192.0.2.{number}"), guest, router) for number in (10, 11)]

    savid.write_config(binding("vnet1", "192.0.2.11"))
    savid.process.send_signal(signal.SIGHUP)
    savid.process.wait_log("configuration reloaded")
    assert passing() == [False, True]
    for config, daemon, cause in [("[[port]]\nname = 'vnet1'\ntrsut = true", "", "did you mean 'trust'"),
                                  (binding("vnet1", "192.0.2.10"), "capacity = 9", "only with a restart")]:
        savid.write_config(config, daemon)
        assert cause in savid.ctl("reload", check=False).stderr
        assert passing() == [False, True]
    assert "configuration file" in savid.ctl("binding del 192.0.2.11 --port vnet1", check=False).stderr

    savid.bridge = ""
    savid.reload()
    assert passing() == [True, True] and savid.ports() == {}


def test_run_time_settings_win_over_the_file_until_they_are_reset(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid('[[port]]\nname = "vnet*"\nmax_bindings = 5\nrate_limit = 9')
    savid.ctl("port set vnet1 --family ipv4 --trust true --max-bindings 6")
    savid.ctl("method set slaac --enabled false")
    assert "4.2.6" in savid.ctl("port set vnet1 --validating true --max-bindings 1", check=False).stderr
    savid.reload('[[port]]\nname = "vnet*"\nmax_bindings = 7')
    port = savid.restart().ports()["vnet1"]
    assert [(port[family]["max_bindings"], port["origin"][family]["max_bindings"]) for family in ("ipv4", "ipv6")] == [
        (6, "runtime"), (7, "config")]
    assert (port["rate_limit"], port["origin"]["rate_limit"]) == (100, "default")
    assert re.search(r"trust +true \(runtime\) +false \(default\)", savid.ctl("port show vnet1").stdout)
    assert re.search(r"slaac +ipv6 +false +2 +runtime", savid.ctl("method list").stdout)
    assert arrives(data(guest.mac, "192.0.2.9"), guest, router)
    savid.ctl("port set vnet1 --reset")
    assert not arrives(data(guest.mac, "192.0.2.9"), guest, router)


def test_a_failed_start_says_what_to_do(lab):
    savid = Savid(lab, "[[port]]\nname = 'a'\nmax_binding = 1")

    def failure(wrapper=()):
        done = lab.switch.run([*wrapper, *savid.command()], check=False)
        assert done.returncode == 1
        return done.stderr

    assert f"{savid.config}:14: port.max_binding: unknown key; did you mean 'max_bindings'?" in failure()
    savid.write_config()
    assert "lacks CAP_BPF: run it as root" in failure(["setpriv", "--bounding-set=-bpf,-sys_admin"])
    assert "lacks CAP_NET_ADMIN" in failure(["setpriv", "--bounding-set=-net_admin"])
    savid.pin_dir = savid.home / "pins"
    savid.write_config()
    assert "mount -t bpf" in failure()
    assert lab.switch.run(f"{BIN / 'savid'} --trust eth0", check=False).returncode == 2


@pytest.mark.parametrize("shared", ["socket", "state_dir", "pin_dir"])
def test_a_second_savid_on_the_same_instance_is_refused(lab, shared):
    first, second = lab.savid(), Savid(lab)
    setattr(second, shared, getattr(first, shared))
    second.write_config()
    done = lab.switch.run(second.command(), check=False)
    assert done.returncode == 1 and f"already running with this {shared}" in done.stderr
    assert first.json("status")["ready"]


@pytest.mark.vm
@pytest.mark.both_hooks
def test_savid_keeps_two_capabilities_and_needs_only_four(lab):
    savid = Savid(lab).start(["setpriv", "--bounding-set=-all,+bpf,+perfmon,+net_admin,+net_raw"]).restart()
    tasks = pathlib.Path(f"/proc/{savid.process.pid}/task")
    for task in os.listdir(tasks):
        status = (tasks / task / "status").read_text()
        assert re.findall(r"Cap(?:Prm|Eff|Bnd):\s*(\w+)", status) == [f"{1 << 39 | 1 << 12:016x}"] * 3
    router, guest = lab.router(), lab.guest(1)
    assert savid.wait_port("vnet1")["hook"] == (lab.hook if lab.tcx else "xdp")
    assert not arrives(data(guest.mac, "192.0.2.9"), guest, router)

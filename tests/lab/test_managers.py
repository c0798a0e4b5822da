"""What holds for every manager: its agent's privileges, its bad answers, and savictl init."""
import http.server
import json
import os
import pathlib
import signal
import socketserver
import threading
import time

import pytest

from kit import peers
from kit.box import Box
from kit.hosts import wait_for
from kit.lab import ROUTER4, mac_of
from kit.savid import BIN, BRIDGE
from kit.thefts import STOLEN, is_confined_to, may_use

NETWORK = {"Id": "ab" * 32, "Driver": "bridge", "Options": {"com.docker.network.bridge.name": "br0"}}
CONTAINER = "cd" * 32


def agents_of(savid):
    return [int(pid) for path in pathlib.Path(f"/proc/{savid.process.pid}/task").glob("*/children")
            for pid in path.read_text().split()]


@pytest.fixture
def engine(lab):
    """It answers as Docker does, until a test replaces an answer."""
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            answer = server.answers.get(self.path.split("?")[0])
            if answer == "hang":
                return time.sleep(8)
            self.send_response(404 if answer is None else 500 if answer == "fail" else 200)
            self.end_headers()
            self.wfile.write(answer if isinstance(answer, bytes) else json.dumps(answer).encode())

        def log_message(self, *_):
            pass

    server = socketserver.ThreadingUnixStreamServer(str(lab.file("engine")), Handler)
    server.answers = {
        "/networks": [NETWORK, {"Id": "tsrtjyvcnda9fweokqig7snzy", "Driver": "overlay"}],
        "/containers/json": [{"Id": CONTAINER, "Names": ["/web\x1b[2J"], "State": "running"}],
        f"/networks/{NETWORK['Id']}": {
            "Containers": {CONTAINER: {"MacAddress": mac_of(1), "IPv4Address": "192.0.2.10/24"}}}}
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    lab.cleanup.callback(server.shutdown)
    server.section = f'[docker]\nenabled = true\nsocket = "unix://{server.server_address}"\n'
    return server


def test_an_unexpected_answer_is_a_warning_and_changes_nothing(lab, engine):
    guest, savid = lab.guest(1), lab.savid(engine.section)
    savid.wait_bound("192.0.2.10", "vnet1")
    assert "\x1b" not in savid.ctl("guest list").stdout + savid.ctl("binding list").stdout + savid.process.log()
    for target, answer, warning in (
            ("/networks", b"<html>", "'/networks'"), ("/networks", {"message": "no"}, "/networks is no list"),
            ("/containers/json", b"[" * 100000, "'/containers/json"), ("/containers/json", [7], "has no ID"),
            (f"/networks/{NETWORK['Id']}", {"Containers": {CONTAINER: {"MacAddress": "\x1b"}}}, "not as expected")):
        good, engine.answers[target] = engine.answers[target], answer
        lab.switch.ip("link add poke type bridge", "link del poke")
        wait_for(lambda: warning in savid.warnings())
        assert is_confined_to("192.0.2.10", guest) and not savid.faults() and "\x1b" not in savid.warnings()
        engine.answers[target] = good
        savid.wait_followed("docker")


@pytest.mark.parametrize("answer", ["fail", "hang"])
def test_a_container_that_cannot_be_inspected_costs_no_other(lab, engine, answer):
    engine.answers[f"/containers/{CONTAINER}/json"] = answer
    first, savid = lab.guest(1), lab.savid(engine.section).wait_followed("docker")
    engine.answers["/containers/json"].append({"Id": "ef" * 32, "Names": ["/later"], "State": "running"})
    engine.answers[f"/networks/{NETWORK['Id']}"]["Containers"]["ef" * 32] = {"MacAddress": mac_of(2),
                                                                             "IPv4Address": "192.0.2.20/24"}
    later = lab.guest(2)
    for guest, address in ((first, "192.0.2.10"), (later, "192.0.2.20")):
        savid.wait_bound(address, guest.port)
        assert is_confined_to(address, guest)
    assert savid.warnings().count("cannot be inspected") == 1 and not savid.faults()


def test_an_incus_nic_on_a_physical_network_with_a_bridge_is_declared(lab, engine):
    """Incus 6.14 has such networks, and the LXD of Debian 12 does not."""
    nic = {"type": "nic", "network": "lan", "hwaddr": mac_of(1), "ipv4.address": "192.0.2.10"}
    engine.answers = {path: {"metadata": answer} for path, answer in {
        "/1.0": {},
        "/1.0/networks": [{"name": "lan", "type": "physical", "managed": True, "config": {"parent": "br0"}}],
        "/1.0/instances": [{"name": "web", "status": "Running", "expanded_devices": {"eth0": nic},
                            "expanded_config": {"volatile.eth0.host_name": "vnet1"}}]}.items()}
    guest, box = lab.guest(1), Box(lab)
    box.run(f"sh -c 'mkdir /run/incus; ln -s {engine.server_address} /run/incus/unix.socket'")
    savid = box.savid("[incus]\nenabled = true\n", bridge=BRIDGE)
    assert savid.wait_guest("web") == "vnet1" and is_confined_to("192.0.2.10", guest) and not savid.faults()


def test_a_veth_to_this_host_on_a_managers_bridge_is_its_uplink(lab, engine):
    """As the gateway that CNI's bridge plugin makes for a VLAN."""
    guest, savid = lab.guest(1), lab.savid(engine.section, bridge="").wait_followed("docker")
    guest.add_address("192.0.2.10")
    lab.switch.ip("link add inner master br0 up type veth peer name gateway", "link set gateway up")
    assert not savid.wait_port("inner")["ipv4"]["trust"]
    lab.switch.add_address(ROUTER4, device="gateway")
    wait_for(lambda: savid.ports()["inner"]["ipv4"]["trust"])
    assert guest.pings(ROUTER4, seconds=3) and is_confined_to("192.0.2.10", guest)


def test_init_does_not_trust_a_name_that_libvirt_gives_out_again(lab):
    lab.guest(1).add_address(ROUTER4)
    lab.switch.add_address("192.0.2.2", device="br0")
    lab.switch.ip(f"route add default via {ROUTER4}")
    assert lab.switch.pings(ROUTER4)
    printed = lab.switch.run(f"{BIN / 'savictl'} init").stdout
    assert "trusted = []" in printed and "gateway is behind vnet1" in printed


def test_the_agent_has_no_capabilities_comes_back_and_ends_with_savid(lab, engine):
    guest, savid = lab.guest(1), lab.savid(engine.section).wait_followed("docker")
    (agent,) = agents_of(savid)
    assert "CapPrm:\t0000000000000000" in pathlib.Path(f"/proc/{agent}/status").read_text()
    assert "libcurl" not in pathlib.Path(f"/proc/{savid.process.pid}/maps").read_text()
    os.kill(agent, signal.SIGKILL)
    wait_for(lambda: "docker: its agent has ended" in savid.warnings())
    assert is_confined_to("192.0.2.10", guest)
    (agent,) = agents_of(savid.wait_followed("docker"))
    savid.process.send_signal(signal.SIGKILL)
    wait_for(lambda: not os.path.exists(f"/proc/{agent}/exe"), "the end of the agent")


def test_init_finds_the_uplink_and_the_leases_of_this_host(lab):
    box, router, guest = Box(lab), lab.router(), lab.guest(1)
    box.run("rm -rf /etc/libvirt /etc/cni")
    lab.switch.add_address("192.0.2.2", device="br0")
    lab.switch.ip(f"route add default via {ROUTER4}", "link add idle0 type bridge")
    assert lab.switch.pings(ROUTER4)
    box.run("mkdir /var/lib/misc")
    peers.dnsmasq(box, device="br0", leases="/var/lib/misc/dnsmasq.leases")
    peers.udhcpc(guest)
    lease = peers.lease4(guest)
    assert may_use(STOLEN, guest)

    savictl, config = BIN / "savictl", box.at("/etc/savi/savid.toml")
    printed = box.run(f"{savictl} init").stdout
    assert not config.exists() and 'trusted = ["up0"]' in printed and '"idle0"' in printed and "[docker]" not in printed
    box.install("savid.toml", "/etc/savi/savid.toml")
    box.run(f"{savictl} init --write")
    assert config.read_text() == printed
    savid = box.savid(None).wait_followed("leases")
    assert savid.status()["mode"] == "monitor"
    savid.enforce()
    assert is_confined_to(lease, guest) and router.pings(lease) and not savid.warnings()

    edited = config.read_text()
    assert "has settings" in box.run(f"{savictl} init --write", check=False).stderr and config.read_text() == edited
    earlier = json.loads(box.run(f"{savictl} --json init --write --force").stdout)["earlier_file"]
    assert box.at(earlier).read_text() == edited and config.read_text() == printed

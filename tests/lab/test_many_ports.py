"""savid's view of the interfaces, while they come and go faster than they can be listed."""
import json

import pytest

from kit.hosts import wait_for
from kit.savid import Savid

CHURN = """
while :; do
    for n in $(seq 20); do echo "link add churn$n master br0 type veth peer name far$n"; done
    for n in $(seq 20); do echo "link del churn$n"; done
done | ip -batch -
"""


def add_ports(lab, numbers):
    lab.switch.ip(*(f"link add vnet{n} master br0 type veth peer name peer{n}" for n in numbers))


def guarded(savid):
    return {name for name, port in savid.ports().items() if port["hook"] == "tc" and name.startswith("vnet")}


def status(savid):
    return json.loads(savid.ctl("--json status", check=False).stdout)


def test_every_port_is_guarded_while_links_come_and_go(lab):
    lab.router()
    lab.switch.ip("link set br0 type bridge mcast_snooping 0")
    add_ports(lab, range(800))
    churn = lab.switch.start(["sh", "-c", CHURN])
    savid = Savid(lab).start()
    wait_for(lambda: len(guarded(savid)) == 800, "the first ports", 120)
    savid.process.pause()
    add_ports(lab, range(800, 950))
    for state in ("up", "down") * 2:
        lab.switch.ip(*(f"link set peer{n} {state}" for n in range(800)))
    savid.process.resume()
    wait_for(lambda: len(guarded(savid)) == 950, "the later ports", 120)
    assert "netlink overran" in savid.process.log() and churn.alive()
    churn.kill()
    wait_for(lambda: not status(savid)["faults"], "a whole view", 60)
    assert "not guarded" not in savid.process.log()
    assert not [line for line in savid.process.log().splitlines() if "vnet" in line and "no longer" in line]


@pytest.mark.vm
def test_a_port_that_goes_while_savid_attaches_is_no_error(lab):
    savid = lab.savid()
    lab.switch.ip(*(command for n in range(30) for command in (
        f"link add vnet{n} master br0 type veth peer name peer{n}", f"link del vnet{n}")))
    add_ports(lab, [99])
    wait_for(lambda: guarded(savid) == {"vnet99"})
    assert "not guarded" not in savid.process.log()

"""The real dockerd, with no change to its configuration."""
import signal
import socket

from kit.containers import Docker
from kit.frames import data, send
from kit.hosts import holds_for, wait_for
from kit.savid import BIN
from kit.thefts import FIRST_PACKETS, STOLEN, Broadcasts, is_confined_to, may_use

GATEWAY = "172.17.0.1"


def test_the_rollout_cuts_off_no_container_and_trusts_none(lab):
    docker = Docker(lab)
    addresses = {name: docker.container(name) for name in ("victim", "thief")}
    victim, thief = map(docker.host_of, addresses)
    assert may_use(addresses["victim"], thief, "docker0")
    thief.ip(f"link set eth0 address {victim.mac}")
    send(thief, data(victim.mac, addresses["victim"]))

    docker.box.run(f"{BIN / 'savictl'} init --write")
    savid = docker.box.savid(None).wait_followed("docker")
    savid.enforce()
    assert savid.owners(addresses["victim"]) == [savid.wait_guest("victim")]
    assert is_confined_to(addresses["victim"], victim, "docker0")
    send(thief, data(victim.mac, addresses["victim"]))
    wait_for(lambda: savid.drops(savid.wait_guest("thief"), "mac_conflict"))
    assert docker.pings("victim", GATEWAY)
    thief.ip(f"link set eth0 address {thief.mac}")
    assert is_confined_to(addresses["thief"], thief, "docker0") and not may_use(addresses["victim"], thief, "docker0")
    assert not savid.faults() and not savid.warnings()


def test_the_life_of_a_container(lab):
    docker, broadcasts = Docker(lab), Broadcasts(lab.switch)
    docker.container("unguarded", "--cap-add NET_ADMIN", FIRST_PACKETS)
    wait_for(lambda: broadcasts.count(STOLEN) == 1, "the theft")
    docker.run("rm -f unguarded")
    savid, broadcasts = docker.box.savid(docker.section).wait_followed("docker"), Broadcasts(lab.switch)
    docker.run(f"create --name web --stop-signal KILL --cap-add NET_ADMIN {docker.image} {FIRST_PACKETS}")
    for starts, words in enumerate(("start web", "restart web", "restart web"), 1):
        docker.run(words)
        address = docker.address_of("web")
        wait_for(lambda: broadcasts.count(address) == starts, "the first packet")
        assert docker.pings("web", GATEWAY) and savid.owners(address) == [savid.wait_guest("web")]
    assert not broadcasts.count(STOLEN)

    savid.ctl("port set --guest web --max-bindings 7")
    docker.run("rename web shop")
    savid.wait_guest("shop")
    docker.run("stop shop")
    savid.wait_unbound(address)
    assert docker.container("stranger") == address and docker.pings("stranger", GATEWAY)
    docker.run("start shop")
    ports = [savid.wait_guest(name) for name in ("shop", "stranger")]
    assert [savid.ports()[port]["ipv4"]["max_bindings"] for port in ports] == [7, 256]
    docker.run("rm -f shop stranger")
    savid.wait_no_guests()
    assert not savid.faults() and not savid.warnings()


def test_later_networks_ipv6_connect_and_published_ports(lab):
    docker, outside = Docker(lab), lab.link("outside")
    lab.switch.add_address("203.0.113.1", device="wan0"), outside.add_address("203.0.113.2")
    savid = docker.box.savid(docker.section).wait_followed("docker")
    network = docker.run("network create --ipv6 --subnet 10.7.0.0/24 --subnet fd07::/64 back").stdout
    bridge = f"br-{network[:12]}"
    docker.container("first", "--network back --link-local-ip 169.254.7.7")
    first = docker.host_of("first")
    assert docker.pings("first", "10.7.0.1") and is_confined_to("fd07::2", first, bridge)
    savid.wait_bound("169.254.7.7", savid.wait_guest("first"))
    first.add_address("fd07::3")
    savid.wait_bound("fd07::3", savid.wait_guest("first"))

    docker.container("web", "-p 8080:80", "nc -ll -p 80 -e echo welcome")
    docker.run("network connect back web")
    assert docker.address_of("web", "back", "GlobalIPv6Address") == "fd07::3"
    first.ip("address del fd07::3/64 dev eth0")
    assert docker.pings("web", "10.7.0.2") and docker.pings("web", "fd07::2")
    assert not may_use("fd07::3", first, bridge) and len(savid.guests()["web"]["nics"]) == 2
    for client, target in ((outside, "203.0.113.1"), (lab.switch, "127.0.0.1"), (first, "203.0.113.1")):
        connection = client.socket(socket.AF_INET)
        connection.settimeout(10)
        connection.connect((target, 8080))
        assert connection.recv(100) == b"welcome\n"

    docker.run("network disconnect back web")
    savid.wait_unbound("10.7.0.3")
    docker.run("rm -f first web")
    docker.run("network rm back")
    savid.wait_no_guests()
    lab.switch.ip(f"link add {bridge} up type bridge")
    lab.guest(1, bridge=bridge)
    wait_for(lambda: "vnet1" not in savid.ports(), "the end of the network")


def test_savid_and_dockerd_restart_and_hang_in_any_order(lab):
    docker = Docker(lab, "--live-restore")
    savid = docker.box.savid(docker.section)
    address, _ = docker.container("web"), docker.container("old")
    web = docker.host_of("web")
    savid.wait_guest("old")

    docker.process.send_signal(signal.SIGSTOP)
    wait_for(lambda: "docker: /run/docker.sock did not answer" in savid.warnings(), "the warning", 20)
    assert is_confined_to(address, web, "docker0") and savid.status()["managers"] == {"docker": "waiting"}
    docker.process.send_signal(signal.SIGCONT)
    savid.wait_followed("docker")

    savid.process.stop()
    docker.run("rm -f old")
    docker.container("new", "--mac-address 02:00:00:00:00:07")
    docker.process.send_signal(signal.SIGTERM)
    wait_for(lambda: not docker.process.alive(), "the end of dockerd", 30)
    savid.start()
    wait_for(lambda: "cannot reach /run/docker.sock" in savid.warnings())
    assert holds_for(lambda: is_confined_to(address, web, "docker0"), 1)
    docker.launch()
    savid.wait_followed("docker")
    wait_for(lambda: set(savid.guests()) == {"web", "new"})
    assert docker.pings("new", address) and not savid.warnings()

    savid.reload()
    savid.wait_no_guests()
    wait_for(lambda: may_use(STOLEN, web, "docker0"), "the end of the filter")

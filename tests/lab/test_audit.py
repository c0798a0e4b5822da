"""From monitor mode to enforcing: the audit, its commands, and trials."""
import ipaddress
import json
import shlex
import shutil
import time

import pytest
from scapy.layers.l2 import ARP

from kit import peers
from kit.cluster import Cluster
from kit.containers import Docker
from kit.frames import data, dhcp_ack, ether, grant, never_arrives, router_advertisement, send
from kit.hosts import heard, holds_for, wait_for
from kit.lab import ROUTER4, ROUTER6, arrives, mac_of
from kit.savid import ON_LINK, binding
from kit.thefts import may_use
from test_permissions import behind, keepalived

MONITOR = 'mode = "monitor"'
SUBNET = '[[on_link]]\nlink = "br0"\nprefix = "192.0.2.0/24"\n'
SECOND = "192.0.2.77"


def audit(savid, options=""):
    done = savid.ctl(f"--json audit {options}", check=False)
    answer = json.loads(done.stdout)
    assert done.returncode == (not answer["safe"]), answer
    return answer


def rows(savid, options="", **wanted):
    return [row for row in audit(savid, options)["rows"] if wanted.items() <= row.items()]


def run(savid, commands):
    for command in commands:
        savid.switch.run(["bash", "-c", command.replace("savictl ", savid.savictl(""), 1)])


def advice(savid):
    """The commands that savictl prints, under the first words of each heading."""
    blocks = [block.splitlines() for block in savid.ctl("audit", check=False).stdout.split("\n\n")]
    return {" ".join(lines[0].split()[:4]): [line.strip() for line in lines[1:]] for lines in blocks
            if lines[1:] and lines[1].startswith("  savictl ")}


@pytest.mark.both_hooks
def test_a_dozen_guests_of_mixed_habits_go_from_monitor_mode_to_enforcing(lab):
    lab.need_link_type("macvlan", "link add d0 type veth\nlink add m0 link d0 type macvlan")
    router = lab.router()
    peers.dnsmasq(router), peers.radvd(router)
    guests = {number: lab.guest(number, ipv6=number in (3, 4)) for number in range(1, 13)}
    peers.Dhclient(guests[1])
    uses = [(guests[1], peers.lease4(guests[1]))]  # before savi came
    savid = lab.savid(daemon=MONITOR)
    for number in (2, 3, 7, 8, 9, 10, 11, 12):
        peers.udhcpc(guests[number])
        guests[number].address = peers.lease4(guests[number])
        uses.append((guests[number], guests[number].address))
    uses += [(guests[n], wait_for(lambda: guests[n].addresses("scope global"))[0]) for n in (3, 4)]
    for number, address in ((5, "192.0.2.15"), (6, "192.0.2.16"), (7, SECOND)):
        guests[number].add_address(address)
        uses.append((guests[number], address))
    savid.ctl(f"guest set 6 --name \"it's $(web)\" --port vnet6 --mac {guests[6].mac}")
    container = behind(guests[8], "container", "172.17.0.", "2")
    nested = lab.guest(40, bridge=None, device="spare0")
    guests[9].ip(f"link add link eth0 name eth0 address {mac_of(41)} netns {nested.path} type macvlan mode bridge")
    nested.ip("link set eth0 up")
    nested.add_address("192.0.2.41")
    uses.append((nested, "192.0.2.41"))

    def join(host, priority):
        return keepalived(host, f"vrrp_instance v {{\ninterface eth0\nvirtual_router_id 7\npriority {priority}\n"
                                "version 3\nadvert_int 0.2\nuse_vmac\nvirtual_ipaddress {\n192.0.2.200/24\n}\n}\n")

    def all_pass():
        return all(host.pings(ROUTER6 if ":" in address else ROUTER4, address) for host, address in uses)

    backup = join(guests[11], 100)
    wait_for(lambda: router.pings("192.0.2.200"), "the first master")
    master = join(guests[10], 200)
    wait_for(lambda: "MASTER STATE" in master.log() and router.pings("192.0.2.200"), "the second master")
    thief, stolen = guests[12], (guests[2].address, ROUTER4, "192.0.2.9", "203.0.113.66")
    router.add_address("192.0.2.9")
    send(thief, *(data(thief.mac, address) for address in stolen))
    assert all_pass() and not container.pings(ROUTER4)
    savid.wait_bound(uses[0][1], "vnet1")
    for _, address in uses:
        wait_for(lambda: ":" not in address or savid.owners(address))
    savid.restart()

    refusal = json.loads(savid.ctl("--json enforce", check=False).stdout)
    assert refusal["code"] == "would_cut_off" and savid.status()["mode"] == "monitor"
    found = rows(savid)
    kinds = {(row["port"], row["source"]): row["kind"] for row in found}
    assert {key: kinds.get(key) for key in (("vnet5", "192.0.2.15"), ("vnet7", SECOND), ("vnet8", "172.17.0.2"))} == {
        ("vnet5", "192.0.2.15"): "own", ("vnet7", SECOND): "own", ("vnet8", "172.17.0.2"): "leak"}
    assert [kinds["vnet12", address] for address in stolen] == ["another"] * 3 + ["foreign"]
    assert not {"vnet1", "vnet2", "vnet3", "vnet4"} & {port for port, _ in kinds}
    assert all(row["owner"] and not row["commands"] for row in found if row["kind"] == "another")

    for heading in ("To allow what looks", "To ignore the leaks,", "Only if the guests"):
        run(savid, advice(savid)[heading])
    left = rows(savid)
    assert {row["port"] for row in left} == {"vnet12"}, left
    savid.ctl(f"audit dismiss {','.join(str(row['id']) for row in left)}")
    assert audit(savid)["safe"]

    pings = [host.start(f"ping -n -i 0.02 -c 150 -I {address} {ROUTER6 if ':' in address else ROUTER4}")
             for host, address in uses] + [router.start("ping -n -i 0.02 -c 150 192.0.2.200")]
    savid.ctl("enforce")
    assert all(never_arrives(address, thief, router, 0.3) for address in stolen)
    for process in pings:
        process.wait_log("packet loss", 30)
        assert " 0% packet loss" in process.log()
    master.stop()
    wait_for(lambda: backup.log().count("Entering MASTER STATE") == 2 and router.pings("192.0.2.200"), "the failover")
    assert audit(savid)["safe"] and "enforce by savictl, but monitor in the file" in savid.ctl("status").stdout


@pytest.mark.vm
@pytest.mark.both_hooks
def test_one_frame_is_remembered_through_restarts_until_it_would_pass(lab):
    router, guest, quiet = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid(SUBNET, daemon=MONITOR)
    savid.process.stop()
    assert arrives(data(guest.mac, SECOND), guest, router)
    savid.start()
    (first,) = rows(savid)
    assert (first["source"], first["frames"], first["estimate"], first["recommended"]) == (SECOND, 1, False, True)
    assert [each["port"] for each in audit(savid)["unvouched"]] == [quiet.port] and not audit(savid)["gaps"]

    # The host restarts, and the guest gets another port.
    savid.process.stop()
    lab.switch.ip("link del vnet1")
    shutil.rmtree(savid.pin_dir)
    savid.start()
    assert rows(savid, state="absent", id=first["id"])
    assert audit(savid)["gaps"][0]["cause"] == "the filter was not attached"
    assert not rows(savid, "--since 2099-01-01") and rows(savid, "--since 1h")
    lab.plug(guest, "vnet7", mac_of(1))
    savid.wait_port("vnet7")
    assert arrives(data(guest.mac, SECOND), guest, router)
    found = rows(savid, port="vnet7")
    assert [(row["frames"], row["first"]) for row in found] == [(2, first["first"])]
    run(savid, found[0]["commands"])
    assert audit(savid)["safe"] and not savid.restart().status()["audit_rows"]
    savid.ctl("enforce")
    assert arrives(data(guest.mac, SECOND), guest, router) and never_arrives(SECOND, quiet, router, 0.3)


@pytest.mark.parametrize("mode", ["monitor", "enforce"])
def test_a_million_made_up_sources_hide_nothing_and_take_little_room(lab, mode):
    router, flooder, guest = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid(SUBNET + binding("vnet1", "192.0.2.10", flooder.mac), daemon=f'mode = "{mode}"')
    frame, before = bytearray(bytes(ether(flooder.mac, router.mac) / data(flooder.mac, SECOND).payload)), savid.rss()
    with flooder.wire(protocol=0) as wire:
        for number in range(1_000_000):
            frame[26:30] = (0x0b000000 + number * 2654435761 % 0x70000000).to_bytes(4, "big")
            wire.send(frame)
            if number == 500_000:
                send(guest, data(guest.mac, SECOND))
    found = rows(savid)
    assert [(row["frames"], row["estimate"]) for row in found if row["port"] == "vnet2"] == [(1, False)]
    flood = [row for row in found if row["port"] == "vnet1"]
    assert len(flood) < 70 and any(row["more_sources"] and row["estimate"] for row in flood)
    assert (sum(row["frames"] for row in flood) > 999_000) == (mode == "monitor")
    assert savid.rss() - before < 4 << 20 and (savid.state_dir / "audit.db").stat().st_size < 100_000


def test_servers_routers_and_limits_get_their_settings_and_no_theft_gets_a_command(lab):
    router = lab.router()
    server, border, gateway, pinned, rival, other = (lab.guest(number) for number in range(1, 7))
    savid = lab.savid(SUBNET + ON_LINK + '[[port]]\nname = "vnet4"\nmax_macs = 1\n', daemon=MONITOR)
    for guest in (server, border, gateway, pinned):
        savid.ctl(f"guest set {guest.name} --port {guest.port} --mac {guest.mac} --address fe80::{guest.port[4:]}")
    route = router_advertisement(border.mac, "fe80::2", "fd00:1::")
    route.routerlifetime = 0
    frames = [(server, dhcp_ack(router.mac, 1, SECOND, mac=server.mac)), (border, route),
              (gateway, router_advertisement(gateway.mac, "fe80::3", "2001:db8:1::")),
              (pinned, ether(mac_of(0x44), type=0x88b6) / bytes(50))]
    for guest, frame in frames:
        send(guest, frame)
    for guest in (rival, other):
        send(guest, data(guest.mac, SECOND))
    send(rival, data(server.mac, "192.0.2.78"), ether(rival.mac) / ARP(hwsrc=gateway.mac, psrc="192.0.2.79"))

    commands = {row["port"]: row["commands"] for row in rows(savid) if row["guest"]}
    assert [shlex.split(commands[f"vnet{number}"][0])[3:] for number in range(1, 5)] == [
        ["--guest", "guest1", "--dhcp-trust", "true", "--family", "ipv4"],
        ["--guest", "guest2", "--router-advertisements", "routes"],
        ["--guest", "guest3", "--router-advertisements", "all"], ["--guest", "guest4", "--max-macs", "2"]]
    assert sorted((row["kind"], row["commands"]) for row in rows(savid, guest=None)) == (
        [("another", [])] * 2 + [("contested", [])] * 2)
    run(savid, sum(commands.values(), []))
    assert not rows(savid, "--guest guest1") and all(row["guest"] is None for row in rows(savid))

    savid.ctl(f"audit dismiss {','.join(str(row['id']) for row in rows(savid, port='vnet5'))}")
    savid.process.kill()
    (own,) = rows(savid.start())
    assert own["kind"] == "own" and own["port"] == "vnet6" and len(rows(savid, "--all")) == 4
    savid.ctl("enforce --force")
    for guest, frame in frames:
        with router.wire() as wire:
            send(guest, frame)
            wait_for(lambda: bytes(frame) in heard(wire), guest.name)


def test_a_leak_is_not_called_cut_off_and_stays_dismissed_for_the_next_container(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid()
    grant(guest, router, "192.0.2.50")
    savid.wait_bound("192.0.2.50", "vnet1")
    for _ in range(12):
        send(guest, data(guest.mac, "fd00:d0c::2"))
        time.sleep(1)
    (leak,) = rows(savid, kind="leak")
    assert "cut off" not in savid.warnings() and not leak["recommended"]
    savid.ctl(f"audit dismiss {leak['id']}")
    send(guest, data(guest.mac, str(ipaddress.ip_address(leak["source"]) + 1)))
    assert audit(savid)["safe"] and audit(savid)["dismissed"] == 2
    savid.ctl(f"audit dismiss {leak['id']} --undo")
    assert not audit(savid)["safe"]


@pytest.mark.both_hooks
@pytest.mark.parametrize("meanwhile", ["nothing", "savid restarts", pytest.param("savid is down", marks=pytest.mark.vm),
                                       "the host restarts"])
def test_a_trial_ends_by_itself(lab, meanwhile):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid(daemon=MONITOR)

    def passes():
        return arrives(data(guest.mac, SECOND), guest, router)

    savid.ctl("enforce --trial 1h")
    assert not passes() and "returns to monitor mode in" in savid.ctl("status").stdout
    if meanwhile != "nothing":
        savid.process.kill()
    if meanwhile == "the host restarts":
        shutil.rmtree(savid.pin_dir)
    if meanwhile != "nothing":
        savid.start()
    assert not passes() and savid.status()["trials"][0]["seconds_left"] > 3000
    savid.ctl("enforce --force --trial 2s")
    if meanwhile != "nothing":
        savid.process.kill()
    if meanwhile == "the host restarts":
        shutil.rmtree(savid.pin_dir)
    if meanwhile.endswith("restarts"):
        savid.start()
    wait_for(passes, "the end of the trial", 6)
    if meanwhile == "savid is down":
        savid.start()
    wait_for(lambda: not savid.status()["trials"])
    assert savid.status()["mode"] == "monitor" and passes()


def test_a_plain_enforce_confirms_a_trial_and_guests_have_modes_of_their_own(lab):
    router, first, second = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid(daemon=MONITOR)
    for guest in (first, second):
        savid.ctl(f"guest set {guest.name} --port {guest.port} --mac {guest.mac}")

    def enforced():
        return [savid.ports()[guest.port]["mode"] == "enforce" for guest in (first, second)]

    assert arrives(data(second.mac, SECOND), second, router)
    assert savid.ctl("enforce --guest guest2", check=False).returncode == 1
    savid.ctl("enforce --guest guest1 --trial 1s")
    assert enforced() == [True, False]
    wait_for(lambda: enforced() == [False, False])
    savid.ctl("monitor --guest guest2")
    savid.ctl("enforce --trial 2s")
    savid.ctl("enforce")
    assert holds_for(lambda: enforced() == [True, False], 2.5) and savid.restart() and enforced() == [True, False]
    assert (savid.state_dir / "mode").read_text() == "enforce\n"

    # Once the file says the same, it decides again.
    savid.reload(daemon='mode = "enforce"')
    wait_for(lambda: not (savid.state_dir / "mode").exists())
    savid.reload(daemon=MONITOR)
    assert enforced() == [False, False]
    assert json.loads(savid.ctl("--json enforce --trial soon", check=False).stdout)["code"] == "invalid"


def test_any_host_of_a_cluster_has_the_audit_and_the_history_of_all(lab):
    cluster = Cluster(lab, nodes=3, config=SUBNET)
    asker, far, stopped = cluster.savids
    guest = cluster.guest(1, node=1)
    grant(guest, cluster.router, "192.0.2.50")
    far.wait_bound("192.0.2.50", "vnet1")
    assert audit(asker, "--cluster")["safe"]
    far.ctl(f"guest set web --port vnet1 --mac {guest.mac}")
    assert not cluster.passes(guest, SECOND)
    for options in ("--cluster", "--cluster --guest web"):
        assert {host["host"]: [row["source"] for row in host["rows"]] for host in audit(asker, options)["hosts"]} == {
            "node1": [], "node2": [SECOND], "node3": []}
    assert "no host of the cluster has" in asker.ctl("audit --cluster --guest wbe", check=False).stderr
    assert f"savictl binding add {SECOND} --guest web" in asker.ctl("audit --cluster", check=False).stdout

    for stamp in ("%a, %d %b %Y %H:%M:%S +0000 (UTC)", "[%d/%b/%Y:%H:%M:%S +0000]", "%b %e %H:%M:%S UTC"):
        found = asker.json(f"history 192.0.2.50 --cluster --at '{time.strftime(stamp, time.gmtime())}'")
        assert {(row["host"], row["port"]) for row in found["rows"]} == {("node2", "vnet1")} and not found["unanswered"]
    stopped.process.kill()
    done = asker.ctl("history 192.0.2.50 --cluster", check=False)
    assert done.returncode == 1 and "node2" in done.stdout and "the host node3 is left out" in done.stderr


def test_a_stopped_containers_row_counts_until_it_is_deleted(lab):
    docker = Docker(lab)
    savid = docker.box.savid(docker.section, daemon=MONITOR).wait_followed("docker")
    docker.container("web")
    savid.wait_guest("web")
    assert may_use("172.17.0.77", docker.host_of("web"), "docker0")
    docker.run("stop web")
    wait_for(lambda: not savid.guests())
    savid.restart().wait_followed("docker")
    assert [(row["state"], row["blocks"]) for row in rows(savid)] == [("absent", True)]
    docker.run("start web")
    savid.wait_guest("web")
    assert rows(savid)[0]["commands"] == ["savictl binding add 172.17.0.77 --guest web"]
    docker.run("rm -f web")
    wait_for(lambda: audit(savid)["safe"] and rows(savid, state="deleted"))


def test_the_row_for_further_sources_stays_when_the_one_that_it_names_is_bound(lab):
    guest = lab.guest(1)
    savid = lab.savid(SUBNET, daemon=MONITOR)
    send(guest, *(data(guest.mac, f"192.0.2.{last}") for last in range(10, 50)))
    found = rows(savid)
    assert len(found) == 33 and not any(row["recommended"] for row in found)
    for row in found:
        savid.ctl(f"binding add {row['source']} --port vnet1")
    assert [(row["more_sources"], row["frames"]) for row in rows(savid)] == [(True, 8)]

"""The real podman, with the package's OCI hook."""
from kit.containers import Podman
from kit.hosts import wait_for
from kit.thefts import FIRST_PACKETS, STOLEN, Broadcasts, is_confined_to, may_use

GATEWAY, SPOOFER = "10.88.0.1", "--cap-add NET_ADMIN,NET_RAW"


def test_the_hook_is_inert_until_it_is_on_and_then_needs_no_service(lab):
    podman, broadcasts = Podman(lab), Broadcasts(lab.switch)
    podman.container("unguarded", SPOOFER, FIRST_PACKETS)
    wait_for(lambda: broadcasts.count(STOLEN) == 1, "the theft")
    podman.run("rm -f unguarded")

    savid = podman.box.savid(podman.section)
    for name in ("web", "stranger"):
        address = podman.container(name, SPOOFER, FIRST_PACKETS)
        wait_for(lambda: broadcasts.count(address) == 1, "the first packet")
        wait_for(lambda: savid.drops("veth0", "unbound_source"), "the drop")
        assert podman.pings(name, GATEWAY) and broadcasts.count(STOLEN) == 1
        assert [row["address"] for row in savid.json("binding list") if row["method"] == "manual"] == [address]
        podman.run(f"rm -f {name}")
    savid.wait_no_guests()
    assert "podman.socket" in savid.warnings() and not savid.faults()

    savid.process.stop()
    refused = podman.run(f"run --rm {podman.image} true", check=False)
    assert refused.returncode and "since it would not be guarded" in refused.stderr
    podman.run(f"run --rm --network host {podman.image} true")
    savid.write_config(podman.section, 'mode = "monitor"')
    podman.run(f"run --rm {podman.image} true")


def test_its_service_tells_of_running_containers_names_and_networks(lab):
    podman = Podman(lab)
    early = podman.container("early", SPOOFER)
    savid = podman.box.savid(podman.section)
    podman.container("later", SPOOFER)
    assert podman.pings("early", GATEWAY) and podman.pings("later", early)
    podman.launch()
    savid.wait_followed("podman").wait_guest("early")
    assert is_confined_to(early, podman.host_of("early"), "podman0")
    assert not may_use(early, podman.host_of("later"), "podman0")

    podman.run("network create --disable-dns --subnet 10.7.0.0/24 --subnet fd07::/64 back")
    podman.run("network connect back early")
    podman.container("store", f"--network back {SPOOFER}")
    assert podman.pings("early", podman.address_of("store"))
    assert is_confined_to(podman.address_of("store", key="GlobalIPv6Address"), podman.host_of("store"), "podman1")
    podman.run("rename store shop")
    podman.run("restart shop")
    savid.wait_guest("shop")
    assert podman.pings("shop", podman.address_of("early", "back"))

    podman.run("rm -f early later shop")
    savid.wait_no_guests()
    assert not savid.faults() and not savid.warnings()


def test_pods_user_namespaces_and_second_subnets(lab):
    podman = Podman(lab)
    podman.launch()
    savid = podman.box.savid(podman.section).wait_followed("podman")
    podman.run("network create --disable-dns --subnet 10.7.0.0/24 --subnet 10.8.0.0/24 back")
    podman.run(f"pod create --name shop --share-parent=false --network back --infra-name infra "
               f"--infra-image {podman.image} --infra-command 'sleep 900'")
    for name in ("web", "store"):
        podman.run(f"run -d --name {name} --stop-signal KILL --pod shop {SPOOFER} {podman.image} sleep 900")
    podman.run(f"run --name exited --pod shop {podman.image} true")
    mapped = podman.container("mapped", f"--uidmap 0:100000:1000 {SPOOFER}", FIRST_PACKETS)
    savid.wait_guest("mapped")
    wait_for(lambda: set(savid.guests()) == {"infra", "mapped"} and not savid.warnings(), "one guest for the pod")
    podman.run("rm -f web")
    assert podman.pings("store", "10.7.0.1") and podman.pings("store", "10.8.0.1")
    assert is_confined_to("10.8.0.2", podman.host_of("store"), "podman1")
    assert is_confined_to(mapped, podman.host_of("mapped"), "podman0")
    savid.process.stop()
    assert "not be guarded" in podman.run(f"run --uidmap 0:100000:1000 {podman.image} true", check=False).stderr


def test_without_its_service_containers_start_together_and_keep_their_settings(lab):
    podman = Podman(lab)
    savid, names = podman.box.savid(podman.section), ("web", "store", "cache")
    for name in names:
        podman.run(f"create --name {name} --stop-signal KILL {podman.image} sleep 900")
    starts = [podman.box.start(f"podman start {name}") for name in names]
    assert [start.popen.wait(60) for start in starts] == [0, 0, 0]
    assert all(is_confined_to(podman.address_of(name), podman.host_of(name), "podman0") for name in names)
    web = podman.inspect("web")["Id"]
    savid.ctl(f"port set --guest {web} --max-bindings 7")
    podman.run("stop web")
    wait_for(lambda: web not in savid.guests())
    podman.run("start web")
    port = savid.wait_guest(web)
    assert savid.ports()[port]["ipv4"]["max_bindings"] == 7

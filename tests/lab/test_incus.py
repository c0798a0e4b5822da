"""The real Incus, or on Debian 12 LXD, whose API it has kept."""
import signal

from kit import peers
from kit.containers import Incus
from kit.hosts import holds_for, wait_for
from kit.savid import BIN
from kit.thefts import STOLEN, is_confined_to, may_use

GATEWAY = "10.9.0.1"


def test_the_rollout_and_the_life_of_instances(lab):
    incus = Incus(lab)
    incus.run("launch busybox early")
    early = incus.host_of("early")
    lease = peers.lease4(early)
    assert may_use(STOLEN, early, "guests0")
    incus.box.run(f"{BIN / 'savictl'} init --write")
    savid = incus.box.savid(None).wait_followed("incus")
    savid.enforce()
    assert savid.owners(lease) == [savid.wait_guest("early")] and is_confined_to(lease, early, "guests0")

    incus.run("init busybox web")
    incus.run("config device override web eth0 ipv4.address=10.9.0.50 ipv4.routes=10.50.0.0/24 ipv6.routes=fd50::/56 "
              "limits.ingress=10Mbit security.mac_filtering=true")
    for words in ("start web", "restart --force web"):
        incus.run(words)
        web = incus.host_of("web")
        savid.wait_guest("web")
        assert peers.lease4(web) == "10.9.0.50" and web.pings(GATEWAY) and web.pings(lease)
        assert all(is_confined_to(address, web, "guests0") for address in ("10.50.0.7", "fd50::7"))
        assert "htb" in lab.switch.run(f"tc qdisc show dev {savid.wait_guest('web')}").stdout
    assert not may_use("10.50.0.7", early, "guests0") and not may_use("10.9.0.50", early, "guests0")

    incus.run("network create back ipv4.address=10.8.0.1/24 ipv6.address=none")
    incus.run("config device add early eth1 nic network=back name=eth1 ipv4.address=10.8.0.9")
    early.ip("link set eth1 up", "address add 10.8.0.9/24 dev eth1")
    assert early.pings("10.8.0.1", seconds=3)
    wait_for(lambda: len(savid.guests()["early"]["nics"]) == 2, "the second NIC")
    incus.run("config device remove early eth1")
    savid.wait_unbound("10.8.0.9")

    incus.process.send_signal(signal.SIGKILL)
    wait_for(lambda: "incus: cannot reach" in savid.warnings())
    savid.restart()
    assert holds_for(lambda: is_confined_to("10.50.0.7", web, "guests0"), 1)
    incus.launch()
    savid.wait_followed("incus")
    incus.run("stop --force web")
    incus.run("rename web shop")
    wait_for(lambda: set(savid.guests()) == {"early", "shop"})
    assert not may_use("10.9.0.50", early, "guests0")
    incus.run("delete --force early shop")
    savid.wait_no_guests()
    assert not savid.faults() and not savid.warnings()


def test_a_routed_nic_is_guarded_with_no_section(lab):
    incus = Incus(lab)
    incus.run("init busybox web")
    incus.run("config device add web eth1 nic nictype=routed name=eth1 ipv4.address=10.7.0.2 ipv4.routes=10.8.0.0/24")
    incus.run("start web")
    web, port = incus.host_of("web"), incus.run("config get web volatile.eth1.host_name").stdout.strip()
    web.ip(*(f"address add {own}/32 dev eth1" for own in ("10.8.0.9", STOLEN)))
    lab.switch.ip(f"route add {STOLEN} via 10.7.0.2 dev {port}")
    assert web.pings("169.254.0.1", STOLEN)
    savid = incus.box.savid(incus.section).wait_followed("incus")
    assert savid.wait_port(port)["kind"] == "routed" and not savid.faults()
    assert [web.pings("169.254.0.1", source) for source in ("10.7.0.2", "10.8.0.9", STOLEN)] == [True, True, False]
    incus.run("delete --force web")
    savid.wait_no_guests()

"""The chained plugin, behind the real ones."""
import json
import time

import pytest

from kit.cni import Cni
from kit.hosts import holds_for, wait_for
from kit.savid import BIN
from kit.thefts import STOLEN, is_confined_to, may_use


@pytest.mark.parametrize("version", ["0.4.0", "1.0.0"])
def test_add_check_and_del(lab, version):
    cni = Cni(lab, version=version)
    savid, pod = cni.box.savid("[cni]\nenabled = true"), cni.plug("web")
    assert may_use(STOLEN, pod, "cni0")
    assert cni.savi("ADD", pod) == pod.result
    assert is_confined_to(pod.address, pod, "cni0") and may_use(pod.address6, pod, "cni0")
    other = cni.add("store")
    assert other.pings(pod.address) and not may_use(pod.address, other, "cni0")
    assert savid.wait_guest("shop/web") == pod.port and cni.savi("CHECK", pod) == {}

    wrong = json.loads(json.dumps(pod.result).replace(pod.address + "/", "10.22.9.9/"))
    assert cni.savi("CHECK", pod, check=False, prevResult=wrong)["code"] == 100
    for each in (pod, other):
        cni.remove(each)
        assert not savid.rows(each.address) and cni.savi("DEL", each, env={"CNI_NETNS": ""}) == {}
    savid.wait_no_guests()
    assert not savid.faults() and not savid.warnings()


def test_pods_from_before_the_plugin_come_from_the_cache_of_the_runtime(lab):
    cni = Cni(lab)
    savid, early = cni.box.savid(), cni.plug("early")
    cni.box.write("/var/lib/cni/results/pods-id-early-eth0", json.dumps(
        {"kind": "cniCacheV1", "containerId": "id-early", "ifName": "eth0", "networkName": "pods",
         "result": early.result}))
    later = cni.add("later")
    assert is_confined_to(early.address, early, "cni0") and later.pings(early.address)
    cni.remove(later)
    assert holds_for(lambda: is_confined_to(early.address, early, "cni0"), 1)
    cni.call("DEL", cni.first, early)
    savid.wait_no_guests()


def test_add_fails_for_a_pod_that_savid_cannot_take(lab):
    cni = Cni(lab)
    savid, pod = cni.box.savid(), cni.plug("web")
    savid.ctl(f"guest set other --port vnet7 --mac {pod.mac}")
    assert "is declared for the guest 'other'" in cni.savi("ADD", pod, check=False)["msg"]


def test_while_savid_is_down_or_hangs(lab):
    cni = Cni(lab)
    savid = cni.box.savid()
    gone, pod = cni.add("gone"), cni.plug("web")
    savid.process.pause()
    start = time.monotonic()
    assert cni.savi("ADD", pod, check=False)["code"] == 11 and time.monotonic() - start < 30
    savid.process.kill()
    refusal = cni.savi("ADD", pod, check=False)["msg"]
    assert "'shop/web' is not started" in refusal and 'if_down = "allow" under [cni]' in refusal
    assert cni.savi("STATUS", check=False, cniVersion="1.1.0")["code"] == 50
    cni.remove(gone)

    savid.write_config('[cni]\nif_down = "refuse"', 'mode = "monitor"')
    assert cni.savi("ADD", pod, check=False)["code"] == 11
    for config in (("", 'mode = "monitor"'), ('[cni]\nif_down = "allow"', "")):
        savid.write_config(*config)
        assert cni.savi("ADD", pod) == pod.result
    savid.start()
    wait_for(lambda: list(savid.guests()) == ["shop/web"])
    assert is_confined_to(pod.address, pod, "cni0")

    for valid, left in (([{"containerID": "id-web", "ifname": "eth0"}], ["shop/web"]), ([], [])):
        cni.savi("GC", cniVersion="1.1.0", **{"cni.dev/valid-attachments": valid})
        assert list(savid.guests()) == left


def test_a_routed_pod_is_guarded_with_no_section(lab):
    cni = Cni(lab, first="ptp")
    savid, pod = cni.box.savid(), cni.plug("web")
    pod.ip(f"address add {STOLEN}/32 dev eth0")
    lab.switch.ip(f"route add {STOLEN} dev {pod.port}")
    assert pod.pings("10.22.0.1", STOLEN)
    cni.savi("ADD", pod)
    for _ in range(2):
        assert pod.pings("10.22.0.1") and pod.pings("fd22::1", seconds=3) and not pod.pings("10.22.0.1", STOLEN)
        assert savid.ports()[pod.port]["kind"] == "routed" and not savid.faults()
        savid.restart()
    cni.remove(pod)
    savid.wait_no_guests()


def test_versions_and_bad_calls(lab):
    cni = Cni(lab)
    savid, pod = cni.box.savid(), cni.plug("web")
    assert cni.savi("VERSION") == {"cniVersion": "1.0.0",
                                   "supportedVersions": ["0.3.0", "0.3.1", "0.4.0", "1.0.0", "1.1.0"]}
    for command, options, code, cause in (
            ("ADD", {"cniVersion": "0.2.0"}, 1, "'0.2.0'"), ("CHECK", {"cniVersion": "0.3.1"}, 1, "no CHECK"),
            ("ADD", {"env": {"CNI_CONTAINERID": "../x"}}, 4, "CNI_CONTAINERID"),
            ("ADD", {"env": {"CNI_IFNAME": ""}}, 4, "CNI_IFNAME"), ("JUMP", {}, 4, "CNI_COMMAND"),
            ("ADD", {"prevResult": None}, 7, "prevResult"), ("ADD", {"prevResult": {"interfaces": 7}}, 7, "'eth0'")):
        error = cni.savi(command, pod, check=False, **options)
        assert error["code"] == code and cause in error["msg"]
    done = cni.box.run([BIN / "savi-agent"], input="{", env={"CNI_COMMAND": "ADD"}, check=False)
    assert json.loads(done.stdout)["code"] == 6 and not savid.guests()

"""Text is never altered into another's."""
import os
import subprocess
import urllib.request

from kit.frames import data
from kit.hosts import Host
from kit.lab import arrives, mac_of

# As the kernel has them, and as savi shows them.
NAMES = {b"p[1]": "p[1]", b"p*": "p*", b"p\xfc": r"p\xfc", b"p\xf6": r"p\xf6", rb"p\xfc": r"p\x5cxfc",
         b"p\x1b[2J": r"p\x1b[2J", "pü".encode(): "pü", b'p"\\': 'p"\\', b"p,;#": "p,;#"}


def test_an_id_or_a_name_that_is_not_utf8_is_refused(lab):
    savid = lab.savid()
    for arguments in ([b"m\xfcller"], [b"web", b"--name", b"m\xf6ller"]):
        command = [*savid.savictl("guest set").encode().split(), *arguments, b"--port", b"vnet1", b"--mac", mac_of(1)]
        done = subprocess.run(command, capture_output=True)
        assert done.returncode == 1 and b"ller' is not valid UTF-8" in done.stderr
    assert not savid.guests()


def test_any_name_of_an_interface_survives_export_import_globs_and_metrics(lab):
    router, guests = lab.router(), []
    for number, name in enumerate(NAMES, 1):
        guests.append(lab.plug(Host(lab, "guest"), f"vnet{number}", mac_of(number)))
        with lab.switch.entered():
            for words in (["down"], ["name", os.fsdecode(name), "up"]):
                subprocess.run(["ip", "link", "set", "dev", f"vnet{number}", *words], check=True)
    savid = lab.savid("[metrics]\nenabled = true\n[[port]]\nname = 'p*'\nmax_macs = 5\n"
                      "[[port]]\nname = 'p\\xf6'\nmax_macs = 6\n")

    def ctl(*words):
        return subprocess.run([*savid.savictl("--json").split(), *words], check=True, capture_output=True).stdout

    assert {name: port["max_macs"] for name, port in savid.ports().items() if name[0] == "p"} == {
        name: 6 if name == r"p\xf6" else 5 for name in NAMES.values()}
    for number, name in enumerate(NAMES.values(), 1):
        ctl("binding", "add", f"192.0.2.{10 + number}", "--port", name)
    export = ctl("binding", "export").decode()
    for name in NAMES.values():
        ctl("binding", "del", "--all", "--port", name)
    savid.ctl("binding import -", input=export)
    savid.restart()
    assert [row["port"] for row in savid.json("binding list") if row["method"] == "manual"] == list(NAMES.values())
    for number, guest in enumerate(guests, 1):
        assert arrives(data(guest.mac, f"192.0.2.{10 + number}"), guest, router)
        assert not arrives(data(guest.mac, f"192.0.2.{11 + number}"), guest, router)
    with lab.switch.entered():
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        text = opener.open("http://127.0.0.1:9513/metrics", timeout=20).read().decode()
    assert len({line for line in text.splitlines() if line.startswith('savi_port_info{port="p')}) == len(NAMES)

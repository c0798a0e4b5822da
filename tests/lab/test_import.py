"""Turning savi on among guests that already hold leases, and carrying bindings between hosts."""
import csv
import io
import json
import pathlib
import time

import pytest

from kit import peers
from kit.frames import data, grant, send
from kit.hosts import wait_for
from kit.lab import ROUTER4, ROUTER6, arrives
from kit.savid import Savid

NO_FIRST_COME = "[method.slaac]\nenabled = false\n"
AS_WINDOWS_SAVES = [lambda text: b"\xef\xbb\xbf" + text.replace("\n", "\r\n").encode(),
                    lambda text: ("\r\n" + text.replace("\n", "\r\n")).encode("utf-16")]


def as_a_spreadsheet_saves(text):
    output = io.StringIO()
    csv.writer(output, delimiter=";", quoting=csv.QUOTE_ALL).writerows([*csv.reader(io.StringIO(text)), ["", ""]])
    return output.getvalue().encode("utf-8-sig")


def taken(report):
    return {(row["address"], row["port"], *row["macs"]) for row in report["entries"] if row["outcome"] == "bound"}


def start_dnsmasq(router):
    return [peers.dnsmasq(router, ipv6=True).leases]


def start_libvirt(router):
    """dnsmasq with libvirt's own helper, as libvirt runs it."""
    directory = router.lab.file("libvirt")
    directory.mkdir()
    script = router.lab.file("helper", text=(
        f"#!/usr/bin/env -S unshare --mount /bin/sh -e\nmount -t tmpfs none /run\nmount --bind {directory} /var/lib\n"
        'mkdir -p /var/lib/libvirt/dnsmasq\nexec /usr/lib/libvirt/libvirt_leaseshelper "$@"\n'
    ))
    script.chmod(0o755)
    peers.dnsmasq(router, f"--dhcp-script={script}", ipv6=True)
    return [directory / "libvirt/dnsmasq/eth0.status"]


def start_kea(router):
    return [peers.kea4(router).leases, peers.kea6(router).leases]


def start_isc(router):
    return [server.leases for server in peers.isc_dhcpd(router)]


@pytest.mark.parametrize("start", [start_dnsmasq, start_libvirt, start_kea, start_isc])
def test_guests_with_leases_go_on_after_an_import(lab, start):
    name = start.__name__.removeprefix("start_")
    router, guest, leaver, thief = lab.router(), lab.guest(1, ipv6=True), lab.guest(2), lab.guest(3)
    files = start(router)
    delegates = name in ("kea", "isc")
    peers.wait_link_local(guest)
    clients = [peers.Dhclient(guest), peers.Dhclient(guest, "-6 -N" + " -P" * delegates), peers.Dhclient(leaver)]
    addresses, released = [peers.lease4(guest), peers.lease6(guest)], peers.lease4(leaver)
    clients[2].release()
    expected = {(address, "vnet1", guest.mac) for address in addresses}
    if delegates:
        expected.add((clients[1].leases.read_text().split("iaprefix ")[1].split()[0], "vnet1", guest.mac))

    savid = lab.savid(NO_FIRST_COME)
    paths = " ".join(map(str, files))

    def dry_run(names):
        return json.loads(savid.ctl(f"--json binding import --dry-run {names}", check=False).stdout)

    wait_for(lambda: "entries" in (report := dry_run(paths)) and taken(report) == expected, "the server's file")
    assert {file["format"] for file in dry_run(paths)["files"]} == {name}
    for save in AS_WINDOWS_SAVES + [as_a_spreadsheet_saves] * (name == "kea"):
        copies = [lab.file("saved") for _ in files]
        for copy, file in zip(copies, files):
            copy.write_bytes(save(file.read_text()))
        assert taken(dry_run(" ".join(map(str, copies)))) == expected
    assert savid.json("binding list") == []
    assert not any(arrives(data(guest.mac, address), guest, router) for address in addresses)

    shown = savid.ctl(f"binding import {paths}").stdout
    assert f"Bound {len(expected)};" in shown
    assert not delegates or f"Skipped {released} ({files[0]}:" in shown
    for row in savid.restart().json("binding list"):
        assert row["method"] == "dhcp" and 3600 < row["lifetime"] <= 3721
    guest.ip("route replace 2001:db8:1::/64 dev eth0")
    assert guest.pings(ROUTER4, seconds=3) and guest.pings(ROUTER6, addresses[1], seconds=3)
    assert not any(arrives(data(thief.mac, address), thief, router) for address in addresses)
    assert savid.json(f"binding import {paths}")["present"] == len(expected)


def test_it_says_what_it_skipped_and_a_bad_file_changes_nothing(lab):
    router, guest, other = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid()
    send(guest, data(guest.mac, "192.0.2.9"))
    grant(other, router, "192.0.2.13")
    savid.wait_bound("192.0.2.13", "vnet2")
    good = lab.file("good", text="port,address\nvnet1,192.0.2.20\n")
    bad = lab.file("bad", text="port,address\nvnet1,192.0.2.21\nvnet1,192.0.2.300\n")
    for words, cause in ((f"{good} {bad}", f"{bad}:3: '192.0.2.300' is not"), (f"{good} /nonexistent", "No such file"),
                         ("/dev/zero", "256 MiB"), ("/bin/true", "not a text file"), ("-", "standard input is empty")):
        done = savid.ctl(f"binding import {words}", check=False, input="")
        assert done.returncode == 1 and cause in done.stderr and "nothing was imported" in done.stderr
    assert not savid.rows("192.0.2.20") and not savid.rows("192.0.2.21")

    lines = [(0, guest.mac, 10), (900000000, guest.mac, 11), (0, router.mac, 12),
             (0, guest.mac, 13), (0, "2:0:0:0:0:77", 14)]
    leases = "".join(f"{end} {mac} 192.0.2.{number} * *\n" for end, mac, number in lines)
    # The frames of a guest with no binding are dropped before the bridge learns from them.
    done = savid.ctl("binding import -", input=leases, check=False)
    assert "192.0.2.10 (stdin:1): 02:00:00:00:00:01 is on no guarded port" in done.stdout
    savid.ctl("port set vnet1 --mode monitor")
    assert arrives(data(guest.mac, "192.0.2.10"), guest, router)
    done = savid.ctl("binding import -", input=leases, check=False)
    for text in ("192.0.2.11 (stdin:2): it expired at 19", "is behind the trusted port up0", "is on no guarded port",
                 "192.0.2.13 is bound to vnet2 by DHCP", "Bound 1; 0 already bound; 4 skipped."):
        assert text in done.stdout
    assert done.returncode == 1 and savid.rows("192.0.2.10")[0]["lifetime"] is None
    elsewhere = guest.run(savid.savictl("binding import -"), input=leases, check=False)
    assert "not in this network namespace" in elsewhere.stderr


def test_a_large_table_shows_progress_and_its_dry_run_is_exact(lab):
    lab.guest(1), lab.guest(2)
    savid = lab.savid('[[port]]\nname = "vnet*"\nmax_bindings = 3000', daemon="capacity = 5000")
    table = lab.file("table", text="IP Address;Interface\n" + "".join(
        f"10.{port}.{number // 250}.{number % 250};vnet{port}\n" for port in (1, 2) for number in range(4000)))
    dry, real = (savid.ctl(f"--json binding import {table} {flag}", check=False) for flag in ("--dry-run", ""))
    assert dry.stderr.count("Checked ") == real.stderr.count("Imported ") == 10 and "8000 of 8000" in real.stderr
    assert json.loads(dry.stdout)["entries"] == json.loads(real.stdout)["entries"]
    savid.process.kill()
    savid.ctl("detach")
    assert [port["ipv4"]["bindings"] for port in savid.start().ports().values()] == [3000, 2000]
    again = savid.ctl(f"binding import {table}", check=False).stdout
    assert "vnet1 has reached its max_bindings of 3000" in again and "2980 more as no_room" in again


def test_a_terminal_gets_a_bar_for_a_large_import_and_list(lab):
    lab.guest(1)
    savid = lab.savid('[[port]]\nname = "vnet1"\nmax_bindings = 3000')
    table = lab.file("table", text="ip,port\n" + "".join(f"10.0.{n >> 8}.{n & 255},vnet1\n" for n in range(3000)))
    for words, verb in ((f"binding import {table}", "Imported"), ("binding list", "Read")):
        shown = lab.switch.run(["script", "-qec", savid.savictl(words), "/dev/null"], input="").stdout
        assert f"[{'#' * 30}] {verb} 3000 of 3000\n\x1b[K" in shown
    assert not savid.ctl("binding list").stderr


@pytest.mark.parametrize("port_exists", [True, False])
def test_an_export_carries_a_guest_to_another_host(lab, port_exists):
    router, guest = lab.router(), lab.guest(1, ipv6=True)
    source = lab.savid()
    grant(guest, router, "192.0.2.50", seconds=1000)
    source.wait_bound("192.0.2.50", "vnet1")
    link_local = source.wait_bound(peers.wait_link_local(guest), "vnet1")["address"]
    source.ctl("binding add 2001:db8:5::/48 --port vnet1")
    assert "did you mean" in source.ctl("binding export --port vnet11", check=False).stderr

    second = lab.add_switch("second")
    far_router, target = lab.router(switch=second), Savid(lab, switch=second).start()

    def migrate():
        moved = lab.guest(7, mac=guest.mac, switch=second)
        target.wait_port("vnet7")
        return moved

    moved = migrate() if port_exists else None
    pipe = f"{source.savictl('binding export --port vnet1')} | {target.savictl('--json binding import - --port vnet7')}"
    report = json.loads(second.run(["bash", "-o", "pipefail", "-c", pipe]).stdout)
    assert report["bound" if port_exists else "waiting"] == 3
    target.restart()
    moved = moved or migrate()
    for address in ("192.0.2.50", link_local, "2001:db8:5::1"):
        assert arrives(data(moved.mac, address), moved, far_router)
    assert target.drops("vnet7") == 0 and not arrives(data(moved.mac, "192.0.2.51"), moved, far_router)
    time.sleep(1)
    assert 1000 < target.rows("192.0.2.50")[0]["lifetime"] < 1120
    assert [row["method"] for row in target.json("binding list")] == ["dhcp", "slaac", "manual"]


def test_keas_files_are_read_in_its_own_order_and_a_hosts_name_is_no_port(lab):
    router, guests = lab.router(), [lab.guest(1), lab.guest(2)]
    savid = lab.savid('[[port]]\nname = "vnet*"\nmode = "monitor"')
    assert all(arrives(data(guest.mac, "192.0.2.99"), guest, router) for guest in guests)
    current, end = lab.file("kea-leases4", ".csv"), int(time.time()) + 3000

    def write(ending, *leases):
        header = "address,hwaddr,client_id,valid_lifetime,expire,state\n"
        pathlib.Path(f"{current}{ending}").write_text(header + "".join(
            f"192.0.2.{number},{guests[holder].mac},,3600,{end},0\n" for number, holder in leases))

    def placed(names):
        report = json.loads(savid.ctl(f"--json binding import --dry-run {names}").stdout)
        return {address.removeprefix("192.0.2."): port for address, port, *_ in taken(report)}
    write(".2", (10, 0), (11, 1), (12, 0))
    write(".1", (11, 0))
    write("", (10, 1))
    pathlib.Path(f"{current}.pid").write_text("77\n")
    for names in (current, " ".join(sorted(map(str, current.parent.glob(f"{current.name}*"))))):
        assert placed(names) == {"10": "vnet2", "11": "vnet1", "12": "vnet1"}
    write(".completed", (13, 1))
    assert placed(current) == {"10": "vnet2", "13": "vnet2"}
    assert placed(lab.file("hosts", text=f"{guests[1].mac},192.0.2.20,web,12h\n")) == {"20": "vnet2"}

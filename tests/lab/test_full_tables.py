"""A table that is full says so, fails closed and loses nothing, and what has gone frees its room."""
import json
import socket

import pytest
from scapy.layers.inet6 import ICMPv6NDOptPrefixInfo

from kit.frames import data, dhcp_client, grant, never_arrives, not_ip, router_advertisement, send
from kit.hosts import wait_for
from kit.lab import arrives, mac_of
from kit.savid import ON_LINK
from test_guests import reboot, remove_port

MANY = '[[port]]\nname = "vnet*"\nmax_bindings = 200000\nrate_limit = 100000\n'


def addresses_of(number, count):
    return [f"10.{number}.0.{each}" for each in range(1, count + 1)]


def bind(savid, number, count, kind="lease"):
    """As many as the table takes."""
    addresses, mac = addresses_of(number, count), mac_of(number)
    if kind == "declared":
        return savid.ctl(f"guest set g{number} --port vnet{number} --mac {mac} --address "
                         + " --address ".join(addresses))
    rows = "".join(f"{address},{mac},vnet{number},{'3600' * (kind == 'lease')}\n" for address in addresses)
    return savid.ctl("binding import -", input="address,mac,port,lease\n" + rows, check=False)


def use_of(savid, table):
    return savid.status()["tables"][table]["used"]


def listed(savid):
    return [row for row in savid.json("binding list") if row["state"] == "bound"]


@pytest.mark.parametrize("kind", ["lease", "manual", "declared"])
def test_guests_that_return_to_a_full_table_pass_as_listed_and_the_rest_wait(lab, kind):
    router, guests = lab.router(), {f"vnet{number}": lab.guest(number) for number in (1, 2, 3)}
    savid = lab.savid(MANY, daemon="capacity = 100")
    for number in (1, 2):
        bind(savid, number, 30, kind)
        remove_port(lab, savid, f"vnet{number}")
    bind(savid, 3, 62)
    for number in (1, 2):
        lab.plug(guests[f"vnet{number}"], f"vnet{number}", mac_of(number))
        savid.wait_port(f"vnet{number}")
    for _ in range(2):
        rows = listed(savid)
        assert 90 <= len(rows) <= 100 and "the table 'bindings' is full" in savid.warnings()
        assert all(arrives(data(row["mac"], row["address"]), guests[row["port"]], router) for row in rows)
        assert ("22 bindings are not in force" in savid.warnings()) == (kind == "lease")
        savid.restart()
    savid.ctl("binding del --port vnet3 --all")
    assert len(listed(savid)) == 60 and "table" not in savid.warnings()


def test_a_capacity_that_is_lowered_at_a_reboot_erases_nothing(lab):
    lab.router(), lab.guest(1)
    savid = lab.savid(MANY)
    bind(savid, 1, 120)
    reboot(savid)
    savid.write_config(MANY, daemon="capacity = 100")
    assert len(listed(savid.start())) == 100 and "20 bindings are not in force" in savid.warnings()
    savid.restart().write_config(MANY)
    assert len(listed(savid.restart())) == 120 and not savid.warnings()


@pytest.mark.parametrize("kind", ["lease", "manual"])
def test_an_import_leaves_each_port_its_promised_bindings(lab, kind):
    router, _, guest = lab.router(), lab.guest(1), lab.guest(2)
    savid = lab.savid(MANY, daemon="capacity = 100")
    assert "the table is full" in bind(savid, 1, 120, kind).stdout
    for number in range(4):
        grant(guest, router, f"192.0.2.{50 + number}", xid=number + 1)
        savid.wait_bound(f"192.0.2.{50 + number}", "vnet2")


def test_one_port_cannot_fill_the_map_of_macs(lab):
    router, hog = lab.router(), lab.guest(1)
    savid = lab.savid(MANY, daemon="capacity = 100")
    frame = bytes(not_ip(hog.mac))
    with hog.wire() as wire:
        wire.send(frame)
        for number in range(70000):
            wire.send(frame[:6] + b"\x06\0" + number.to_bytes(4, "big") + frame[12:])
    wait_for(lambda: "'unbound_macs' is full" in savid.warnings(), "the report", 30)
    later = lab.guest(2)
    savid.wait_port("vnet2")
    assert arrives(not_ip(later.mac), later, router) and not arrives(not_ip(later.mac), hog, router)
    remove_port(lab, savid, "vnet1")
    assert use_of(savid, "unbound_macs") == 1 and len(savid.dump("macs")) == 1


def test_every_entry_goes_with_its_port_its_link_and_its_guest(lab):
    savid = lab.savid(ON_LINK + "[timing]\nofflink_delay = 0\nmax_dhcp_response_time = 1\n")
    maps = ["bindings4", "bindings6", "prefixes", "prefix_index", "exclusions", "macs", "fixed_macs", "clients",
            "requests", "ports", "port_states", "counters"]
    router, guest, other = lab.router(), lab.guest(1), lab.guest(2)
    savid.wait_port("vnet2")
    savid.ctl(f"guest set web --port vnet1 --mac {guest.mac} --address 192.0.2.0/26")
    grant(other, router, "192.0.2.50", seconds=3)
    send(router, router_advertisement(router.mac, "fe80::1", "2001:db8:2::"))
    send(other, data(other.mac, "2001:db8:1::5"), data(other.mac, "198.51.100.1"))
    savid.wait_bound("2001:db8:1::5", "vnet2")
    assert len([name for name in maps if savid.dump(name)]) >= 10 and use_of(savid, "learned_prefixes")
    lab.switch.ip("link del vnet1", "link del vnet2", "link del up0", "link del br0")
    savid.ctl("guest del web")

    def left():
        tables = savid.status()["tables"]
        return [name for name in maps if savid.dump(name)] + [
            name for name in tables if tables[name]["used"] and name != "host_addresses"]
    wait_for(lambda: not left() or print(left()), "empty tables")


def test_a_reload_releases_many_ports_while_another_bridge_learns(lab):
    router, guest = lab.router(), lab.guest(1)
    lab.switch.ip("link add br1 up type bridge",
                  *(f"link add p{n} master br1 type veth peer name q{n}" for n in range(60)))
    savid = lab.savid('[[bridge]]\nname = "br1"\n')
    savid.reload()
    grant(guest, router, "192.0.2.50")
    savid.wait_bound("192.0.2.50", "vnet1")
    assert len(savid.dump("ports")) == 3
    savid.ctl("detach")
    assert "savi" not in lab.switch.run("bpftool net show").stdout


def advertise(router, source, prefixes):
    frame = router_advertisement(router.mac, source, prefixes[0])
    for prefix in prefixes[1:]:
        frame /= ICMPv6NDOptPrefixInfo(prefix=prefix, prefixlen=64)
    send(router, frame)


def test_a_full_table_of_prefixes_binds_in_no_further_one_and_outlives_a_restart(lab):
    router, guest = lab.router(), lab.guest(1)
    savid = lab.savid()
    for first in range(0, 4096, 32):
        advertise(router, "fe80::1", [f"2001:db8:{0x1000 + first + each:x}::" for each in range(32)])
        wait_for(lambda: use_of(savid, "learned_prefixes") == first + 32, "the prefixes")
    advertise(router, "fe80::2", ["2001:db8:1::"])
    wait_for(lambda: use_of(savid, "learned_routers") == 2, "the second router")
    for host in (5, 6):
        assert "the table 'learned_prefixes' is full" in savid.warnings()
        assert (use_of(savid, "learned_prefixes"), use_of(savid, "learned_routers")) == (4096, 2)
        send(guest, data(guest.mac, f"2001:db8:1fff::{host}"))
        savid.wait_bound(f"2001:db8:1fff::{host}", "vnet1")
        assert never_arrives(f"2001:db8:1::{host}", guest, router)
        savid.restart()
    savid.ctl("detach")
    assert arrives(data(guest.mac, "2001:db8:1::5"), guest, router)


def test_a_full_table_of_routers_is_reported(lab):
    router, savid = lab.router(), lab.savid()
    for first in range(0, 4096, 128):
        send(router, *(router_advertisement(router.mac, f"fe80::1:{first + each:x}", "2001:db8:1::")
                       for each in range(128)))
        wait_for(lambda: use_of(savid, "learned_routers") == first + 128, "the routers")
    assert "the table 'learned_routers' is full" in savid.warnings()


def test_a_declaration_is_refused_when_the_table_of_nics_is_full(lab):
    savid = lab.savid()
    clients = [lab.cleanup.enter_context(socket.socket(socket.AF_UNIX)) for _ in range(64)]
    for client in clients:
        client.connect(str(savid.socket))
    for nic in range(256):
        for number, client in enumerate(clients):
            request = {"command": "guest set", "id": f"g{number}-{nic // 4}", "port": f"tap{number}-{nic}",
                       "mac": f"02:00:00:01:{number:02x}:{nic:02x}"}
            client.sendall(json.dumps(request).encode() + b"\n")
        assert all("result" in json.loads(client.makefile().readline()) for client in clients)
    declare = f"guest set late --port vnet1 --mac {mac_of(1)}"
    assert "the table 'nics' is full" in savid.warnings()
    assert "at most 16384 NICs" in savid.ctl(declare, check=False).stderr
    savid.ctl("guest del g0-0")
    savid.ctl(declare)
    assert use_of(savid, "nics") == 16381 and "table" not in savid.warnings()


def test_a_host_with_too_many_addresses_keeps_its_link_local_ones_from_guests(lab):
    router, thief = lab.router(), lab.guest(1)
    lab.switch.ip("address add fe80::7/64 dev br0 nodad", *(f"link add d{n} type bridge" for n in range(65)),
                  *(f"address add 10.{n}.0.{each}/32 dev d{n}" for n in range(65) for each in range(256)))
    savid = lab.savid("[method.slaac]\nenabled = false\n")
    assert "the table 'host_addresses' is full" in savid.warnings()
    assert arrives(data(thief.mac, "fe80::8"), thief, router)
    assert not arrives(data(thief.mac, "fe80::7"), thief, router)
    lab.switch.ip(*(f"link del d{n}" for n in range(65)))
    wait_for(lambda: len(savid.dump("host_addresses")) < 10 and "table" not in savid.warnings(), "room", 30)


def test_a_guest_gets_its_lease_while_others_fill_the_table_of_requests(lab):
    router, hogs, guest = lab.router(), [lab.guest(1), lab.guest(2)], lab.guest(3)
    savid = lab.savid(MANY)
    for hog in hogs:
        request = bytearray(bytes(dhcp_client(hog.mac, 0, "request", options=[("requested_addr", "192.0.2.9")])))
        request[40:42] = bytes(2)  # no UDP checksum, so that the transaction ID can change
        with hog.wire(protocol=0) as wire:
            for first in range(0, 8192, 512):
                before = use_of(savid, "dhcp_requests")
                for xid in range(first, first + 512):
                    request[46:50] = xid.to_bytes(4, "big")
                    wire.send(request)
                wait_for(lambda: use_of(savid, "dhcp_requests") == before + 512, "the requests")
    assert "the table 'dhcp_requests' is full" in savid.warnings()
    grant(guest, router, "192.0.2.50")
    savid.wait_bound("192.0.2.50", "vnet3")
    for hog in hogs:
        remove_port(lab, savid, hog.port)
    assert not savid.dump("requests") and "table" not in savid.warnings()

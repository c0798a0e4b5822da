"""Real clients go through a seeded random life twice: on a plain bridge, and under savi. Whatever is reachable on the
first must be so on the second within seconds, or after its next DHCP exchange where only that can prove a claim.
SAVI_SEED sets the seed, and SAVI_SOAK_EVENTS the length."""
import collections
import concurrent.futures
import os
import random
import select
import signal
import socket
import threading
import time

import pytest

from kit import peers
from kit.frames import not_ip, send
from kit.hosts import PATIENCE, heard, wait_for
from kit.lab import ROUTER4, ROUTER6
from kit.savid import Savid

SEED, EVENTS = int(os.environ.get("SAVI_SEED", 1)), int(os.environ.get("SAVI_SOAK_EVENTS", 13))
CLIENTS = {"udhcpc": peers.udhcpc, "dhclient": lambda guest: peers.Dhclient(guest).process,
           "dhcpcd": lambda guest: peers.dhcpcd(guest, "ipv4only"), "networkd": peers.networkd, "slaac": None}
POOLS = ["192.0.2.100,192.0.2.149", "192.0.2.150,192.0.2.199"]
NEW_PORT = ("pause", "move", "move_without_savid", "reuse_name")
TRY = 0.1 * PATIENCE


class World:
    """A bridge with a router, a server and one guest for each client."""

    def __init__(self, lab, name, guarded):
        self.lab, self.switch = lab, lab.add_switch(name)
        self.router = lab.router(switch=self.switch)
        self.savid = Savid(lab, "[timing]\nofflink_delay = 2", switch=self.switch).start() if guarded else None
        self.generation, self.ports, self.leases, self.server = 0, 100, lab.file("leases"), None
        self.start_server()
        self.start_echo()
        self.guests, self.clients, self.neighbour = {}, {}, lab.guest(9, switch=self.switch)
        for number, (client, start) in enumerate(CLIENTS.items(), 1):
            options = {"ipv6": True, "sysctls": {"use_tempaddr": 2}} if start is None else {}
            self.guests[client] = lab.movable_guest(number, self.switch, **options)
            self.guests[client].macs = [self.guests[client].mac]
            self.clients[client] = start and start(self.guests[client])

    def start_server(self):
        if self.server:
            self.server.stop()
        prefix = f"2001:db8:{self.generation % 2 + 1}::"
        self.router.ip(f"address replace {prefix}1/64 dev eth0")
        peers.wait_link_local(self.router)
        self.server = peers.dnsmasq(self.router,
                                    f"--dhcp-option=option:T1,10 --enable-ra --dhcp-range={prefix},ra-only",
                                    pool=POOLS[self.generation % 2], leases=self.leases)

    def start_echo(self):
        servers, done = [], threading.Event()
        for family, address in ((socket.AF_INET, ROUTER4), (socket.AF_INET6, ROUTER6)):
            servers.append(self.router.socket(family, socket.SOCK_DGRAM))
            servers[-1].bind((address, 7))

        def echo():
            while not done.is_set():
                for server in select.select(servers, [], [], 0.1)[0]:
                    server.sendto(*server.recvfrom(100))

        thread = threading.Thread(target=echo)
        thread.start()
        self.lab.cleanup.callback(thread.join)
        self.lab.cleanup.callback(done.set)

    def addresses(self, client):
        guest = self.guests[client]
        return guest.addresses("scope global") if client == "slaac" else guest.addresses("-4")

    def tries_to_reach(self, client, most):
        """How many tries it takes until each of the guest's addresses has had an echo. None if that is too many.
        A client that starts over takes a random time, so the count starts anew when its addresses change."""
        guest, reached = self.guests[client], set()
        family, router = (socket.AF_INET6, ROUTER6) if client == "slaac" else (socket.AF_INET, ROUTER4)
        sockets, waited, before, deadline = {}, 0, set(), time.monotonic() + 60 * PATIENCE
        try:
            while waited <= most and time.monotonic() < deadline:
                addresses, started = set(self.addresses(client)), time.monotonic()
                if addresses != before or not addresses:
                    before, waited = addresses, 0
                if addresses and addresses <= reached:
                    return waited
                for address in addresses - reached:
                    try:
                        if address not in sockets:
                            with guest.entered():
                                sockets[address] = socket.socket(family, socket.SOCK_DGRAM)
                            sockets[address].bind((address, 0))
                        sockets[address].sendto(address.encode(), (router, 7))
                    except OSError:
                        sockets.pop(address).close()
                while addresses - reached and (left := started + TRY - time.monotonic()) > 0:
                    reached |= {each.recv(100).decode() for each in select.select(sockets.values(), [], [], left)[0]}
                if not addresses:
                    time.sleep(TRY)
                waited += not (addresses and addresses <= reached)
            return None
        finally:
            for each in sockets.values():
                each.close()

    def prompt(self, client):
        """udhcpc heeds no renewal time."""
        if client == "udhcpc":
            self.clients[client].send_signal(signal.SIGUSR1)

    def wait_exchange(self, client):
        """A client whose last renewal went unanswered is silent for up to half an hour, so that one is restarted."""
        guest = self.guests[client]
        before, deadline = self.server.log().count(f" {guest.mac}"), time.monotonic() + 15 * PATIENCE

        def is_over():
            return self.tries_to_reach(client, 2) is not None or self.server.log().count(f" {guest.mac}") > before

        with guest.wire() as wire:
            self.prompt(client)
            wait_for(lambda: is_over() or time.monotonic() > deadline, seconds=90)
            has_asked = any(frame[6:12].hex(":") in guest.macs and frame[12:14] == b"\x08\0"
                            and frame[34:38] == b"\0\x44\0\x43" for frame in heard(wire))
        if not has_asked and not is_over():
            print(f"  {client} is silent, and is restarted")
            self.clients[client].kill()
            guest.run("ip -4 address flush dev eth0")
            self.clients[client] = CLIENTS[client](guest)
        wait_for(is_over, f"the next exchange of {client}", 90)

    def reconnect(self, guest):
        self.ports += 1
        self.lab.connect(guest, f"vnet{self.ports}")

    # The events

    def flap(self, client):
        guest = self.guests[client]
        guest.cable.ip(f"link set {guest.cable_port} down", f"link set to-{guest.port} down")
        time.sleep(0.3)
        guest.cable.ip(f"link set to-{guest.port} up", f"link set {guest.cable_port} up")

    def pause(self, client):
        guest, process = self.guests[client], self.clients[client]
        process and process.pause()
        self.switch.ip(f"link del {guest.port}")
        time.sleep(3)
        self.reconnect(guest)
        process and process.resume()

    def move(self, client):
        self.reconnect(self.guests[client])

    def change_mac(self, client):
        guest = self.guests[client]
        self.ports += 1
        guest.mac = f"02:00:00:09:{self.ports >> 8:02x}:{self.ports & 255:02x}"
        guest.macs.append(guest.mac)
        # dhcpcd misses a change on a link that stays up, and then fights its own kernel for the address.
        guest.ip(*["link set eth0 down"] * (client == "dhcpcd"), f"link set eth0 address {guest.mac} up")
        # Linux does not announce it, and the two routers would each take their own random time to ask again.
        self.router.run("ip -6 neighbour flush dev eth0")

    def lose_lease(self, client):
        """As after a pause that outlasts it. No exchange can prove an address that has left the pool."""
        first, last = POOLS[self.generation % 2].split(",")
        for address in self.addresses(client) if self.savid else []:
            if client == "slaac" or first <= address <= last:
                self.savid.ctl(f"binding del {address} --port {self.guests[client].port}", check=False)

    def renumber(self, _):
        self.generation += 1
        self.start_server()
        self.prompt("udhcpc")

    def restart_server(self, _):
        self.start_server()

    def restart_savid(self, _):
        self.savid and self.savid.restart()

    def kill_savid(self, _):
        if self.savid:
            self.savid.process.kill()
            time.sleep(1)
            self.savid.start()

    def move_without_savid(self, client):
        self.savid and self.savid.process.kill()
        self.move(client)
        time.sleep(1)
        self.savid and self.savid.start()

    def slip(self, client):
        """The operator binds the guest's addresses to a neighbour, and undoes that."""
        other = next(guest.port for name, guest in self.guests.items() if name != client)
        for address in self.addresses(client) if self.savid else []:
            self.savid.ctl(f"binding add {address} --port {other}")
            self.savid.ctl(f"binding del {address} --port {other}")

    def copy_mac(self, client):
        """A neighbour uses the MAC while the guest neither sends nor hears."""
        guest = self.guests[client]
        guest.cable.ip(f"link set {guest.cable_port} nomaster")
        for _ in range(15):
            send(self.neighbour, not_ip(guest.mac))
            time.sleep(0.1)
        guest.cable.ip(f"link set {guest.cable_port} master br0")

    def reuse_name(self, client):
        """The guest's port has settings by its name, and is made anew."""
        guest = self.guests[client]
        self.savid and self.savid.ctl(f"port set {guest.port} --max-bindings 300")
        self.switch.ip(f"link del {guest.port}")
        self.lab.connect(guest, guest.port)


@pytest.mark.both_hooks
@pytest.mark.timeout(300 + 60 * EVENTS)
def test_what_is_reachable_with_no_filter_is_reachable_under_savi(lab):
    plain, guarded = World(lab, "plain", False), World(lab, "guarded", True)
    chance, checked, slowest = random.Random(SEED), collections.Counter(), collections.Counter()
    events = ["flap", "pause", "move", "change_mac", "lose_lease", "renumber", "restart_server", "restart_savid",
              "kill_savid", "move_without_savid", "slip", "copy_mac", "reuse_name"]
    for world in (plain, guarded):
        assert all(world.tries_to_reach(client, 300) is not None for client in CLIENTS)

    used = {client: guarded.addresses(client) for client in CLIENTS}

    def check(event, client):
        # dhclient takes leases from the MAC that it started with. Until the guest has used one from its present
        # MAC, nothing ties the two together on another port.
        is_unused = client == "dhclient" and len(guarded.guests[client].macs) > 1 and event in NEW_PORT \
            and guarded.addresses(client) != used[client]
        if is_unused:
            guarded.wait_exchange(client)
        if plain.tries_to_reach(client, 150) is None:
            return print(f"  {client} is unreachable with no filter too")
        # A lease that savid does not know takes two probes and the server's answer.
        tries = guarded.tries_to_reach(client, 50 if event == "lose_lease" else 20)
        assert tries is not None, f"{client} is cut off after {event}: {guarded.savid.ctl('drops').stdout[-1500:]}"
        used[client] = guarded.addresses(client)
        checked[event] += 1
        slowest[event] = max(slowest[event], tries)

    with concurrent.futures.ThreadPoolExecutor(len(CLIENTS)) as pool:
        for number in range(EVENTS):
            if number % len(events) == 0:
                chance.shuffle(events)
            event, subject = events[number % len(events)], chance.choice(list(CLIENTS))
            print(f"{number}: {event} {subject}")
            list(pool.map(lambda world: getattr(world, event)(subject), (plain, guarded)))
            list(pool.map(lambda client: check(event if client == subject else event + " elsewhere", client), CLIENTS))
            time.sleep(chance.uniform(0, 1.5))
    print("checks, and the longest wait in tenths of a second:",
          {event: (checked[event], slowest[event]) for event in sorted(checked)})
    assert sum(checked.values()) > 0.8 * EVENTS * len(CLIENTS)

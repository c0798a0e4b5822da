"""What is particular to an access point. test_kinds.py has the rest."""
import pytest

from kit import peers
from kit.frames import data
from kit.hosts import wait_for
from kit.kinds import WiFi
from kit.lab import ROUTER4, arrives
from kit.thefts import STOLEN

pytestmark = pytest.mark.ports


def test_doctor_finds_stations_that_bypass_the_bridge(lab):
    kind = WiFi(lab, settings="")
    savid = kind.savid()
    assert "no station is connected" in savid.ctl("doctor", check=False).stdout
    thief, victim = kind.guest(1), kind.guest(2)
    assert arrives(data(thief.mac, STOLEN), thief, victim) and not arrives(data(thief.mac, STOLEN), thief, kind.router)
    said = savid.ctl("doctor", check=False).stdout
    assert "the stations of ap0 share one port (2 now)" in said and "per_sta_vif=1" in said


def test_a_station_roams_with_its_addresses(lab):
    kind = WiFi(lab)
    savid = kind.savid()
    peers.dnsmasq(kind.router)
    station, thief = kind.guest(1), kind.guest(2)
    client = peers.udhcpc(station)
    address = savid.wait_bound(peers.lease4(station), station.port, "dhcp")["address"]
    client.kill()  # a client that roams need not ask its server again
    assert "each station has a port of its own" in savid.ctl("doctor", check=False).stdout

    kind.add_access_point(1)
    kind.access_points[0].stop()
    for guest in (thief, station):
        guest.port = wait_for(lambda: (port := kind.port_of(guest) or "").startswith("ap1.") and port, "the move", 30)
    wait_for(lambda: station.pings(ROUTER4), "the station")
    assert savid.owners(address) == [station.port] and not savid.faults()
    assert not arrives(data(thief.mac, address), thief, kind.router)
    savid.ctl("detach")
    assert arrives(data(thief.mac, address), thief, kind.router)

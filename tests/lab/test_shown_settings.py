"""A guest's permissions and restrictions, as savictl, the MIB and the metrics show them."""
import urllib.request

from kit.snmp import Snmp

SECTIONS = """
[metrics]
enabled = true
[[profile]]
name = "router"
forwarding = true
router_advertisements = "routes"
[[guest]]
name = "lb-*"
profile = "router"
"""
COLUMNS = ("Forwarding", "Adverts", "DhcpRelay", "FirstCome", "BlockIpv4", "BlockIpv6", "Quarantine")


def test_savictl_the_mib_and_the_metrics_show_a_guests_settings(lab):
    guest, _ = lab.guest(1), lab.guest(2)
    savid = lab.savid(SECTIONS)
    savid.ctl(f"guest set lb-1 --port vnet1 --mac {guest.mac}")
    savid.ctl("port set --guest lb-1 --dhcp-relay true --first-come false --block-ipv6 true")
    savid.ctl("port set vnet2 --block-ipv4 true --quarantine true")
    sources = {row["setting"]: row["source"] for row in savid.json("guest show lb-1")["policy"]}
    assert sources["forwarding"] == "[[guest]] lb-*, profile router" and sources["block_ipv6"] == "port set --guest"

    table = Snmp(savid).walk("saviLinuxPortTable")
    index = {name.strip('"'): key.split(".")[1] for key, name in table.items() if key.startswith("saviLinuxPortName.")}
    rows = {port: [table[f"saviLinuxPort{column}.{index[port]}"] for column in COLUMNS] for port in ("vnet1", "vnet2")}
    assert rows == {"vnet1": ["true", "routes", "true", "false", "false", "true", "false"],
                    "vnet2": ["false", "none", "false", "true", "true", "false", "true"]}
    assert table[f"saviLinuxPortProfile.{index['vnet1']}"] == "router"

    with lab.switch.entered():
        text = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            "http://127.0.0.1:9513/metrics", timeout=20).read().decode()
    shown = ("vnet1 profile router", "vnet1 forwarding true", "vnet1 router_advertisements routes",
             "vnet1 dhcp_relay true", "vnet1 first_come false", "vnet1 block_ipv6 true", "vnet2 block_ipv4 true",
             "vnet2 quarantine true")
    assert {line for line in text.splitlines() if line.startswith("savi_port_setting_info")} == {
        'savi_port_setting_info{{port="{}",setting="{}",value="{}"}} 1'.format(*each.split()) for each in shown}

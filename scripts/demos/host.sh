# shellcheck shell=bash
# One host: a guest steals the addresses of another. scripts/demo runs this in its lab.
export MIBDIRS=+mibs:mibs/fallback MIBS=SAVI-MIB SNMPCONFPATH=/run
mkdir -p /var/lib/snmp/cert_indexes

say "The lab: the bridge br0, a router with dnsmasq behind eth0, and the guests alice and mallory"
ip link add br0 up type bridge
add_host router eth0 02:00:00:00:00:01
add_host alice vnet0 02:00:00:00:00:0a
add_host mallory vnet1 02:00:00:00:00:66
on router ip link set nic up
on router ip address add 192.0.2.1/24 dev nic
on router ip address add 2001:db8::1/64 dev nic nodad
on router dnsmasq --no-daemon --conf-file=/dev/null --port=0 --no-ping --dhcp-leasefile=/run/leases \
    --dhcp-range=192.0.2.100,192.0.2.199,1h --dhcp-range=2001:db8::,ra-only >/run/dnsmasq.log 2>&1 &
snmpd -f -C -Le -I -smux --master=agentx --agentXSocket=/run/agentx --rocommunity=public udp:127.0.0.1:161 \
    >/run/snmpd.log 2>&1 &
eventually test -S /run/agentx

echo "\$ savid --bridge br0 --trust eth0 &"
savid --bridge br0 --trust eth0 --agentx /run/agentx 2>/run/savid.log &
eventually savictl status
show savictl port list

say "alice gets an IPv4 lease by DHCP, and makes her own IPv6 address"
on alice ip link set nic up
on alice busybox udhcpc -i nic -q -n -s tests/lab/kit/client-script >/run/udhcpc.log 2>&1
eventually address_of alice -6
alice4=$(address_of alice -4)
alice6=$(address_of alice -6)
show savictl binding list
expect_ping answered alice "$alice4" 192.0.2.1
expect_ping answered alice "$alice6" 2001:db8::1

say "mallory takes both of alice's addresses"
on mallory ip link set nic up
on mallory ip address add "$alice4/24" dev nic
on mallory ip address add "$alice6/64" dev nic nodad
expect_ping dropped mallory "$alice4" 192.0.2.1
expect_ping dropped mallory "$alice6" 2001:db8::1
expect_ping answered alice "$alice4" 192.0.2.1
expect_ping answered alice "$alice6" 2001:db8::1
show savictl drops --port vnet1
show savictl counters
show savictl history "$alice4"

say "The same by SNMP, and in the kernel"
for object in saviObjectsBindingState saviObjectsCountFilterPkts; do
    show snmpwalk -v2c -c public -Osb 127.0.0.1 $object
done
echo "\$ bpftool map dump pinned /sys/fs/bpf/savi/counters"
bpftool map dump pinned /sys/fs/bpf/savi/counters | tr -d ' \n' | sed 's/},{"key"/},\n{"key"/g'
echo

say "Without savi, the theft works"
show savictl detach
on mallory ip neighbour flush dev nic  # so that its ARP tells the router where the address is now
expect_ping answered mallory "$alice4" 192.0.2.1

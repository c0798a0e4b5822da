# shellcheck shell=bash
# Two hosts: a guest moves from one to the other. scripts/demo runs this in its lab.

ctl() { savictl --socket "/run/$1/sock" "${@:2}"; }
ask() { echo "$1\$ savictl ${*:2}"; ctl "$@"; }
is_only_on() { [[ $(ctl node1 --json cluster bindings "$2" | grep -o '"node[0-9]"') == "\"$1\"" ]]; }

# add_node NUMBER
add_node() {
    local node=node$1
    add_host "$node" "trunk$1" "02:00:00:00:01:0$1"
    ip link add "to-$node" master manage up type veth peer name manage netns "/run/$node.net"
    on "$node" ip -batch - <<END
link add br0 up type bridge
link set nic master br0 up
link set manage up
address add 198.51.100.1$1/24 dev manage
END
    cat >"/run/$node.toml" <<END
[daemon]
socket    = "/run/$node/sock"
state_dir = "/var/lib/$node"
pin_dir   = "/sys/fs/bpf/$node"

[snmp]
enabled = false

[[bridge]]
name    = "br0"
trusted = ["nic"]

[cluster]
endpoints = ["http://198.51.100.1:2379"]
host      = "$node"
allow_plain_http = true
END
    on "$node" savid --config "/run/$node.toml" 2>"/run/$node.log" &
    eventually ctl "$node" cluster status
}

# move_port PORT NODE [FROM]
move_port() {
    ${3:+on "$3"} ip link set "$1" netns "/run/$2.net"
    on "$2" ip link set "$1" master br0 up
    eventually ctl "$2" port show "$1"
}

say "The lab: the hosts node1 and node2 on one switch, a router with dnsmasq, and etcd"
ip link add br0 up type bridge
ip link add manage up type bridge
ip address add 198.51.100.1/24 dev manage
etcd --data-dir /run/etcd --listen-client-urls http://198.51.100.1:2379 \
    --advertise-client-urls http://198.51.100.1:2379 >/run/etcd.log 2>&1 &
add_host router eth0 02:00:00:00:00:01
on router ip link set nic up
on router ip address add 192.0.2.1/24 dev nic
on router dnsmasq --no-daemon --conf-file=/dev/null --port=0 --no-ping --dhcp-leasefile=/run/leases \
    --dhcp-range=192.0.2.100,192.0.2.199,1h >/run/dnsmasq.log 2>&1 &
add_node 1
add_node 2
ask node1 cluster status

say "alice starts on node1 and gets a lease. node2 knows where it is"
add_host alice vnet0 02:00:00:00:00:0a
move_port vnet0 node1
on alice sysctl -qw net.ipv6.conf.nic.disable_ipv6=1
on alice ip link set nic up
on alice busybox udhcpc -i nic -q -n -s tests/lab/kit/client-script >/run/udhcpc.log 2>&1
alice=$(address_of alice -4)
expect_ping answered alice "$alice" 192.0.2.1
ask node2 cluster bindings "$alice"

say "alice moves to node2. She does not ask DHCP again, and nobody tells savi"
move_port vnet0 node2 node1
expect_ping answered alice "$alice" 192.0.2.1
eventually is_only_on node2 "$alice"
ask node1 cluster bindings "$alice"

say "mallory starts on node1, with alice's MAC and address"
add_host mallory vnet1 02:00:00:00:00:0a
move_port vnet1 node1
on mallory ip link set nic up
on mallory ip address add "$alice/24" dev nic
expect_ping dropped mallory "$alice" 192.0.2.1
expect_ping answered alice "$alice" 192.0.2.1
ask node1 drops --port vnet1
ask node2 cluster status

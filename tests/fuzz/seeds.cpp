// Writes a starting corpus for each fuzz target into the directory given.
#include <filesystem>
#include <fstream>
#include <map>

#include "core/methods/send/message.hpp"
#include "support/sctp.hpp"

namespace {

using namespace savi;
using namespace savi::test;

Bytes text(std::string_view characters) {
    return {characters.begin(), characters.end()};
}

Bytes bare(const Bytes& packet) {
    return {packet.begin() + 2, packet.end()};
}

Bytes record(uint8_t flags, uint8_t offset, const Bytes& packet) {
    return Bytes{flags, offset} + be16(packet.size() - 2) + bare(packet);
}

Bytes on_channel(const Bytes& bytes) {
    return Bytes{1} + sctp_header(6704, 40000, 1) + Bytes{static_cast<uint8_t>(bytes.size())} + bytes;
}

std::multimap<std::string, Bytes> seeds() {
    const auto request = Bootp{.options = type4(3) + option4(50, raw("192.0.2.5"))}.bytes();
    const auto ack = Bootp{.operation = 2,
                           .yours = "192.0.2.5",
                           .options = type4(5) + option4(51, be32(1)) + option4(52, {3})}
                         .bytes();
    const auto leases = ia_na(ia_address("2001:db8:1::5", 1, 2) + option6(13, be16(0))) +
                        ia_pd(ia_prefix("2001:db8:2::/48", 9));
    const auto dad = neighbour("::", 135, "fe80::5", Bytes{14, 1} + zeros(6));
    const auto advertisement = router_advertisement("fe80::1", prefix_option("2001:db8::/64", 0xe0, 9));
    return {
        {"claims",
         text(
             R"({"version":1,"host":"a","id":"2::5,n,0,p,slaac,02:00:00:00:00:01","macs":["2:0:0:0:0:1"],"source":"snooping","rank":3,"created":5}
{"version":1,"host":"b","id":"2::%2F64,n,0,p,dhcp,02:00:00:00:00:02,absent","macs":["2:0:0:0:0:2"],"source":"guest","held_until":9,"late":true})")},
        {"claims",
         text(
             R"({"version":1,"host":"a","id":"02:00:00:00:00:01,n,5,p","guest_id":"g","declared":true,"entitled":true,"addresses":["2::5"]}
{"version":1,"host":"b","id":"02:00:00:00:00:01,n,5,q","manager":"libvirt","idle":true,"tag":"5"})")},
        {"dhcp", request},
        {"dhcp", ack},
        {"dhcp", dhcp6(7, leases)},
        {"dhcp", option6(90, raw("2001:db8::1")) +
                     option6(89, Bytes{1, 8, 24, 192, 0, 2, 0, 8, 0x20} + option6(93, {6, 4, 0x10, 0}))},
        {"forces", on_channel(chunk(2, 0, zeros(16))) + on_channel(data_chunk(1, setup_response(0))) +
                       on_channel(data_chunk(2, cut(forces_message(3, ce_id, fe_id), 12), 2)) +
                       on_channel(data_chunk(3, zeros(12), 1)) + on_channel(chunk(6, 0, {}))},
        {"config", text("[[map_e]]\ninterface = 'w'\nrole = 'ce'\nend_user_prefix = '2::/56'\nbr_address = "
                        "'::2'\n[[map_e.rule]]\n"
                        "ipv6_prefix = '2::/40'\nipv4_prefix = '1.2.3.0/24'\nea_length = "
                        "16\n[[udplite.minimum]]\nport = 9\ncoverage = 8\n[forces]\nsilence = 0")},
        {"config", text("UdpLite: NoPorts\nUdpLite: 1\nUdpLite6NoPorts 2\n1: 0100007F:0009 00000000:0000 7 0 "
                        "0 0 0 0 42 2 0 3")},
        {"dhcp", Bytes{15, 0, 0, 7} + option6(2, zeros(8)) +
                     option6(45, ia_prefix("2001:db8:2::/48", 9) + option6(46, be32(5)))},
        {"nd", send::secured_probe(mac(1), {send::Key::generate(1024).value(), ip("fe80::")}, ip("fe80::5"),
                                   zeros(6), {})
                   .payload},
        {"leases", text("0 2:0:0:0:0:1 1.2.3.4 * *\nduid 0\n5000 7 2::5 * 00:03:00:01:02:00:00:00:00:01")},
        {"leases", text("address,duid,valid_lifetime,expire,lease_type,prefix_len,hwaddr,state\n2::,,9,5000,"
                        "2,56,2:0:0:0:0:1,0")},
        {"leases", text("sep=;\nip;mac;port;vlan;lifetime\n\"1.2.3.0/24\";2:0:0:0:0:1;;1.2;5")},
        {"leases",
         text(
             R"(lease 1.2.3.4 { ends 4 2026/01/01 00:00:00; hardware ethernet 2:0:0:0:0:1; } ia-na "\001" { iaaddr 2::5 { ends epoch 5; } })")},
        {"leases",
         text(R"([{"ip-address":"2::5","client-id":"00","mac-address":"2:0:0:0:0:1","expiry-time":0}])")},
        {"leases",
         text(
             R"({"savi_export":1,"exported":"2026-01-01T00:00:00Z","bindings":[{"address":"2::5","port":"a","macs":[],"method":"manual","lifetime":5}]})")},
        {"control",
         text(
             R"({"command":"binding import","earlier":"1","bindings":[{"address":"2::5","port":"vnet1","macs":["2:0:0:0:0:1"],"method":"dhcp","lifetime":5,"from_server":true},{"address":"1.2.3.4","port":"v","vlan":"1","moves":true}]}
{"command":"events"}
{"command":"guest set","id":"a","name":"b","port":"vnet1","mac":"2:0:0:0:0:1","address":"2::5,1.2.3.0/24"}
{"command":"port set","guest":"b","max_macs":"1"}
{"command":"guest show","id":"a"}
{"command":"binding del","guest":"a","all":"true"}
{"command":"guest del","id":"a"}
{"command":"drops","after":"1"}
{"command":"history","address":"2::/8","first":"1","last":"2"})")},
        {"control",
         text(
             R"({"command":"manager state","manager":"docker","bridges":["b"],"guests":[{"id":"a","nics":[{"mac":"2:0:0:0:0:1","place":"named","port":"vnet1","ifindex":1,"bridge":"br0","addresses":["2::5"]}]}]}
{"command":"manager list","manager":"docker"}
{"command":"manager state","manager":"docker","gone_guests":["a"],"gone_bridges":["b"]})")},
        {"managers",
         text("<domain><uuid>a</uuid><metadata><l xmlns='urn:savi:learned:1'><binding nic='2:0:0:0:0:1' "
              "mac='2:0:0:0:0:1' address='1.2.3.4' method='dhcp' "
              "expires='5'/></l><savi><address>2::/56</address>"
              "</savi></metadata><devices><interface type='bridge'><mac address='2:0:0:0:0:1'/></interface>"
              "</devices></domain>")},
        {"managers",
         text("name: a\nnet0: virtio=2:0:0:0:0:1,bridge=b,tag=5,firewall=1\nipconfig0: ip=1.2.3.4/24")},
        {"managers", text("[ALIASES]\na 1.2.3.0/24\n[IPSET ipfilter-net0]\ndc/a\n!2::5")},
        {"managers",
         text(
             R"({"ifName":"e","cniArgs":[["K8S_POD_NAME","p"]],"result":{"interfaces":[{"name":"e","sandbox":"s","mac":"2:0:0:0:0:1"}],"ips":[{"interface":0,"address":"2::5/64"}]}})")},
        {"nd", bare(dad)},
        {"nd", bare(advertisement)},
        {"nd", bare(icmpv6("fe80::1", 130, zeros(24)))},
        {"copy", record(0x00, 20, datagram("0.0.0.0", 67, request)) +
                     record(0xb1, 20, datagram("192.0.2.1", 68, ack))},
        {"copy", record(0x08, 40, datagram("fe80::5", 547, dhcp6(4, leases))) +
                     record(0xb9, 40, datagram("fe80::1", 546, dhcp6(7, leases)))},
        {"copy",
         record(0x3a, 40, advertisement) + record(0x8a, 40, dad) + record(0x9b, 40, datagram("fe80::5"))},
        {"config", text("[daemon]\nhook = 'tc'\ncapacity = 9\n[[bridge]]\nname = 'b'\ntrusted = "
                        "['e*']\n[[port]]\nname = 'v'\n"
                        "ipv6.trust = true\n[[binding]]\nport = 'v'\naddress = '::2'\nvlan = '1.2'\nmac = "
                        "['2:0:0:0:0:1']\n"
                        "[[preference]]\nprefix = '1.2.3.0/24'\nmethod = 'dhcp'\n[timing]\nt_wait_ms = "
                        "99\n[method.dhcp]\nrank = 3")},
        {"control",
         text(
             R"({"command":"binding add","port":"vnet1","address":"::2","mac":"2:0:0:0:0:1","vlan":"3","lifetime":"5"}
{"command":"binding list","after":"192.0.2.1 dhcp 0 1","all":"true"}
{"command":"binding del","port":"vnet1","address":"192.0.2.5"})")},
        {"control", text(R"({"command":"port set","port":"vnet1","family":"ipv6","trust":"on","reset":"no"}
{"command":"method set","method":"dhcp","rank":"3","enabled":"off"}
{"command":"port list","after":"1"}
{"command":"status"})")},
        {"snmp", Bytes{3, 9, 9, 1, 1, 1, 4, 192, 0, 2, 5, 0} + be32(5) +
                     Bytes{3, 9, 8, 1, 1, 1, 4, 192, 0, 2, 5, 2, 8, 7, 234, 1, 2, 3, 4, 5, 6}},
        {"snmp", Bytes{2, 3, 5, 1, 1, 0} + be32(2) + Bytes{1, 3, 5, 2, 3, 0} + be32(9)},
    };
}

}  // namespace

int main(int argc, char** argv) try {
    if (argc != 2) return 2;
    int number = 0;
    for (const auto& [target, seed] : seeds()) {
        const auto directory = std::filesystem::path(argv[1]) / target;
        std::filesystem::create_directories(directory);
        std::ofstream(directory / std::to_string(++number)) << std::string(seed.begin(), seed.end());
    }
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}

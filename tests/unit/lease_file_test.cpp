#include <fmt/format.h>
#include <gmock/gmock.h>

#include "sources/lease_files/placement.hpp"
#include "support/world.hpp"

namespace savi::test::lease_file_test {
namespace {

using testing::HasSubstr;

const WallSecond now(std::chrono::seconds(1000));

std::string describe(const leases::Entry& entry) {
    auto text = to_string(entry.prefix);
    for (const auto& mac : entry.macs)
        text += fmt::format(" mac{}{}", mac.octets[5], entry.mac_is_guess ? "?" : "");
    if (!entry.port.empty()) text += " " + entry.port;
    for (const auto& name : entry.names) text += entry.port.empty() ? " " + name + "?" : "";
    if (!entry.doubt.empty()) text += " (in doubt)";
    if (entry.vlan && entry.vlan->is_tagged()) text += " vlan" + to_string(*entry.vlan);
    if (entry.expires) text += fmt::format(" {}s", (*entry.expires - now).count());
    return entry.ended.empty() ? text : text + " (" + entry.ended + ")";
}

std::string read(const std::string& content) {
    const auto file = leases::parse_lease_file(content, "f", now);
    if (!file) return file.error();
    std::string result(to_string(file->format));
    for (const auto& entry : file->entries) result += "; " + describe(entry);
    for (const auto& [line, reason] : file->passed_over) result += fmt::format("; not line {}", line);
    return result;
}

TEST(LeaseFile, AClientsNameCannotSpoilAServersFile) {
    const std::string name = "m\xfcller\r\x1a\xff";
    EXPECT_EQ(read("1600 2:0:0:0:0:1 192.0.2.5 " + name + " *\n"), "dnsmasq; 192.0.2.5 mac1 600s");
    EXPECT_EQ(read("# br0 020000000001 ipv4 " + name + " 1600 c0000205 32 192.0.2.5/32\n"),
              "odhcpd; 192.0.2.5 mac1 600s");
    EXPECT_EQ(read("lease 192.0.2.5 {\n ends epoch 1600;\r\n client-hostname \"" + name + "\";\n}\n"),
              "isc; 192.0.2.5 600s");
    EXPECT_EQ(read("address,hwaddr,valid_lifetime,expire,hostname,state\n192.0.2.5,2:0:0:0:0:1,600,1600," +
                   name + ",0\n"),
              "kea; 192.0.2.5 mac1 600s");
}

TEST(LeaseFile, ATableMustBeUtf8) {
    EXPECT_EQ(read("address,port\n192.0.2.5,voil\u00e0\n"), "csv; 192.0.2.5 voil\u00e0");
    EXPECT_EQ(read("address,port\n192.0.2.5,voil\xe0\n"),
              "f: line 2 is not valid UTF-8: save the file as UTF-8");
}

TEST(LeaseFile, OfOdhcpd) {
    EXPECT_EQ(
        read("2001:db8::5\tweb\n# br0 00030001020000000001 1 web 1600 10 128 2001:db8::5/128 fd00::5/128 \n"
             "# br0 00030001020000000002 a - -1 1 56 2001:db8:100::/56\n# br0 020000000003 ipv4 db 0 "
             "c0000205 32 192.0.2.5/32\n"
             "# br0 000411 1 - 1600 11 128 \n"),
        "odhcpd; 2001:db8::5 mac1? 600s; fd00::5 mac1? 600s; 2001:db8:100::/56 mac2?; 192.0.2.5 mac3 -1000s "
        "(the lease is expired); not line 5");
}

TEST(LeaseFile, OfEthersAndOfDnsmasqsHosts) {
    EXPECT_EQ(
        read("# hosts\n2:0:0:0:0:1   192.0.2.5 # web\n2:0:0:0:0:2\t192.0.2.6\n2:0:0:0:0:3 db.example.org\n"),
        "csv; 192.0.2.5 mac1; 192.0.2.6 mac2; not line 4");
    const std::string hosts =
        "2:0:0:0:0:1,2:0:0:0:0:2,set:a,192.0.2.5,[2001:db8::5],web,12h\n@db,192.0.2.6,3600\n@2:0:0:0:0:3,"
        "ignore\n"
        "@2:0:0:*:*:*,192.0.2.7\n@2:0:0:0:0:4,[::56]\n";
    EXPECT_EQ(read("# MAC  IP\n2:0:0:0:0:1  192.0.2.5  # web\n2:0:0:0:0:3  db\n"),
              "csv; 192.0.2.5 mac1; not line 3");
    for (const std::string option : {"", "dhcp-host=", "dhcp-host = "}) {
        auto text = fmt::format("{}\n{}{}", option.empty() ? "" : "domain-needed", option, hosts);
        while (text.contains('@')) text.replace(text.find('@'), 1, option);
        EXPECT_EQ(read(text),
                  "csv; 192.0.2.5 mac1 mac2 web?; 2001:db8::5 mac1 mac2 web?; 192.0.2.6 db?; not line 4; not "
                  "line 5; not line 6");
    }
}

TEST(LeaseFile, OfAnIpamGivesNoSubnetAndNoTag) {
    EXPECT_EQ(read("IP "
                   "Address,VRF,Status,Interface,VLAN\n192.0.2.5/24,Global,Active,eth0,7\n192.0.2.6/"
                   "31,,Active,,\n2001:db8::/64,,Reserved,,\n"),
              "csv; 192.0.2.5 eth0?; 192.0.2.6; 2001:db8:: (in doubt) (it is reserved)");
    EXPECT_EQ(read("ip address,ip state\n192.0.2.5,Used\n192.0.2.6,Reserved"),
              "csv; 192.0.2.5; 192.0.2.6 (it is reserved)");
    EXPECT_EQ(read("ip,dns name\n2001:db8:100::/56,router"), "csv; 2001:db8:100:: (in doubt)");
    EXPECT_EQ(read("Servers,,\n192.0.2.0/24,,\n,,\nip address,ip "
                   "state,hostname,mac,device,port\n192.0.2.5,Used,web,2:0:0:0:0:1,sw1,Gi0/1\n"),
              "csv; 192.0.2.5 mac1 Gi0/1?");
    EXPECT_EQ(read("ip,port\n192.0.2.5/24,a\n192.0.2.6/31,a\n2001:db8::/56,a"),
              "csv; 192.0.2.5 a; 192.0.2.6/31 a (in doubt); 2001:db8::/56 a");
}

TEST(LeaseFile, OfASwitch) {
    EXPECT_EQ(
        read("sw1#show ip dhcp snooping binding\nMacAddress         IpAddress  Lease(sec)  Type           "
             "VLAN  Interface\n"
             "-----------------  ---------  ----------  -------------  ----  ---------\n"
             "02:00:00:00:00:01  192.0.2.5  600         dhcp-snooping  1     GigabitEthernet0/1\n --More--\n"
             "0200.0000.0002 192.0.2.6 infinite static 10 Eth1/2\nTotal number of bindings: 2\n"),
        "snooping; 192.0.2.5 mac1 600s; 192.0.2.6 mac2");
    EXPECT_EQ(
        read("MAC address        IP address  Lease (seconds)  Type     VLAN     Interface\n02:00:00:00:00:01 "
             " 192.0.2.5   600              dynamic  default  ge-0/0/1.0\n"),
        "snooping; 192.0.2.5 mac1 600s");
}

leases::Entry first_entry(const std::string& headings, const std::string& cells) {
    const auto file =
        leases::parse_lease_file("ip;mac;" + headings + "\n192.0.2.5;2:0:0:0:0:1;" + cells, "f", now);
    EXPECT_TRUE(file) << file.error();
    return file ? file->entries.at(0) : leases::Entry{};
}

TEST(LeaseFile, ATableSaysWhenARowEndsInManyWays) {
    const auto end = parse_period("2036-11-13 20:15:00", now).value().first;
    for (const std::string heading : {"Lease", "Expiry Time", "LeaseExpiryTime", "valid_until", "ends"})
        for (const std::string& date :
             std::vector<std::string>{"2036.11.13-20:15", "2036-11-13 20:15:00", "11/13/2036 8:15:00 PM",
                                      "13/11/36 20:15", "13.11.2036 20:15", "Thu Nov 13 20:15:00 2036",
                                      "13-Nov-2036 8:15 pm", "November 13, 2036 at 8:15\u202fPM",
                                      utc_text(end), std::to_string(end.time_since_epoch().count())})
            EXPECT_EQ(first_entry(heading, date).expires, end) << heading << ": " << date;
    EXPECT_EQ(first_entry("expires", "3/1/2036\n192.0.2.6;2:0:0:0:0:2;11/13/2036").expires,
              parse_period("2036-03-01", now).value().last);
    EXPECT_EQ(first_entry("time left", "1d 02:00:05").expires, now + 26h + 5s);
    EXPECT_EQ(first_entry("lease (hours)", "12").expires, now + 12h);
    EXPECT_EQ(first_entry("obtained;lease time", "2036-11-13 19:15;3600").expires, end);
    for (const std::string never : {"", "-", "never", "Infinite", "N/A"})
        EXPECT_EQ(first_entry("expires", never).expires, std::nullopt);
    EXPECT_EQ(first_entry("created;note", "2020-03-01;version 1.2.30").expires, std::nullopt);
    EXPECT_EQ(first_entry("Lease", "2036-11-13").method, Method::dhcp);
    EXPECT_EQ(first_entry("valid until", "2036-11-13").method, Method::manual);
}

TEST(LeaseFile, AnAlignedTableMayBePastedWithSpacesThatDoNotBreak) {
    const auto file = leases::parse_lease_file(
        "IP\u00a0Address\u00a0\u00a0MAC\u00a0Address\n192.0.2.5\u00a0\u00a0\u00a002:00:00:00:00:01\n", "f",
        now);
    ASSERT_TRUE(file) << file.error();
    EXPECT_EQ(file->entries.at(0).prefix, Prefix::parse("192.0.2.5"));
}

TEST(LeaseFile, ARowThatSaysThatItHasEndedIsNoBinding) {
    for (const auto& [heading, ended, live] : std::vector<std::array<std::string, 3>>{
             {"AddressState", "InactiveReservation", "ActiveReservation"},
             {"status", "Free", "in use"},
             {"enabled", "FALSE", "x"},
             {"is_disabled", "1", "0"},
             {"note", "Lease expired.", "web-disabled-test"},
             {"Zustand", "released", "ok"},
             {"Lease Expiration", "Reservation (inactive)", "Reservation (active)"}}) {
        EXPECT_NE(first_entry(heading, ended).ended, "") << heading;
        EXPECT_EQ(first_entry(heading, live).ended, "") << heading;
    }
    EXPECT_EQ(read("192.0.2.5,2:0:0:0:0:1,expired\n192.0.2.6,2:0:0:0:0:2"),
              "csv; 192.0.2.6 mac2; not line 1");
}

TEST(LeaseFile, OfWindowsAndOfASwitchThatPrintsDates) {
    EXPECT_EQ(read("IPAddress,ClientId,AddressState,LeaseExpiryTime\n192.0.2.5,02-00-00-00-00-01,Expired,3/"
                   "21/2020 4:15:09 PM\n"
                   "192.0.2.6,01-02-00-00-00-00-02,ActiveReservation,"),
              "csv; 192.0.2.5 mac1 (it is expired); 192.0.2.6 mac2");
    const auto file = leases::parse_lease_file(
        "Bindings:\nIP Address  MAC Address     VLAN(O/I) Interface  Lease\n"
        "192.0.2.5   0200-0000-0001  10  /--   GE0/0/1    2020.03.01-09:15\n",
        "f", now);
    EXPECT_EQ(file.value().entries.at(0).expires, parse_period("2020-03-01 09:15", now).value().first);
}

TEST(LeaseFile, OfOpenBsdAndOfADnsmasqWithNoClock) {
    EXPECT_EQ(read("lease 192.0.2.5 {\n\tends 4 1970/01/01 00:26:40 UTC;\n\thardware ethernet "
                   "02:00:00:00:00:01;\n}"),
              "isc; 192.0.2.5 mac1 600s");
    EXPECT_THAT(read("60 2:0:0:0:0:1 192.0.2.5 * *\n0 2:0:0:0:0:2 192.0.2.6 * *"),
                testing::EndsWith("renewal in monitor mode); 192.0.2.6 mac2"));
}

TEST(LeaseFile, OfDnsmasq) {
    EXPECT_EQ(read("1600 02:00:00:00:00:01 192.0.2.5 a,b *\n0 20-80:00:02:08:fe:80:00:00 192.0.2.6 * "
                   "01:02\nduid 00:01\n"
                   "1700 T7 2001:db8::5 * 00:03:00:01:02:00:00:00:00:02\n1700 7 2001:db8::6 * "
                   "00:04:11:22\nvendorclass 192.0.2.5 6d:73\n"),
              "dnsmasq; 192.0.2.5 mac1 600s; 192.0.2.6; 2001:db8::5 mac2? 700s; 2001:db8::6 700s");
}

TEST(LeaseFile, OfKea) {
    EXPECT_EQ(read("address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,"
                   "state,user_context\n"
                   "192.0.2.5,02:00:00:00:00:01,,600,1600,1,0,0,\"evil,0,\n192.0.2.6,02:00:00:00:00:02,,"
                   "4294967295,4294968295,1,0,0,twin\",0,{ \"a\": 1&#x2c }\n"
                   "192.0.2.7,,,600,1600,1,0,0,,1,\n192.0.2.5,02:00:00:00:00:01,,0,1000,1,0,0,,0,\n"),
              "kea; 192.0.2.5 mac1 600s; 192.0.2.6 mac2; 192.0.2.7 600s (the lease is declined); 192.0.2.5 "
              "mac1 0s (the lease is deleted)");
    EXPECT_EQ(read("address,duid,valid_lifetime,expire,lease_type,prefix_len,hwaddr,state\n2001:db8:100::,00:"
                   "03:00:01:02:00:00:00:00:01,9,1600,2,56,,0\n"
                   "2001:db8::5,00:03:00:01:02:00:00:00:00:01,9,1600,0,0,02:00:00:00:00:02,0\n"),
              "kea; 2001:db8:100::/56 mac1? 600s; 2001:db8::5 mac2 600s");
}

TEST(LeaseFile, OfIsc) {
    EXPECT_EQ(read(R"(# a comment
        authoring-byte-order little-endian;
        failover peer "a" state { my state normal at 4 1970/01/01 00:00:00; }
        lease 192.0.2.5 { ends 4 1970/01/01 00:26:40; binding state active; next binding state free;
          hardware ethernet 02:00:00:00:00:01; client-hostname "}\" lease 192.0.2.66 { # "; on expiry { log("x"); } }
        lease 192.0.2.6 { ends never; hardware ethernet 2:0:0:0:0:2; }
        lease 192.0.2.7 { ends epoch 1600; # Thu Jan 01
          binding state free; }
        ia-pd "\001\000\000\000\000\003\000\001\002\000\000\000\000\"" { iaprefix 2001:db8:100::/56 { binding state active; ends never; } }
        ia-na 1:0:0:0:0:3:0:1:2:0:0:0:0:3 { iaaddr 2001:db8::5 { binding state active; ends never; } })"),
              "isc; 192.0.2.5 mac1 600s; 192.0.2.6 mac2; 192.0.2.7 600s (the lease is free); "
              "2001:db8:100::/56 mac34?; 2001:db8::5 mac3?");
}

TEST(LeaseFile, OfLibvirtAndOfSavi) {
    EXPECT_EQ(read(R"([{"ip-address": "192.0.2.5", "mac-address": "02:00:00:00:00:01", "expiry-time": 1600},
                       {"ip-address": "2001:db8::5", "client-id": "00:03:00:01:02:00:00:00:00:02", "expiry-time": 0}])"),
              "libvirt; 192.0.2.5 mac1 600s; 2001:db8::5 mac2?");
    EXPECT_EQ(read(R"({"savi_export": 1, "exported": "1970-01-01T00:15:00Z", "bindings": [
        {"address": "192.0.2.5", "port": "a", "macs": ["02:00:00:00:00:01"], "method": "dhcp", "lifetime": 700, "vlan": "5", "tag": null},
        {"address": "fe80::5", "port": "a", "mac": "02:00:00:00:00:01", "method": "slaac", "lifetime": 1, "vlan": "7"},
        {"address": "::/0", "port": "a", "mac": null, "method": "manual", "lifetime": null}]})"),
              "savi; 192.0.2.5 mac1 a 600s; fe80::5 mac1 a vlan7; ::/0 a");
    for (const char* nothing : {"", "[]", " \n\n"}) EXPECT_EQ(read(nothing), "empty");
    EXPECT_EQ(read("# only this\n\n"), "comments");
}

TEST(LeaseFile, ATableMeansTheSameHoweverItIsSaved) {
    const auto check = [](const char* content) {
        EXPECT_EQ(read(content), "csv; 192.0.2.5 mac1 vnet1") << content;
    };
    check("address,mac,port\n192.0.2.5,02:00:00:00:00:01,vnet1\n");
    check(
        "\xef\xbb\xbfsep=;\r\nGuests;;\r\n;;\r\nInterface;IP Address;MAC-Address;Notes\r\n"
        "vnet1;192.0.2.5\xc2\xa0;02-00-00-00-00-01;\"a;\r\n\"\"b\"\"\"\r\n;;;\r\n");
    check("\"address\", \"mac\", \"port\"\r\"192.0.2.5\", \"0200.0000.0001\", \"vnet1\"");
    check("#,ip,hwaddr,port,\n1,192.0.2.5,'020000000001,vnet1,\n");
    check("ADDRESS    MAC                PORT\n192.0.2.5  02:00:00:00:00:01  vnet1\n");
    for (const char* headless :
         {"# no header\nvnet1\t192.0.2.5\t=\"020000000001\"\n", "192.0.2.5   02:00:00:00:00:01   vnet1\n"})
        EXPECT_EQ(read(headless), "csv; 192.0.2.5 mac1 vnet1?");
    EXPECT_EQ(read("address,mac,vlan,lifetime\n2001:db8::/48,2:0:0:0:0:1 "
                   "2:0:0:0:0:2,10.0,\"3,600\"\n192.0.2.5,any,,never"),
              "csv; 2001:db8::/48 mac1 mac2 vlan10 3600s; 192.0.2.5");
}

TEST(LeaseFile, NoRowOrLengthOfATableIsLostInSilence) {
    EXPECT_EQ(read("# name,ip,port,prefix length\nweb,192.0.2.5,a,24\n#N/A,192.0.2.6,a\n# a "
                   "remark\nr,2001:db8::,a,56"),
              "csv; 192.0.2.5 a; 192.0.2.6 (the row starts with '#', so it is a comment); 2001:db8::/56 a");
    for (const std::string length : {"/56", "56.0"})
        EXPECT_EQ(read("ip,port,prefix_len\n2001:db8::,a," + length), "csv; 2001:db8::/56 a");
    EXPECT_EQ(read("ip,port,prefix_len,lifetime,expires\n192.0.2.5,a,255.255.255.0,60,never"),
              "csv; 192.0.2.5 a 60s");
    EXPECT_EQ(read("ADDRESS    NAME   MAC          PORT\n192.0.2.5  server 2:0:0:0:0:1  a"),
              "csv; 192.0.2.5 mac1 a");
    EXPECT_EQ(read("ADDRESS    MAC          PORT  NAME\n"
                   "192.0.2.5  2:0:0:0:0:1        web\n"
                   "192.0.2.6               a     the db\n"
                   "2 rows, at 12:30:00\n"),
              "csv; 192.0.2.5 mac1; 192.0.2.6 a");
}

TEST(LeaseFile, ASpreadsheetMayRespellANumberButNotRoundIt) {
    for (const std::string number : {"3600.0", "3.600", "3\u00a0600", "3,600E+03"})
        EXPECT_EQ(read("ip;port;lifetime\n::2;a;" + number), "csv; ::2 a 3600s");
    EXPECT_THAT(read("ip;port;lifetime\n::2;a;3,6E+03"), HasSubstr("has rounded"));
}

TEST(LeaseFile, AFaultNamesItsLineAndCause) {
    const std::vector<std::pair<std::string, std::string>> cases{
        {"Dear operator,\nhello", "f:1: this is not a lease file"},
        {"PK\3\4", "save the sheet as CSV"},
        {std::string("ab\0cd", 5), "not a text file"},
        {"1600 02:00:00:00:00:01 192.0.2.5 * *\n\n1600 02:00:00:00:00:01 192.0.2",
         "f:3: '1600 02:00:00:00:00:01 192.0.2' is not a lease"},
        {"address,mac\n\"192.0.2.5\n\",2:0:0:0:0:1\n192.0.2.256,\x1b\n192.0.2.7,20000000001",
         "f:4: '192.0.2.256' is not an IPv4 or IPv6 address\nf:5: '20000000001' is not a MAC"},
        {"ip,mac\n::2,2:0:0:0:0:1,2:0:0:0:0:2", "f:2: this row has more cells"},
        {"ADDRESS  PORT\n192.0.2.5  a\n192.0.2.300  b", "f:3: '192.0.2.300' is not"},
        {"ip,port,prefix_len\n2001:db8::,a,long", "f:2: '2001:db8::/long': the prefix length"},
        {"ip,mac,expires\n192.0.2.5,2:0:0:0:0:1,3/1/2099 9:15",
         "f:2: in the column 'expires', '3/1/2099 9:15' could have the day or the month first"},
        {"ip,mac,expires\n192.0.2.5,2:0:0:0:0:1,13/1/2099\n192.0.2.6,2:0:0:0:0:1,1/13/2099",
         "f:3: the column 'expires' has dates with the day first and"},
        {"ip,mac,expires\n192.0.2.5,2:0:0:0:0:1,43891",
         "f:2: '43891' in the column 'expires' does not say clearly"},
        {"ip,mac,expires\n192.0.2.5,2:0:0:0:0:1,soon",
         "f:2: 'soon' in the column 'expires' does not say clearly"},
        {"ip,mac,Ablauf\n192.0.2.5,2:0:0:0:0:1,01.03.2020", "f:2: the column 'Ablauf' has the date"},
        {"ip,mac,Aktiv\n192.0.2.5,2:0:0:0:0:1,nein", "f:2: 'nein' in the column 'Aktiv' may mean"},
        {"ip,mac,state\n192.0.2.5,2:0:0:0:0:1,2", "f:2: '2' in the column 'state' may mean"},
        {"192.0.2.5,2:0:0:0:0:1,2020-03-01", "f:1: '2020-03-01' may be when the row ends"},
        {"address,hwaddr,valid_lifetime,expire\naddress,hwaddr,valid_lifetime,expire",
         "f:2: several of Kea's files"},
        {"::2,2:0:0:0:0:1,10", "f:1: '10' could be a VLAN"},
        {"# br0 192.0.2.5 web", "f:1: this line has an address, but the file has only comments"},
        {"Prefix,Status,VRF\n192.0.2.0/24,Active,Global", "f:1: this export is of subnets"},
        {"ipv4,ipv6,mac\n", "f:1: 'ipv4' and 'ipv6' both give the address"},
        {"192.0.2.5,vnet1\n192.0.2.6,2:0:0:0:1\n192.0.2.700,a", "f:2: '2:0:0:0:1' is not a MAC"},
        {"192.0.2.500,vnet1\n192.0.2.6,vnet1", "f:1: this is not"},
        {"address,hwaddr,valid_lifetime,expire\n192.0.2.5,2:0:0:0:0:1,5,1.79779E+09",
         "f:2: a spreadsheet has rounded expire"},
        {"lease 192.0.2.5 { ends never; }\nlease 192.0.2.6 {\n ends", "f:2: the file ends inside"},
        {"lease 192.0.2.5 {\n ends 4 2026/13/01 00:00:00; }", "f:2: 'ends' needs a time"},
        {"lease {\n interface \"eth0\"; }", "of a client"},
        {"lease 192.0.2.5 " + std::string(100, '{'), "nested too deeply"},
        {std::string(100000, '['), "nested too deeply"},
        {"[\n{\"ip-address\": \"192.0.2.5\", \"expiry-time\": 5},\n{\"ip-address\": \"192.0.2.6\"}]",
         "f:3: 'expiry-time' is missing"},
        {"[\n{\"ip-address\": ", "f:2: this is not valid JSON"},
        {R"({"savi_export": 2, "bindings": []})", "later version"},
        {R"({"error": "no port"})", "an error message: 'no port'"}};
    for (const auto& [content, cause] : cases) EXPECT_THAT(read(content), HasSubstr(cause));
}

struct Placing : testing::Test {
    std::string place(const std::string& content, const std::string& chosen = "") {
        const std::vector<leases::NamedFile> sources{
            {"f", leases::parse_lease_file(content, "f", now).value()}};
        const auto placed = leases::place(sources, ports, seen, chosen, now);
        if (!placed) return placed.error();
        std::string result;
        for (const auto& row : *placed)
            result +=
                (result.empty() ? "" : "; ") +
                (row.skip == leases::Skip::none ? describe(row.entry) : std::string(to_string(row.skip)));
        return result;
    }

    std::map<IfIndex, leases::KnownPort> ports{{IfIndex{1}, {"vnet1", "br0", {}}},
                                               {IfIndex{2}, {"vnet2", "br0", {}}},
                                               {IfIndex{3}, {"routed", "routed", {}}},
                                               {uplink, {"up0", "br0", {true, true}}}};
    FdbAndNeighbours seen{{{mac(1), {guest(1)}},
                           {mac(2), {{IfIndex{2}, {VlanId{10}}, mac(2)}}},
                           {mac(4), {guest(1), guest(2)}},
                           {mac(9), {router()}}},
                          {{ip("192.0.2.3"), {guest(3)}}, {ip("2001:db8::1"), {{bridge, {}, mac(1)}}}}};
};

TEST_F(Placing, ALeaseGoesWhereItsMacIs) {
    std::string file;
    for (const int number : {1, 2, 3, 4, 5, 9})
        file += fmt::format("0 2:0:0:0:0:{0} 192.0.2.{0} * *\n", number);
    file +=
        "999 2:0:0:0:0:1 192.0.2.10 * *\n0 1 2001:db8::1 * 00:03:00:01:02:00:00:00:00:77\n0 1 2001:db8::2 * "
        "00:04:11\n0 2:0:0:0:0:1 192.0.2.1 * *\n";
    EXPECT_EQ(place(file),
              "192.0.2.1 mac1 vnet1; 192.0.2.2 mac2 vnet2 vlan10; 192.0.2.3 mac3 routed; ambiguous; "
              "not_found; trusted; expired; 2001:db8::1 mac1 vnet1; no_mac; duplicate");
    EXPECT_THAT(place(file, "vnet2"),
                testing::StartsWith("other_port; 192.0.2.2 mac2 vnet2 vlan10; other_port;"));
}

TEST_F(Placing, TheLastEntryOfAJournalCounts) {
    EXPECT_EQ(place("address,hwaddr,valid_lifetime,expire\n192.0.2.5,2:0:0:0:0:2,9,1009\n192.0.2.6,2:0:0:0:0:"
                    "1,9,1009\n192.0.2.5,2:0:0:0:0:1,9,1005\n192.0.2.6,2:0:0:0:0:1,0,1009"),
              "192.0.2.5 mac1 vnet1 5s; ended");
}

TEST_F(Placing, ANamedPortMustAgreeWithTheBridge) {
    EXPECT_EQ(place("ip,mac,interface\n::2,2:0:0:0:0:1,up0\n::3,2:0:0:0:0:1,ens3\n::4,,up0\n::5,2:0:0:0:0:1,"
                    "vnet2\n::5,2:0:0:0:0:1,vnet1"),
              "ambiguous; ambiguous; trusted; ::5 mac1 vnet2; ::5 mac1 vnet1");
    EXPECT_EQ(place("0 1 2001:db8::1 * 00:03:00:01:02:00:00:00:00:02"), "2001:db8::1 mac1 vnet1");
}

TEST_F(Placing, AWordIsAPortOnlyIfItIsAGuestsPortHere) {
    EXPECT_EQ(place("192.0.2.5 2:0:0:0:0:1 web\n192.0.2.6 vnet2\n192.0.2.7 web\n192.0.2.8 2:0:0:0:0:1 up0"),
              "192.0.2.5 mac1 vnet1; 192.0.2.6 vnet2; no_mac; 192.0.2.8 mac1 vnet1");
}

TEST_F(Placing, AChosenPortGetsNoAddressOfAnotherHost) {
    EXPECT_EQ(place("2:0:0:0:0:1 192.0.2.5\n2:0:0:0:0:2 192.0.2.6\n2:0:0:0:0:7 192.0.2.7", "vnet1"),
              "192.0.2.5 mac1 vnet1; other_port; not_found");
    EXPECT_EQ(place("192.0.2.5 2:0:0:0:0:1 vnet1\n192.0.2.6 2:0:0:0:0:2 vnet2", "vnet1"),
              "192.0.2.5 mac1 vnet1; other_port");
    EXPECT_EQ(place("192.0.2.5,2:0:0:0:0:7\n192.0.2.6,any", "vnet1"),
              "192.0.2.5 mac7 vnet1; 192.0.2.6 vnet1");
    const std::string of_web = "IP Address,VRF,Parent\n192.0.2.5/24,,web\n2001:db8::5/64,,web\n";
    EXPECT_EQ(place(of_web, "vnet1"), "192.0.2.5 vnet1; 2001:db8::5 vnet1");
    EXPECT_EQ(place(of_web + "192.0.2.6/24,,db", "vnet1"), "no_mac; no_mac; no_mac");
    EXPECT_EQ(place("IP Address,VRF\n192.0.2.5/24,\n192.0.2.6/24,", "vnet1"), "no_mac; no_mac");
}

TEST_F(Placing, RowsOfATableAddUpAndMayBeGivenAnotherPort) {
    const std::string file = "address,mac,port\n192.0.2.5,2:0:0:0:0:7,a\n192.0.2.5,2:0:0:0:0:8,a\n";
    EXPECT_EQ(place(file, "b"), "192.0.2.5 mac7 mac8 b");
    EXPECT_EQ(place(file + "192.0.2.5,,c"), "192.0.2.5 mac7 mac8 a; 192.0.2.5 c");
    EXPECT_THAT(place(file + "192.0.2.5,,c", "b"), HasSubstr("f:4: --port is for the bindings of one port"));
}

}  // namespace
}  // namespace savi::test::lease_file_test

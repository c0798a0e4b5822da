#include <gmock/gmock.h>

#include "doctor/diagnosis.hpp"

namespace savi::test::doctor_test {
namespace {

using namespace doctor;
using testing::HasSubstr;

std::string told(const Findings& findings) {
    std::string text;
    for (const auto& finding : findings)
        text += std::string(to_string(finding.level)) + ": " + finding.message + ". " + finding.remedy + "\n";
    return text;
}

CheckedPort member(const char* name, const char* kind, bool is_guest_facing = true) {
    return {{.name = name, .kind = kind}, "br0", is_guest_facing};
}

TEST(Doctor, KnowsTheOffloadsOfHardware) {
    auto nic = member("eth1", "");
    EXPECT_THAT(told(check_offloads({nic})), testing::StartsWith("ok"));
    nic.features = {.strips_tags = true, .forwards_in_hardware = true, .virtual_functions = 4};
    for (const char* part :
         {"ethtool -K eth1 rxvlan off", "warning: eth1 is a port of a switch chip", "4 virtual functions"})
        EXPECT_THAT(told(check_offloads({nic})), HasSubstr(part));
}

TEST(Doctor, TakesANicForTheUplinkOnlyIfNoneIsTrusted) {
    EXPECT_THAT(told(check_uplinks({member("eth0", ""), member("vnet0", "tun")}, {"br0"})),
                HasSubstr("eth0 is not trusted, but it looks like the uplink"));
    EXPECT_THAT(told(check_uplinks({member("eth0", ""), member("bond0", "bond", false)}, {})),
                testing::StartsWith("ok"));
    EXPECT_THAT(told(check_uplinks({member("wlan0", "")}, {"br0"})), testing::StartsWith("ok"));
    EXPECT_THAT(told(check_uplinks({member("vnet0", "tun")}, {})),
                HasSubstr("no trusted port and no address"));
}

TEST(Doctor, ReadsSnmpdsSettings) {
    const std::string narrow =
        "master agentx\nview few included .1.3.6.1.2.1.1\nrocommunity public default -V few\n";
    const std::vector<std::tuple<std::string, bool, std::string>> cases{
        {"#master agentx", false, "Add 'master agentx' to f"},
        {"MASTER agentx\nagentXSocket tcp:localhost:705", false,
         "at tcp:localhost:705, but savid looks at /a"},
        {"master agentx\nagentXSocket unix:/a", false, "nothing listens at /a"},
        {narrow, true, "may see SAVI-MIB"},
        {narrow + "view few included .1.3.6.1.2.1.4.4", true, "may see SAVI-MIB"},
        {narrow + "view few included .1.3.6.1.2.1.4", true, "ok"},
        {"trapsess -Ci -v3 -u operator 192.0.2.5", true, "until it has once reached 192.0.2.5"},
        {"trapsess -Ci -v3 -e 0x8000000001 -u operator 192.0.2.5", true, "ok"},
        {narrow + "rwuser operator priv", true, "ok"}};
    for (const auto& [config, listening, expected] : cases)
        EXPECT_THAT(told(check_snmpd(config, "f", "/a", listening)), HasSubstr(expected));
}

}  // namespace
}  // namespace savi::test::doctor_test

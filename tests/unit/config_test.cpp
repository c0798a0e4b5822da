#include <gmock/gmock.h>

#include "support/world.hpp"

namespace savi::test::config_test {
namespace {

using testing::HasSubstr;

std::string error_of(const std::string& text) {
    const auto parsed = parse_config(text, "f.toml");
    return parsed ? "no error" : parsed.error();
}

TEST(Config, AnEmptyFileGivesTheDefaults) {
    const auto config = parse_config("", "f").value();
    EXPECT_EQ(config.instance, Instance{});
    EXPECT_EQ(config.policy, Policy{});
}

TEST(Config, FaultsNameFileLineAndKey) {
    const std::vector<std::pair<std::string, std::string>> cases{
        {"[[port]]\nname = 'a'\n\nmax_bindngs = 3",
         "f.toml:4: port.max_bindngs: unknown key; did you mean 'max_bindings'?"},
        {"[deamon]", "f.toml:1: deamon: unknown key; did you mean 'daemon'?"},
        {"[snmp]\nzzzzzzzz = 1", "the keys here are agentx, enabled"},
        {"[daemon]\nhook = 'ebpf'", "f.toml:2: daemon.hook: 'ebpf' is not a hook"},
        {"[daemon]\ncapacity = 1000001",
         "f.toml:2: daemon.capacity: '1000001' is not a whole number from 1 to 1000000"},
        {"[daemon]\nmode = [1]", "f.toml:2: daemon.mode: expected one string"},
        {"[daemon]\nmode = 'monitor'\nMODE = 'enforce'", "f.toml:3: daemon.MODE: given twice"},
        {"\n[[bridge]]\ntrusted = []", "f.toml:2: bridge.name: this key is required"},
        {"[[bridge]]\nname = 'b'\n[[bridge]]\nname = 'b'",
         "f.toml:4: bridge.name: 'b' has a [[bridge]] section already"},
        {"[[bridge]]\nname = \"a:\\u001b[2J\"", "'a:\\x1b[2J'"},
        {"[[bridge]]\nname = br0", "f.toml:2: 'name = br0'"},
        {"[[port]]\nname = 'a'\ntrust = true\nipv6.validating = true",
         "cannot also have validating for ipv6"},
        {"[[bridge]]\nname = 'b'\ntrusted = ['a']\n[[port]]\nname = 'a'\ndhcp_snooping = true",
         "f.toml:6: port.dhcp_snooping"},
        {"[[binding]]\nport = 'a'\naddress = '192.0.2.300'",
         "f.toml:3: binding.address: '192.0.2.300' is not"},
        {"[[binding]]\nport = 'a'\naddress = '224.0.0.1'", "cannot be a source"},
        {"[[binding]]\nport = 'a'\naddress = '::2'\nmac = []", "f.toml:4: binding.mac: the list is empty"},
        {"[[binding]]\nport = 'a*'\naddress = '::2'", "is a glob"},
        {"[[preference]]\nprefix = '2001:db8::/64'", "needs a port, a mac or a method"},
        {"[timing]\nt_wait_ms = 500", "must be less than tent_lt_ms"},
        {"[method.slaac.ipv4]", "method.slaac.ipv4: unknown key"},
        {"[leasequery]\nservers = ['fe80::1']",
         "f.toml:2: leasequery.servers: 'fe80::1' must be a unicast address"},
        {"[method.send.ipv4]", "f.toml:1: method.send.ipv4: "},
        {"[" + std::string(100000, '.') + "]", "f.toml:1: more than 256 dots"},
    };
    for (const auto& [text, expected] : cases) EXPECT_THAT(error_of(text), HasSubstr(expected));
}

TEST(Config, AllFaultsAreGivenAtOnceInOrder) {
    EXPECT_THAT(error_of("x = 1\n[daemon]\nhook = 1\nmode = 2"),
                testing::MatchesRegex("f.toml:1.*\nf.toml:3.*\nf.toml:4.*"));
}

TEST(Config, SpellingMakesNoDifference) {
    const auto clean = parse_config(
                           "[daemon]\nmode = 'monitor'\n[[binding]]\nport = 'a'\naddress = '2001:db8::a'\n"
                           "mac = '02:00:00:00:00:0a'",
                           "f")
                           .value();
    const auto saved = parse_config(
                           "\xef\xbb\xbf\r\n[Daemon]\r\nMode = 'MONITOR'\r\n\r\n[binding]\r\nPORT = ' a '\r\n"
                           "address = '2001:DB8:0::A/128'\r\nmac = ['0200.0000.000A']\r\n",
                           "f")
                           .value();
    EXPECT_EQ(saved.bindings, clean.bindings);
    EXPECT_EQ(saved.every_port, clean.every_port);
}

TEST(Config, SectionsForOneAddressAddUp) {
    std::string text;
    for (int i = 1; i <= 4; ++i)
        text += "[[binding]]\nport = 'a'\naddress = '::2'\nmac = '" + to_string(mac(i)) + "'\n";
    EXPECT_EQ(parse_config(text, "f").value().bindings.at("a").begin()->second.macs.size(), 4U);
    EXPECT_THAT(error_of(text + "[[binding]]\nport = 'a'\naddress = '::2'\nmac = '2:0:0:0:0:5'"),
                HasSubstr("at most 4"));
}

TEST(Config, ALeadingWildcardGuardsNoRoutedPort) {
    const auto config = parse_config("[[port]]\nname = '*'\n[[port]]\nname = 'tap*'", "f").value();
    EXPECT_FALSE(config.names_routed_port("eth0"));
    EXPECT_TRUE(config.names_routed_port("tap3"));
}

TEST(Config, TheMostSpecificSourceWins) {
    World world(
        "[daemon]\nmode = 'monitor'\n[[port]]\nname = 'vnet1'\nmax_bindings = 1\nipv6.max_bindings = 2\n"
        "[[port]]\nname = '*'\nmax_bindings = 3\ndata_snooping = true\nmode = 'enforce'");
    const auto& ports = world.engine.ports();
    EXPECT_EQ(ports.find("vnet1")->policy.ipv4.max_bindings, 1U);
    EXPECT_EQ(ports.find("vnet1")->policy.ipv6.max_bindings, 2U);
    EXPECT_EQ(ports.find("vnet2")->policy.ipv6, (Attributes{false, false, true, true, true, 3}));
    EXPECT_EQ(ports.find("up0")->policy.ipv6, (Attributes{true, false, false, false, false, 3}));
    EXPECT_FALSE(ports.find("vnet1")->is_monitored());

    world.setup.overrides.ports["vnet1"].set(PortSetting::max_bindings, Family::ipv4, SettingValue{9});
    const auto resolved = world.setup.resolve(*ports.find("vnet1"));
    EXPECT_EQ(resolved.value(PortSetting::max_bindings, Family::ipv4), SettingValue{9});
    EXPECT_EQ(resolved.origin(PortSetting::max_bindings, Family::ipv4), Origin::runtime);
    EXPECT_EQ(resolved.origin(PortSetting::max_bindings, Family::ipv6), Origin::config);
    EXPECT_EQ(resolved.origin(PortSetting::trust, Family::ipv6), Origin::built_in);
}

TEST(Config, MetricsAreOffUntilAskedForAndThenOnLoopback) {
    const auto listening = [](const std::string& keys) {
        const auto config = parse_config("[metrics]\n" + keys, "f");
        if (!config) return config.error();
        return config->instance.metrics ? to_string(*config->instance.metrics) : "off";
    };
    const std::vector<std::pair<std::string, std::string>> cases{{"", "off"},
                                                                 {"enabled = true", "127.0.0.1:9513"},
                                                                 {"listen = 9000", "127.0.0.1:9000"},
                                                                 {"listen = ':9000'", "127.0.0.1:9000"},
                                                                 {"listen = '0.0.0.0'", "0.0.0.0:9513"},
                                                                 {"listen = '::1'", "[::1]:9513"},
                                                                 {"listen = '[::]:9000'", "[::]:9000"},
                                                                 {"listen = 9000\nenabled = false", "off"}};
    for (const auto& [keys, expected] : cases) EXPECT_EQ(listening(keys), expected);
    for (const char* bad : {"listen = 80", "listen = 'example.org:9000'", "listen = '127.0.0.1:9000,9001s'"})
        EXPECT_TRUE(listening(bad).starts_with("f:2: metrics.listen: "));
}

}  // namespace
}  // namespace savi::test::config_test

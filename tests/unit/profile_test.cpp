// Profiles and [[guest]] sections: their faults, and the order in which settings win.
#include <gmock/gmock.h>

#include "config/settings.hpp"

namespace savi::test::profile_test {
namespace {

using testing::HasSubstr;

class Profiles : public testing::Test {
protected:
    void configure(const std::string& text) { settings.config = parse_config(text, "f.toml").value(); }
    /// Such as "true from [[guest]] lb-*".
    std::string shown(PortSetting setting) const {
        const auto resolved = settings.resolve(facts, guest);
        return format_setting(info_of(setting), resolved.value(setting, Family::ipv4)) + " from " +
               resolved.source(setting, Family::ipv4);
    }

    Settings settings;
    PortFacts facts{.index = IfIndex{3}, .name = "vnet3", .bridge = IfIndex{2}, .bridge_name = "br0"};
    AttachedGuest guest{.id = "0a1b", .name = "lb-1", .manager = Manager::docker};
};

TEST_F(Profiles, FaultsNameTheLine) {
    const std::vector<std::pair<std::string, std::string>> cases{
        {"[[guest]]\nname = 'a'\nprofile = 'strikt'", "f.toml:3: guest.profile"},
        {"[[guest]]\nforwarding = true", "f.toml:1: guest.name: this key is required"},
        {"[[guest]]\nname = 'a'\nrouter_advertisements = 'some'", "f.toml:3: guest.router_advertisements"},
        {"[[profile]]\nname = 'a'\nprofile = 'b'\n[[profile]]\nname = 'b'\nprofile = 'a'",
         "'a' would include itself"},
        {"[[profile]]\nname = 'a'\n[[profile]]\nname = 'A'", "f.toml:4: profile.name"},
        {"[[profile]]\nname = 'a'\nmanagers = ['xen']", "f.toml:3: profile.managers: 'xen' is not a manager"},
        {"[[profile]]\nname = 'none'", "stands for no profile"},
    };
    for (const auto& [text, expected] : cases) {
        const auto parsed = parse_config(text, "f.toml");
        EXPECT_THAT(parsed ? "no error" : parsed.error(), HasSubstr(expected));
    }
}

TEST_F(Profiles, KeysBesideAProfileWinAndLaterStepsWinOverBoth) {
    configure(
        "[[port]]\nname = 'vnet*'\nprofile = 'strict'\nmax_macs = 2\n"
        "[[guest]]\nname = 'lb-1'\nforwarding = false\n"
        "[[guest]]\nname = 'lb-*'\nprofile = 'router'\n"
        "[[profile]]\nname = 'router'\nforwarding = true\ndhcp_relay = true\n");
    EXPECT_EQ(shown(PortSetting::first_come), "false from [[port]] vnet*, profile strict");
    EXPECT_EQ(shown(PortSetting::max_macs), "2 from [[port]] vnet*");
    EXPECT_EQ(shown(PortSetting::dhcp_relay), "true from [[guest]] lb-*, profile router");
    EXPECT_EQ(shown(PortSetting::forwarding), "false from [[guest]] lb-1");
    settings.overrides.guests[guest.id] = parse_layer_text("forwarding=true");
    EXPECT_EQ(shown(PortSetting::forwarding), "true from port set --guest");
    settings.overrides.guests[guest.id].profile = "none";
    EXPECT_EQ(shown(PortSetting::first_come), "true from ");
}

TEST_F(Profiles, ASectionMayBeForOneManagersGuests) {
    configure("[[guest]]\nname = 'lb-*'\nmanager = 'libvirt'\nforwarding = true\n");
    EXPECT_EQ(shown(PortSetting::forwarding), "false from ");
    guest.manager = Manager::libvirt;
    EXPECT_EQ(shown(PortSetting::forwarding), "true from [[guest]] lb-*");
}

TEST_F(Profiles, AManagerGetsOnlyAProfileThatAllowsIt) {
    configure("[[profile]]\nname = 'router'\nforwarding = true\nmanagers = ['libvirt']\n");
    settings.overrides.guest_extras[guest.id].asked_profile = "router";
    EXPECT_EQ(shown(PortSetting::forwarding), "false from ");
    guest.manager = Manager::libvirt;
    EXPECT_EQ(shown(PortSetting::forwarding), "true from libvirt, profile router");
}

TEST_F(Profiles, AManagerCannotLiftTheOperatorsProfile) {
    configure("[[port]]\nname = 'vnet*'\nprofile = 'strict'\n");
    settings.overrides.guest_extras[guest.id].asked_profile = "none";
    EXPECT_EQ(shown(PortSetting::first_come), "false from [[port]] vnet*, profile strict");
    settings.overrides.guest_extras[guest.id].profiles = {"none"};
    EXPECT_EQ(shown(PortSetting::first_come), "false from [[port]] vnet*, profile strict");
}

TEST_F(Profiles, AGuestThatOnlyItsFramesIdentifyGetsRestrictionsAndNoPermissions) {
    configure("[[guest]]\nname = 'lb-*'\nforwarding = true\nblock_ipv6 = true\n");
    guest.unverified = true;
    EXPECT_EQ(shown(PortSetting::forwarding), "false from ");
    EXPECT_EQ(shown(PortSetting::block_ipv6), "true from [[guest]] lb-*");
}

TEST_F(Profiles, NoValueFromAnotherHostLoosensASetting) {
    configure("[[guest]]\nname = 'lb-*'\nprofile = 'strict'\n");
    const auto before = settings.resolve(facts, guest);
    for (const auto& info : port_settings)
        for (const auto value : {SettingValue{0}, SettingValue{1}, SettingValue{2}, SettingValue{100'000}}) {
            if (value > SettingValue{info.most}) continue;
            auto followed = settings;
            followed.overrides.guest_extras[guest.id].restrictions.set(info.setting, std::nullopt, value);
            EXPECT_FALSE(loosens(info.setting,
                                 followed.resolve(facts, guest).value(info.setting, Family::ipv4),
                                 before.value(info.setting, Family::ipv4)))
                << info.name << ' ' << std::to_underlying(value);
        }
}

}  // namespace
}  // namespace savi::test::profile_test

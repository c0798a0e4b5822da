// Declared guests, beyond what the lab shows with real ports.
#include <gtest/gtest.h>

#include "core/explain/guest_warnings.hpp"
#include "support/world.hpp"

namespace savi::test::guest_test {
namespace {

const std::string fixed = "192.0.2.10";
const std::string leased = "192.0.2.5";

class Guests : public testing::Test, public World {
protected:
    Port on_second_bridge(uint32_t index, const std::string& name) {
        auto result = port(IfIndex{index}, name);
        result.bridge = IfIndex{20};
        result.bridge_name = "br1";
        if (result.index == result.bridge) result.role = Role::bridge;
        return result;
    }
};

TEST_F(Guests, AChangeThatCannotBeStoredIsTakenBackWhole) {
    declare("a", "vnet1", mac(1), {fixed});
    declare("b", "vnet2", mac(2), {"192.0.2.20"});
    lease(guest(1), leased);
    lease(guest(2), "192.0.2.6");
    const auto state = [&] { return std::tuple(held, engine.guests().all(), stored.size()); };
    const auto before = state();
    for (const Change& each :
         {Change(DeclareNic{.guest = "a", .mac = mac(1), .port = "vnet2"}), Change(DeleteGuest{"a"}),
          Change(DeclareNic{.guest = "c", .mac = mac(3), .port = "vnet1", .addresses = {prefix(leased)}})}) {
        Plan undo;
        change({each}, [&](const auto& done) { undo = done.value(); });
        EXPECT_NE(state(), before);
        commit(undo, [](const auto&) {});
        EXPECT_EQ(state(), before) << each.index();
    }
}

TEST_F(Guests, ADeclarationOutranksWhatAnotherGuestHasLearned) {
    configure("[method.manual]\nrank = 9");
    lease(guest(2), fixed);
    claim(guest(2), "2001:db8:1::10");
    declare("a", "vnet1", mac(1), {fixed, "2001:db8:1::10"});
    EXPECT_EQ(rows(fixed) + ", " + rows("2001:db8:1::10"), "vnet1 manual bound, vnet1 manual bound");
}

TEST_F(Guests, AStoppedGuestsPrefixKeepsOutOnlyWhatHostsGiveThemselves) {
    declare("a", "absent", mac(7), {"2001:db8:1::/64"});
    dad(guest(2), "2001:db8:1::a");
    EXPECT_EQ(sent(), "vnet2 NA");
    claim(guest(2), "fe80::2");
    lease(guest(2), "2001:db8:1::b");
    EXPECT_EQ(rows("2001:db8:1::a") + rows("fe80::2") + ", " + rows("2001:db8:1::b"),
              "vnet2 slaac valid, vnet2 dhcp bound");
}

TEST_F(Guests, OneAddressServesTwoLinksAndOnOneTheFirstGuestKeepsIt) {
    put_port(on_second_bridge(20, "br1"));
    for (const auto& [id, name, number] : {std::tuple("a", "tap4", 4), {"b", "tap5", 5}, {"c", "tap6", 6}})
        EXPECT_EQ(declare(id, name, mac(number), {fixed}), "");
    put_port(port(IfIndex{5}, "tap5"));
    put_port(on_second_bridge(6, "tap6"));
    put_port(port(IfIndex{4}, "tap4"));
    EXPECT_EQ(rows(fixed), "tap4 manual bound, tap6 manual bound");
    EXPECT_EQ(guest_warnings(engine, now).size(), 1U);
    change({DeleteGuest{"a"}}, [](const auto&) {});
    EXPECT_EQ(rows(fixed), "tap5 manual bound, tap6 manual bound");
}

TEST_F(Guests, SeveralShareAnAccessPointAndItsOtherStationsAreNotTheirs) {
    auto radio = port(IfIndex{4}, "wlan0");
    radio.is_guest_device = false;
    put_port(radio);
    declare("a", "wlan0", mac(5), {fixed});
    declare("b", "wlan0", mac(6), {"192.0.2.11"});
    lease({radio.index, {}, mac(7)}, leased);
    EXPECT_EQ(rows(fixed) + ", " + rows("192.0.2.11"), "wlan0 manual bound, wlan0 manual bound");
    EXPECT_EQ(engine.guests().label_of(radio, mac(6)).id + engine.guests().label_of(radio, mac(7)).id, "b");
    EXPECT_EQ(engine.ports().find("wlan0")->guest, AttachedGuest{});
}

TEST_F(Guests, ItStaysThroughARenameAndAVisitToAnotherBridge) {
    declare("a", "vnet1", mac(1), {fixed});
    lease(guest(1), leased);
    put_port(port(guest(1).port, "web0"));
    engine.topology.remove_port(guest(1).port, now);
    pass(10min);
    put_port(port(guest(1).port, "web0"));
    EXPECT_EQ(rows(fixed) + ", " + rows(leased), "web0 manual bound, web0 dhcp bound");
    EXPECT_EQ(engine.ports().find("web0")->guest, AttachedGuest{"a"});
}

TEST_F(Guests, ToDeleteOneWithSeveralNicsLeavesNothing) {
    declare("a", "vnet1", mac(1), {fixed});
    declare("a", "vnet2", mac(2), {"192.0.2.11"});
    change({DeleteGuest{"a"}}, [](const auto&) {});
    EXPECT_EQ(engine.capacity_used(), 0U);
}

TEST_F(Guests, ADeclarationThatComesAfterItsFirstFrameStillBringsItsLeases) {
    declare("a", "vnet1", mac(1));
    lease(guest(1), leased);
    engine.topology.remove_port(guest(1).port, now);
    flush_effects();
    EXPECT_FALSE(frame({guest(2).port, {}, mac(1)}, leased));
    declare("a", "vnet2", mac(1));
    EXPECT_EQ(rows(leased), "vnet2 dhcp bound");
}

TEST_F(Guests, TheLaterDeclarationGetsATapThatComesBackToItsBridge) {
    declare("a", "vnet1", mac(7), {fixed});
    engine.topology.remove_port(guest(1).port, now);
    declare("b", "vnet1", mac(6));
    put_port(port(guest(1).port, "vnet1"));
    EXPECT_EQ(engine.ports().find("vnet1")->guest.id + rows(fixed), "b");
}

TEST_F(Guests, OneThatIsOnlyPresumedGetsOnlyItsStricterSettings) {
    configure("[[port]]\nname = 'vnet*'\nmax_macs = 2\nblock_bpdu = true");
    declare("a", "vnet1", mac(1));
    SetGuestSettings set{.guest = "a"};
    for (const auto& [setting, value] :
         {std::pair(PortSetting::max_macs, 0U), {PortSetting::block_bpdu, 0U}, {PortSetting::rate_limit, 5U}})
        set.values.set(setting, std::nullopt, SettingValue{value});
    change({set}, [](const auto&) {});
    engine.topology.remove_port(guest(1).port, now);
    put_port(port(IfIndex{4}, "vnet1"));
    frame({IfIndex{4}, {}, mac(1)});
    const Port& back = *engine.ports().find("vnet1");
    EXPECT_EQ(std::tuple(back.guest, back.policy.max_macs, back.policy.block_bpdu, back.policy.rate_limit),
              std::tuple(AttachedGuest{"a", true}, 2U, true, 5U));
}

TEST_F(Guests, AStrangerThatHasSpokenCannotBecomeTheGuestByItsMac) {
    declare("a", "vnet1", mac(1), {fixed});
    engine.topology.remove_port(guest(1).port, now);
    put_port(port(IfIndex{4}, "vnet1"));
    EXPECT_TRUE(frame({IfIndex{4}, {}, mac(0x66)}));
    EXPECT_FALSE(frame({IfIndex{4}, {}, mac(1)}, fixed));
    EXPECT_EQ(fates() + rows(fixed), "mac_conflict");
}

}  // namespace
}  // namespace savi::test::guest_test

#include "ports/port_reconciler.hpp"

#include <gmock/gmock.h>

#include "support/world.hpp"

namespace savi::test::port_reconciler_test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::UnorderedElementsAre;

const std::string leased = "192.0.2.5";
constexpr IfIndex fourth{4};

struct Reconciling : testing::Test, World {
    Reconciling() {
        on_port_ready = [this](const Port& each, bool is_new) {
            ready.push_back(each.name + (is_new ? " new" : ""));
        };
    }

    [[nodiscard]] const Port& at(IfIndex index) const { return engine.ports().all().at(index); }
    [[nodiscard]] Problems problems() const {
        Problems found;
        reconciler.add_to(found);
        return found;
    }
    void add_second_bridge() { put_interface({.index = second, .name = "br1", .kind = "bridge"}); }
    void move_to_second_bridge(int number) {
        auto moved = *interfaces.find(guest(number).port);
        moved.master = second;
        put_interface(moved);
    }

    const IfIndex second{20};
    std::vector<std::string> ready;
};

TEST_F(Reconciling, ANewMemberIsGuardedAndAnnouncedOnce) {
    put_interface(interface(fourth, "vnet4"));
    put_interface(interface(fourth, "vnet4"));
    EXPECT_TRUE(at(fourth).is_guest_facing());
    EXPECT_EQ(at(fourth).bridge, bridge);
    EXPECT_THAT(ready, ElementsAre("vnet4 new"));
}

TEST_F(Reconciling, AnInterfaceThatNoSectionCoversIsLeftAloneUntilOneDoes) {
    put_interface({.index = fourth, .name = "tap4", .kind = "tun", .ethernet = true});
    EXPECT_EQ(engine.ports().find(fourth), nullptr);
    configure("[[port]]\nname = 'tap4'");
    EXPECT_EQ(at(fourth).role, Role::routed);
    configure("");
    EXPECT_EQ(engine.ports().find(fourth), nullptr);
}

TEST_F(Reconciling, ARenamedPortKeepsItsLeaseAndTakesTheSettingsOfItsNewName) {
    configure("[[port]]\nname = 'web0'\nmax_bindings = 7");
    lease(guest(1), leased);
    ready.clear();
    auto all = interfaces.all();
    all.at(guest(1).port).name = "web0";
    interfaces = Interfaces::of(all);
    EXPECT_EQ(reconciler.pending_renames({guest(1).port, guest(2).port}), (Renames{{"vnet1", "web0"}}));
    put_interface(all.at(guest(1).port));
    EXPECT_EQ(rows(leased), "web0 dhcp bound");
    EXPECT_EQ(at(guest(1).port).policy.ipv4.max_bindings, 7U);
    EXPECT_THAT(ready, ElementsAre("web0 new"));
}

TEST_F(Reconciling, APortThatMovesToAnotherGuardedBridgeLeavesItsLeaseBehind) {
    configure("[[bridge]]\nname = 'br1'");
    add_second_bridge();
    lease(guest(1), leased);
    ready.clear();
    move_to_second_bridge(1);
    EXPECT_EQ(at(guest(1).port).bridge_name, "br1");
    EXPECT_EQ(rows(leased), "");
    EXPECT_THAT(ready, ElementsAre("vnet1 new"));
}

TEST_F(Reconciling, APortThatIsDeletedOrMovesToAnUnguardedBridgeIsReleased) {
    hooks.attached = {guest(1).port, guest(2).port, guest(3).port};
    lease(guest(1), leased);
    delete_interface(guest(1).port);
    add_second_bridge();
    move_to_second_bridge(2);
    EXPECT_EQ(engine.ports().find("vnet1"), nullptr);
    EXPECT_EQ(engine.ports().find("vnet2"), nullptr);
    EXPECT_EQ(rows(leased), "");
    EXPECT_THAT(hooks.attached, ElementsAre(guest(3).port));
}

TEST_F(Reconciling, OfAnEarlierSavidsPortsOnlyThoseNoLongerGuardedAreReleased) {
    hooks.attached = {guest(1).port, fourth};
    reconciler.release_others({guest(1).port, fourth});
    EXPECT_THAT(hooks.attached, ElementsAre(guest(1).port));
}

TEST_F(Reconciling, MembersFollowAChangeOfTheirBridge) {
    auto changed = interface(bridge, "br0");
    changed.filters_vlans = changed.vlans.service_tags = true;
    put_interface(changed);
    EXPECT_EQ(at(guest(2).port).has_service_tags(), true);
    EXPECT_THAT(ready, UnorderedElementsAre("br0 new", "up0 new", "vnet1 new", "vnet2 new", "vnet3 new"));
    changed.name = "other";
    put_interface(changed);
    EXPECT_TRUE(engine.ports().all().empty());
}

TEST_F(Reconciling, AGuestsSettingsFollowItToItsNextPort) {
    const auto usual = at(guest(1).port).policy.rate_limit;
    ASSERT_EQ(declare("vm", "vnet1", mac(1)), "");
    SetGuestSettings set{"vm"};
    set.values.set(PortSetting::rate_limit, std::nullopt, SettingValue{7});
    change({set}, [](const auto& done) { EXPECT_TRUE(done); });
    EXPECT_EQ(at(guest(1).port).policy.rate_limit, 7U);
    ASSERT_EQ(declare("vm", "vnet2", mac(1)), "");
    EXPECT_EQ(at(guest(1).port).policy.rate_limit, usual);
    EXPECT_EQ(at(guest(2).port).policy.rate_limit, 7U);
}

TEST_F(Reconciling, AVethsPeerMacIsReadOnceAndIsCertainOnlyAsItsLinkComesUp) {
    kernel.devices[fourth] = mac(4);
    auto veth = interface(fourth, "veth4");
    veth.peer = IfIndex{40};
    veth.running = false;
    put_interface(veth);
    EXPECT_FALSE(at(fourth).peer_mac);
    veth.running = true;
    put_interface(veth);
    kernel.devices[fourth] = mac(0x66);
    put_interface(veth);
    EXPECT_TRUE(at(fourth).has_peer(mac(4)) && at(fourth).peer_mac_is_certain);

    kernel.devices[guest(1).port] = mac(1);
    auto running = interface(guest(1).port, "vnet1");
    running.peer = IfIndex{41};
    put_interface(running);
    EXPECT_TRUE(at(running.index).has_peer(mac(1)));
    EXPECT_FALSE(at(running.index).peer_mac_is_certain);
}

TEST_F(Reconciling, OnlyLibvirtsTapsShowTheirGuestsMac) {
    auto tap = interface(fourth, "tap4");
    tap.kind = "tun";
    tap.mac = {{0xfe, 0, 0, 0, 0, 4}};
    put_interface(tap);
    EXPECT_FALSE(at(fourth).peer_mac);
    tap.name = "vnet4";
    put_interface(tap);
    EXPECT_TRUE(at(fourth).has_peer(mac(4)) && at(fourth).peer_mac_is_certain);
}

TEST_F(Reconciling, HealthNamesWhatTheFileExpectsAndDoesNotFind) {
    EXPECT_THAT(problems().warnings, IsEmpty());
    EXPECT_THAT(problems().faults, IsEmpty());
    put_interface({.index = fourth, .name = "eth4", .kind = "bond", .ethernet = true});
    configure("[[bridge]]\nname = 'later'\n[[bridge]]\nname = 'eth4'");
    delete_interface(uplink);
    add_second_bridge();
    move_to_second_bridge(1);
    EXPECT_THAT(problems().faults, ElementsAre(HasSubstr("eth4 is not a bridge")));
    EXPECT_THAT(problems().warnings,
                UnorderedElementsAre(HasSubstr("later does not exist"), HasSubstr("up0 is not a member"),
                                     HasSubstr("br1 has 1 guest port")));
}

}  // namespace
}  // namespace savi::test::port_reconciler_test

#include "settings/adoption.hpp"

#include <gmock/gmock.h>

#include "support/world.hpp"

namespace savi::test::adoption_test {
namespace {

struct Adopting : testing::Test, World {
    [[nodiscard]] Offer offer(const std::string& address, int number, Method method = Method::dhcp,
                              Duration lifetime = 2h) const {
        Binding binding{.key = {Prefix::parse(address).value(), method, {}, {}},
                        .macs = {mac(number)},
                        .expires = now + lifetime};
        return {{"vnet" + std::to_string(number), "", binding}};
    }

    std::string adopt(const std::vector<Offer>& offers) {
        const auto adoption = plan_adoption(offers, 0, model, now);
        commit(adoption.plan, [&](const auto& done) { undo = done.value(); });
        std::string result;
        for (const auto& [outcome, note] : adoption.verdicts)
            result += (result.empty() ? "" : "; ") + std::string(to_string(outcome)) +
                      (note.empty() ? "" : ": " + note);
        return result;
    }

    Plan undo;
};

TEST_F(Adopting, ALeaseLivesAndEndsLikeASnoopedOne) {
    EXPECT_EQ(adopt({offer("192.0.2.5", 1), offer("192.0.2.6", 1)}), "bound; bound");
    EXPECT_EQ(adopt({offer("192.0.2.5", 1), offer("192.0.2.6", 1, Method::dhcp, 3h)}), "present; bound");
    EXPECT_TRUE(data(guest(1), "192.0.2.5"));
    pass(2h + 1s);
    EXPECT_EQ(rows("192.0.2.5"), "");
    EXPECT_EQ(rows("192.0.2.6"), "vnet1 dhcp bound");
    client(guest(1), DhcpKind::release, {"192.0.2.6"});
    EXPECT_TRUE(stored.empty());
}

TEST_F(Adopting, OnlyAManualBindingDisplacesAnotherHost) {
    lease(guest(2), "192.0.2.5");
    claim(guest(1), "2001:db8:1::100");
    EXPECT_EQ(adopt({offer("192.0.2.5", 1), offer("2001:db8:1::100", 1)}),
              "conflict: 192.0.2.5 is bound to vnet2 by DHCP, for 02:00:00:00:00:02; bound");
    EXPECT_EQ(rows("2001:db8:1::100"), "vnet1 dhcp bound");
    EXPECT_EQ(adopt({offer("192.0.2.5", 1, Method::manual)}),
              "bound: it displaces the binding by which 192.0.2.5 is bound to vnet2 by DHCP");
    EXPECT_EQ(rows("192.0.2.5"), "vnet1 manual bound");
}

TEST_F(Adopting, AGuestsOwnLeaseMovesOnlyOnTheOperatorsWord) {
    lease(guest(1), "192.0.2.5");
    auto moved = offer("192.0.2.5", 1);
    moved.row.port = "vnet2";
    EXPECT_THAT(adopt({moved}), testing::HasSubstr("run 'savictl binding del 192.0.2.5 --port vnet1'"));
    moved.moves = true;
    EXPECT_EQ(adopt({moved}), "bound");
    EXPECT_EQ(rows("192.0.2.5"), "vnet2 dhcp bound");
}

TEST_F(Adopting, AWaitingBindingThatLosesIsReported) {
    lease(guest(1), "192.0.2.5");
    EXPECT_THAT(adopt({offer("192.0.2.5", 7)}), testing::StartsWith("waiting: it will be refused if"));
    put_port(port(IfIndex{7}, "vnet7"));
    settle();
    EXPECT_EQ(rows("192.0.2.5"), "vnet1 dhcp bound");
    EXPECT_EQ(noticed(Trouble::collision), 1U);
}

TEST_F(Adopting, LimitsAndPolicyHold) {
    configure(
        "[daemon]\ncapacity = 3\n[[port]]\nname = 'vnet1'\nmax_bindings = 1\n[[preference]]\nprefix = "
        "'192.0.2.9'\nport = 'vnet3'");
    EXPECT_EQ(adopt({offer("192.0.2.1", 1), offer("192.0.2.2", 1), offer("192.0.2.9", 2),
                     offer("fe80::1", 2, Method::send), offer("192.0.2.3", 7), offer("192.0.2.4", 7),
                     offer("192.0.2.5", 7)}),
              "bound; no_room: vnet1 has reached its max_bindings of 1; conflict: a preference reserves it; "
              "refused: the method send is off for ipv6; waiting; waiting; "
              "no_room: the table is full at 3 bindings: raise daemon.capacity");
}

TEST_F(Adopting, BindingsWaitForTheirPort) {
    EXPECT_EQ(adopt({offer("192.0.2.5", 7), offer("fe80::7", 7, Method::slaac)}), "waiting; waiting");
    pass(30min);
    put_port(port(IfIndex{7}, "vnet7"));
    EXPECT_TRUE(data(guest(7), "192.0.2.5"));
    EXPECT_TRUE(data(guest(7), "fe80::7"));
}

TEST_F(Adopting, WhatCannotBeStoredIsTakenBack) {
    claim(guest(1), "2001:db8:1::100");
    adopt({offer("192.0.2.7", 7)});
    adopt({offer("2001:db8:1::100", 1), offer("192.0.2.5", 1), offer("192.0.2.6", 7),
           offer("192.0.2.7", 7, Method::dhcp, 5h)});
    commit(undo, [](const auto&) {});
    EXPECT_EQ(rows("2001:db8:1::100"), "vnet1 slaac valid");
    EXPECT_EQ(rows("192.0.2.5"), "");
    EXPECT_EQ(stored.size(), 2U);
    EXPECT_EQ(model.parking().rows().next_due(), now + 2h);
}

}  // namespace
}  // namespace savi::test::adoption_test

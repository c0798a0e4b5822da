#include <gmock/gmock.h>

#include "support/world.hpp"

namespace savi::test::source_test {
namespace {

struct Stating : testing::Test, World {
    [[nodiscard]] SourceEntry entry(const std::string& address, int number, Method method = Method::dhcp,
                                    Duration lifetime = 2h) const {
        Binding binding{.key = {Prefix::parse(address).value(), method, {}, {}},
                        .macs = {mac(number)},
                        .expires = now + lifetime};
        return {{"vnet" + std::to_string(number), "", binding}};
    }

    std::string add(const std::vector<SourceEntry>& entries) {
        return state({.extent = StateBindings::Extent::addition, .entries = entries});
    }

    std::string state(const StateBindings& statement) {
        plan = make_plan({statement}, setup, engine, now).value();
        commit(plan, [&](const auto& done) { undo = done.value(); });
        std::string result;
        for (const auto& [outcome, note, takes_kept_room] : plan.results)
            result += (result.empty() ? "" : "; ") + std::string(to_string(outcome)) +
                      (note.empty() ? "" : ": " + note);
        return result;
    }

    Plan plan;
    Plan undo;
};

TEST_F(Stating, ALeaseLivesAndEndsLikeASnoopedOne) {
    EXPECT_EQ(add({entry("192.0.2.5", 1), entry("192.0.2.6", 1)}), "bound; bound");
    EXPECT_EQ(add({entry("192.0.2.5", 1), entry("192.0.2.6", 1, Method::dhcp, 3h)}), "present; bound");
    EXPECT_TRUE(data(guest(1), "192.0.2.5"));
    pass(2h + 1s);
    EXPECT_EQ(rows("192.0.2.5"), "");
    EXPECT_EQ(rows("192.0.2.6"), "vnet1 dhcp bound");
    client(guest(1), DhcpKind::release, {"192.0.2.6"});
    EXPECT_TRUE(stored.empty());
}

TEST_F(Stating, AnUndoLeavesWhatAReloadHasBoundMeanwhile) {
    add({entry("192.0.2.5", 1, Method::manual), entry("192.0.2.6", 1, Method::manual)});
    const auto late = undo;
    state({.source = Source::file, .entries = {entry("192.0.2.5", 1, Method::manual)}});
    apply_unstored(late);
    EXPECT_EQ(rows("192.0.2.5"), "vnet1 manual bound");
    EXPECT_EQ(rows("192.0.2.6"), "");
}

TEST_F(Stating, OnlyAManualBindingDisplacesAnotherHost) {
    lease(guest(2), "192.0.2.5");
    claim(guest(1), "2001:db8:1::100");
    EXPECT_EQ(add({entry("192.0.2.5", 1), entry("2001:db8:1::100", 1)}),
              "conflict: 192.0.2.5 is bound to vnet2 by DHCP, for 02:00:00:00:00:02; bound");
    EXPECT_EQ(rows("2001:db8:1::100"), "vnet1 dhcp bound");
    EXPECT_EQ(add({entry("192.0.2.5", 1, Method::manual)}),
              "bound: it displaces the binding by which 192.0.2.5 is bound to vnet2 by DHCP");
    EXPECT_EQ(rows("192.0.2.5"), "vnet1 manual bound");
}

TEST_F(Stating, AGuestsOwnLeaseMovesOnlyOnTheOperatorsWord) {
    lease(guest(1), "192.0.2.5");
    auto moved = entry("192.0.2.5", 1);
    moved.row.port = "vnet2";
    EXPECT_THAT(add({moved}), testing::HasSubstr("run 'savictl binding del 192.0.2.5 --port vnet1'"));
    moved.moves = true;
    EXPECT_EQ(add({moved}), "bound");
    EXPECT_EQ(rows("192.0.2.5"), "vnet2 dhcp bound");
}

TEST_F(Stating, AWaitingBindingThatLosesIsReported) {
    lease(guest(1), "192.0.2.5");
    EXPECT_THAT(add({entry("192.0.2.5", 7)}), testing::StartsWith("waiting: it will be refused if"));
    put_port(port(IfIndex{7}, "vnet7"));
    flush_effects();
    EXPECT_EQ(rows("192.0.2.5"), "vnet1 dhcp bound");
    EXPECT_EQ(alerted(AlertType::collision), 1U);
}

TEST_F(Stating, LimitsAndPolicyHold) {
    configure(
        "[daemon]\ncapacity = 14\n[[port]]\nname = 'vnet1'\nmax_bindings = 1\n[[preference]]\nprefix = "
        "'192.0.2.9'\nport = 'vnet3'");
    EXPECT_EQ(add({entry("192.0.2.1", 1), entry("192.0.2.2", 1), entry("192.0.2.9", 2),
                   entry("fe80::1", 2, Method::send), entry("192.0.2.3", 7), entry("192.0.2.4", 7),
                   entry("192.0.2.5", 7)}),
              "bound; no_room: vnet1 has reached its max_bindings of 1 for ipv4; conflict: a preference "
              "reserves it; "
              "refused: the method send is off for ipv6; waiting; waiting; "
              "no_room: the table is full at 14 bindings, with a few kept for each port: raise "
              "daemon.capacity, and restart savid");
}

TEST_F(Stating, BindingsWaitForTheirPort) {
    EXPECT_EQ(add({entry("192.0.2.5", 7), entry("fe80::7", 7, Method::slaac)}), "waiting; waiting");
    pass(30min);
    put_port(port(IfIndex{7}, "vnet7"));
    EXPECT_TRUE(data(guest(7), "192.0.2.5"));
    EXPECT_TRUE(data(guest(7), "fe80::7"));
}

TEST_F(Stating, WhatCannotBeStoredIsTakenBack) {
    claim(guest(1), "2001:db8:1::100");
    add({entry("192.0.2.7", 7)});
    add({entry("2001:db8:1::100", 1), entry("192.0.2.5", 1), entry("192.0.2.6", 7),
         entry("192.0.2.7", 7, Method::dhcp, 5h)});
    commit(undo, [](const auto&) {});
    EXPECT_EQ(rows("2001:db8:1::100"), "vnet1 slaac valid");
    EXPECT_EQ(rows("192.0.2.5"), "");
    EXPECT_EQ(stored.size(), 2U);
    EXPECT_EQ(engine.dormant().rows().next_due(), now + 2h);
}

TEST_F(Stating, AWholeSetReplacesOnlyWhatItsSourceStatedBefore) {
    configure("[[port]]\nname = 'vnet1'\nmax_bindings = 2");
    const auto fixed = [&](const char* address, int number) {
        return entry(address, number, Method::manual);
    };
    lease(guest(2), "192.0.2.9");
    manual(guest(2), "192.0.2.8");
    EXPECT_EQ(state({.entries = {fixed("192.0.2.1", 1), fixed("192.0.2.2", 1), fixed("192.0.2.7", 7)}}),
              "bound; bound; waiting");
    EXPECT_EQ(row("192.0.2.1").source, Source::imported);

    auto changed = fixed("192.0.2.2", 1);
    changed.row.binding.macs = {mac(5)};
    const StateBindings second{.entries = {changed, fixed("192.0.2.3", 1)}};
    EXPECT_EQ(state(second), "bound; bound");  // in the room that 192.0.2.1 leaves
    EXPECT_EQ(rows("192.0.2.1"), "");
    EXPECT_EQ(row("192.0.2.2").macs, std::vector{mac(5)});
    EXPECT_EQ(stored.size(), 4U);
    const auto back = undo;
    EXPECT_EQ(state(second), "present; present");
    EXPECT_TRUE(plan.changes_nothing());

    commit(back, [](const auto&) {});
    EXPECT_EQ(row("192.0.2.2").macs, std::vector{mac(1)});
    EXPECT_EQ(rows("192.0.2.1") + rows("192.0.2.3"), "vnet1 manual bound");
    state({.port = "vnet1"});
    EXPECT_EQ(stored.size(), 3U);
    state({});
    EXPECT_EQ(stored.size(), 2U);
    EXPECT_EQ(rows("192.0.2.8") + ", " + rows("192.0.2.9"), "vnet2 manual bound, vnet2 dhcp bound");
}

TEST_F(Stating, AHigherSourceTakesABindingOverAndALowerOneCannot) {
    auto binding = entry("192.0.2.1", 1, Method::manual);
    add({binding});
    binding.row.binding.macs = {mac(5)};
    EXPECT_EQ(state({.source = Source::file, .entries = {binding}}), "bound");
    EXPECT_TRUE(stored.empty());
    EXPECT_EQ(add({binding}), "present");
    EXPECT_EQ(add({entry("192.0.2.1", 1, Method::manual)}),
              "conflict: the configuration file binds it to other MACs");
    EXPECT_THAT(make_plan({DeleteBinding{row("192.0.2.1").key}}, setup, engine, now).error().message,
                testing::HasSubstr("bound by the configuration file: change it there"));
}

TEST_F(Stating, AnImportedLeaseIsSnoopedOnceItsServerRenewsIt) {
    add({entry("192.0.2.5", 1)});
    lease(guest(1), "192.0.2.5", 5h);
    EXPECT_EQ(row("192.0.2.5").source, Source::snooping);
}

TEST_F(Stating, EachRowOfTheTableIsAtItsNumber) {
    for (const auto& info : binding_sources) {
        EXPECT_EQ(&info_of(info.source), &info);
        EXPECT_EQ(parse_source(info.name), info.source);
    }
}

}  // namespace
}  // namespace savi::test::source_test

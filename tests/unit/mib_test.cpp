// The MIB tables, without snmpd.
#include <gtest/gtest.h>

#include <random>

#include "frontends/agentx/linux_mib.hpp"
#include "frontends/agentx/savi_mib.hpp"
#include "support/world.hpp"

namespace savi::test::mib_test {
namespace {

using namespace mib;

std::vector<Oid> walk(const Module& module) {
    std::vector<Oid> names;
    for (auto next = module.next({}); next; next = module.next(next->name)) names.push_back(next->name);
    return names;
}

Oid name_of(SaviTable table, const Oid& rest) {
    return join(entry_of(table), rest);
}

Oid cell(SubId column, SubId method = 1, SubId port = 1) {
    return name_of(SaviTable::binding, {column, 1, method, port, 4, 192, 0, 2, 5});
}

Variable status(int action) {
    return {cell(9), Integer{action}};
}

Variable attribute(SubId column, int value, SubId port = 1) {
    return {name_of(SaviTable::port, {column, 1, port}), Integer{value}};
}

struct Mib : testing::Test, World {
    Module module = savi_mib(*this);
    Variable with_mac{cell(5), raw(mac(1))};
    Plan undo;

    std::optional<SetError> set(const std::vector<Variable>& variables) {
        const auto plan = plan_set(variables, *this, now);
        if (!plan) return plan.error().error;
        commit(*plan, [&](const auto& done) { undo = done.value(); });
        return std::nullopt;
    }
};

TEST_F(Mib, LearnedRowsCountAgainstTheLimitOfASet) {
    ASSERT_EQ(set({{name_of(SaviTable::port, {8, 1, 1}), Unsigned32{2}}}), std::nullopt);
    lease(guest(1), "192.0.2.201", 1h, 1);
    lease({guest(1).port, {}, mac(7)}, "192.0.2.202", 1h, 2);
    EXPECT_EQ(set({status(4), with_mac}), SetError::resource_unavailable);
    EXPECT_EQ(set({{name_of(SaviTable::port, {8, 1, 1}), Unsigned32{3}}, status(4), with_mac}), std::nullopt);
}

TEST_F(Mib, TheReadableTableHasEachBindingOnceInTheOrderOfItsIndex) {
    for (const auto* address :
         {"2001:db8:5::/56", "2001:db8:5::/48", "192.0.2.9", "10.0.0.0/8", "2001:db8:1::7"})
        for (const Vlan vlan : {Vlan{}, Vlan{VlanId{3}}, Vlan{VlanId{3}, VlanId{2}}})
            manual({guest(1).port, vlan, mac(1)}, address);
    lease(guest(2), "192.0.2.5");
    const auto own = linux_mib(*this);
    const auto names = walk(own);
    EXPECT_EQ(std::ranges::adjacent_find(names, std::not_fn(mib::less)), names.end());
    std::multiset<std::string> addresses;
    for (const auto& name : names) {
        if (!starts_with(name, join(own.root, {1, 12, 1, 10}))) continue;
        const auto text = std::get<Bytes>(own.get(name).value());
        addresses.emplace(text.begin(), text.end());
    }
    EXPECT_EQ(addresses.size(), 16);
    EXPECT_EQ(addresses.count("2001:db8:5::/56"), 3);
    EXPECT_EQ(addresses.count("192.0.2.5"), 1);
}

TEST_F(Mib, ARowIsDestroyedInEveryVlan) {
    for (const auto vlan : {VlanId::none, VlanId{3}}) manual({guest(1).port, {vlan}, mac(1)}, "192.0.2.5");
    ASSERT_TRUE(module.get(cell(9)));
    EXPECT_EQ(set({status(6)}), std::nullopt);
    EXPECT_FALSE(module.get(cell(9)));
}

TEST_F(Mib, GetNextFromAnyOidIsTheNextInOrder) {
    std::mt19937 random(1);
    for (int i = 0; i < 400; ++i) step(static_cast<uint32_t>(random()));
    for (const int number : {1, 2, 3}) put_port(port(guest(number).port, "vnet" + std::to_string(number)));
    for (const auto* address : {"192.0.2.200", "10.0.0.0/8", "10.0.0.0/9", "fe80::7"})
        manual(guest(2), address);
    manual({guest(2).port, Vlan{VlanId{3}}, mac(2)}, "192.0.2.200");
    lease(guest(1), "192.0.2.201", 1h, 99);

    for (const auto& each : {module, linux_mib(*this)}) {
        const auto names = walk(each);
        ASSERT_GT(names.size(), 100U);
        ASSERT_EQ(std::ranges::adjacent_find(names, std::greater_equal()), names.end());
        for (const auto& name : names) ASSERT_TRUE(each.get(name));
        for (int i = 0; i < 3000; ++i) {
            auto from = names[random() % names.size()];
            from.resize(1 + random() % (from.size() + 2));
            const std::array<SubId, 6> changes{0, 1, from.back() - 1, from.back() + 1, 256, UINT32_MAX};
            from[from.size() - 1 - random() % std::min<size_t>(from.size(), 3)] =
                changes.at(random() % changes.size());
            const auto expected = std::ranges::upper_bound(names, from);
            ASSERT_EQ(each.next(from).value_or(Variable{}).name, expected == names.end() ? Oid{} : *expected);
            ASSERT_EQ(each.get(from).has_value(), std::ranges::binary_search(names, from));
        }
    }
}

TEST_F(Mib, ASeekLooksAtLogarithmicallyManyRows) {
    for (uint32_t i = 0; i < 4096; ++i)
        engine.admin.put_manual(make_binding(Prefix(IpAddress(Family::ipv4, be32(0x0a000000 + i))),
                                             Method::manual, guest(1), {}, now));
    int comparisons = 0;
    const Binding* found = engine.table().first_from([&](const BindingKey& key) {
        ++comparisons;
        return key.prefix < prefix("10.0.15.0");
    });
    EXPECT_EQ(found->key.prefix, prefix("10.0.15.0"));
    EXPECT_LE(comparisons, 24);
}

TEST_F(Mib, TheFilteringTableHasEachAddressInForceOnce) {
    lease(guest(1), "192.0.2.5");
    manual(guest(1), "192.0.2.5");
    client(guest(2), DhcpKind::request, {"192.0.2.6"});
    dad(guest(2), "fe80::2");
    EXPECT_EQ(
        std::ranges::count_if(
            walk(module), [](const Oid& name) { return starts_with(name, entry_of(SaviTable::filtering)); }),
        1);
    EXPECT_EQ(module.get(cell(6, 3)), Value(Integer{3}));
    EXPECT_EQ(module.get(cell(7)), Value(infinite_interval));
    EXPECT_EQ(module.get(cell(4)).error(), Missing::no_such_object);
    EXPECT_EQ(module.get(cell(5, 2)).error(), Missing::no_such_instance);
}

TEST_F(Mib, CountsAddUpTheReasonsOfOneFamily) {
    drops[{guest(1).port, Family::ipv4, DropReason::arp_sender}] = {1, 42};
    drops[{guest(1).port, Family::ipv4, DropReason::malformed}] = {1ULL << 40U, 100};
    drops[{guest(1).port, Family::ipv6, DropReason::malformed}] = {7, 7};
    EXPECT_EQ(module.get(name_of(SaviTable::count, {3, 1, 1})), Value(Counter64{(1ULL << 40U) + 1}));
    EXPECT_EQ(module.get(name_of(SaviTable::count, {4, 1, 1})), Value(Counter64{142}));
}

TEST_F(Mib, RowStatusFollowsTheTableOfRfc2579) {
    constexpr int absent = 0;
    constexpr int refused = -1;
    // For each state, what active, notInService, createAndGo, createAndWait and destroy lead to.
    const std::map<std::pair<int, bool>, std::array<int, 5>> outcomes{
        {{absent, false}, {refused, refused, refused, 3, absent}},
        {{absent, true}, {refused, refused, 1, 2, absent}},
        {{3, false}, {refused, refused, refused, refused, absent}},
        {{3, true}, {1, 2, refused, refused, absent}},
        {{2, false}, {1, 2, refused, refused, absent}},
        {{1, false}, {1, 2, refused, refused, absent}}};
    for (const auto& [start, expected] : outcomes) {
        for (size_t i = 0; i < expected.size(); ++i) {
            const auto [before, also_mac] = start;
            set({status(6)});
            if (before == 3) set({status(5)});
            if (before == 1 || before == 2) set({status(before == 1 ? 4 : 5), with_mac});
            std::vector request{status(std::array{1, 2, 4, 5, 6}.at(i))};
            if (also_mac) request.push_back(with_mac);
            const auto after = expected.at(i) == refused ? before : expected.at(i);
            EXPECT_EQ(set(request),
                      expected.at(i) == refused ? std::optional(SetError::inconsistent_value) : std::nullopt);
            EXPECT_EQ(module.get(cell(9)).value_or(Integer{absent}), Value(Integer{after}))
                << before << " " << i;
            EXPECT_EQ(data(guest(1), "192.0.2.5"), after == 1);
            EXPECT_EQ(module.get(cell(5)).has_value(), after == 1 || after == 2);
        }
    }
}

TEST_F(Mib, ColumnsOfAManualRow) {
    ASSERT_EQ(set({status(5)}), std::nullopt);
    ASSERT_EQ(set({with_mac}), std::nullopt);
    EXPECT_EQ(module.get(cell(9)), Value(Integer{2}));
    ASSERT_EQ(set({{cell(6), Integer{3}},
                   {cell(7), Integer{500}},
                   {cell(8), Bytes{7, 234, 1, 2, 5, 4, 5, 6, '+', 2, 0}}}),
              std::nullopt);
    EXPECT_EQ(module.get(cell(8)), Value(Bytes{7, 234, 1, 2, 3, 4, 5, 6, '+', 0, 0}));
    pass(4990ms);
    EXPECT_TRUE(data(guest(1), "192.0.2.5"));
    pass(10ms);
    EXPECT_EQ(rows("192.0.2.5"), "");
}

TEST_F(Mib, EachFaultHasItsError) {
    configure("[[port]]\nname = 'vnet3'\nmax_bindings = 0");
    lease(guest(2), "192.0.2.5");
    const auto method = [](SubId column, SubId family, SubId number, int value) {
        return Variable{name_of(SaviTable::system, {column, family, number}), Integer{value}};
    };
    const std::vector<std::pair<std::vector<Variable>, SetError>> cases{
        {{{name_of(SaviTable::count, {3, 1, 1}), Integer{1}}}, SetError::not_writable},
        {{method(3, 1, 1, 1)}, SetError::not_writable},
        {{method(5, 1, 1, 0)}, SetError::wrong_value},
        {{method(5, 1, 1, 256)}, SetError::wrong_value},
        {{method(4, 1, 4, 1)}, SetError::no_creation},
        {{attribute(3, 3)}, SetError::wrong_value},
        {{attribute(8, 3)}, SetError::wrong_type},
        {{attribute(3, 1, 77)}, SetError::no_creation},
        {{attribute(3, 1), attribute(3, 2)}, SetError::inconsistent_value},
        {{attribute(5, 1)}, SetError::inconsistent_value},
        {{attribute(3, 1, 9)}, SetError::inconsistent_value},
        {{status(3)}, SetError::wrong_value},
        {{{cell(5), Integer{1}}}, SetError::wrong_type},
        {{{cell(5), zeros(5)}}, SetError::wrong_length},
        {{{cell(8), zeros(8)}}, SetError::wrong_value},
        {{{cell(7), Integer{-1}}}, SetError::wrong_value},
        {{with_mac}, SetError::inconsistent_name},
        {{{cell(9, 1, 77), Integer{5}}}, SetError::inconsistent_name},
        {{{cell(9, 3, 1), Integer{4}}}, SetError::no_creation},
        {{{cell(9, 3, 2), Integer{6}}}, SetError::not_writable},
        {{{name_of(SaviTable::binding, {9, 1, 1, 1, 4, 192, 0, 2, 261}), Integer{5}}}, SetError::no_creation},
        {{{name_of(SaviTable::binding, {9, 2, 1, 1, 4, 192, 0, 2, 5}), Integer{5}}}, SetError::no_creation},
        {{status(4), with_mac, {cell(6), Integer{8}}}, SetError::inconsistent_value},
        {{{cell(9, 1, 3), Integer{5}}}, SetError::resource_unavailable},
    };
    for (size_t i = 0; i < cases.size(); ++i) {
        // A valid change before the faulty one must not take effect.
        auto request = cases[i].first;
        request.insert(request.begin(), attribute(4, 1, 2));
        EXPECT_EQ(set(request), cases[i].second) << i;
        EXPECT_GE(plan_set(request, *this, now).error().position, 1U) << i;
        EXPECT_EQ(setup.overrides, Overrides{});
        EXPECT_EQ(engine.table().count(), 1U);
    }
}

TEST_F(Mib, TrustIsJudgedOnTheWholeRequestAndChangesNoOtherObject) {
    ASSERT_EQ(set({attribute(5, 1), attribute(3, 2), attribute(6, 2)}), std::nullopt);
    EXPECT_TRUE(engine.ports().find("vnet1")->policy.ipv4.trust);
    EXPECT_TRUE(engine.ports().find("vnet1")->validates(Family::ipv6));
    ASSERT_EQ(set({attribute(5, 2, 9)}), std::nullopt);
    EXPECT_FALSE(engine.ports().find("up0")->validates(Family::ipv4));
}

TEST_F(Mib, UndoBringsBackWhatASetDisplaced) {
    lease(guest(2), "192.0.2.5");
    lease(guest(3), "2001:db8:1::5");
    const auto before = row("192.0.2.5");
    ASSERT_EQ(set({status(4), with_mac, {name_of(SaviTable::system, {4, 2, 3}), disable}, attribute(4, 1)}),
              std::nullopt);
    EXPECT_EQ(rows("192.0.2.5") + rows("2001:db8:1::5"), "vnet1 manual bound");
    commit(undo, [](const auto&) {});
    EXPECT_EQ(row("192.0.2.5"), before);
    EXPECT_EQ(rows("2001:db8:1::5"), "vnet3 dhcp bound");
    EXPECT_EQ(setup.overrides, Overrides{});
    EXPECT_EQ(stored.size(), 2U);
}

}  // namespace
}  // namespace savi::test::mib_test

// Invariants, after each step of random histories. RC_PARAMS sets the seed and the number of histories.
#include <gtest/gtest.h>

// RapidCheck uses std::aligned_storage, for which clang blames whoever instantiates its templates.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
#include <rapidcheck/gtest.h>
#pragma GCC diagnostic pop

#include "support/world.hpp"

namespace savi::test::property_test {
namespace {

template <class Check>
void after_each_step(World& world, Check check) {
    const auto history = *rc::gen::scale(3.0, rc::gen::container<std::vector<uint32_t>>(rc::gen::resize(
                                                  rc::kNominalSize, rc::gen::arbitrary<uint32_t>())));
    for (const auto choice : history) {
        world.step(choice);
        check();
    }
}

BindingKey slot_of(BindingKey key) {
    key.method = Method::manual;
    return key;
}

RC_GTEST_PROP(Invariant, OneAddressIsNeverInForceOnTwoAnchorsUnlessConfiguredSo, ()) {
    World world;
    after_each_step(world, [&] {
        world.engine.table().for_each([&](const Binding& row) {
            if (!row.in_force() || row.key.method == Method::manual) return;
            bool configured = false;
            bool shared = false;
            for (const Binding* other : world.engine.table().at(claim_of(row))) {
                if (other == &row || !other->in_force()) continue;
                RC_ASSERT(other->key.method == Method::manual);
                shared = true;
                configured |= other->is_anchored_at(row.anchor()) || row.is_anchored_at(other->anchor());
            }
            RC_ASSERT(!shared || configured);
        });
    });
}

RC_GTEST_PROP(Invariant, TheMapsEqualTheTable, ()) {
    World world;
    const auto& table = world.engine.table();
    std::map<BindingKey, Binding> maps;
    world.on_effects = [&](const Effects& effects) {
        for (const auto& key : map_keys_in(effects.log)) {
            maps.erase(slot_of(key));
            if (const Binding* row = table.enforced(key)) maps[slot_of(key)] = *row;
        }
    };
    after_each_step(world, [&] {
        std::map<BindingKey, Binding> expected;
        table.for_each([&](const Binding& row) {
            if (table.enforced(row.key) == &row) expected[slot_of(row.key)] = row;
        });
        RC_ASSERT(maps == expected);
    });
}

RC_GTEST_PROP(Invariant, TheStoreEqualsTheTableAndTheParkedRows, ()) {
    World world;
    after_each_step(world, [&] {
        std::map<DormantBindings::Key, Time> expected;
        world.engine.table().for_each([&](Binding row) {
            const auto name = world.engine.ports().all().at(std::exchange(row.key.port, IfIndex::none)).name;
            if (is_durable(row)) expected[{name, row.key}] = row.expires;
        });
        for (const auto& [key, entry] : world.engine.dormant().rows().entries())
            expected[key] = entry.value.binding.expires;
        std::map<DormantBindings::Key, Time> stored;
        for (const auto& [key, row] : world.stored) stored[key] = row.binding.expires;
        RC_ASSERT(stored == expected);

        std::multiset<BindingSnapshot> held;
        world.engine.table().for_each([&](const Binding& row) {
            for (const auto& snapshot : snapshots_of(world.engine.named(row))) held.insert(snapshot);
        });
        RC_ASSERT_FALSE(held != world.held);
    });
}

RC_GTEST_PROP(Invariant, ALearnedBindingNamesOnlyMacsThatItsPortMayUse, ()) {
    World world;
    world.checks_macs = true;
    const auto& engine = world.engine;
    after_each_step(world, [&] {
        std::map<MacKey, IfIndex> held;
        std::map<MacKey, IfIndex> mapped;
        for (const auto& [key, use] : engine.macs().all())
            if (use.held) RC_ASSERT(held.insert(key).second);
        for (const auto& [key, holder] : world.writer.macs.holders()) mapped[key] = holder.port;
        RC_ASSERT_FALSE(held != mapped);
        RC_ASSERT_FALSE(world.writer.fixed_macs() != engine.mac_owners().fixed());
    });
    world.pass(10s);
    engine.table().for_each([&](const Binding& row) {
        if (!row.in_force() || row.key.method == Method::manual) return;
        for (const auto& each : row.macs) {
            const auto key = mac_key(engine.ports().all().at(row.key.port), row.key.vlan, each);
            RC_ASSERT(engine.macs().holder(key) == row.key.port ||
                      engine.mac_owners().is_static_mac(key, row.key.port));
        }
    });
}

RC_GTEST_PROP(Invariant, DeclaredAddressesAreOnlyWhereTheirGuestIs, ()) {
    World world;
    const auto& engine = world.engine;
    after_each_step(world, [&] {
        engine.table().for_each([&](const Binding& row) {
            if (row.source != Source::guest) return;
            const auto declared = engine.guests().find(row.mac());
            RC_ASSERT(static_cast<bool>(declared));
            RC_ASSERT(engine.guests().is_on(*declared.guest, row.key.port));
            RC_ASSERT(std::ranges::count(declared.nic->addresses, row.key.prefix) == 1);
        });
        for (const auto& [each, declared] : engine.guests().nics())
            if (declared.nic->is_present())
                RC_ASSERT(engine.ports().all().at(declared.nic->index).name == declared.nic->port);
    });
}

RC_GTEST_PROP(Invariant, LimitsHoldAndEverythingLearnedEnds, ()) {
    World world("[daemon]\ncapacity = 5");
    after_each_step(world, [&] {
        size_t learned = 0;
        world.engine.table().for_each([&](const Binding& row) {
            learned += row.key.method != Method::manual && !row.is_pending() ? 1 : 0;
        });
        RC_ASSERT(learned <= 5U);
    });
    world.pass(8 * 24h);
    world.engine.table().for_each([&](const Binding& row) { RC_ASSERT(row.key.method == Method::manual); });
    RC_ASSERT(world.requests.empty());
    RC_ASSERT(world.engine.next_due() == never);
}

}  // namespace
}  // namespace savi::test::property_test

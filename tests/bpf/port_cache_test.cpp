// The port cache and the prefix index must never make a difference.
#include <random>

#include "kernel/maps/bpf_map.hpp"
#include "kernel/maps/layout.hpp"
#include "kernel/maps/mirror.hpp"
#include "kernel/maps/port_cache.hpp"
#include "rig.hpp"

namespace savi::test::port_cache_test {
namespace {

class CachedPort : public Rig {
protected:
    void SetUp() override { configure(); }

    [[nodiscard]] bool passes(const std::string& source, int from = 1) const {
        return !drops(ethernet(mac(from), datagram(source)));
    }
};
ON_BOTH_HOOKS(CachedPort);

TEST_P(CachedPort, TheVerdictFollowsEveryChangeOfBindingsAndModeAlsoDuringAFlood) {
    std::vector<std::string> sources;
    std::vector<Prefix> subjects;
    for (int i = 1; i <= 6; ++i) {
        for (const auto& [address, step] : {std::pair("10." + std::to_string(i) + ".0.1", 4),
                                            std::pair("2001:db8:" + std::to_string(i) + "::1", 21)}) {
            sources.push_back(address);
            subjects.push_back(prefix(address));
            subjects.emplace_back(ip(address), step * i);
        }
    }
    port.policy.rate_limit = 1;
    configure();
    std::mt19937 random(static_cast<unsigned>(1 + GTEST_FLAG_GET(random_seed)));
    std::map<Prefix, Binding> bound;
    std::array<size_t, 2> outcomes{};
    for (int round = 0; round < 3000; ++round) {
        const BindingKey key{subjects[random() % subjects.size()], Method::manual, {}, loopback};
        if (random() % 50 == 0) {
            port.policy.mode = random() % 4 == 0 ? Mode::monitor : Mode::enforce;
            configure();
        } else if (random() % 5 < 3) {
            bound.erase(key.prefix);
            maps.erase_binding(key);
        } else {
            bound[key.prefix] = {key,
                                 {},
                                 {mac(random() % 4 == 0 ? 2 : 1)},
                                 random() % 8 == 0 ? State::tentative : State::bound};
            ASSERT_TRUE(maps.put_binding(bound[key.prefix]));
        }
        for (int frame = 0; frame < 4; ++frame) {
            const auto& source = sources[random() % sources.size()];
            const int from = random() % 4 == 0 ? 2 : 1;
            const Binding* longest = nullptr;
            for (const auto& [subject, row] : bound)
                if (!subject.is_address() && subject.contains(prefix(source))) longest = &row;
            const auto owns = [&](const Binding* row) {
                return row != nullptr && row->in_force() && row->mac() == mac(from);
            };
            const bool is_own =
                owns(longest) || owns(bound.contains(prefix(source)) ? &bound[prefix(source)] : nullptr);
            ASSERT_EQ(passes(source, from), is_own || port.is_monitored())
                << "round " << round << ": " << source;
            ++outcomes.at(is_own ? 1 : 0);
        }
        if (round % 64 == 0) punts();
    }
    EXPECT_GT(std::ranges::min(outcomes), 2000U);
}

TEST_P(CachedPort, UseIsNotedOnceForAnAddressAndForAPrefix) {
    for (const auto& [subject, source] :
         {std::pair("192.0.2.5", "192.0.2.5"), std::pair("2001:db8::5", "2001:db8::5"),
          std::pair("2001:db8:100::/56", "2001:db8:100::5")}) {
        bind(subject, {mac(1)});
        EXPECT_FALSE(maps.take_usage(bindings.back().key)) << subject;
        EXPECT_TRUE(passes(source));
        ASSERT_TRUE(maps.put_binding(bindings.back()));
        EXPECT_TRUE(maps.take_usage(bindings.back().key)) << subject;
        EXPECT_FALSE(maps.take_usage(bindings.back().key)) << subject;
    }
}

TEST_P(CachedPort, APortWhoseSlotIsTakenIsJudgedAlike) {
    const IfIndex other{std::to_underlying(loopback) + SAVI_MAX_PORTS};
    maps.erase_port(loopback);
    bind("192.0.2.6", {mac(1)}, {}, other);
    configure();
    bind("192.0.2.5", {mac(1)});
    bind("198.51.100.0/24", {mac(1)});
    EXPECT_TRUE(passes("192.0.2.5") && passes("198.51.100.7"));
    EXPECT_FALSE(passes("192.0.2.6"));
    maps.erase_port(other);
}

TEST_P(CachedPort, WhatAnEarlierSavidHasChangedBehindItsBackIsFound) {
    bind("192.0.2.5", {mac(1)});
    bind("192.0.2.6", {mac(1)});
    BpfMap<savi_key4, savi_binding>(programs().map(MapName::bindings4)).erase(layout::key4(bindings[0].key));
    const BindingKey routed{prefix("198.51.100.0/24"), Method::manual, {}, loopback};
    ASSERT_TRUE((BpfMap<savi_prefix_key, savi_binding>(programs().map(MapName::prefixes))
                     .put(layout::prefix_key(routed),
                          layout::value({routed, {}, {mac(1)}, State::bound}, EtherType::customer_vlan))));
    EXPECT_TRUE(passes("192.0.2.5"));
    ASSERT_TRUE(PortCache::open(programs(), {loopback}));
    EXPECT_FALSE(passes("192.0.2.5"));
    EXPECT_TRUE(passes("192.0.2.6") && passes("198.51.100.7"));
}

}  // namespace
}  // namespace savi::test::port_cache_test

// The promises of docs/security.md in a cluster, against the hostile guests of support/hostile_cluster.hpp.
// SAVI_SEED sets the first seed, and SAVI_HISTORIES how many are played.
#include <gtest/gtest.h>

#include "support/hostile_cluster.hpp"

namespace savi::test::three_hosts_test {
namespace {

unsigned setting(const char* name, unsigned otherwise) {
    const char* text = std::getenv(name);
    return text != nullptr ? static_cast<unsigned>(std::stoul(text)) : otherwise;
}

std::string story_of(const ClusterHistory& history) {
    std::string text;
    for (const auto& line : history.story) text += line + '\n';
    return text;
}

TEST(HostileCluster, NoGuestTakesFromAnotherAndFaultsChangeNoOwner) {
    const auto first = setting("SAVI_SEED", 1);
    std::map<std::string, std::size_t> counts;
    for (auto seed = first; seed < first + setting("SAVI_HISTORIES", 20); ++seed) {
        SCOPED_TRACE("SAVI_SEED=" + std::to_string(seed));
        const auto calm = play_hostile_cluster(seed, Faults::none);
        ASSERT_EQ(calm.broken, "") << story_of(calm);
        ASSERT_GE(calm.owners.size(), 13U);
        const auto faulty = play_hostile_cluster(seed, Faults::restarts_and_outages);
        ASSERT_EQ(faulty.broken, "") << story_of(faulty);
        ASSERT_EQ(faulty.owners, calm.owners) << story_of(faulty);
        for (const auto& [kind, count] : faulty.counts) counts[kind] += count;
    }
    if (std::getenv("SAVI_SEED") != nullptr || std::getenv("SAVI_HISTORIES") != nullptr) return;
    for (const char* kind :
         {"attack", "check", "takeover", "migration", "reboot", "lost claims", "drain and flaps", "restart",
          "outage", "restore", "inherited name", "pause", "clone", "BPDU and drain", "slip", "unseen lease",
          "forwarded packet", "announced route"})
        EXPECT_GT(counts[kind], 0U) << "no history has any " << kind;
}

}  // namespace
}  // namespace savi::test::three_hosts_test

// The promises of docs/security.md, against the hostile guest of support/hostile_network.hpp.
// SAVI_SEED sets the first seed, and SAVI_HISTORIES how many are played.
#include <ranges>

#include "support/hostile_network.hpp"

namespace savi::test::hostile_guest_test {
namespace {

unsigned setting(const char* name, unsigned otherwise) {
    const char* text = std::getenv(name);
    return text != nullptr ? static_cast<unsigned>(std::stoul(text)) : otherwise;
}

TEST(HostileGuest, GainsNothingAndBreaksNothing) {
    const auto first = setting("SAVI_SEED", 1);
    size_t hostile_leases = 0;
    size_t visits = 0;
    size_t refused_macs = 0;
    for (auto seed = first; seed < first + setting("SAVI_HISTORIES", 20) && !HasFailure(); ++seed) {
        SCOPED_TRACE("SAVI_SEED=" + std::to_string(seed));
        HostileNetwork network(seed);
        network.play(1500);
        if (HasFailure())
            for (const auto& line :
                 network.served | std::views::reverse | std::views::take(20) | std::views::reverse)
                std::cout << line << '\n';
        hostile_leases += network.hostile_leases;
        visits += network.visits;
        refused_macs += network.refused_macs;
    }
    EXPECT_GT(hostile_leases, 0U);
    EXPECT_GT(visits, 10U);
    EXPECT_GT(refused_macs, 10U);
}

}  // namespace
}  // namespace savi::test::hostile_guest_test

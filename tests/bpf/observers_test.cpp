// UDP-Lite and ForCES in the datapath, on both hooks.
#include <random>

#include "features/forces/feature.hpp"
#include "features/udplite/maps.hpp"
#include "rig.hpp"
#include "support/sctp.hpp"

namespace savi::test::observers_test {
namespace {

/// To port 9, with a right checksum for that coverage.
Bytes lite(std::string_view source, size_t size, size_t coverage) {
    auto segment = be16(5) + be16(9) + be16(coverage) + zeros(2);
    while (segment.size() < size) segment.push_back(static_cast<uint8_t>(segment.size() * 7));
    const auto covered = raw(source) + raw(source.contains(':') ? "ff02::1" : "192.0.2.1") + be16(size) +
                         be16(136) + cut(segment, coverage < 8 ? size : coverage) + zeros(1);
    size_t sum = 0;
    for (size_t i = 0; i + 1 < covered.size(); i += 2) sum += covered[i] * 256U + covered[i + 1];
    return with(segment, 6, be16(0xffff - sum % 0xffff));
}

Bytes framed(std::string_view source, const Bytes& segment, int protocol = 136) {
    return ethernet(mac(1),
                    source.contains(':') ? ipv6(source, protocol, segment) : ipv4(source, protocol, segment));
}

Bytes damaged(Bytes bytes, size_t at) {
    bytes.at(at) ^= 0x10;
    return bytes;
}

class UdpLite : public Rig {
protected:
    void SetUp() override {
        Rig::SetUp();
        port.policy.checks.udplite = port.policy.checks.udplite_for_host = true;
        configure();
    }
    void TearDown() override {
        EXPECT_TRUE(lite_maps.set_minimum({}));
        std::ignore = lite_maps.take_flows();
        maps.set_host_addresses({});
        Rig::TearDown();
    }
    [[nodiscard]] std::pair<uint64_t, uint64_t> sound(udplite::Scope scope) const {
        const auto tally = lite_maps.tallies()[{loopback, scope}];
        return {tally.full, tally.partial};
    }

    UdpLiteMaps lite_maps{programs()};
};
ON_BOTH_HOOKS(UdpLite);

using Counts = std::pair<uint64_t, uint64_t>;

TEST_P(UdpLite, OnlyTheCoveredOctetsCount) {
    std::vector<size_t> sizes{8, 9, 10, 11, 12, 511, 512, 513, 514, 1024, 1473, 3001};
    if (GetParam() == Program::xdp) sizes.insert(sizes.end(), {8961, 30000});
    for (const auto source : {own4, own6}) {
        for (const auto size : sizes) {
            for (const size_t coverage :
                 {size_t{0}, size_t{8}, std::max<size_t>(8, size / 2), std::max<size_t>(8, size - 1), size}) {
                const auto segment = lite(source, size, coverage);
                const auto end = coverage == 0 ? size : coverage;
                EXPECT_EQ(counted_as(framed(source, segment) + zeros(size < 20 ? 9 : 0)), "pass")
                    << size << " " << coverage;
                EXPECT_EQ(counted_as(framed(source, damaged(segment, end - 1))), "udplite_bad_checksum")
                    << size << " " << coverage;
                EXPECT_TRUE(end == size || !drops(framed(source, damaged(segment, end))));
            }
        }
    }
}

TEST_P(UdpLite, IllegalDatagramsPassOnlyWithoutTheFilterOrInMonitorMode) {
    std::vector<std::pair<Bytes, std::string>> cases;
    for (const auto source : {own4, own6}) {
        for (const size_t coverage : {1U, 7U, 31U, 65535U})
            cases.emplace_back(framed(source, lite(source, 30, coverage)), "udplite_bad_coverage");
        cases.emplace_back(framed(source, zeros(7)), "udplite_bad_coverage");
        cases.emplace_back(framed(source, with(lite(source, 30, 0), 6, zeros(2))), "udplite_bad_checksum");
    }
    for (const auto& [frame, reason] : cases) EXPECT_EQ(counted_as(frame), reason);
    port.policy.mode = Mode::monitor;
    configure();
    for (const auto& [frame, reason] : cases) EXPECT_EQ(counted_as(frame, false), reason);
    port = validating_port();
    configure();
    for (const auto& [frame, reason] : cases) EXPECT_EQ(counted_as(frame), "pass");
}

TEST_P(UdpLite, AMinimumHoldsForPartialCoverageOnly) {
    ASSERT_TRUE(lite_maps.set_minimum({{PortNumber{9}, udplite::Coverage{20}}}));
    EXPECT_EQ(counted_as(framed(own4, lite(own4, 30, 19))), "udplite_low_coverage");
    for (const auto& segment : {lite(own4, 30, 20), lite(own4, 12, 12), lite(own4, 30, 0)})
        EXPECT_FALSE(drops(framed(own4, segment)));
    ASSERT_TRUE(lite_maps.set_minimum({{PortNumber{9}, udplite::Coverage::full}}));
    EXPECT_TRUE(drops(framed(own4, lite(own4, 30, 29))));
}

TEST_P(UdpLite, FragmentsPassInAnyOrderAndCountOnce) {
    std::mt19937 random(1);
    for (const size_t coverage : {0U, 8U, 1500U, 2999U, 3000U}) {
        for (const auto source : {own4, own6}) {
            const auto segment = lite(source, 3000, coverage);
            std::array offsets{0, 1000, 2000};
            std::ranges::shuffle(offsets, random);
            for (const int at : offsets) {
                const Bytes part(segment.begin() + at, segment.begin() + at + 1000);
                EXPECT_FALSE(drops(ethernet(
                    mac(1), source == own4 ? ipv4(source, 136, part, at / 8 + (at < 2000 ? 0x2000 : 0))
                                           : ipv6(source, 44, fragment(136, at, at < 2000, part)))));
            }
        }
    }
    EXPECT_EQ(sound(udplite::Scope::transit_in), Counts(4, 6));
    EXPECT_TRUE(drops(ethernet(mac(1), ipv4(own4, 136, cut(lite(own4, 3000, 5), 1000), 0x2000))));
}

TEST_P(UdpLite, AChecksumForAnotherDestinationIsNotJudged) {
    const auto elsewhere = [](std::string_view source) { return damaged(lite(source, 30, 0), 6); };
    EXPECT_FALSE(drops(framed(own6, Bytes{136, 0, 4, 1} + zeros(4) + elsewhere(own6), 43)));
    EXPECT_TRUE(drops(framed(own6, Bytes{136, 0, 4, 0} + zeros(4) + elsewhere(own6), 43)));
    EXPECT_FALSE(
        drops(ethernet(mac(1), ipv4(own4, 136, elsewhere(own4), 0, Bytes{1, 131, 7, 4} + raw(other4)))));
    EXPECT_TRUE(drops(ethernet(mac(1), ipv4(own4, 136, elsewhere(own4), 0, Bytes(4, 1)))));
}

TEST_P(UdpLite, TheHostsOwnAreCountedApart) {
    const auto frame = framed(own4, lite(own4, 30, 10));
    const auto both_ways = [&] {
        EXPECT_FALSE(drops(frame));
        EXPECT_TRUE(run_program(programs().fd(Program::from_host), frame));
    };
    both_ways();
    EXPECT_TRUE(lite_maps.take_flows().empty());
    maps.set_host_addresses({ip("192.0.2.1"), ip(own4)});
    both_ways();
    both_ways();
    EXPECT_EQ(sound(udplite::Scope::transit_in), Counts(0, 1));
    EXPECT_EQ(sound(udplite::Scope::transit_out), Counts(0, 1));
    EXPECT_EQ(sound(udplite::Scope::in), Counts(0, 2));
    EXPECT_EQ(sound(udplite::Scope::out), Counts(0, 2));
    EXPECT_EQ(lite_maps.take_flows().at(0).datagrams, 2U);
    EXPECT_EQ(punts(), std::vector{PacketEventKind::udplite_flow});
}

class Forces : public Rig {};
ON_BOTH_HOOKS(Forces);

TEST_P(Forces, EveryChunkOfABundleIsPuntedAndNothingIsDropped) {
    auto packet = sctp_header(40000, 6704, 1) + chunk(3, 0, zeros(12)) + data_chunk(0, zeros(101));
    for (uint32_t tsn = 1; tsn < 70; ++tsn)
        packet = packet + data_chunk(tsn, forces_message(0x0f, fe_id, ce_id));
    const auto tsns = [&] {
        std::vector<forces::Tsn> seen;
        ring->drain(SIZE_MAX, [&](const PacketEvent& event) {
            if (event.kind != PacketEventKind::mac) seen.push_back(forces::chunk_in(event).value().tsn);
        });
        return seen;
    };
    EXPECT_FALSE(drops(framed(own4, packet, 132)));
    EXPECT_EQ(tsns().size(), 0U);
    port.policy.checks.forces = true;
    configure();
    for (const auto source : {own4, own6}) {
        EXPECT_FALSE(drops(framed(source, packet + Bytes{0, 0, 0, 0}, 132)));
        const auto seen = tsns();
        ASSERT_EQ(seen.size(), 70U);
        EXPECT_EQ(seen.back(), forces::Tsn{69});
        EXPECT_FALSE(drops(framed(source, with(packet, 2, be16(6707)), 132)));
        EXPECT_EQ(tsns().size(), 0U);
    }
}

}  // namespace
}  // namespace savi::test::observers_test

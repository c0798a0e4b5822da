#include <gtest/gtest.h>

#include "features/udplite/model.hpp"
#include "support/packets.hpp"

namespace savi::test::udplite_test {
namespace {

using namespace udplite;

udplite::Endpoint socket(uint64_t inode, const char* local, uint16_t minimum = 8) {
    return {Inode{inode},
            local != nullptr ? std::optional(ip(local)) : std::nullopt,
            PortNumber{9},
            {},
            {},
            {},
            Coverage{minimum}};
}

Flow flow(std::string_view destination, uint16_t coverage, uint64_t datagrams = 1) {
    return {ip(destination.contains(':') ? "2001:db8::2" : "192.0.2.2"),
            PortNumber{5},
            ip(destination),
            PortNumber{9},
            Coverage{coverage},
            false,
            datagrams};
}

uint64_t violations(const Endpoints& endpoints, uint64_t inode) {
    return std::ranges::find(endpoints.all(), Inode{inode}, &udplite::Endpoint::inode)->violations;
}

TEST(UdpLite, ProcFilesAreRead) {
    const auto counts = parse_kernel_counts(
        "Udp: InDatagrams\nUdp: 99\nUdpLite: InDatagrams NoPorts InCsumErrors\nUdpLite: 1 2 3\n",
        "Udp6InDatagrams \t7\nUdpLite6InDatagrams   \t10\nUdpLite6OutDatagrams \t5\n");
    EXPECT_EQ(
        std::tuple(counts.in_datagrams, counts.no_ports, counts.in_checksum_errors, counts.out_datagrams),
        std::tuple(11U, 2U, 3U, 5U));
    const auto sockets = parse_socket_table(
        "  sl local_address remote_address st tx_queue rx_queue tr tm->when retrnsmt uid timeout inode ref "
        "pointer drops\n"
        " 1: 00000000000000000000000000000000:0009 00000000000000000000000000000000:0000 07 0:0 0:0 0 0 0 42 "
        "2 0 3\n");
    ASSERT_EQ(sockets.size(), 1U);
    EXPECT_EQ(std::tuple(sockets[0].local, sockets[0].local_port, sockets[0].inode, sockets[0].drops),
              std::tuple(ip("::"), PortNumber{9}, Inode{42}, 3U));
    EXPECT_FALSE(sockets[0].remote);
}

TEST(UdpLite, AFlowGoesToTheMostSpecificSocket) {
    Endpoints endpoints;
    auto connected = socket(4, "192.0.2.7", 0);
    connected.remote = ip("192.0.2.2");
    connected.remote_port = PortNumber{5};
    EXPECT_EQ(endpoints.update(
                  {socket(1, nullptr, 20), socket(2, "0.0.0.0"), socket(3, "192.0.2.1", 12), connected,
                   socket(5, "192.0.2.7")},
                  {flow("192.0.2.1", 11, 2), flow("192.0.2.1", 12, 10), flow("192.0.2.9", 8, 100),
                   flow("2001:db8::1", 19, 3), flow("192.0.2.7", 999, 4), flow("224.0.0.9", 10, 1000)}),
              1110U);
    EXPECT_EQ((std::array{violations(endpoints, 1), violations(endpoints, 3), violations(endpoints, 4)}),
              (std::array<uint64_t, 3>{1003, 2, 4}));
    EXPECT_EQ(endpoints.update({socket(3, "192.0.2.1", 12)}, {flow("192.0.2.9", 8)}),
              1U);  // its socket has just closed
    EXPECT_EQ(endpoints.update({socket(3, "192.0.2.1", 12)}, {flow("192.0.2.9", 8)}), 0U);
    EXPECT_EQ(violations(endpoints, 3), 2U);
}

TEST(UdpLite, DropsTellWhichSocketOfAGroupRefused) {
    Endpoints endpoints;
    std::vector group{socket(1, "0.0.0.0", 20), socket(2, "0.0.0.0", 20), socket(3, "0.0.0.0")};
    group[1].drops = 4;
    EXPECT_EQ(endpoints.update(group, {flow("192.0.2.1", 10, 7)}), 3U);
    EXPECT_EQ(std::pair(violations(endpoints, 1), violations(endpoints, 2)),
              (std::pair<uint64_t, uint64_t>(0, 4)));
}

TEST(UdpLite, OnlyWhatTheKernelNeverSawIsAddedToItsCounts) {
    const Tallies tallies{{{IfIndex::none, Scope::in}, {1, 2, 10, 20, 4}},
                          {{IfIndex::none, Scope::dropped}, {0, 0, 100, 200, 400}},
                          {{IfIndex::none, Scope::out}, {5, 6}},
                          {{IfIndex{3}, Scope::transit_in}, {9, 9, 9, 9, 9}}};
    const auto with = host_counts(KernelCounts{7, 0, 30, 30, 11}, tallies);
    EXPECT_EQ(std::tuple(with.in_errors, with.in_bad_checksum, with.in_bad_coverage, with.out_partial),
              std::tuple(730U, 330U, 110U, 6U));
    EXPECT_EQ(std::tuple(with.in_damaged, with.in_all_errors), std::tuple(220U, 730U));
    EXPECT_EQ(host_counts(KernelCounts{}, {{{IfIndex::none, Scope::in}, {0, 0, 10, 20}}}).in_all_errors, 30U);
    const auto without = host_counts(std::nullopt, tallies);
    EXPECT_EQ(std::tuple(without.in_datagrams, without.no_ports, without.in_errors, without.out_datagrams),
              std::tuple(0U, 7U, 730U, 11U));
}

}  // namespace
}  // namespace savi::test::udplite_test

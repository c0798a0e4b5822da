#include <gtest/gtest.h>

#include "net/dhcp.hpp"
#include "support/packets.hpp"

namespace savi::test {
namespace {

using namespace std::chrono_literals;
using Leases = std::vector<Lease>;

DhcpMessage four(const Bootp& message) {
    return decode_dhcp4(message.bytes()).value();
}

DhcpMessage six(int type, const Bytes& options) {
    return decode_dhcp6(dhcp6(type, options)).value();
}

TEST(Dhcp4, RequestsAreToldApart) {
    const auto wanted = option4(50, raw("192.0.2.5"));
    const Leases named{{prefix("192.0.2.5"), {}}};
    const std::vector<std::tuple<Bootp, DhcpKind, Leases>> cases{
        {{.options = type4(1)}, DhcpKind::discover, {}},
        {{.options = type4(1) + option4(80, {})}, DhcpKind::rapid_commit, {}},
        {{.options = type4(3) + wanted + option4(54, raw("192.0.2.1"))}, DhcpKind::request, named},
        {{.options = zeros(3) + wanted + type4(3)}, DhcpKind::reboot, named},
        {{.client = "192.0.2.5", .options = type4(3)}, DhcpKind::renew, named},
        {{.options = type4(4) + wanted}, DhcpKind::decline, named},
        {{.client = "192.0.2.5", .options = type4(7)}, DhcpKind::release, named},
        {{.client = "192.0.2.5", .options = type4(8)}, DhcpKind::other, {}},
    };
    for (const auto& [message, kind, leases] : cases) {
        EXPECT_EQ(four(message).kind, kind);
        EXPECT_EQ(four(message).leases, leases);
    }
}

TEST(Dhcp4, OnlyAnAckWithAnAddressAndALeaseGrants) {
    const auto hour = option4(51, be32(3600));
    EXPECT_EQ(four({.operation = 2, .yours = "192.0.2.5", .options = type4(5) + hour}).leases,
              (Leases{{prefix("192.0.2.5"), 1h}}));
    for (const auto& message :
         std::vector<Bootp>{{.operation = 2, .yours = "192.0.2.5", .options = type4(2) + hour},
                            {.operation = 2, .yours = "192.0.2.5", .options = type4(6) + hour},
                            {.operation = 2, .yours = "192.0.2.5", .options = type4(5)},
                            {.operation = 1, .yours = "192.0.2.5", .options = type4(5) + hour},
                            {.operation = 2, .options = type4(5) + hour}})
        EXPECT_EQ(four(message).kind, DhcpKind::other);
}

TEST(Dhcp4, SplitOptionsAreJoinedAcrossOverloadedFields) {
    Bootp ack{.operation = 2,
              .yours = "192.0.2.5",
              .server_name = option4(51, {0x10}) + type4(5) + Bytes{255},
              .file = option4(51, {0x0e}) + Bytes{255},
              .options = option4(51, {0, 0}) + option4(52, {3}) + option4(224, zeros(255)) +
                         option4(224, zeros(255))};
    EXPECT_EQ(four(ack).leases.at(0).lifetime, 1h);
    ack.options = type4(5) + option4(51, be32(UINT32_MAX));
    EXPECT_EQ(four(ack).leases.at(0).lifetime, forever);
}

TEST(Dhcp4, DamageGrantsNothing) {
    const auto ack =
        Bootp{.operation = 2, .yours = "192.0.2.5", .options = type4(5) + option4(51, be32(60))}.bytes();
    for (size_t size = 0; size < ack.size() - 1; ++size)
        EXPECT_TRUE(decode_dhcp4(cut(ack, size)).value_or(DhcpMessage{}).leases.empty()) << size;
    EXPECT_FALSE(decode_dhcp4(with(ack, 2, {17})));
    EXPECT_FALSE(decode_dhcp4(with(ack, 236, {0})));
}

TEST(Dhcp6, EveryKindOfAssociationGrants) {
    const auto reply = six(7, ia_na(ia_address("2001:db8::1", 30, 60) + ia_address("2001:db8::2", 0, 0)) +
                                  option6(4, zeros(4) + ia_address("2001:db8::3", 1, UINT32_MAX)) +
                                  ia_pd(ia_prefix("2001:db8:100::/56", 90)));
    EXPECT_EQ(reply.leases, (Leases{{prefix("2001:db8::1"), 60s},
                                    {prefix("2001:db8::2"), 0s},
                                    {prefix("2001:db8::3"), forever},
                                    {prefix("2001:db8:100::/56"), 90s}}));
    EXPECT_EQ(reply.transaction, TransactionId{0x010203});
    EXPECT_EQ(reply.client, six(3, {}).client);
}

TEST(Dhcp6, StatusCodesAndBadLifetimesGrantNothing) {
    const auto refusal = option6(13, be16(3));
    EXPECT_FALSE(six(7, refusal).success);
    EXPECT_TRUE(six(7, option6(13, be16(0))).success);
    EXPECT_EQ(
        six(7, ia_na(ia_address("2001:db8::1", 1, 2) + refusal) + ia_na(ia_address("2001:db8::2", 9, 8)) +
                   ia_na(ia_address("2001:db8::3", 1, 2, refusal)) + ia_na(ia_address("2001:db8::4", 1, 2)))
            .leases,
        (Leases{{prefix("2001:db8::4"), 2s}}));
}

TEST(Dhcp6, KindsAndDamage) {
    EXPECT_EQ(six(1, {}).kind, DhcpKind::discover);
    EXPECT_EQ(six(1, option6(14, {})).kind, DhcpKind::rapid_commit);
    EXPECT_EQ(six(2, {}).kind, DhcpKind::other);
    EXPECT_EQ(six(4, {}).kind, DhcpKind::confirm);
    EXPECT_EQ(six(6, {}).kind, DhcpKind::rebind);
    EXPECT_EQ(six(9, {}).kind, DhcpKind::decline);
    EXPECT_FALSE(decode_dhcp6(dhcp6(13, {})));
    const auto reply = dhcp6(7, ia_na(ia_address("2001:db8::1", 1, 2)));
    for (size_t size = 19; size < reply.size(); ++size) EXPECT_FALSE(decode_dhcp6(cut(reply, size))) << size;
}

}  // namespace
}  // namespace savi::test

#include <gtest/gtest.h>

#include "net/dhcp.hpp"
#include "support/packets.hpp"

namespace savi::test::dhcp_decoder_test {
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
        {{.client = "192.0.2.5", .options = type4(8)}, DhcpKind::inform, {}},
        {Bootp{}, DhcpKind::bootp, Leases{}},
    };
    for (const auto& [message, kind, leases] : cases) {
        EXPECT_EQ(four(message).kind, kind);
        EXPECT_EQ(four(message).leases, leases);
    }
}

TEST(Dhcp4, RepliesAreReadAsClientsReadThem) {
    const auto hour = option4(51, be32(3600));
    const auto reply = [](const Bytes& options, std::string_view yours = "192.0.2.5",
                          std::string_view client = "0.0.0.0") {
        return four({.operation = 2, .client = client, .yours = yours, .options = options});
    };
    EXPECT_EQ(reply(type4(5) + hour).leases, (Leases{{prefix("192.0.2.5"), 1h}}));
    EXPECT_EQ(reply(type4(5) + hour + hour).leases, (Leases{{prefix("192.0.2.5"), 1h}}));
    EXPECT_EQ(reply(type4(2) + hour).kind, DhcpKind::offer);
    EXPECT_EQ(reply(type4(6) + hour).kind, DhcpKind::nak);
    EXPECT_TRUE(reply(type4(5)).open_ended);
    EXPECT_EQ(reply({}).kind, DhcpKind::bootp_reply);
    EXPECT_TRUE(reply(type4(5) + hour, "0.0.0.0", "192.0.2.5").echoes_address);
    EXPECT_EQ(reply(type4(5), "0.0.0.0", "192.0.2.5").kind, DhcpKind::other);
    EXPECT_EQ(reply(type4(5) + hour, "0.0.0.0").kind, DhcpKind::other);
    EXPECT_EQ(four({.yours = "192.0.2.5", .options = type4(5) + hour}).kind, DhcpKind::other);
}

TEST(Dhcp4, WhatServersMayReadDifferentlyIsAmbiguous) {
    const auto wanted = option4(50, raw("192.0.2.5"));
    const auto identifier = option4(61, {0, 1, 2});
    for (const auto& options : {type4(3) + type4(7), type4(3) + wanted + option4(50, raw("192.0.2.6")),
                                type4(3) + identifier + option4(61, {0, 1, 3}), type4(3) + Bytes{12, 200, 1},
                                option4(53, {3, 7}), type4(3) + option4(52, {1}) + option4(52, {2})})
        EXPECT_TRUE(four({.options = options}).ambiguous) << testing::PrintToString(options);
    for (const auto& options : {type4(3) + type4(3) + identifier + identifier + wanted + wanted,
                                type4(3) + option4(50, {192, 0}) + option4(50, {2, 5})})
        EXPECT_FALSE(four({.options = options}).ambiguous) << testing::PrintToString(options);
    EXPECT_TRUE(four({.file = type4(7), .options = type4(3) + option4(52, {1})}).ambiguous);
}

TEST(Dhcp4, AShortHardwareAddressIsAmbiguous) {
    EXPECT_TRUE(decode_dhcp4(with(Bootp{.options = type4(3)}.bytes(), 2, {3}))->ambiguous);
}

TEST(Dhcp4, NoIdentifierIsAlsoAnIdentityOfDhcpv6) {
    const auto association = Bytes{0, 3, 0, 1} + raw(mac(1)) + Bytes{3} + zeros(4);
    EXPECT_EQ(six(3, ia_na({})).identities.at(0), identity_of(Family::ipv6, association));
    EXPECT_NE(identifier_of(four({.options = type4(3) + option4(61, association)})),
              identity_of(Family::ipv6, association));
}

TEST(Dhcp4, ARenewalCanBePutAsAReboot) {
    const Bootp renewal{.client = "192.0.2.5", .options = type4(3) + option4(61, {0, 1, 2})};
    const auto reboot = decode_dhcp4(as_init_reboot(renewal.bytes())).value();
    EXPECT_EQ(reboot.kind, DhcpKind::reboot);
    EXPECT_EQ(std::tie(reboot.leases, reboot.identities, reboot.transaction),
              std::tuple(four(renewal).leases, four(renewal).identities, four(renewal).transaction));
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

TEST(Dhcp4, WhatIsCutShortIsNeverTakenForAnotherKind) {
    const auto offer =
        Bootp{.operation = 2, .yours = "192.0.2.5", .options = option4(51, be32(60)) + type4(2)}.bytes();
    for (size_t size = 0; size < offer.size() - 1; ++size) {
        const bool has_no_option = size >= 236 && size <= 240;  // as in BOOTP
        EXPECT_EQ(decode_dhcp4(cut(offer, size)).has_value(), has_no_option) << size;
    }
}

/// Without their associations.
Leases plain(Leases leases) {
    for (auto& lease : leases) lease = {lease.prefix, lease.lifetime};
    return leases;
}

TEST(Dhcp6, EveryKindOfAssociationGrants) {
    const auto reply = six(7, ia_na(ia_address("2001:db8::1", 30, 60) + ia_address("2001:db8::2", 0, 0)) +
                                  option6(4, zeros(4) + ia_address("2001:db8::3", 1, UINT32_MAX)) +
                                  ia_pd(ia_prefix("2001:db8:100::/56", 90)));
    EXPECT_EQ(plain(reply.leases), (Leases{{prefix("2001:db8::1"), 60s},
                                           {prefix("2001:db8::2"), 0s},
                                           {prefix("2001:db8::3"), forever},
                                           {prefix("2001:db8:100::/56"), 90s}}));
    EXPECT_EQ(std::ranges::count(reply.leases, true, &Lease::confirmable), 2);
    EXPECT_EQ(reply.transaction, TransactionId{0x010203});
    EXPECT_EQ(reply.client, six(3, {}).client);
}

TEST(Dhcp6, StatusCodesAndBadLifetimesGrantNothing) {
    const auto refusal = option6(13, be16(3));
    EXPECT_FALSE(six(7, refusal).success);
    EXPECT_TRUE(six(7, option6(13, be16(0))).success);
    EXPECT_EQ(plain(six(7, ia_na(ia_address("2001:db8::1", 1, 2) + refusal) +
                               ia_na(ia_address("2001:db8::2", 9, 8)) +
                               ia_na(ia_address("2001:db8::3", 1, 2, refusal)) +
                               ia_na(ia_address("2001:db8::4", 1, 2)))
                        .leases),
              (Leases{{prefix("2001:db8::4"), 2s}}));
}

TEST(Dhcp6, KindsAndDamage) {
    EXPECT_EQ(six(1, {}).kind, DhcpKind::discover);
    EXPECT_EQ(six(1, option6(14, {})).kind, DhcpKind::rapid_commit);
    EXPECT_EQ(six(2, {}).kind, DhcpKind::offer);
    EXPECT_EQ(six(4, {}).kind, DhcpKind::confirm);
    EXPECT_EQ(six(6, {}).kind, DhcpKind::rebind);
    EXPECT_EQ(six(9, {}).kind, DhcpKind::decline);
    EXPECT_FALSE(decode_dhcp6(dhcp6(13, {})));
    const auto reply = dhcp6(7, ia_na(ia_address("2001:db8::1", 1, 2)));
    for (size_t size = 19; size < reply.size(); ++size) {
        const auto message = decode_dhcp6(cut(reply, size)).value();
        EXPECT_TRUE(message.ambiguous && message.leases.empty()) << size;
    }
    EXPECT_EQ(decode_dhcp6(reply + Bytes{0, 23, 0, 99, 1})->leases.size(), 1U);
    EXPECT_TRUE(six(3, option6(1, zeros(10))).ambiguous);
}

TEST(Dhcp6, AnAssociationIsKnownByItsDuidKindAndIdInAnyOrderAndBehindRelays) {
    const auto request = six(3, ia_na({}) + ia_pd({}));
    ASSERT_EQ(request.identities.size(), 2U);
    EXPECT_NE(request.identities[0], request.identities[1]);
    const auto duid_last =
        Bytes{3, 1, 2, 3} + ia_na({}) + ia_pd({}) + option6(1, Bytes{0, 3, 0, 1} + raw(mac(1)));
    const auto relay = [](const Bytes& inner) { return Bytes{12} + zeros(33) + option6(9, inner); };
    const auto relayed = decode_dhcp6(relay(relay(duid_last))).value();
    EXPECT_TRUE(relayed.relayed);
    EXPECT_EQ(relayed.identities, request.identities);
    EXPECT_FALSE(decode_dhcp6(relay(duid_last) + option6(9, duid_last)));
}

}  // namespace
}  // namespace savi::test::dhcp_decoder_test

// Only a real server's answer to that very request binds, and savid and the server never see different
// things.
#include <gtest/gtest.h>

#include "support/world.hpp"

namespace savi::test::evidence_test {
namespace {

const std::string a4 = "192.0.2.5";
const std::string b4 = "192.0.2.6";
const std::string a6 = "2001:db8:1::5";
const std::string delegated = "2001:db8:100::/56";

struct Answers : testing::Test, World {
    PacketMeta from_server{router(), now, Path::port, {}, ip("fe80::9"), ip("fe80::1"), PortNumber{547}};
    DhcpMessage reply = message_of(DhcpKind::reply, {delegated}, 1h, 1, 1);

    bool binds(DhcpKind question = DhcpKind::request) {
        engine.learner.on_dhcp_client({guest(1), now, Path::port, {}, ip("fe80::1"), {}, PortNumber{546}},
                                      {message_of(question, {}, {}, 1, 1)}, now);
        engine.learner.on_dhcp_server(from_server, reply, now);
        return !rows(delegated).empty();
    }
};

TEST_F(Answers, OnlyATrustedPortOrThisHostItselfCarriesThem) {
    for (const auto& [anchor, path] :
         {std::pair(guest(2), Path::port), std::pair(Anchor{bridge, {}, mac(0xb0)}, Path::forwarded)}) {
        std::tie(from_server.anchor, from_server.path) = std::tie(anchor, path);
        EXPECT_FALSE(binds());
    }
    from_server.path = Path::host;
    EXPECT_TRUE(binds());
}

TEST_F(Answers, AReplyNamesItsServerAndGoesToTheAddressThatAsked) {
    reply.server = ServerId::none;
    EXPECT_FALSE(binds());
    reply.server = ServerId{1};
    from_server.destination = ip("fe80::2");
    EXPECT_FALSE(binds());
    from_server.destination = ip("fe80::1");
    EXPECT_TRUE(binds());
}

TEST_F(Answers, OnlyAQuestionForALeaseGetsOne) {
    for (const auto kind :
         {DhcpKind::discover, DhcpKind::inform, DhcpKind::release, DhcpKind::confirm, DhcpKind::other})
        EXPECT_FALSE(binds(kind));
    EXPECT_TRUE(binds());
}

TEST_F(Answers, AnotherPortCountsUnlessItMayBeAnEcho) {
    from_server.source_port = PortNumber{53};
    claim(guest(2), "fe80::1");
    for (const int number : {1, 2}) {
        engine.learner.on_stray_datagram({guest(number), now, Path::port, {}, ip("fe80::1")}, now);
        EXPECT_FALSE(binds());
        engine.advance(now += 1h);
        from_server.seen = now;
        data(guest(2), "fe80::1");
    }
    from_server.source = ip("2001:db8:2::53");
    EXPECT_FALSE(binds());
    from_server.source = ip("fe80::9");
    EXPECT_TRUE(binds());
}

TEST_F(Answers, AConfirmGetsNothingFromTheAnswerToAnotherQuestion) {
    uint32_t transaction = 0;
    for (const auto other :
         {DhcpKind::inform, DhcpKind::release, DhcpKind::decline, DhcpKind::confirm, DhcpKind::other}) {
        for (const bool confirm_first : {true, false}) {
            ++transaction;
            if (confirm_first) client(guest(1), DhcpKind::confirm, {"2001:db8:9::5"}, transaction);
            client(guest(1), other, {a6}, transaction);
            if (!confirm_first) client(guest(1), DhcpKind::confirm, {"2001:db8:9::5"}, transaction);
            server(1, {}, {}, transaction);
            pass(2s);
            EXPECT_EQ(engine.table().count(), 0U) << transaction;
        }
    }
    auto disguised = message_of(DhcpKind::confirm, {a6, "2001:db8:9::5"}, {}, ++transaction, 1);
    disguised.leases.back().confirmable = false;
    client(guest(1), disguised);
    server(1, {}, {}, transaction);
    pass(2s);
    EXPECT_EQ(rows(a6) + rows("2001:db8:9::5"), "vnet1 dhcp bound");
}

TEST_F(Answers, AnAckWithNoAddressOfItsOwnCannotComeFromAnInform) {
    auto echo = message_of(DhcpKind::reply, {a4}, 1h, 1, 1);
    echo.echoes_address = true;
    client(guest(1), DhcpKind::renew, {a4});
    client(guest(2), DhcpKind::inform, {"0.0.0.0"}, 1, 1);
    server(echo);
    EXPECT_EQ(rows(a4), "vnet1 dhcp init_bind");
    client(guest(1), DhcpKind::renew, {a4}, 2);
    echo.transaction = TransactionId{2};
    server(echo);
    EXPECT_EQ(rows(a4), "vnet1 dhcp bound");
}

/// Guest 1 has a lease, and answers for it.
struct OneView : testing::Test, World {
    OneView() {
        lease(guest(1), a4);
        pass(1min);
    }

    std::string screen_while_owner_answers(const Anchor& from, const DhcpMessage& message) {
        const auto at_once = screen(from, message);
        answer(guest(1), a4);
        const auto fate = at_once + fates();
        pass(1s);
        return fate;
    }
    /// The server gives the address to another client.
    std::string given_away() {
        lease(guest(2), a4, 1h, 99);
        answer(guest(1), a4);
        pass(5s);
        return rows(a4);
    }
};

TEST_F(OneView, OnlyItsHolderGivesALeaseUp) {
    for (const auto kind : {DhcpKind::release, DhcpKind::decline}) {
        for (const auto& from :
             {guest(2), Anchor{guest(2).port, {}, mac(1)}, Anchor{guest(1).port, {}, mac(2)}})
            EXPECT_EQ(screen(from, message_of(kind, {a4}, {}, 2, 1)), "dhcp_not_holder");
        auto own = message_of(kind, {a4}, {}, 2, 1);
        EXPECT_EQ(screen(guest(1), own), "pass");
    }
}

TEST_F(OneView, AClientMayDeclineALeaseThatSavidHasNotBound) {
    manual(guest(3), b4);
    EXPECT_EQ(screen(guest(2), message_of(DhcpKind::decline, {b4}, {}, 2, 2)), "dhcp_not_holder");
    lease(guest(2), b4);
    EXPECT_EQ(screen(guest(2), message_of(DhcpKind::decline, {b4}, {}, 2, 2)), "pass");
}

TEST_F(OneView, ABorrowedIdentityCannotChangeItsOwnersLease) {
    const auto copy = message_of(DhcpKind::request, {a4}, {}, 2, 1);
    EXPECT_EQ(screen_while_owner_answers(guest(2), copy), "pass");
    std::vector variants(5, copy);
    variants[0].leases = {{prefix(b4)}};
    variants[1].wanted = 2min;
    variants[2].identities.push_back(ClientId{7});
    variants[3].identities = {identity_of(mac(2)), identity_of(mac(1))};
    variants[4].server = ServerId{2};

    for (const auto& variant : variants)
        EXPECT_EQ(screen_while_owner_answers(guest(2), variant), "dhcp_identity");

    EXPECT_EQ(screen(guest(2), variants[0]), "");
    pass(500ms);
    EXPECT_EQ(fates(), "pass") << "the client may have moved";
}

TEST_F(OneView, ACloneThatTheServerTellsApartGetsItsOwnLease) {
    const auto as_clone = [](DhcpKind kind, const std::string& address) {
        auto message = message_of(kind, {address}, {}, 2, 2);
        message.identities.push_back(identity_of(mac(1)));
        return message;
    };
    for (const auto& offered : {a4, b4}) {
        client(guest(2), as_clone(DhcpKind::discover, "0.0.0.0"));
        server(message_of(DhcpKind::offer, {offered}, 1h, 2, 2));
        EXPECT_EQ(screen_while_owner_answers(guest(2), as_clone(DhcpKind::request, offered)),
                  offered == a4 ? "dhcp_identity" : "pass");
    }
}

TEST_F(OneView, NoAccompliceCanDrawTheOfferThatTellsTwoClientsApart) {
    auto message = message_of(DhcpKind::discover, {"0.0.0.0"}, {}, 2, 2);
    message.identities.push_back(identity_of(mac(1)));
    client(guest(2), message);
    client(guest(3), DhcpKind::discover, {"0.0.0.0"}, 2, 2);
    server(message_of(DhcpKind::offer, {b4}, 1h, 2, 2));
    message.kind = DhcpKind::request;
    message.leases = {{prefix(b4)}};
    EXPECT_EQ(screen_while_owner_answers(guest(2), message), "dhcp_identity");
}

TEST_F(OneView, ACloneWithRapidCommitIsMadeAnOfferFirst) {
    const auto payload =
        Bootp{.hardware = mac(2), .options = type4(1) + option4(80, {}) + option4(61, Bytes{0} + raw(mac(1)))}
            .bytes();
    auto message = decode_dhcp4(payload).value();
    message.identities.back() = identity_of(mac(1));
    frames.clear();
    engine.learner.on_held_dhcp({guest(2), now},
                                {message, payload, {guest(2), {}, DropReason::dhcp_unscreened}}, now);
    flush_effects();
    const auto plain = decode_dhcp4(ByteView(frames.at(0).frame.payload).subspan(28)).value();
    EXPECT_EQ(std::pair(plain.kind, plain.identities),
              std::pair(DhcpKind::discover, decode_dhcp4(payload)->identities));
}

TEST_F(OneView, NeitherACopyOfALeaseNorAConfirmGivesARight) {
    client(guest(2), DhcpKind::request, {a4}, 2, 1);
    server(1, {a4}, 1h, 2);
    answer(guest(1), a4);
    EXPECT_EQ(screen(guest(2), message_of(DhcpKind::decline, {a4}, {}, 3, 2)), "dhcp_not_holder");

    const auto confirm = message_of(DhcpKind::confirm, {a6}, {}, 4, 1);
    client(guest(2), confirm);
    server(1, {}, {}, 4);
    pass(2s);
    EXPECT_EQ(rows(a6), "vnet2 dhcp bound");
    EXPECT_EQ(identities_of(row(a6)), (std::array<ClientId, 2>{}));
}

TEST_F(OneView, ConfirmsDrawALimitedNumberOfProbes) {
    frames.clear();
    for (uint32_t i = 100; i < 300; ++i) {
        client(guest(2), DhcpKind::confirm, {"2001:db8:1::" + std::to_string(i)}, i);
        server(2, {}, {}, i);
    }
    EXPECT_EQ(std::ranges::count(frames, uplink, &Transmission::port), 64);
}

TEST_F(OneView, AMessageThatServersCouldReadInTwoWaysIsDropped) {
    auto message = message_of(DhcpKind::request, {"198.51.100.7"}, {}, 2, 77);
    EXPECT_EQ(screen(guest(2), message), "pass");
    message.ambiguous = true;
    EXPECT_EQ(screen(guest(2), message), "dhcp_ambiguous");
}

TEST_F(OneView, ALeaseThatTheServerStandsBehindStaysWithItsLiveHolder) {
    client(guest(1), DhcpKind::renew, {a4}, 2);
    auto nak = message_of(DhcpKind::nak, {"0.0.0.0"}, {}, 2, 1);
    nak.server = ServerId{2};
    server(nak);
    EXPECT_EQ(given_away(), "vnet1 dhcp bound");
}

TEST_F(OneView, ALeaseThatTheServerMayHaveEndedGoesToItsNextHolder) {
    auto shorter = message_of(DhcpKind::renew, {a4}, {}, 2, 1);
    shorter.wanted = 2min;
    const std::vector<std::function<void()>> ways{
        [&] { client(guest(1), DhcpKind::request, {b4}, 2); },
        [&] { client(guest(1), shorter); },
        [&] {
            client(guest(1), DhcpKind::renew, {a4}, 2);
            server(message_of(DhcpKind::nak, {"0.0.0.0"}, {}, 2, 1));
        },
        [&] {  // the answer to an earlier request comes last
            client(guest(1), DhcpKind::renew, {a4}, 2);
            client(guest(1), DhcpKind::request, {b4}, 3);
            server(1, {a4}, 1h, 2);
        },
        [&] {  // the server never gets the last message
            client(guest(1), DhcpKind::renew, {a4}, 2);
            client(guest(1), DhcpKind::release, {a4}, 3);
            client(guest(1), DhcpKind::renew, {a4}, 2);
            server(1, {a4}, 1h, 2);
        },
        [&] {  // it is silent while an accomplice asks in its name
            screen(guest(3), message_of(DhcpKind::request, {b4}, {}, 2, 1));
            pass(1s);
        },
        [&] {
            client(guest(1), DhcpKind::renew, {a4}, 2);
            client(guest(1), shorter);
            server(1, {a4}, 1h, 2);
        }};
    for (const auto& way : ways) {
        way();
        EXPECT_TRUE(data(guest(1), a4));
        EXPECT_EQ(given_away(), "vnet2 dhcp bound");
        client(guest(2), DhcpKind::release, {a4});
        pass(3min);
        lease(guest(1), a4);
        pass(1min);
    }
}

TEST_F(OneView, AnAnswerThatOvertakesARelease) {
    client(guest(1), DhcpKind::renew, {a4}, 2);
    client(guest(1), DhcpKind::release, {a4}, 3);
    server(1, {a4}, 1h, 2);
    EXPECT_EQ(rows(a4), "");
}

}  // namespace
}  // namespace savi::test::evidence_test

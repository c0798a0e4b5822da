#include <gmock/gmock.h>

#include "net/checksum.hpp"
#include "support/world.hpp"

namespace savi::test::send_test {
namespace {

using send::Identity;

Bytes from_hex(std::string_view digits) {
    Bytes bytes;
    for (; !digits.empty(); digits.remove_prefix(2))
        bytes.push_back(static_cast<uint8_t>(std::stoi(std::string(digits.substr(0, 2)), nullptr, 16)));
    return bytes;
}

TEST(Cga, TheExampleOfAppendixA) {
    const auto key = from_hex(
        "305c300d06092a864886f70d0101010500034b003048024100c2c2f137305454f10bd9cea36844b530e9211a4b262b16"
        "467cb7dfba1f595c0194f275be5a4d386f2c3c2382508773c7867f9b3b9e63a09c7bc48f7a54ebefaf0203010001");
    const auto parameters = from_hex("89a8a8b2e858d8b8f2633f44d2d4ce9bfe8000000000000000") + key;
    EXPECT_TRUE(send::is_cga(ip("fe80::3c4a:5bf6:ffb4:ca6c"), parameters));
    EXPECT_TRUE(send::is_cga(ip("fe80::3f4a:5bf6:ffb4:ca6c"), parameters));   // the u and g bits
    EXPECT_FALSE(send::is_cga(ip("fe80::5c4a:5bf6:ffb4:ca6c"), parameters));  // Sec 2
    EXPECT_FALSE(send::is_cga(ip("fe81::3c4a:5bf6:ffb4:ca6c"), parameters));
    for (size_t i = 0; i < parameters.size(); ++i)
        EXPECT_FALSE(send::is_cga(ip("fe80::3c4a:5bf6:ffb4:ca6c"),
                                  with(parameters, i, {static_cast<uint8_t>(parameters[i] ^ 1U)})));
    EXPECT_FALSE(send::Key::from_der(key)) << "512 bits are too few";
}

const send::Key& key_of(size_t number) {
    static const std::array keys{send::Key::generate(1024).value(), send::Key::generate(1024).value()};
    return keys.at(number);
}

const std::string with_send = "[method.send]\nenabled = true\n";
const Bytes some_nonce{1, 2, 3, 4, 5, 6};

struct Send : World, testing::Test {
    Send() : World(with_send + "[method.slaac]\nenabled = false") {
        engine.admin.set_send_identity(device);
        pass(1min);
        frames.clear();
    }

    Bytes packet(int type, const Identity& signer, const Bytes& nonce, Duration skew = {},
                 std::string_view to = "") {
        const auto destination = to.empty() ? device.address : ip(to);
        const auto source = type == 135 ? ip("::") : host.address;
        const auto message = Bytes{static_cast<uint8_t>(type)} + zeros(7) + raw(cga);
        return icmp_frame(mac(1), source, destination,
                          send::secure(message, source, destination, signer, nonce, to_wall_time(now + skew)))
            .payload;
    }
    void deliver(const Anchor& from, const Bytes& bytes) {
        const PacketMeta meta{from, now, Path::port, {bytes, ipv6_header_size}, ip("::")};
        if (bytes[40] == 136) engine.learner.on_nd(meta, NeighbourAdvertisement{host.address}, now);
        if (bytes[40] == 135) engine.learner.on_nd(meta, ConflictCheck{host.address}, now);
        flush_effects();
        pass(1ms);
    }
    void signed_dad(const Anchor& from) { deliver(from, packet(135, host, some_nonce)); }
    send::SignedMessage last_probe() {
        for (auto each = frames.rbegin(); each != frames.rend(); ++each)
            if (auto message = send::SignedMessage::read({each->frame.payload, ipv6_header_size});
                message && message->source == device.address)
                return *message;
        throw std::logic_error("no probe was sent");
    }
    void prove(const Anchor& from) { deliver(from, packet(136, host, last_probe().nonce)); }
    void make_valid() {
        signed_dad(guest(1));
        pass(5s);
        frames.clear();
    }

    Identity device{key_of(1), ip("fe80::")};
    Identity host{key_of(0), ip("2001:db8:1::")};
    std::string cga = to_string(host.address);
};

TEST_F(Send, ASecuredDadForwardsAtOnceAndThenIsValid) {
    signed_dad(guest(1));
    EXPECT_EQ(rows(cga), "vnet1 send tentative_dad");
    EXPECT_EQ(sent(true), "up0 MLD");
    EXPECT_TRUE(data(guest(1), cga));
    pass(500ms);
    EXPECT_EQ(rows(cga), "vnet1 send valid");
    EXPECT_EQ(stored.size(), 1U);
}

TEST_F(Send, ForgedStaleAndUnsecuredDadBindsNothing) {
    Identity thief = host;
    thief.key = key_of(1);
    const auto good = packet(135, host, some_nonce);
    for (const auto& bytes :
         {packet(135, thief, some_nonce), packet(135, Identity(key_of(1), host.address), some_nonce),
          packet(135, host, {}), packet(135, host, some_nonce, -301s), packet(135, host, some_nonce, 301s),
          with(good, 44, {1}), with(good, good.size() - 40, {0, 0, 0, 0})})
        deliver(guest(1), bytes);
    EXPECT_EQ(alerted(AlertType::spoofing), 7U);
    dad(guest(1), cga);
    EXPECT_EQ(rows(cga), "");
    deliver(guest(1), good);
    EXPECT_EQ(rows(cga), "vnet1 send tentative_dad");
}

TEST_F(Send, AReplayNeverMovesIt) {
    const auto recorded = packet(135, host, some_nonce);
    deliver(guest(1), recorded);
    deliver(guest(2), recorded);
    EXPECT_EQ(rows(cga), "vnet1 send tentative_dad");
    engine.admin.remove(row(cga).key);
    for (int tries = 0; tries < 300; ++tries) {
        pass(3s);
        deliver(guest(1 + tries % 2), recorded);
        ASSERT_EQ(rows(cga), "") << tries;
    }
}

TEST_F(Send, DadFromInsideIsNeitherShownToAClaimantNorOfUseToIt) {
    data(guest(2), cga);
    sent();
    const auto recorded = packet(135, host, some_nonce);
    deliver(router(), recorded);
    EXPECT_EQ(sent(), "");
    deliver(guest(2), recorded);
    EXPECT_EQ(rows(cga), "vnet2 send tentative_nud");
}

TEST_F(Send, AnOwnerThatMigratesWithItsMacIsTested) {
    make_valid();
    signed_dad({uplink, {}, mac(1)});
    pass(500ms);
    EXPECT_EQ(rows(cga), "");
}

TEST_F(Send, TentativeDadYieldsOnlyToAnotherHolderOfTheKey) {
    signed_dad(guest(1));
    dad(router(), cga);
    advertise(router(), cga);
    deliver(router(), packet(136, host, zeros(6)));
    data(guest(2), cga);
    EXPECT_EQ(rows(cga), "vnet1 send tentative_dad");
    sent();
    signed_dad(guest(2));
    EXPECT_EQ(rows(cga), "vnet2 send tentative_dad");
    EXPECT_EQ(sent(), "vnet1 NS");
    deliver(router(), packet(136, host, some_nonce));
    EXPECT_EQ(rows(cga), "");
    signed_dad(guest(1));
    signed_dad(router());
    EXPECT_EQ(rows(cga), "");
    EXPECT_EQ(sent(), "vnet1 NS");
}

TEST_F(Send, DataIsProbedAndOnlyASignedAnswerWithTheNonceBinds) {
    EXPECT_FALSE(data(guest(1), cga));
    EXPECT_EQ(rows(cga), "vnet1 send tentative_nud");
    EXPECT_TRUE(last_probe().proves(device.address));
    deliver(guest(1), packet(136, host, some_nonce));
    deliver(guest(1), packet(136, Identity(key_of(1), host.address), last_probe().nonce));
    prove(guest(2));
    deliver(guest(1),
            packet(136, host, last_probe().nonce, {}, "fe80::bad"));  // the answer to a thief's probe
    EXPECT_FALSE(data(guest(1), cga));
    prove(guest(1));
    EXPECT_TRUE(data(guest(1), cga));
    EXPECT_EQ(rows(cga), "vnet1 send valid");
}

TEST_F(Send, TentativeNudEndsInSilenceAndYieldsToDad) {
    data(guest(2), cga);
    pass(500ms);
    EXPECT_EQ(sent(), "vnet2 NS, vnet2 NS");
    EXPECT_EQ(rows(cga), "");
    data(guest(2), cga);
    signed_dad(guest(1));
    EXPECT_EQ(rows(cga), "vnet1 send tentative_dad");
}

TEST_F(Send, ExpiryAndTrustedDadTestTheOwner) {
    make_valid();
    pass(row(cga).expires - now);
    EXPECT_EQ(rows(cga), "vnet1 send testing_vp");
    EXPECT_TRUE(data(guest(1), cga));
    prove(guest(1));
    dad(router(), cga);
    EXPECT_EQ(rows(cga), "vnet1 send valid") << "it has only just answered";
    pass(3s);
    dad(router(), cga);
    EXPECT_EQ(rows(cga), "vnet1 send testing_vp");
    data(guest(1), cga);
    pass(500ms);
    EXPECT_EQ(rows(cga), "");
}

TEST_F(Send, AHolderOfTheKeyMovesItOnlyIfTheOwnerIsSilent) {
    make_valid();
    signed_dad(guest(2));
    EXPECT_EQ(rows(cga), "vnet1 send testing_vp1");
    prove(guest(1));
    pass(1s);
    EXPECT_EQ(rows(cga), "vnet1 send valid");
    signed_dad(guest(2));
    sent();
    signed_dad(guest(3));
    EXPECT_EQ(sent(), "vnet2 NS, vnet1 NS");
    pass(500ms);
    EXPECT_EQ(rows(cga), "vnet3 send valid");
}

TEST_F(Send, TheOwnersDadAndTrustedDadEndAChallenge) {
    make_valid();
    signed_dad(guest(2));
    signed_dad(guest(1));
    EXPECT_EQ(rows(cga), "vnet1 send tentative_dad");
    pass(1s);
    signed_dad(guest(2));
    dad(router(), cga);
    EXPECT_EQ(rows(cga), "vnet1 send testing_vp");
    pass(1s);
    EXPECT_EQ(rows(cga), "");
}

TEST_F(Send, DataAloneDoesNotWinTheAddressOfAnAbsentOwner) {
    make_valid();
    data(guest(2), cga);
    EXPECT_EQ(rows(cga), "vnet1 send testing_vp1");
    pass(500ms);
    EXPECT_EQ(rows(cga), "vnet2 send tentative_nud");
    prove(guest(2));
    EXPECT_EQ(rows(cga), "vnet2 send valid");
}

TEST_F(Send, NorDoesItBesideFirstComeBinding) {
    configure(with_send);
    make_valid();
    for (int seconds = 0; seconds < 600; ++seconds) {
        seconds % 2 == 0 ? void(data(guest(2), cga)) : dad(guest(2), cga);
        pass(1s);
        ASSERT_FALSE(engine.table().is_bound_to(guest(2), {{bridge, {}}, prefix(cga)})) << seconds;
    }
    EXPECT_THAT(rows(cga), testing::Not(testing::HasSubstr("vnet1")));
}

TEST_F(Send, AnOwnerThatIsStillInDadKeepsIt) {
    signed_dad(guest(1));
    pass(600ms);
    data(guest(2), cga);
    pass(500ms);
    EXPECT_EQ(rows(cga), "vnet1 send valid");
}

TEST_F(Send, AVerifiedCgaBeatsAnEarlierFirstComeBindingButNotAManualOne) {
    configure(with_send);
    claim(guest(2), cga);
    EXPECT_EQ(rows(cga), "vnet2 slaac valid");
    make_valid();
    claim(guest(2), cga);
    EXPECT_EQ(rows(cga), "vnet1 send valid");
    manual(guest(3), cga);
    make_valid();
    EXPECT_EQ(rows(cga), "vnet3 manual bound");
}

TEST_F(Send, AHostWithoutSendStillBindsBesideIt) {
    configure(with_send);
    data(guest(2), "2001:db8:1::5");
    pass(1100ms);
    EXPECT_EQ(rows("2001:db8:1::5"), "vnet2 slaac valid");
    EXPECT_THAT(sent(), testing::EndsWith("vnet2 in data"));
    EXPECT_TRUE(alerts.empty());
}

TEST_F(Send, APortSpendsOnlyItsOwnBudget) {
    for (int number = 1; number < 200; ++number) data(guest(2), "fe80::" + std::to_string(number));
    EXPECT_EQ(std::ranges::count(frames, guest(2).port, &Transmission::port), 40);
    signed_dad(guest(2));
    EXPECT_EQ(rows(cga), "");
    signed_dad(guest(1));
    EXPECT_EQ(rows(cga), "vnet1 send tentative_dad");
}

TEST_F(Send, ASpentBudgetCostsNoOwnerItsAddress) {
    make_valid();
    pass(row(cga).expires - now - 1ms);
    for (int number = 1; number < 50; ++number) data(guest(1), "fe80::" + std::to_string(number));
    data(guest(2), cga);
    pass(1ms);
    prove(guest(1));
    pass(2s);
    EXPECT_EQ(rows(cga), "vnet1 send valid");
}

TEST_F(Send, ItIsOffByDefaultAndEachVlanIsApart) {
    signed_dad(guest(1));
    signed_dad({guest(2).port, Vlan{VlanId{7}}, mac(2)});
    EXPECT_EQ(rows(cga), "vnet1 send tentative_dad, vnet2 send tentative_dad");
    configure("");
    EXPECT_EQ(rows(cga), "");
    signed_dad(guest(1));
    EXPECT_EQ(rows(cga), "vnet1 slaac tentative");
}

}  // namespace
}  // namespace savi::test::send_test

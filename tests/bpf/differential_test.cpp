// Feeds mutated frames to each hook and to a plain model of the verdict, written from docs/filtering.md.
#include <algorithm>
#include <random>

#include "cases.hpp"
#include "kernel/maps/mac_maps.hpp"
#include "rig.hpp"

namespace savi::test::differential_test {
namespace {

bool among(unsigned value, std::initializer_list<unsigned> values) {
    return std::ranges::find(values, value) != values.end();
}

/// Another port holds it.
MacAddress taken_mac() {
    return mac(0);
}

/// Whether a validating port with first-come binding lets the frame through, as far as its headers tell. What
/// is in a DHCP client's message is left to screening_test.cpp, and multicast queries and reports to
/// ownership_test.cpp.
class Model {
public:
    Model(const std::vector<Binding>& bindings, const Bytes& frame) : bindings_(bindings), rest_(frame) {}

    bool passes() {
        sender_ = MacAddress::from(rest_.subspan(6));
        if (sender_ == taken_mac()) return false;
        unsigned type = word(12);
        rest_ = rest_.subspan(14);
        std::vector<VlanId> ids;
        for (int layers = 0;; ++layers) {
            const bool tag = among(type, {0x8100, 0x88a8, 0x9100, 0x9200, 0x9300});
            const bool snap = type < 0x600 && rest_.size() >= 8 && (word(0) & 0xfefeU) == 0xaaaa &&
                              word(3) == 0 && among(rest_[5], {0, 0xf8});
            if (!tag && !snap) break;
            if (layers == 4 || rest_.size() < 4) return false;
            if (tag && (word(0) & 0xfffU) != 0)
                ids.push_back(VlanId{static_cast<uint16_t>(word(0) & 0xfffU)});
            type = word(tag ? 2 : 6);
            rest_ = rest_.subspan(tag ? 4 : 8);
        }
        if (ids.size() > 2) return false;
        ids.resize(2);
        vlan_ = {ids[0], ids[1]};
        if (type == 0x0806) return arp();
        if (type == 0x0800) return ipv4();
        return type != 0x86dd || ipv6();
    }

    bool has_own_test = false;

private:
    [[nodiscard]] unsigned word(size_t at) const { return rest_[at] * 256U + rest_[at + 1]; }

    [[nodiscard]] bool owns(const IpAddress& address, const MacAddress& by) const {
        return std::ranges::any_of(bindings_, [&](const Binding& row) {
            return row.in_force() && row.key.prefix.contains(Prefix(address)) &&
                   row.is_anchored_at({loopback, vlan_, by});
        });
    }

    [[nodiscard]] bool sourced() const { return owns(source_, sender_); }

    /// For ARP and ND, which pair an address with a MAC.
    [[nodiscard]] bool may_teach(const IpAddress& address, const MacAddress& named) const {
        const bool vrrp = cut(raw(named), 4) == Bytes{0, 0, 0x5e, 0} && among(named.octets[4], {1, 2});
        return owns(address, named) && (sourced() || (vrrp && owns(source_, named)));
    }

    bool arp() {
        if (rest_.size() < 28 || !among(word(0), {1, 6}) || word(2) != 0x0800 || word(4) != 0x0604)
            return false;
        source_ = {Family::ipv4, rest_.subspan(14)};
        return source_.is_unspecified() ? word(6) == 1
                                        : may_teach(source_, MacAddress::from(rest_.subspan(8)));
    }

    bool ipv4() {
        if (rest_.size() < 20) return false;
        const size_t header = size_t{4} * (rest_[0] & 15U);
        if (rest_[0] >> 4U != 4 || header < 20 || word(2) < header || word(2) > rest_.size()) return false;
        source_ = {Family::ipv4, rest_.subspan(12)};
        const auto protocol = rest_[9];
        const bool later = (word(6) & 0x1fffU) != 0;
        const bool may_start = source_.is_unspecified() && (word(6) & 0x2000U) == 0;
        rest_ = rest_.first(word(2)).subspan(header);
        if (later)
            return sourced() && !(protocol == 17 && rest_.size() >= 248 && among(word(2), {67, 68}) &&
                                  word(4) <= rest_.size() && word(244) == 0x6382 && word(246) == 0x5363);
        has_own_test = protocol == 2 && !rest_.empty() && among(rest_[0], {0x11, 0x12, 0x16});
        if (protocol == 2 && may_start) return !rest_.empty() && among(rest_[0], {0x12, 0x16, 0x17, 0x22});
        if (protocol != 17) return sourced();
        if (rest_.size() < 8 || word(2) == 68) return false;
        if (word(2) != 67) return sourced();
        if (rest_.size() < 36 || rest_[8] != 1) return false;
        has_own_test = true;
        return sourced() || (may_start && word(32) + word(34) == 0);
    }

    bool ipv6() {
        if (rest_.size() < 40 || rest_[0] >> 4U != 6 || 40 + word(4) > rest_.size()) return false;
        source_ = {Family::ipv6, rest_.subspan(8)};
        unsigned next = rest_[6];
        rest_ = rest_.subspan(40, word(4));
        bool fragmented = false;
        for (int headers = 0; among(next, {0, 43, 44, 51, 60, 135, 139, 140}); ++headers) {
            if (headers == 8 || rest_.size() < 8) return false;
            if (next == 44 && word(2) >= 8) return !fragmented && sourced();
            size_t size = next == 51 ? 4 * (rest_[1] + size_t{2}) : 8 * (rest_[1] + size_t{1});
            if (next == 44) size = 8;
            if (size > rest_.size()) return false;
            fragmented |= next == 44;
            next = rest_[0];
            rest_ = rest_.subspan(size);
        }
        if (next == 58) return icmpv6(fragmented);
        if (next == 17) {
            if (rest_.size() < 8 || word(2) == 546) return false;
            if (word(2) == 547 && (rest_.size() < 9 || among(rest_[8], {2, 7, 10, 13, 15}))) return false;
            has_own_test = word(2) == 547;
        }
        if (fragmented && next != 59 && rest_.size() < (next == 6 ? 20U : 1U)) return false;
        return sourced();
    }

    bool icmpv6(bool fragmented) {
        if (rest_.size() < 4) return false;
        const unsigned type = rest_[0];
        has_own_test = among(type, {130, 131});
        if (type < 133 || type > 137)
            return sourced() || (source_.is_unspecified() && !fragmented && among(type, {131, 132, 143}));
        size_t at = type == 133 ? 8 : 24;
        if (fragmented || type == 134 || type == 137 || rest_.size() < at) return false;
        std::set<MacAddress> named;
        for (int options = 0; at != rest_.size(); ++options) {
            if (options == 16 || at + 8 > rest_.size() || rest_[at + 1] == 0) return false;
            if (among(rest_[at], {1, 2})) named.insert(MacAddress::from(rest_.subspan(at + 2)));
            at += size_t{8} * rest_[at + 1];
        }
        if (named.empty()) named.insert(sender_);
        if (named.size() > 1) return false;
        if (source_.is_unspecified()) return type != 136 && *named.begin() == sender_;
        return may_teach(type == 136 ? IpAddress(Family::ipv6, rest_.subspan(8)) : source_, *named.begin());
    }

    const std::vector<Binding>& bindings_;
    ByteView rest_;
    MacAddress sender_;
    Vlan vlan_;
    IpAddress source_;
};

void mutate(Bytes& frame, const Bytes& other, std::mt19937& random) {
    constexpr std::array<uint8_t, 20> telling{0,  1,  2,  6,  8,  17,  34,  35,  44,  51,
                                              58, 59, 60, 67, 68, 133, 134, 135, 136, 255};
    const auto at = 6 + random() % std::min<size_t>(frame.size() - 6, random() % 8 == 0 ? 400 : 100);
    switch (random() % 6) {
        case 0: frame[at] ^= static_cast<uint8_t>(1U << random() % 8); break;
        case 1: frame[at] = telling.at(random() % telling.size()); break;
        case 2: frame[at] = static_cast<uint8_t>(frame[at] + random() % 17 - 8); break;
        case 3: frame.resize(std::max<size_t>(30, frame.size() + random() % 33) - 16); break;
        case 4:
            frame = cut(frame, at) +
                    Bytes(other.begin() + static_cast<long>(std::min(at, other.size())), other.end());
            break;
        default: frame[at] = static_cast<uint8_t>(random());
    }
    frame.resize(std::max<size_t>(frame.size(), 14));
}

class Differential : public Rig {};
ON_BOTH_HOOKS(Differential);

TEST_P(Differential, TheHookAgreesWithTheModel) {
    constexpr int rounds = 60000;
    port.policy.mac_guard = true;
    configure();
    ASSERT_TRUE(
        MacMaps(programs()).write({.macs = {{{taken_mac(), VlanId::none, port.bridge}, IfIndex{7}}}}));
    auto seeds = legitimate_cases();
    std::ranges::copy(forged_cases(), std::back_inserter(seeds));
    std::mt19937 random(static_cast<unsigned>(1 + GTEST_FLAG_GET(random_seed)));
    std::array<int, 2> outcomes{};
    for (int round = 0; round < rounds; ++round) {
        const auto& seed = seeds[random() % seeds.size()];
        auto frame = seed.frame;
        for (auto changes = 1 + random() % 3; changes > 0; --changes)
            mutate(frame, seeds[random() % seeds.size()].frame, random);
        if (round % 16 == 0) frame = with(frame, 6, raw(taken_mac()));
        const auto dropped = try_drops(frame);
        if (round % 64 == 0) punts();
        if (!dropped) continue;
        Model model(bindings, frame);
        const bool passes = model.passes();
        ASSERT_TRUE(*dropped != passes || (*dropped && model.has_own_test))
            << "round " << round << ", from '" << seed.name << "': " << testing::PrintToString(frame);
        ++outcomes.at(*dropped ? 1 : 0);
    }
    EXPECT_GT(std::ranges::min(outcomes), rounds / 5);
}

}  // namespace
}  // namespace savi::test::differential_test

// The programs, loaded once, with a validating port and a few bindings.
#pragma once

#include <gtest/gtest.h>

#include "kernel/maps/maps.hpp"
#include "kernel/packet/event_ring.hpp"
#include "support/bpf_run.hpp"
#include "support/packets.hpp"

namespace savi::test {

inline constexpr std::string_view own4 = "192.0.2.10", own6 = "2001:db8::10", own_local = "fe80::10";
inline constexpr std::string_view floating4 = "192.0.2.200", floating6 = "2001:db8::200",
                                  tentative6 = "2001:db8::77";
/// These are bound on another port, to mac(2).
inline constexpr std::string_view other4 = "192.0.2.20", other6 = "2001:db8::20";
inline constexpr MacAddress vrrp_mac{{0, 0, 0x5e, 0, 1, 7}};

const Programs& programs();

class Rig : public testing::TestWithParam<Program> {
protected:
    void SetUp() override;
    void TearDown() override;

    void configure(bool first_come = true) const { ASSERT_TRUE(maps.put_port(port, {first_come}, false)); }
    void bind(std::string_view address, std::vector<MacAddress> macs, Vlan vlan = {}, IfIndex on = loopback,
              State state = State::bound);
    /// Nothing if the kernel does not take such a frame for a test run.
    [[nodiscard]] std::optional<bool> try_drops(const Bytes& frame) const;
    [[nodiscard]] bool drops(const Bytes& frame) const { return try_drops(frame).value(); }
    /// "pass", or the name of the one reason under which the frame was counted. One that is held is counted
    /// as savid would if it dropped it.
    [[nodiscard]] std::string counted_as(const Bytes& frame, bool expect_drop = true);
    /// The kinds of the punts made since the last call, but for samples and alerts.
    std::vector<PacketEventKind> punts(bool with_new_macs = false);

    Maps maps{programs()};
    Port port = validating_port();
    std::vector<Binding> bindings;
    std::unique_ptr<EventRing> ring = EventRing::open(programs()).value();

private:
    std::vector<PacketEventKind> seen_;
};

#define ON_BOTH_HOOKS(Suite)                                                          \
    INSTANTIATE_TEST_SUITE_P(Hook, Suite, testing::Values(Program::xdp, Program::tc), \
                             [](const auto& each) { return each.param == Program::xdp ? "xdp" : "tc"; })

}  // namespace savi::test

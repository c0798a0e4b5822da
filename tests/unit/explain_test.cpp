#include "core/explain/explain.hpp"

#include <gmock/gmock.h>

#include "support/world.hpp"

namespace savi::test::explain_test {
namespace {

TEST(Explain, ADropNamesTheOwnerOrWhatStandsInTheWay) {
    World world("[[port]]\nname = 'vnet3'\nmax_bindings = 1");
    world.lease(guest(3), "192.0.2.50");
    world.lease(guest(2), "2001:db8:100::/56", 1h, 2);
    world.manual(guest(2), "192.0.2.60");
    world.claim(guest(2), "2001:db8:1::5");
    world.dad(guest(1), "2001:db8:1::6");
    world.client(guest(1), DhcpKind::request, {"192.0.2.70"}, 3);
    world.engine.topology.set_host_addresses({{ip("192.0.2.1"), bridge}});
    for (const char* absent : {"a", "b"})
        world.engine.admin.restore(
            {absent, "", {.key = {Prefix(ip(*absent == 'a' ? "192.0.2.79" : "192.0.2.80")), Method::dhcp}}},
            world.now);
    const Anchor other_mac{guest(3).port, {}, mac(7)};
    const Anchor tagged{guest(3).port, {VlanId{10}}, mac(3)};
    const std::vector<std::tuple<Anchor, std::string, std::string>> cases{
        {guest(1), "192.0.2.50", " is bound to vnet3 by DHCP"},
        {guest(1), "192.0.2.60", " is bound to vnet2 by hand"},
        {guest(1), "2001:db8:1::5", " is bound to vnet2 by first come"},
        {guest(1), "2001:db8:100::9", " is in 2001:db8:100::/56, which is bound to vnet2 by DHCP"},
        {other_mac, "192.0.2.50", " is bound to vnet3 by DHCP, but to the MAC 02:00:00:00:00:03"},
        {tagged, "192.0.2.50", " is bound to vnet3 by DHCP for untagged frames, not for VLAN 10"},
        {guest(3), "192.0.2.50", " was bound only after this frame"},
        {guest(3), "192.0.2.51", " is not bound, and vnet3 has reached its max_bindings of 1"},
        {guest(1), "192.0.2.51", " is not bound: no lease for it has been seen or imported"},
        {guest(1), "192.0.2.70", " was requested, but no trusted DHCP server has granted it"},
        {guest(1), "192.0.2.80", " has a binding that waits for the absent port b"},
        {guest(1), "192.0.2.1", " belongs to a router or to this host"},
        {guest(1), "224.0.0.1", " cannot be a source"},
        {guest(1), "2001:db8:1::6", " is still being verified"},
        {guest(1), "2001:db8:1::7", " is not bound: this host has not claimed it, or not in time"},
        {guest(1), "2001:db8:9::7",
         " is not bound, and is in no on-link or delegated prefix. If the guest routes for it, set "
         "forwarding"}};
    for (const auto& [sender, address, rest] : cases)
        EXPECT_EQ(explain_drop(world.engine, sender, DropReason::unbound_source, ip(address)),
                  address + rest);
    EXPECT_EQ(explain_drop(world.engine, guest(1), DropReason::rogue_router, ip("fe80::1")),
              "fe80::1 acts as a router, but vnet1 is not trusted, and does not have router_advertisements");
    EXPECT_EQ(explain_drop(world.engine, guest(1), DropReason::too_deep, {}),
              info_of(DropReason::too_deep).meaning);
}

TEST(DropLog, AFloodKeepsOtherPortsSamplesAndTheWholeIsBounded) {
    DropLog log;
    log.add({.port = "quiet"});
    for (int i = 0; i < 10000; ++i) log.add({.port = "loud"});
    EXPECT_EQ(log.samples().size(), DropLog::most_per_port + 1);
    EXPECT_EQ(log.samples().begin()->second.port, "quiet");
    for (int i = 0; i < 10000; ++i) log.add({.port = std::to_string(i)});
    EXPECT_EQ(log.samples().size(), DropLog::most);
    EXPECT_EQ(log.samples().rbegin()->second.port, "9999");
}

TEST(DropLog, ANoisySenderKeepsTheSamplesOfTheOthersBehindItsPort) {
    DropLog log;
    log.add({.port = "wan0", .sender = prefix("2001:db8:1::/56")});
    for (int i = 0; i < 1000; ++i) log.add({.port = "wan0", .sender = prefix("2001:db8:2::/56")});
    EXPECT_EQ(log.samples().size(), DropLog::most_per_port);
    EXPECT_EQ(log.samples().begin()->second.sender, prefix("2001:db8:1::/56"));
}

}  // namespace
}  // namespace savi::test::explain_test

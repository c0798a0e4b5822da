#include <gtest/gtest.h>

#include "ports/ovs/ovsdb_monitor.hpp"

namespace savi::test::ovsdb_test {
namespace {

constexpr std::string_view first_answer = R"({"id":0,"error":null,"result":{
    "Bridge":{"b":{"new":{"name":"br0","datapath_type":"","ports":["set",[["uuid","p1"],["uuid","p2"]]]}}},
    "Port":{"p1":{"new":{"name":"a\"}","interfaces":["uuid","i1"],"tag":10,"trunks":["set",[]],"vlan_mode":["set",[]]}},
            "p2":{"new":{"name":"bond0","interfaces":["set",[["uuid","i2"],["uuid","i3"]]],"tag":["set",[]],
                         "trunks":["set",[10,20]],"vlan_mode":["set",[]]}}},
    "Interface":{"i1":{"new":{"name":"vnet1","type":""}},"i2":{"new":{"name":"eth0","type":"system"}},
                 "i3":{"new":{"name":"eth1","type":""}}}}})";

TEST(Ovsdb, AnAnswerMayComeInAnyPieces) {
    OvsdbTables tables;
    for (const char& letter : first_answer) {
        EXPECT_FALSE(tables.take_ports());
        ASSERT_EQ(tables.receive({&letter, 1}).value(), "");
    }
    const auto ports = tables.take_ports().value();
    ASSERT_EQ(ports.size(), 3U);
    EXPECT_EQ(ports.at("vnet1").vlan_mode, "access");
    EXPECT_EQ(ports.at("vnet1").tag, VlanId{10});
    EXPECT_EQ(ports.at("eth0"),
              (OvsPort{.bridge = "br0", .port = "bond0", .trunks = {VlanId{10}, VlanId{20}}}));
}

TEST(Ovsdb, UpdatesAreFollowedAndEchoesAnswered) {
    OvsdbTables tables;
    const auto reply = tables.receive(
        std::string(first_answer) +
        R"({"id":null,"method":"update","params":[null,{"Port":{"p2":{"old":{}}}}]}{"id":"echo","method":"echo","params":[]})");
    EXPECT_EQ(Document::parse(reply.value()).at("id"), "echo");
    EXPECT_EQ(tables.take_ports().value().size(), 1U);
}

TEST(Ovsdb, AnythingElseEndsTheSession) {
    for (const char* text : {"SSH-2.0 }", R"({"id":0,"error":"unknown database"})"})
        EXPECT_FALSE(OvsdbTables().receive(text)) << text;
}

}  // namespace
}  // namespace savi::test::ovsdb_test

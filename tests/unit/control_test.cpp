#include <gmock/gmock.h>

#include "api/commands/request.hpp"
#include "support/world.hpp"

namespace savi::test::control_test {
namespace {

using testing::HasSubstr;

struct Control : testing::Test, World {
    std::string ask(const std::string& line) {
        std::vector<std::string> answers;
        api::handle_request(line, all_commands(), *this,
                            [&](const api::Response& response) { answers.push_back(response.text); });
        EXPECT_EQ(answers.size(), 1U);
        return answers.at(0);
    }
};

TEST_F(Control, BadRequestsAreAnsweredWithTheirCause) {
    const std::vector<std::pair<std::string, std::string>> cases{
        {"", "one JSON object"},
        {"[1]", "one JSON object"},
        {std::string(9000, '['), "one JSON object"},
        {R"({"command": 5})", "needs 'command'"},
        {R"({"command": "x\u001b"})", R"('x\\x1b' is not a command)"},
        {R"({"command": "counters", "port": "vnt1"})", "did you mean 'vnet1'?"},
        {R"({"command": "port set", "port": "br0", "trust": "on"})", "not a port"},
        {R"({"command": "port set", "port": "up0", "validating": "on"})", "section 4.2.6"},
        {R"({"command": "port set", "port": "vnet1", "rate_limit": "0"})", "rate_limit: '0' is not"},
        {R"({"command": "method set", "method": "slaac", "family": "ipv4", "rank": "1"})",
         "not a method here"},
        {R"({"command": "binding list", "after": "x"})", "not a cursor"},
        {R"({"command": "binding add", "port": "vnet1", "address": "::"})", "cannot be a source"},
        {R"({"command": "binding add", "port": "vnet1", "address": "::2", "vlan": "4095"})", "not a VLAN"},
        {R"({"command": "binding del", "port": "vnet1", "address": "::2"})", "::2 is not bound to 'vnet1'"},
        {R"({"command": "top"})", "not a command of this savid"},
        {R"({"command": "events", "after": "1"})", "not a cursor that this savid gave"},
        {R"({"command": "binding import", "bindings": "::2 vnet1"})", "needs 'bindings', as an array"},
        {R"({"command": "binding import", "bindings": [{"address": "::2"}]})",
         "bindings[0]: 'port' is missing"},
        {R"({"command": "binding import", "bindings": [{"address": "::2", "port": "a", "lifetime": -1}]})",
         "a whole number"},
        {R"({"command": "binding import", "bindings": [{"address": "::2", "port": "a", "macs": [1]}]})",
         "must hold strings"},
        {R"({"command": "binding import", "bindings": [{"address": "::2", "port": "a", "method": "dhcp"}]})",
         "has one MAC"},
        {R"({"command": "binding import", "bindings": [{"address": "::2", "port": "a"}, {"address": "::2", "port": "a"}]})",
         "bindings[1]: an earlier one is the same"},
        {R"({"command": "drops", "port": "vnt1"})", "did you mean 'vnet1'?"},
        {R"({"command": "history", "limit": "10001"})", "limit: '10001' is not"},
    };
    for (const auto& [line, cause] : cases)
        EXPECT_THAT(ask(line), testing::AllOf(HasSubstr("{\"error\""), HasSubstr(cause)));
    EXPECT_EQ(setup.overrides, Overrides{});
}

TEST_F(Control, AddingAgainAddsAMac) {
    for (const auto* number : {"1", "2", "1"})
        ask(R"({"command": "binding add", "port": "vnet1", "address": "::2", "mac": "2:0:0:0:0:)" +
            std::string(number) + "\"}");
    EXPECT_EQ(row("::2").macs, (std::vector{mac(1), mac(2)}));
}

TEST_F(Control, TheBindingOfAnAbsentPortCanBeSeenAndDeleted) {
    manual(guest(1), "::2");
    engine.topology.remove_port(guest(1).port, now);
    EXPECT_THAT(ask(R"({"command": "binding list", "all": "true", "after": "+"})"), HasSubstr("port_absent"));
    EXPECT_THAT(ask(R"({"command": "binding del", "port": "vnet1", "address": "::2"})"), HasSubstr("result"));
    EXPECT_TRUE(stored.empty());
}

TEST_F(Control, AHostilePortNameStaysText) {
    put_port(port(IfIndex{5}, "a\x1b[2J\xff\""));
    EXPECT_THAT(ask(R"({"command": "port list", "after": "4"})"), HasSubstr(R"("a\\x1b[2J\\xff\"")"));
}

}  // namespace
}  // namespace savi::test::control_test

// What savid makes of a manager's word, and the readers of the managers' formats.
#include <gmock/gmock.h>

#include "managers/cni.hpp"
#include "managers/libvirt_xml.hpp"
#include "managers/proxmox_files.hpp"
#include "support/world.hpp"

namespace savi::test::manager_test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using Place = StatedNic::Place;

const std::string pooled = "192.0.2.10";

struct Managers : testing::Test, World {
    Managers() : World("[docker]\nenabled = true\n[libvirt]\nenabled = true") {}

    static StatedGuest running(const std::string& id, int number, const std::string& address = pooled) {
        return {{id, ""},
                {{.mac = mac(number),
                  .place = Place::named,
                  .port = "vnet" + std::to_string(number),
                  .index = guest(number).port,
                  .bridge = "br0",
                  .addresses = {prefix(address)}}}};
    }

    static StatedGuest stopped(StatedGuest guest) {
        guest.nics[0].place = Place::stopped;
        guest.nics[0].index = IfIndex::none;
        return guest;
    }

    /// Its problems.
    std::string state(const ManagerStatement& statement) {
        plan = make_plan({statement}, setup, engine, now).value();
        commit(plan, [&](const auto& done) { undo = done.value(); });
        std::string problems;
        for (const auto& problem : plan.problems) problems += problem.message;
        return problems;
    }

    std::string state(const StatedGuest& guest, Manager manager = Manager::docker) {
        return state({.manager = manager, .guests = {guest}});
    }

    Plan plan;
    Plan undo;
};

TEST_F(Managers, ToStateTheSameAgainChangesNothingAndAStatementCanBeTakenBack) {
    const ManagerStatement statement{
        .manager = Manager::docker, .guests = {running("a", 1)}, .bridges = {"br7"}};
    EXPECT_EQ(state(statement), "");
    const auto first_undo = undo;
    EXPECT_TRUE(data(guest(1), pooled) && setup.guards_bridge("br7"));
    state(statement);
    EXPECT_TRUE(plan.changes_nothing());
    commit(first_undo, [](const auto&) {});
    EXPECT_TRUE(rows(pooled).empty() && engine.guests().all().empty() && !setup.guards_bridge("br7"));
}

TEST_F(Managers, OneTouchesNothingOfAnotherOrOfTheOperator) {
    declare("own", "vnet2", mac(2));
    state({.manager = Manager::libvirt, .guests = {running("vm", 1)}, .bridges = {"br7"}});
    EXPECT_THAT(state(running("vm", 3)), HasSubstr("is declared by libvirt"));
    EXPECT_THAT(state(running("new", 2)), HasSubstr("for the guest 'own' by 'savictl guest set'"));
    state({.manager = Manager::docker, .gone_guests = {"own", "vm"}, .gone_bridges = {"br7"}});
    EXPECT_TRUE(plan.changes_nothing());
}

TEST_F(Managers, ACloneThatRunsTakesTheMacOfOneThatIsStopped) {
    state(stopped(running("original", 1)), Manager::libvirt);
    EXPECT_THAT(state(stopped(running("clone", 1)), Manager::libvirt), HasSubstr("for the guest 'original'"));
    EXPECT_EQ(state(running("clone", 1, "192.0.2.20"), Manager::libvirt), "");
    EXPECT_TRUE(data(guest(1), "192.0.2.20"));
    EXPECT_FALSE(data(guest(1), pooled));
}

TEST_F(Managers, APoolGivesAnAddressOutAgainBeforeSavidHearsOfTheEnd) {
    state(stopped(running("old", 1)));
    EXPECT_EQ(state(running("new", 2)), "");
    EXPECT_TRUE(engine.guests().find("old")->nics.at(0).addresses.empty());
    EXPECT_EQ(rows(pooled), "vnet2 manual bound");
}

TEST_F(Managers, ANameThatHasPassedToAnotherInterfaceIsNotTheGuests) {
    auto stale = running("a", 1);
    stale.nics[0].index = IfIndex{77};
    state(stale);
    EXPECT_FALSE(data(guest(1), pooled));
}

TEST_F(Managers, AGuestsOwnEndIsBelievedOnlyBeforeItFirstRuns) {
    auto inspected = running("a", 1);
    inspected.nics[0].place = Place::inspected;
    state(inspected);
    inspected.nics[0].addresses = {prefix("192.0.2.20")};
    state(inspected);
    EXPECT_TRUE(data(guest(1), pooled));
    EXPECT_FALSE(data(guest(1), "192.0.2.20"));
}

TEST_F(Managers, AFirstFrameWaitsForTheManagerAndNoLonger) {
    for (const auto number : {4U, 5U}) put_port(port(IfIndex{number}, "vnet" + std::to_string(number)));
    EXPECT_FALSE(data(guest(4), pooled) || data(guest(5), pooled));
    pass(1s);
    EXPECT_EQ(fates(), "");
    state(running("a", 4));
    EXPECT_EQ(fates(), "pass");
    pass(NewPorts::longest_wait);
    EXPECT_EQ(fates(), "unbound_source");
}

TEST(LibvirtXml, OnlyTapsCountAndABadAddressKeepsNoOtherOut) {
    const auto domain = agent::libvirt::parse_domain(R"(<domstatus pid='7'><domain id='1'>
        <name>web</name><uuid>AB</uuid>
        <metadata><s:guest xmlns:s='urn:savi:guest:1'>
          <s:address>2001:db8:100::/56</s:address><s:address>192.0.2.300</s:address>
          <s:address mac='02:00:00:00:00:09'>192.0.2.9</s:address></s:guest>
          <guest xmlns='urn:other'><address>192.0.2.8</address></guest></metadata>
        <devices><interface type='hostdev'><mac address='02:00:00:00:00:09'/></interface>
          <interface type='network'><mac address='02:00:00:00:00:01'/><target dev='vnet3'/>
            <actual type='bridge'><source bridge='br0'/></actual>
            <filterref><parameter name='IP' value='192.0.2.10'/><parameter name='GATEWAY' value='192.0.2.1'/>
            </filterref></interface></devices></domain></domstatus>)",
                                                     "f");
    ASSERT_EQ(domain.value().devices.size(), 1U);
    EXPECT_EQ(domain->devices[0].nic.bridge + domain->devices[0].target + domain->label.id, "br0vnet3ab");
    EXPECT_THAT(domain->devices[0].nic.addresses, ElementsAre(prefix(pooled), prefix("2001:db8:100::/56")));
    EXPECT_THAT(domain->unguarded, ElementsAre("02:00:00:00:00:09, of type 'hostdev'"));
    EXPECT_THAT(domain->warnings, ElementsAre(HasSubstr("192.0.2.300"), HasSubstr("needs the 'mac'")));
    EXPECT_THAT(agent::libvirt::parse_domain("<domain>\n<name></domain>", "f").error(), HasSubstr("f:2:"));
}

TEST(LibvirtXml, AnAddressWithNoMacStaysWithTheFirstNic) {
    const auto domain = agent::libvirt::parse_domain(R"(<domain><uuid>ab</uuid>
        <metadata><guest xmlns='urn:savi:guest:1'><address>192.0.2.10</address></guest></metadata>
        <devices><interface type='bridge'><mac address='02:00:00:00:00:01'/></interface>
          <interface type='bridge'><mac address='02:00:00:00:00:02'/></interface></devices></domain>)",
                                                     "f");
    EXPECT_THAT(domain.value().devices.at(0).nic.addresses, ElementsAre(prefix("192.0.2.10")));
    EXPECT_TRUE(domain->devices.at(1).nic.addresses.empty() && domain->warnings.empty());
}

TEST(ProxmoxFiles, AVmKeepsTheAddressOfItsLastCloudInitImage) {
    const auto file = agent::proxmox::parse_guest_file(
        "ipconfig0: ip=192.0.2.11/24,ip6=2001:db8::1/64\nnet0: virtio=02:00:00:00:00:01,bridge=vmbr0\n\n"
        "[PENDING]\nmemory: 1024\n\n[special:cloudinit]\nipconfig0: "
        "ip=192.0.2.10/24,ip6=2001:db8::1/64\nname: old\n\n"
        "[snapshot]\nipconfig0: ip=192.0.2.66/24\n",
        "f");
    EXPECT_THAT(file.value().devices.at(agent::proxmox::Slot{0}).nic.addresses,
                ElementsAre(prefix("192.0.2.11"), prefix("2001:db8::1"), prefix("192.0.2.10")));
    EXPECT_EQ(file->name, "");
}

TEST(ProxmoxFiles, TheCurrentNicsCountAndAFaultNamesItsLine) {
    using namespace agent::proxmox;
    const auto file = parse_guest_file(
        "net1: e1000=02:00:00:00:00:01,bridge=vmbr0,tag=10\nipconfig1: ip=dhcp\n"
        "ipconfig2: ip=192.0.2.9/24\n[PENDING]\nnet3: virtio=02:00:00:00:00:03",
        "f");
    ASSERT_EQ(file.value().devices.size(), 1U);
    EXPECT_EQ(file->devices.at(Slot{1}).nic,
              (StatedNic{.mac = mac(1), .bridge = "vmbr0", .link_vlan = Vlan::parse("10").value()}));
    EXPECT_EQ(parse_guest_file("\nnet0: virtio,bridge=vmbr0", "f").error(), "f:2: net0 has no MAC");
    EXPECT_THAT(parse_guest_file("ipconfig0:\u00a0ip=192.0.2.9/24", "f").error(), HasSubstr("not the name"));

    const auto own =
        parse_firewall_file("[ALIASES]\nWeb 192.0.2.1\n[IPSET ipfilter-net1]\n!192.0.2.7", "f").value();
    const auto cluster = parse_firewall_file("[aliases]\nweb 192.0.2.2", "f").value();
    EXPECT_THAT(own.with_exceptions, ElementsAre(Slot{1}));
    EXPECT_EQ(resolve("web", own, &cluster), prefix("192.0.2.1"));
    EXPECT_EQ(resolve("dc/web", own, &cluster), prefix("192.0.2.2"));
    EXPECT_THAT(resolve("dc/web", own, nullptr).error(), HasSubstr("neither an address nor an alias"));
}

}  // namespace
}  // namespace savi::test::manager_test

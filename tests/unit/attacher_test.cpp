#include "kernel/attach/attacher.hpp"

#include <gmock/gmock.h>

#include "support/world.hpp"

namespace savi::test::attacher_test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

struct Attaching : testing::Test, World {
    /// The ports whose hooks the attacher looks at, once that much time has passed.
    std::vector<std::string> asked_after(Duration span) {
        now += span;
        attacher.advance(now);
        attacher.attach();
        return std::exchange(hooks.asked, {});
    }
    [[nodiscard]] std::vector<std::string> faults() const {
        Problems found;
        attacher.add_to(found);
        return found.faults;
    }
    [[nodiscard]] bool is_in_map(IfIndex index) const {
        return BpfMap<IfIndex, savi_port>(kernel.programs.map(MapName::ports)).find(index).has_value();
    }

    const SimulatedKernel::Scope scope{kernel};
    const IfIndex first = guest(1).port;
};

TEST_F(Attaching, PortsThatOnlyListenComeFirstAndThenTheNewestGuests) {
    EXPECT_THAT(faults(), ElementsAre(HasSubstr("5 ports are still waiting")));
    EXPECT_THAT(asked_after(0s), ElementsAre("br0", "up0", "vnet3", "vnet2", "vnet1"));
    EXPECT_FALSE(attacher.has_backlog());
    EXPECT_THAT(faults(), IsEmpty());
    EXPECT_THAT(asked_after(1min), IsEmpty());
}

TEST_F(Attaching, APortThatIsAskedForGoesAheadOfTheBacklogWithItsMapEntry) {
    writer.maps.erase_port(first);
    attacher.attach_now(first);
    EXPECT_TRUE(is_in_map(first));
    EXPECT_THAT(asked_after(0s), ElementsAre("vnet1", "br0", "up0", "vnet3", "vnet2"));
}

TEST_F(Attaching, AFailureIsAFaultAndIsRetriedEveryThreeSeconds) {
    hooks.refusing = {first};
    asked_after(0s);
    EXPECT_THAT(faults(), ElementsAre("vnet1 is not guarded: the kernel refuses"));
    EXPECT_THAT(asked_after(2999ms), IsEmpty());
    EXPECT_THAT(asked_after(1ms), ElementsAre("vnet1"));
    hooks.refusing.clear();
    EXPECT_THAT(asked_after(3s), ElementsAre("vnet1"));
    EXPECT_EQ(attacher.attachment(first).hook, Hook::tc);
    EXPECT_THAT(faults(), IsEmpty());
}

TEST_F(Attaching, AFailureOnAnInterfaceThatHasGoneIsNoFault) {
    hooks.refusing = {first};
    kernel.devices.erase(first);
    asked_after(0s);
    EXPECT_THAT(faults(), IsEmpty());
    EXPECT_THAT(asked_after(3s), IsEmpty());
}

TEST_F(Attaching, OnlyANewPortWaitsForItsManagerAndNotBeyondTheLimit) {
    asked_after(0s);
    hooks.waits_for_managers = true;
    const Interface earlier{.index = IfIndex{4}, .name = "tap4", .kind = "veth", .ethernet = true};
    const Interface later{.index = IfIndex{5}, .name = "tap5", .kind = "veth", .ethernet = true};
    put_interface(earlier);
    setup.config =
        parse_config("[[port]]\nname = 'tap*'\n[[bridge]]\nname = 'br0'\ntrusted = 'up0'", "test").value();
    refresh_ports();
    put_interface(later);
    EXPECT_THAT(asked_after(0s), ElementsAre("tap5", "tap4"));
    EXPECT_FALSE(attacher.attachment(earlier.index).provisional);
    EXPECT_THAT(asked_after(setup.config.manager_wait - 1ms), IsEmpty());
    EXPECT_TRUE(attacher.attachment(later.index).provisional);
    EXPECT_THAT(asked_after(1ms), ElementsAre("tap5"));
    EXPECT_EQ(attacher.attachment(later.index).hook, Hook::tc);
}

TEST_F(Attaching, AFilterThatIsRemovedUnannouncedIsBackWithinASecond) {
    asked_after(0s);
    hooks.attached.erase(first);
    EXPECT_EQ(attacher.next_due(), now + 1s);
    EXPECT_THAT(asked_after(1s), ElementsAre("vnet1"));
    EXPECT_TRUE(hooks.attached.contains(first));
}

TEST_F(Attaching, AFilterWhoseRemovalNetlinkAnnouncesIsBackAtOnce) {
    asked_after(0s);
    hooks.attached.erase(first);
    put_interface(interface(first, "vnet1"));
    EXPECT_THAT(asked_after(0s), ElementsAre("vnet1"));
}

TEST_F(Attaching, AReleasedPortLosesItsFilterItsMapEntryAndItsRetry) {
    hooks.refusing = {guest(2).port};
    asked_after(0s);
    ASSERT_TRUE(is_in_map(first) && hooks.attached.contains(first));
    for (const int number : {1, 2}) attacher.release(guest(number).port);
    EXPECT_FALSE(is_in_map(first) || hooks.attached.contains(first));
    EXPECT_EQ(attacher.attachment(first).hook, Hook::none);
    EXPECT_THAT(asked_after(3s), IsEmpty());
    EXPECT_THAT(faults(), IsEmpty());
}

}  // namespace
}  // namespace savi::test::attacher_test

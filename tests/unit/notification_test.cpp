// What is sent to snmpd and when, and what the trace of a change says.
#include <gmock/gmock.h>

#include "api/status/alert_reporter.hpp"
#include "api/status/change_reporter.hpp"
#include "frontends/agentx/notification_queue.hpp"
#include "support/world.hpp"

namespace savi::test::notification_test {
namespace {

using mib::NotificationQueue;
using testing::ElementsAre;

struct Queue : testing::Test {
    /// "ping", the notification's number, or nothing.
    std::string take() {
        const auto message = queue.take(now);
        if (!message) return "";
        const auto* waiting = std::get_if<NotificationQueue::Waiting>(&*message);
        return waiting != nullptr ? std::to_string(waiting->notification.name.at(0)) : "ping";
    }
    std::string exchange(Duration answer_time = 1ms) {
        now = std::max(now, queue.next_due());
        auto sent = take();
        queue.on_answer(now += answer_time);
        return sent;
    }
    void push(mib::SubId first, mib::SubId last) {
        for (auto number = first; number <= last; ++number) queue.push({{number}, {}}, now);
    }

    NotificationQueue queue;
    Time now{1h};
};

TEST_F(Queue, OneIsUnansweredAtMostAndNoneIsSentTwice) {
    push(1, 3);
    EXPECT_EQ(take(), "");
    queue.on_open();
    EXPECT_EQ(exchange(), "ping");
    EXPECT_EQ(take(), "1");
    now += 1min;
    EXPECT_EQ(take(), "");
    queue.on_close();
    queue.on_open();
    EXPECT_EQ(exchange(), "ping");
    EXPECT_EQ(exchange(), "2");
    EXPECT_EQ(take(), "") << "not before the spacing";
    EXPECT_EQ(exchange(), "3");
    EXPECT_EQ(queue.lost(), 1);
    EXPECT_EQ(queue.next_due(), never);
}

TEST_F(Queue, AMasterThatEachNotificationStallsIsLeftAloneForLonger) {
    queue.on_open();
    push(1, 9);
    for (const Duration pause : {Duration(60s), Duration(120s), Duration(240s)}) {
        EXPECT_EQ(exchange(), "ping");
        exchange(6s);
        EXPECT_EQ(queue.next_due(), now + pause);
        EXPECT_EQ(queue.last_stall(now), 6s);
    }
    EXPECT_EQ(exchange(30s), "ping");
    EXPECT_EQ(exchange(), "4") << "a late answer to a ping is not savid's doing";
    EXPECT_EQ(queue.next_due(), now + NotificationQueue::spacing);
    EXPECT_EQ(queue.last_stall(now), 0s);
}

TEST_F(Queue, SavidsOwnDelayCausesNoPauseAndARefusalIsALoss) {
    queue.on_open();
    push(1, 2);
    exchange();
    EXPECT_EQ(take(), "1");
    queue.on_own_delay(3s);
    queue.on_failure(now += 3s);
    EXPECT_EQ(queue.next_due(), now + NotificationQueue::spacing);
    EXPECT_EQ(queue.lost(), 1);
}

TEST_F(Queue, ItKeepsTheNewestForAWhileAndCountsTheRest) {
    push(1, NotificationQueue::most + 5);
    EXPECT_EQ(queue.lost(), 0) << "a host without snmpd loses nothing";
    queue.on_open();
    push(1, 1);
    exchange();
    EXPECT_EQ(exchange(), "7");
    now += NotificationQueue::longest_wait;
    EXPECT_EQ(take(), "");
    EXPECT_EQ(queue.lost(), NotificationQueue::most);
}

TEST(Alerts, AFloodOfOneTypeOnManyPortsLeavesTheOtherTypes) {
    World world;
    world.lease(guest(2), "192.0.2.50");
    std::map<AlertType, std::vector<std::string>> causes;
    AlertReporter reporter(world.engine,
                           [&](const AlertReport& sent) { causes[sent.type].push_back(sent.cause); });
    testing::internal::CaptureStderr();
    for (uint32_t index = 100; index < 250; ++index) {
        world.put_interface(World::interface(IfIndex{index}, "p" + std::to_string(index)));
        reporter.report({AlertType::spoofing,
                         {IfIndex{index}, {}, mac(1)},
                         prefix("192.0.2.50"),
                         {},
                         DropReason::unbound_source},
                        *world.engine.ports().find(IfIndex{index}));
    }
    reporter.report({AlertType::collision, guest(1), prefix("192.0.2.50"), "its owner still answers"},
                    *world.engine.ports().find(guest(1).port));
    testing::internal::GetCapturedStderr();
    EXPECT_THAT(causes[AlertType::spoofing],
                testing::AllOf(testing::SizeIs(AlertReporter::most_reports),
                               testing::Each("192.0.2.50 is bound to vnet2 by DHCP")));
    EXPECT_THAT(causes[AlertType::collision],
                ElementsAre("192.0.2.50 is bound to vnet2 by DHCP: its owner still answers"));
}

struct Trace : testing::Test, World {
    std::string of(Change asked) {
        traced.clear();
        Service::change({std::move(asked)}, [](const auto& done) { EXPECT_TRUE(done); }, Via::savictl);
        return traced.empty() ? "" : traced.front();
    }
};

TEST_F(Trace, ItSaysWhatChangedAndWhatThatRemoved) {
    lease(guest(1), "192.0.2.50");
    SetPort limit{.port = "vnet1"};
    limit.values.set(PortSetting::max_bindings, Family::ipv6, SettingValue{7});
    limit.values.set(PortSetting::mode, std::nullopt, SettingValue::on);
    EXPECT_EQ(of(limit), "port vnet1: max_bindings = 7 for ipv6, mode = monitor");
    EXPECT_EQ(of(limit), "") << "it changes nothing";
    EXPECT_EQ(of(SetPort{.port = "vnet1", .reset = true}),
              "port vnet1: max_bindings is reset for ipv6, mode is reset");
    EXPECT_EQ(of(SetMethod{Family::ipv4, Method::dhcp, {.enabled = false}}),
              "method dhcp for ipv4: enabled = false; removed 1 binding: 192.0.2.50 on vnet1 (dhcp)");

    const DeclareNic nic{.guest = "web", .mac = mac(2), .port = "vnet2", .addresses = {prefix("192.0.2.9")}};
    EXPECT_EQ(of(nic), "guest web: declared 02:00:00:00:00:02 on vnet2 with 192.0.2.9");
    EXPECT_EQ(of(nic), "");
    EXPECT_EQ(of(DeleteGuest{"web"}),
              "guest web: deleted 02:00:00:00:00:02 on vnet2 with 192.0.2.9; removed 1 binding: 192.0.2.9 on "
              "vnet2 (manual)");
}

TEST(ChangeReporter, ThePartsOfAnImportAreReportedOnceASecondAndInOrder) {
    const Time now{1h};
    EventStream stream(now);
    std::vector<std::string> sent;
    ChangeReporter reporter(stream, [&](const ChangeEvent& event) { sent.push_back(summary_of(event)); });
    for (int part = 0; part < 10; ++part) reporter.report({.imported = 100}, now + part * 1ms);
    EXPECT_EQ(reporter.next_due(), now + ChangeReporter::import_interval);
    reporter.report({.changes = {"reloaded"}}, now + 20ms);
    EXPECT_THAT(sent, ElementsAre("imported 100 bindings", "imported 900 bindings", "reloaded"));
    EXPECT_EQ(reporter.next_due(), never);
}

}  // namespace
}  // namespace savi::test::notification_test

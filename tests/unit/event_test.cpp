#include <gmock/gmock.h>

#include "support/world.hpp"

namespace savi::test::event_test {
namespace {

struct Events : testing::Test, World {
    /// What has happened since the last call.
    std::string read(size_t most = 100) {
        const auto page = stream.read(cursor, most, now).value();
        cursor = page.cursor;
        std::string text = page.missed == 0 ? "" : "missed " + std::to_string(page.missed) + "; ";
        for (const auto& [time, event] : page.entries) {
            if (const auto* binding = std::get_if<BindingEvent>(&event))
                text += std::string(to_string(binding->kind)) + " " + to_string(binding->snapshot.prefix) +
                        " " + binding->snapshot.port + "; ";
            else
                text += std::string(to_string(std::get<PortEvent>(event).kind)) + " " +
                        std::get<PortEvent>(event).port + "; ";
        }
        return text;
    }

    void publish(size_t count) { stream.publish(std::vector<Event>(count, PortEvent{.port = "p"}), now); }

    std::optional<EventStream::Cursor> cursor;
};

TEST_F(Events, FollowALeaseAndItsPort) {
    EXPECT_EQ(read(), "");
    lease(guest(1), "192.0.2.5");
    lease(guest(1), "192.0.2.5", 2h, 2);
    EXPECT_EQ(read(), "added 192.0.2.5 vnet1; updated 192.0.2.5 vnet1; ");
    put_port(port(guest(1).port, "tap1"));
    EXPECT_EQ(read(), "removed 192.0.2.5 vnet1; removed vnet1; added tap1; added 192.0.2.5 tap1; ");
    engine.topology.remove_port(guest(1).port, now);
    flush_effects();
    EXPECT_EQ(read(), "removed 192.0.2.5 tap1; removed tap1; ");
}

TEST_F(Events, ASlowReaderIsToldHowManyItMissed) {
    read();
    publish(EventStream::most_kept);
    publish(7);
    EXPECT_EQ(read(1), "missed 7; added p; ");
    EXPECT_EQ(stream.read(cursor, SIZE_MAX, now)->entries.size(), EventStream::most_kept - 1);
}

TEST_F(Events, NoneIsKeptForAReaderThatHasGone) {
    read();
    publish(2);
    now += EventStream::reader_timeout;
    publish(3);
    EXPECT_EQ(read(), "missed 5; ");
    publish(1);
    EXPECT_EQ(read(), "added p; ");
    EXPECT_FALSE(EventStream(now).read(cursor, 1, now));
}

}  // namespace
}  // namespace savi::test::event_test

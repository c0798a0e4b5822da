#include "daemon/reloader.hpp"

#include <gmock/gmock.h>

#include <condition_variable>

#include "support/world.hpp"

namespace savi::test::reloader_test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

/// Binds `count` addresses, from 10.NETWORK.0.1 on.
std::string file_with(int network, int count, const std::string& rest = "") {
    std::string text = rest + "\n[[bridge]]\nname = 'br0'\ntrusted = 'up0'\n";
    for (int i = 1; i <= count; ++i)
        text += "[[binding]]\nport = 'vnet1'\naddress = '10." + std::to_string(network) + ".0." +
                std::to_string(i) + "'\n";
    return text;
}

struct Reloading : testing::Test, World {
    void ask() {
        reloader.reload([this](const Result<>& done) { outcomes.push_back(done ? "done" : done.error()); });
    }
    /// Waits for the thread that reads the file, and takes its result as the event loop would.
    void take_reading() {
        std::unique_lock lock(mutex);
        ASSERT_TRUE(has_posted.wait_for(lock, 30s, [this] { return posted != nullptr; }));
        const auto task = std::exchange(posted, nullptr);
        lock.unlock();
        task();
    }
    void begin(const std::string& text) {
        file = text;
        ask();
        take_reading();
    }
    /// The number of bindings after one turn of the event loop.
    size_t turn(Duration span = {}) {
        now += span;
        reloader.advance(now);
        flush_effects();
        return engine.table().count();
    }
    void load(const std::string& text) {
        begin(text);
        for (int i = 0; i < 10; ++i) turn();
        ASSERT_THAT(std::exchange(outcomes, {}), ElementsAre("done"));
        stages.clear();
    }
    void note(const std::string& stage) {
        stages.push_back(stage + " with " + std::to_string(engine.table().count()));
    }

    const SimulatedKernel::Scope scope{kernel};
    std::string file;
    bool busy = false;
    std::vector<std::string> outcomes;
    std::vector<std::string> stages;
    std::mutex mutex;
    std::condition_variable has_posted;
    std::function<void()> posted;
    Reloader reloader{[this] { return parse_config(file, "test"); },
                      setup,
                      engine.admin,
                      [this](std::function<void()> task) {
                          const std::scoped_lock lock(mutex);
                          posted = std::move(task);
                          has_posted.notify_one();
                      },
                      {.on_settings = [this] { note("settings"); },
                       .on_complete = [this] { note("complete"); },
                       .is_busy = [this] { return busy; },
                       .wake = [] {}}};
};

TEST_F(Reloading, NewBindingsComeBeforeTheSettingsAndOldOnesGoAfter) {
    load(file_with(1, 2));
    begin(file_with(2, 3, "[daemon]\nmanager_wait = 7"));
    EXPECT_NE(setup.config.manager_wait, 7s);
    turn();
    EXPECT_THAT(stages, ElementsAre("settings with 5", "complete with 3"));
    EXPECT_EQ(setup.config.manager_wait, 7s);
    EXPECT_EQ(rows("10.1.0.1") + rows("10.2.0.1"), "vnet1 manual bound");
    EXPECT_THAT(outcomes, ElementsAre("done"));
    EXPECT_EQ(reloader.next_due(), never);
}

TEST_F(Reloading, OldBindingsGoFirstIfThereIsNoRoomForBoth) {
    const std::string small = "[daemon]\ncapacity = 4";
    configure(small);
    load(file_with(1, 3, small));
    begin(file_with(2, 3, small));
    turn();
    EXPECT_THAT(stages, ElementsAre("settings with 3", "complete with 3"));
    EXPECT_EQ(rows("10.2.0.3"), "vnet1 manual bound");
}

TEST_F(Reloading, ATurnChangesAtMostAHundredBindings) {
    load(file_with(1, 120));
    begin(file_with(2, 130));
    EXPECT_EQ(turn(), 220U);
    EXPECT_THAT(stages, IsEmpty());
    EXPECT_EQ(turn(), 180U);
    EXPECT_THAT(outcomes, IsEmpty());
    EXPECT_EQ(turn(), 130U);
    EXPECT_THAT(stages, ElementsAre("settings with 250", "complete with 130"));
}

TEST_F(Reloading, ARefusedFileChangesNothing) {
    load(file_with(1, 2));
    for (const auto* flaw : {"[daemon]\nno_such_key = 1", "[daemon]\ncapacity = 9\nmanager_wait = 7"}) {
        begin(file_with(2, 3, flaw));
        EXPECT_EQ(turn(), 2U);
    }
    EXPECT_THAT(outcomes, ElementsAre(HasSubstr("no_such_key"), HasSubstr("only with a restart")));
    EXPECT_THAT(stages, IsEmpty());
    EXPECT_EQ(setup.config.binding_count(), 2U);
    EXPECT_NE(setup.config.manager_wait, 7s);
}

TEST_F(Reloading, RequestsDuringAReloadShareOneLaterReading) {
    begin(file_with(1, 2));
    file = file_with(2, 3);
    ask();
    ask();
    EXPECT_EQ(turn(), 2U);
    EXPECT_THAT(outcomes, ElementsAre("done"));
    take_reading();
    EXPECT_EQ(turn(), 3U);
    EXPECT_THAT(outcomes, ElementsAre("done", "done", "done"));
    EXPECT_EQ(reloader.next_due(), never);
}

TEST_F(Reloading, ABusyHistoryPausesItForAtMostFiveSeconds) {
    begin(file_with(1, 250));
    busy = true;
    EXPECT_EQ(turn(), 0U);
    EXPECT_EQ(reloader.next_due(), now + 20ms);
    busy = false;
    EXPECT_EQ(turn(20ms), 100U);
    busy = true;
    EXPECT_EQ(turn(4980ms), 100U);
    EXPECT_EQ(turn(20ms), 200U);
}

}  // namespace
}  // namespace savi::test::reloader_test

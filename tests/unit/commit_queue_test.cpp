#include "api/plan/commit_queue.hpp"

#include <gmock/gmock.h>

namespace savi::test::commit_queue_test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

/// A plan is known by the ID of its one guest, and the disk answers only when a test lets it.
struct Commits : testing::Test {
    static Plan plan_named(const std::string& name) { return {.guests = {Guest{.label = {.id = name}}}}; }
    static std::string name_of(const Plan& plan) { return plan.guests.at(0).label.id; }

    Plan apply(const Plan& plan) {
        steps.push_back("apply " + name_of(plan));
        return plan_named("undo of " + name_of(plan));
    }

    void sync(CommitQueue::OnStored done) {
        if (disk_answers_at_once) return done({});
        writes.push_back(std::move(done));
    }

    void change(const std::string& name, const std::function<void()>& then = [] {}) {
        queue.serialize([=, this] {
            queue.commit(plan_named(name), [=, this](std::expected<Plan, Rejection> outcome) {
                steps.push_back((outcome ? "stored " : "rejected ") + name);
                outcomes.push_back(std::move(outcome));
                then();
            });
        });
    }

    void task(const std::string& name) {
        queue.serialize([=, this] { steps.push_back(name); });
    }

    void finish_write(const Result<>& result = {}) {
        ASSERT_EQ(writes.size(), 1U);
        std::exchange(writes, {}).front()(result);
    }

    std::vector<std::string> new_steps() { return std::exchange(steps, {}); }

    bool disk_answers_at_once = false;
    std::vector<std::string> steps;
    std::vector<CommitQueue::OnStored> writes;
    std::vector<std::expected<Plan, Rejection>> outcomes;
    CommitQueue queue{std::bind_front(&Commits::apply, this), std::bind_front(&Commits::sync, this)};
};

TEST_F(Commits, ATaskRunsAtOnceWhileNothingIsBeingWritten) {
    task("first");
    task("second");
    EXPECT_THAT(steps, ElementsAre("first", "second"));
    EXPECT_THAT(writes, IsEmpty());
}

TEST_F(Commits, AChangeAppliesAtOnceAndIsAnsweredWithItsUndoOnceStored) {
    change("a");
    EXPECT_THAT(new_steps(), ElementsAre("apply a"));
    finish_write();
    EXPECT_THAT(new_steps(), ElementsAre("stored a"));
    EXPECT_EQ(name_of(outcomes.at(0).value()), "undo of a");
}

TEST_F(Commits, TheChangesThatWaitForOneWriteShareTheNext) {
    change("a");
    task("first");
    change("b");
    change("c");
    EXPECT_THAT(new_steps(), ElementsAre("apply a"));
    finish_write();
    EXPECT_THAT(new_steps(), ElementsAre("stored a", "first", "apply b", "apply c"));
    finish_write(Failure("the disk is full"));
    EXPECT_THAT(new_steps(), ElementsAre("apply undo of c", "apply undo of b", "rejected b", "rejected c"));
}

TEST_F(Commits, AFailedWriteIsUndoneBeforeTheAnswerAndTheNextChange) {
    change("a");
    change("b");
    finish_write(Failure("the disk is full"));
    finish_write();
    EXPECT_THAT(steps, ElementsAre("apply a", "apply undo of a", "rejected a", "apply b", "stored b"));
    EXPECT_EQ(outcomes.at(0).error().kind, Rejection::Kind::not_stored);
    EXPECT_EQ(outcomes.at(0).error().message, "nothing was changed: the disk is full");
}

TEST_F(Commits, AChangeMadeFromAnAnswerGoesBehindThoseThatWait) {
    change("a", [this] { change("c"); });
    change("b");
    finish_write();
    EXPECT_THAT(new_steps(), ElementsAre("apply a", "stored a", "apply b", "apply c"));
}

TEST_F(Commits, TheQueueDrainsWhenTheDiskAnswersWithinTheCall) {
    change("a");
    change("b");
    change("c");
    disk_answers_at_once = true;
    finish_write();
    EXPECT_THAT(steps, ElementsAre("apply a", "stored a", "apply b", "apply c", "stored b", "stored c"));
}

}  // namespace
}  // namespace savi::test::commit_queue_test

// All that one host does in etcd.
#pragma once

#include "etcd/syncer.hpp"

namespace savi::etcd {

class Agent {
public:
    /// Its threads call `tell`, maybe two at once.
    Agent(cluster::Setup setup, Tell tell);

    /// It does not wait for etcd.
    void take(cluster::ToAgent message);

private:
    /// A thread for questions, so that no claim waits for a long answer.
    struct Answerer {
        Mailbox<cluster::Question> questions;
        std::atomic<std::size_t> unanswered = 0;
        std::jthread thread;
    };

    void answer_questions(Answerer& answerer, const std::stop_token& stop);

    cluster::Setup setup_;
    Tell tell_;
    SkippedRecords skipped_;
    Mailbox<SyncLetter> letters_;
    std::jthread syncer_;
    Answerer reader_;
    /// Each of these waits for seconds if a host is silent. Readers can keep four busy.
    std::array<Answerer, 8> surveyors_;
};

/// Serves the savid at the other end of the socket, until that closes it.
Result<> serve_savid(int socket);

}  // namespace savi::etcd

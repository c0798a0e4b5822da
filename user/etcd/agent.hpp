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
    void answer_questions(const std::stop_token& stop);

    cluster::Setup setup_;
    Tell tell_;
    SkippedRecords skipped_;
    Mailbox<SyncLetter> letters_;
    /// A question has a thread of its own, so that no claim waits for a long answer.
    Mailbox<cluster::Question> questions_;
    std::jthread syncer_;
    std::jthread answerer_;
};

/// Serves the savid at the other end of the socket, until that closes it.
Result<> serve_savid(int socket);

}  // namespace savi::etcd

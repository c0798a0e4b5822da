// The users who may only read. Their requests take turns, and leave most of savid's time to the rest.
#pragma once

#include <sys/types.h>

#include <asio/io_context.hpp>
#include <asio/steady_timer.hpp>
#include <deque>

#include "util/result.hpp"
#include "util/time.hpp"

namespace savi::control {

/// Takes a group's name or number.
Result<gid_t> find_group(const std::string& name);
/// Whether the process at the other end of the socket was in the group when it connected.
bool is_peer_in_group(int socket, gid_t group);

class Turns {
public:
    /// A task calls `done` once it has answered, at once or later.
    using Task = std::function<void(const std::function<void()>& done)>;

    explicit Turns(asio::io_context& io) : pause_(io) {}

    void take(Task task);

private:
    void run_next();

    asio::steady_timer pause_;
    std::deque<Task> waiting_;
    std::size_t unanswered_ = 0;
    bool is_pausing_ = false;
};

}  // namespace savi::control

// The users who may only read. Their requests take turns, and leave most of savid's time to the rest.
#pragma once

#include <sys/types.h>

#include <asio/io_context.hpp>
#include <asio/steady_timer.hpp>
#include <deque>
#include <optional>
#include <set>

#include "util/result.hpp"
#include "util/time.hpp"

namespace savi::control {

/// Takes a group's name or number.
Result<gid_t> find_group(const std::string& name);
/// The user of the process at the other end of the socket, and whether that was in the group when it
/// connected.
std::optional<uid_t> user_of_peer(int socket);
bool is_peer_in_group(int socket, gid_t group);

class Turns {
public:
    /// A task calls `done` with the size of its answer, at once or later.
    using Done = std::function<void(std::size_t)>;
    using Task = std::function<void(const Done& done)>;

    explicit Turns(asio::io_context& io) : pause_(io) {}

    void take(uid_t user, Task task);

private:
    void run_next();
    void pause(Duration span);

    asio::steady_timer pause_;
    std::deque<std::pair<uid_t, Task>> waiting_;
    std::multiset<uid_t> unanswered_;
    /// For the answers that were made after their turns.
    Duration owed_{};
    bool is_pausing_ = false;
};

}  // namespace savi::control

#include "frontends/control/readers.hpp"

#include <grp.h>
#include <sys/socket.h>

#include <algorithm>
#include <utility>

#include "util/text.hpp"

namespace savi::control {
namespace {

/// The pause after a request, as a multiple of the time that it took.
constexpr int reader_pause_factor = 9;
constexpr Duration least_reader_pause = std::chrono::microseconds(200);
/// What it takes to make an answer.
constexpr Duration time_per_byte = std::chrono::nanoseconds(50);
/// Those wait for the history, for a probe or for etcd.
constexpr std::size_t most_unanswered = 4;

}  // namespace

Result<gid_t> find_group(const std::string& name) {
    if (const auto number = parse_number<gid_t>(name)) return *number;
    if (const group* found = getgrnam(name.c_str())) return found->gr_gid;
    return Failure("there is no group " + in_quotes(name));
}

std::optional<uid_t> user_of_peer(int socket) {
    ucred peer{};
    socklen_t size = sizeof(peer);
    return getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 ? std::optional(peer.uid)
                                                                          : std::nullopt;
}

bool is_peer_in_group(int socket, gid_t group) {
    ucred peer{};
    socklen_t size = sizeof(peer);
    if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0) return false;
    // The first call fails, and gives the size.
    size = 0;
    getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, nullptr, &size);
    std::vector<gid_t> groups(size / sizeof(gid_t));
    return peer.uid == 0 || peer.gid == group ||
           (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, groups.data(), &size) == 0 &&
            std::ranges::count(groups, group) != 0);
}

void Turns::take(uid_t user, Task task) {
    waiting_.emplace_back(user, std::move(task));
    run_next();
}

void Turns::run_next() {
    if (is_pausing_ || unanswered_.size() >= most_unanswered) return;
    if (owed_ != Duration{}) return pause({});
    const auto next = std::ranges::find_if(
        waiting_, [&](const auto& each) { return unanswered_.count(each.first) < most_unanswered / 2; });
    if (next == waiting_.end()) return;
    const auto [user, task] = std::move(*next);
    waiting_.erase(next);
    is_pausing_ = true;
    unanswered_.insert(user);
    const auto start = BootClock::now();
    task([this, asker = user](std::size_t bytes) {
        unanswered_.erase(unanswered_.find(asker));
        owed_ += reader_pause_factor * static_cast<Duration::rep>(bytes) * time_per_byte;
        run_next();
    });
    pause(reader_pause_factor * (BootClock::now() - start));
}

void Turns::pause(Duration span) {
    is_pausing_ = true;
    pause_.expires_after(std::max({span, std::exchange(owed_, {}), least_reader_pause}));
    pause_.async_wait([this](std::error_code cancelled) {
        if (cancelled) return;
        is_pausing_ = false;
        run_next();
    });
}

}  // namespace savi::control

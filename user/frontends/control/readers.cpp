#include "frontends/control/readers.hpp"

#include <grp.h>
#include <sys/socket.h>

#include <algorithm>

#include "util/text.hpp"

namespace savi::control {
namespace {

/// The pause after a request, as a multiple of the time that it took.
constexpr int reader_pause_factor = 9;
constexpr Duration least_reader_pause = std::chrono::microseconds(200);
/// Those wait for the history, for a probe or for etcd.
constexpr std::size_t most_unanswered = 4;

}  // namespace

Result<gid_t> find_group(const std::string& name) {
    if (const auto number = parse_number<gid_t>(name)) return *number;
    if (const group* found = getgrnam(name.c_str())) return found->gr_gid;
    return Failure("there is no group " + in_quotes(name));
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

void Turns::take(Task task) {
    waiting_.push_back(std::move(task));
    run_next();
}

void Turns::run_next() {
    if (is_pausing_ || waiting_.empty() || unanswered_ >= most_unanswered) return;
    const auto task = std::move(waiting_.front());
    waiting_.pop_front();
    is_pausing_ = true;
    ++unanswered_;
    const auto start = BootClock::now();
    task([this] {
        --unanswered_;
        run_next();
    });
    pause_.expires_after(std::max(reader_pause_factor * (BootClock::now() - start), least_reader_pause));
    pause_.async_wait([this](std::error_code cancelled) {
        if (cancelled) return;
        is_pausing_ = false;
        run_next();
    });
}

}  // namespace savi::control

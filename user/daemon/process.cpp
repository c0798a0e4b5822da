#include "daemon/process.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/sched.h>
#include <sys/file.h>
#include <sys/syscall.h>

#include <thread>

#include "kernel/attach/detach.hpp"
#include "kernel/maps/programs.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

namespace fs = std::filesystem;
/// Waits a moment, for a savid that has been killed and is not quite gone.
Result<FileDescriptor> lock(const fs::path& path, int flags, std::string_view key) {
    FileDescriptor file(open(path.c_str(), flags | O_CLOEXEC, S_IRUSR | S_IWUSR));
    if (!file)
        return Failure(
            fmt::format("cannot open {} (daemon.{}): {}", printable(path.string()), key, error_text()));
    for (int attempt = 0; attempt < 50; ++attempt) {
        if (flock(file.get(), LOCK_EX | LOCK_NB) == 0) return file;
        std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
    return Failure(
        fmt::format("another savid is already running with this {} ({} is locked). Stop it, or give this one "
                    "its own socket, "
                    "state_dir and pin_dir",
                    key, printable(path.string())));
}

Result<> make_directory(const fs::path& path, std::string_view key, fs::perms mode) {
    std::error_code error;
    if (!path.empty() && fs::create_directories(path, error)) fs::permissions(path, mode, error);
    if (!error) return {};
    return Failure(
        fmt::format("cannot create {} (daemon.{}): {}", printable(path.string()), key, error.message()));
}

}  // namespace

void ask_for_low_latency() {
    // struct sched_attr, whose kernel header clashes with the C library's.
    struct {
        std::uint32_t size, policy;
        std::uint64_t flags;
        std::int32_t nice;
        std::uint32_t priority;
        std::uint64_t runtime_ns, deadline_ns, period_ns;
    } attributes{};
    if (syscall(SYS_sched_getattr, 0, &attributes, sizeof(attributes), 0) != 0 ||
        attributes.policy != SCHED_OTHER)
        return;
    attributes.flags = SCHED_FLAG_RESET_ON_FORK;  // what it starts must not compete with it
    attributes.runtime_ns = Duration(std::chrono::microseconds(300)).count();
    syscall(SYS_sched_setattr, 0, &attributes, 0);
}

Result<std::vector<FileDescriptor>> lock_instance(const Instance& instance) {
    auto ready = prepare_pin_directory(instance.pin_dir);
    if (ready) ready = make_directory(instance.state_dir, "state_dir", fs::perms::owner_all);
    if (ready)
        ready = make_directory(instance.socket.parent_path(), "socket",
                               fs::perms::owner_all | fs::perms::group_exec | fs::perms::others_exec);
    if (!ready) return Failure(ready.error());

    std::vector<FileDescriptor> locks;
    for (const auto& [path, flags, key] :
         {std::tuple(instance.pin_dir, O_RDONLY, "pin_dir"),
          std::tuple(instance.state_dir, O_RDONLY, "state_dir"),
          std::tuple(pin_note_of(instance.socket), O_RDWR | O_CREAT | O_NOFOLLOW, "socket")}) {
        auto held = lock(path, flags, key);
        if (!held) return Failure(held.error());
        locks.push_back(*std::move(held));
    }
    std::error_code ignored;
    const auto note = fs::absolute(instance.pin_dir, ignored).string();
    // Without the note, savictl detach needs --pin-dir while savid is down. That is no reason not to start.
    if (ftruncate(locks.back().get(), 0) == 0)
        std::ignore = write(locks.back().get(), note.data(), note.size());
    return locks;
}

std::string agent_program() {
    std::error_code ignored;
    return std::filesystem::read_symlink("/proc/self/exe", ignored).replace_filename("savi-agent");
}

std::string control_program() {
    std::error_code ignored;
    const auto beside = fs::path(agent_program()).replace_filename("savictl");
    return fs::exists(beside, ignored) ? beside : beside.parent_path().parent_path() / "bin/savictl";
}

}  // namespace savi

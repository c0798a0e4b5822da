#include "daemon/process.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/capability.h>
#include <sys/file.h>
#include <sys/prctl.h>

#include <thread>

#include "datapath/detach.hpp"
#include "datapath/programs.hpp"
#include "net/text.hpp"

namespace savi {
namespace {

namespace fs = std::filesystem;
using Capabilities = std::unique_ptr<std::remove_pointer_t<cap_t>, decltype(&cap_free)>;

bool has(cap_value_t capability) {
    const Capabilities present(cap_get_proc(), &cap_free);
    cap_flag_value_t flag = CAP_CLEAR;
    cap_get_flag(present.get(), capability, CAP_EFFECTIVE, &flag);
    return flag == CAP_SET;
}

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

Result<> check_capabilities() {
    std::string missing;
    const auto need = [&](bool present, std::string_view name) {
        if (!present) missing.append(missing.empty() ? "" : ", ").append(name);
    };
    need(has(CAP_BPF) || has(CAP_SYS_ADMIN), "CAP_BPF");
    need(has(CAP_PERFMON) || has(CAP_SYS_ADMIN), "CAP_PERFMON");
    need(has(CAP_NET_ADMIN), "CAP_NET_ADMIN");
    need(has(CAP_NET_RAW), "CAP_NET_RAW");
    if (missing.empty()) return {};
    return Failure("savid lacks " + missing + ": run it as root (with sudo), or grant those capabilities");
}

Result<> drop_capabilities() {
    const std::array<cap_value_t, 2> kept{has(CAP_BPF) ? CAP_BPF : CAP_SYS_ADMIN, CAP_NET_ADMIN};
    for (cap_value_t capability = 0; has(CAP_SETPCAP) && capability < cap_max_bits(); ++capability)
        if (capability != kept[0] && capability != kept[1]) cap_drop_bound(capability);
    const Capabilities wanted(cap_init(), &cap_free);
    cap_set_flag(wanted.get(), CAP_PERMITTED, kept.size(), kept.data(), CAP_SET);
    cap_set_flag(wanted.get(), CAP_EFFECTIVE, kept.size(), kept.data(), CAP_SET);
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 || cap_set_proc(wanted.get()) != 0)
        return Failure("cannot drop capabilities: " + error_text());
    return {};
}

Result<std::vector<FileDescriptor>> lock_instance(const Instance& instance) {
    auto ready = prepare_pin_directory(instance.pin_dir);
    if (ready) ready = make_directory(instance.state_dir, "state_dir", fs::perms::owner_all);
    if (ready) ready = make_directory(instance.socket.parent_path(), "socket", fs::perms::owner_all);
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

}  // namespace savi

// savictl backup and savictl restore
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <nlohmann/json.hpp>

#include "commands.hpp"
#include "store/backup_file.hpp"
#include "util/text.hpp"

namespace savi::cli {
namespace {

std::filesystem::path store_and_find_state(Client& client) {
    return valid(client.ask({{"command", "backup"}})).at("state_dir").get<std::string>();
}

}  // namespace

Result<Exit> back_up(Client& client, const Invocation& invocation) {
    const auto file = invocation.value("file");
    if (const auto written = write_backup(store_and_find_state(client), file); !written)
        throw BadRequest{written.error(), ErrorCode::failed};
    return invocation.show({{"file", file}, {"bytes", std::filesystem::file_size(file)}});
}

Result<Exit> restore(Client& client, const Invocation& invocation) {
    const auto state_dir = store_and_find_state(client);
    const auto directory = unpacked_backup_in(state_dir);
    mkdir(directory.c_str(), S_IRWXU);
    const FileDescriptor lock(open(directory.c_str(), O_RDONLY | O_CLOEXEC));
    if (!lock)
        throw BadRequest{fmt::format("cannot use {}: {}", printable(directory.string()), error_text()),
                         ErrorCode::failed};
    if (flock(lock.get(), LOCK_EX | LOCK_NB) != 0)
        throw BadRequest{"another restore is running", ErrorCode::conflict};
    for (const auto& left : std::filesystem::directory_iterator(directory)) std::filesystem::remove(left);

    const auto unpacked = unpack_backup(invocation.value("file"), directory);
    const auto answer = unpacked ? client.ask({{"command", "restore"}}) : Failure(unpacked.error());
    // savid reads the key of SEND only once, so one that is in use serves until its next start.
    if (answer) std::ignore = std::rename((directory / "send.key").c_str(), (state_dir / "send.key").c_str());
    std::filesystem::remove_all(directory);
    return invocation.show(valid(answer));
}

}  // namespace savi::cli

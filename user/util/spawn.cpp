#include "util/spawn.hpp"

#include <spawn.h>

#include "util/text.hpp"

namespace savi {

Result<pid_t> spawn(std::vector<std::string> words, FileDescriptor output, FileDescriptor input) {
    std::vector<char*> arguments;
    arguments.reserve(words.size() + 1);
    for (auto& word : words) arguments.push_back(word.data());
    arguments.push_back(nullptr);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    for (const int standard : {STDOUT_FILENO, STDERR_FILENO})
        if (output) posix_spawn_file_actions_adddup2(&actions, output.get(), standard);
    if (input) posix_spawn_file_actions_adddup2(&actions, input.get(), STDIN_FILENO);
    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    pid_t process = 0;
    const int error = posix_spawnp(&process, arguments.front(), &actions, nullptr, arguments.data(), environ);
    posix_spawn_file_actions_destroy(&actions);
    if (error != 0) return Failure("cannot run " + printable(words.front()) + ": " + error_text(error));
    return process;
}

}  // namespace savi

#include "managers/run_program.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>
#include <sys/wait.h>

#include <csignal>

#include "util/file_descriptor.hpp"
#include "util/spawn.hpp"
#include "util/text.hpp"

namespace savi::agent {

Result<> run_program(std::vector<std::string> words, Duration timeout) {
    const auto name = words.front();
    std::array<int, 2> ends{};
    if (pipe2(ends.data(), O_CLOEXEC) != 0) return Failure("cannot make a pipe: " + error_text());
    const FileDescriptor output(ends[0]);
    const auto process = spawn(std::move(words), FileDescriptor(ends[1]));
    if (!process) return Failure(process.error());

    const auto deadline = BootClock::now() + timeout;
    std::string said;
    std::array<char, 256> block{};
    ssize_t size = -1;
    for (pollfd wanted{.fd = output.get(), .events = POLLIN}; size != 0 && BootClock::now() < deadline;) {
        const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - BootClock::now());
        if (poll(&wanted, 1, std::max(static_cast<int>(left.count()), 0)) <= 0) continue;
        size = read(output.get(), block.data(), block.size());
        if (size > 0 && said.size() < block.size()) said.append(block.data(), static_cast<std::size_t>(size));
    }
    if (size != 0) kill(*process, SIGKILL);
    int status = 0;
    waitpid(*process, &status, 0);
    if (size != 0) return Failure(name + " did not end in time");
    if (status != 0) return Failure(fmt::format("{} says: {}", name, printable(trimmed(said))));
    return {};
}

}  // namespace savi::agent

#include "util/files.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include "util/file_descriptor.hpp"
#include "util/text.hpp"

namespace savi {

Result<std::string> read_file(const std::filesystem::path& file, std::size_t most_mebibytes) {
    const auto name = printable(file.string());
    const FileDescriptor input(open(file.c_str(), O_RDONLY | O_CLOEXEC));
    if (!input) return Failure(fmt::format("{}: {}", name, error_text()));
    return read_all(input.get(), name, most_mebibytes);
}

Result<std::string> read_all(int fd, const std::string& name, std::size_t most_mebibytes) {
    std::string content;
    std::vector<char> block(65536);
    for (ssize_t size = 0; (size = read(fd, block.data(), block.size())) != 0;) {
        if (size < 0) return Failure(fmt::format("{}: {}", name, error_text()));
        content.append(block.data(), static_cast<std::size_t>(size));
        if (content.size() > most_mebibytes << 20U)
            return Failure(fmt::format("{}: larger than the limit of {} MiB", name, most_mebibytes));
    }
    return content;
}

bool is_access_denied(const std::filesystem::path& file, Access access) {
    return faccessat(AT_FDCWD, file.c_str(), access == Access::read ? R_OK : W_OK, AT_EACCESS) != 0 &&
           errno == EACCES;
}

std::string boot_id() {
    const auto line = read_file("/proc/sys/kernel/random/boot_id", 1).value_or("");
    return line.substr(0, line.find('\n'));
}

}  // namespace savi

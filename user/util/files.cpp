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

Result<> write_file(const std::filesystem::path& file, std::string_view content, unsigned mode,
                    Lasting lasting) {
    const bool syncs = lasting == Lasting::for_good;
    const auto draft = file.string() + ".new";
    unlink(draft.c_str());
    const FileDescriptor output(open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode));
    for (ssize_t size = 0;
         output && !content.empty() && (size = write(output.get(), content.data(), content.size())) > 0;)
        content.remove_prefix(static_cast<std::size_t>(size));
    if (!output || !content.empty() || (syncs && fsync(output.get()) != 0) ||
        rename(draft.c_str(), file.c_str()) != 0) {
        const auto cause = error_text();
        unlink(draft.c_str());
        return Failure(fmt::format("cannot write {}: {}", printable(file.string()), cause));
    }
    // The file is in place, also where a directory cannot be synced.
    if (syncs) fsync(FileDescriptor(open((file.parent_path() / ".").c_str(), O_RDONLY | O_CLOEXEC)).get());
    return {};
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

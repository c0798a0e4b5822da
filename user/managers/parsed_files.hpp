// The files of a manager, each parsed again only when it has changed.
#pragma once

#include <sys/stat.h>

#include <algorithm>

#include "managers/reader.hpp"
#include "util/files.hpp"
#include "util/text.hpp"

namespace savi::agent {

inline constexpr std::size_t max_manager_file_mebibytes = 16;

/// Sorted. A directory that does not exist is empty.
inline Result<std::vector<std::filesystem::path>> files_in(const std::filesystem::path& directory,
                                                           std::string_view ending) {
    std::vector<std::filesystem::path> files;
    std::error_code error;
    for (std::filesystem::directory_iterator entry(directory, error), end; !error && entry != end;
         entry.increment(error))
        if (entry->path().string().ends_with(ending)) files.push_back(entry->path());
    if (error && error != std::errc::no_such_file_or_directory)
        return Failure(printable(directory.string()) + ": " + error.message());
    std::ranges::sort(files);
    return files;
}

template <class T>
class ParsedFiles {
public:
    /// Its error begins with the name.
    using Parse = std::function<Result<T>(std::string_view text, const std::string& name)>;

    explicit ParsedFiles(Parse parse, std::size_t most_mebibytes = max_manager_file_mebibytes)
        : parse_(std::move(parse)), most_mebibytes_(most_mebibytes) {}

    /// Null for a file that is gone. A bad one is a warning, and gives what it last held, if anything.
    const T* get(const std::filesystem::path& file, View& view) {
        struct stat status{};
        if (stat(file.c_str(), &status) != 0 && errno == ENOENT) return nullptr;
        Known& known = files_[file];
        known.asked_for = true;
        const Version version{status.st_ino, status.st_size, status.st_mtim.tv_sec, status.st_mtim.tv_nsec};
        if (version != known.version || !known.error.empty()) {
            auto parsed = load(file, S_ISREG(status.st_mode) || status.st_mode == 0);
            known.error = parsed ? "" : parsed.error();
            if (parsed) known.value = *std::move(parsed);
            // Some file systems count whole seconds, so a fresh file can change and keep its time.
            const bool is_settled = status.st_mtim.tv_sec + 2 < wall_second().time_since_epoch().count();
            known.version = is_settled ? std::optional(version) : std::nullopt;
        }
        if (!known.error.empty()) view.warnings.emplace_back(split(known.error, "\n").front());
        view.whole &= known.value.has_value();
        return known.value ? &*known.value : nullptr;
    }

    /// Forgets the files that nobody has asked for since the last call.
    void sweep() {
        std::erase_if(files_, [](const auto& entry) { return !entry.second.asked_for; });
        for (auto& [file, known] : files_) known.asked_for = false;
    }

private:
    using Version = std::tuple<ino_t, off_t, time_t, long>;
    struct Known {
        std::optional<Version> version;
        std::optional<T> value;
        std::string error;
        bool asked_for = false;
    };

    [[nodiscard]] Result<T> load(const std::filesystem::path& file, bool may_be_regular) const {
        const auto name = printable(file.string());
        if (!may_be_regular) return Failure(name + ": not a regular file");
        return and_then(read_file(file, most_mebibytes_),
                        [&](const std::string& text) { return parse_(text, name); });
    }

    Parse parse_;
    std::size_t most_mebibytes_;
    std::map<std::filesystem::path, Known> files_;
};

}  // namespace savi::agent

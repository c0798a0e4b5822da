// Servers that keep their leases in several files, of which the later overrule the earlier.
#include <algorithm>
#include <fstream>

#include "sources/lease_files/lease_file.hpp"

namespace savi::leases {
namespace {

namespace fs = std::filesystem;

/// What Kea's clean-up leaves beside its file. The last two are never read.
constexpr std::array<std::string_view, 5> kea_endings{".completed", ".2", ".1", ".output", ".pid"};

fs::path with_ending(const fs::path& file, std::string_view ending) {
    return file.string().append(ending);
}

bool is_keas(const fs::path& file) {
    std::error_code error;
    if (!fs::is_regular_file(file, error)) return false;
    std::array<char, 256> start{};
    std::ifstream input(file);
    // One that may not be read must be named in an error, and not be left out.
    if (!input) return file.filename().string().contains(".csv");
    input.read(start.data(), start.size() - 1);
    return std::string_view(start.data()).contains(kea_columns);
}

/// Empty unless the file is Kea's. A clean-up that is complete stands for both earlier files.
std::vector<fs::path> kea_set_of(const fs::path& current) {
    std::vector<fs::path> files;
    for (const auto ending : std::span(kea_endings).first(3)) {
        if (is_keas(with_ending(current, ending))) files.push_back(with_ending(current, ending));
        if (ending == ".completed" && !files.empty()) break;
    }
    if (!files.empty() || is_keas(current)) files.push_back(current);
    return files;
}

}  // namespace

std::vector<fs::path> in_servers_order(const std::vector<fs::path>& files) {
    const auto is_named = [&](const fs::path& file) { return std::ranges::count(files, file) != 0; };
    std::vector<fs::path> ordered;
    const auto add = [&](const fs::path& file) {
        if (std::ranges::count(ordered, file) == 0) ordered.push_back(file);
    };
    for (const auto& file : files) {
        const bool is_earlier = std::ranges::count(kea_endings, file.extension().string()) != 0;
        const auto current = is_earlier ? fs::path(file).replace_extension() : file;
        if (const auto set = kea_set_of(current); !set.empty() && is_named(current)) {
            std::ranges::for_each(set, add);
            continue;
        }
        // Kea's older copy, or the one that ISC dhcpd has replaced.
        for (const auto& older : {with_ending(current, ".2"), with_ending(file, "~")})
            if (is_named(older)) add(older);
        add(file);
    }
    return ordered;
}

}  // namespace savi::leases

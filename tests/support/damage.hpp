// Copies of a SQLite file, each with one byte changed.
#pragma once

#include <gtest/gtest.h>

#include <filesystem>
#include <random>

#include "util/files.hpp"

namespace savi::test {

/// Changes so many bytes of each page in turn: in its header, in its cells, which lie at its end, and
/// anywhere.
inline void damage_each_page(const std::filesystem::path& file, std::size_t times,
                             const std::function<void(const std::filesystem::path&)>& check) {
    constexpr std::size_t page_size = 4096;
    const char* seed = std::getenv("SAVI_SEED");
    std::mt19937 random(seed != nullptr ? static_cast<unsigned>(std::stoul(seed)) : 1);
    const auto whole = read_file(file, 16).value();
    const auto directory = file.parent_path() / "copies";
    for (std::size_t page = 0; page < whole.size(); page += page_size)
        for (std::size_t each = 0; each < times; ++each) {
            const std::array offsets{random() % (page == 0 ? 112 : 16), page_size - 1 - random() % 128,
                                     random() % page_size};
            const auto offset = page + offsets.at(each % offsets.size());
            auto content = whole;
            const auto bits = random() % 2 == 0 ? 1U << random() % 8 : 1 + random() % 255;
            content[offset] = static_cast<char>(static_cast<unsigned char>(content[offset]) ^ bits);
            SCOPED_TRACE("byte " + std::to_string(offset) + " xor " + std::to_string(bits));
            std::filesystem::remove_all(directory);
            std::filesystem::create_directory(directory);
            write_file(directory / file.filename(), content, 0600, Lasting::this_boot).value();
            check(directory / file.filename());
        }
}

}  // namespace savi::test

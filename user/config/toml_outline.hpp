// Looks over a TOML text before the parser does, whose stack and memory have no limit of their own.
#pragma once

#include <string>
#include <vector>

#include "util/result.hpp"

namespace savi {

struct TomlOutline {
    static constexpr std::size_t most_dots = 256;
    /// Outside the bulk, and in each piece of it.
    static constexpr std::size_t most_values = 2'000'000;

    struct Piece {
        std::string_view text;
        std::size_t lines_before = 0;
    };

    /// Runs of the sections that come by the million, each small enough to be parsed by itself.
    std::vector<Piece> bulk;
    /// All else, on the lines where it was.
    std::string rest;

    /// The bulk are the sections [[bulk_key]]. An error starts with "LINE: ".
    static Result<TomlOutline> of(std::string_view text, std::string_view bulk_key);
};

}  // namespace savi

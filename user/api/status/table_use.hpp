// How full each bounded table is.
#pragma once

#include "core/model.hpp"

namespace savi {

struct TableUse {
    std::string_view name;
    std::size_t used = 0;
    std::size_t limit = 0;
    /// What happens once it is full, and what to do.
    std::string_view consequence;
    /// Room that only some may take.
    std::size_t reserved = 0;

    [[nodiscard]] bool is_full() const { return used + reserved >= limit; }
};

std::vector<TableUse> table_uses(const Model& model);
std::vector<std::string> table_warnings(const Model& model);

}  // namespace savi

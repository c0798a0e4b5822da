// Tables whose columns are lined up by spaces, as a switch prints them.
#pragma once

#include <functional>
#include <string>
#include <vector>

namespace savi::leases {

/// The same lines with tabs between the cells, and with prompts, rules and totals made comments. Empty if
/// there is no header.
std::string with_tabs(std::string_view text,
                      const std::function<bool(const std::vector<std::string>&)>& is_header);

}  // namespace savi::leases

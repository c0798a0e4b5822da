// How savictl shows the answer to each command.
#pragma once

#include <variant>

#include "listing.hpp"

namespace savi::cli {

/// A table for an answer that is an array, or else a function.
using Printer = std::variant<Listing, void (*)(const Json& answer)>;
/// By the name of the command.
using Printers = std::map<std::string_view, Printer>;

Printers feature_printers();
const Printer& printer_of(std::string_view command);

std::string mode_of(const Json& status);
std::string why_dropped(const Json& row);

/// The hosts of a cluster that have not answered a question, on stderr.
void print_unanswered(const Json& hosts);
/// The bindings that a change has removed without being asked to.
void print_displaced(const Json& bindings);

}  // namespace savi::cli

// savid's answers as text for people.
#pragma once

#include <string>
#include <vector>

#include "api/json.hpp"
#include "util/time.hpp"

namespace savi::api {

using Cells = std::vector<std::string>;

/// These give a value of an answer as harmless text.
std::string text(const Json& value, std::string_view if_null = "-");
std::string duration(const Json& value);
std::string joined(const Json& values, std::string_view separator, std::string_view if_empty);
std::string link_of(const Json& row);
std::string guest_in(const Json& row);
Cells fields(const Json& row, std::initializer_list<const char*> keys);
std::string dump(const Json& value, int indent);
WallSecond time_in(const Json& value);

/// A column GUEST is left out while it is empty.
std::vector<std::string> table_lines(const Cells& header, const std::vector<Cells>& rows);
void print_table(const Cells& header, const std::vector<Cells>& rows);

/// How a list of rows is shown.
struct Listing {
    Cells header;
    Cells (*cells)(const Json& row);
    std::string_view when_empty;

    void print(const std::vector<Cells>& rows) const;
};

void print_rows(const Listing& listing, const Json& rows);
/// Prints each line of a message to stderr, made harmless.
void print_problem(std::string_view prefix, std::string_view message);

}  // namespace savi::api

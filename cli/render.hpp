// savid's answers as text for people.
#pragma once

#include <vector>

#include "client.hpp"
#include "net/time.hpp"

namespace savi::cli {

using Cells = std::vector<std::string>;

/// These give a value of an answer as harmless text.
std::string text(const Json& value, std::string_view if_null = "-");
std::string duration(const Json& value);
std::string link_of(const Json& row);
std::string mode_of(const Json& status);
std::string why_dropped(const Json& row);
std::string dump(const Json& value, int indent);
WallSecond time_in(const Json& value);

std::vector<std::string> table_lines(const Cells& header, const std::vector<Cells>& rows);
void print_table(const Cells& header, const std::vector<Cells>& rows);

/// How a list of rows is shown.
struct Listing {
    Cells header;
    Cells (*cells)(const Json& row);
    std::string_view when_empty;

    void print(const std::vector<Cells>& rows) const;
};

Listing port_listing();
Listing binding_listing();
Listing counter_listing();
Listing drop_listing();
Listing method_listing();
Listing prefix_listing();
Listing rule_listing();
Listing map_e_counter_listing();
Listing endpoint_listing();
Listing association_listing();

void print_rows(const Listing& listing, const Json& rows);
void print_udplite_counters(const Json& counters);
void print_status(const Json& status);
void print_port(const Json& port);
/// Prints each line of a message to stderr, made harmless.
void print_problem(std::string_view prefix, std::string_view message);

}  // namespace savi::cli

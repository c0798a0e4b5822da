// How savictl shows the answers to savi's own commands.
#pragma once

#include "api/listing.hpp"

namespace savi::api {

Listing port_listing();
Listing binding_listing();
Listing cluster_binding_listing();
Listing guest_listing();
Listing counter_listing();
Listing drop_listing();
Listing method_listing();
Listing prefix_listing();
Listing request_listing();

std::string mode_of(const Json& status);
std::string connection_of(const Json& cluster);
std::string why_dropped(const Json& row);

void print_status(const Json& status);
void print_port(const Json& port);
void print_guest(const Json& guest);
void print_deleted_guest(const Json& guest);
void print_cluster(const Json& cluster);
void print_forgotten(const Json& answer);
void print_added(const Json& binding);
void print_deleted(const Json& bindings);
void print_reloaded(const Json& answer);
void print_checked(const Json& answer);
void print_detached(const Json& answer);

}  // namespace savi::api

// savid's side of the commands. Each answers its request exactly once, now or later.
#pragma once

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "api/commands/request.hpp"
#include "api/status/views.hpp"
#include "util/text.hpp"

namespace savi::api {

// status_commands.cpp
void show_status(const Request& request);
void show_counters(const Request& request);
void list_prefixes(const Request& request);
void list_drops(const Request& request);
void list_events(const Request& request);
void find_history(const Request& request);
void list_requests(const Request& request);

// audit_commands.cpp
void show_audit(const Request& request);
void dismiss_rows(const Request& request);
void enforce(const Request& request);
void monitor(const Request& request);

// backup_commands.cpp
void prepare_backup(const Request& request);
void restore_backup(const Request& request);

// setting_commands.cpp
void list_ports(const Request& request);
void show_port(const Request& request);
void set_port(const Request& request);
void list_methods(const Request& request);
void set_method(const Request& request);
void reload(const Request& request);
void detach(const Request& request);

// binding_commands.cpp
void list_bindings(const Request& request);

// binding_changes.cpp
void add_binding(const Request& request);
void delete_binding(const Request& request);
void import_bindings(const Request& request);

// guest_commands.cpp
void set_guest(const Request& request);
void delete_guest(const Request& request);
void list_guests(const Request& request);
void show_guest(const Request& request);

// cluster_commands.cpp
void show_cluster(const Request& request);
void list_cluster_bindings(const Request& request);
void forget_host(const Request& request);
/// Sends the request to each host of the cluster, with more arguments.
void ask_every_host(const Request& request, std::string_view command, const Arguments& more);

// manager_commands.cpp
void state_for_manager(const Request& request);
void list_for_manager(const Request& request);
void report_for_manager(const Request& request);

}  // namespace savi::api

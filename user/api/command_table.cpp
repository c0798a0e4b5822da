// The table of commands.
#include <algorithm>

#include "api/handlers.hpp"
#include "api/printers.hpp"
#include "config/port_setting.hpp"

namespace savi::api {
namespace {

using Kind = Option::Kind;
using Use = Option::Use;

Option only_port() {
    return {.names = "--port", .help = "Only this port"};
}

Option only_guest() {
    return {.names = "--guest", .help = "Only this guest, by its ID or name", .type = "ID"};
}

Option guest_id() {
    return {.names = "id", .help = "Its ID or name", .required = true};
}

Option only_family() {
    return {.names = "--family", .help = "Only for this IP version", .type = "ipv4|ipv6"};
}

Option reset_flag() {
    return {
        .names = "--reset", .help = "Go back to the file's settings", .kind = Kind::flag, .is_setting = true};
}

Option on_socket(std::string name) {
    return {.names = std::move(name), .use = Use::socket};
}

std::vector<Option> port_set_options() {
    std::vector<Option> options{{.names = "port", .help = "Its name", .one_of = "target"},
                                {.names = "--guest",
                                 .help = "Instead, any port of this guest, now or later",
                                 .type = "ID",
                                 .one_of = "target"},
                                only_family()};
    for (const auto& info : port_settings) {
        constexpr std::array types{"true|false", "N", "enforce|monitor"};
        auto name = "--" + std::string(info.name);
        std::ranges::replace(name, '_', '-');
        options.push_back({.names = name,
                           .help = info.help,
                           .type = types.at(std::to_underlying(info.kind)),
                           .is_setting = true});
    }
    options.push_back(reset_flag());
    return options;
}

Option vlan_tag() {
    return {.names = "--vlan", .help = "The VLAN, if the guest tags its frames", .type = "ID"};
}

}  // namespace

std::string Option::key() const {
    auto key = names.substr(names.find_first_not_of('-'));
    key = key.substr(0, key.find(','));
    std::ranges::replace(key, '-', '_');
    return key;
}

const Command* find_command(CommandTable table, std::string_view name) {
    const auto found = std::ranges::find(table, name, &Command::name);
    return found == table.end() ? nullptr : &*found;
}

std::vector<Command> own_commands() {
    return {
        {.name = "status",
         .help = "Show whether every configured interface is guarded",
         .serve = show_status,
         .print = print_status,
         .success_field = "ready"},
        {.name = "check",
         .help = "Check a configuration file, with no need of savid",
         .options = {{.names = "file", .help = "The file", .type = "FILE", .required = true}},
         .print = print_checked},
        {.name = "init",
         .help = "Print a configuration in monitor mode for this host's bridges and managers",
         .options = {{.names = "--write",
                      .help = "Write it, if the file guards nothing yet",
                      .kind = Kind::flag},
                     {.names = "--config",
                      .help = "The file to write (default: /etc/savi/savid.toml)",
                      .type = "FILE",
                      .needs = {"--write"}},
                     {.names = "--force",
                      .help = "Replace a file that is in use, and keep a copy",
                      .kind = Kind::flag,
                      .needs = {"--write"}}}},
        {.name = "reload",
         .help = "Read the configuration file again",
         .serve = reload,
         // The answer comes when the reload is complete, and a file may have a million bindings.
         .patience = std::chrono::minutes(10),
         .print = print_reloaded},
        {.name = "counters",
         .help = "Show the drops by port, IP version and reason",
         .options = {only_port()},
         .serve = show_counters,
         .listing = counter_listing()},
        {.name = "detach",
         .help = "End the filtering, and savid with it",
         .options = {{.names = "--pin-dir",
                      .help = "The pins of a savid that is not running, if its socket does not lead to them",
                      .use = Use::savictl}},
         .serve = detach,
         .print = print_detached},
        {.name = "doctor",
         .help = "Check this host, and say how to mend what is wrong",
         .options = {{.names = "--config",
                      .help = "While savid is not running, the file that it will use",
                      .type = "FILE"},
                     {.names = "--snmpd-config",
                      .help = "The file of snmpd (default: /etc/snmp/snmpd.conf)",
                      .type = "FILE"}}},
        {.name = "drops",
         .help = "Show the latest refused frames, each with its reason",
         .options = {only_port(),
                     only_guest(),
                     {.names = "--follow",
                      .help = "Go on showing new ones",
                      .kind = Kind::flag,
                      .use = Use::savictl},
                     {.names = "--pcap",
                      .help = "Write the frames as pcapng, or with - to standard output",
                      .type = "FILE",
                      .use = Use::savictl},
                     on_socket("after")},
         .serve = list_drops,
         .paged = true,
         .listing = drop_listing()},
        {.name = "events",
         .help = "Show each change of a binding or a port as it happens",
         .options = {only_port(),
                     only_guest(),
                     {.names = "--count",
                      .help = "End after so many",
                      .type = "N",
                      .use = Use::savictl,
                      .range = {{1, INT32_MAX}}},
                     on_socket("after")},
         .serve = list_events,
         .paged = true},
        {.name = "history",
         .help = "Show who had an address, and when",
         .options = {{.names = "address", .help = "An address, a prefix or a MAC"},
                     {.names = "--mac", .help = "Only this MAC"},
                     only_port(),
                     only_guest(),
                     {.names = "--at",
                      .help = "Only at this time, such as '2026-12-15 14:30', 'last tuesday' or '2h ago'",
                      .type = "TIME",
                      .use = Use::savictl},
                     {.names = "--limit", .help = "The latest so many (default: 100)", .type = "N"},
                     on_socket("first"),
                     on_socket("last")},
         .serve = find_history},
        {.name = "top",
         .help = "Watch the ports, their bindings and their drop rates",
         .options = {only_guest(),
                     {.names = "--interval",
                      .help = "Seconds between views (default: 1)",
                      .type = "N",
                      .range = {{0.1, 3600}}},
                     {.names = "--count",
                      .help = "End after so many views",
                      .type = "N",
                      .range = {{1, INT32_MAX}}}}},
        {.name = "requests",
         .help = "List the requests that savid's control socket takes",
         .serve = list_requests,
         .listing = request_listing()},

        {.name = "port", .help = "Guarded ports"},
        {.name = "port list",
         .help = "List them",
         .options = {only_guest(), on_socket("after")},
         .serve = list_ports,
         .paged = true,
         .listing = port_listing()},
        {.name = "port show",
         .help = "Show a port's settings, and where each came from",
         .options = {{.names = "port", .help = "Its name", .required = true}},
         .serve = show_port,
         .print = print_port},
        {.name = "port set",
         .help = "Change a port's settings. They are stored, and win over the file",
         .options = port_set_options(),
         .serve = set_port,
         .print = print_port},

        {.name = "binding", .help = "Who may use which address"},
        {.name = "binding list",
         .help = "List them",
         .options = {only_port(),
                     only_guest(),
                     {.names = "--all",
                      .help = "Also unanswered requests, and the bindings of absent ports",
                      .kind = Kind::flag},
                     on_socket("after"),
                     on_socket("as_text")},
         .serve = list_bindings,
         .paged = true,
         .listing = binding_listing()},
        {.name = "binding add",
         .help = "Bind an address or prefix by hand",
         .options = {{.names = "address", .help = "An address, or a prefix with /length", .required = true},
                     {.names = "--port", .help = "The port", .required = true},
                     vlan_tag(),
                     {.names = "--mac",
                      .help = "The MAC. Repeat it for up to four, or leave it out for any",
                      .kind = Kind::repeated},
                     {.names = "--lifetime", .help = "Seconds until it ends (default: never)", .type = "N"}},
         .serve = add_binding,
         .print = print_added},
        {.name = "binding del",
         .help = "Remove a binding, or all of a port or guest",
         .options =
             {{.names = "address", .help = "An address, or a prefix with /length", .one_of = "bindings"},
              {.names = "--all",
               .help = "All but those of the file and of declarations",
               .kind = Kind::flag,
               .one_of = "bindings"},
              {.names = "--port", .help = "The port, which may be absent", .one_of = "owner"},
              {.names = "--guest", .help = "The guest, by its ID or name", .type = "ID", .one_of = "owner"},
              vlan_tag()},
         .serve = delete_binding,
         .print = print_deleted},
        {.name = "binding import",
         .help = "Bind the leases of dnsmasq, Kea, ISC dhcpd or libvirt, a CSV table, or an export",
         .options = {{.names = "file",
                      .help = "The files, or - for standard input",
                      .type = "FILE",
                      .kind = Kind::files,
                      .use = Use::savictl,
                      .required = true},
                     {.names = "--port",
                      .help =
                          "The port for an export or a table. Of a server's leases, take only this port's",
                      .use = Use::savictl},
                     {.names = "--dry-run", .help = "Only show what it would do", .kind = Kind::flag},
                     on_socket("bindings"),
                     on_socket("earlier"),
                     on_socket("store")},
         .serve = import_bindings},
        {.name = "binding export",
         .help = "Print the bindings for 'binding import' on another host",
         .options = {only_port(), only_guest()}},

        {.name = "cluster", .help = "The hosts that share one etcd"},
        {.name = "cluster status",
         .help = "List the hosts, what is not in step, and the latest conflicts",
         .serve = show_cluster,
         .print = print_cluster,
         .success_field = "connected"},
        {.name = "cluster bindings",
         .help = "List the bindings of every host",
         .options = {{.names = "subject", .help = "Only of this address, prefix, MAC or guest"},
                     {.names = "--all", .help = "Also the bindings of absent ports", .kind = Kind::flag},
                     on_socket("after")},
         .serve = list_cluster_bindings,
         .paged = true,
         .listing = cluster_binding_listing()},
        {.name = "cluster forget",
         .help = "Delete what a host that is down has left in etcd",
         .options = {{.names = "host", .help = "Its name", .required = true}},
         .serve = forget_host,
         .print = print_forgotten},

        {.name = "guest", .help = "Guests, whose bindings and settings follow them from port to port"},
        {.name = "guest set",
         .help = "Declare a NIC of a guest, in the place of what was declared for its MAC",
         .options = {{.names = "id",
                      .help = "Any text that stays with the guest, such as its UUID",
                      .required = true},
                     {.names = "--port", .help = "Its port, which need not exist yet", .required = true},
                     {.names = "--mac", .help = "The MAC of the NIC", .required = true},
                     {.names = "--address",
                      .help = "A static address or a routed prefix. Repeat it for more",
                      .kind = Kind::repeated},
                     {.names = "--name", .help = "What to call the guest", .type = "TEXT"},
                     vlan_tag()},
         .serve = set_guest,
         .print = print_guest},
        {.name = "guest del",
         .help = "Remove a guest, with its addresses and settings",
         .options = {guest_id(), {.names = "--mac", .help = "Only this NIC"}},
         .serve = delete_guest,
         .print = print_deleted_guest},
        {.name = "guest list",
         .help = "List them",
         .options = {on_socket("after")},
         .serve = list_guests,
         .paged = true,
         .listing = guest_listing()},
        {.name = "guest show",
         .help = "Show a guest's NICs, settings and bindings",
         .options = {guest_id()},
         .serve = show_guest,
         .print = print_guest},

        {.name = "manager state",
         .options = {on_socket("manager"), on_socket("guests"), on_socket("gone_guests"),
                     on_socket("bridges"), on_socket("gone_bridges")},
         .serve = state_for_manager,
         .socket_only = true},
        {.name = "manager list",
         .options = {on_socket("manager"), on_socket("after")},
         .serve = list_for_manager,
         .paged = true,
         .socket_only = true},
        {.name = "manager report",
         .options = {on_socket("manager"), on_socket("answers"), on_socket("warnings")},
         .serve = report_for_manager,
         .socket_only = true},

        {.name = "method", .help = "The ways to get a binding"},
        {.name = "method list", .help = "List them", .serve = list_methods, .listing = method_listing()},
        {.name = "method set",
         .help = "Change a method. The change is stored, and wins over the file",
         .options =
             {{.names = "method", .help = "manual, dhcp, slaac, arp or send", .required = true},
              only_family(),
              {.names = "--enabled", .help = "Whether it binds", .type = "true|false", .is_setting = true},
              {.names = "--rank",
               .help = "From 1 to 255. The lower wins a collision",
               .type = "N",
               .is_setting = true},
              reset_flag()},
         .serve = set_method,
         .listing = method_listing()},

        {.name = "prefix", .help = "On-link prefixes, in which guests may assign themselves addresses"},
        {.name = "prefix list", .help = "List them", .serve = list_prefixes, .listing = prefix_listing()},
    };
}

}  // namespace savi::api

// The table of commands. A row starts with the name, the help, the options and savid's handler.
#include <algorithm>

#include "api/commands/handlers.hpp"
#include "config/port_setting.hpp"

namespace savi::api {
namespace {

using Kind = Option::Kind;
using Use = Option::Use;

Option flag(std::string name, std::string_view help) {
    return {.names = std::move(name), .help = help, .kind = Kind::flag};
}

Option required(std::string name, std::string_view help, std::string_view type = {}) {
    return {.names = std::move(name), .help = help, .type = type, .required = true};
}

/// An option that savictl handles itself, and savid ignores.
Option local(Option option) {
    option.use = Use::savictl;
    return option;
}

Option one_of(std::string_view group, Option option) {
    option.one_of = group;
    return option;
}

Option setting(Option option) {
    option.is_setting = true;
    return option;
}

Option on_socket(std::string name) {
    return {.names = std::move(name), .use = Use::socket};
}

std::vector<Option> port_set_options(const Option& only_family, const Option& reset) {
    std::vector<Option> options{
        one_of("target", {"port", "Its name"}),
        one_of("target", {"--guest", "Instead, any port of this guest, now or later", "ID"}), only_family};
    for (const auto& info : port_settings) {
        constexpr std::array types{"true|false", "N", "enforce|monitor", "none|routes|all", "port|vlan"};
        auto name = "--" + std::string(info.name);
        std::ranges::replace(name, '_', '-');
        options.push_back(setting({name, info.help, types.at(std::to_underlying(info.kind))}));
    }
    options.push_back(
        setting({"--profile", "The settings of this profile, or with 'none' of no profile", "NAME"}));
    options.push_back(reset);
    options.push_back(
        setting(flag("--hand-over", "Give what was set for this name to the guest that has it now")));
    return options;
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

namespace {

std::vector<Command> command_rows() {
    const Option only_port{"--port", "Only this port"};
    const Option only_guest{"--guest", "Only this guest, by its ID or name", "ID"};
    const Option only_vlan{"--vlan", "Only this VLAN, or this pair of tags, such as 100.7", "ID"};
    const Option only_family{"--family", "Only for this IP version", "ipv4|ipv6"};
    const Option vlan_tag{"--vlan", "The VLAN, if the guest tags its frames", "ID"};
    const auto guest_id = required("id", "Its ID or name");
    const auto reset = setting(flag("--reset", "Go back to the file's settings"));
    const auto cursor = on_socket("after");
    const auto every_host = flag("--cluster", "Ask every host of the cluster");
    const auto if_exists = flag("--if-exists", "Succeed also if there is nothing to remove");
    const auto backup_file = local(required("file", "The backup", "FILE"));
    return {
        {.name = "status",
         .help = "Show whether every configured interface is guarded",
         .serve = show_status,
         .success_field = "ready"},
        {"check",
         "Check a configuration file, with no need of savid",
         {required("file", "The file", "FILE")}},
        {"init",
         "Print a configuration in monitor mode for this host's bridges and managers",
         {flag("--write", "Write it, if the file has no settings yet"),
          {.names = "--config",
           .help = "The file to write (default: /etc/savi/savid.toml)",
           .type = "FILE",
           .needs = {"--write"}},
          {.names = "--force",
           .help = "Replace a file that has settings, and keep a copy",
           .kind = Kind::flag,
           .needs = {"--write"}}}},
        {.name = "reload",
         .help = "Read the configuration file again",
         .serve = reload,
         // The answer comes when the reload is complete, and a file may have a million bindings.
         .timeout = std::chrono::minutes(10)},
        {"audit",
         "Show what enforcing would cut off, and how to allow it",
         {only_guest,
          local({"--since", "Only what was refused since then, such as '2d' or 'last tuesday'", "TIME"}),
          flag("--all", "Also the dismissed rows"), every_host, on_socket("first"), on_socket("limit"),
          on_socket("if_exists"), cursor},
         show_audit},
        {"audit dismiss",
         "Accept that these are dropped, so that they do not stand in the way of 'enforce'",
         {one_of("rows", {"rows", "The IDs of rows, with commas"}),
          one_of("rows", {"--guest", "All rows of this guest", "ID"}), flag("--undo", "Bring them back")},
         dismiss_rows},
        {"enforce",
         "Drop what is refused, unless the audit lists something. It is stored, and wins over the file",
         {only_guest,
          {"--trial", "Return to monitor mode after this time, such as 90s or 10m", "DURATION"},
          flag("--force", "Whatever the audit lists")},
         enforce},
        {"monitor",
         "Only count and report what is refused. It is stored, and wins over the file",
         {only_guest},
         monitor},
        {.name = "backup",
         .help = "Write all that savid stores into one file",
         .options = {backup_file},
         .serve = prepare_backup},
        {.name = "restore",
         .help = "Take settings, guests, bindings, the history and the audit from a backup",
         .options = {backup_file},
         .serve = restore_backup,
         .timeout = std::chrono::minutes(10)},
        {"counters",
         "Show the drops by port, IP version and reason",
         {only_port, {"--vlan", "Only this subscriber of a trunk", "ID"}},
         show_counters},
        {"detach",
         "End the filtering, and savid with it",
         {local(
             {"--pin-dir", "The pins of a savid that is not running, if its socket does not lead to them"})},
         detach},
        {"standby", "Start the process that blocks new ports while savid is down. savid runs this itself"},
        {"doctor",
         "Check this host, and say how to mend what is wrong",
         {{"--config", "While savid is not running, the file that it will use", "FILE"},
          {"--snmpd-config", "The file of snmpd (default: /etc/snmp/snmpd.conf)", "FILE"}}},
        {"drops",
         "Show the latest refused frames, each with its reason",
         {only_port, only_guest, only_vlan, local(flag("--follow", "Go on showing new ones")),
          local({"--pcap", "Write the frames as pcapng, or with - to standard output", "FILE"}), cursor},
         list_drops},
        {"events",
         "Show each change of a binding or a port as it happens",
         {only_port,
          only_guest,
          {.names = "--count",
           .help = "End after so many",
           .type = "N",
           .use = Use::savictl,
           .range = {{1, INT32_MAX}}},
          cursor},
         list_events},
        {"history",
         "Show who had an address, and when",
         {{"address", "An address, a prefix or a MAC"},
          {"--mac", "Only this MAC"},
          only_port,
          only_guest,
          only_vlan,
          local({"--at", "Only at this time, such as '2026-12-15 14:30', '2h ago', or as in a log or a mail",
                 "TIME"}),
          {"--limit", "The latest so many (default: 100)", "N"},
          every_host,
          on_socket("first"),
          on_socket("last")},
         find_history},
        {"top",
         "Watch the ports, their bindings and their drop rates",
         {only_guest,
          {.names = "--interval",
           .help = "Seconds between views (default: 1)",
           .type = "N",
           .range = {{0.1, 3600}}},
          {.names = "--count", .help = "End after so many views", .type = "N", .range = {{1, INT32_MAX}}}}},
        {"requests", "List the requests that savid's control socket takes", {}, list_requests},

        {"port", "Guarded ports"},
        {"port list", "List them", {only_guest, cursor}, list_ports},
        {"port show",
         "Show a port's settings, and where each came from",
         {required("port", "Its name")},
         show_port},
        {"port set", "Change a port's settings. They are stored, and win over the file",
         port_set_options(only_family, reset), set_port},

        {"binding", "Who may use which address"},
        {"binding list",
         "List them",
         {only_port, only_guest, only_vlan,
          flag("--all", "Also unanswered requests, and the bindings of absent ports"), cursor,
          on_socket("as_text")},
         list_bindings},
        {"binding add",
         "Bind an address or prefix by hand",
         {required("address", "An address, or a prefix with /length. For guests, several with commas"),
          setting({"--port", "The port"}),
          setting(
              {.names = "--guest",
               .help =
                   "The guest, on whichever port or host it is. Repeat it for an address that guests share",
               .type = "ID",
               .kind = Kind::repeated}),
          vlan_tag,
          {.names = "--mac",
           .help =
               "The MAC, or 'any'. Repeat it for up to four. By default any for a port, and a guest's own",
           .kind = Kind::repeated},
          {.names = "--vrrp",
           .help = "Also allow all that the VRRP or CARP group with this ID needs",
           .type = "N",
           .needs = {"--guest"}},
          {.names = "--lifetime",
           .help = "Seconds until it ends, or 'never' as by default",
           .type = "N",
           .excludes = {"--guest"}}},
         add_binding},
        {"binding del",
         "Remove a binding, or all of a port or guest",
         {one_of("bindings", {"address", "An address, or a prefix with /length"}),
          one_of("bindings", flag("--all", "All but those of the file and of declarations")),
          one_of("owner", {"--port", "The port, which may be absent"}),
          one_of("owner",
                 {"--guest", "The guest, by its ID or name. Repeat it for more", "ID", Kind::repeated}),
          vlan_tag, if_exists},
         delete_binding},
        {"binding import",
         "Bind the leases of dnsmasq, Kea, ISC dhcpd or libvirt, a CSV table, or an export",
         {{.names = "file",
           .help = "The files, or - for standard input",
           .type = "FILE",
           .kind = Kind::files,
           .use = Use::savictl,
           .required = true},
          local({"--port", "The port for an export or a table. Of a server's leases, take only this port's"}),
          flag("--dry-run", "Only show what it would do"),
          on_socket("bindings"),
          on_socket("earlier"),
          on_socket("earlier_kept"),
          on_socket("store")},
         import_bindings},
        {"binding export",
         "Print the bindings for 'binding import' on another host",
         {only_port, only_guest}},

        {"cluster", "The hosts that share one etcd"},
        {.name = "cluster status",
         .help = "List the hosts, what is not in step, and the latest conflicts",
         .serve = show_cluster,
         .success_field = "connected"},
        {"cluster bindings",
         "List the bindings of every host",
         {{"subject", "Only of this address, prefix, MAC or guest"},
          flag("--all", "Also the bindings of absent ports"),
          cursor},
         list_cluster_bindings},
        {"cluster forget",
         "Delete what a host that is down has left in etcd",
         {required("host", "Its name"), if_exists},
         forget_host},

        {"guest", "Guests, whose bindings and settings follow them from port to port"},
        {"guest set",
         "Declare a NIC of a guest, in the place of what was declared for its MAC",
         {required("id", "Any text that stays with the guest, such as its UUID"),
          required("--port", "Its port, which need not exist yet"),
          required("--mac", "The MAC of the NIC"),
          {.names = "--address",
           .help = "A static address or a routed prefix. Repeat it for more",
           .kind = Kind::repeated},
          {"--name", "What to call the guest", "TEXT"},
          vlan_tag},
         set_guest},
        {"guest del",
         "Remove a guest, with its addresses and settings",
         {guest_id, {"--mac", "Only this NIC"}, if_exists},
         delete_guest},
        {"guest list", "List them", {cursor}, list_guests},
        {"guest show", "Show a guest's NICs, settings and bindings", {guest_id}, show_guest},

        {.name = "manager state",
         .options = {on_socket("manager"), on_socket("guests"), on_socket("gone_guests"),
                     on_socket("bridges"), on_socket("gone_bridges")},
         .serve = state_for_manager,
         .socket_only = true},
        {.name = "manager list",
         .options = {on_socket("manager"), cursor},
         .serve = list_for_manager,
         .socket_only = true},
        {.name = "manager report",
         .options = {on_socket("manager"), on_socket("answers"), on_socket("warnings"),
                     on_socket("unguarded")},
         .serve = report_for_manager,
         .socket_only = true},

        {"method", "The ways to get a binding"},
        {"method list", "List them", {}, list_methods},
        {"method set",
         "Change a method. The change is stored, and wins over the file",
         {required("method", "manual, dhcp, slaac, arp or send"), only_family,
          setting({"--enabled", "Whether it binds", "true|false"}),
          setting({"--rank", "From 1 to 255. The lower wins a collision", "N"}), reset},
         set_method},

        {"prefix", "On-link prefixes, in which guests may assign themselves addresses"},
        {"prefix list", "List them", {}, list_prefixes},
    };
}

}  // namespace

std::vector<Command> own_commands() {
    constexpr std::array reading{show_status,  show_counters, list_drops,   list_events,
                                 find_history, list_requests, show_audit,   list_ports,
                                 show_port,    list_bindings, show_cluster, list_cluster_bindings,
                                 list_guests,  show_guest,    list_methods, list_prefixes};
    auto commands = command_rows();
    for (auto& command : commands) command.only_reads = std::ranges::count(reading, command.serve) != 0;
    return commands;
}

}  // namespace savi::api

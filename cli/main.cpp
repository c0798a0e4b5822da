// savictl: the command line.
#include <CLI/CLI.hpp>

#include "commands.hpp"
#include "render.hpp"
#include "settings/config.hpp"

namespace {

using namespace savi;
using cli::Exit;

/// Each option goes into the request as it was typed, and savid judges it.
class Grammar {
public:
    explicit Grammar(cli::Invocation& invocation) : request_(invocation.request), files_(invocation.files) {
        app_.require_subcommand(1);
        app_.fallthrough();
        app_.set_version_flag("--version", "savictl " SAVI_VERSION);
        app_.add_option("--socket", invocation.socket, "Control socket of savid")
            ->type_name("PATH")
            ->capture_default_str();
        app_.add_flag("--json", invocation.json, "Print JSON, for scripts");

        verb(app_, "status", "Show whether every configured interface is guarded");
        option(verb(app_, "check", "Check a configuration file, with no need of savid"), "file", "The file")
            ->type_name("FILE")
            ->required();
        verb(app_, "reload", "Read the configuration file again");
        option(verb(app_, "counters", "Show the drops by port, IP version and reason"), "--port",
               "Only this port");
        option(verb(app_, "detach", "End the filtering, and savid with it"), "--pin-dir",
               "The pins of a savid that is not running, if its socket does not lead to them");
        declare_questions();
        declare_port();
        declare_binding();
        declare_method();
        declare_map_e();
        auto& udplite = noun("udplite", "UDP-Lite");
        verb(udplite, "counters", "Show the datagrams of this host, and those on each interface");
        verb(udplite, "endpoints", "List the sockets");
        verb(noun("forces", "ForCES"), "associations", "List the associations that are up");
        verb(noun("prefix", "On-link prefixes, in which guests may assign themselves addresses"), "list",
             "List them");
    }

    CLI::App& app() { return app_; }

private:
    CLI::App& noun(const std::string& name, const std::string& help) {
        return *app_.add_subcommand(name, help)->require_subcommand(1);
    }

    CLI::App& verb(CLI::App& parent, const std::string& name, const std::string& help) {
        const auto command = &parent == &app_ ? name : parent.get_name() + " " + name;
        return *parent.add_subcommand(name, help)->callback([this, command] {
            request_["command"] = command;
        });
    }

    static std::string key_of(const std::string& flag) {
        auto key = flag.substr(flag.find_first_not_of('-'));
        key = key.substr(0, key.find(','));
        std::ranges::replace(key, '-', '_');
        return key;
    }

    CLI::Option* option(CLI::App& command, const std::string& flag, const std::string& help) {
        return command.add_option_function<std::string>(
            flag, [this, key = key_of(flag)](const std::string& value) { request_[key] = value; }, help);
    }

    void flag(CLI::App& command, const std::string& name, const std::string& help) {
        command.add_flag_callback(name, [this, key = key_of(name)] { request_[key] = "true"; }, help);
    }

    void declare_questions() {
        auto& doctor = verb(app_, "doctor", "Check this host, and say how to mend what is wrong");
        option(doctor, "--config", "While savid is not running, the file that it will use")
            ->type_name("FILE");
        option(doctor, "--snmpd-config", "The file of snmpd (default: /etc/snmp/snmpd.conf)")
            ->type_name("FILE");

        auto& drops = verb(app_, "drops", "Show the latest refused frames, each with its reason");
        option(drops, "--port", "Only this port");
        flag(drops, "--follow", "Go on showing new ones");
        option(drops, "--pcap", "Write the frames as pcapng, or with - to standard output")
            ->type_name("FILE");

        auto& history = verb(app_, "history", "Show who had an address, and when");
        option(history, "address", "An address, a prefix or a MAC");
        option(history, "--mac", "Only this MAC");
        option(history, "--port", "Only this port");
        option(history, "--at", "Only at this time, such as '2026-12-15 14:30', 'last tuesday' or '2h ago'")
            ->type_name("TIME");
        option(history, "--limit", "The latest so many (default: 100)")->type_name("N");

        auto& top = verb(app_, "top", "Watch the ports, their bindings and their drop rates");
        option(top, "--interval", "Seconds between views (default: 1)")
            ->type_name("N")
            ->check(CLI::Range(0.1, 3600.0).description(""));
        option(top, "--count", "End after so many views")
            ->type_name("N")
            ->check(CLI::Range(1, INT32_MAX).description(""));
    }

    void declare_port() {
        auto& port = noun("port", "Guarded ports");
        verb(port, "list", "List them");
        option(verb(port, "show", "Show a port's settings, and where each came from"), "port", "Its name")
            ->required();
        auto& set = verb(port, "set", "Change a port's settings. They are stored, and win over the file");
        option(set, "port", "Its name")->required();
        option(set, "--family", "Only for this IP version")->type_name("ipv4|ipv6");
        auto& what = *set.add_option_group("Settings")->require_option();
        for (const auto& info : port_settings) {
            auto name = "--" + std::string(info.name);
            std::ranges::replace(name, '_', '-');
            auto* added = option(what, name, std::string(info.help));
            if (info.kind == SettingInfo::Kind::flag) added->type_name("true|false");
            if (info.kind == SettingInfo::Kind::mode) added->type_name("enforce|monitor");
            if (info.kind == SettingInfo::Kind::number) added->type_name("N");
        }
        flag(what, "--reset", "Go back to the file's settings");
    }

    void declare_binding() {
        auto& binding = noun("binding", "Who may use which address");
        auto& list = verb(binding, "list", "List them");
        option(list, "--port", "Only this port");
        flag(list, "--all", "Also unanswered requests, and the bindings of absent ports");
        auto& add = verb(binding, "add", "Bind an address or prefix by hand");
        auto& del = verb(binding, "del", "Remove a binding");
        for (auto* command : {&add, &del}) {
            option(*command, "address", "An address, or a prefix with /length")->required();
            option(*command, "--port", "The port")->required();
            option(*command, "--vlan", "The VLAN, if the guest tags its frames")->type_name("ID");
        }
        option(add, "--mac", "The MAC. Repeat it for up to four, or leave it out for any")->join(',');
        option(add, "--lifetime", "Seconds until it ends (default: never)")->type_name("N");

        auto& import =
            verb(binding, "import",
                 "Bind the leases of dnsmasq, Kea, ISC dhcpd or libvirt, a CSV table, or an export");
        import.add_option("file", files_, "The files, or - for standard input")
            ->type_name("FILE")
            ->required();
        option(import, "--port",
               "The port for an export or a table. Of a server's leases, take only this port's");
        flag(import, "--dry-run", "Only show what it would do");
        option(verb(binding, "export", "Print the bindings for 'binding import' on another host"), "--port",
               "Only this port");
    }

    void declare_method() {
        auto& method = noun("method", "The ways to get a binding");
        verb(method, "list", "List them");
        auto& set = verb(method, "set", "Change a method. The change is stored, and wins over the file");
        option(set, "method", "manual, dhcp, slaac or send")->required();
        option(set, "--family", "Only for this IP version")->type_name("ipv4|ipv6");
        auto& what = *set.add_option_group("Settings")->require_option();
        option(what, "--enabled", "Whether it binds")->type_name("true|false");
        option(what, "--rank", "From 1 to 255. The lower wins a collision")->type_name("N");
        flag(what, "--reset", "Go back to the file's settings");
    }

    void declare_map_e() {
        auto& map_e = noun("map-e", "MAP-E");
        verb(map_e, "rules", "List the rules in force");
        verb(map_e, "counters", "Show the invalid packets on each interface");
        auto& calc = verb(map_e, "calc", "Find a subscriber's addresses and ports, with no need of savid");
        option(calc, "address", "An end-user prefix, an IPv6 address, or an IPv4 address")->required();
        option(calc, "port,--port", "With a shared IPv4 address, the port")->type_name("N");
        auto* config = option(calc, "--config", "Take the rules from this file")->type_name("FILE");
        auto* ipv6 = option(calc, "--ipv6-prefix", "The rule's IPv6 prefix")->excludes(config);
        ipv6->needs(option(calc, "--ipv4-prefix", "The rule's IPv4 prefix")->needs(ipv6));
        ipv6->needs(option(calc, "--ea-length", "The number of EA bits")->type_name("N")->needs(ipv6));
        option(calc, "--psid-offset", "By default 6, or 4 with the draft's interface ID")
            ->type_name("N")
            ->needs(ipv6);
        option(calc, "--psid-length", "If the EA bits hold no PSID")->type_name("N")->needs(ipv6);
        option(calc, "--psid", "If the EA bits hold no PSID")->type_name("N")->needs(ipv6);
        option(calc, "--interface-id", "Its layout")->type_name("rfc|draft")->needs(ipv6);
    }

    CLI::App app_{"Shows and changes what savid does.", "savictl"};
    cli::Request& request_;
    std::vector<std::string>& files_;
};

Exit run(int argc, char** argv) {
    cli::Invocation invocation{Instance().socket, false, {}, {}};
    Grammar grammar(invocation);
    try {
        grammar.app().parse(argc, argv);
    } catch (const CLI::ParseError& error) {
        if (error.get_exit_code() == 0) return static_cast<Exit>(grammar.app().exit(error));
        const auto unknown = grammar.app().remaining(true);
        cli::print_problem("savictl: ",
                           unknown.empty() ? error.what() : "did not expect '" + unknown.front() + "'");
        cli::print_problem("", "Run with --help for the usage.");
        return Exit::usage;
    }
    return cli::run(invocation);
}

}  // namespace

int main(int argc, char** argv) try {
    const auto status = run(argc, argv);
    if (std::fflush(stdout) != 0)
        throw std::system_error(errno, std::generic_category(), "cannot write the output");
    return static_cast<int>(status);
} catch (const std::exception& error) {
    cli::print_problem("savictl: ", error.what());
    return static_cast<int>(Exit::failure);
}

// The check of snmpd.conf.
#include <fmt/format.h>

#include <algorithm>

#include "doctor/diagnosis.hpp"
#include "util/text.hpp"

namespace savi::doctor {
namespace {

constexpr std::string_view savi_mib = ".1.3.6.1.2.1.4.40.";

struct SnmpdConfig {
    bool master = false;
    std::vector<std::string> sockets{"/var/agentx/master"};
    /// Of each user and community: a view's name, an OID, or empty for everything.
    std::vector<std::string> grants;
    std::set<std::string> wide_views;
    /// The receiver of an SNMPv3 inform whose engine ID snmpd must ask for, and wait.
    std::string probed_receiver;

    static bool reaches_savi(std::string_view oid) {
        const bool numeric = oid.find_first_not_of(".0123456789") == std::string_view::npos;
        return !numeric || savi_mib.starts_with(fmt::format("{}{}.", oid.starts_with('.') ? "" : ".", oid));
    }

    void read(const std::vector<std::string_view>& line) {
        const auto key = lower_case(line[0]);
        if (key == "master") master = lower_case(line[1]) != "no" && lower_case(line[1]) != "off";
        if (key == "agentxsocket") {
            sockets.clear();
            for (const auto socket : split(line[1], ","))
                sockets.emplace_back(socket.starts_with("unix:") ? socket.substr(5) : socket);
        }
        if (key == "view" && line.size() >= 4 && line[2] == "included" && reaches_savi(line[3]))
            wide_views.emplace(line[1]);
        const auto has_option = [&](std::string_view name) {
            return std::ranges::any_of(line, [&](std::string_view word) { return word.starts_with(name); });
        };
        if (key == "trapsess" && has_option("-Ci") && has_option("-u") && !has_option("-e"))
            probed_receiver = line.back();
        if (key == "access" && line.size() >= 7) grants.emplace_back(line[6]);
        if ((key.starts_with("ro") || key.starts_with("rw")) &&
            (key.contains("community") || key.ends_with("user"))) {
            const bool restricted = line.back().starts_with('.') || line[line.size() - 2] == "-V";
            grants.emplace_back(restricted ? line.back() : "");
        }
    }

    [[nodiscard]] bool shows_savi() const {
        return std::ranges::any_of(grants, [&](const std::string& grant) {
            return grant.empty() || wide_views.contains(grant) ||
                   (grant.starts_with('.') && reaches_savi(grant));
        });
    }
};

}  // namespace

Findings check_snmpd(std::string_view config, const std::string& file_name, const std::string& agentx,
                     bool listening) {
    SnmpdConfig snmpd;
    for (const auto line : split(config, "\n"))
        if (const auto parts = words(line.substr(0, line.find('#'))); parts.size() >= 2) snmpd.read(parts);

    const auto socket = printable(agentx);
    const auto warning = [](std::string message, std::string remedy) {
        return Findings{{"snmp", Level::warning, std::move(message), std::move(remedy)}};
    };
    if (!listening && !snmpd.master)
        return warning("snmpd is not an AgentX master",
                       "Add 'master agentx' to " + file_name + ", and restart snmpd.");
    if (!listening && std::ranges::find(snmpd.sockets, agentx) == snmpd.sockets.end())
        return warning(fmt::format("snmpd has its AgentX socket at {}, but savid looks at {}",
                                   printable(snmpd.sockets.front()), socket),
                       "Make agentXSocket in " + file_name + " and snmp.agentx the same.");
    if (!listening)
        return warning("nothing listens at " + socket,
                       "Run 'systemctl restart snmpd', or set snmp.enabled to false.");
    if (!snmpd.grants.empty() && !snmpd.shows_savi())
        return warning(
            "no user or community of snmpd may see SAVI-MIB",
            "In " + file_name + ", add 'view NAME included .1.3.6.1.2.1.4.40' to the operators' view.");
    if (!snmpd.probed_receiver.empty())
        return warning("snmpd stops answering for seconds at each notification until it has once reached " +
                           printable(snmpd.probed_receiver),
                       "Add -e with that receiver's engine ID to its trapsess line in " + file_name + ".");
    return {{"snmp", Level::ok, "snmpd takes subagents at " + socket, {}}};
}

}  // namespace savi::doctor

// savictl doctor
#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include <algorithm>

#include "commands.hpp"
#include "doctor/checks.hpp"
#include "features/config.hpp"
#include "ports/ovs/ovs_follower.hpp"
#include "ports/wanted_port.hpp"
#include "util/text.hpp"

namespace savi::cli {
namespace {

using doctor::DoctorInput;
using doctor::Findings;
using doctor::Level;

bool shows_router(std::string_view reason) {
    const auto* found = std::ranges::find(drop_reasons, reason, &DropReasonInfo::name);
    return found != drop_reasons.end() &&
           (found->alert == AlertType::rogue_server || found->alert == AlertType::rogue_router);
}

Findings ask_savid(Client& client, const Interfaces& interfaces, DoctorInput& input) {
    const auto status = valid(client.ask({{"command", "status"}}));
    const auto ports = valid(client.rows({{"command", "port list"}}));
    const auto counters = valid(client.ask({{"command", "counters"}}));
    valid(check_namespace(ports, interfaces));

    input.savid_runs = true;
    input.savid_has_snmp = status.at("snmp") == "connected" || status.at("snmp") == "refused";
    input.instance.pin_dir = status.at("pin_dir").get<std::string>();
    input.instance.state_dir = status.at("state_dir").get<std::string>();
    input.instance.use_tcx = status.at("tcx") == true;
    input.instance.agentx = status.at("agentx").get<std::string>();
    std::set<std::string> routers;
    for (const auto& row : counters)
        if (shows_router(text(row.at("reason")))) routers.insert(text(row.at("port")));
    for (const auto& port : ports) {
        const Interface* interface = interfaces.find(IfIndex{port.at("ifindex").get<std::uint32_t>()});
        if (interface == nullptr) continue;
        const bool is_guest_facing =
            port.at("checks").at(0) == "savi" &&
            (port.at("ipv4").at("validating") == true || port.at("ipv6").at("validating") == true);
        input.subjects.push_back(
            {.interface = *interface,
             .bridge = port.at("role") == "member" ? text(port.at("link")) : "",
             .is_guest_facing = is_guest_facing,
             .hook = port.at("hook") == "xdp" ? Hook::xdp : Hook::tc,
             .xdp_alone = port.at("tc_mode") == "none",
             .shares_qdisc = port.at("role") == "member" && !interface->is_in_ovs_datapath &&
                             interface->is_tap_or_veth() && port.at("checks").size() == 1,
             .acts_as_router = routers.contains(text(port.at("name")))});
    }

    Findings found{{"savid",
                    Level::ok,
                    fmt::format("{} runs in mode {} (ports: {}, bindings: {})", text(status.at("version")),
                                mode_of(status), text(status.at("ports")), text(status.at("bindings"))),
                    {}}};
    for (const auto& fault : status.at("faults")) found.push_back({"savid", Level::fault, text(fault), {}});
    for (const auto& warning : status.at("warnings"))
        found.push_back({"savid", Level::warning, text(warning), {}});
    return found;
}

Findings read_config(const Invocation& invocation, Interfaces& interfaces, DoctorInput& input) {
    const auto file = invocation.value("config", default_config_file);
    std::error_code ignored;
    auto config =
        invocation.has("config") || std::filesystem::exists(file, ignored) ? load_config(file) : Config{};
    Findings found;
    if (!config)
        found.push_back({"config", Level::fault, std::string(split(config.error(), "\n").front()),
                         "Run 'savictl check " + printable(file) + "' to see every fault."});
    if (!config) config = Config{};
    input.instance = config->instance;
    input.config_file = file;
    OvsFollower ovs(interfaces, {});
    ovs.configure(config->openvswitch);
    input.subjects = doctor::ports_to_check(*config, interfaces);
    Problems problems;
    ovs.add_to(problems);
    add_kinds_to(problems, {interfaces, {*config, {}}});
    for (auto& fault : problems.faults) found.push_back({"config", Level::fault, std::move(fault), {}});
    for (auto& warning : problems.warnings)
        found.push_back({"config", Level::warning, std::move(warning), {}});
    for (const auto& bridge : config->bridges)
        if (const Interface* present = interfaces.find(bridge.name);
            bridge.enabled && !is_glob(bridge.name) &&
            (present == nullptr || !(present->is_bridge() || present->is_ovs_bridge())))
            found.push_back({"config", Level::warning, "there is no bridge " + bridge.name,
                             "See the names with 'ip link show type bridge'."});
    for (const auto& bridge : config->bridges)
        for (const auto& name : bridge.trusted)
            if (bridge.enabled && !is_glob(bridge.name) && !is_glob(name) &&
                std::ranges::none_of(input.subjects, [&](const auto& subject) {
                    return subject.interface.name == name && subject.bridge == bridge.name;
                }))
                found.push_back({"config", Level::warning,
                                 "the trusted port " + name + " is not a member of " + bridge.name,
                                 "See the members with 'bridge link'."});
    // Only a running savid learns which bridges are a manager's.
    if (!config->manager_sections.empty()) return found;
    for (auto& warning : unguarded_bridges(interfaces, {*config, {}}))
        found.push_back({"config", Level::warning, std::move(warning), {}});
    if (!input.subjects.empty() || !config->bridges.empty()) return found;

    std::vector<std::string> names;
    for (const auto& [index, interface] : interfaces.all())
        if (interface.is_bridge()) names.push_back(printable(interface.name));
    found.push_back({"config", Level::note,
                     fmt::format("nothing is configured to be guarded. This host's bridges: {}",
                                 names.empty() ? "none" : fmt::format("{}", fmt::join(names, ", "))),
                     "Name one in a [[bridge]] section of " + printable(file) + ", and run this again."});
    return found;
}

}  // namespace

Result<> check_namespace(const Json& ports, const Interfaces& interfaces) {
    const auto is_here = [&](const Json& port) {
        const Interface* interface = interfaces.find(IfIndex{port.at("ifindex").get<std::uint32_t>()});
        return interface != nullptr && printable(interface->name) == text(port.at("name"));
    };
    if (ports.empty() || std::any_of(ports.begin(), ports.end(), is_here)) return {};
    return Failure("savid's ports are not in this network namespace: run savictl in savid's");
}

Result<Exit> run_doctor(const Invocation& invocation) {
    auto interfaces = valid(Interfaces::open());
    DoctorInput input{.instance = {.socket = invocation.socket}};
    auto client = Client::connect(invocation.socket);
    auto about_savid =
        client ? ask_savid(*client, interfaces, input) : read_config(invocation, interfaces, input);
    if (client && invocation.has("config"))
        about_savid.push_back({"config", Level::note, "--config is ignored, since savid is running",
                               "Check the file with 'savictl check'."});
    if (!client && client.error().not_running)
        about_savid.push_back(
            {"savid", Level::note, "it is not running at " + printable(invocation.socket), {}});
    if (!client && !client.error().not_running)
        about_savid.push_back({"savid", Level::warning, client.error().message, {}});
    input.snmpd_config = invocation.value("snmpd_config", input.snmpd_config);

    auto findings = doctor::run_checks(std::move(input), interfaces);
    findings.insert(findings.end(), about_savid.begin(), about_savid.end());
    Json rows = Json::array();
    for (const auto& [check, level, message, remedy] : findings) {
        rows.push_back({{"check", check},
                        {"level", to_string(level)},
                        {"message", message},
                        {"remedy", remedy.empty() ? Json(nullptr) : Json(remedy)}});
        if (invocation.json) continue;
        fmt::print("{:9}{:12}{}\n", level == Level::fault ? "FAULT" : to_string(level), check,
                   printable(message));
        if (!remedy.empty()) fmt::print("{:21}{}\n", "", printable(remedy));
    }
    if (invocation.json) fmt::print("{}\n", dump(rows, 2));
    return std::ranges::any_of(findings, [](const auto& finding) { return finding.level == Level::fault; })
               ? Exit::failure
               : Exit::success;
}

}  // namespace savi::cli

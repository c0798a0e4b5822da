#include "doctor/checks.hpp"

#include <fmt/format.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/utsname.h>

#include <fstream>
#include <future>

#include "kernel/attach/hooks.hpp"
#include "kernel/attach/tcx.hpp"
#include "kernel/capabilities.hpp"
#include "kernel/netlink/host_facts.hpp"
#include "ports/wanted_port.hpp"
#include "util/files.hpp"
#include "util/text.hpp"

namespace savi::doctor {
namespace {

namespace fs = std::filesystem;

Findings check_kernel(const Instance& instance, bool privileged) {
    utsname system{};
    uname(&system);
    const std::string release(std::begin(system.release));
    const auto numbers = split(release, ".-");
    const std::pair version(parse_number<int>(numbers[0]).value_or(0),
                            numbers.size() > 1 ? parse_number<int>(numbers[1]).value_or(0) : 0);
    const auto name = "Linux " + printable(release);

    Findings found;
    if (const auto tried = privileged ? try_datapath(instance.use_tcx) : Result<>(); !tried)
        found.push_back({"kernel", Level::fault, tried.error(),
                         "Use a kernel with BPF, cls_bpf and sch_ingress, such as Debian's."});
    else if (version < std::pair(6, 1))
        found.push_back({"kernel", privileged ? Level::warning : Level::fault,
                         name + " is older than savi is made for", "Upgrade to Linux 6.1 or later."});
    else
        found.push_back(
            {"kernel", Level::ok, name + (privileged ? " runs the programs" : " is new enough"), {}});
    if (char jit = '1'; std::ifstream("/proc/sys/net/core/bpf_jit_enable") >> jit && jit == '0')
        found.push_back({"kernel", Level::warning, "the BPF compiler is off, so every frame is interpreted",
                         "Run 'sysctl net.core.bpf_jit_enable=1', and restart savid."});
    return found;
}

Finding check_bpffs(const DoctorInput& input) {
    const auto& directory = input.instance.pin_dir;
    const auto name = printable(directory.string());
    if (!check_pin_directory(directory))
        return {"bpffs", Level::fault, name + " is not on a BPF file system",
                "Run 'mount -t bpf bpf /sys/fs/bpf', or set daemon.pin_dir to a directory on one."};
    if (!input.savid_runs && !Pins(directory).empty())
        return {"bpffs", Level::fault,
                "the filter in " + name + " is in force with no savid, so new leases are not bound",
                "Start savid, or end the filtering with 'savictl detach'."};
    return {"bpffs", Level::ok, name + " is on a BPF file system", {}};
}

void read_snmpd_config(const fs::path& file, int depth, std::string& all) {
    std::error_code error;
    if (depth > 4 || !fs::is_regular_file(file, error)) return;
    const auto text = read_file(file, 1).value_or("");
    for (const auto line : split(text, "\n")) {
        all.append(line).append("\n");
        const auto parts = words(line);
        const auto key = parts.size() == 2 ? lower_case(parts[0]) : "";
        if (key == "includefile") read_snmpd_config(file.parent_path() / parts[1], depth + 1, all);
        if (key != "includedir") continue;
        for (const auto& entry : fs::directory_iterator(parts[1], error))
            if (entry.path().extension() == ".conf") read_snmpd_config(entry.path(), depth + 1, all);
    }
}

bool is_listening(const std::string& path) {
    sockaddr_un address{AF_UNIX, {}};
    path.copy(std::begin(address.sun_path), sizeof(address.sun_path) - 1);
    const FileDescriptor probe(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    return connect(probe.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address)) == 0;
}

Findings check_snmp(const DoctorInput& input, bool privileged) {
    const auto& agentx = input.instance.agentx;
    if (agentx.empty()) return {{"snmp", Level::ok, "SNMP is off", {}}};
    std::string config;
    read_snmpd_config(input.snmpd_config, 0, config);
    const auto name = printable(input.snmpd_config.string());
    const bool listening = input.savid_has_snmp || is_listening(agentx);
    if (!listening && !privileged)
        return {{"snmp", Level::note, "snmpd was not checked", "Run this with sudo."}};
    if (!listening && config.empty())
        return {{"snmp", Level::note, "there is no " + name + ", so the MIBs are not served",
                 "To have them, install snmpd. If its file is elsewhere, give --snmpd-config."}};
    return check_snmpd(config, name, agentx, listening);
}

/// Root in a terminal may do what savid may not, so a thread with only the unit's capabilities tries these.
Findings check_access(const DoctorInput& input) {
    limit_to_savids_capabilities();
    const auto& instance = input.instance;
    Findings found;
    const auto need = [&](fs::path path, Access access, std::string_view check, Level level) {
        std::error_code ignored;
        // savid makes what is missing.
        while (check == "privileges" && access == Access::write && path.has_relative_path() &&
               !is_access_denied(path, access) && !fs::exists(path, ignored))
            path = path.parent_path();
        if (!path.empty() && is_access_denied(path, access))
            found.push_back(
                {check, level,
                 fmt::format("savid may not {} {}, since it cannot override permissions as root can",
                             access == Access::read ? "read" : "write to", printable(path.string())),
                 "Let root own it and the directories above it, or open them to root's group."});
    };
    need(input.config_file, Access::read, "privileges", Level::fault);
    for (const auto& directory : {instance.state_dir, instance.pin_dir, instance.socket.parent_path()})
        need(directory, Access::write, "privileges", Level::fault);
    need(instance.agentx, Access::write, "snmp", Level::warning);
    if (const auto listener = instance.metrics ? listen_at(*instance.metrics) : FileDescriptor(); !listener)
        found.push_back({"metrics", Level::warning, listener.error(), "Change metrics.listen."});
    return found;
}

void find_gateways(std::vector<CheckedPort>& subjects) {
    auto tables = read_fdb_and_neighbours().value_or(FdbAndNeighbours{});
    std::map<IfIndex, IpAddress> behind;
    for (const auto& gateway : default_gateways()) {
        for (const auto& neighbour : tables.neighbours[gateway]) {
            behind.emplace(neighbour.port, gateway);
            for (const auto& anchor : tables.forwarding[neighbour.mac]) behind.emplace(anchor.port, gateway);
        }
    }
    for (auto& subject : subjects)
        if (const auto found = behind.find(subject.interface.index); found != behind.end())
            subject.gateway = found->second;
}

}  // namespace

std::vector<CheckedPort> ports_to_check(const Config& config, const Interfaces& interfaces) {
    const Settings settings{config, {}};
    std::vector<CheckedPort> subjects;
    for (const auto& [index, interface] : interfaces.all()) {
        const auto port = wanted_port(interface, {interfaces, settings});
        if (!port || !port->is_checked()) continue;
        subjects.push_back({.interface = interface,
                            .bridge = port->role == Role::member ? port->bridge_name : "",
                            .is_guest_facing = port->is_guest_facing(),
                            .shares_qdisc = can_do_without_egress(interface, *port)});
    }
    return subjects;
}

Findings run_checks(DoctorInput input, const Interfaces& interfaces) {
    const auto missing = missing_capabilities();
    Findings all;
    const auto add = [&](const Findings& more) { all.insert(all.end(), more.begin(), more.end()); };
    add(check_kernel(input.instance, missing.empty()));
    all.push_back(
        missing.empty()
            ? Finding{"privileges", Level::ok, "this user has the capabilities that savid needs", {}}
            : Finding{"privileges", Level::fault, "this user lacks " + missing,
                      "Run savid and savictl as root, with sudo."});
    all.push_back(check_bpffs(input));

    auto& subjects = input.subjects;
    const OwnPrograms own{Pins(input.instance.pin_dir)};
    const bool uses_tcx = input.instance.use_tcx && tcx::is_available();
    for (auto& subject : subjects) {
        subject.features = read_port_features(subject.interface, own, uses_tcx);
        if (subject.hook == Hook::xdp) subject.features.other_xdp = ProgramId::none;
    }
    find_gateways(subjects);
    std::set<std::string> addressed;
    for (const auto& [address, index] : interfaces.host_addresses())
        if (const Interface* owner = interfaces.find(index); owner != nullptr && !address.is_link_local())
            addressed.insert(owner->name);
    add(check_offloads(subjects));
    add(check_hooks(subjects));
    add(check_access_points(subjects, read_access_points()));
    add(check_uplinks(subjects, addressed));
    const auto denied =
        missing.empty() ? std::async(std::launch::async, check_access, std::cref(input)).get() : Findings();
    add(check_snmp(input, missing.empty()));
    for (const auto& denial : denied)
        std::erase_if(all, [&](const Finding& other) {
            return other.check == denial.check && other.level == Level::ok;
        });
    add(denied);
    return all;
}

}  // namespace savi::doctor

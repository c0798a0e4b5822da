// The sections of the managers, [openvswitch] and [leases].
#include <fmt/core.h>

#include "config/config_sections.hpp"

namespace savi {
namespace {

Result<std::string> parse_manager_socket(std::string_view text) {
    // As Docker and as Open vSwitch write it.
    for (const std::string_view scheme : {"unix://", "unix:"})
        if (text.starts_with(scheme)) text.remove_prefix(scheme.size());
    return and_then(parse_absolute_path(text), parse_socket_path);
}

void read_lease_files(TomlSection& section, ManagerConfig& config) {
    constexpr std::size_t most_files = 64;
    section.values("files", [&](std::string_view text) -> Result<> {
        const auto path = parse_absolute_path(text);
        if (!path) return Failure(path.error());
        config.paths.push_back(*path);
        if (config.paths.size() > most_files)
            return Failure(fmt::format("the limit is {} files", most_files));
        return {};
    });
    config.enabled = !config.paths.empty();
}

}  // namespace

Result<std::string> parse_absolute_path(std::string_view text) {
    if (!text.starts_with('/')) return Failure(in_quotes(text) + " is not a path that begins with '/'");
    return parse_path(text);
}

void read_managers(TomlSection& top, Config& config) {
    top.table("openvswitch", [&](TomlSection& section) {
        section.get("enabled", config.openvswitch.enabled, parse_flag);
        section.get("socket", config.openvswitch.socket, parse_manager_socket);
    });
    for (const auto& info : managers) {
        top.table(info.name, [&](TomlSection& section) {
            auto values = config.manager(info.manager);
            if (info.manager == Manager::leases) read_lease_files(section, values);
            section.get("enabled", values.enabled, parse_flag);
            for (std::size_t i = 0; i < info.paths.size(); ++i)
                if (const auto key = info.paths.at(i).key; !key.empty())
                    section.get(key, values.paths.at(i),
                                key == "socket" ? parse_manager_socket : parse_absolute_path);
            if (info.has_hook) section.get("if_down", values.if_down, parse_if_down);
            config.manager_sections[info.manager] = std::move(values);
        });
    }
}

}  // namespace savi

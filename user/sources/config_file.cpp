#include "sources/config_file.hpp"

#include <algorithm>

namespace savi {

void state_file_bindings(const Port& port, Settings& settings, Engine& engine, Time now) {
    StateBindings statement{.source = Source::file, .port = port.name};
    const auto& all = settings.config.bindings;
    if (const auto listed = all.find(port.name); listed != all.end() && port.has_anchors()) {
        statement.entries.reserve(listed->second.size());
        for (const auto& [key, binding] : listed->second) {
            // A section that names the port's PVID and one that names no VLAN are one binding. The former
            // counts.
            auto twin = key;
            twin.vlan = {port.pvid()};
            if (key.vlan.is_tagged() || !twin.vlan.is_tagged() || !listed->second.contains(twin))
                statement.entries.push_back({.row = {.port = port.name, .binding = binding}});
        }
    }
    std::vector<Change> changes;
    changes.emplace_back(std::move(statement));
    apply_plan(make_plan(changes, settings, engine, now).value(), settings, engine, [] {}, now);
}

void confirm_users_of_file(const Settings& settings, Engine& engine) {
    const auto is_set_at_run_time = [](const Binding* row) {
        return row->key.method == Method::manual && info_of(row->source).stored;
    };
    for (const auto& [index, heir] : engine.port_users().heirs())
        if (!settings.overrides.ports.contains(heir.present.port) &&
            std::ranges::none_of(engine.table().on_port(index), is_set_at_run_time))
            engine.confirm_user(heir.present.port);
}

}  // namespace savi

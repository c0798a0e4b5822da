#include "sources/config_file.hpp"

#include <algorithm>

namespace savi {

void state_file_bindings(const Port& port, const std::optional<Prefix>& only, Settings& settings,
                         Administration& admin, Time now) {
    StateBindings statement{.source = Source::file, .port = port.name, .prefix = only};
    const auto& all = settings.config.bindings;
    if (const auto listed = all.find(port.name); listed != all.end() && port.has_anchors()) {
        const auto& rows = listed->second;
        for (const auto& [key, binding] :
             std::ranges::subrange(only ? rows.lower_bound({*only}) : rows.begin(), rows.end())) {
            if (only && key.prefix != only) break;
            // A section that names the port's PVID and one that names no VLAN are one binding. The former
            // counts.
            auto twin = key;
            twin.vlan = {port.pvid()};
            if (key.vlan.is_tagged() || !twin.vlan.is_tagged() || !rows.contains(twin))
                statement.entries.push_back({.row = {.port = port.name, .binding = binding}});
        }
    }
    std::vector<Change> changes;
    changes.emplace_back(std::move(statement));
    apply_plan(make_plan(changes, settings, admin, now).value(), settings, admin, [] {}, now);
}

FileChanges changes_between(const Config& before, const Config& after) {
    const auto lacking = [](const Config& one, const Config& other, bool or_changed) {
        FileChanges::List list;
        const std::map<BindingKey, Binding> none;
        for (const auto& [port, rows] : one.bindings) {
            const auto& others = other.bindings.contains(port) ? other.bindings.at(port) : none;
            for (const auto& [key, binding] : rows)
                if (const auto found = others.find(key);
                    found == others.end() || (or_changed && found->second != binding))
                    list.emplace_back(port, key.prefix);
        }
        return list;
    };
    return {lacking(after, before, true), lacking(before, after, false)};
}

void confirm_users_of_file(const Settings& settings, Administration& admin) {
    const auto is_set_at_run_time = [](const Binding* row) {
        return row->key.method == Method::manual && info_of(row->source).stored;
    };
    for (const auto& [index, successor] : admin.port_users().successors())
        if (!settings.overrides.ports.contains(successor.present.port) &&
            std::ranges::none_of(admin.table().on_port(index), is_set_at_run_time))
            admin.confirm_user(successor.present.port);
}

}  // namespace savi

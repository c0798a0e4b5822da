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

bool keeps_privilege(const Config& before, const Config& after, const std::string& name) {
    const auto is_kept = [&](const PortRule& rule) {
        return rule.pattern == name && std::ranges::any_of(rule.layer.values(), [&](const auto& each) {
                   const auto [setting, family] = each.first;
                   return is_privilege(setting, each.second, info_of(setting).by_default) &&
                          std::ranges::any_of(before.ports, [&, key = each.first](const PortRule& earlier) {
                              return earlier.pattern == name &&
                                     earlier.layer.get(key.first, key.second) == each.second;
                          });
               });
    };
    const auto trusts = [&](const BridgeRule& bridge) {
        return std::ranges::count(bridge.trusted, name) != 0;
    };
    if (std::ranges::any_of(after.ports, is_kept) ||
        (std::ranges::any_of(before.bridges, trusts) && std::ranges::any_of(after.bridges, trusts)))
        return true;
    const auto earlier = before.bindings.find(name);
    const auto later = after.bindings.find(name);
    return earlier != before.bindings.end() && later != after.bindings.end() &&
           std::ranges::any_of(later->second, [&](const auto& each) {
               const auto same = earlier->second.find(each.first);
               return same != earlier->second.end() && same->second.macs == each.second.macs;
           });
}

}  // namespace savi

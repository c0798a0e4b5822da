#include "settings/changes.hpp"

#include <fmt/core.h>

#include "net/text.hpp"

namespace savi {
namespace {

using Checked = std::expected<void, Rejection>;

Checked reject(std::string message, Rejection::Kind kind = Rejection::Kind::inconsistent) {
    return std::unexpected(Rejection{kind, std::move(message)});
}

/// Checks each change against the state that those before it leave.
class Planner {
public:
    Planner(const Settings& settings, const Engine& engine) : settings_(settings), engine_(engine) {}

    Checked operator()(const SetPort& change) {
        const Port* port = engine_.ports().find(change.port);
        const auto earlier = settings_.overrides.ports.find(change.port);
        const bool was_set = earlier != settings_.overrides.ports.end();
        if (port == nullptr ? !(was_set && change.reset && change.values == PortLayer{})
                            : !port->is_checked())
            return reject(in_quotes(change.port) + " is not a port that savid guards");

        auto& layer = plan.overrides.ports.try_emplace(change.port, was_set ? earlier->second : PortLayer{})
                          .first->second;
        if (change.reset) layer = {};
        layer.merge(change.values);
        if (port == nullptr) return {};
        for (const auto& [key, value] : change.values.values())
            if (!port->has_anchors() && key.first != PortSetting::mode)
                return reject(printable(change.port) +
                              " is not guarded for its sources, so only its mode can be set");

        const ResolvedPort result(settings_.config, plan.overrides, *port);
        for (const auto family : families)
            for (const auto setting : excluded_by_trust)
                if (result.value(PortSetting::trust, family) == SettingValue::on &&
                    change.values.get(setting, family) == SettingValue::on)
                    return reject(printable(change.port) + ": " + trust_conflict(setting, family));
        return {};
    }

    Checked operator()(const SetMethod& change) {
        if (!is_available(change.family, change.method) && change.values.enabled.value_or(false))
            return reject(fmt::format("there is no method {} for {}", to_string(change.method),
                                      to_string(change.family)));
        const std::pair key(change.family, change.method);
        const auto earlier = settings_.overrides.methods.find(key);
        auto& values = plan.overrides.methods
                           .try_emplace(key, earlier != settings_.overrides.methods.end() ? earlier->second
                                                                                          : MethodOverride{})
                           .first->second;
        if (change.reset) values = {};
        if (change.values.enabled) values.enabled = change.values.enabled;
        if (change.values.rank) values.rank = change.values.rank;
        return {};
    }

    Checked operator()(const PutBinding& change) {
        const auto& key = change.binding.key;
        const Port* port = engine_.ports().find(key.port);
        if (port == nullptr || !port->has_anchors())
            return reject("the port is not one whose sources savid guards");
        if (auto changeable = check_changeable(key); !changeable) return changeable;
        if (engine_.table().find(key) == nullptr)
            if (auto room = take_room(*port, key.prefix.family()); !room) return room;
        plan.manual.push_back(change.binding);
        return {};
    }

    Checked operator()(const DeleteBinding& change) {
        if (auto changeable = check_changeable(change.key); !changeable) return changeable;
        plan.deletions.push_back(change.key);
        return {};
    }

    Checked operator()(const DeleteParked& change) {
        plan.parked_deletions.push_back(change.key);
        return {};
    }

    Plan plan;

private:
    [[nodiscard]] Checked check_changeable(const BindingKey& key) const {
        const Binding* row = engine_.table().find(key);
        if (row == nullptr || !row->from_file) return {};
        return reject(to_string(key.prefix) +
                      " is bound by the configuration file: change it there, and reload");
    }

    /// Learned bindings do not count here, so a guest that fills its port cannot lock the operator out.
    Checked take_room(const Port& port, Family family) {
        const auto limit =
            ResolvedPort(settings_.config,
                         plan.overrides.ports.contains(port.name) ? plan.overrides : settings_.overrides,
                         port)
                .value(PortSetting::max_bindings, family);
        if (engine_.table().manual_count(port.index, family) + ++added_to_[{port.index, family}] >
            std::to_underlying(limit))
            return reject(
                fmt::format("{} has reached its limit of {} bindings for {}: raise its max_bindings",
                            printable(port.name), std::to_underlying(limit), to_string(family)),
                Rejection::Kind::no_room);
        if (engine_.room_taken() + ++added_ > engine_.policy().capacity)
            return reject(
                fmt::format("the table is full at {} bindings: raise daemon.capacity, and restart savid",
                            engine_.policy().capacity),
                Rejection::Kind::no_room);
        return {};
    }

    const Settings& settings_;
    const Engine& engine_;
    std::map<std::pair<IfIndex, Family>, std::size_t> added_to_;
    std::size_t added_ = 0;
};

/// Returns the values that were there before.
template <class Map>
Map overwrite(Map& target, const Map& values) {
    Map before;
    for (const auto& [key, value] : values) {
        before[key] = std::exchange(target[key], value);
        if (value == typename Map::mapped_type{}) target.erase(key);
    }
    return before;
}

}  // namespace

std::expected<Plan, Rejection> make_plan(const std::vector<Change>& changes, const Settings& settings,
                                         const Engine& engine) {
    Planner planner(settings, engine);
    for (std::size_t i = 0; i < changes.size(); ++i) {
        auto checked = std::visit(planner, changes[i]);
        if (checked) continue;
        checked.error().index = i;
        return std::unexpected(std::move(checked.error()));
    }
    return std::move(planner.plan);
}

Plan apply_plan(const Plan& plan, Settings& settings, Engine& engine,
                const std::function<void()>& refresh_ports, Time now) {
    Plan undo;
    const auto first_effect = engine.effects().stored.size();
    undo.overrides.ports = overwrite(settings.overrides.ports, plan.overrides.ports);
    undo.overrides.methods = overwrite(settings.overrides.methods, plan.overrides.methods);
    if (plan.overrides != Overrides{}) {
        engine.set_policy(settings.policy());
        refresh_ports();
    }
    for (const auto& key : plan.parked_deletions) engine.remove_parked(key);
    for (const auto& key : plan.deletions) engine.remove(key);
    for (const auto& binding : plan.manual) {
        if (engine.ports().find(binding.key.port) == nullptr) continue;
        if (const Binding* before = engine.table().find(binding.key))
            undo.manual.push_back(*before);
        else
            undo.deletions.push_back(binding.key);
        engine.put_manual(binding);
    }
    for (const auto& row : plan.adoptions) {
        if (row.binding.key.port != IfIndex::none)
            undo.deletions.push_back(row.binding.key);
        else
            undo.parked_deletions.emplace_back(row.port, row.binding.key);
        if (const auto& parked = engine.parking().rows().entries();
            parked.contains({row.port, row.binding.key}))
            undo.restorations.push_back(parked.at({row.port, row.binding.key}).value);
        engine.restore(row, now);
    }
    for (const auto& row : plan.restorations) engine.restore(row, now);

    // This includes the learned bindings that the changes have displaced.
    for (const auto& effect : std::span(engine.effects().stored).subspan(first_effect))
        if (effect.erased) undo.restorations.push_back(effect.row);
    return undo;
}

}  // namespace savi

// Plans what happens when a port's name passes to another guest by the operator's act.
#include <algorithm>

#include "api/plan/planners.hpp"

namespace savi {

void plan_end_of_quarantine(const Port& port, const Settings& settings, Plan& plan) {
    const auto& stored = settings.overrides.ports;
    for (const auto& name :
         {port.guest.withheld.runtime && port.guest.mac && !port.policy.quarantine ? "" : port.name,
          port.guest.quarantined_as})
        if (const auto set = stored.find(name);
            set != stored.end() && set->second.get(PortSetting::quarantine, Family::ipv4) == SettingValue::on)
            for (const auto family : families)
                planned_entry(plan.overrides.ports, stored, name).erase({PortSetting::quarantine, family});
}

void plan_takeover(const Port& port, const Settings& settings, const Model& model, Plan& plan,
                   const Binding* added) {
    const PortNote* earlier = model.notes().find(PortNote::Kind::runtime_user, port.name);
    if (earlier == nullptr) return;
    // A script that binds the earlier guest's MAC before it starts has that guest in mind.
    const auto is_named = [&](const MacAddress& mac) {
        return std::ranges::any_of(added->macs, std::bind_front(may_be_one_mac, mac));
    };
    if ((added != nullptr && port.guest.is_awaited() && std::ranges::any_of(earlier->macs, is_named)) ||
        !plan.handed_over.insert(earlier->key()).second)
        return;
    if (const auto stored = settings.overrides.ports.find(port.name);
        stored != settings.overrides.ports.end()) {
        const auto in_force = settings.resolve(port);
        PortLayer restrictions;
        for (const auto& [key, value] : stored->second.values())
            if (in_force.origin(key.first, key.second) == Origin::runtime)
                restrictions.set(key.first, key.second, value);
        plan.overrides.ports.try_emplace(port.name, restrictions);
    }
    for (const Binding* row : model.table().on_port(port.index))
        if (row->key.method == Method::manual && row->source != Source::file &&
            port.guest.lacks(row->source, row->macs))
            plan.deletions.push_back(row->key);
}

}  // namespace savi

#include "api/status/change_trace.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "api/protocol/messages.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

using Phrases = std::vector<std::string>;

template <class Map>
typename Map::mapped_type value_in(const Map& map, const typename Map::key_type& key) {
    const auto found = map.find(key);
    return found != map.end() ? found->second : typename Map::mapped_type{};
}

Phrases changed_settings(const PortLayer& before, const PortLayer& after) {
    Phrases phrases;
    for (const auto& info : port_settings) {
        PerFamily<std::string> changed;
        for (const auto family : families)
            if (const auto value = after.get(info.setting, family); value != before.get(info.setting, family))
                changed[family] =
                    std::string(info.name) + (value ? " = " + format_setting(info, *value) : " is reset");
        const bool are_alike = changed[Family::ipv4] == changed[Family::ipv6];
        for (const auto family : families)
            if (!changed[family].empty() && !(are_alike && family == Family::ipv6))
                phrases.push_back(changed[family] +
                                  (are_alike ? "" : " for " + std::string(to_string(family))));
    }
    if (after.profile != before.profile)
        phrases.push_back(after.profile.empty() ? "profile is reset" : "profile = " + after.profile);
    return phrases;
}

Phrases changed_settings(const MethodOverride& before, const MethodOverride& after) {
    Phrases phrases;
    if (after.enabled != before.enabled)
        phrases.push_back(after.enabled ? fmt::format("enabled = {}", *after.enabled) : "enabled is reset");
    if (after.rank != before.rank)
        phrases.push_back(after.rank ? fmt::format("rank = {}", *after.rank) : "rank is reset");
    return phrases;
}

Phrases changed_mode(const ModeChoice& before, const ModeChoice& after) {
    Phrases phrases;
    if (after.trial_ends != before.trial_ends)
        phrases.emplace_back(after.is_trial() ? "enforces for a trial" : "the trial has ended");
    if (after.mode != before.mode && after.mode)
        phrases.emplace_back(after.mode == Mode::monitor ? "mode = monitor" : "mode = enforce");
    if (before.mode && !after.mode) phrases.emplace_back("mode is the file's");
    return phrases;
}

Phrases changed_extras(const GuestExtras& before, const GuestExtras& after) {
    auto phrases = changed_settings(before.restrictions, after.restrictions);
    for (const auto& name : before.profiles)
        if (std::ranges::count(after.profiles, name) == 0) phrases.push_back("lost the profile " + name);
    for (const auto& binding : after.bindings)
        if (std::ranges::count(before.bindings, binding) == 0)
            phrases.push_back("bound " + to_string(binding));
    for (const auto& binding : before.bindings)
        if (std::ranges::count(after.bindings, binding.prefix, &GuestBinding::prefix) == 0)
            phrases.push_back("unbound " + to_string(binding.prefix));
    return phrases;
}

std::string describe_nic(const Nic& nic) {
    auto text = to_string(nic.mac) + " on " + printable(nic.port);
    if (nic.vlan.is_tagged()) text += " in VLAN " + to_string(nic.vlan);
    for (const auto& prefix : nic.addresses)
        text += (&prefix == nic.addresses.data() ? " with " : " and ") + to_string(prefix);
    return text;
}

class PlanReader {
public:
    PlanReader(ChangeEvent& event, const Model& model) : event_(event), model_(model) {}

    void read(const Overrides& changes, const Overrides& present) {
        for (const auto& [name, layer] : changes.ports)
            if (const Port* port = model_.ports().find(name);
                add("port " + (port != nullptr ? port->described() : printable(name)),
                    changed_settings(value_in(present.ports, name), layer)))
                event_.ports.insert(name);
        const auto add_guest = [&](const std::string& id, const Phrases& phrases) {
            const Guest* guest = model_.guests().find(id);
            const auto label = guest != nullptr ? guest->label : GuestLabel{.id = id};
            if (add("guest " + printable(label.shown()), phrases)) event_.guests.insert(label);
        };
        for (const auto& [id, layer] : changes.guests)
            add_guest(id, changed_settings(value_in(present.guests, id), layer));
        for (const auto& [id, extras] : changes.guest_extras)
            add_guest(id, changed_extras(present.extras_of(id), extras));
        for (const auto& [id, choice] : changes.modes) {
            const auto phrases = changed_mode(present.mode_of(id), choice);
            if (id.empty())
                add("the host", phrases);
            else
                add_guest(id, phrases);
        }
        for (const auto& [key, values] : changes.methods)
            add(fmt::format("method {} for {}", name_of(key.second, key.first), to_string(key.first)),
                changed_settings(value_in(present.methods, key), values));
    }

    void read(const Guest& guest) {
        const Guest* known = model_.guests().find(guest.label.id);
        const auto before = known != nullptr ? *known : Guest{.label = guest.label};
        Phrases phrases;
        if (guest.label.name != before.label.name && !guest.nics.empty())
            phrases.push_back("was named " + in_quotes(before.label.shown()));
        for (const auto& nic : guest.nics) {
            const auto old = std::ranges::find(before.nics, nic.mac, &Nic::mac);
            if (old != before.nics.end() && describe_nic(*old) == describe_nic(nic)) continue;
            phrases.push_back("declared " + describe_nic(nic));
            event_.ports.insert(nic.port);
        }
        for (const auto& nic : before.nics) {
            if (std::ranges::find(guest.nics, nic.mac, &Nic::mac) != guest.nics.end()) continue;
            phrases.push_back("deleted " + describe_nic(nic));
            event_.ports.insert(nic.port);
        }
        const auto& label = guest.nics.empty() ? before.label : guest.label;
        if (add("guest " + printable(label.shown()), phrases)) event_.guests.insert(label);
    }

    void read(const Binding& row, const std::string& port) {
        const Binding* old = model_.table().find(row.key);
        if (old != nullptr && std::tie(old->macs, old->expires, old->service, old->created, old->source) ==
                                  std::tie(row.macs, row.expires, row.service, row.created, row.source))
            return;
        Phrases macs;
        for (const auto& mac : row.macs) macs.push_back(to_string(mac));
        const auto left = std::chrono::ceil<std::chrono::seconds>(row.expires - BootClock::now());
        event_.changes.push_back(
            fmt::format("bound {} to {}{} for {}{}{}", to_string(row.key.prefix), printable(port),
                        row.key.vlan.is_tagged() ? " in VLAN " + to_string(row.key.vlan) : "",
                        macs.empty() ? "any MAC" : fmt::to_string(fmt::join(macs, " and ")),
                        row.expires == never ? "" : ", ending in " + api::duration(left),
                        row.service == RowStatus::active ? "" : ", not in service"));
        event_.ports.insert(port);
    }

private:
    bool add(const std::string& subject, const Phrases& phrases) {
        if (!phrases.empty())
            event_.changes.push_back(fmt::format("{}: {}", subject, fmt::join(phrases, ", ")));
        return !phrases.empty();
    }

    ChangeEvent& event_;
    const Model& model_;
};

}  // namespace

bool ChangeEvent::concerns_port(const std::string& name) const {
    return ports.contains(name) || std::ranges::count(removed.named, name, &BindingSnapshot::port) != 0;
}

bool ChangeEvent::concerns_guest(std::string_view id_or_name) const {
    const auto is_meant = [&](const GuestLabel& guest) { return guest.is(id_or_name); };
    return std::ranges::any_of(guests, is_meant) ||
           std::ranges::any_of(removed.named, is_meant, &BindingSnapshot::guest);
}

ChangeEvent describe_plan(Via via, const Plan& plan, const Settings& settings, const Model& model) {
    ChangeEvent event{.via = via};
    if (plan.is_undo)
        event.changes.emplace_back("took back the last change, since another part of it failed");
    PlanReader reader(event, model);
    reader.read(plan.overrides, settings.overrides);
    for (const auto& guest : plan.guests) reader.read(guest);
    for (const auto& [kind, name] : plan.handed_over)
        if (model.notes().find(kind, name) != nullptr && event.ports.insert(name).second)
            event.changes.push_back("port " + printable(name) + ": handed over to its present guest");
    const auto note = [&](const Binding& row, const std::string& port) {
        if (plan.results.empty()) return reader.read(row, port);
        ++event.imported;
        event.ports.insert(port);
    };
    for (const auto& row : plan.manual)
        if (const Port* port = model.ports().find(row.key.port)) note(row, port->name);
    for (const auto& row : plan.stated) note(row.binding, row.port);
    return event;
}

std::string summary_of(const ChangeEvent& event) {
    constexpr std::size_t most_shown = 8;
    const auto bindings = [](std::size_t count) {
        return fmt::format("{} binding{}", count, count == 1 ? "" : "s");
    };
    auto phrases = event.changes;
    if (event.imported != 0) phrases.push_back("imported " + bindings(event.imported));
    Phrases rows;
    for (const auto& row :
         std::span(event.removed.named).first(std::min(event.removed.named.size(), most_shown)))
        rows.push_back(fmt::format("{} on {} ({})", to_string(row.prefix), printable(row.port),
                                   name_of(row.method, row.prefix.family())));
    if (rows.size() < event.removed.count)
        rows.push_back(fmt::format("and {} more", event.removed.count - rows.size()));
    if (!rows.empty())
        phrases.push_back(
            fmt::format("removed {}: {}", bindings(event.removed.count), fmt::join(rows, ", ")));
    return fmt::to_string(fmt::join(phrases, "; "));
}

}  // namespace savi

#include "config/overrides.hpp"

#include <fmt/core.h>

#include "util/text.hpp"

namespace savi {

const GuestExtras& Overrides::extras_of(std::string_view id) const {
    static const GuestExtras none;
    const auto found = guest_extras.find(id);
    return found != guest_extras.end() ? found->second : none;
}

bool Overrides::rename_ports(const Renames& renames) {
    decltype(ports) moved;
    for (const auto& [from, to] : renames)
        if (auto entry = ports.extract(from)) moved[to] = std::move(entry.mapped());
    for (const auto& [name, layer] : moved) ports[name] = layer;
    return !moved.empty();
}

void Overrides::overlay(const Overrides& other) {
    const auto take = [&](auto... member) {
        const auto copy = [](auto& to, const auto& from) {
            for (const auto& [key, value] : from) to[key] = value;
        };
        (copy(this->*member, other.*member), ...);
    };
    take(&Overrides::ports, &Overrides::guests, &Overrides::guest_extras, &Overrides::methods,
         &Overrides::managed_bridges, &Overrides::idle_guests, &Overrides::modes);
    if (!other.unknown_methods.empty()) unknown_methods = other.unknown_methods;
}

std::vector<std::string> Overrides::warnings(const Config& config) const {
    std::set<std::string> found;
    for (const auto& [port, layer] : ports)
        for (const auto& setting : layer.unknown)
            found.insert(fmt::format(
                "this version does not know the stored setting {} = {} of {}. It is kept, and has no "
                "effect. 'savictl port set {} --reset' removes it",
                printable(setting.name), printable(setting.value), printable(port), printable(port)));
    for (const auto& [guest, layer] : guests)
        for (const auto& setting : layer.unknown)
            found.insert(
                fmt::format("this version does not know the stored setting {} of the guest {}. It is kept, "
                            "and has no effect",
                            printable(setting.name), printable(guest)));
    for (const auto* layers : {&ports, &guests})
        for (const auto& [name, layer] : *layers)
            if (!config.check_profile(layer.profile))
                found.insert(fmt::format(
                    "the {} {} has the profile {}, which is no longer in the file, and has no effect",
                    layers == &ports ? "port" : "guest", printable(name), layer.profile));
    for (const auto& method : unknown_methods)
        found.insert(fmt::format("this version does not know the method {}. Its stored settings are kept",
                                 printable(method.name)));
    return {found.begin(), found.end()};
}

}  // namespace savi

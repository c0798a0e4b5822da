// What an operator has changed, in words, for the log, `savictl events` and SNMP.
#pragma once

#include "api/plan/changes.hpp"

namespace savi {

/// How a change came. Numbered as in SAVI-LINUX-MIB.
enum class Via : std::uint8_t { savictl = 1, snmp, signal };

constexpr std::string_view to_string(Via via) {
    constexpr std::array<std::string_view, 3> names{"savictl", "snmp", "signal"};
    return names.at(std::to_underlying(via) - 1U);
}

struct ChangeEvent {
    Via via = Via::savictl;
    /// Printable phrases.
    std::vector<std::string> changes;
    std::size_t imported = 0;
    Removals removed;
    /// Whom it is about, for a reader that follows one port or guest.
    std::set<std::string> ports;
    std::set<GuestLabel> guests;

    [[nodiscard]] bool empty() const { return changes.empty() && imported == 0 && removed.count == 0; }
    [[nodiscard]] bool concerns_port(const std::string& name) const;
    [[nodiscard]] bool concerns_guest(std::string_view id_or_name) const;
};

/// What the plan will change. Call it before the plan is applied, and add what it has removed afterwards.
ChangeEvent describe_plan(Via via, const Plan& plan, const Settings& settings, const Model& model);

/// One line, which names only the first few of the removed bindings.
std::string summary_of(const ChangeEvent& event);

}  // namespace savi

// The configuration, with the changes made at run time on top of it.
#pragma once

#include "config/resolved_port.hpp"
#include "core/model/guest.hpp"

namespace savi {

struct Settings {
    Config config;
    Overrides overrides;

    /// Whether the file or savictl has settings for this very name. The file's bindings count too.
    [[nodiscard]] PerOrigin<bool> names_port(const std::string& name) const;
    [[nodiscard]] bool guards_bridge(const std::string& name) const;
    [[nodiscard]] ResolvedPort resolve(const PortFacts& facts, const AttachedGuest& guest) const {
        return {config, overrides, facts, guest};
    }
    [[nodiscard]] ResolvedPort resolve(const Port& port) const { return resolve(port, port.guest); }
    /// The one way to a port's policy.
    [[nodiscard]] Port make_port(const PortFacts& facts, AttachedGuest guest, Checks checks = {}) const;
    /// What was set for the guest itself, whether or not it has a port.
    [[nodiscard]] ResolvedPort resolve(const Guest& guest) const {
        return ResolvedPort::of_guest(
            config, overrides, nullptr,
            {.id = guest.label.id, .name = guest.label.name, .manager = guest.manager});
    }
    [[nodiscard]] bool is_in_quarantine(const Guest& guest) const {
        return resolve(guest).value(PortSetting::quarantine, Family::ipv4) == SettingValue::on;
    }
    /// It need not be declared: a guest whose NICs savi cannot guard may have no other.
    [[nodiscard]] bool accepts_unguarded(const GuestLabel& guest, Manager manager) const {
        return resolve(Guest{guest, {}, manager}).value(PortSetting::accept_unguarded, Family::ipv4) ==
               SettingValue::on;
    }
    /// What this host tells others of the guest.
    [[nodiscard]] GuestTerms terms_of(const Guest& guest, const Ports& ports) const;
    /// The host's mode, apart from a trial, and with one.
    [[nodiscard]] Mode lasting_mode() const { return overrides.mode_of("").mode.value_or(config.mode()); }
    [[nodiscard]] Mode mode() const {
        return overrides.mode_of("").is_trial() ? Mode::enforce : lasting_mode();
    }
    [[nodiscard]] Policy policy() const;
};

}  // namespace savi

// Every setting of a port, and where each came from.
#pragma once

#include "config/overrides.hpp"

namespace savi {

enum class Origin : std::uint8_t { built_in, config, runtime, guest, manager, cluster };
std::string_view to_string(Origin origin);

bool is_guarded_for_manager(const Config& config, const Overrides& overrides, const std::string& bridge);

/// It refers to the configuration and the overrides, which must not change while it is in use.
class ResolvedPort {
public:
    ResolvedPort(const Config& config, const Overrides& overrides, const PortFacts& port,
                 const AttachedGuest& guest);
    /// Only what was set for this very guest, and by name for its port if it has one.
    static ResolvedPort of_guest(const Config& config, const Overrides& overrides, const PortFacts* port,
                                 const AttachedGuest& guest);

    [[nodiscard]] SettingValue value(PortSetting setting, Family family) const {
        return at(setting, family).value;
    }
    [[nodiscard]] Origin origin(PortSetting setting, Family family) const {
        return at(setting, family).place.origin;
    }
    /// Such as "[[guest]] lb/*, profile router". Empty for a default.
    [[nodiscard]] std::string source(PortSetting setting, Family family) const;
    [[nodiscard]] PortPolicy policy() const;
    /// What comes from a profile that follows guests does not count.
    [[nodiscard]] bool permits_more_than(const ResolvedPort& other, const Config& config) const;
    /// Adds its profiles, and each of its restrictions that is stricter than what the terms have.
    void add_to(GuestTerms& terms) const;

private:
    struct Place {
        Origin origin = Origin::built_in;
        std::string_view kind;
        std::string_view name;
        std::string_view profile;
        /// It sets the mode of the whole host.
        bool is_for_host = false;
        Time trial_ends = never;
    };
    struct Entry {
        SettingValue value = SettingValue::off;
        Place place;
    };
    /// Which of a step's values apply.
    enum class Reach : std::uint8_t {
        all,
        not_loosening,  ///< its guest has not been verified
        withheld,       ///< it was made for another guest, so only its restrictions apply
        stricter,       ///< it comes from another host
    };
    struct Step {
        /// Null if it only names a profile.
        const PortLayer* layer = nullptr;
        Place place;
        Reach reach = Reach::all;
        std::string_view profile = layer != nullptr ? std::string_view(layer->profile) : "";
    };
    class Steps;

    ResolvedPort() = default;
    [[nodiscard]] const Entry& at(PortSetting setting, Family family) const {
        return entries_[family].at(static_cast<std::size_t>(setting));
    }
    Entry& at(PortSetting setting, Family family) {
        return entries_[family].at(static_cast<std::size_t>(setting));
    }
    void take(const Config& config, std::span<const Step> steps);
    void add(const PortLayer& layer, const Place& place, Reach reach);
    void add_consequences();

    PerFamily<std::array<Entry, port_settings.size()>> entries_;
    std::vector<std::string_view> profiles_;
    /// Its guest is for certain not the one that was put in quarantine under the port's name.
    bool is_other_guest_ = false;
    bool lacks_settings_ = false;
};

}  // namespace savi

// Gathers the facts of this host, and runs every check.
#pragma once

#include "doctor/diagnosis.hpp"
#include "settings/config.hpp"

namespace savi::doctor {

struct Examination {
    Instance instance;
    /// The caller fills in what it knows from savid or the configuration, and examine() the rest.
    std::vector<Subject> subjects;
    std::filesystem::path snmpd_config = "/etc/snmp/snmpd.conf";
    /// Empty if there is none, or savid is running and has read it.
    std::filesystem::path config_file;
    bool savid_runs = false;
    bool savid_has_snmp = false;
};

/// What a savid with this configuration would guard.
std::vector<Subject> subjects_of(const Config& config, const Interfaces& interfaces);

Findings examine(Examination examination, const Interfaces& interfaces);

}  // namespace savi::doctor

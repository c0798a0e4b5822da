// Gathers the facts of this host, and runs every check.
#pragma once

#include "config/config.hpp"
#include "doctor/diagnosis.hpp"

namespace savi::doctor {

struct DoctorInput {
    Instance instance;
    /// The caller fills in what it knows from savid or the configuration, and examine() the rest.
    std::vector<CheckedPort> subjects;
    std::filesystem::path snmpd_config = "/etc/snmp/snmpd.conf";
    /// Empty if there is none, or savid is running and has read it.
    std::filesystem::path config_file;
    bool savid_runs = false;
    bool savid_has_snmp = false;
};

/// What a savid with this configuration would guard.
std::vector<CheckedPort> ports_to_check(const Config& config, const Interfaces& interfaces);

Findings run_checks(DoctorInput input, const Interfaces& interfaces);

}  // namespace savi::doctor

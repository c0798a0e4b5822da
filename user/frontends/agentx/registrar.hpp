// Registers the MIBs with the master agent. net-snmp would do that itself, but tells nobody of a refusal and
// never tries again.
#pragma once

#include "api/service.hpp"
#include "api/status/mib.hpp"

struct snmp_session;

namespace savi::mib {

class Registrar {
public:
    Registrar(std::string master, std::span<const Module> modules)
        : master_(std::move(master)), modules_(modules) {}

    void on_open(snmp_session& session);
    void on_close() { session_ = nullptr; }
    /// Registers what is due, which waits for the master's answers.
    SnmpStatus advance(Time now);

private:
    std::string master_;
    std::span<const Module> modules_;
    snmp_session* session_ = nullptr;
    std::vector<const Module*> unregistered_;
    Time next_attempt_;
};

}  // namespace savi::mib

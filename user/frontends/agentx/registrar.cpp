#include "frontends/agentx/registrar.hpp"

#include <fmt/format.h>

#include "util/files.hpp"
#include "util/text.hpp"

#include "frontends/agentx/net_snmp.hpp"

// libnetsnmpagent exports these, but installs no header for them.
extern "C" {
int agentx_register(netsnmp_session* session, oid* root, std::size_t length, int priority, int range_position,
                    oid range_end, int timeout, u_char flags, const char* context);
int agentx_add_agentcaps(netsnmp_session* session, const oid* id, std::size_t length,
                         const char* description);
SNMPCallback agentx_registration_callback;
}

namespace savi::mib {
namespace {

/// snmpd logs each refusal.
constexpr Duration registration_interval = std::chrono::seconds(10);

bool register_with(netsnmp_session& session, const Module& module) {
    auto root = to_net_snmp(module.root);
    return agentx_register(&session, root.data(), root.size(), DEFAULT_MIB_PRIORITY, 0, 0, 0, 0, nullptr) !=
           0;
}

/// The master removes the row when the session ends.
void list_in_sys_or_table(netsnmp_session& session, const Module& module) {
    const auto id = to_net_snmp(module.root);
    agentx_add_agentcaps(&session, id.data(), id.size(), (module.name + ", served by savid").c_str());
}

}  // namespace

void Registrar::on_open(snmp_session& session) {
    snmp_unregister_callback(SNMP_CALLBACK_APPLICATION, SNMPD_CALLBACK_REGISTER_OID,
                             agentx_registration_callback, nullptr, 0);
    session_ = &session;
    unregistered_.clear();
    for (const auto& module : modules_) unregistered_.push_back(&module);
    next_attempt_ = {};
}

SnmpStatus Registrar::advance(Time now) {
    if (now >= next_attempt_) {
        next_attempt_ = now + registration_interval;
        // The session can end, and another begin, while a reply is pending.
        for (const Module* module : std::vector(unregistered_)) {
            if (session_ == nullptr || !register_with(*session_, *module)) continue;
            std::erase(unregistered_, module);
            if (session_ != nullptr) list_in_sys_or_table(*session_, *module);
        }
    }
    if (session_ == nullptr && is_access_denied(master_, Access::write))
        return {.warning =
                    fmt::format("the MIBs are not served: savid may not use {}. It runs as root but cannot "
                                "override permissions, so let root own the socket and its directory "
                                "(agentXPerms in snmpd.conf). savid keeps trying",
                                printable(master_))};
    if (session_ == nullptr) return {};
    if (unregistered_.empty()) return {.state = SnmpStatus::State::connected};
    std::vector<std::string_view> names;
    names.reserve(unregistered_.size());
    for (const Module* module : unregistered_) names.emplace_back(module->name);
    return {
        .state = SnmpStatus::State::refused,
        .warning = fmt::format("the SNMP master agent refuses to register {}, as it does when another savid "
                               "serves them. Give each instance its own snmpd, or set snmp.enabled to false. "
                               "savid keeps trying",
                               fmt::join(names, ", "))};
}

}  // namespace savi::mib

#include "kernel/capabilities.hpp"

#include <sys/capability.h>
#include <sys/prctl.h>

#include <array>
#include <memory>

#include "util/file_descriptor.hpp"

namespace savi {
namespace {

using Capabilities = std::unique_ptr<std::remove_pointer_t<cap_t>, decltype(&cap_free)>;

bool has(cap_value_t capability) {
    const Capabilities present(cap_get_proc(), &cap_free);
    cap_flag_value_t flag = CAP_CLEAR;
    cap_get_flag(present.get(), capability, CAP_EFFECTIVE, &flag);
    return flag == CAP_SET;
}

}  // namespace

std::string missing_capabilities() {
    std::string missing;
    const auto need = [&](bool present, std::string_view name) {
        if (!present) missing.append(missing.empty() ? "" : ", ").append(name);
    };
    need(has(CAP_BPF) || has(CAP_SYS_ADMIN), "CAP_BPF");
    need(has(CAP_PERFMON) || has(CAP_SYS_ADMIN), "CAP_PERFMON");
    need(has(CAP_NET_ADMIN), "CAP_NET_ADMIN");
    need(has(CAP_NET_RAW), "CAP_NET_RAW");
    return missing;
}

void limit_to_savids_capabilities() {
    const Capabilities wanted(cap_init(), &cap_free);
    for (const cap_value_t capability : {CAP_BPF, CAP_PERFMON, CAP_NET_ADMIN, CAP_NET_RAW})
        for (const auto set : {CAP_PERMITTED, CAP_EFFECTIVE})
            if (has(capability)) cap_set_flag(wanted.get(), set, 1, &capability, CAP_SET);
    cap_set_proc(wanted.get());
}

Result<> drop_capabilities() {
    const std::array<cap_value_t, 2> kept{has(CAP_BPF) ? CAP_BPF : CAP_SYS_ADMIN, CAP_NET_ADMIN};
    for (cap_value_t capability = 0; has(CAP_SETPCAP) && capability < cap_max_bits(); ++capability)
        if (capability != kept[0] && capability != kept[1]) cap_drop_bound(capability);
    const Capabilities wanted(cap_init(), &cap_free);
    cap_set_flag(wanted.get(), CAP_PERMITTED, kept.size(), kept.data(), CAP_SET);
    cap_set_flag(wanted.get(), CAP_EFFECTIVE, kept.size(), kept.data(), CAP_SET);
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 || cap_set_proc(wanted.get()) != 0)
        return Failure("cannot drop capabilities: " + error_text());
    return {};
}

Result<> drop_all_capabilities() {
    const Capabilities none(cap_init(), &cap_free);
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 || cap_set_proc(none.get()) != 0)
        return Failure("cannot drop capabilities: " + error_text());
    return {};
}

}  // namespace savi

// Runs a program on one frame with BPF_PROG_TEST_RUN. The frame enters by the loopback device.
#pragma once

#include <bpf/bpf.h>
#include <sched.h>

#include "core/model/port.hpp"
#include "net/bytes.hpp"
#include "util/file_descriptor.hpp"

namespace savi::test {

inline constexpr IfIndex loopback{1};

struct RunResult {
    int verdict = 0;
    uint32_t nanoseconds = 0;
};

/// The error is an errno.
inline std::expected<RunResult, int> run_program(int program, const Bytes& frame, int repeat = 1) {
    bpf_test_run_opts options{};
    options.sz = sizeof(options);
    options.data_in = frame.data();
    options.data_size_in = static_cast<uint32_t>(frame.size());
    options.repeat = repeat;
    if (const int error = bpf_prog_test_run_opts(program, &options); error != 0)
        return std::unexpected(-error);
    return RunResult{static_cast<int>(options.retval), options.duration};
}

inline void enter_own_namespace() {
    if (unshare(CLONE_NEWNET) != 0)
        throw std::runtime_error("cannot make a network namespace (run as root): " + error_text());
}

inline Port validating_port() {
    Port port{{.index = loopback, .name = "lo", .bridge = IfIndex{2}, .bridge_name = "br0"}};
    port.policy.ipv4 = port.policy.ipv6 = {.dhcp_snooping = true, .validating = true, .max_bindings = 1000};
    port.policy.rate_limit = 1'000'000;
    return port;
}

}  // namespace savi::test

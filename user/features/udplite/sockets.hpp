// The kernel's own UDP-Lite: its sockets and counters, in this network namespace.
#pragma once

#include <memory>

#include "features/udplite/model.hpp"

struct sockets_bpf;

namespace savi {

/// Linux has deprecated the protocol, so a kernel may lack it.
bool kernel_has_udplite();
udplite::KernelCounts read_udplite_counts();

class UdpLiteSockets {
public:
    /// Loads the iterator that finds each socket's process and coverage. That takes CAP_PERFMON, and the
    /// kernel's BTF.
    Result<> load_iterator();
    [[nodiscard]] std::vector<udplite::Endpoint> list() const;

private:
    std::shared_ptr<sockets_bpf> iterator_;
};

}  // namespace savi

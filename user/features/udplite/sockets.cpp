#include "features/udplite/sockets.hpp"

#include <bpf/bpf.h>
#include <fcntl.h>
#include <netinet/in.h>

#include <cstring>

#include "savi_types.h"
#include "sockets.skel.h"
#include "util/file_descriptor.hpp"

namespace savi {
namespace {

/// "The application has set a minimum": UDP_FLAGS_UDPLITE_RECV_CC, and before it UDPLITE_RECV_CC in pcflag.
constexpr std::uint64_t minimum_flag = 1U << 8U;
constexpr std::uint64_t old_minimum_flag = 4;

std::string read_all(const FileDescriptor& file) {
    std::string content;
    std::array<char, 4096> block{};
    for (ssize_t size = 0;
         (size = read(file.get(), block.data(), block.size())) > 0 || (size < 0 && errno == EAGAIN);)
        content.append(block.data(), static_cast<std::size_t>(std::max<ssize_t>(size, 0)));
    return content;
}

std::string read_proc(const std::string& name) {
    return read_all(FileDescriptor(open(("/proc/net/" + name).c_str(), O_RDONLY | O_CLOEXEC)));
}

void add_details(udplite::Endpoint& endpoint, const savi_udplite_socket& found) {
    // Of the processes that share a socket, the one with the lowest ID is nearly always the oldest.
    const udplite::ProcessId process{found.process};
    if (endpoint.process == udplite::ProcessId::unknown || process < endpoint.process)
        endpoint.process = process;
    if ((found.flags & (found.has_udp_flags != 0 ? minimum_flag : old_minimum_flag)) != 0)
        endpoint.min_coverage = udplite::Coverage{found.min_coverage};
    if (found.ipv6_only == 0 && endpoint.local == IpAddress(Family::ipv6, {})) endpoint.local.reset();
}

}  // namespace

bool kernel_has_udplite() {
    return static_cast<bool>(FileDescriptor(socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, IPPROTO_UDPLITE)));
}

udplite::KernelCounts read_udplite_counts() {
    return udplite::parse_kernel_counts(read_proc("snmp"), read_proc("snmp6"));
}

Result<> UdpLiteSockets::load_iterator() {
    if (iterator_) return {};
    const std::shared_ptr<sockets_bpf> loaded(sockets_bpf__open_and_load(), sockets_bpf__destroy);
    const int error = loaded ? -sockets_bpf__attach(loaded.get()) : errno;
    if (error != 0) return Failure(error_text(error));
    iterator_ = loaded;
    return {};
}

std::vector<udplite::Endpoint> UdpLiteSockets::list() const {
    auto endpoints = udplite::parse_socket_table(read_proc("udplite") + read_proc("udplite6"));
    if (endpoints.empty() || !iterator_) return endpoints;

    std::map<udplite::Inode, udplite::Endpoint*> by_inode;
    for (auto& endpoint : endpoints) by_inode[endpoint.inode] = &endpoint;
    const auto records =
        read_all(FileDescriptor(bpf_iter_create(bpf_link__fd(iterator_->links.savi_sockets))));
    for (std::size_t at = 0; at + sizeof(savi_udplite_socket) <= records.size();
         at += sizeof(savi_udplite_socket)) {
        savi_udplite_socket found{};
        std::memcpy(&found, &records[at], sizeof(found));
        if (const auto entry = by_inode.find(udplite::Inode{found.inode}); entry != by_inode.end())
            add_details(*entry->second, found);
    }
    return endpoints;
}

}  // namespace savi

#include "kernel/packet/lease_querier.hpp"

#include <fmt/core.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <algorithm>
#include <cstring>

#include "util/file_descriptor.hpp"

namespace savi {
namespace {

constexpr PortNumber server_port4{67};
constexpr PortNumber server_port6{547};

template <class Address>
bool connect_to(const FileDescriptor& socket, const Address& address) {
    return connect(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address)) == 0;
}

/// Returns this host's source address towards an IPv4 server.
std::optional<IpAddress> connect_to(const FileDescriptor& socket, const IpAddress& server) {
    if (server.family() == Family::ipv6) {
        sockaddr_in6 to{AF_INET6, htons(std::to_underlying(server_port6))};
        std::ranges::copy(server.bytes(), std::begin(to.sin6_addr.s6_addr));
        return connect_to(socket, to) ? std::optional(IpAddress(Family::ipv6, {})) : std::nullopt;
    }
    sockaddr_in address{
        AF_INET, htons(std::to_underlying(server_port4)), {htonl(Reader(server.bytes()).u32())}};
    socklen_t size = sizeof(address);
    if (!connect_to(socket, address) ||
        getsockname(socket.get(), reinterpret_cast<sockaddr*>(&address), &size) != 0)
        return std::nullopt;
    return IpAddress(Family::ipv4, Writer().u32(ntohl(address.sin_addr.s_addr)).done());
}

bool transmit(const LeaseQuery& query, const FileDescriptor& socket) {
    const auto own_address = socket ? connect_to(socket, query.server) : std::nullopt;
    if (!own_address) return false;
    const auto payload = encode(query, *own_address);
    return ::send(socket.get(), payload.data(), payload.size(), 0) >= 0;
}

}  // namespace

void LeaseQuerier::send(const LeaseQuery& query) {
    const FileDescriptor sender(socket(query.server.family() == Family::ipv4 ? AF_INET : AF_INET6,
                                       SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    if (transmit(query, sender))
        errors_.erase(query.server);
    else
        errors_[query.server] = error_text();
}

void LeaseQuerier::add_to(Problems& problems, const Config& config, const Model& model) const {
    const auto& servers = model.policy().lease_servers;
    for (const auto& server : servers) {
        const auto name = "leasequery server " + to_string(server);
        const auto silence = model.data_snooping().server_errors().find(server);
        if (const auto error = errors_.find(server); error != errors_.end())
            problems.warnings.push_back(
                fmt::format("{} cannot be asked ({}): this host needs an address and a "
                            "route to it",
                            name, error->second));
        else if (silence != model.data_snooping().server_errors().end())
            problems.warnings.push_back(fmt::format("{} {}", name, silence->second));
    }
    const auto snoops = [](const auto& entry) {
        return entry.second.policy.ipv4.data_snooping || entry.second.policy.ipv6.data_snooping;
    };
    if (servers.empty() && std::ranges::any_of(model.ports().all(), snoops) && !config.snoops_data())
        problems.warnings.emplace_back(no_lease_servers);
}

}  // namespace savi

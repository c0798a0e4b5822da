#include "net/endpoint.hpp"

#include <fmt/core.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <cstring>

namespace savi {
namespace {

std::string explain_bind_error(int error) {
    if (error == EADDRINUSE) return "is in use";
    if (error == EADDRNOTAVAIL) return "is not an address of this host";
    return "cannot be used: " + error_text(error);
}

int bind_to(const FileDescriptor& socket, const Endpoint& endpoint) {
    const auto bytes = endpoint.address.bytes();
    const auto port = htons(std::to_underlying(endpoint.port));
    if (endpoint.address.family() == Family::ipv4) {
        sockaddr_in address{.sin_family = AF_INET, .sin_port = port};
        std::memcpy(&address.sin_addr, bytes.data(), bytes.size());
        return bind(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address));
    }
    const int off = 0;
    setsockopt(socket.get(), IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof(off));
    sockaddr_in6 address{.sin6_family = AF_INET6, .sin6_port = port};
    std::memcpy(&address.sin6_addr, bytes.data(), bytes.size());
    return bind(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address));
}

}  // namespace

std::string to_string(const Endpoint& endpoint) {
    const auto address = to_string(endpoint.address);
    return fmt::format("{}:{}", endpoint.address.family() == Family::ipv6 ? "[" + address + "]" : address,
                       std::to_underlying(endpoint.port));
}

Result<FileDescriptor> listen_at(const Endpoint& endpoint) {
    FileDescriptor listener(socket(endpoint.address.family() == Family::ipv4 ? AF_INET : AF_INET6,
                                   SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    const int on = 1;
    if (listener && setsockopt(listener.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) == 0 &&
        bind_to(listener, endpoint) == 0 && listen(listener.get(), SOMAXCONN) == 0)
        return listener;
    const int error = errno;
    return Failure(to_string(endpoint) + " " + explain_bind_error(error));
}

}  // namespace savi

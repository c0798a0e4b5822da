#include <algorithm>
#include <bit>

#include "features/udplite/model.hpp"
#include "net/bytes.hpp"
#include "util/text.hpp"

namespace savi::udplite {
namespace {

/// "0100007F:0035": words of 32 bits in the host's byte order, and a port.
std::optional<std::pair<IpAddress, PortNumber>> parse_socket_address(std::string_view text) {
    const auto parts = split(text, ":");
    const auto port = parse_number<std::uint16_t>(parts.back(), 16);
    if (parts.size() != 2 || !port || (parts[0].size() != 8 && parts[0].size() != 32)) return std::nullopt;
    Writer writer;
    for (std::size_t at = 0; at < parts[0].size(); at += 8)
        writer.bytes(std::bit_cast<std::array<std::uint8_t, 4>>(
            parse_number<std::uint32_t>(parts[0].substr(at, 8), 16).value_or(0)));
    const auto bytes = writer.done();
    const bool ipv4 = bytes.size() == 4 ||
                      std::ranges::equal(ByteView(bytes).first(12), Writer().zeros(10).u16(0xffff).done());
    return std::pair(ipv4 ? IpAddress(Family::ipv4, ByteView(bytes).last(4)) : IpAddress(Family::ipv6, bytes),
                     PortNumber{*port});
}

/// How well the socket fits, in the kernel's order of preference. Zero if it does not.
int score(const Endpoint& socket, const Flow& flow) {
    const bool wildcard = !socket.local || (socket.local->is_unspecified() &&
                                            socket.local->family() == flow.destination.family());
    if (socket.local_port != flow.destination_port || (!wildcard && socket.local != flow.destination))
        return 0;
    if (socket.remote && (socket.remote != flow.source || socket.remote_port != flow.source_port)) return 0;
    return 1 + (wildcard ? 0 : 4) + (socket.remote ? 2 : 0) + (socket.local ? 1 : 0);
}

bool refuses(const Endpoint& socket, const Flow& flow) {
    return socket.min_coverage == Coverage::full || flow.coverage < socket.min_coverage;
}

/// Every socket gets a copy of a multicast. Otherwise these are the best, which are several with
/// SO_REUSEPORT.
std::vector<Endpoint*> receivers_of(std::vector<Endpoint>& sockets, const Flow& flow) {
    std::vector<Endpoint*> result;
    int best = 1;
    for (auto& socket : sockets) {
        const int fit =
            flow.destination.is_assignable() ? score(socket, flow) : std::min(score(socket, flow), 1);
        if (fit > best) result.clear();
        best = std::max(best, fit);
        if (fit == best) result.push_back(&socket);
    }
    return result;
}

/// The kernel picks within a group by a secret hash. The drops that each socket has not yet accounted for
/// tell which it was.
std::uint64_t share_among(const std::vector<Endpoint*>& group, const Flow& flow) {
    auto left = flow.datagrams;
    for (Endpoint* socket : group) {
        if (!refuses(*socket, flow) || flow.dropped) continue;
        const auto taken = std::min(left, socket->drops - std::min(socket->drops, socket->violations));
        socket->violations += taken;
        left -= taken;
    }
    if (group.empty() ||
        !std::ranges::all_of(group, [&](const Endpoint* socket) { return refuses(*socket, flow); }))
        return group.empty() ? 0 : left;
    group.front()->violations += left;
    return 0;
}

}  // namespace

std::vector<Endpoint> parse_socket_table(std::string_view text) {
    std::vector<Endpoint> result;
    for (const auto line : split(text, "\n")) {
        const auto fields = words(line);
        if (fields.size() < 13) continue;
        const auto local = parse_socket_address(fields[1]);
        const auto remote = parse_socket_address(fields[2]);
        const auto inode = parse_number<std::uint64_t>(fields[9]);
        if (!local || !remote || !inode) continue;
        result.push_back({Inode{*inode}, local->first, local->second, {}, remote->second});
        if (!remote->first.is_unspecified()) result.back().remote = remote->first;
        result.back().drops = parse_number<std::uint64_t>(fields[12]).value_or(0);
    }
    return result;
}

std::uint64_t Endpoints::update(std::vector<Endpoint> sockets, const std::vector<Flow>& flows) {
    std::map<Inode, std::uint64_t> earlier;
    for (const auto& socket : endpoints_) earlier[socket.inode] = socket.violations;
    for (auto& socket : sockets) socket.violations = earlier[socket.inode];

    std::uint64_t delivered = 0;
    for (const auto& flow : flows) {
        auto receivers = receivers_of(sockets, flow);
        if (receivers.empty()) receivers = receivers_of(endpoints_, flow);  // it has closed since
        std::uint64_t accepted = 0;
        if (flow.destination.is_assignable())
            accepted = share_among(receivers, flow);
        else
            for (Endpoint* socket : receivers) accepted += share_among({socket}, flow);
        delivered += flow.dropped ? 0 : accepted;
    }
    endpoints_ = std::move(sockets);
    std::ranges::sort(endpoints_, {}, [](const Endpoint& socket) {
        return std::tuple(socket.local, socket.local_port, socket.remote, socket.remote_port,
                          static_cast<std::uint32_t>(socket.inode));
    });
    return delivered;
}

}  // namespace savi::udplite

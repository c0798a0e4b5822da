// A DHCP server that finds, replaces and ends leases as dnsmasq does when it is authoritative.
#pragma once

#include "support/world.hpp"

namespace savi::test {

class ModelServer {
public:
    static constexpr Duration lease_time = 10min;

    /// The answer, if there is one.
    std::optional<DhcpMessage> serve(const DhcpMessage& message, Time now) {
        std::erase_if(leases_, [&](const auto& entry) { return entry.second.expires <= now; });
        DhcpMessage reply{message.family, DhcpKind::reply, message.transaction, message.client};
        reply.server = ServerId{1};
        reply.hardware = message.hardware;
        if (message.family == Family::ipv6) return serve6(message, reply, now);
        reply.identities = {message.identities.front()};
        return serve4(message, reply, now);
    }

    static Prefix address(size_t number) { return prefix("192.0.2." + std::to_string(100 + number)); }
    static Prefix delegation(size_t number) {
        return prefix("2001:db8:" + std::to_string(100 + number) + "::/56");
    }
    static constexpr size_t pool_size = 10;

private:
    struct Holder {
        ClientId hardware;
        ClientId identifier;
        Time expires;
    };

    std::optional<Prefix> lease_of(ClientId hardware, ClientId identifier) const {
        for (const auto& [leased, holder] : leases_)
            if (identifier != ClientId::none && holder.identifier == identifier) return leased;
        for (const auto& [leased, holder] : leases_)
            if (hardware != ClientId::none && holder.hardware == hardware &&
                (identifier == ClientId::none || holder.identifier == ClientId::none))
                return leased;
        return std::nullopt;
    }

    std::optional<Prefix> first_free(Prefix (*pool)(size_t)) const {
        for (size_t number = 0; number < pool_size; ++number)
            if (!leases_.contains(pool(number))) return pool(number);
        return std::nullopt;
    }

    void grant(const Prefix& leased, Holder holder, const DhcpMessage& message, DhcpMessage& reply,
               Time now) {
        const auto lifetime = std::min(lease_time, message.wanted);
        if (holder.identifier == ClientId::none && leases_.contains(leased))
            holder.identifier = leases_[leased].identifier;
        holder.expires = now + lifetime;
        leases_[leased] = holder;
        reply.leases.push_back(
            {leased, lifetime, message.family == Family::ipv6 ? holder.identifier : ClientId::none});
    }

    std::optional<DhcpMessage> serve4(const DhcpMessage& message, DhcpMessage reply, Time now) {
        const Holder client{message.identities.front(), identifier_of(message)};
        auto own = lease_of(client.hardware, client.identifier);
        const auto named = message.leases.empty() ? Prefix() : message.leases.front().prefix;
        if (gives_up_lease(message.kind) && own == named) leases_.erase(named);
        if (message.kind == DhcpKind::discover) {
            const auto offered = own ? own : first_free(address);
            reply.kind = DhcpKind::offer;
            if (offered) reply.leases = {{*offered, lease_time}};
            return reply;
        }
        if (!asks_for_lease(message.kind)) return std::nullopt;
        if (message.kind == DhcpKind::request && own && own != named)
            leases_.erase(*std::exchange(own, std::nullopt));
        const bool in_pool = named >= address(0) && named < address(pool_size);
        if (in_pool && (own ? own == named : !leases_.contains(named)))
            grant(named, client, message, reply, now);
        else
            reply.kind = DhcpKind::nak;
        return reply;
    }

    std::optional<DhcpMessage> serve6(const DhcpMessage& message, DhcpMessage reply, Time now) {
        const auto association = message.identities.front();
        const auto own = lease_of(ClientId::none, association);
        if (gives_up_lease(message.kind) && own) leases_.erase(*own);
        if (message.kind == DhcpKind::confirm)
            reply.success = std::ranges::all_of(message.leases, [](const Lease& lease) {
                return !lease.confirmable || prefix("2001:db8:1::/64").contains(lease.prefix);
            });
        if (!asks_for_lease(message.kind)) return reply;
        for (const auto& lease : message.leases)
            if (lease.prefix != own) reply.leases.push_back({lease.prefix, {}, association});
        if (const auto leased = own ? own : first_free(delegation)) {
            std::erase_if(reply.leases, [&](const Lease& lease) { return lease.prefix == leased; });
            grant(*leased, {ClientId::none, association}, message, reply, now);
        }
        return reply;
    }

    std::map<Prefix, Holder> leases_;
};

}  // namespace savi::test

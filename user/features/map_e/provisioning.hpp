// What a customer edge learns from its own DHCPv6 exchange (RFC 7598).
#pragma once

#include <variant>

#include "features/map_e/domain.hpp"
#include "net/dhcp.hpp"
#include "util/expiring_map.hpp"

namespace savi::map_e {

/// The rules and relays in the content of one OPTION_S46_CONT_MAPE. The rules have no IDs yet.
struct Container {
    std::vector<Rule> rules;
    std::vector<IpAddress> relays;
};
Result<Container> decode_container(ByteView content);

/// It keeps the option as it came, so that what is stored does not depend on savi's own types.
struct Provision {
    Prefix end_user_prefix;
    std::vector<Bytes> containers;
    Time expires = never;
    bool operator==(const Provision&) const = default;
};

/// By interface name.
using Provisions = std::map<std::string, Provision, std::less<>>;

/// The configured domain with what was learned. The configuration wins where both have a say. Fails if the
/// rules overlap.
Result<Domain> provisioned(Domain configured, const Provision& provision);

class Provisioning {
public:
    void restore(Provisions provisions) { provisions_ = std::move(provisions); }
    /// A message that this host has sent.
    void on_request(const std::string& interface, const DhcpMessage& message, Time seen);
    /// A message that it has received. The error says why an option was discarded.
    Result<> on_reply(const std::string& interface, const Domain& configured, const DhcpMessage& message,
                      Time seen);
    void advance(Time now);
    [[nodiscard]] Time next_due() const;
    [[nodiscard]] const Provisions& provisions() const { return provisions_; }

private:
    void end_if_named(const std::string& interface, const std::vector<Lease>& leases);

    ExpiringMap<std::tuple<std::string, TransactionId, ClientId>, std::monostate> asked_;
    Provisions provisions_;
};

}  // namespace savi::map_e

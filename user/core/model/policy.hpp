// What the operator decides about binding, apart from the ports.
#pragma once

#include <array>
#include <utility>

#include "core/methods/send/authority.hpp"
#include "core/model/binding.hpp"
#include "core/model/preferences.hpp"

namespace savi {

struct MethodPolicy {
    bool enabled = true;
    /// The lower rank wins a collision. Between equals, the older binding wins.
    std::uint8_t rank = 2;
    bool operator==(const MethodPolicy&) const = default;
};

constexpr bool is_available(Family family, Method method) {
    return family == Family::ipv6 || method != Method::send;
}

class MethodPolicies {
public:
    MethodPolicies() {
        for (const auto family : families)
            for (const auto method : methods_by_precedence)
                at(family, method) = {
                    method != Method::send && (method != Method::slaac || family == Family::ipv6),
                    static_cast<std::uint8_t>(method == Method::manual ? 1 : 2)};
    }
    MethodPolicy& at(Family family, Method method) { return all_[family].at(std::to_underlying(method) - 1); }
    [[nodiscard]] const MethodPolicy& at(Family family, Method method) const {
        return all_[family].at(std::to_underlying(method) - 1);
    }
    bool operator==(const MethodPolicies&) const = default;

private:
    PerFamily<std::array<MethodPolicy, 4>> all_;
};

struct ConfiguredPrefix {
    std::string bridge;
    /// The link's VLAN. Unset for every VLAN.
    std::optional<Vlan> vlan;
    Prefix prefix;
    bool operator==(const ConfiguredPrefix&) const = default;
};

/// The constants of RFC 7513 section 10 and RFC 6620 section 3.3.
struct Timing {
    Duration max_dhcp_response_time = std::chrono::seconds(120);
    Duration dhcp_default_lease = std::chrono::hours(1);
    Duration offlink_delay = std::chrono::seconds(30);
    Duration max_leasequery_delay = std::chrono::seconds(10);
    Duration data_snooping_interval = std::chrono::seconds(60);
    Duration tent_lt = std::chrono::milliseconds(500);
    Duration t_wait = std::chrono::milliseconds(250);
    /// MAX_ANYCAST_DELAY_TIME of RFC 4861, and time for the answer to arrive.
    Duration proxy_wait = std::chrono::milliseconds(1100);
    Duration default_lt = std::chrono::minutes(5);
    bool operator==(const Timing&) const = default;
};

/// What the datapath must punt besides DHCP, on all ports.
struct Snooping {
    /// Self-assigned addresses are bound, so link-local sources need a binding too.
    bool self_assigned = false;
    bool send = false;
    bool leasequery = false;
    bool first_come_ipv4 = false;
};

struct Policy {
    std::size_t capacity = 65536;
    /// The file's binding count. These reserve table capacity even while their ports are absent.
    std::size_t file_bindings = 0;
    MethodPolicies methods;
    Timing timing;
    Preferences preferences;
    std::vector<ConfiguredPrefix> on_link;
    std::vector<IpAddress> lease_servers;
    send::Authority routers;

    [[nodiscard]] const MethodPolicy& of(const BindingKey& key) const {
        return methods.at(key.prefix.family(), key.method);
    }
    [[nodiscard]] bool has_first_come(Family family) const {
        return methods.at(family, Method::slaac).enabled;
    }
    [[nodiscard]] bool has_send() const { return methods.at(Family::ipv6, Method::send).enabled; }
    [[nodiscard]] Snooping snooping() const {
        return {.self_assigned = has_first_come(Family::ipv6) || has_send(),
                .send = has_send(),
                .leasequery = !lease_servers.empty(),
                .first_come_ipv4 = has_first_come(Family::ipv4)};
    }
    bool operator==(const Policy&) const = default;
};

}  // namespace savi

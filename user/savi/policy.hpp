// What the operator decides about binding, apart from the ports.
#pragma once

#include <array>
#include <utility>

#include "savi/binding.hpp"

namespace savi {

struct MethodPolicy {
    bool enabled = true;
    /// The lower wins a collision. Between equals, the first to come does.
    std::uint8_t rank = 2;
    bool operator==(const MethodPolicy&) const = default;
};

/// Whether this version has the method for that family.
constexpr bool is_available(Family family, Method method) {
    return method != Method::send && (method != Method::slaac || family == Family::ipv6);
}

class MethodPolicies {
public:
    MethodPolicies() {
        for (const auto family : families)
            for (const auto method : {Method::manual, Method::slaac, Method::dhcp, Method::send})
                at(family, method) = {is_available(family, method),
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

/// RFC 8074 section 6.1.2.2. An empty field matches anything.
struct Preference {
    Prefix prefix;
    std::string segment;
    std::string port;
    std::optional<MacAddress> mac;
    std::optional<Method> method;
    bool operator==(const Preference&) const = default;
};

struct ConfiguredPrefix {
    std::string segment;
    /// Of the link. Unset for every VLAN.
    std::optional<Vlan> vlan;
    Prefix prefix;
    bool operator==(const ConfiguredPrefix&) const = default;
};

/// The constants of RFC 7513 section 10 and RFC 6620 section 3.3.
struct Timing {
    Duration max_dhcp_response_time = std::chrono::seconds(120);
    Duration dhcp_default_lease = std::chrono::hours(1);
    Duration offlink_delay = std::chrono::seconds(30);
    Duration tent_lt = std::chrono::milliseconds(500);
    Duration t_wait = std::chrono::milliseconds(250);
    Duration default_lt = std::chrono::minutes(5);
    bool operator==(const Timing&) const = default;
};

struct Policy {
    std::size_t capacity = 65536;
    /// How many bindings the file has. They have room in the table even while their ports are absent.
    std::size_t file_bindings = 0;
    MethodPolicies methods;
    Timing timing;
    std::vector<Preference> preferences;
    std::vector<ConfiguredPrefix> on_link;
    bool operator==(const Policy&) const = default;
};

}  // namespace savi

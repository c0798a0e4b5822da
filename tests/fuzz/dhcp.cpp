#include "features/map_e/provisioning.hpp"
#include "fuzz.hpp"

void savi::test::fuzz(ByteView input) {
    for (const auto& message : {decode_dhcp4(input), decode_dhcp6(input)})
        for (const auto& lease : message.value_or(DhcpMessage{}).leases)
            require(lease.prefix.address().is_assignable() && lease.lifetime >= Duration{});
    for (const auto& answer : {decode_lease_answer4(input), decode_lease_answer6(input)})
        for (const auto& lease : answer.value_or(LeaseAnswer{}).leases) require(lease.lifetime >= Duration{});
    for (const auto& rule : map_e::decode_container(input).value_or(map_e::Container{}).rules)
        require(rule.subscriber_at(Prefix(rule.ipv6_prefix.address())).has_value());
}

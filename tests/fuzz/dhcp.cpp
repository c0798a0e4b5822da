#include "fuzz.hpp"

void savi::test::fuzz(ByteView input) {
    for (const auto& message : {decode_dhcp4(input), decode_dhcp6(input)})
        for (const auto& lease : message.value_or(DhcpMessage{}).leases)
            require(lease.prefix.address().is_assignable() && lease.lifetime >= Duration{});
}

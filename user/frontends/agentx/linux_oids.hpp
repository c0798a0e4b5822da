// What the files of SAVI-LINUX-MIB share.
#pragma once

#include "api/service.hpp"
#include "api/status/mib.hpp"

namespace savi::mib {

/// The features have the arcs from 5 to 9.
enum class LinuxGroup : std::uint8_t {
    drops = 1,
    prefixes,
    losses,
    event,
    ports = 10,
    nics,
    bindings,
    health,
    problems,
    limits
};

Oid linux_root();
Oid oid_of(LinuxGroup group, const Oid& rest);
/// A SaviLinuxText of a phrase that is printable already. It is cut between two characters.
Bytes phrase_value(std::string_view phrase, std::size_t most_octets = 255);
/// The same of a name that may not be.
Bytes text_value(std::string_view text);
constexpr Integer truth_value(bool value) {
    return Integer{value ? 1 : 2};
}
constexpr Unsigned32 gauge_value(std::size_t count) {
    return Unsigned32{static_cast<std::uint32_t>(count)};
}

std::vector<Table> drop_and_port_tables(const Service& service);
std::vector<Table> health_tables(const Service& service);

}  // namespace savi::mib

// What the state machines want done. They do no I/O themselves.
#pragma once

#include <optional>
#include <vector>

#include "net/frames.hpp"
#include "net/leasequery.hpp"
#include "savi/tenure.hpp"

namespace savi {

struct Transmission {
    IfIndex port = IfIndex::none;
    Vlan vlan;
    Frame frame;
    /// To enter by the port, not to leave by it.
    bool inbound = false;
};

struct StoreChange {
    NamedBinding row;
    bool erased = false;
};

/// A DHCP request that awaits its reply.
struct PendingRequest {
    Anchor anchor;
    Family family = Family::ipv4;
    TransactionId transaction{};
    ClientId client{};
    std::vector<Prefix> confirming;
    Time expires;
};

struct RequestChange {
    PendingRequest request;
    bool erased = false;
};

/// Numbered as the notifications of SAVI-LINUX-MIB.
enum class Trouble : std::uint8_t {
    spoofing = 1,
    rogue_server,
    rogue_router,
    port_full,
    table_full,
    collision
};

/// Something that the operator should hear of.
struct Notice {
    Trouble trouble = Trouble::spoofing;
    Anchor anchor;
    Prefix prefix;
    /// A phrase that gives the cause. Always a literal.
    std::string_view cause;
};

struct Effects {
    /// Where the datapath may differ from the table.
    std::vector<BindingKey> changed;
    std::vector<StoreChange> stored;
    std::vector<HoldingChange> holdings;
    std::vector<RequestChange> requests;
    std::vector<Transmission> transmissions;
    std::vector<LeaseQuery> queries;
    std::vector<Notice> notices;
};

}  // namespace savi

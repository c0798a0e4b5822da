// What savid and its agent for etcd tell each other. Each message is one line of JSON.
#pragma once

#include <variant>

#include "api/cluster_state.hpp"
#include "cluster/record.hpp"
#include "config/config.hpp"

namespace savi::cluster {

enum class QueryId : std::uint64_t {};

/// The first message.
struct Setup {
    ClusterConfig config;
    /// Tells this savid from another one that has been given the same name.
    std::string instance;
};

struct StateClaim {
    Record record;
    /// It has been lost, and is only checked until its rivals go.
    bool blocked = false;
    /// How many bindings its port may have, from which its share of the writes follows. Zero for no limit.
    std::uint32_t allowance = 0;
};

struct WithdrawClaim {
    std::string id;
};

/// Every claim has been stated, so what else etcd has of this host is stale.
struct Complete {
    std::size_t claims = 0;
};

struct DefendClaim {
    std::string id;
    Revision against = Revision::none;
};

/// A claim of a host that is down, whose guest does not answer either.
struct RemoveClaim {
    Stored claim;
};

/// One that this host has lost.
struct Conflict {
    Record lost;
    std::string winner;
};

struct Question {
    QueryId id{};
    ClusterQuery query;
};

using ToAgent =
    std::variant<Setup, StateClaim, WithdrawClaim, Complete, DefendClaim, RemoveClaim, Conflict, Question>;

/// One of this host's claims, and the claims of others that it overlaps. With a MAC come its bindings.
struct View {
    Stored own;
    std::vector<Stored> others;
};

struct Reply {
    QueryId id{};
    bool failed = false;
    /// JSON, or the cause.
    std::string text;
};

using FromAgent = std::variant<View, ClusterReport, Reply>;

using Send = std::function<void(ToAgent)>;

inline constexpr std::size_t max_line_bytes = 16U << 20U;

/// With its line end.
std::string line_of(const ToAgent& message);
std::string line_of(const FromAgent& message);
Result<ToAgent> parse_to_agent(std::string_view line);
Result<FromAgent> parse_from_agent(std::string_view line);

}  // namespace savi::cluster

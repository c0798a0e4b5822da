// What savid and its agent for etcd tell each other. Each message is one line of JSON.
#pragma once

#include <variant>

#include "api/protocol/cluster_state.hpp"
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
    /// The claim was lost. The agent only watches for its rivals to go.
    bool blocked = false;
    /// The port's binding quota, which sets its share of etcd writes. Zero for no limit.
    std::uint32_t quota = 0;
};

struct WithdrawClaim {
    std::string id;
};

/// All claims have been stated, so this host's other records in etcd are stale.
struct Complete {
    std::size_t claims = 0;
};

struct DefendClaim {
    std::string id;
    Revision against = Revision::none;
};

/// Removes a dead host's claim whose guest does not answer either.
struct RemoveClaim {
    Stored claim;
};

/// A conflict that this host has lost.
struct Conflict {
    Record lost;
    std::string winner;
};

struct Question {
    QueryId id{};
    ClusterQuery query;
};

/// A request of the control protocol that a host has sent to all, and this host's response.
struct Asked {
    std::string id;
    std::string request;
};
struct Answer {
    std::string id;
    std::string text;
};

using ToAgent = std::variant<Setup, StateClaim, WithdrawClaim, Complete, DefendClaim, RemoveClaim, Conflict,
                             Question, Answer>;

/// An own claim and the other hosts' claims that overlap it. A MAC's view includes its bindings.
struct View {
    Stored own;
    std::vector<Stored> others;
};

struct Reply {
    QueryId id{};
    bool failed = false;
    /// JSON, or the error message.
    std::string text;
};

using FromAgent = std::variant<View, ClusterReport, Reply, Asked>;

using Send = std::function<void(ToAgent)>;

inline constexpr std::size_t max_line_bytes = 16U << 20U;

/// Includes the newline.
std::string line_of(const ToAgent& message);
std::string line_of(const FromAgent& message);
Result<ToAgent> parse_to_agent(std::string_view line);
Result<FromAgent> parse_from_agent(std::string_view line);

}  // namespace savi::cluster

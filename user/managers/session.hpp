// savi-agent's requests to savid.
#pragma once

#include "api/protocol/client.hpp"
#include "managers/reader.hpp"

namespace savi::agent {

struct PortState {
    enum class Kind : std::uint8_t { guarded, exempt, not_covered, failed };

    std::string port;
    Kind kind = Kind::guarded;
    std::string cause;
};

struct StatementResult {
    std::vector<GuestProblem> problems;
    /// Of the NICs that were stated with an interface.
    std::vector<PortState> ports;
};

/// What savid has of a manager.
struct Declared {
    /// By ID, the names of the ports that each has or awaits.
    std::map<std::string, std::vector<std::string>> guests;
    std::set<std::string> bridges;

    /// Further bridges, on which every tap and veth is one of these guests'. To guard one cuts nobody off.
    [[nodiscard]] std::vector<std::string> further_bridges(const Interfaces& interfaces) const;
};

class Session {
public:
    static Result<Session> open(Manager manager, const std::filesystem::path& socket,
                                std::chrono::seconds timeout);

    /// In as many requests as it takes. The bridges come last, so that none is guarded before its guests are
    /// known.
    Result<StatementResult> state(const ManagerStatement& statement);
    Result<Declared> declared();
    /// Each has its port. Returns why some were not bound.
    Result<std::vector<std::string>> import(std::span<const leases::Entry> entries, bool from_server);
    /// Returns the number of NICs that savid knows from anyone.
    Result<std::size_t> report(bool answers, std::vector<std::string> warnings,
                               std::span<const UnguardedNic> unguarded = {});
    api::Client& client() { return client_; }

private:
    Session(Manager manager, api::Client client) : manager_(manager), client_(std::move(client)) {}

    Manager manager_;
    api::Client client_;
};

}  // namespace savi::agent

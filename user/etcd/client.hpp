// etcd's API of version 3, through its JSON gateway and libcurl. Each object serves one thread.
#pragma once

#include <stop_token>
#include <variant>

#include "cluster/record.hpp"
#include "config/config.hpp"

namespace savi::etcd {

using cluster::Revision;

enum class LeaseId : std::int64_t { none = 0 };

/// etcd's default for --max-txn-ops.
inline constexpr std::size_t most_operations = 128;

struct KeyRange {
    std::string first;
    /// The first key beyond it. Empty for one key.
    std::string end;
};
KeyRange keys_under(const std::string& prefix);

struct Get {
    enum class What : std::uint8_t { values, keys, count };

    KeyRange range;
    What what = What::values;
    /// Zero for all.
    std::size_t limit = 0;
};

struct Put {
    std::string key;
    std::string value;
    LeaseId lease = LeaseId::none;
};

struct Erase {
    KeyRange range;
};

using Operation = std::variant<Get, Put, Erase>;

/// A transaction runs only if the key was last changed at that revision, or with none is absent.
struct Guard {
    std::string key;
    Revision modified = Revision::none;
};

struct Entry {
    std::string key;
    std::string value;
    Revision created = Revision::none;
    Revision modified = Revision::none;
};

struct Page {
    std::vector<Entry> entries;
    bool more = false;
    std::size_t count = 0;
};

struct Outcome {
    Revision revision = Revision::none;
    /// Its guards have held.
    bool done = false;
    /// One for each operation. Only that of a Get has anything.
    std::vector<Page> pages;
};

class Client {
public:
    Client(ClusterConfig config, std::stop_token stop);
    Client(const Client&) = delete;
    Client& operator=(const Client&) = delete;
    ~Client();

    /// Each error names the endpoint and the cause.
    Result<Outcome> transact(std::span<const Operation> operations, std::span<const Guard> guards = {});
    /// In as many transactions as they need.
    Result<std::vector<Page>> run(std::span<const Operation> operations);
    /// In pages, however many keys there are.
    Result<std::vector<Entry>> list(KeyRange range);
    Result<LeaseId> grant(std::chrono::seconds lifetime);
    /// Fails if the lease has ended.
    Result<> keep_alive(LeaseId lease);

    using OnChange = std::function<void(const std::string& key, bool erased)>;
    /// Tells of each change from that revision on. Returns why it has ended, as when etcd has compacted
    /// what was not yet told, or has lost its leader.
    std::string watch(const KeyRange& range, Revision from, const OnChange& on_change);

    [[nodiscard]] const std::string& endpoint() const { return config_.endpoints.at(endpoint_); }
    /// Makes a new connection, to the endpoint with that place in the list, counting round.
    void use_endpoint(std::size_t place);
    void set_timeout(Duration timeout) { timeout_ = timeout; }
    [[nodiscard]] bool has_timed_out() const { return timed_out_; }

private:
    class Connection;
    using OnData = std::function<bool(std::string_view)>;

    Result<> post(std::string_view path, const Document& request, Duration timeout, const OnData& on_data);
    Result<Document> call(std::string_view path, const Document& request);

    ClusterConfig config_;
    std::stop_token stop_;
    std::size_t endpoint_ = 0;
    Duration timeout_ = std::chrono::seconds(3);
    bool timed_out_ = false;
    std::unique_ptr<Connection> connection_;
};

}  // namespace savi::etcd

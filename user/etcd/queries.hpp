// Answers savictl's questions about the cluster.
#pragma once

#include "api/protocol/json.hpp"
#include "etcd/keys.hpp"
#include "etcd/skipped_records.hpp"

namespace savi::etcd {

class Queries {
public:
    Queries(const ClusterConfig& config, SkippedRecords& skipped, const std::stop_token& stop)
        : endpoints_(config.endpoints.size()),
          host_(config.host),
          keys_(config.prefix),
          client_(config, stop),
          skipped_(skipped) {}

    /// JSON. Each endpoint is tried in turn.
    Result<std::string> answer(const ClusterQuery& query);

private:
    /// The operator has asked for what cannot be done, and no other endpoint will help.
    struct Refused {
        std::string cause;
    };

    Result<Json> status();
    Result<Json> all_bindings(const ClusterQuery& query);
    Result<Json> bindings_of(const ClusterQuery& query);
    Result<std::vector<KeyRange>> indexes_for(const std::string& subject);
    Result<Json> off_link(const ClusterQuery& query);
    Result<Json> forget(const std::string& host);

    std::size_t endpoints_;
    std::size_t endpoint_ = 0;
    std::string host_;
    Keys keys_;
    Client client_;
    SkippedRecords& skipped_;
};

}  // namespace savi::etcd

// Answers savictl's questions about the cluster.
#pragma once

#include "api/protocol/messages.hpp"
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
          skipped_(skipped),
          stop_(stop) {}

    /// JSON, which for a refusal has only "error" and "code". Each endpoint is tried in turn.
    Result<std::string> answer(const ClusterQuery& query);

private:
    /// The operator has asked for what cannot be done, and no other endpoint will help.
    struct Refused {
        std::string cause;
        api::ErrorCode code = api::ErrorCode::invalid;
    };

    Result<Json> ask(const ClusterQuery& query);
    Result<Json> status();
    Result<Json> all_bindings(const ClusterQuery& query);
    Result<Json> bindings_of(const ClusterQuery& query);
    Result<std::vector<KeyRange>> indexes_for(const std::string& subject);
    Result<Json> off_link(const ClusterQuery& query);
    Result<Json> forget(const std::string& host, bool if_exists);

    std::size_t endpoints_;
    std::size_t endpoint_ = 0;
    std::string host_;
    Keys keys_;
    Client client_;
    SkippedRecords& skipped_;
    std::stop_token stop_;
};

}  // namespace savi::etcd

// A question for every host of the cluster. It goes into each host's inbox, and each writes its answer under
// the question's ID. Both expire by themselves.
#pragma once

#include "api/protocol/json.hpp"
#include "cluster/messages.hpp"
#include "etcd/keys.hpp"

namespace savi::etcd {

/// Starts an ID in an inbox, where a claim's cannot have it.
inline constexpr char question_mark = '?';

/// Returns the hosts' `answers`, and under `unanswered` the other hosts, each with the cause.
Result<Json> ask_every_host(Client& client, const Keys& keys, const std::string& request,
                            const std::stop_token& stop);

/// Takes the question out of this host's inbox. Unset if it has gone.
Result<std::optional<cluster::Asked>> take_question(Client& client, const Keys& keys, const std::string& host,
                                                    const std::string& id);
Result<> put_answer(Client& client, const Keys& keys, const std::string& host, const cluster::Answer& answer);

}  // namespace savi::etcd

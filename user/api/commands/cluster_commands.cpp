// The requests that ask the whole cluster.
#include "api/commands/handlers.hpp"

namespace savi::api {
namespace {

void need_cluster(const Request& request) {
    if (!request.service.settings().config.cluster)
        throw BadRequest{"this host is in no cluster: its configuration has no [cluster] that is enabled",
                         ErrorCode::unavailable};
}

/// Forwards savi-agent's answer unparsed, since parsing would stall the model's thread.
/// `change` is traced if it succeeds.
void relay(const Request& request, const ClusterQuery& query, const ChangeEvent& change = {}) {
    need_cluster(request);
    if (query.kind != ClusterQuery::Kind::survey && query.subject.size() > max_guest_text_bytes)
        throw BadRequest{in_quotes(query.subject) + " is too long to be the name of anything"};
    request.service.ask_cluster(query, [&service = request.service, respond = request.respond,
                                        change](const Result<std::string>& answer) {
        // A refusal comes as a whole response, with its code.
        if (answer && answer->starts_with(R"({"error":)")) return respond({*answer});
        if (answer) service.trace(change);
        respond(answer ? Response{"{\"result\":" + *answer + "}"}
                       : error_response(answer.error(), ErrorCode::unavailable));
    });
}

}  // namespace

void show_cluster(const Request& request) {
    need_cluster(request);
    auto& service = request.service;
    service.ask_cluster({}, [&service, respond = request.respond](const Result<std::string>& answer) {
        auto cluster = service.health().cluster.value_or(ClusterHealth{});
        cluster.report.connected &= answer.has_value();
        if (!answer && cluster.report.cause.empty()) cluster.report.cause = answer.error();
        auto view = cluster_view(cluster);
        view.update({{"hosts", Json::array()}, {"conflicts", Json::array()}, {"warnings", Json::array()}});
        if (const auto others = Json::parse(answer.value_or(""), nullptr, false); others.is_object())
            view.update(others);
        respond(result(std::move(view)));
    });
}

void list_cluster_bindings(const Request& request) {
    relay(request, {.kind = ClusterQuery::Kind::bindings,
                    .subject = request.given("subject").value_or(""),
                    .after = request.given("after").value_or(""),
                    .all = request.flag("all")});
}

void ask_every_host(const Request& request, std::string_view command, const Arguments& more) {
    constexpr std::size_t longest = 2048;
    auto question = request.message;
    question.erase("cluster");
    question.update(Json(more));
    question["command"] = command;
    if (dump(question, -1).size() > longest)
        throw BadRequest{"the request is too long to be sent to every host"};
    relay(request, {.kind = ClusterQuery::Kind::survey, .subject = dump(question, -1)});
}

void forget_host(const Request& request) {
    relay(request,
          {.kind = ClusterQuery::Kind::forget,
           .subject = request.need("host"),
           .all = request.flag("if_exists")},
          {.changes = {"made the cluster forget the host " + in_quotes(request.need("host"))}});
}

}  // namespace savi::api

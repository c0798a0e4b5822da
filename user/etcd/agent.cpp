#include "etcd/agent.hpp"

#include <sys/socket.h>

#include <csignal>

#include "etcd/queries.hpp"
#include "util/file_descriptor.hpp"
#include "util/log.hpp"

namespace savi::etcd {

Agent::Agent(cluster::Setup setup, Tell tell)
    : setup_(std::move(setup)), tell_(std::move(tell)), syncer_([this](const std::stop_token& stop) {
          Syncer(setup_, letters_, skipped_, tell_, stop).run();
      }) {}

void Agent::take(cluster::ToAgent message) {
    auto* question = std::get_if<cluster::Question>(&message);
    if (question == nullptr) return letters_.put(std::move(message));
    auto& answerer = question->query.kind == ClusterQuery::Kind::survey
                         ? *std::ranges::min_element(
                               surveyors_, {}, [](const Answerer& each) { return each.unanswered.load(); })
                         : reader_;
    if (!answerer.thread.joinable())
        answerer.thread = std::jthread(
            [this, &answerer](const std::stop_token& stop) { answer_questions(answerer, stop); });
    ++answerer.unanswered;
    answerer.questions.put(std::move(*question));
}

void Agent::answer_questions(Answerer& answerer, const std::stop_token& stop) {
    Queries queries(setup_.config, skipped_, stop);
    while (!stop.stop_requested())
        for (const auto& [id, query] : answerer.questions.take(stop, never)) {
            const auto answer = queries.answer(query);
            --answerer.unanswered;
            tell_(cluster::Reply{id, !answer, answer ? *answer : answer.error()});
        }
}

Result<> serve_savid(int socket) {
    std::ignore = std::signal(SIGPIPE, SIG_IGN);
    std::mutex sending;
    const auto tell = [&](const cluster::FromAgent& message) {
        const auto line = line_of(message);
        const std::scoped_lock lock(sending);
        for (std::string_view left = line; !left.empty();) {
            const auto sent = ::send(socket, left.data(), left.size(), 0);
            if (sent < 0 && errno != EINTR) return;
            left.remove_prefix(static_cast<std::size_t>(std::max<ssize_t>(sent, 0)));
        }
    };
    std::optional<Agent> agent;
    std::string unread;
    std::vector<char> block(65536);
    for (;;) {
        const auto size = recv(socket, block.data(), block.size(), 0);
        if (size == 0 || (size < 0 && errno == ECONNRESET)) return {};
        if (size < 0 && errno != EINTR)
            return Failure("only savid runs this, with a socket as its input: " + error_text());
        unread.append(block.data(), static_cast<std::size_t>(std::max<ssize_t>(size, 0)));
        std::size_t start = 0;
        for (auto end = unread.find('\n'); end != std::string::npos;
             start = end + 1, end = unread.find('\n', start)) {
            auto message = cluster::parse_to_agent(std::string_view(unread).substr(start, end - start));
            if (!message && !agent) return Failure(message.error());
            if (!message)
                log::warning("cluster: a message of savid is skipped: {}", message.error());
            else if (auto* setup = std::get_if<cluster::Setup>(&*message))
                agent.emplace(std::move(*setup), tell);
            else if (agent)
                agent->take(*std::move(message));
        }
        unread.erase(0, start);
    }
}

}  // namespace savi::etcd

#include "etcd/survey.hpp"

#include <fmt/core.h>

#include <random>
#include <thread>

#include "util/text.hpp"

namespace savi::etcd {
namespace {

constexpr std::chrono::seconds survey_key_lifetime(30);
/// Less than savid waits for its agent.
constexpr std::chrono::seconds time_to_answer(5);
constexpr std::chrono::milliseconds answer_poll_interval(50);
/// etcd takes requests of 1.5 MiB, and savid a line of 16.
constexpr std::size_t most_bytes_of_host = 1U << 20U;
constexpr std::size_t most_bytes_of_all = 12U << 20U;
constexpr std::size_t most_bytes_of_question = 4096;

std::string host_in(const Entry& entry) {
    const auto name = Keys::tail_of(entry.key).id;
    return cluster::unescaped(name).value_or(name);
}

class Survey {
public:
    Survey(Client& client, const Keys& keys) : client_(client), keys_(keys) {}

    Result<> ask(const std::string& request) {
        const auto known = client_.list(keys_under(keys_.hosts()));
        const auto living = known ? client_.list(keys_under(keys_.living())) : known;
        if (!living) return Failure(living.error());
        const auto lease = client_.grant(survey_key_lifetime);
        if (!lease) return Failure(lease.error());
        for (const auto& entry : *known) silent_[host_in(entry)] = "it is down";
        std::vector<Operation> questions;
        for (const auto& entry : *living) {
            const auto host = host_in(entry);
            silent_[host] = "its savid is too old to answer";
            if (member(parse_document(entry.value).value_or(Document()), "answers") != true) continue;
            silent_[host] = fmt::format("it has not answered in {} s", time_to_answer.count());
            awaited_.insert(host);
            questions.emplace_back(Put{keys_.inbox(host) + question_mark + id_, request, *lease});
        }
        return without_value(client_.run(questions));
    }

    Result<> read_answers() {
        const auto listed =
            client_.run(std::array<Operation, 1>{Get{keys_under(keys_.answers(id_)), Get::What::keys}});
        if (!listed) return Failure(listed.error());
        for (const auto& key : listed->front().entries) {
            if (awaited_.erase(host_in(key)) == 0) continue;
            const auto read = client_.run(std::array<Operation, 2>{Get{{key.key}}, Erase{{key.key}}});
            if (!read) return Failure(read.error());
            for (const auto& entry : read->front().entries) take(host_in(entry), entry.value);
        }
        return {};
    }

    [[nodiscard]] bool is_complete() const { return awaited_.empty(); }

    [[nodiscard]] Json result() const {
        Json all{{"answers", Json::array()}, {"unanswered", Json::array()}};
        for (const auto& [host, answer] : answers_)
            all["answers"].push_back({{"host", printable(host)}, {"result", answer}});
        for (const auto& [host, cause] : silent_)
            all["unanswered"].push_back({{"host", printable(host)}, {"cause", cause}});
        return all;
    }

private:
    void take(const std::string& host, const std::string& text) {
        const auto answer = parse_document(text).value_or(Document());
        bytes_ += text.size();
        if (bytes_ > most_bytes_of_all) {
            silent_[host] = "the answers are too long together: ask for less";
        } else if (member(answer, "result").is_object()) {
            answers_[host] = Json::parse(text).at("result");
            silent_.erase(host);
        } else {
            silent_[host] =
                answer.contains("error") ? printable(text_at(answer, "error")) : "its answer is damaged";
        }
    }

    Client& client_;
    const Keys& keys_;
    std::string id_ = fmt::format("{:08x}{:08x}", std::random_device()(), std::random_device()());
    std::set<std::string> awaited_;
    std::map<std::string, std::string> silent_;
    std::map<std::string, Json> answers_;
    std::size_t bytes_ = 0;
};

}  // namespace

Result<Json> ask_every_host(Client& client, const Keys& keys, const std::string& request,
                            const std::stop_token& stop) {
    const auto deadline = BootClock::now() + time_to_answer;
    Survey survey(client, keys);
    auto done = survey.ask(request);
    while (done && !survey.is_complete() && BootClock::now() < deadline && !stop.stop_requested()) {
        std::this_thread::sleep_for(answer_poll_interval);
        done = survey.read_answers();
    }
    if (!done) return Failure(done.error());
    return Result<Json>(std::in_place, survey.result());
}

Result<std::optional<cluster::Asked>> take_question(Client& client, const Keys& keys, const std::string& host,
                                                    const std::string& id) {
    const KeyRange key{keys.inbox(host) + id};
    const auto read = client.run(std::array<Operation, 2>{Get{key}, Erase{key}});
    if (!read) return Failure(read.error());
    const auto& entries = read->front().entries;
    if (entries.empty() || entries.front().value.size() > most_bytes_of_question) return std::nullopt;
    return cluster::Asked{id.substr(1), entries.front().value};
}

Result<> put_answer(Client& client, const Keys& keys, const std::string& host,
                    const cluster::Answer& answer) {
    const auto lease = client.grant(survey_key_lifetime);
    if (!lease) return Failure(lease.error());
    const auto text = answer.text.size() <= most_bytes_of_host
                          ? answer.text
                          : Document{{"error", "its answer is over 1 MiB: ask for less"}}.dump();
    return without_value(client.run(
        std::array<Operation, 1>{Put{keys.answers(answer.id) + cluster::escaped(host), text, *lease}}));
}

}  // namespace savi::etcd

#include "etcd/client.hpp"

#include <curl/curl.h>
#include <fmt/core.h>
#include <openssl/evp.h>

#include "util/file_descriptor.hpp"
#include "util/text.hpp"

namespace savi::etcd {
namespace {

constexpr std::size_t max_answer_bytes = 64U << 20U;
constexpr std::size_t keys_per_page = 1000;
constexpr long http_ok = 200;
constexpr long http_not_found = 404;
constexpr std::chrono::milliseconds connect_timeout(2000);
constexpr std::chrono::seconds tcp_keepalive(5);

const unsigned char* octets_of(const std::string& text) {
    return reinterpret_cast<const unsigned char*>(text.data());
}

std::string to_base64(const std::string& plain) {
    std::string text((plain.size() + 2) / 3 * 4, '\0');
    EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()), octets_of(plain),
                    static_cast<int>(plain.size()));
    return text;
}

std::string from_base64(const std::string& text) {
    std::string plain(text.size() / 4 * 3 + 3, '\0');
    const int size = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(plain.data()), octets_of(text),
                                     static_cast<int>(text.size()));
    const int padding = text.ends_with("==") ? 2 : static_cast<int>(text.ends_with('='));
    plain.resize(static_cast<std::size_t>(std::max(size - padding, 0)));
    return plain;
}

/// The gateway writes numbers of 64 bits as strings, and leaves zero out.
template <class T>
T number_at(const Document& object, const std::string& key) {
    return static_cast<T>(parse_number<std::int64_t>(text_at(object, key)).value_or(0));
}

template <class T>
std::string number_text(T number) {
    return std::to_string(std::to_underlying(number));
}

Document range_request(const KeyRange& range) {
    Document request{{"key", to_base64(range.first)}};
    if (!range.end.empty()) request["range_end"] = to_base64(range.end);
    return request;
}

Document request_of(const Operation& operation) {
    if (const auto* erase = std::get_if<Erase>(&operation))
        return {{"request_delete_range", range_request(erase->range)}};
    if (const auto* put = std::get_if<Put>(&operation)) {
        Document request{{"key", to_base64(put->key)}};
        if (!put->value.empty()) request["value"] = to_base64(put->value);
        if (put->lease != LeaseId::none) request["lease"] = number_text(put->lease);
        return {{"request_put", std::move(request)}};
    }
    const auto& get = std::get<Get>(operation);
    auto request = range_request(get.range);
    if (get.limit != 0) request["limit"] = std::to_string(get.limit);
    if (get.what != Get::What::values)
        request[get.what == Get::What::keys ? "keys_only" : "count_only"] = true;
    return {{"request_range", std::move(request)}};
}

Page page_in(const Document& response) {
    Page page{.more = member(response, "more") == true, .count = number_at<std::size_t>(response, "count")};
    for (const auto& each : member(response, "kvs"))
        page.entries.push_back({from_base64(text_at(each, "key")), from_base64(text_at(each, "value")),
                                number_at<Revision>(each, "create_revision"),
                                number_at<Revision>(each, "mod_revision")});
    return page;
}

/// Of a call, or within a stream.
std::string error_in(const Document& answer) {
    auto cause = text_at(answer, "message");
    if (cause.empty()) cause = text_at(member(answer, "error"), "message");
    return cause.empty() ? text_at(answer, "error") : cause;
}

}  // namespace

KeyRange keys_under(const std::string& prefix) {
    auto end = prefix;
    ++end.back();
    return {prefix, end};
}

/// It lasts from one request to the next.
class Client::Connection {
public:
    struct Ended {
        CURLcode code = CURLE_OK;
        long status = 0;
        std::string cause;
    };

    explicit Connection(const ClusterConfig& config) {
        // A member that has no leader refuses at once, and ends its watches, so that another is tried.
        for (const char* header :
             {"Content-Type: application/json", "Expect:", "Grpc-Metadata-hasleader: true"})
            headers_.reset(curl_slist_append(headers_.release(), header));
        const curl_write_callback write = [](char* data, std::size_t, std::size_t size, void* on_data) {
            return (*static_cast<const OnData*>(on_data))({data, size}) ? size : 0;
        };
        // Or the kernel goes on sending a request that was given up, and it takes effect after a partition.
        const curl_sockopt_callback abort_on_close = [](void*, curl_socket_t socket, curlsocktype) {
            const linger none{1, 0};
            setsockopt(socket, SOL_SOCKET, SO_LINGER, &none, sizeof none);
            return CURL_SOCKOPT_OK;
        };
        set(CURLOPT_SOCKOPTFUNCTION, abort_on_close);
        set(CURLOPT_HTTPHEADER, headers_.get());
        set(CURLOPT_WRITEFUNCTION, write);
        set(CURLOPT_ERRORBUFFER, error_.data());
        set(CURLOPT_PROXY, "");
        set(CURLOPT_NOSIGNAL, 1L);
        set(CURLOPT_HTTP_VERSION, static_cast<long>(CURL_HTTP_VERSION_1_1));
        set(CURLOPT_SSLVERSION, static_cast<long>(CURL_SSLVERSION_TLSv1_2));
        set(CURLOPT_CONNECTTIMEOUT_MS, static_cast<long>(connect_timeout.count()));
        set(CURLOPT_TCP_KEEPALIVE, 1L);
        set(CURLOPT_TCP_KEEPIDLE, static_cast<long>(tcp_keepalive.count()));
        set(CURLOPT_TCP_KEEPINTVL, static_cast<long>(tcp_keepalive.count()));
        if (!config.ca_file.empty()) {
            set(CURLOPT_CAINFO, config.ca_file.c_str());
            set(CURLOPT_CAPATH, static_cast<const char*>(nullptr));
        }
        if (config.cert_file.empty()) return;
        set(CURLOPT_SSLCERT, config.cert_file.c_str());
        set(CURLOPT_SSLKEY, config.key_file.c_str());
        set(CURLOPT_KEYPASSWD, "");  // or OpenSSL asks at the terminal
    }

    Ended post(const std::string& url, const std::string& body, Duration timeout, const OnData& on_data,
               const std::stop_token& stop) {
        set(CURLOPT_URL, url.c_str());
        set(CURLOPT_POSTFIELDSIZE, static_cast<long>(body.size()));
        set(CURLOPT_POSTFIELDS, body.data());
        set(CURLOPT_WRITEDATA, &on_data);
        set(CURLOPT_TIMEOUT_MS,
            timeout == forever ? 0L : static_cast<long>(timeout / std::chrono::milliseconds(1)));
        error_.front() = '\0';
        const std::stop_callback wake(stop, [this] { curl_multi_wakeup(multi_.get()); });
        curl_multi_add_handle(multi_.get(), easy_.get());
        for (int running = 0; !stop.stop_requested() &&
                              curl_multi_perform(multi_.get(), &running) == CURLM_OK && running != 0;)
            curl_multi_poll(multi_.get(), nullptr, 0, INT_MAX, nullptr);
        int left = 0;
        const CURLMsg* message = curl_multi_info_read(multi_.get(), &left);
        Ended ended{message != nullptr ? message->data.result : CURLE_ABORTED_BY_CALLBACK};
        long system_error = 0;
        curl_easy_getinfo(easy_.get(), CURLINFO_RESPONSE_CODE, &ended.status);
        curl_easy_getinfo(easy_.get(), CURLINFO_OS_ERRNO, &system_error);
        curl_multi_remove_handle(multi_.get(), easy_.get());
        ended.cause = error_.front() != '\0' ? error_.data() : curl_easy_strerror(ended.code);
        if (ended.code == CURLE_COULDNT_CONNECT && system_error != 0)
            ended.cause = error_text(static_cast<int>(system_error));
        if (ended.code == CURLE_OPERATION_TIMEDOUT) ended.cause = "it does not answer in time";
        return ended;
    }

private:
    template <class Value>
    void set(CURLoption option, Value value) {
        curl_easy_setopt(easy_.get(), option, value);
    }

    std::array<char, CURL_ERROR_SIZE> error_{};
    std::unique_ptr<curl_slist, decltype(&curl_slist_free_all)> headers_{nullptr, curl_slist_free_all};
    std::unique_ptr<CURLM, decltype(&curl_multi_cleanup)> multi_{curl_multi_init(), curl_multi_cleanup};
    std::unique_ptr<CURL, decltype(&curl_easy_cleanup)> easy_{curl_easy_init(), curl_easy_cleanup};
};

Client::Client(ClusterConfig config, std::stop_token stop)
    : config_(std::move(config)), stop_(std::move(stop)) {
    [[maybe_unused]] static const auto once = curl_global_init(CURL_GLOBAL_DEFAULT);
}

Client::~Client() = default;

void Client::use_endpoint(std::size_t place) {
    endpoint_ = place % config_.endpoints.size();
    connection_.reset();
}

Result<> Client::post(std::string_view path, const Document& request, Duration timeout,
                      const OnData& on_data) {
    const auto failure = [&](const std::string& cause) {
        return Failure(endpoint() + ": " + printable(cause));
    };
    if (!connection_) {
        for (const auto* file : {&config_.ca_file, &config_.cert_file, &config_.key_file})
            if (!file->empty() && endpoint().starts_with("https") && access(file->c_str(), R_OK) != 0)
                return failure("cannot read " + *file + ": " + error_text());
        connection_ = std::make_unique<Connection>(config_);
    }
    const auto ended =
        connection_->post(endpoint() + std::string(path), request.dump(), timeout, on_data, stop_);
    timed_out_ = ended.code == CURLE_OPERATION_TIMEDOUT;
    if (ended.code != CURLE_OK) return failure(ended.cause);
    if (ended.status == http_not_found)
        return failure(
            "it has no JSON gateway: etcd needs enable-grpc-gateway, which is off with a configuration file");
    if (ended.status != http_ok) return failure(fmt::format("status {}", ended.status));
    return {};
}

Result<Document> Client::call(std::string_view path, const Document& request) {
    std::string body;
    const auto posted = post(path, request, timeout_, [&](std::string_view data) {
        return body.append(data).size() <= max_answer_bytes;
    });
    auto answer = parse_document(body);
    if (const auto cause = answer ? error_in(*answer) : ""; !cause.empty())
        return Failure(endpoint() + ": " + printable(cause.substr(0, 256)));
    if (!posted)
        return Failure(body.empty() ? posted.error() : posted.error() + ", " + in_quotes(trimmed(body)));
    if (!answer) return Failure(endpoint() + ": its answer is not etcd's");
    return answer;
}

Result<Outcome> Client::transact(std::span<const Operation> operations, std::span<const Guard> guards) {
    Document request = Document::object();
    for (const auto& operation : operations) request["success"].push_back(request_of(operation));
    for (const auto& [key, modified] : guards)
        request["compare"].push_back({{"key", to_base64(key)},
                                      {"target", "MOD"},
                                      {"result", "EQUAL"},
                                      {"mod_revision", number_text(modified)}});
    const auto answer = call("/v3/kv/txn", request);
    if (!answer) return Failure(answer.error());
    Outcome outcome{number_at<Revision>(member(*answer, "header"), "revision"),
                    member(*answer, "succeeded") == true};
    for (const auto& response : member(*answer, "responses"))
        outcome.pages.push_back(page_in(member(response, "response_range")));
    if (outcome.revision == Revision::none ||
        (outcome.done ? outcome.pages.size() != operations.size() : guards.empty()))
        return Failure(endpoint() + ": its answer is not etcd's");
    return outcome;
}

Result<std::vector<Page>> Client::run(std::span<const Operation> operations) {
    std::vector<Page> pages;
    while (!operations.empty()) {
        const auto count = std::min(operations.size(), most_operations);
        auto outcome = transact(operations.first(count));
        if (!outcome) return Failure(outcome.error());
        std::ranges::move(outcome->pages, std::back_inserter(pages));
        operations = operations.subspan(count);
    }
    return pages;
}

Result<std::vector<Entry>> Client::list(KeyRange range) {
    std::vector<Entry> entries;
    for (;;) {
        auto pages = run(std::array<Operation, 1>{Get{range, Get::What::values, keys_per_page}});
        if (!pages) return Failure(pages.error());
        auto& page = pages->front();
        const bool is_last = !page.more || page.entries.empty();
        std::ranges::move(page.entries, std::back_inserter(entries));
        if (is_last) return entries;
        range.first = entries.back().key + '\0';
    }
}

Result<LeaseId> Client::grant(std::chrono::seconds lifetime) {
    return and_then(
        call("/v3/lease/grant", {{"TTL", std::to_string(lifetime.count())}}),
        [](const Document& answer) -> Result<LeaseId> { return number_at<LeaseId>(answer, "ID"); });
}

Result<> Client::keep_alive(LeaseId lease) {
    return and_then(call("/v3/lease/keepalive", {{"ID", number_text(lease)}}),
                    [&](const Document& answer) -> Result<> {
                        if (number_at<std::int64_t>(member(answer, "result"), "TTL") > 0) return {};
                        return Failure(endpoint() + ": this host's lease has ended");
                    });
}

std::string Client::watch(const KeyRange& range, Revision from, const OnChange& on_change) {
    auto request = range_request(range);
    request["start_revision"] = number_text(from);
    std::string unread;
    std::string cause;
    const auto take = [&](std::string_view data) {
        unread += data;
        for (auto end = unread.find('\n'); end != std::string::npos && cause.empty();
             end = unread.find('\n')) {
            const auto answer = parse_document(std::string_view(unread).substr(0, end)).value_or(Document());
            unread.erase(0, end + 1);
            const auto& result = member(answer, "result");
            cause = error_in(answer);
            if (member(result, "canceled") == true)
                cause = "it has ended the watch " + text_at(result, "cancel_reason");
            for (const auto& event : member(result, "events"))
                on_change(from_base64(text_at(member(event, "kv"), "key")),
                          text_at(event, "type") == "DELETE");
        }
        return cause.empty() && unread.size() <= max_answer_bytes;
    };
    const auto posted = post("/v3/watch", {{"create_request", std::move(request)}}, forever, take);
    if (cause.empty() && !posted) return posted.error();
    return endpoint() + ": " + (cause.empty() ? "it has ended the watch" : printable(trimmed(cause)));
}

}  // namespace savi::etcd

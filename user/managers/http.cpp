#include "managers/http.hpp"

#include <curl/curl.h>
#include <fmt/core.h>
#include <sys/eventfd.h>

#include "util/text.hpp"

namespace savi::agent {
namespace {

constexpr std::size_t max_answer_mebibytes = 64;

enum class HttpStatus : std::uint16_t { ok = 200, not_found = 404 };

class Transfer {
public:
    /// False ends the transfer.
    using OnData = std::function<bool(std::string_view)>;

    Transfer(const std::string& socket, const std::string& target, OnData on_data)
        : on_data_(std::move(on_data)) {
        const curl_write_callback write = [](char* data, std::size_t, std::size_t size, void* self) {
            return static_cast<Transfer*>(self)->on_data_({data, size}) ? size : 0;
        };
        set(CURLOPT_UNIX_SOCKET_PATH, socket.c_str());
        set(CURLOPT_URL, ("http://localhost" + target).c_str());
        set(CURLOPT_PROXY, "");
        set(CURLOPT_NOSIGNAL, 1L);
        set(CURLOPT_WRITEFUNCTION, write);
        set(CURLOPT_WRITEDATA, this);
    }

    template <class Value>
    void set(CURLoption option, Value value) {
        curl_easy_setopt(handle_.get(), option, value);
    }
    CURLcode run() { return curl_easy_perform(handle_.get()); }
    [[nodiscard]] HttpStatus status() const { return static_cast<HttpStatus>(info(CURLINFO_RESPONSE_CODE)); }
    [[nodiscard]] int system_error() const { return static_cast<int>(info(CURLINFO_OS_ERRNO)); }

private:
    [[nodiscard]] long info(CURLINFO what) const {
        long value = 0;
        curl_easy_getinfo(handle_.get(), what, &value);
        return value;
    }

    OnData on_data_;
    std::unique_ptr<CURL, decltype(&curl_easy_cleanup)> handle_{curl_easy_init(), curl_easy_cleanup};
};

}  // namespace

Result<Document> http_get(const std::string& socket, const std::string& target,
                          std::chrono::seconds timeout) {
    std::string body;
    Transfer transfer(socket, target, [&](std::string_view data) {
        return body.append(data).size() <= max_answer_mebibytes << 20U;
    });
    transfer.set(CURLOPT_TIMEOUT, static_cast<long>(timeout.count()));
    const auto outcome = transfer.run();
    const auto name = printable(socket);
    if (outcome == CURLE_COULDNT_CONNECT)
        return Failure(fmt::format("cannot reach {}: {}", name, error_text(transfer.system_error())));
    if (outcome == CURLE_OPERATION_TIMEDOUT)
        return Failure(fmt::format("{} did not answer in {} s", name, timeout.count()));
    const auto failure = [&](std::string_view cause) {
        return Failure(fmt::format("the answer of {} to {}: {}", name, in_quotes(target), cause));
    };
    if (outcome == CURLE_WRITE_ERROR)
        return failure(fmt::format("larger than the limit of {} MiB", max_answer_mebibytes));
    if (outcome != CURLE_OK) return failure(curl_easy_strerror(outcome));
    if (transfer.status() == HttpStatus::not_found) return Result<Document>(std::in_place);
    if (transfer.status() != HttpStatus::ok)
        return failure(
            fmt::format("status {}, {}", std::to_underlying(transfer.status()), in_quotes(trimmed(body))));
    auto parsed = parse_document(body);
    if (!parsed) return failure(parsed.error());
    return parsed;
}

EventFeed::EventFeed(std::string socket, std::string target)
    : changed_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
    curl_global_init(CURL_GLOBAL_DEFAULT);
    thread_ = std::jthread([this, socket = std::move(socket),
                            target = std::move(target)](std::stop_token stop) {
        const curl_xferinfo_callback ends = [](void* token, curl_off_t, curl_off_t, curl_off_t, curl_off_t) {
            return static_cast<std::stop_token*>(token)->stop_requested() ? 1 : 0;
        };
        for (; !stop.stop_requested(); std::this_thread::sleep_for(std::chrono::milliseconds(500))) {
            Transfer transfer(socket, target,
                              [this](std::string_view) { return eventfd_write(fd(), 1) == 0; });
            transfer.set(CURLOPT_FAILONERROR, 1L);
            transfer.set(CURLOPT_NOPROGRESS, 0L);
            transfer.set(CURLOPT_XFERINFOFUNCTION, ends);
            transfer.set(CURLOPT_XFERINFODATA, &stop);
            transfer.run();
        }
    });
}

}  // namespace savi::agent

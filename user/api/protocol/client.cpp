#include "api/protocol/client.hpp"

#include <fmt/core.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <nlohmann/json.hpp>

#include "config/config.hpp"
#include "util/text.hpp"

namespace savi::api {

std::expected<Client, Client::Unreachable> Client::connect(const std::filesystem::path& socket,
                                                           std::chrono::seconds timeout) {
    const auto name = printable(socket.string());
    sockaddr_un address{};
    address.sun_family = AF_UNIX;
    if (socket.string().size() >= sizeof(address.sun_path)) {
        const auto cause = name + " is too long for the path of a socket";
        return std::unexpected(Unreachable{cause, cause});
    }
    socket.string().copy(std::begin(address.sun_path), sizeof(address.sun_path) - 1);

    Client client;
    client.socket_ = FileDescriptor(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
    client.timeout_ = timeout;
    const timeval limit{timeout.count(), 0};
    for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO})
        setsockopt(client.socket_.get(), SOL_SOCKET, option, &limit, sizeof(limit));
    if (::connect(client.socket_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address)) == 0)
        return client;

    const int error = errno;
    if (auto reader = error == EACCES && socket.extension() != read_socket_of("socket").extension()
                          ? std::optional(connect(read_socket_of(socket), timeout))
                          : std::nullopt;
        reader && *reader)
        return *std::move(reader);
    const bool not_running = error == ENOENT || error == ECONNREFUSED;
    std::string advice;
    if (not_running) advice = ". Is savid running? If it has another socket, give --socket";
    if (error == EACCES) advice = ". Run savictl as root, or set daemon.read_group";
    const auto cause = fmt::format("cannot reach savid at {}: {}", name, error_text(error));
    return std::unexpected(Unreachable{cause, cause + advice, not_running,
                                       error == EACCES ? ErrorCode::denied : ErrorCode::unreachable});
}

Result<std::string> Client::read_line() {
    std::string line;
    std::array<char, 16384> block{};
    while (!line.ends_with('\n')) {
        const auto size = recv(socket_.get(), block.data(), block.size(), 0);
        // With SO_RCVTIMEO, even SIGSTOP and SIGCONT interrupt recv.
        if (size < 0 && errno == EINTR) continue;
        if (size < 0 && errno == EAGAIN)
            return Failure(
                fmt::format("savid did not answer in {} s, so the outcome is unknown", timeout_.count()));
        if (size <= 0)
            return Failure("savid closed the connection before it answered, so the outcome is unknown");
        line.append(block.data(), static_cast<std::size_t>(size));
    }
    return line;
}

Result<Json> Client::ask(const Arguments& request) {
    // JSON cannot carry such text, and to replace its bytes would make one name of two.
    for (const auto& [key, text] : request)
        if (!is_utf8(text))
            return Failure(fmt::format("{}: {} is not valid UTF-8{}", key, in_quotes(text),
                                       key == "port" ? ". Write it as it is shown here" : ""));
    return ask_json(Json(request));
}

Result<Json> Client::ask_json(const Json& request) {
    return ask_line(request.dump(-1, ' ', false, Json::error_handler_t::replace));
}

Result<Json> Client::ask_line(std::string line) {
    line += '\n';
    // If send fails, savid has rejected the connection, and its answer says why.
    ::send(socket_.get(), line.data(), line.size(), MSG_NOSIGNAL);
    const auto answer = read_line();
    error_code_ = ErrorCode::unreachable;
    if (!answer) return Failure(answer.error());
    auto message = Json::parse(*answer, nullptr, false);
    if (message.contains("result")) {
        error_code_.reset();
        return Result<Json>(std::in_place, std::move(message["result"]));
    }
    const auto* code = std::ranges::find(error_codes, message.contains("code") ? text(message["code"]) : "");
    error_code_ =
        code != error_codes.end() ? static_cast<ErrorCode>(code - error_codes.begin()) : ErrorCode::failed;
    return Failure(message.contains("error") ? message["error"].get<std::string>()
                                             : "the answer is not savid's");
}

Result<Json> Client::rows(Arguments request) {
    Json all = Json::array();
    if (const auto listed = for_each_row(request, [&](const Json& row) { all.push_back(row); }); !listed)
        return Failure(listed.error());
    return Result<Json>(std::in_place, std::move(all));
}

Result<> Client::for_each_row(Arguments& request, const std::function<void(const Json&)>& visit) {
    return for_each_page(request, [&](const Json& page) {
        for (const auto& row : page.at("rows")) visit(row);
    });
}

Result<> Client::for_each_page(Arguments& request, const std::function<void(const Json&)>& visit) {
    for (;;) {
        const auto page = ask(request);
        if (!page) return Failure(page.error());
        visit(*page);
        if (page->contains("cursor")) request["after"] = page->at("cursor").get<std::string>();
        if (page->at("next").is_null()) return {};
        request["after"] = page->at("next").get<std::string>();
    }
}

}  // namespace savi::api

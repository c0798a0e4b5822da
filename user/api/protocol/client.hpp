// A blocking client of savid's control socket.
#pragma once

#include <filesystem>
#include <functional>

#include "api/protocol/messages.hpp"
#include "util/file_descriptor.hpp"

namespace savi::api {

/// A request has the name of its command under "command".
class Client {
public:
    struct Unreachable {
        std::string cause;
        /// The cause, with advice for a user of savictl.
        std::string message;
        /// Nothing listens on the socket. False for other errors, such as EACCES.
        bool not_running = false;
        ErrorCode code = ErrorCode::unreachable;
    };

    /// A user who may not use the socket gets the one for readers, if there is one.
    static std::expected<Client, Unreachable> connect(const std::filesystem::path& socket,
                                                      std::chrono::seconds timeout = default_timeout);
    Result<Json> ask(const Arguments& request);
    /// For a request with arrays or objects.
    Result<Json> ask_json(const Json& request);
    /// For a request that is already JSON text, without the newline.
    Result<Json> ask_line(std::string line);
    /// Fetches every page. For a growing list, it leaves the cursor in the request for the next poll.
    Result<> for_each_row(Arguments& request, const std::function<void(const Json&)>& visit);
    Result<> for_each_page(Arguments& request, const std::function<void(const Json&)>& visit);
    /// All rows of a paged list.
    Result<Json> rows(Arguments request);
    /// Unset unless the last request has failed.
    [[nodiscard]] std::optional<ErrorCode> error_code() const { return error_code_; }

private:
    Result<std::string> read_line();

    FileDescriptor socket_;
    std::chrono::seconds timeout_{};
    std::optional<ErrorCode> error_code_;
};

}  // namespace savi::api

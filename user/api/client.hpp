// The connection to savid.
#pragma once

#include <chrono>
#include <filesystem>
#include <functional>

#include "api/command.hpp"
#include "util/file_descriptor.hpp"

namespace savi::api {

/// A request has the name of its command under "command".
class Client {
public:
    struct Unreachable {
        std::string cause;
        /// With advice for a user of savictl.
        std::string message;
        /// Nothing listens there, as opposed to our being refused.
        bool not_running = false;
    };

    static std::expected<Client, Unreachable> connect(const std::filesystem::path& socket,
                                                      std::chrono::seconds patience = usual_patience);
    Result<Json> ask(const Arguments& request);
    /// For a request with more than strings.
    Result<Json> ask_json(const Json& request);
    /// The same as text, with no line end.
    Result<Json> ask_line(std::string line);
    /// Asks for page after page of a list. For a list that grows, it leaves the request at the place to go on
    /// from.
    Result<> for_each_row(Arguments& request, const std::function<void(const Json&)>& visit);
    Result<> for_each_page(Arguments& request, const std::function<void(const Json&)>& visit);
    /// The whole of a list.
    Result<Json> rows(Arguments request);

private:
    Result<std::string> read_line();

    FileDescriptor socket_;
    std::chrono::seconds patience_{};
};

}  // namespace savi::api

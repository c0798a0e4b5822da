// The connection to savid.
#pragma once

#include <filesystem>
#include <functional>

#include "api/command.hpp"
#include "util/file_descriptor.hpp"

namespace savi::cli {

/// A request has the name of its command under "command".
class Client {
public:
    struct Unreachable {
        std::string message;
        /// Nothing listens there, as opposed to our being refused.
        bool not_running = false;
    };

    static std::expected<Client, Unreachable> connect(const std::filesystem::path& socket);
    Result<Json> ask(const api::Arguments& request);
    /// For a request with more than strings.
    Result<Json> ask_json(const Json& request);
    /// Asks for page after page of a list. For a list that grows, it leaves the request at the place to go on
    /// from.
    Result<> for_each_row(api::Arguments& request, const std::function<void(const Json&)>& visit);
    /// The whole of a list.
    Result<Json> rows(api::Arguments request);

private:
    Result<std::string> read_line();

    FileDescriptor socket_;
};

}  // namespace savi::cli
